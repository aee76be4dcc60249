"""`fit`: checks what it is given, and learns each output's channel."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from sm_filter_ros.arrays import Array, numbers, same_length, table
from sm_filter_ros.core import backend
from sm_filter_ros.errors import FitError
from sm_filter_ros.identify.calibration.fitting import fit_calibrated
from sm_filter_ros.identify.calibration.paper_truth import judged_by_truth
from sm_filter_ros.identify.sets.paper import fit_paper
from sm_filter_ros.identify.settings import Settings, whole
from sm_filter_ros.identify.work import UNITS, Progress, workers
from sm_filter_ros.model import limits
from sm_filter_ros.model.model import Model
from sm_filter_ros.model.parts import Channel

_LARGEST = 1e100  # squares of anything larger overflow


def fit(
    u: ArrayLike,
    y: ArrayLike,
    *,
    period: float,
    order: int | None = None,
    horizon: int | None = None,
    noise_bound: ArrayLike | None = None,
    paper: bool = False,
    alpha: float | None = None,
    gamma: float | None = None,
    delay: int | None = None,
    truth: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Model:
    """Learn a filter for y(k) = z(k) + d(k), where z is the output of a linear plant driven by u.

    Row k holds the measurement y(k) and the command u(k) that acts from then until the next sample. NaN
    marks a missing value. No regressor spans an unknown command, so a row of NaN separates recordings.

    `order`, `horizon` and `delay` are in samples, and `noise_bound` bounds |d|, for all outputs or for
    each. Whatever is None is found from the data, except that `paper` needs the order, the horizon and the
    noise bound. `alpha` (1.2) and `gamma` (1.1) are the safety factors on the margin and on the feasible
    set's spread. `truth`, shaped like y, is a reference to check the bounds against. `progress` is called
    with the work done and the total. Each channel's `findings` say what was chosen and give a verdict.
    """
    inputs, outputs = _signals("u", u, limits.MAX_INPUTS), _signals("y", y, limits.MAX_OUTPUTS)
    same_length(inputs, outputs)
    count = outputs.shape[1]
    reference = np.full_like(outputs, np.nan) if truth is None else _signals("truth", truth, count)
    if reference.shape != outputs.shape:
        raise FitError(f"truth must have the shape of y, {outputs.shape}, not {reference.shape}")
    if names is None:
        names = ["y"] if count == 1 else [f"y{i + 1}" for i in range(count)]
    if len(names) != count or len(set(names)) != count:
        raise FitError(f"names must hold {count} different name(s), one for each output, not {names!r}")
    whole("jobs", jobs, 1, 1024)
    alpha, gamma = 1.2 if alpha is None else alpha, 1.1 if gamma is None else gamma
    settings = [
        Settings(
            name=str(name),
            period=period,
            order=order,
            horizon=horizon,
            delay=delay,
            noise_bound=noise,
            alpha=alpha,
            gamma=gamma,
        )
        for name, noise in zip(names, _noise_bounds(noise_bound, count), strict=True)
    ]
    backend.warn_if_slow()

    with workers(jobs, UNITS * count, progress) as team:

        def channel(i: int) -> Channel:
            log = inputs, outputs[:, i]
            if paper:
                return judged_by_truth(fit_paper(*log, settings[i], team), *log, reference[:, i])
            return fit_calibrated(*log, reference[:, i], settings[i], team)

        return Model(tuple(team.each(channel, list(range(count)))))


def _signals(name: str, values: ArrayLike, most: int) -> Array:
    array = table(name, values)
    if not 1 <= array.shape[1] <= most:
        raise FitError(
            f"{name} has {array.shape[1]} columns, but needs 1 to the limit of {most}: a row is a sample and "
            "a column a signal"
        )
    if not 1 <= len(array) <= limits.MAX_SAMPLES:
        raise FitError(f"{name} has {len(array)} samples, but needs 1 to the limit of {limits.MAX_SAMPLES}")
    return np.where(np.abs(array) < _LARGEST, array, np.nan)


def _noise_bounds(given: ArrayLike | None, count: int) -> list[float | None]:
    if given is None:
        return [None] * count
    bounds = numbers("noise_bound", given).ravel()
    if len(bounds) not in (1, count):
        raise FitError(f"give one noise bound, or one for each of the {count} outputs, not {len(bounds)}")
    return [float(bound) for bound in np.broadcast_to(bounds, count)]
