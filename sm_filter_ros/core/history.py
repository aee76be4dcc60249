"""The past commands and measurements on the model's own grid of time, as in kernel/history.c."""

import math

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.core import rules
from sm_filter_ros.model.parts import Channel

_INTERPOLATION = 3  # further periods that `History.command` may read


def length(channel: Channel) -> int:
    """How many periods are kept: the windows' reach, and the room for a delay to grow."""
    return max(channel.memory, channel.delay + rules.MOST_SHIFT + _INTERPOLATION)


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
        self.elapsed = 1.0  # the length of the latest step
        self._held = np.zeros(inputs)  # each input as last known
        self._phase = 0.0  # how much of the present period has passed
        self._sums = np.zeros(inputs)  # each input's integral over that

    def take(self, u: Array, elapsed: float) -> None:
        """`u` has acted for `elapsed` periods. A step of exactly one puts the grid back in phase."""
        is_known = np.isfinite(u)
        self._held, self.elapsed = np.where(is_known, u, self._held), elapsed
        self.regular = self.regular + 1 if elapsed == 1 else 0
        if elapsed == 1:
            self._begin_period()
        while self._phase + elapsed >= 1:
            elapsed -= 1 - self._phase
            self._end_period()
        self._phase += elapsed
        self._sums += elapsed * self._held
        self.known[~is_known] = 0

    def forget(self) -> None:
        """Nothing is known of the time before the present sample."""
        self.values[0], self.latest, self.regular = np.nan, math.nan, 0
        self.known[:] = 0

    def command(self, lags: Array) -> Array:
        """The mean of each input (last axis) over the latest step, as it was `lags` periods earlier.

        Within one period it is interpolated from the held command, and beyond that between stored periods.
        """
        lags = np.maximum(lags, 0)
        place = np.maximum(np.maximum(lags, 1) + (self.elapsed - 1) / 2 - self._phase, 0)
        whole, rows = place.astype(int), np.arange(1, len(self.values))
        newer, older = self.values[rows, whole], self.values[rows, whole + 1]
        stored = newer + (place - whole) * (older - newer)
        return np.asarray(self._held + np.minimum(lags, 1) * (stored - self._held))

    def _begin_period(self) -> None:
        self._phase, self._sums = 0.0, np.zeros(len(self._held))

    def _end_period(self) -> None:
        self.values[:, 1:] = self.values[:, :-1]
        self.values[0, 0], self.values[1:, 0] = self.latest, self._sums + (1 - self._phase) * self._held
        self.known, self.latest = self.known + 1, math.nan
        self._begin_period()
