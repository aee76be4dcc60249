"""Other sensors of an output: the scale, offset, lag and noise of each, against the first."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage, optimize

from sm_filter_ros.arrays import Array
from sm_filter_ros.errors import FitError
from sm_filter_ros.identify.calibration.notes import duration
from sm_filter_ros.identify.calibration.rate_sensor import calibrate_rate
from sm_filter_ros.identify.calibration.replay import Replay
from sm_filter_ros.identify.seams import unwrapped
from sm_filter_ros.model import limits
from sm_filter_ros.model.parts import Channel, Secondary

_LEAST_SHARED = 40
_MOST_SAMPLES = 200_000
_EXPLAINED = 0.5  # of its deviation: the line must give more, and usually miss by less
_SMOOTHING = 3.0  # samples


def with_secondaries(
    channel: Channel, u: Array, y: Array, others: Array, derivatives: Sequence[int]
) -> Channel:
    """The fitted channel with a secondary sensor for each column of `others`."""
    if not others.shape[1]:
        return channel
    u, y, others = u[:_MOST_SAMPLES], y[:_MOST_SAMPLES], others[:_MOST_SAMPLES]
    followed, turn = Replay.of(channel, u, y), channel.sensor.turn
    first, estimate = np.where(followed.taken, y, np.nan), np.where(followed.taken, followed.estimate, np.nan)
    if turn:
        first = unwrapped(first, turn)
        estimate += turn * np.round((first - estimate) / turn)
    found, colour = [], channel.sensor.colour
    for number, (column, derivative) in enumerate(zip(others.T, derivatives, strict=True), 2):
        name = f"sensor {number} of {channel.name}"
        if derivative:
            sensor, first_error = calibrate_rate(channel, first, column, name)
            colour = max(colour, first_error)
        elif turn:  # only a change of sign keeps its turn the same as the first's
            sign = np.sign(
                _calibrate(first, estimate, followed.variance, unwrapped(column, turn), name).scale
            )
            sensor = _calibrate(first, estimate, followed.variance, unwrapped(column, turn), name, sign)
        else:
            sensor = _calibrate(first, estimate, followed.variance, column, name)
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


def _calibrate(
    first: Array, estimate: Array, variance: Array, other: Array, name: str, scale: float | None = None
) -> Secondary:
    """Both are smoothed alike, without lag, so that noise does not bias the line through them."""
    rows = np.flatnonzero(np.isfinite(first) & np.isfinite(other))
    if len(rows) < _LEAST_SHARED or np.ptp(other[rows]) == 0:
        raise FitError(
            f"{name} needs to move in {_LEAST_SHARED} samples or more beside the first, "
            f"and has {len(rows)} there"
        )
    smooth, target = _smoothed(first), _smoothed(other)[rows]

    def earlier(values: Array, lag: float) -> Array:
        known = np.flatnonzero(np.isfinite(values))
        return np.asarray(np.interp(rows - lag, known, values[known]))

    def line(lag: float) -> tuple[float, float, float]:
        """Reweighted, so that a stretch of slip counts for little."""
        source, weights = earlier(smooth, lag), np.ones(len(rows))
        for _ in range(6):
            x, z = (values - np.average(values, weights=weights) for values in (source, target))
            slope = scale or float((weights * x) @ z / ((weights * x) @ x + 1e-300))
            size = float(np.median(np.abs(z - slope * x)) + 1e-12 * np.std(z)) + 1e-100
            weights = 1 / (1 + ((z - slope * x) / (3 * size)) ** 2)
        cost = float(np.mean(np.log((z - slope * x) ** 2 + (3 * size) ** 2)))
        return cost, slope, float(np.average(target - slope * source, weights=weights))

    whole = min(range(-limits.MAX_LAG + 1, limits.MAX_LAG), key=lambda lag: line(lag)[0])
    lag = float(
        optimize.minimize_scalar(lambda lag: line(lag)[0], bounds=(whole - 1, whole + 1), method="bounded").x
    )
    _, slope, offset = line(lag)
    misfit = np.abs(target - slope * earlier(smooth, lag) - offset)
    explains_its_motion = np.std(slope * earlier(smooth, lag)) > _EXPLAINED * np.std(
        target
    )  # it may often rest
    if not (np.median(misfit) < _EXPLAINED * np.std(target) and explains_its_motion):
        raise FitError(
            f"{name} does not move with the first. Give it a name of its own, "
            "or check that both measure the same quantity"
        )
    # The noise is its distance from the estimate, less the estimate's own error and any slow part.
    errors = (other[rows] - offset) / slope - earlier(estimate, lag)
    squares = (errors - ndimage.median_filter(errors, 51, mode="mirror")) ** 2
    total = float(np.minimum(squares, np.quantile(squares, 0.99)).mean())
    return Secondary(
        scale=slope,
        offset=offset,
        lag=lag,
        variance=max(total - float(np.nanmedian(variance)), total / 2, 1e-200),
    )


def _smoothed(values: Array) -> Array:
    known = np.flatnonzero(np.isfinite(values))
    calmed = ndimage.median_filter(values[known], 3, mode="nearest")
    return np.asarray(ndimage.gaussian_filter1d(np.interp(np.arange(len(values)), known, calmed), _SMOOTHING))
