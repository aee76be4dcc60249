"""A command held between its messages (a zero-order hold), and its mean over an interval. Times are in ns."""

import math
from bisect import bisect_left, bisect_right

_MAX_CHANGES = 50_000  # bounds the memory while commands come and measurements do not


class Hold:
    """A step function of time: unknown before the first value, and `idle` from `timeout` after the last.

    Values that wrap after a `turn` are averaged the short way round.
    """

    def __init__(self, timeout: int | None, idle: float, turn: float = 0.0) -> None:
        self._timeout, self._idle, self._turn = timeout, idle, turn
        self._times: list[int] = []  # of the changes
        self._values: list[float] = []
        self._renewed = 0  # the time of the latest message, which may have changed nothing

    def add(self, time: int, value: float) -> bool:
        """Hold `value` from `time` on, in place of anything later. Returns whether that changes anything."""
        times, values = self._times, self._values
        replaces = bool(times) and time <= times[-1]
        if replaces:
            keep = bisect_left(times, time)
            del times[keep:], values[keep:]
        elif times and self._timeout and time > self._renewed + self._timeout:
            times.append(self._renewed + self._timeout)
            values.append(self._idle)
        self._renewed = time
        if values and values[-1] == value:
            puts_off_the_timeout = self._timeout is not None
            return replaces or puts_off_the_timeout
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
        times = self._times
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
            return self._values[first]
        values, ends = self._values[first:stop], [*times[first + 1 : stop], held_until]
        if held_until < end:
            values.append(self._idle)
            ends.append(end)
        if constant and len(set(values)) > 1:
            return math.nan
        return _wrapped_mean(values, start, ends, self._turn) if self._turn else _mean(values, start, ends)


def _mean(values: list[float], start: int, ends: list[int]) -> float:
    """Of values that each last until their entry in `ends`."""
    total, begin = 0.0, start
    for value, end in zip(values, ends, strict=True):
        total, begin = total + value * (end - begin), end
    return total / (ends[-1] - start)


def _wrapped_mean(values: list[float], start: int, ends: list[int], turn: float) -> float:
    """The same for angles, from −turn/2 if any is negative, and otherwise from 0."""
    unwrapped, crosses_the_seam = values[:1], False
    for value in values[1:]:
        step = value - unwrapped[-1]
        turns = round(step / turn) if math.isfinite(step) else 0
        unwrapped.append(value - turns * turn)
        crosses_the_seam = crosses_the_seam or turns != 0
    mean = _mean(unwrapped, start, ends)
    if not crosses_the_seam:
        return mean
    lowest = -turn / 2 if min(values) < 0 else 0.0
    return (mean - lowest) % turn + lowest
