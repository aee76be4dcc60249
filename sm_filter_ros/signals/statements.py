"""Statements: readings that are out of range or clipped, and so say only on which side the value lies.

A statement holds until the next measurement. Left to itself, the filter would coast through a sample that has
no reading, and after a range finder's "too close" that would claim free space.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sm_filter_ros.core.status import Status
from sm_filter_ros.model.model import Model
from sm_filter_ros.model.parts import Channel, Span
from sm_filter_ros.signals.values import PER_OUTPUT, STATUS, UPPER, count_of, of_output

STATEMENTS = (Status.OUT_OF_RANGE, Status.CLIPPED)


class Scale:
    """A sensor's span, for one reading at a time."""

    def __init__(self, span: Span | None = None) -> None:
        self._lowest, self._highest, self._floor, self._ceiling = (span or Span()).limits

    def measures(self, reading: float) -> bool:
        """Whether it is neither missing, nor out of range, nor clipped."""
        return self._lowest <= reading <= self._highest and self._floor < reading < self._ceiling

    def states(self, reading: float) -> bool:
        """Whether it is out of range or clipped."""
        return not (math.isnan(reading) or self.measures(reading))


def spans_of(model: Model) -> list[Span]:
    """The span of each of `model.sensors`."""
    own = [
        iter([channel.sensor.span, *(each.span for each in channel.secondaries)])
        for channel in model.channels
    ]
    return [next(own[output]) for output in model.sensors]


def passed_on(reading: float) -> list[float]:
    """The estimate, bounds and status of a reading that is out of range."""
    return [reading, -math.inf, math.inf, float(Status.OUT_OF_RANGE)]


def carried_on(before: Sequence[float], unmeasured: Sequence[float]) -> list[float]:
    """An output's four columns at a moment without a measurement, given those of the sample before."""
    estimate, lower, upper, status = unmeasured
    if before[STATUS] == Status.OUT_OF_RANGE:
        return list(before)
    if before[STATUS] == Status.CLIPPED and status == Status.OK:
        if before[UPPER] == math.inf:
            return [estimate, lower, math.inf, float(Status.CLIPPED)]
        return [estimate, -math.inf, upper, float(Status.CLIPPED)]
    return list(unmeasured)


def _without_first(
    channel: Channel, others: Sequence[float], before: Sequence[float], values: Sequence[float]
) -> list[float]:
    """An output's four columns where its first sensor has no reading. `others` are those of the rest."""
    heard = [
        (sensor, reading)
        for sensor, reading in zip(channel.secondaries, others, strict=True)
        if not sensor.derivative and not math.isnan(reading)  # a rate does not tell where the output is
    ]
    if any(Scale(sensor.span).measures(reading) for sensor, reading in heard):
        return list(values)
    for sensor, reading in heard:
        if sensor.span.excludes(reading):
            return passed_on((reading - sensor.offset) / sensor.scale)
    is_first_sample, silence_has_ended_it = not before, values[STATUS] == Status.NO_BOUNDS
    return list(values) if is_first_sample or silence_has_ended_it else carried_on(before, values)


def upheld(part: Model, y: Sequence[float], before: Sequence[float], values: list[float]) -> list[float]:
    """The filter's `values` for the readings y, with what still holds of a statement in those `before`."""
    if not any(map(math.isnan, y)):
        return values
    result, has_rates = list(values), count_of(values) > len(part.channels)
    for place, channel in enumerate(part.channels):
        first, *others = (each for each, output in zip(y, part.sensors, strict=True) if output == place)
        if math.isnan(first):
            own = of_output(place)
            result[own] = _without_first(channel, others, before[own], values[own])
            status = result[own][STATUS]
            if has_rates and status != values[own][STATUS]:  # the filter has only coasted past the statement
                result[of_output(len(part.channels) + place)] = math.nan, -math.inf, math.inf, status
    return result


def uphold_all(part: Model, y: NDArray[np.float64], values: NDArray[np.float64]) -> None:
    """`upheld` for each row of a log, in place. `values` is shaped (rows, outputs, 4)."""
    spans = zip(spans_of(part), y.T, strict=True)
    if not any((span.excludes(column) | span.clips(column)).any() for span, column in spans):
        return
    for row in np.flatnonzero(np.isnan(y).any(axis=1)):
        before = values[row - 1].ravel().tolist() if row else []
        result = upheld(part, y[row].tolist(), before, values[row].ravel().tolist())
        values[row] = np.reshape(result, (-1, PER_OUTPUT))
