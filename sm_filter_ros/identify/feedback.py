"""Inputs that hold the sensor's own noise: commands that are computed from it, and sensors that share it.

A plant fitted to such an input can predict the noise, and would then take it for the signal.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sm_filter_ros.arrays import Array
from sm_filter_ros.identify.dynamics.record import regress

_LAGS = 12
_MOST_ROWS = 20_000
_ROWS_PER_WEIGHT = 10
_ECHOED = 0.05  # the share of an input's news that the sensor foretells


def echoing_inputs(u: Array, y: Array) -> tuple[int, ...]:
    """The columns of u that `echoes` holds for."""
    return tuple(j for j, command in enumerate(u.T) if echoes(command, y))


def echoes(command: Array, y: Array) -> bool:
    """Whether the sensor helps to predict the input's next value, beyond its own past (Granger's test)."""
    inputs, outputs = _windows(np.column_stack([command, y]))
    if inputs.shape[1] < _ROWS_PER_WEIGHT * 2 * _LAGS:
        return False
    own_past = np.vstack([inputs[1:], np.ones(inputs.shape[1])])
    alone, helped = (regress(known, inputs[0])[1] for known in (own_past, np.vstack([own_past, outputs])))
    by_chance = len(outputs) / len(alone)
    has_news = alone @ alone > 1e-12 * (inputs[0] @ inputs[0])
    return bool(has_news and helped @ helped < (1 - _ECHOED - by_chance) * (alone @ alone))


def noise_whitener(u: Array, y: Array) -> Array:
    """The taps of A in A y = B u + e, with long A and B. Feedback does not bias these (Ljung, 1999)."""
    *inputs, outputs = _windows(np.column_stack([u, y]))
    known = np.vstack([outputs[1:], *(command[1:] for command in inputs), np.ones(outputs.shape[1])])
    return np.append(1, -regress(known, outputs[0])[0][:_LAGS])


def _windows(table: Array) -> Array:
    """[signal, lag, sample], without the samples at which any is unknown."""
    windows = sliding_window_view(table, _LAGS + 1, axis=0)[:: len(table) // _MOST_ROWS + 1, :, ::-1]
    return np.asarray(windows[np.isfinite(windows).all(axis=(1, 2))].transpose(1, 2, 0))
