"""A command held between its messages, and its average over an interval."""

import math
from bisect import bisect_left, bisect_right

_MAX_CHANGES = 50_000  # bounds the memory while commands come and measurements do not


class Hold:
    """A step function of time: unknown before the first value, and `idle` from `timeout` after the last.

    Values that wrap after a `turn` are averaged the short way round.
    """

    def __init__(self, timeout: int | None, idle: float, turn: float = 0.0) -> None:
        self._timeout, self._idle, self._turn = timeout, idle, turn
        self._times: list[int] = []
        self._values: list[float] = []
        self._renewed = 0

    def add(self, time: int, value: float) -> bool:
        """Hold `value` from `time` on, in place of anything later. Returns whether that changes anything."""
        times, values = self._times, self._values
        replaced = bool(times) and time <= times[-1]
        if replaced:
            keep = bisect_left(times, time)
            del times[keep:], values[keep:]
        elif times and self._timeout and time > self._renewed + self._timeout:
            times.append(self._renewed + self._timeout)
            values.append(self._idle)
        self._renewed = time
        if values and values[-1] == value:
            return replaced or self._timeout is not None
        times.append(time)
        values.append(value)
        if len(times) > _MAX_CHANGES:
            self.forget(times[_MAX_CHANGES // 2])
        return True

    def listen_from(self, time: int) -> None:
        """Start the timeout of a command that has never come: the base's watchdog has not seen one either."""
        if self._timeout and not self._times:
            self.add(time, math.nan)

    def forget(self, before: int | None = None) -> None:
        """Drop what no interval from `before` on needs, or everything."""
        count = len(self._times) if before is None else max(bisect_right(self._times, before) - 1, 0)
        del self._times[:count], self._values[:count]

    def average(self, start: int, end: int, *, constant: bool = False) -> float:
        """The mean over [start, end), or the value at `start` if that is empty.

        NaN if it is partly unknown, or changes where it has to be `constant`.
        """
        times, values = self._times, self._values
        first = bisect_right(times, start) - 1
        if first < 0:
            return math.nan
        held_until = end
        if self._timeout:
            expiry = self._renewed + self._timeout
            if expiry <= start:
                return self._idle
            held_until = min(end, expiry)
        stop = bisect_left(times, held_until, first + 1)
        if stop == first + 1 and held_until == end:
            return values[first]
        held, edges = values[first:stop], [*times[first + 1 : stop], held_until]
        if held_until < end:
            held, edges = [*held, self._idle], [*edges, end]
        if constant and len(set(held)) > 1:
            return math.nan
        turn, total, edge, near, crossed = self._turn, 0.0, start, held[0], False
        for value, until in zip(held, edges, strict=True):
            turns = round((value - near) / turn) if turn and math.isfinite(value - near) else 0
            near, crossed = value - turns * turn, crossed or turns != 0
            total, edge = total + near * (until - edge), until
        lowest = -turn / 2 if crossed and min(held) < 0 else 0.0
        return (total / (end - start) - lowest) % turn + lowest if crossed else total / (end - start)
