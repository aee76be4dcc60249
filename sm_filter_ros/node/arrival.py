"""When messages arrived, and so in which order, where the middleware does not say.

Cyclone DDS gives the time of the take as the received timestamp, or 0. The source timestamp is there, but on
the sender's clock. The recent minimum of (take − source) is that clock's offset plus the least latency, so

    arrival = source + offset.

Topics whose offsets nearly agree are taken to share a clock and get one offset, which keeps the exact order
in which they were sent. A take from a backlog says little of the offset, and on a busy computer a topic may
have no other for a while. Until it has, it is given any known clock that fits the time that went unobserved.
"""

import math
from collections.abc import Hashable, Iterable

_SAME_CLOCK = 2_000_000  # ns by which the least latencies of two topics from one computer may differ
_WINDOW, _WINDOW_TAKES = 5_000_000_000, 32  # a least delay is kept for one to two windows, as clocks drift
_ESTABLISHED = 4  # takes without a backlog, after which one of them was surely prompt


class _Delay:
    """The recent minimum of (take − source) of one topic."""

    def __init__(self, now: int) -> None:
        self.least: float = math.inf
        self.takes = self.takes_without_backlog = 0
        self._newer: float = math.inf
        self._since, self._takes_before = now, 0

    @property
    def established(self) -> bool:
        return self.takes_without_backlog >= _ESTABLISHED

    def add(self, delay: int, now: int) -> None:
        if abs(now - self._since) > _WINDOW and self.takes - self._takes_before >= _WINDOW_TAKES:
            self.least, self._newer = self._newer, math.inf
            self._since, self._takes_before = now, self.takes
        self.takes += 1
        self.least, self._newer = min(self.least, delay), min(self._newer, delay)


class SenderClocks:
    """Times are ns on this computer's clock, except for the sources. `now` is when the listening begins."""

    def __init__(self, now: int) -> None:
        self._delays: dict[Hashable, _Delay] = {}
        self._latest = now

    def arrivals(self, sources: Iterable[tuple[Hashable, int]], now: int) -> list[tuple[int, int]]:
        """For each (topic, source) that was taken by `now`, a key to sort by and the time of arrival."""
        sources = list(sources)
        self._latest = earliest = min(self._latest, now)
        timed = [(topic, source) for topic, source in sources if source]
        offsets = {topic: self._offset(delay, now - earliest) for topic, delay in self._learn(timed, now)}

        arrivals = []
        keys: dict[Hashable, int] = {}
        for topic, source in sources:
            estimate = source + offsets[topic] if source else now
            self._latest = max(self._latest, estimate)
            # From before what has been handled: latched, held up, or sent by a clock that is not yet known.
            arrival = now if estimate < earliest - _SAME_CLOCK else estimate
            keys[topic] = key = max(estimate, keys.get(topic, estimate))  # a topic's own order is known
            arrivals.append((key, arrival))
        return arrivals

    def _learn(self, sources: list[tuple[Hashable, int]], now: int) -> list[tuple[Hashable, _Delay]]:
        """Note the delay of each topic's newest message, and return those topics."""
        newest: dict[Hashable, int] = {}
        for topic, source in sources:
            newest[topic] = max(source, newest.get(topic, source))
        for topic, source in newest.items():
            if topic not in self._delays:
                self._delays[topic] = _Delay(now)
            self._delays[topic].add(now - source, now)
        backlog = any(now - source - self._delays[topic].least > _SAME_CLOCK for topic, source in sources)
        for topic in newest:
            self._delays[topic].takes_without_backlog += not backlog
        return [(topic, self._delays[topic]) for topic in newest]

    def _offset(self, delay: _Delay, unobserved: int) -> int:
        known = [other for other in self._delays.values() if other.established]
        if delay.established:
            return _shared_offset(delay.least - _SAME_CLOCK, delay.least, known)
        lowest = delay.least - _SAME_CLOCK - unobserved
        clocks = (self._offset(other, 0) for other in known)
        if fitting := [offset for offset in clocks if lowest <= offset <= delay.least + _SAME_CLOCK]:
            return min(fitting, key=abs)
        return _shared_offset(lowest, delay.least, self._delays.values())


def _shared_offset(lowest: float, highest: float, delays: Iterable[_Delay]) -> int:
    """Of the offsets in this range, that of this computer's own clock, or else the least of any topic's."""
    if lowest <= 0 <= highest:
        return 0
    return int(min(delay.least for delay in delays if delay.least >= lowest))
