"""Other sensors of a channel's output, as in kernel/fusion.c: docs/method.md, "Two sensors".

There is no vote. Each is compared with the first, and helps only while it agrees.
"""

import math

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.core import rules
from sm_filter_ros.core.bank import Bank
from sm_filter_ros.core.parking import Parking, averaged, is_zero
from sm_filter_ros.core.rate_sensor import RateSensor, Standing
from sm_filter_ros.model import limits

STUCK, DISAGREES = 1, 2  # a sensor's two bits in `faults`, the first sensor's being the lowest


def faults_of(faults: float, sensor: int) -> int:
    """One sensor's bits."""
    return int(faults) >> 2 * sensor & 3 if math.isfinite(faults) else 0


class Fusion:
    """Arrays have an entry for each secondary sensor. Values are in the first's terms, less the level."""

    def __init__(self, bank: Bank) -> None:
        self._bank, count = bank, len(bank.channel.secondaries)
        self._moves = np.zeros(limits.MAX_LAG + 1)  # the output's predicted moves, newest first
        self._previous, self._repeats = np.full(count, np.nan), np.zeros(count, int)
        self._bias = np.zeros(count)  # the slow part of the difference from the first, which is taken off
        self._apart = np.zeros(count)  # and the quick part
        self._disagrees, self._stuck = np.zeros(count, bool), np.zeros(count, bool)
        self._silence = np.zeros(count)  # periods since each was last heard
        self.first_stuck = False
        self._reach = 0.0, 0.0  # from the estimate to the sensors that disagree
        self._means = np.zeros(count)  # of each one's own recent readings, which tell that the robot stands
        self.parking = Parking(bank)
        self.rate_sensor: RateSensor | None = None
        for sensor in bank.channel.secondaries:
            if sensor.integration:
                self.rate_sensor = RateSensor(bank, sensor, sensor.integration)

    @property
    def witnesses_a_stand(self) -> bool:
        """Whether a second sensor of a speed has been heard of late, and reads zero."""
        if self._bank.design.integrates or self._bank.channel.sensor.turn:
            return False
        return any(
            is_zero(self._means[j], sensor.variance) and self._silence[j] <= rules.GONE
            for j, sensor in enumerate(self._bank.channel.secondaries)
            if not math.isnan(self._previous[j])
        )

    @property
    def first_is_outrun(self) -> bool:
        """Whether the first sensor is stuck by the word of a rate sensor."""
        return self.rate_sensor is not None and self.rate_sensor.standing is Standing.FIRST_STUCK

    @property
    def faults(self) -> int:
        """STUCK and DISAGREES for every sensor."""
        others = np.where(self._stuck, STUCK, self._disagrees * DISAGREES * (not self.first_stuck))
        if self.rate_sensor and (self.rate_sensor.standing is Standing.DISAGREES or self.rate_sensor.stuck):
            place = [sensor.derivative for sensor in self._bank.channel.secondaries].index(1)
            others[place] = STUCK if self.rate_sensor.stuck else DISAGREES
        first = STUCK if self.first_stuck or self.first_is_outrun else 0
        return sum(int(bits) << 2 * i for i, bits in enumerate([first, *others]))

    def readings(self, y: float, others: Array, elapsed: float, *, still: bool) -> list[tuple[float, float]]:
        """The values to take in beside y, with their variances. `still`: the first repeats itself."""
        bank, channel = self._bank, self._bank.channel
        self._moves = np.append(bank.pace * elapsed, self._moves[:-1])
        self.first_stuck &= still
        readings, below, above = [], 0.0, 0.0
        for j, (sensor, raw) in enumerate(zip(channel.secondaries, others, strict=True)):
            sudden = 0.0
            is_valid = abs(raw) < 1e100 and not (sensor.span.excludes(raw) or sensor.span.clips(raw))
            if self.rate_sensor and sensor.derivative:
                self.rate_sensor.advance(raw if is_valid else math.nan, elapsed, first_still=still)
                continue
            self._silence[j] += elapsed
            if is_valid:
                self._silence[j] = 0.0
                self._means[j] = averaged(self._means[j], raw / sensor.scale)
                self._repeats[j] = (
                    min(self._repeats[j] + 1, rules.CONFIRMED) if raw == self._previous[j] else 0
                )
                self._previous[j], resting = raw, self._repeats[j] >= rules.CONFIRMED
                since = sensor.lag * bank.pace
                if sensor.lag > 0:
                    since = float(np.clip(sensor.lag - np.arange(len(self._moves)), 0, 1) @ self._moves)
                offset = sensor.offset * (1 - self.parking.zeroed)  # it held the first's bias in the log
                value = (raw - offset) / sensor.scale - channel.level + since - self._bias[j]
                if turn := channel.sensor.turn:
                    value -= turn * np.rint((value - (bank.estimate if math.isnan(y) else y)) / turn)
                variance = sensor.variance + since**2 / 10
                if not math.isnan(y) and not self.first_stuck:
                    deviation = math.sqrt(variance + bank.noise())
                    sudden = value - y if abs(value - y) > 4 * deviation else 0.0
                    self._compare(j, value - y, deviation, learn=not (still or resting or sudden))
                self._stuck[j] = resting and (self._stuck[j] or self._disagrees[j])
                self.first_stuck |= bool(still and not resting and self._disagrees[j])
                alone = self.first_stuck or (math.isnan(y) and not self._disagrees[j])
                if not self._stuck[j] and (alone or not (self._disagrees[j] or sudden or resting or still)):
                    readings.append((float(value), variance))
            if not (self._stuck[j] or self.first_stuck or self._silence[j] > rules.GONE):
                lasting = (self._bias[j] + self._apart[j]) * self._disagrees[j]
                below, above = min(below, lasting, sudden), max(above, lasting, sudden)
        self._reach = below, above
        return readings

    def _compare(self, j: int, difference: float, deviation: float, *, learn: bool) -> None:
        limit = abs(self._apart[j]) + 4 * deviation  # so that one spike is no disagreement
        self._apart[j] += rules.COMPARING * (min(max(difference, -limit), limit) - self._apart[j])
        size = max(abs(self._apart[j]), abs(self._apart[j] + self._bias[j])) / deviation
        self._disagrees[j] = size > rules.DISAGREEMENT / (2 if self._disagrees[j] else 1)
        if learn and not self._disagrees[j]:
            self._bias[j] += rules.COMPARING / 8 * difference
        elif self._disagrees[j] and not self._stuck[j]:
            self._apart[j], self._bias[j] = self._apart[j] + self._bias[j], 0.0

    def cover(self, lower: float, upper: float) -> tuple[float, float]:
        """The bounds, widened so that they would hold if a sensor that disagrees were the right one."""
        return lower + self._reach[0], upper + self._reach[1]
