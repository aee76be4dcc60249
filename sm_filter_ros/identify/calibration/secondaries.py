"""Other sensors of an output: the scale, offset, lag and noise of each, against the first."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize

from sm_filter_ros.arrays import Array, Indices
from sm_filter_ros.errors import FitError
from sm_filter_ros.identify.calibration.notes import duration
from sm_filter_ros.identify.calibration.rate_sensor import calibrate_rate
from sm_filter_ros.identify.calibration.replay import Replay
from sm_filter_ros.identify.seams import unwrapped
from sm_filter_ros.model import limits
from sm_filter_ros.model.parts import Channel, Secondary

_LEAST_SHARED = 40  # samples that both sensors have, for even a rough line
_MOST_SAMPLES = 200_000  # more would only take longer
_EXPLAINED = 0.5  # of its deviation: the line must give more, and usually miss by less
_SMOOTHING = 3.0  # samples: the deviation of a Gaussian window
_REWEIGHTINGS = 6  # after which the line hardly moves
_CAUCHY_WIDTH = 3  # times the median residual; a sample so far off has half the weight
_ROUNDING = 1e-12  # of the sensor's deviation; a smaller residual is the arithmetic's own
_SLOW_SAMPLES = 51  # a difference that outlasts half of these is taken off in use, and is no noise
_CAPPED_AT = 0.99  # a quantile of the squared errors, so that outliers do not count as noise


class _First(NamedTuple):
    """The first sensor where the filter took it in, with the estimate and its variance. All are unwrapped."""

    y: Array
    estimate: Array
    variance: Array

    @staticmethod
    def of(channel: Channel, u: Array, y: Array) -> "_First":
        replay = Replay.of(channel, u, y)
        y, estimate = np.where(replay.taken, y, np.nan), np.where(replay.taken, replay.estimate, np.nan)
        if turn := channel.sensor.turn:
            y = unwrapped(y, turn)
            estimate += turn * np.round((y - estimate) / turn)
        return _First(y, estimate, replay.variance)


class _Line(NamedTuple):
    """other = slope · first + offset. The cost is the mean negative log-likelihood, but for a constant."""

    slope: float
    offset: float
    cost: float


def with_secondaries(
    channel: Channel, u: Array, y: Array, others: Array, derivatives: Sequence[int]
) -> Channel:
    """The fitted channel with a secondary sensor for each column of `others`."""
    if not others.shape[1]:
        return channel
    u, y, others = u[:_MOST_SAMPLES], y[:_MOST_SAMPLES], others[:_MOST_SAMPLES]
    first, turn = _First.of(channel, u, y), channel.sensor.turn
    found, colour = [], channel.sensor.colour
    for number, (column, derivative) in enumerate(zip(others.T, derivatives, strict=True), 2):
        name = f"sensor {number} of {channel.name}"
        if derivative:
            sensor, first_error = calibrate_rate(channel, first.y, column, name)
            colour = max(colour, first_error)
        elif turn:
            sensor = _calibrate_wrapped(first, unwrapped(column, turn), name)
        else:
            sensor = _calibrate(first, column, name)
        found.append(sensor)
    notes = [_note(number, sensor, channel.period) for number, sensor in enumerate(found, 2)]
    return replace(
        channel,
        sensor=replace(channel.sensor, colour=colour),
        secondaries=tuple(found),
        findings=replace(channel.findings, notes=(*channel.findings.notes, *notes)),
    )


def _note(number: int, sensor: Secondary, period: float) -> str:
    what = "the first's rate" if sensor.derivative else "the first"
    note = (
        f"sensor {number} reads {sensor.scale:.4g} times {what} {sensor.offset:+.3g}, "
        f"{duration(abs(sensor.lag) * period)} {'later' if sensor.lag >= 0 else 'earlier'}, with "
        f"noise of {abs(sensor.scale) * sensor.variance**0.5:.3g}"
    )
    if sensor.integration is None:
        return note
    return f"{note}; its integral is trusted for {duration(period / sensor.integration.gain)}"


def _calibrate_wrapped(first: _First, other: Array, name: str) -> Secondary:
    """Only a scale of 1 or −1 keeps its turn the same as the first's."""
    sign = float(np.sign(_calibrate(first, other, name).scale))
    return _calibrate(first, other, name, scale=sign)


