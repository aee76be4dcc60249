"""How a sensor responds to a few steps: whether at all, which way, and how soon it settles.

For each of a grid of unit step responses s (a delay and one pole or a damped pair, in a `Shape`),

    y(t) = a + b t + c exp(p t) + sum_i (F df_i + B db_i) s(t - t_i)

is fitted by least squares. The first three terms take up an offset, a drift and an earlier transient. df and
db are the steps of the command's parts above and below its start, so each direction has a gain of its own.
"""

import math
from collections.abc import Iterator, Sequence
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sm_filter_ros.arrays import Array

_TIME_CONSTANTS = 4.0  # to settle within 2 %
_RINGING = (0.0, 1.0, 2.0, 4.0, 8.0)  # a pole's imaginary part over its real part
_DELAYS = (0.0, 0.015, 0.04, 0.08, 0.16)  # of the time observed
_GRID = 32
_BALANCES = np.linspace(0, 1, 25)  # the forward gain over the sum of both
_LOPSIDED_PENALTY = 1.1  # on the error of unequal gains, which would otherwise fit some of the noise
_MOST_POINTS, _LEAST_POINTS = 200, 12
_CLEAR, _NOTICEABLE = 150.0, 30.0  # evidence enough to time a response, and to believe in one
# A slow transient and a quick response that settles look alike over a few steps. So a transient is chosen
# only if it leaves less than this share of what the others leave unexplained.
_TRANSIENT_PENALTY = 0.5


class Shape(Enum):
    """What a sensor does after a step."""

    SETTLES = auto()
    INTEGRATES = auto()
    """Its rate settles, as a position's does under a velocity command."""
    TRANSIENT = auto()
    """It comes back, as a speed does under a position command."""


class Response(NamedTuple):
    """Times are in seconds. After its `delay` it trails a ramp by `lag`, and `settling` includes both.

    Where it integrates, these are of its rate, and a gain is per second.

    `gains` are those forwards and backwards. `evidence` is their F statistic: about 1 for a sensor that the
    steps do not move. `swing` is how far the steps moved it, from its lowest to its highest.
    """

    shape: Shape
    delay: float
    lag: float
    settling: float
    gains: tuple[float, float]
    swing: float
    evidence: float = 0.0

    @property
    def gain(self) -> float:
        """That of the stronger direction."""
        return max(self.gains, key=abs)

    @property
    def is_lopsided(self) -> bool:
        return not math.isclose(*self.gains)

    @property
    def integrates(self) -> bool:
        return self.shape is Shape.INTEGRATES

    @property
    def is_clear(self) -> bool:
        return self.evidence >= _CLEAR

    @property
    def is_noticeable(self) -> bool:
        return self.evidence >= _NOTICEABLE


def estimates(times: Array, values: Array, steps: Sequence[tuple[float, float]]) -> Iterator[Response]:
    """Yield the best response so far after each few milliseconds of work. `steps` are (time, change)."""
    if len(times) < _LEAST_POINTS or not steps or not np.ptp(values) or not np.ptp(times):
        return
    group = -(-len(times) // _MOST_POINTS)
    t, y = (x[: len(x) // group * group].reshape(-1, group).mean(axis=1) for x in (times, values))
    when, change = np.array(steps).T
    levels = np.cumsum(change)
    changes = np.diff([np.maximum(levels, 0), np.minimum(levels, 0)], prepend=0).T
    t, when, span = t - t[0], when - t[0], t[-1] - t[0]
    trend = np.linalg.qr(np.column_stack([np.ones_like(t), t]))[0]
    y = _detrended((y - y.mean()) / np.ptp(values), trend)
    lags = np.geomspace(span / len(t), 2 * span, _GRID) / _TIME_CONSTANTS

    lowest_score = error = unexplained = np.inf
    best = Response(Shape.SETTLES, 0.0, 0.0, 0.0, (0.0, 0.0), 0.0)
    for ringing in _RINGING:
        pole = ((-1 + 1j * ringing) / lags)[:, None]
        weight = 1 - 1j / ringing if ringing else 1.0  # a pair's response starts with no slope
        earlier = _unit(_detrended((weight * np.exp(pole * t)).real, trend))
        rest = _without(y, earlier)
        unexplained = min(unexplained, (rest**2).sum(axis=1).min())
        for delay in (float(span * share) for share in _DELAYS):
            age = np.maximum(t[:, None] - when - delay, 0)
            for shape, responses in _step_responses(age, changes, pole, weight):
                regressors = _without(_detrended(responses, trend), earlier)
                gains, errors = _fit_gains(rest, regressors)
                if ringing:  # a pair that is half a swing late looks like the opposite sign
                    errors[gains.sum(axis=0) * best.gain < 0] = np.inf
                k = errors.argmin()
                score = errors[k] / (_TRANSIENT_PENALTY if shape is Shape.TRANSIENT else 1.0)
                if score < lowest_score:
                    forward, backward = (np.ptp(values) * gains[:, k]).tolist()
                    swing = float(np.ptp(forward * responses[0, k] + backward * responses[1, k]))
                    lag, settling = -(weight / pole[k, 0]).real, delay + _TIME_CONSTANTS * lags[k]
                    best = Response(shape, delay, float(lag), float(settling), (forward, backward), swing)
                    lowest_score, error = score, errors[k]
            yield best._replace(evidence=float((unexplained - error) * (len(t) - 4) / max(error, 1e-12)))


def _step_responses(
    age: Array, changes: Array, pole: NDArray[Any], weight: complex
) -> Iterator[tuple[Shape, Array]]:
    """By direction, pole and sample. `age` is by sample and step, and `changes` by step and direction."""
    decay = weight * np.moveaxis((np.exp(pole[:, :, None] * age) - 1) @ changes, -1, 0)
    ramp, level = ((each @ changes).T[:, None] for each in (age, age > 0))
    yield Shape.SETTLES, -decay.real
    if not pole.imag.any():  # with ringing too, it could mimic nearly anything over a few steps
        yield Shape.INTEGRATES, ramp - (decay / pole).real
    yield Shape.TRANSIENT, -(pole * (decay + weight * level)).real


def _fit_gains(rows: Array, regressors: Array) -> tuple[Array, Array]:
    """The gains by direction and pole, and each pole's squared error. The two gains have one sign."""
    forward, backward = regressors
    mixed = _BALANCES[:, None, None] * forward + (1 - _BALANCES[:, None, None]) * backward
    products, squares = (mixed * rows).sum(axis=-1), np.maximum((mixed**2).sum(axis=-1), 1e-300)
    errors = np.maximum((rows**2).sum(axis=-1) - products**2 / squares, 0)
    best = (errors * np.where(np.isclose(_BALANCES, 0.5), 1.0, _LOPSIDED_PENALTY)[:, None]).argmin(axis=0)
    chosen = best, np.arange(len(rows))
    gain = products[chosen] / squares[chosen]
    return np.array([gain * _BALANCES[best], gain * (1 - _BALANCES[best])]), errors[chosen]


def _detrended(rows: Array, trend: Array) -> Array:
    result: Array = rows - rows @ trend @ trend.T
    return result


def _unit(rows: Array) -> Array:
    result: Array = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-150)
    return result


def _without(rows: Array, units: Array) -> Array:
    result: Array = rows - (rows * units).sum(axis=-1, keepdims=True) * units
    return result
