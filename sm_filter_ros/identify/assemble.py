"""From a study of the log to a channel: the horizons worth having, their feasible sets and their margins."""

from dataclasses import dataclass

import numpy as np

from sm_filter_ros.core.arrays import Array
from sm_filter_ros.core.parts import Channel, Horizon
from sm_filter_ros.errors import FitError
from sm_filter_ros.identify.feasible import build_horizon
from sm_filter_ros.identify.margins import Noise
from sm_filter_ros.identify.predictors import corrections, ladder, tracker_weights
from sm_filter_ros.identify.settings import Settings
from sm_filter_ros.identify.span import Span
from sm_filter_ros.identify.study import Study
from sm_filter_ros.identify.windows import Window
from sm_filter_ros.identify.work import Workers

_ROWS_FOR_RICH = 15  # a parameter, for the full family of corrections
_LEAST_ROWS = 4
_WORTHWHILE = 0.9  # a longer window must cut λ to this share
_FACETS_PER_DIMENSION = 60
_FOLDS = 5
_RANGE_ALLOWANCE = 0.25  # of a command's range in the log, on either side
_MOST_ROWS = 200_000


@dataclass(frozen=True)
class _Candidate:
    window: Window
    basis: Array
    span: Span
    centre: Array
    residuals: Array
    width: float
    margin: float


def assemble(study: Study, noise: Noise, settings: Settings, team: Workers, units: int) -> Channel:
    """The channel, not yet checked."""
    windows, log = ladder(study, settings), study.log
    tried = team.map(
        lambda w: _candidate(study, noise, w, settings.alpha), windows.coasting + windows.averaging
    )
    coasting, averaging = tried[: len(windows.coasting)], tried[len(windows.coasting) :]
    if coasting[0] is None or (settings.horizon and coasting[-1] is None):
        window = windows.coasting[0 if coasting[0] is None else -1]
        raise FitError(
            f"the log is too short for {settings.name}: it has {len(window.rows(log.u, log.y))} complete "
            f"samples for horizon {window.steps}. Record for longer and without gaps, or give a lower "
            "horizon, order or delay"
        )
    chosen, best = [c for c in coasting if c], coasting[0].margin
    for candidate in averaging:
        if candidate and candidate.margin < _WORTHWHILE * best:
            chosen.append(candidate)
            best = candidate.margin
    chosen.sort(key=lambda c: (c.window.steps, c.window.order))

    lows, highs = np.nanmin(log.u, axis=0), np.nanmax(log.u, axis=0)
    allowance = _RANGE_ALLOWANCE * (highs - lows) + 1e-9 * np.abs(log.input_levels) + 1e-12
    return Channel(
        name=settings.name,
        period=float(settings.period),
        order=int(settings.order or study.plant.order),
        noise_bound=noise.bound,
        alpha=float(settings.alpha),
        gamma=float(settings.gamma),
        delays=study.plant.delays,
        level=log.level,
        input_levels=log.input_levels,
        horizons=tuple(team.map(lambda c: _horizon(c, settings.gamma), chosen, units)),
        tracker=study.tracker,
        input_ranges=np.array([lows - allowance, highs + allowance]) + log.input_levels,
        noise_scale=noise.sum_scale(study, min(c.margin for c in chosen)),
        surprise=noise.surprise,
    )


def _candidate(study: Study, noise: Noise, window: Window, alpha: float) -> _Candidate | None:
    """The least-squares member of the window's family, or None if the log has too few rows for it."""
    u, y = study.log.u, study.log.y
    rows = window.rows(u, y)
    if len(rows) < 5 * _LEAST_ROWS:
        return None
    rows = rows[:: len(rows) // _MOST_ROWS + 1]
    weights = tracker_weights(study, window)
    for rich in (True, False):
        basis = corrections(window, weights, integrating=study.plant.integrating, rich=rich)
        if len(rows) >= basis.shape[1] * (_ROWS_FOR_RICH if rich else _LEAST_ROWS):
            break
    else:
        return None
    projected = window.project(u, y, rows, np.column_stack([weights, basis]))
    if not np.isfinite(projected).all():
        return None  # an unstable plant, predicted from too far back
    span, targets = Span.of(projected[:, 1:]), y[rows] - projected[:, 0]
    theta = span.least_squares(targets)
    residuals, centre = targets - span.white @ theta, weights + basis @ span.axes @ theta
    departures = study.track.estimate[rows] - projected[:, 0] - _held_out(span.white, targets)
    gain, settled = float(centre[: window.order].sum()), study.track.settled[rows]
    margin = noise.margin(departures[settled | ~settled.any()], float(np.abs(residuals).max()), gain, alpha)
    return _Candidate(
        window, basis, span, centre, residuals, noise.width(residuals, len(theta), gain), margin
    )


def _held_out(white: Array, targets: Array) -> Array:
    """Each block's predictions from a fit to the other blocks.

    The whole log keeps a small say, for directions that only the block itself excites.
    """
    gram, moment, predictions = white.T @ white, white.T @ targets, []
    for block, own in zip(np.array_split(white, _FOLDS), np.array_split(targets, _FOLDS), strict=True):
        others = np.linalg.solve(1.05 * gram - block.T @ block, 1.05 * moment - block.T @ own)
        predictions.append(block @ others)
    return np.concatenate(predictions)


def _horizon(c: _Candidate, gamma: float) -> Horizon:
    return build_horizon(
        c.window,
        c.basis,
        c.span,
        centre=c.centre,
        residuals=c.residuals,
        width=c.width,
        margin=c.margin,
        gamma=gamma,
        most_facets=_FACETS_PER_DIMENSION * c.span.axes.shape[1],
    )
