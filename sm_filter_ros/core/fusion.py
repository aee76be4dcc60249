"""Other sensors of a channel's output, as in kernel/fusion.c: docs/method.md, "Two sensors".

There is no vote. Each is compared with the first, and helps only while it agrees. One of them may measure the
output's rate, and one that reads zero may show that the robot is parked.
"""

import math

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.core import rules
from sm_filter_ros.core.bank import Bank
from sm_filter_ros.core.parking import Parking, averaged, is_zero
from sm_filter_ros.core.precision import LARGEST
from sm_filter_ros.core.rate_sensor import Agreement, RateSensor
from sm_filter_ros.core.status import Bounds
from sm_filter_ros.core.update import Measurement
from sm_filter_ros.model import limits
from sm_filter_ros.model.parts import Secondary

STUCK, DISAGREES = 1, 2  # a sensor's bits in `faults`, the first sensor's being the lowest
FAULT_BITS = 2


def faults_of(faults: float, sensor: int) -> int:
    """One sensor's bits."""
    return (int(faults) >> FAULT_BITS * sensor) & (STUCK | DISAGREES) if math.isfinite(faults) else 0


class SecondSensor:
    """A second sensor of the output, beside the first. Differences are in the first's terms."""

    def __init__(self, sensor: Secondary) -> None:
        self.sensor = sensor
        self.reading = math.nan  # the latest
        self.repeats = 0  # of that, up to CONFIRMED
        self.silence = 0.0  # periods since
        self.mean = 0.0  # of its recent readings, over its scale
        self.bias = 0.0  # the slow part of the difference, which is taken off
        self.apart = 0.0  # the quick part
        self.sudden = 0.0  # this sample's, if it is beyond chance
        self.disagrees = False
        self.disagreed = 0  # for how many samples before the first sensor stood still, up to SUDDEN_FAULT
        self.stuck = False

    @property
    def resting(self) -> bool:
        """Whether it repeats itself."""
        return self.repeats >= rules.CONFIRMED

    @property
    def heard(self) -> bool:
        """Whether its last word still counts."""
        return not math.isnan(self.reading) and self.silence <= rules.GONE

    def read(self, raw: float) -> None:
        """Take a valid reading."""
        self.repeats = min(self.repeats + 1, rules.CONFIRMED) if raw == self.reading else 0
        self.reading, self.silence, self.mean = raw, 0.0, averaged(self.mean, raw / self.sensor.scale)

    def compare(self, difference: float, deviation: float, *, first_still: bool) -> None:
        """`deviation` is that of one difference."""
        if abs(difference) > rules.OUTLYING * deviation:
            self.sudden = difference
        limit = abs(self.apart) + rules.OUTLYING * deviation  # so that one spike is no disagreement
        self.apart += rules.COMPARING * (min(max(difference, -limit), limit) - self.apart)
        distance = max(abs(self.apart), abs(self.apart + self.bias)) / deviation
        self.disagrees = distance > (rules.AGREEING_AGAIN if self.disagrees else rules.DISAGREEMENT)
        if not self.disagrees:
            self.disagreed = 0
        elif not first_still:
            self.disagreed = min(self.disagreed + 1, rules.SUDDEN_FAULT)
        if self.is_ordinary(first_still=first_still):
            self.bias += rules.COMPARING / rules.DRIFT_TIME * difference
        elif self.disagrees and not self.stuck:  # what was taken for a bias was the start of this
            self.apart, self.bias = self.apart + self.bias, 0.0

    def is_ordinary(self, *, first_still: bool) -> bool:
        """Whether both sensors are alive, and agree."""
        return not (self.disagrees or self.sudden or self.resting or first_still)


