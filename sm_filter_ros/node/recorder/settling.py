"""The settling time of a sensor, from its response to a few steps.

For each of a grid of unit step responses s (a delay and one pole or a damped pair, integrated or not),

    y(t) = a + b t + c exp(p t) + K sum_i du_i s(t - t_i)

is fitted by least squares. The first three terms take up an offset, a drift and an earlier transient.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sm_filter_ros.arrays import Array

_TIME_CONSTANTS = 4.0  # to settle within 2 %
_RINGING = (0.0, 1.0, 2.0, 4.0, 8.0)  # a pole's imaginary part over its real part
_DELAYS = (0.0, 0.015, 0.04, 0.08, 0.16)  # of the time observed
_GRID = 32
_MOST_POINTS, _LEAST_POINTS = 200, 12


class Response(NamedTuple):
    """`settling` is in seconds, and is that of the output's rate where it integrates.

    `evidence` is the F statistic of the gain K: about 1 for a sensor that the steps do not move.
    """

    settling: float
    integrates: bool
    evidence: float


def estimates(times: Array, values: Array, steps: Sequence[tuple[float, float]]) -> Iterator[Response]:
    """Yield the best response so far after each few milliseconds of work. `steps` are (time, change)."""
    if len(times) < _LEAST_POINTS or not np.ptp(values) or not np.ptp(times):
        return
    group = -(-len(times) // _MOST_POINTS)
    t, y = (x[: len(x) // group * group].reshape(-1, group).mean(axis=1) for x in (times, values))
    when, change = np.array(steps).T
    t, when, span = t - t[0], when - t[0], t[-1] - t[0]
    trend = np.linalg.qr(np.column_stack([np.ones_like(t), t]))[0]
    y = _detrended((y - y.mean()) / np.ptp(values), trend)
    lags = np.geomspace(span / len(t), 2 * span, _GRID)

    least, unexplained, best = np.inf, np.inf, (0.0, False)
    for ringing in _RINGING:
        pole = (_TIME_CONSTANTS / lags * (-1 + 1j * ringing))[:, None]
        weight = 1 - 1j / ringing if ringing else 1.0  # a pair's response starts with no slope
        transient = _unit(_detrended((weight * np.exp(pole * t)).real, trend))
        rest = _without(y, transient)
        unexplained = min(unexplained, (rest**2).sum(axis=1).min())
        for delay in span * np.array(_DELAYS):
            age = np.maximum(t[:, None] - when - delay, 0)
            decay = weight * ((np.exp(pole[:, :, None] * age) - 1) @ change)
            for integrates, shape in ((False, -decay.real), (True, age @ change - (decay / pole).real)):
                regressor = _unit(_without(_detrended(shape, trend), transient))
                errors = (_without(rest, regressor) ** 2).sum(axis=1)
                if errors.min() < least:
                    least, best = errors.min(), (float(delay + lags[errors.argmin()]), integrates)
            yield Response(*best, float((unexplained - least) * (len(t) - 4) / max(least, 1e-12)))


def _detrended(rows: Array, trend: Array) -> Array:
    result: Array = rows - rows @ trend @ trend.T
    return result


def _unit(rows: Array) -> Array:
    result: Array = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-150)
    return result


def _without(rows: Array, units: Array) -> Array:
    result: Array = rows - (rows * units).sum(axis=1, keepdims=True) * units
    return result
