"""A sensor of an output's rate, against the first sensor: docs/method.md, "A sensor of the rate".

Everything is worked out from the moves between samples, so that a jump of level or a gap costs only itself.
Rates are per sample, and frequencies in cycles a sample.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from sm_filter_ros.arrays import Array, Mask
from sm_filter_ros.core import rules
from sm_filter_ros.errors import FitError
from sm_filter_ros.identify.bandwidth import Steps, find_band, noise_beyond
from sm_filter_ros.identify.spectra import NYQUIST, Spectrum
from sm_filter_ros.model.limits import MAX_LAG
from sm_filter_ros.model.parts import Channel, Integration, Secondary

_LEAST_SHARED = 200  # samples; fewer show no spectrum
_LEAST_SMOOTHING = 3.0  # samples, so that the rate sensor's noise does not flatten the regression
_BLOCKS = 16  # whose errors are taken to be independent
_PLAINLY = 3.0  # standard errors
_SCALE_DOUBT = 0.1  # a sensor that is in the right units is within about this of them
_JUMP = 4.0  # a move is a jump if it is so many times what one in a hundred is off by
_GAINS = np.geomspace(1e-3, 0.99, 80)
_FREQUENCIES = np.geomspace(1e-5, NYQUIST, 200)  # down to where the least gain has no effect, beyond any log
_LEVEL = 1.25  # densities within this factor are the same, for all that a log can tell
_TOLERANCE_ROOM = 1.5  # over nearly the largest disagreement in the log


class CalibratedRate(NamedTuple):
    """The sensor, and the variance of the slow errors that it has shown in the first."""

    sensor: Secondary
    first_error: float


@dataclass(frozen=True)
class _Line:
    """The first sensor's moves are slope · reading(k + lag) + intercept."""

    slope: float
    lag: float


def calibrate_rate(channel: Channel, first: Array, other: Array, name: str) -> CalibratedRate:
    """`first` is unwrapped, and NaN where it is no measurement. `other` is per second."""
    shared = _is_covered(first) & _is_covered(other)
    shared[1:] &= shared[:-1].copy()
    if shared.sum() < _LEAST_SHARED or np.nanmin(other) == np.nanmax(other):
        raise FitError(
            f"{name} needs to move in {_LEAST_SHARED} samples or more beside the first, "
            f"and has {shared.sum()} there"
        )
    known = np.flatnonzero(np.isfinite(first))
    moves = np.diff(np.interp(np.arange(len(first)), known, first[known]), prepend=first[known[0]])
    shared &= ~_jumps(moves, shared)
    moves, readings = moves[shared], _held(other)[shared] * channel.period

    line = _regression(channel, moves, readings, name)
    rates = line.slope * readings
    bias = float(np.mean(rates - moves))
    rates -= bias
    noise = _noise(rates, moves)
    smoothing, rate_variance = _smoothing(rates, noise, line.lag)
    smoothed = signal.lfilter([smoothing], [1, smoothing - 1], rates - rates[0]) + rates[0]
    integrated = _trapezoids(rates) + line.lag * np.diff(smoothed, prepend=smoothed[0])

    errors = _Errors.of(channel, moves, integrated, float(noise.densities[0]))
    gain, level_variance = errors.best_gain()
    integration = Integration(
        gain=gain,
        level_variance=level_variance,
        tolerance=_tolerance(moves - integrated, gain, level_variance),
        smoothing=smoothing,
        rate_variance=rate_variance + errors.slow_rate_error,
        innovation=float(np.mean((rates[1:] - smoothed[:-1]) ** 2)),
        spacing=float(np.quantile(np.diff(np.flatnonzero(np.isfinite(other))), 0.95)),
    )
    sensor = Secondary(
        scale=1 / line.slope,
        offset=bias / line.slope / channel.period,
        lag=line.lag,
        variance=noise.power() / channel.period**2,
        integration=integration,
    )
    return CalibratedRate(sensor, errors.slow_first_error)


