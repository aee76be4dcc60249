"""What has come in, before any filtering, as in kernel/readings.c: its turn, its range, and its repeats."""

import math
from enum import Enum
from typing import NamedTuple

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.core import rules
from sm_filter_ros.core.precision import LARGEST
from sm_filter_ros.core.status import Bounds, Status
from sm_filter_ros.model.parts import Channel


class Censoring(Enum):
    """What keeps the first sensor's reading from being a plain measurement."""

    NONE = 0
    MISSING = 1
    OUT_OF_RANGE = 2  # a statement, such as "too close"
    AT_LEAST = 3  # the sensor clips
    AT_MOST = 4


class Readout(NamedTuple):
    """`y` is unwrapped and less the level. It is NaN if missing or out of range, and the rail if clipped."""

    y: float
    kind: Censoring

    @property
    def is_clipped(self) -> bool:
        """Whether the sensor is at a rail."""
        return self.kind in (Censoring.AT_LEAST, Censoring.AT_MOST)


class Readings:
    """The latest commands and measurement."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self.commands = np.full(channel.commands, np.nan)  # the latest known, unwrapped
        self.steady = True  # no command has just changed
        self.blackout = False  # no command is known
        self.repeats = 0  # how often the latest measurement has come again
        self.resting = 0  # and with the same commands
        self._y = math.nan
        self._anchor = 0.0  # where the output was last, which tells the turn of a value that wraps
        self._lowest = channel.sensor.lowest  # where its turn begins, which may only show in use

    def take(self, u: Array, raw: float) -> tuple[Array, Readout]:
        """The commands, each in the turn nearest to the output if it is a set point, and the reading."""
        reading = self._read(raw)
        if math.isnan(self._y) and not math.isnan(reading.y):
            self._anchor = reading.y
        u = self._take_commands(u)
        if not math.isnan(reading.y):
            self.repeats = self.repeats + 1 if reading.y == self._y else 0
            self._y = reading.y
        self.resting = min(self.resting + 1, self.repeats) if self.steady else 0
        return u, reading

    def stopped(self, *, integrates: bool) -> bool:
        """Whether every command is zero, and the sensor says that the robot stands."""
        reads_a_stand = integrates or self._y == -self._channel.level
        return self.resting >= rules.CONFIRMED and reads_a_stand and not (np.abs(self.commands) > 0).any()

    @property
    def idle(self) -> bool:
        """Whether there are commands, and each is zero."""
        return len(self.commands) > 0 and bool((self.commands == 0).all())

    def shift(self, bounds: Bounds, y: float, raw: float, coasted: float) -> float:
        """What to add to the result: the level, less the turns that take the estimate out of its range.

        `coasted` is the bank's estimate, which it has even where there are no bounds.
        """
        channel, turn = self._channel, self._channel.sensor.turn
        self._anchor = next(
            value for value in (bounds.estimate, y, coasted, self._anchor) if math.isfinite(value)
        )
        if not turn:
            return channel.level
        reach = turn / 2 + min(channel.noise_bound, rules.SEAM_SLACK * turn)
        is_believed = bounds.status != Status.OUTLIER and not math.isnan(y)
        if is_believed and abs(raw - self._lowest - turn / 2) > reach:
            self._lowest = -turn / 2 if raw < 0 else 0.0
        return channel.level - turn * math.floor((self._anchor + channel.level - self._lowest) / turn)

    def _read(self, raw: float) -> Readout:
        sensor, level = self._channel.sensor, self._channel.level
        if math.isnan(raw):
            return Readout(math.nan, Censoring.MISSING)
        if sensor.span.excludes(raw):
            return Readout(math.nan, Censoring.OUT_OF_RANGE)
        if sensor.span.clips(raw):
            return self._clipped(raw)
        y = min(max(raw - level, -LARGEST), LARGEST)
        turns = np.rint((y - self._anchor) / sensor.turn) if sensor.turn else 0.0
        return Readout(y - turns * sensor.turn, Censoring.NONE)

    def _clipped(self, raw: float) -> Readout:
        """Some gyros flip their sign at the rail, so of two rails it is the one nearer to the output."""
        (_, _, floor, ceiling), level = self._channel.sensor.span.limits, self._channel.level
        is_high = raw >= ceiling
        if math.isfinite(ceiling - floor) and not math.isnan(self._y):
            is_high = self._anchor + level > (floor + ceiling) / 2
        return (
            Readout(ceiling - level, Censoring.AT_LEAST)
            if is_high
            else Readout(floor - level, Censoring.AT_MOST)
        )

    def _take_commands(self, u: Array) -> Array:
        u = self._unwrapped(np.where(np.abs(u) < LARGEST, u, np.nan))
        self.steady = not (np.abs(u - self.commands) > 0).any()
        self.blackout = len(u) > 0 and bool(np.isnan(u).all())
        self.commands = np.where(np.isnan(u), self.commands, u)
        return u

    def _unwrapped(self, u: Array) -> Array:
        channel = self._channel
        for j, turn in enumerate(channel.input_turns):
            if turn:
                output = self._anchor + (channel.level if channel.shaping else channel.input_levels[j])
                u[j] -= turn * np.rint((u[j] - output) / turn)
        return u
