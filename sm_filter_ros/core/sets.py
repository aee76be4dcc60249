"""The intersection of the horizons' intervals, and the paper's filter on it, as in kernel/sets.c."""

import math
import time
from functools import cached_property
from typing import NamedTuple

from sm_filter_ros.core.highs import Polytope
from sm_filter_ros.core.history import History
from sm_filter_ros.core.intervals import UNCOVERED, interval, out_of_range
from sm_filter_ros.core.status import Bounds, Status
from sm_filter_ros.model.parts import Channel


class Intersection(NamedTuple):
    """Infinite if no horizon gave an interval, and crossed if they have no point in common."""

    lower: float
    upper: float
    outside: bool  # there is none, because a window is unlike the log's
    beyond: bool  # a command is out of range

    @property
    def exists(self) -> bool:
        """Whether any horizon gave an interval."""
        return math.isfinite(self.lower)

    def as_published(self, y: float) -> Bounds:
        """The paper's result: the intersection and its centre."""
        if not self.exists:
            lacking = Status.NO_BOUNDS if math.isnan(y) else Status.WARMING_UP
            return Bounds(status=Status.OUTSIDE_LOG if self.outside else lacking)
        status = Status.OK if self.lower <= self.upper else Status.CONTRADICTION
        return Bounds((self.lower + self.upper) / 2, self.lower, self.upper, status)


class Sets:
    """A channel's feasible sets on HiGHS."""

    def __init__(self, channel: Channel, counts: dict[str, int]) -> None:
        self._channel, self._counts = channel, counts

    @cached_property
    def _polytopes(self) -> list[Polytope]:
        return [Polytope(h.rows, h.centres) for h in self._channel.horizons]

    def intersect(self, past: History, end: float, *, local: bool, relative: bool = False) -> Intersection:
        """`end` is the processor time at which the LPs must stop. See `interval` for `relative`."""
        channel, history, known = self._channel, past.values, past.known
        intervals = [interval(channel, h, history, known, None, relative=relative) for h in channel.horizons]
        outside = [h for h, bounds in zip(channel.horizons, intervals, strict=True) if bounds == UNCOVERED]
        beyond = any(out_of_range(channel, h, history) for h in outside)
        if outside and not channel.paper:  # a short window can look familiar just after something new
            return Intersection(*UNCOVERED, outside=True, beyond=beyond)
        if local:
            intervals = self._local_intervals(past, end, relative)
        usable = [bounds for bounds in intervals if math.isfinite(bounds[0])]
        lowers, uppers = zip(UNCOVERED, *usable, strict=True)
        return Intersection(max(lowers), min(uppers), outside=bool(outside) and not usable, beyond=beyond)

    def _local_intervals(self, past: History, end: float, relative: bool) -> list[tuple[float, float]]:
        """From the longest horizon down, until there is one and the time is up."""
        intervals: list[tuple[float, float]] = []
        for horizon, polytope in zip(self._channel.horizons[::-1], self._polytopes[::-1], strict=True):
            if any(math.isfinite(lower) for lower, _ in intervals) and time.thread_time() > end:
                self._counts["deadlines"] += 1
                break
            intervals.append(
                interval(self._channel, horizon, past.values, past.known, polytope.support, relative=relative)
            )
        return intervals
