"""The first sensor's bias while the robot stands, as in kernel/parking.c: docs/method.md, "While parked"."""

import math
from enum import Enum

from sm_filter_ros.core import rules
from sm_filter_ros.core.bank import Bank

_AVERAGED = rules.STANDING_RATE / (2 - rules.STANDING_RATE)  # the share of the noise that an average keeps


class Stance(Enum):
    """What the robot does, by its commands and its sensors."""

    DRIVING = 0
    STANDING = 1  # the first sensor's readings are averaged
    LEARNING = 2  # and that average is plainly not the bias so far
    TURNED = 3  # only the first sensor has moved, as when the robot is turned by hand


def averaged(mean: float, reading: float) -> float:
    """The running mean by which a sensor is judged to stand."""
    return mean + rules.STANDING_RATE * (reading - mean)


def is_zero(mean: float, noise: float) -> bool:
    """Whether such a mean is no more than the noise gives."""
    return mean**2 <= rules.OUTLYING**2 * _AVERAGED * noise


class Parking:
    """Readings here are the sensor's own: the channel's level is not taken off."""

    def __init__(self, bank: Bank) -> None:
        self._bank = bank
        self.stance = Stance.DRIVING
        self.bias = 0.0
        self.zeroed = 0.0  # rises to 1 as the first bias is faded in
        self._idle = 0.0  # the time for which every command has been zero
        self._count, self._mean, self._recent = 0, 0.0, 0.0  # of this stand's readings
        self._turning = 0  # readings since it was last steady

    def update(self, reading: float, elapsed: float, *, idle: bool, witnessed: bool) -> None:
        """`idle`: every command is zero. `witnessed`: a second sensor says that the robot stands."""
        self._idle = min(self._idle + elapsed, rules.LONGEST_STAND) if idle else 0.0
        has_settled = self._idle > rules.COASTING_TIMES * self._bank.design.warm_up
        if not (has_settled and witnessed):
            self.stance = Stance.DRIVING
        elif not math.isnan(reading):
            self._while_parked(reading)

    def _while_parked(self, reading: float) -> None:
        if self.stance is Stance.DRIVING:
            self._begin_stand(reading)
        self._recent = averaged(self._recent, reading)
        doubt = self._bank.noise() * (1 + 1 / (_AVERAGED * self._count))
        if is_zero(self._recent - self._mean, doubt):
            self._while_steady(reading)
        elif self._count < rules.LEAST_STAND or self._turning >= rules.LONGEST_TURN:
            self._begin_stand(reading)
        else:
            self.stance, self._turning = Stance.TURNED, self._turning + 1

    def _while_steady(self, reading: float) -> None:
        self._count, self._turning = min(self._count + 1, rules.LONGEST_STAND), 0
        self._mean += (reading - self._mean) / self._count
        if abs(self._mean) > self._bank.design.largest_bias:
            self._begin_stand(reading)
            return
        is_new = (self._mean - self.bias) ** 2 * self._count > rules.OUTLYING**2 * self._bank.noise()
        if self.stance is not Stance.LEARNING:
            self.stance = Stance.LEARNING if is_new and self._count >= rules.LEAST_STAND else Stance.STANDING
        if self.stance is Stance.LEARNING:
            self.bias, self.zeroed = averaged(self.bias, self._mean), averaged(self.zeroed, 1)

    def _begin_stand(self, reading: float) -> None:
        self.stance, self._turning = Stance.STANDING, 0
        self._count, self._mean, self._recent = 1, reading, reading
