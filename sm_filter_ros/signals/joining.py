"""Several sensors of one quantity: the others' fresh samples join the first one's, or stand in for them.

All that happens here follows from the messages and their arrivals, so a log and the node are joined alike.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

from sm_filter_ros.model.parts import Span
from sm_filter_ros.signals.clocks import NO_STAMPS, ClockTrust, max_latency, standstill
from sm_filter_ros.signals.statements import Scale
from sm_filter_ros.signals.timeline import Timeline

STAND_IN = object()
"""The tag of a measurement that only the other sensors have made."""

_LONGEST_PAUSE = 20  # periods of silence that the first sensor's habits can excuse
_FADING = 0.98  # of such a habit, with each message
_SILENT_INTERVALS, _SILENT_SECONDS = 5, 0.5  # a sensor is called silent after both


class Joined(NamedTuple):
    """A measurement, as `Timeline.add` takes it."""

    received: int
    stamp: int | None
    y: tuple[float, ...]
    tag: Any


class _Other:
    """A further sensor. Its times are its stamps where both its own and the first's are usable."""

    def __init__(self, turn: float, span: Span | None) -> None:
        self.turn, self._scale = turn, Scale(span)
        self.fresh: deque[tuple[int, float]] = deque(maxlen=10_000)
        self.newest: int | None = None
        self.received = self.interval = 0
        self.stamped = False
        self.offset = 0  # from its times to the first's: 0 if they are on one clock
        self.prompt = True  # whether waiting for it has been worth while
        self.lateness = 0  # by how much its latency exceeds the first's
        self.alone_since: int | None = None  # its first time since the first sensor was heard
        self._trust = ClockTrust()
        self._stamp = self._sharing = 0

    @property
    def shift(self) -> int:
        """From its times to a stand-in's. One that comes too late keeps the lag that the fit has seen."""
        return self.offset or (0 if self.prompt else max(self.lateness, 0))

    def trusts(self, stamp: int | None) -> bool:
        """Take the next stamp, and return whether to use it."""
        if stamp is None:
            self._trust.reject(NO_STAMPS)
            return False
        self._sharing = self._sharing + 1 if stamp == self._stamp else 1
        if fault := standstill(stamp, self._sharing):
            self._trust.reject(fault)
        elif self._trust.fault:
            self._trust.recheck(advanced=stamp > self._stamp)
        self._stamp = stamp
        return not self._trust.fault

    def add(self, received: int, stamp: int | None, value: float, latency: int) -> bool:
        """Returns whether its clock goes on from the sample before."""
        stamped = bool(stamp)
        time, before = stamp if stamp and stamped else received, self.newest
        steady = before is None or (stamped == self.stamped and time > before - latency)
        if not steady:
            self.fresh.clear()
            self.alone_since = None
        elif before is not None and time > before:
            step = min(time - before, 2 * self.interval or time - before)  # a pause is no new rate
            self.interval += (step - self.interval) // (4 if self.interval else 1)
        self.newest, self.received, self.stamped = time, received, stamped
        self.fresh.append((time, value))
        if self.alone_since is None:
            self.alone_since = time
        return steady

    def mean(self, values: list[float]) -> float:
        """Values that wrap are averaged the short way round. A statement is not averaged at all."""
        if not values:
            return math.nan
        if stated := [value for value in values if self._scale.states(value)]:
            return stated[-1]
        if self.turn:
            return values[-1] + sum(math.remainder(v - values[-1], self.turn) for v in values) / len(values)
        return sum(values) / len(values)