def _calibrate(first: _First, other: Array, name: str, scale: float | None = None) -> Secondary:
    """Both are smoothed alike, without lag, so that noise does not bias the line through them."""
    rows: Indices = np.flatnonzero(np.isfinite(first.y) & np.isfinite(other))
    if len(rows) < _LEAST_SHARED or np.ptp(other[rows]) == 0:
        raise FitError(
            f"{name} needs to move in {_LEAST_SHARED} samples or more beside the first, "
            f"and has {len(rows)} there"
        )
    smooth, target = _smoothed(first.y), _smoothed(other)[rows]
    lag = _best_lag(lambda lag: _robust_line(_at(smooth, rows - lag), target, scale).cost)
    source = _at(smooth, rows - lag)
    line = _robust_line(source, target, scale)
    if not _explains(line, source, target):
        raise FitError(
            f"{name} does not move with the first. Give it a name of its own, "
            "or check that both measure the same quantity"
        )
    errors = (other[rows] - line.offset) / line.slope - _at(first.estimate, rows - lag)
    variance = _noise_variance(errors, float(np.nanmedian(first.variance)))
    return Secondary(scale=line.slope, offset=line.offset, lag=lag, variance=variance)


def _best_lag(cost: Callable[[float], float]) -> float:
    """In samples: the best whole number, and then the best fraction near it."""
    whole = min(range(-limits.MAX_LAG + 1, limits.MAX_LAG), key=cost)
    return float(optimize.minimize_scalar(cost, bounds=(whole - 1, whole + 1), method="bounded").x)


def _robust_line(source: Array, target: Array, given_slope: float | None) -> _Line:
    """Least squares, reweighted for Cauchy's distribution, so that a stretch of slip counts for little."""
    weights = np.ones(len(source))
    for _ in range(_REWEIGHTINGS):
        x, z = (values - np.average(values, weights=weights) for values in (source, target))
        slope = given_slope or float((weights * x) @ z / ((weights * x) @ x + 1e-300))
        residuals = z - slope * x
        usual = float(np.median(np.abs(residuals)) + _ROUNDING * np.std(z)) + 1e-100
        weights = 1 / (1 + (residuals / (_CAUCHY_WIDTH * usual)) ** 2)
    offset = float(np.average(target - slope * source, weights=weights))
    return _Line(slope, offset, cost=float(np.mean(np.log(residuals**2 + (_CAUCHY_WIDTH * usual) ** 2))))


def _explains(line: _Line, source: Array, target: Array) -> bool:
    """Being near it most of the time is not enough, since any line is near a sensor that mostly rests."""
    limit = _EXPLAINED * np.std(target)
    is_usually_near = np.median(np.abs(target - line.slope * source - line.offset)) < limit
    gives_its_motion = np.std(line.slope * source) > limit
    return bool(is_usually_near and gives_its_motion)


def _noise_variance(errors: Array, estimate_variance: float) -> float:
    """From its distance to the estimate, less any slow part and up to half for the estimate's own error."""
    squares = (errors - ndimage.median_filter(errors, _SLOW_SAMPLES, mode="mirror")) ** 2
    total = float(np.minimum(squares, np.quantile(squares, _CAPPED_AT)).mean())
    return max(total - estimate_variance, total / 2, 1e-200)


def _at(values: Array, places: Array) -> Array:
    """Interpolated between the rows that are known."""
    known = np.flatnonzero(np.isfinite(values))
    return np.asarray(np.interp(places, known, values[known]))


def _smoothed(values: Array) -> Array:
    known = np.flatnonzero(np.isfinite(values))
    without_spikes = ndimage.median_filter(values[known], 3, mode="nearest")
    without_gaps = np.interp(np.arange(len(values)), known, without_spikes)
    return np.asarray(ndimage.gaussian_filter1d(without_gaps, _SMOOTHING))
