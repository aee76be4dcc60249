"""The log's model, run on the commands alone, as in kernel/shadow.c."""

import math
from typing import NamedTuple

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.core import rules
from sm_filter_ros.core.bank import Bank
from sm_filter_ros.core.history import History


class Moves(NamedTuple):
    """Of the output since the previous measurement."""

    model: float
    sensor: float
    elapsed: float


class Shadow:
    """Where the output would be, had it moved as the model since the sensor was last trusted."""

    def __init__(self, bank: Bank) -> None:
        self._bank = bank
        self.value = 0.0
        self.x: Array = np.zeros(len(bank.tracker.drift))
        self.delay = 0.0  # the change of the delay, as the bank had it when the sensor was last trusted
        self.swing = 0.0  # the size of the model's latest moves
        self.rate = 0.0  # the model's, over its latest step
        self._age = 0.0  # periods for which every command has been known
        self._rise = self._elapsed = 0.0  # of the model and of time, since the previous measurement
        self._previous_y = 0.0

    @property
    def settled(self) -> bool:
        """Whether the unknown state from which it started has faded."""
        return self._age > self._bank.design.warm_up and math.isfinite(self.value)

    @property
    def modelled(self) -> float:
        """The output by the commands alone, unless it integrates."""
        return float(self._bank.tracker.signal @ self.x)

    def forget(self) -> None:
        """The commands have been unknown."""
        self._age = 0.0

    def predict(self, history: History, elapsed: float, gain: float) -> None:
        """Move on, with the gain that the plant has shown of late."""
        tracker, design = self._bank.tracker, self._bank.design
        delays = np.array(self._bank.channel.delays, int)
        command = history.command(delays + self.delay)
        if not self._age:  # as if these commands had always been held
            self.x = design.steady @ np.append(command, 1)
        commands_known = ((history.known > delays) | ~tracker.acts).all()
        self._age = self._age + elapsed if commands_known else 0.0

        increment = design.increment @ self.x + tracker.control @ command + tracker.drift * design.plant
        move = elapsed * (increment + (elapsed - 1) / 2 * design.increment @ increment)
        rise = float(tracker.signal @ move)
        self.x = self.x + move - rise * tracker.shift * design.plant
        self.swing = rules.SWING_MEMORY * self.swing + abs(rise)
        self.rate = rise / elapsed if elapsed else self.rate
        self._rise, self._elapsed = self._rise + rise, self._elapsed + elapsed
        self.value += rise * min(max(gain, rules.LEAST_GAIN), rules.MOST_GAIN)

    def meet(self, y: float) -> Moves:
        """A measurement has come. An unstable plant's state is pulled towards the bank's."""
        design = self._bank.design
        if design.pull:
            self.x = self.x + design.pull * (self._bank.mean[: self._bank.order] * design.plant - self.x)
        moves = Moves(self._rise, y - self._previous_y, self._elapsed)
        self._rise, self._elapsed, self._previous_y = 0.0, 0.0, y
        return moves