class Joiner:
    """Turns the messages of all sensors into `ready` measurements. Times are in ns.

    `sensors` has the output of each column of y, and `turns` what each column wraps after, or 0. The first
    sensors of all outputs share their messages. One waits for another sensor's sample that is due. `spans`
    say what each column's sensor can read.
    """

    def __init__(
        self,
        timeline: Timeline,
        period: int,
        sensors: Sequence[int],
        turns: Sequence[float],
        spans: Sequence[Span] = (),
    ):
        self.ready: deque[Joined] = deque()
        self.standing_in = False
        self._timeline, self._period, self._slack = timeline, period, period // 8
        self._firsts = [column for column, output in enumerate(sensors) if sensors.index(output) == column]
        self._others = {
            column: _Other(turns[column] if turns else 0.0, spans[column] if spans else None)
            for column in range(len(sensors))
            if column not in self._firsts
        }
        self._latency, self._patience = max_latency(period), max(period // 2, 10_000_000)
        self._timeout = max(5 * period // 2, 100_000_000)
        self._waiting: deque[tuple[int, bool, Joined]] = deque()  # its time, and whether that is a stamp
        self._offers: deque[tuple[int, int]] = deque()  # up to when the others could stand in, and since when
        self._last: int | None = None  # the time of the latest measurement made
        self._received, self._stamped = 0, False  # and its arrival and kind of time
        self._heard = self._own = 0  # the arrival and the time of the first sensor's latest message
        self._pause = self._step = 0.0  # the longest recent intervals between those
        self._unheard = [0] * len(sensors)
        self.silences = [0] * len(sensors)
        """For each column, the measurements that were made while it was `silent`."""

    def first(self, received: int, stamp: int | None, y: Sequence[float], tag: Any) -> None:
        """Take a message of the first sensors."""
        self.release(received)
        stamped = bool(stamp) and self._timeline.stamped
        time, longest = stamp if stamp and stamped else received, _LONGEST_PAUSE * self._period
        if self._heard:
            self._pause = max(_FADING * self._pause, min(received - self._heard - self._period, longest))
        self._heard = received
        self._offers.clear()
        for other in self._others.values():
            other.alone_since = None
            if other.fresh and other.newest is not None:
                ahead = other.newest + received - other.received - time
                near = other.stamped == stamped and abs(ahead) <= self._latency + other.interval
                other.offset = 0 if near else -ahead
                if near:
                    other.lateness += (self._slack - ahead - other.lateness) // (4 if other.lateness else 1)
        if self.standing_in and self._last and (self._own or self._last - self._latency) < time <= self._last:
            self._timeline.drop()
            return
        self._waiting.append((time, stamped, Joined(received, stamp, tuple(y), tag)))
        self.release(received)

    def other(self, column: int, received: int, stamp: int | None, value: float) -> None:
        """Take a message of another sensor."""
        self.release(received)
        if math.isnan(value):
            return
        other = self._others[column]
        usable = other.trusts(stamp) and self._timeline.stamped
        steady = other.add(received, stamp if usable else None, value, self._latency)
        if self.standing_in and not steady:
            self._offers.clear()
            self._last = None
        assert other.newest is not None and other.alone_since is not None
        if self._last and not self.standing_in and (behind := self._last + self._slack - other.newest) >= 0:
            other.prompt = behind < self._period and received - self._received <= self._patience
        self.release(received)
        overdue = other.newest - other.alone_since > self._timeout + self._pause
        if not self._waiting and (overdue or (self.standing_in and other.newest > other.alone_since)):
            if self._last is None:
                self._last, self._stamped = other.fresh[0][0] - self._period, other.stamped
                for each in self._others.values():
                    each.offset = 0 if each.stamped == other.stamped else other.newest - received
                    latency = each.received - (
                        each.newest or 0
                    )  # the first's counts as none until it is known
                    if not self._heard and self._patience < latency < self._latency:
                        each.prompt, each.lateness = False, latency + self._slack
            else:
                self._align(other)
            self.standing_in = True
            self._offers.append((other.newest + other.shift + self._slack, received))

    def due(self) -> int | None:
        """The receive time at which `release` should be called, if a message is waiting."""
        if self._offers:
            return self._offers[0][1] + self._patience
        return self._waiting[0][2].received + self._patience if self._waiting else None

    def release(self, now: float) -> None:
        """Join the messages that need wait no longer. A stand-in waits too, in case the first is back."""
        while self._offers and now >= self._offers[0][1] + self._patience:
            self._stand_in(*self._offers.popleft())
        while self._waiting:
            time, stamped, message = self._waiting[0]
            awaited = [other for other in self._others.values() if self._expected(other, time)]
            if awaited and now < message.received + self._patience:
                return
            for other in awaited:
                other.prompt = False
            self._waiting.popleft()
            if self._last is not None and stamped == self._stamped and time > self._last:
                if self.standing_in or (stamped and time - self._last > 2.5 * self._period + self._step):
                    self._stand_in(time - self._period // 2, message.received)
                excess = min(time - self._own - self._period, _LONGEST_PAUSE * self._period)
                self._step = max(_FADING * self._step, excess)
            self.standing_in, self._own, self._stamped = False, time, stamped
            self._join(time, message)

    def foresee(self, time: int) -> tuple[float, ...]:
        """The y of a stand-in at this time, from the samples so far, which are left as they are."""
        y, end = [math.nan] * len(self._unheard), time + self._slack
        for column, other in self._others.items():
            y[column] = other.mean([v for t, v in other.fresh if end - self._period < t + other.shift <= end])
        return tuple(y)

    def silent(self, column: int) -> bool:
        """Whether a sensor has missed several samples of its own, while measurements were made."""
        interval = self._others[column].interval if column in self._others else 0
        limit = max(_SILENT_INTERVALS * max(interval, self._period), _SILENT_SECONDS * 1e9)
        return self._unheard[column] * self._period > limit

    def _expected(self, other: _Other, time: int) -> bool:
        if other.offset or not other.prompt:
            return False
        return other.newest is None or other.newest + (other.interval or self._period) <= time + self._slack

    def _align(self, other: _Other) -> None:
        """Compare the clocks by arrival, since a sensor that came after the first fell silent never was."""
        assert other.newest is not None and self._last is not None
        time = other.newest + other.offset
        latest = self._last + max(other.received - self._received, other.newest - (other.alone_since or 0))
        if time < self._last - self._latency or time > latest + self._latency + other.interval:
            other.offset = self._last + other.received - self._received - other.newest

    def _stand_in(self, until: int, now: int) -> None:
        """Make a measurement at each period up to `until`, except where all sensors were silent."""
        assert self._last is not None
        period, time = self._period, self._last + self._period
        while time <= until:
            others = [other for other in self._others.values() if other.fresh]
            start = min((other.fresh[0][0] + other.shift for other in others), default=until + period)
            if start - time > max(2 * other.interval for other in self._others.values()) + 2 * period:
                time += (start - time) // period * period
                continue
            received = max(self._received, now - max(until - self._slack - time, 0))
            received, stamp = (received, time) if self._stamped else (time, None)
            self._join(time, Joined(received, stamp, (math.nan,) * len(self._firsts), STAND_IN))
            time += period

    def _join(self, time: int, message: Joined) -> None:
        y = [math.nan] * len(self._unheard)
        for column, value in zip(self._firsts, message.y, strict=True):
            y[column] = value
        for column, other in self._others.items():
            taken, made = [], message.tag is STAND_IN
            end = (
                time + self._slack - other.shift if made else math.inf if other.offset else time + self._slack
            )
            while other.fresh and other.fresh[0][0] <= end:
                taken.append(other.fresh.popleft())
            y[column] = other.mean([v for t, v in taken if t > taken[-1][0] - self._period + self._slack])
        for column, value in enumerate(y):
            self._unheard[column] = self._unheard[column] + 1 if math.isnan(value) else 0
            self.silences[column] += self._unheard[column] > _SILENT_INTERVALS and self.silent(column)
        self._last, self._received = time, message.received
        self.ready.append(message._replace(y=tuple(y)))
