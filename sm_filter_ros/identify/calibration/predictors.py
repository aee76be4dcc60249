"""A small family of predictors on a window.

A long window has thousands of weights, far more than a log can pin down. So the family is the tracker's
own best predictor for the window, plus any mix of a few corrections to it.
"""

import numpy as np
import scipy.linalg

from sm_filter_ros.arrays import Array
from sm_filter_ros.identify.calibration.identified import Identified
from sm_filter_ros.identify.sets.windows import Window
from sm_filter_ros.model.parts import Tracker

_LEAST_PRIOR = 1e-3  # of the noise's variance, for each state, so that the prior is not singular
_DEPENDENT = 1e-3  # a direction that adds less than this to the others is left out
_ROUNDED_ZERO = 1e-12
_GAIN, _TIMING = 0, 1  # rows of `_variations`


def tracker_weights(identified: Identified, window: Window) -> Array:
    """The tracker's prediction when it is started at the window's far end, as weights on the window.

    With x(k) = A x(k − 1) + B u + drift and the update x ← x + K (y − C x), the prediction is linear in all
    of them. Going back in time, its weight w on the state becomes w A over a step and w (I − K C) over an
    update, while the command gets the weight w B and the measurement w K.
    """
    tracker = identified.tracker
    prior_mean, prior_covariance = _prior(identified)
    gains = _kalman_gains(tracker, prior_covariance, window.order)

    on_y, on_u, constant = np.zeros(window.order), np.zeros((len(window.delays), window.taps)), 0.0
    on_state = tracker.signal
    for lag in range(1, window.taps + 1):
        on_u[:, lag - 1] = on_state @ tracker.control
        constant += float(on_state @ tracker.drift)
        on_state = on_state @ tracker.transition
        if window.order and lag >= window.steps:
            on_y[lag - window.steps] = on_state @ gains.pop()
            on_state = on_state - on_y[lag - window.steps] * tracker.measure
    if identified.has_free_level:  # they must sum to exactly 1, to hold wherever the plant has travelled to
        on_y += (1 - on_y.sum()) / window.order
    return np.concatenate([on_y, on_u.ravel(), [constant + on_state @ prior_mean]])


def _prior(identified: Identified) -> tuple[Array, Array]:
    """The state's mean and covariance over the log. Of a free level nothing is known."""
    tracker, states = identified.tracker, identified.track.states[identified.track.settled]
    covariance = np.atleast_2d(np.cov(states.T)) + tracker.process
    covariance += _LEAST_PRIOR * tracker.noise * np.eye(len(covariance))
    covariance += np.outer(tracker.shift, tracker.shift) * tracker.prior[0, 0]
    return states.mean(axis=0), covariance


def _kalman_gains(tracker: Tracker, covariance: Array, count: int) -> list[Array]:
    """K for each of so many measurements in a row, the oldest first, by the Riccati recursion."""
    gains = []
    for _ in range(count):
        cross = covariance @ tracker.measure
        gains.append(cross / (max(float(cross @ tracker.measure), 0) + tracker.noise))
        updated = covariance - np.outer(gains[-1], cross)
        covariance = tracker.transition @ updated @ tracker.transition.T + tracker.process
        covariance = (covariance + covariance.T) / 2
    return gains


def directions(window: Window, weights: Array, *, has_free_level: bool) -> tuple[Array, Array]:
    """The corrections, and the wider set of directions in which to watch for regressors unlike the log's.

    The corrections are one gain for the measurements, one for each input, a shared timing and an offset.
    An input that has no effect gets neither. Both come as columns of weights on the window.
    """
    on_inputs = weights[window.order : -1].reshape(-1, window.taps)
    blocks = [_variations(own) if own.any() else np.zeros_like(_variations(own)) for own in on_inputs]
    timing = np.concatenate([np.zeros(window.order), *(block[_TIMING] for block in blocks), [0.0]])
    if window.order:
        on_measurements = _variations(weights[: window.order])[[_GAIN, _TIMING]]
        blocks.insert(0, _summing_to_zero(on_measurements) if has_free_level else on_measurements)
    offset = 1.0
    gains = scipy.linalg.block_diag(*(block[_GAIN] for block in blocks), offset)
    watched = scipy.linalg.block_diag(*map(_orthonormal, blocks), offset)
    return _orthonormal(np.vstack([gains, timing])), watched


def _variations(weights: Array) -> Array:
    """A row for each way in which one signal's weights may be wrong."""
    lags, slope = np.arange(len(weights)) / len(weights), np.diff(weights, prepend=0)
    return np.array(
        [
            weights,  # the gain
            slope,  # the timing
            lags * weights,  # the damping
            lags * slope,  # the frequency
            np.ones(len(weights)),  # a plain mean
            np.eye(1, len(weights))[0],  # the newest value
        ]
    )


def _summing_to_zero(rows: Array) -> Array:
    """Such weights do not care where the plant is."""
    centred = rows - rows.mean(axis=1)[:, None]
    return np.where(np.abs(centred) < _ROUNDED_ZERO, 0, centred)


def _orthonormal(rows: Array) -> Array:
    """Columns that span the rows."""
    lengths = np.linalg.norm(rows, axis=1)
    rows = rows[lengths > 0] / lengths[lengths > 0, None]
    basis: Array = scipy.linalg.orth(rows.T, rcond=_DEPENDENT) if len(rows) else rows.T
    basis[~rows.any(axis=0)] = 0  # exactly, so that the filter need not read an idle input
    return basis