def _is_covered(values: Array) -> Mask:
    """Where the sensor is heard, or between two readings that are at most MAX_LAG apart."""
    return np.asarray(ndimage.binary_closing(np.isfinite(values), np.ones(MAX_LAG)) | np.isfinite(values))


def _held(values: Array) -> Array:
    latest = np.maximum.accumulate(np.where(np.isfinite(values), np.arange(len(values)), 0))
    return np.asarray(values[latest])


def _trapezoids(rates: Array) -> Array:
    return np.asarray((rates + np.append(rates[0], rates[:-1])) / 2)


def _jumps(moves: Array, shared: Mask) -> Mask:
    """Resets, and the seams between recordings."""
    sizes = np.abs(moves)
    return np.asarray(sizes > _JUMP * np.quantile(sizes[shared & (sizes > 0)], 0.99))


def _regression(channel: Channel, moves: Array, readings: Array, name: str) -> _Line:
    """Both are smoothed alike, down to well within the first sensor's band.

    The scale stays near 1 and the lag at 0, but for what the log plainly shows.
    """
    bandwidth = channel.hindsight.bandwidth if channel.hindsight else NYQUIST
    width = min(max(1 / (np.pi * bandwidth), _LEAST_SMOOTHING), len(moves) / _BLOCKS / 4)
    target, source = (
        ndimage.gaussian_filter1d(each - each.mean(), width, mode="constant")
        for each in (moves, _trapezoids(readings))
    )
    rows = np.arange(MAX_LAG, len(moves) - MAX_LAG)
    whole = max(
        range(1 - MAX_LAG, MAX_LAG), key=lambda lag: abs(np.corrcoef(source[rows + lag], target[rows])[0, 1])
    )
    regressors = np.column_stack(
        [source[rows + whole], np.gradient(source)[rows + whole], np.ones(len(rows))]
    )
    (slope, lead, _), (slope_error, lead_error, _) = _least_squares(regressors, target[rows])

    confirmed = abs(slope) > _PLAINLY * slope_error
    lag = whole + float(np.clip(lead / slope, -1, 1))
    lag *= max(1 - (_PLAINLY * lead_error / (slope * lag + 1e-300)) ** 2, 0) if confirmed else 0
    has_right_units = abs(slope - 1) < _PLAINLY * np.hypot(slope_error, _SCALE_DOUBT)
    could_be_told = slope_error < 1  # otherwise it hardly moves beside the first
    if has_right_units and could_be_told:
        slope = 1 + (slope - 1) * _SCALE_DOUBT**2 / (_SCALE_DOUBT**2 + slope_error**2)
    elif not confirmed:
        raise FitError(f"{name} does not move with the first's rate. Check its axis, and record more motion")
    return _Line(float(slope), float(lag))


def _least_squares(regressors: Array, target: Array) -> tuple[Array, Array]:
    """The coefficients, and their standard errors by the jackknife over blocks."""
    blocks = np.array_split(np.arange(len(target)), _BLOCKS)
    without = [
        np.linalg.lstsq(np.delete(regressors, block, 0), np.delete(target, block), rcond=None)[0]
        for block in blocks
    ]
    errors = np.sqrt(_BLOCKS - 1) * np.std(without, axis=0)
    return np.asarray(np.linalg.lstsq(regressors, target, rcond=None)[0], float), errors


def _low_pass(gain: float, frequencies: Array) -> Array:
    return np.asarray(gain / (1 - (1 - gain) * np.exp(-2j * np.pi * frequencies)))


def _power(frequencies: Array, densities: Array) -> float:
    """The variance up to the last frequency. Each density holds down to the frequency before it."""
    return float(2 * np.diff(frequencies, prepend=0) @ np.maximum(densities, 0))


