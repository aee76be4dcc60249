"""Telling a sensor at the wrong rate from one that jitters, bursts or loses messages."""

import math
from itertools import pairwise

TOLERANCE = 0.05
"""The share by which the mean interval may differ from the model's period."""

_WINDOWS = (8, 32, 128)  # intervals: a gross error shows in the shortest, a slight one in the longest
_JITTER = 0.55  # periods by which two stamps, each up to a quarter off, can differ from the grid
GAPS_IN_A_ROW = 6  # by chance once in a million samples when a tenth of them is lost


class RateCheck:
    """Judges intervals, given in periods. `wrong` stays set until `linger` samples have been right."""

    def __init__(self, linger: int, gaps_in_a_row: int = GAPS_IN_A_ROW) -> None:
        self.interval = 1.0
        """The mean interval that last gave offence."""
        self._linger = max(linger, 2 * _WINDOWS[0])
        self._wrong_for, self._gaps_in_a_row = 0, gaps_in_a_row
        self._drift = [0.0]  # running sum of (interval - 1)
        self._gaps: list[float] = []

    @property
    def wrong(self) -> bool:
        return self._wrong_for > 0

    def gap(self, interval: float) -> None:
        """Take an interval in which samples were missed. If they all are, the sensor is slow."""
        self._gaps = [*self._gaps[1 - self._gaps_in_a_row :], interval]
        if len(self._gaps) == self._gaps_in_a_row:
            self.interval = sorted(self._gaps)[self._gaps_in_a_row // 2]
            self._wrong_for = self._linger

    def step(self, interval: float) -> None:
        """Take the interval between two consecutive samples."""
        if self._gaps:
            self._gaps = []
        if self._wrong_for:
            self._wrong_for -= 1
        drift = self._drift
        total = drift[-1] + interval - 1.0
        drift.append(total)
        known = len(drift) - 1
        for window in _WINDOWS:
            count = window if window < known else known
            excess = abs(total - drift[-1 - count]) - _JITTER - TOLERANCE * count
            if excess > 0 and count > 1 and self._unexplained(excess, count):
                self.interval = 1.0 + (total - drift[-1 - count]) / count
                self._wrong_for = self._linger
                del drift[: -1 - count]  # so that the verdict ends soon after its cause
                return
        if known > 2 * _WINDOWS[-1]:
            del drift[: -1 - _WINDOWS[-1]]

    def _unexplained(self, excess: float, count: int) -> bool:
        """Whether the drift is more than one burst, and jitter that adds up at random, account for."""
        errors = [b - a for a, b in pairwise(self._drift[-1 - _WINDOWS[-1] :])]
        recent = errors[-count:]
        mean = sum(recent) / count
        if mean < -0.9 and count < _WINDOWS[1] and not self.wrong:
            return False  # back to back: a burst, for all one can tell yet
        deviation = math.sqrt(sum((error - mean) ** 2 for error in recent) / count)
        return excess > max(errors) - min(errors) + 4 * min(deviation, 0.3) * math.sqrt(count)
