"""The fit exactly as Lauricella and Fagiano publish it: no offset, nothing held out, nothing removed."""

from dataclasses import replace

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.errors import FitError
from sm_filter_ros.identify.sets.feasible import FeasibleSet
from sm_filter_ros.identify.sets.minimax import chebyshev
from sm_filter_ros.identify.sets.span import RowSpace
from sm_filter_ros.identify.sets.windows import Window
from sm_filter_ros.identify.settings import Settings
from sm_filter_ros.identify.work import UNITS, Workers
from sm_filter_ros.model import limits
from sm_filter_ros.model.parts import Channel, Findings, Horizon

_SUMMARY = (
    "Fitted exactly as in the paper, whose bounds can miss the true value with status 0, often so under "
    "Gaussian noise. Fit without --paper for bounds that are calibrated."
)


def fit_paper(u: Array, y: Array, settings: Settings, team: Workers) -> Channel:
    """Every horizon from 1 to the given one."""
    order, longest, noise = settings.order, settings.horizon, settings.noise_bound
    if order is None or longest is None or noise is None:
        raise FitError("--paper chooses nothing by itself: give the order, the horizon and the noise bound")
    delays = (int(settings.delay or 0),) * u.shape[1]
    windows = [Window(p, int(order), p + int(order) - 1, delays) for p in range(longest, 0, -1)]
    _check_size(windows[0], u, y, settings.name)
    horizons = team.map(lambda window: _horizon(window, u, y, noise, settings), windows, UNITS)
    notes = [f"order {order}, horizons 1 to {longest} and noise bound {noise:g}, as given"]
    if any(len(h.guards) for h in horizons):
        notes.append("the log does not excite every direction: other regressors than its own get no bounds")
    if any(h.margin == 0 for h in horizons):
        notes.append("λ is 0 at some horizons, which suggests that the noise bound is too large")
    channel = Channel(
        name=settings.name,
        period=float(settings.period),
        order=int(order),
        noise_bound=float(noise),
        alpha=float(settings.alpha),
        gamma=float(settings.gamma),
        delays=delays,
        level=0.0,
        input_levels=np.zeros(u.shape[1]),
        horizons=tuple(reversed(horizons)),
    )
    return replace(channel, findings=Findings(summary=_SUMMARY, notes=tuple(notes)))


def check_limits(order: int, horizon: int, inputs: int, rows: int) -> None:
    """Refuse a fit that is too large, which is known before a log is read in full."""
    parameters = order + inputs * (horizon + order - 1)
    if horizon > limits.MAX_HORIZONS:
        raise FitError(f"--paper fits every horizon, so its limit on the horizon is {limits.MAX_HORIZONS}")
    if parameters > limits.MAX_DIMENSIONS or parameters * rows > limits.MAX_REGRESSOR_CELLS:
        over = f" over {rows} samples" * (rows > 0)
        raise FitError(
            f"{parameters} parameters{over} are beyond the limit of {limits.MAX_DIMENSIONS} "
            f"parameters or {limits.MAX_REGRESSOR_CELLS} in all: shorten the horizon, or fit without --paper"
        )


def _check_size(window: Window, u: Array, y: Array, name: str) -> None:
    parameters, rows = window.size - 1, len(window.rows(u, y))
    check_limits(window.order, window.steps, u.shape[1], rows)
    if rows <= parameters:
        raise FitError(
            f"the log is too short for {name}: horizon {window.steps} has {parameters} parameters and only "
            f"{rows} complete samples. Record for longer, or lower the horizon or the order"
        )


def _horizon(window: Window, u: Array, y: Array, noise: float, settings: Settings) -> Horizon:
    rows = window.rows(u, y)
    basis = np.eye(window.size)[:, :-1]
    span = RowSpace.of(window.project(u, y, rows, basis))
    theta = span.least_squares(y[rows])
    theta += chebyshev(span.white, y[rows] - span.white @ theta)
    residuals = y[rows] - span.white @ theta
    worst = float(np.abs(residuals).max())
    margin = settings.alpha * max(0.0, worst - noise)
    width = max(margin + noise, worst, 1e-12 * float(np.abs(y[rows]).max())) or 1e-100
    centre, guards = basis @ span.axes @ theta, span.guards @ basis.T
    feasible = FeasibleSet.around(span, residuals, width, limits.MAX_FACETS)
    return feasible.horizon(window, basis, centre=centre, guards=guards, margin=margin, gamma=settings.gamma)