def _noise(rates: Array, moves: Array) -> Spectrum:
    """Of the readings, as for any sensor. But a bump that the first sensor shares is motion."""
    steps = np.diff(rates)
    band, own = find_band(Steps(steps, steps)), Spectrum.of_differences(steps)
    apart = Spectrum.of_differences(np.diff(moves - _trapezoids(rates)))
    confirmed = own.frequencies[apart.densities < own.densities / 2].max(initial=0)
    return noise_beyond(own, confirmed) if band.noise.at(confirmed) > apart.at(confirmed) else band.noise


def _smoothing(rates: Array, noise: Spectrum, lag: float) -> tuple[float, float]:
    """The gain of the low-pass filter with the least error on the readings, and that error's variance."""
    total = Spectrum.of_differences(np.diff(rates))
    frequencies = total.frequencies
    noisy = noise.at(frequencies)
    motion, delay = np.maximum(total.densities - noisy, 0), np.exp(-2j * np.pi * frequencies * lag)

    def error(gain: float) -> float:
        passed = _low_pass(gain, frequencies)
        return _power(frequencies, np.abs(passed) ** 2 * noisy + np.abs(1 - passed * delay) ** 2 * motion)

    best = min([*_GAINS, 1.0], key=error)
    return float(best), error(best)


@dataclass(frozen=True)
class _Errors:
    """The spectrum of the first sensor less the integral, split between the two."""

    frequencies: Array
    first: Array
    integral: Array
    slow_first_error: float  # the variance of what the bank takes for motion
    slow_rate_error: float  # and of the rate sensor's errors that are not its noise, such as of another axis

    @staticmethod
    def of(channel: Channel, moves: Array, integrated: Array, rate_noise: float) -> "_Errors":
        """The first sensor has its noise, and the rest is the integral's drift.

        But an integral cannot be wrong by much more than it holds, once any smoothing by its driver is
        undone. What it has not seen at all is the first sensor's error, as an accelerometer has in a turn.
        """
        assert channel.tracker is not None and channel.hindsight is not None
        frequencies = _FREQUENCIES
        apart, first, integral = (
            Spectrum.of_differences(each).at(frequencies) for each in (moves - integrated, moves, integrated)
        )
        floor = (
            channel.hindsight.least_share * channel.tracker.noise * float(np.median(channel.sensor.variances))
        )
        beyond_noise = np.maximum(apart - _LEVEL * floor, 0)
        unsmoothed = integral * (1 + (2 * np.pi * frequencies * MAX_LAG) ** 2)
        most_drift = np.maximum(unsmoothed / 2, apart - first)
        drift = np.minimum(beyond_noise, most_drift)
        differencing = (2 * np.sin(np.pi * frequencies)) ** 2
        slow = frequencies < channel.hindsight.bandwidth
        return _Errors(
            frequencies=frequencies,
            first=np.maximum(apart - drift, floor),
            integral=np.maximum(drift, rate_noise / differencing),
            slow_first_error=_power(frequencies[slow], (beyond_noise - drift)[slow]),
            slow_rate_error=_power(
                frequencies[slow],
                (np.minimum(beyond_noise, 2 * most_drift) * differencing - rate_noise)[slow],
            ),
        )

    def best_gain(self) -> tuple[float, float]:
        """That of the complementary filter with the least error, and that error's variance."""

        def error(gain: float) -> float:
            passed = _low_pass(gain, self.frequencies)
            return _power(
                self.frequencies, np.abs(passed) ** 2 * self.first + np.abs(1 - passed) ** 2 * self.integral
            )

        best = min(_GAINS, key=error)
        return float(best), error(best)


def _tolerance(apart_moves: Array, gain: float, level_variance: float) -> float:
    """As for any second sensor, unless the log itself came near that."""
    innovations = signal.lfilter([1], [1, gain - 1], apart_moves)
    apart = signal.lfilter([rules.COMPARING], [1, rules.COMPARING - 1], innovations)
    usual = rules.DISAGREEMENT * np.sqrt(level_variance / gain)
    return float(max(usual, _TOLERANCE_ROOM * np.quantile(np.abs(apart), 0.999)))
