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

    def as_published(self, y: float) -> Bounds:
        """The paper's result: the intersection and its centre."""
        if math.isinf(self.lower):
            lacking = Status.NO_BOUNDS if math.isnan(y) else Status.WARMING_UP
            return Bounds(objection=Status.OUTSIDE_LOG if self.outside else lacking)
        objection = Status.OK if self.lower <= self.upper else Status.CONTRADICTION
        return Bounds((self.lower + self.upper) / 2, self.lower, self.upper, objection)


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
        cheap = [interval(channel, h, history, known, None, relative=relative) for h in channel.horizons]
        outside = [h for h, bounds in zip(channel.horizons, cheap, strict=True) if bounds == UNCOVERED]
        lower, upper = UNCOVERED
        # A short window can look familiar just after something that the log never showed.
        for i in reversed(range(len(cheap))) if channel.paper or not outside else ():
            if local and math.isfinite(lower) and time.thread_time() > end:
                self._counts["deadlines"] += 1
                break
            bounds = cheap[i]
            if local:
                support = self._polytopes[i].support
                bounds = interval(channel, channel.horizons[i], history, known, support, relative=relative)
            if math.isfinite(bounds[0]):
                lower, upper = max(lower, bounds[0]), min(upper, bounds[1])
        beyond = any(out_of_range(channel, h, history) for h in outside)
        return Intersection(lower, upper, bool(outside) and math.isinf(lower), beyond)
