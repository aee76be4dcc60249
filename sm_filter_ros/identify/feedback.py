"""Inputs that hold the sensor's own noise: commands that are computed from it, and sensors that share it.

A plant fitted to such an input can predict the noise, and would then take it for the signal.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sm_filter_ros.arrays import Array
from sm_filter_ros.identify.dynamics.record import regress

_LAGS = 12  # of each signal: enough for a controller's delay, or for a few hums
_MOST_ROWS = 20_000  # more would only take longer
_ROWS_PER_WEIGHT = 10  # with fewer the test says nothing
_ECHOED = 0.05  # the share of the variance of an input's innovations that the sensor predicts
_PREDICTABLE = 1e-12  # an input whose own past leaves less of it than this, such as a sine, has none


def echoing_inputs(u: Array, y: Array) -> tuple[int, ...]:
    """The columns of u that `echoes` holds for."""
    return tuple(j for j, command in enumerate(u.T) if echoes(command, y))


def echoes(command: Array, y: Array) -> bool:
    """Whether the sensor helps to predict the input's next value, beyond its own past (Granger's test).

    The sensor's present value counts too, since u(k) is sent after y(k) is measured.
    """
    inputs, outputs = _lagged(np.column_stack([command, y]))
    present, rows = inputs[0], inputs.shape[1]
    if rows < _ROWS_PER_WEIGHT * 2 * _LAGS:
        return False
    own_past = np.vstack([inputs[1:], np.ones(rows)])
    error_alone = _squared_error(own_past, present)
    if error_alone <= _PREDICTABLE * (present @ present):
        return False
    by_chance = len(outputs) / rows
    error_with_sensor = _squared_error(np.vstack([own_past, outputs]), present)
    return bool(error_with_sensor < (1 - _ECHOED - by_chance) * error_alone)


def noise_whitener(u: Array, y: Array) -> Array:
    """The taps of A in A y = B u + e, with long A and B. Feedback does not bias these (Ljung, 1999)."""
    *inputs, outputs = _lagged(np.column_stack([u, y]))
    past = np.vstack([outputs[1:], *(command[1:] for command in inputs), np.ones(outputs.shape[1])])
    weights, _ = regress(past, outputs[0])
    return np.append(1, -weights[:_LAGS])


def _squared_error(regressors: Array, target: Array) -> float:
    _, residuals = regress(regressors, target)
    return float(residuals @ residuals)


def _lagged(table: Array) -> Array:
    """[signal, lag, sample], from lag 0, without the samples at which any is unknown."""
    windows = sliding_window_view(table, _LAGS + 1, axis=0)[:: len(table) // _MOST_ROWS + 1, :, ::-1]
    return np.asarray(windows[np.isfinite(windows).all(axis=(1, 2))].transpose(1, 2, 0))