class Fusion:
    """All of a channel's secondary sensors."""

    def __init__(self, bank: Bank) -> None:
        self._bank = bank
        # The latest steps' predicted rates and lengths, newest first
        self._rates, self._lengths = np.zeros(limits.MAX_LAG + 1), np.ones(limits.MAX_LAG + 1)
        self._first_stuck = False  # by the word of a second sensor of the output
        self._others: dict[int, SecondSensor] = {}  # by their places among the secondaries
        self._rate_place = 0
        self.rate_sensor: RateSensor | None = None
        self.parking = Parking(bank)
        for place, sensor in enumerate(bank.channel.secondaries):
            if sensor.integration:
                self._rate_place, self.rate_sensor = place, RateSensor(bank, sensor, sensor.integration)
            else:
                self._others[place] = SecondSensor(sensor)

    @property
    def faults(self) -> int:
        """STUCK and DISAGREES for every sensor."""
        bits = [0] * len(self._bank.channel.secondaries)
        for place, other in self._others.items():
            bits[place] = _fault(stuck=other.stuck, disagrees=other.disagrees and not self._first_stuck)
        if self.rate_sensor:
            disagrees = self.rate_sensor.agreement is Agreement.DISAGREES
            bits[self._rate_place] = _fault(stuck=self.rate_sensor.stuck, disagrees=disagrees)
        first = _fault(stuck=self.replaces_the_first(helpers=1), disagrees=False)
        return sum(each << FAULT_BITS * sensor for sensor, each in enumerate([first, *bits]))

    def replaces_the_first(self, helpers: int) -> bool:
        """Whether the first sensor is stuck, and a rate sensor or one of so many measurements stands in."""
        by_rate = self.rate_sensor is not None and self.rate_sensor.agreement is Agreement.FIRST_STUCK
        return by_rate or (self._first_stuck and helpers > 0)

    def witnesses_a_stand(self) -> bool:
        """Whether the output is a speed, and a second sensor of it reads zero."""
        if self._bank.design.integrates or self._bank.channel.sensor.turn:
            return False
        return any(
            other.heard and is_zero(other.mean, other.sensor.variance) for other in self._others.values()
        )

    def measurements(self, y: float, raws: Array, elapsed: float, *, first_still: bool) -> list[Measurement]:
        """Those to take in beside the first sensor's `y`, which may be NaN."""
        self._rates = np.append(self._bank.predicted_rate, self._rates[:-1])
        self._lengths = np.append(elapsed, self._lengths[:-1])
        self._first_stuck &= first_still
        raws = np.array([*map(_if_valid, self._bank.channel.secondaries, raws)])
        if self.rate_sensor:
            self.rate_sensor.advance(raws[self._rate_place], elapsed, first_still=first_still)
        helpful = []
        for place, other in self._others.items():
            other.silence, other.sudden = other.silence + elapsed, 0.0
            if math.isnan(raws[place]):
                continue
            other.read(raws[place])
            measurement = self._in_first_terms(other, y)
            self._judge(other, measurement, y, first_still)
            if self._helps(other, y, first_still):
                helpful.append(measurement)
        return helpful

    def cover(self, bounds: Bounds) -> Bounds:
        """The bounds, widened so that they would hold if a sensor that disagrees were the right one."""
        differences = [0.0]
        for other in self._others.values():
            if other.heard and not other.stuck and not self._first_stuck:
                differences += [other.sudden, other.bias + other.apart if other.disagrees else 0.0]
        return bounds.extended_by(min(differences)).extended_by(max(differences))

    def _in_first_terms(self, other: SecondSensor, y: float) -> Measurement:
        sensor, channel = other.sensor, self._bank.channel
        since = self._move_since(sensor.lag)
        offset = sensor.offset * (1 - self.parking.zeroed)  # it held the first's bias in the log
        value = (other.reading - offset) / sensor.scale - channel.level + since - other.bias
        if turn := channel.sensor.turn:
            value -= turn * np.rint((value - (self._bank.estimate if math.isnan(y) else y)) / turn)
        return Measurement(float(value), sensor.variance + rules.LAG_DOUBT * since**2, is_first=False)

    def _move_since(self, lag: float) -> float:
        if lag <= 0:
            return lag * self._bank.predicted_rate
        ages = np.cumsum(self._lengths) - self._lengths
        return float(np.clip(lag - ages, 0, self._lengths) @ self._rates)

    def _judge(self, other: SecondSensor, measurement: Measurement, y: float, first_still: bool) -> None:
        """Of two that disagree, one that repeats itself is stuck, unless the other was at fault before."""
        if not math.isnan(y) and not self._first_stuck:
            deviation = math.sqrt(measurement.variance + self._bank.noise())
            other.compare(measurement.y - y, deviation, first_still=first_still)
        other.stuck = other.resting and (other.stuck or other.disagrees)
        was_sound = other.disagreed < rules.SUDDEN_FAULT
        if first_still and other.disagrees and was_sound and not other.resting:
            self._first_stuck = True

    def _helps(self, other: SecondSensor, y: float, first_still: bool) -> bool:
        stands_in = self._first_stuck or (math.isnan(y) and not other.disagrees)
        return not other.stuck and (stands_in or other.is_ordinary(first_still=first_still))


def _if_valid(sensor: Secondary, raw: float) -> float:
    is_valid = abs(raw) < LARGEST and not sensor.span.excludes(raw) and not sensor.span.clips(raw)
    return raw if is_valid else math.nan


def _fault(*, stuck: bool, disagrees: bool) -> int:
    if stuck:
        return STUCK
    return DISAGREES if disagrees else 0
