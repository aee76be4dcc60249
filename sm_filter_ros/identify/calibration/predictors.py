"""Which windows to read, and a small family of predictors on each.

A long window has thousands of weights, far more than a log can pin down. So the family is the tracker's
own best predictor for the window, plus any mix of a few corrections to it.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from sm_filter_ros.arrays import Array
from sm_filter_ros.identify.calibration.study import Study
from sm_filter_ros.identify.sets.windows import Window
from sm_filter_ros.identify.settings import Settings

_LONGEST_MEMORY = 4000
_SHORTEST_MEMORY = 16
_WANDERING_MEMORY = 64
_NEAR_WINDOWS = 3
_GROWTH = 3


@dataclass(frozen=True)
class Ladder:
    """`coasting` windows reach ever further back without overlap, so that a gap leaves some of them whole.

    `averaging` windows are ever longer. Each is worth keeping only if it predicts better than the last.
    """

    coasting: list[Window]
    averaging: list[Window]
    settling: int  # samples until the plant's response to a step is lost in the noise


def ladder(study: Study, settings: Settings) -> Ladder:
    """The windows to try."""
    plant, samples = study.plant, len(study.score.errors)
    rate = plant.rate
    ratio = study.log.y_scale / np.sqrt(study.tracker.innovation)
    settling = int(min(np.log(10 * max(ratio, 1)) / rate, 1e6)) + 1 if rate > 0 else _SHORTEST_MEMORY
    wanted = max(settling, _WANDERING_MEMORY if study.wanders else _SHORTEST_MEMORY)
    piece = max(stop - start for _, start, stop in study.log.record().pieces)
    longest = settings.horizon or max(min(wanted, samples // 10, piece // 3, _LONGEST_MEMORY), 1)
    order = settings.order or plant.order + 1

    def window(steps: int, count: int) -> Window:
        return Window(int(steps), int(count), int(steps + max(count - 1, 0)), plant.delays)

    coasting, steps = [], 1
    while steps < longest:
        coasting.append(window(steps, max(order, min(steps // 2, longest + order - steps))))
        steps = steps + order if len(coasting) < _NEAR_WINDOWS else _GROWTH * steps
    forgets = not settings.horizon and not study.wanders and longest >= settling
    coasting.append(
        window(longest, 0 if forgets else order if settings.horizon else max(order, longest // 2))
    )

    lengths, length = [], longest + order - 1
    while length >= 2 * order:
        lengths.append(length)
        length //= _GROWTH
    return Ladder(coasting, [window(1, length) for length in reversed(lengths)], settling)


def tracker_weights(study: Study, window: Window) -> Array:
    """The tracker's prediction when it is started at the window's far end, as weights on the window."""
    t, states = study.tracker, study.track.states[study.track.settled]
    mean, covariance = states.mean(axis=0), np.atleast_2d(np.cov(states.T)) + t.process
    covariance = covariance + 1e-3 * t.noise * np.eye(len(mean)) + np.outer(t.shift, t.shift) * t.prior[0, 0]
    gains = []
    for _ in range(window.order):
        link = covariance @ t.measure
        gains.append(link / (max(link @ t.measure, 0) + t.noise))
        covariance = t.transition @ (covariance - np.outer(gains[-1], link)) @ t.transition.T + t.process
        covariance = (covariance + covariance.T) / 2

    on_y, on_u, constant = np.zeros(window.order), np.zeros((len(window.delays), window.taps)), 0.0
    weight = t.signal  # of the state `lag` samples back
    for lag in range(1, window.taps + 1):
        on_u[:, lag - 1] = weight @ t.control
        constant += float(weight @ t.drift)
        weight = weight @ t.transition
        if window.order and lag >= window.steps:
            on_y[lag - window.steps] = weight @ gains.pop()
            weight = weight - on_y[lag - window.steps] * t.measure
    if study.wanders:  # exactly, so that the predictor holds wherever the plant has travelled to
        on_y += (1 - on_y.sum()) / window.order
    return np.concatenate([on_y, on_u.ravel(), [constant + weight @ mean]])


def _variations(weights: Array) -> Array:
    """The weights; how they change with timing, damping and frequency; a plain mean; and the newest value."""
    lags, slope = np.arange(len(weights)) / len(weights), np.diff(weights, prepend=0)
    return np.array([weights, slope, lags * weights, lags * slope, np.ones(len(weights)), lags == 0])


def directions(window: Window, weights: Array, *, wanders: bool) -> tuple[Array, Array]:
    """The corrections, and the wider set of directions in which to watch for regressors unlike the log's.

    The corrections are one gain for the measurements, one for each input, a shared timing and an offset.
    An input that has no effect gets neither. Both come as columns of weights on the window.
    """
    parts = [_variations(own) * own.any() for own in weights[window.order : -1].reshape(-1, window.taps)]
    timing = np.concatenate([np.zeros(window.order), *(part[1] for part in parts), [0.0]])
    if window.order:
        measurements = _variations(weights[: window.order])[:2]
        if wanders:  # weights that sum to zero do not care where the plant is
            measurements -= measurements.mean(axis=1)[:, None]
            measurements[np.abs(measurements) < 1e-12] = 0
        parts.insert(0, measurements)
    gains = scipy.linalg.block_diag(*(part[:1] for part in parts), 1.0)
    watched = scipy.linalg.block_diag(*map(_independent, parts), 1.0)
    return _independent(np.vstack([gains, timing])), watched


def _independent(rows: Array) -> Array:
    lengths = np.linalg.norm(rows, axis=1)
    rows = rows[lengths > 0] / lengths[lengths > 0, None]
    basis: Array = scipy.linalg.orth(rows.T, rcond=1e-3) if len(rows) else rows.T
    basis[~rows.any(axis=0)] = 0  # exactly, so that the filter need not read an idle input
    return basis
