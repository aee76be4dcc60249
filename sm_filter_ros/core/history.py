"""The past commands and measurements on the model's own grid of time, as in kernel/history.c."""

import math

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.core import rules
from sm_filter_ros.model.parts import Channel


def length(channel: Channel) -> int:
    """How many periods are kept: the windows' reach, and the room for a delay to grow."""
    return max(channel.memory, channel.delay + rules.MOST_SHIFT + 3)


class History:
    """A row for the output and one for each input, newest first and less their levels.

    An unknown command is stored as the last known one, and `known` counts the periods since.
    """

    def __init__(self, channel: Channel) -> None:
        inputs = len(channel.delays)
        self.values = np.zeros((inputs + 1, length(channel)))
        self.values[0] = np.nan
        self.known = np.zeros(inputs, int)
        self.latest = math.nan  # the measurement that joins when the present period ends
        self.regular = math.inf  # steps in a row that took exactly one period
        self._held, self._sum = np.zeros(inputs), np.zeros(inputs)
        self._phase, self.elapsed = 0.0, 1.0

    def take(self, u: Array, elapsed: float) -> None:
        """`u` has acted for `elapsed` periods."""
        finite = np.isfinite(u)
        self._held, self.elapsed = np.where(finite, u, self._held), elapsed
        self.regular = self.regular + 1 if elapsed == 1 else 0
        if elapsed == 1:
            self._phase, self._sum = 0.0, 0 * self._sum
        while self._phase + elapsed >= 1:
            self.values[:, 1:] = self.values[:, :-1]
            self.values[0, 0], self.values[1:, 0] = self.latest, self._sum + (1 - self._phase) * self._held
            elapsed -= 1 - self._phase
            self.known, self.latest = self.known + 1, math.nan
            self._phase, self._sum = 0.0, 0 * self._sum
        self._phase, self._sum = self._phase + elapsed, self._sum + elapsed * self._held
        self.known = self.known * finite

    def forget(self) -> None:
        """Nothing is known of the time before the present sample."""
        self.values[0], self.latest, self.regular = np.nan, math.nan, 0
        self.known = 0 * self.known

    def command(self, lags: Array) -> Array:
        """The mean of each input (last axis) over the latest step, as it was `lags` periods earlier."""
        lags = np.maximum(lags, 0)
        place = np.maximum(np.maximum(lags, 1) + (self.elapsed - 1) / 2 - self._phase, 0)
        whole, rows = place.astype(int), np.arange(1, len(self.values))
        newer, older = self.values[rows, whole], self.values[rows, whole + 1]
        return np.asarray(
            self._held + np.minimum(lags, 1) * (newer + (place - whole) * (older - newer) - self._held)
        )
