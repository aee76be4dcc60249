"""Telling a sensor at the wrong rate from one that jitters, bursts or loses messages.

The drift is the running sum of (interval − 1), in periods. Jitter and bursts keep it bounded, and a wrong
rate makes it grow. Intervals in which samples were lost are left out of it, unless there are no others.
"""

import math
from itertools import pairwise

TOLERANCE = 0.05
"""The share by which the mean interval may differ from the model's period."""
GAPS_IN_A_ROW = 6
"""So many show a slow sensor. By chance they come once in a million samples when a tenth is lost."""

_SHORT, _MEDIUM, _LONG = _WINDOWS = 8, 32, 128  # intervals: a gross error shows soon, a slight one late
_JITTER = 0.55  # periods by which two stamps, each up to a quarter off, can differ from the grid
_BACK_TO_BACK = -0.9  # the mean of (interval − 1) within a burst
_WALK_SIGMAS = 4  # by which jitter that adds up at random may carry the drift
_LARGEST_DEVIATION = 0.3  # of such jitter; intervals that vary more must not hide a wrong rate


class RateCheck:
    """Judges intervals, given in periods. `wrong` stays set until `linger` samples have been right."""

    def __init__(self, linger: int, gaps_in_a_row: int = GAPS_IN_A_ROW) -> None:
        self.interval = 1.0
        """The mean interval when the rate was last found wrong."""
        self._linger, self._gaps_in_a_row = max(linger, 2 * _SHORT), gaps_in_a_row
        self._wrong_for = 0
        self._drift = [0.0]
        self._gaps: list[float] = []  # the intervals since the last in which nothing was lost

    @property
    def wrong(self) -> bool:
        return self._wrong_for > 0

    def gap(self, interval: float) -> None:
        """Take an interval in which samples were lost."""
        self._gaps = [*self._gaps, interval][-self._gaps_in_a_row :]
        if len(self._gaps) == self._gaps_in_a_row:
            self._found_wrong(sorted(self._gaps)[self._gaps_in_a_row // 2])

    def step(self, interval: float) -> None:
        """Take the interval between two consecutive samples."""
        if self._gaps:
            self._gaps = []
        if self._wrong_for:
            self._wrong_for -= 1
        drift = self._drift
        known, total = len(drift), drift[-1] + interval - 1.0
        drift.append(total)
        for window in _WINDOWS:
            count = window if window < known else known
            change = total - drift[-1 - count]
            if -_JITTER <= change <= _JITTER or not self._is_wrong_rate(change, count):
                continue
            self._found_wrong(1.0 + change / count)
            del drift[: -1 - count]  # so that the verdict ends soon after its cause
            return
        if known > 2 * _LONG:
            del drift[: -1 - _LONG]

    def _found_wrong(self, interval: float) -> None:
        self.interval, self._wrong_for = interval, self._linger

    def _is_wrong_rate(self, change: float, count: int) -> bool:
        """Whether the drift of the last `count` intervals is more than a burst and jitter account for."""
        excess = abs(change) - _JITTER - TOLERANCE * count
        if excess <= 0 or count < 2:
            return False
        errors = [after - before for before, after in pairwise(self._drift[-1 - _LONG :])]
        recent = errors[-count:]
        mean = sum(recent) / count
        may_be_a_burst = mean < _BACK_TO_BACK and count < _MEDIUM
        if may_be_a_burst and not self.wrong:
            return False
        deviation = math.sqrt(sum((error - mean) ** 2 for error in recent) / count)
        largest_burst = max(errors) - min(errors)
        random_walk = _WALK_SIGMAS * min(deviation, _LARGEST_DEVIATION) * math.sqrt(count)
        return excess > largest_burst + random_walk
