"""What a live filter's figures have shown over time: its misses, and lasting changes of the plant."""

import math
from collections import deque
from itertools import islice

import numpy as np

from sm_filter_ros.core.status import Status
from sm_filter_ros.core.wear import lasting
from sm_filter_ros.signals.misses import Misses
from sm_filter_ros.signals.pipeline import CHANGES, CHECKS, MISSES
from sm_filter_ros.signals.values import STATUSES

Figures = list[list[float]]

_EVERY = 8  # samples from one that is kept to the next, since the figures move slowly
_JUDGED = 6000  # samples, which is as far back as `lasting` looks
_RECENT = 1000  # samples over which the recent misses are counted
_LEARNING = 400  # samples in which the figures still swing, and are not judged


class Trends:
    """One stream's, since its filter was reset."""

    def __init__(self) -> None:
        self._count = 0
        self._changes: deque[tuple[Figures, list[float]]] = deque(maxlen=_JUDGED // _EVERY)
        self._recent: deque[Figures] = deque(maxlen=_RECENT // _EVERY)

    def add(self, figures: Figures, values: list[float]) -> None:
        """Take the result of the next sample."""
        if self._count % _EVERY == 0:
            self._changes.append((figures[CHANGES], values[STATUSES]))
            self._recent.append(figures)
        self._count += 1

    def misses(self, now: Figures, place: int, *, recent: bool) -> Misses:
        """An output's, up to the step whose figures are `now`."""
        if not self._recent:
            return Misses()
        checks, missed = now[CHECKS][place], now[MISSES][place]
        if recent:
            then = self._recent[0]
            checks, missed = checks - then[CHECKS][place], missed - then[MISSES][place]
        return Misses(int(checks), int(missed))

    def lasting(self, place: int) -> tuple[float, float, float]:
        """An output's gain, offset and noise, as `run` would judge a log that ended here."""
        if self._count < _LEARNING:
            return math.nan, math.nan, math.nan
        older = len(self._changes) * 2 // 3  # `lasting` reads the last third, so these count only by number
        rows = [(math.nan, math.nan, math.nan, math.nan)] * older + [
            (gain[place], offset[place], noise[place], statuses[place])
            for (gain, offset, noise), statuses in islice(self._changes, older, None)
        ]
        *changes, status = np.repeat(rows, _EVERY, axis=0).T
        return lasting(np.array(changes), status != Status.MISMATCH)
