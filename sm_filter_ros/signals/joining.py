"""Several sensors of one quantity: the others' fresh samples join the first one's, or stand in for them.

While the first sensor is heard, each of its messages waits briefly for the others' samples of that moment,
and becomes one measurement with them. Once the others have gone on for a while without it, they stand in:
a measurement is made at each of its periods, with NaN in its place, until it returns.

All that happens here follows from the messages and their arrivals, so a log and the node are joined alike.
Times are in ns.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

from sm_filter_ros.model.parts import Span
from sm_filter_ros.signals import waiting
from sm_filter_ros.signals.clocks import max_latency
from sm_filter_ros.signals.grid import LONGEST_STEP
from sm_filter_ros.signals.other_sensor import OtherSensor, simultaneous
from sm_filter_ros.signals.timeline import Timeline

STAND_IN = object()
"""The tag of a measurement that only the other sensors have made."""

_FADING = 0.98  # of the first sensor's longest pause, with each of its messages
_GAP_PERIODS = 2.5  # between two of its stamps, from which the others fill in: two samples are lost
_SILENT_INTERVALS, _SILENT_TIME = 5, 500_000_000  # a sensor is called silent after both


class Joined(NamedTuple):
    """A measurement, as `Timeline.add` takes it."""

    received: int
    stamp: int | None
    y: tuple[float, ...]
    tag: Any


class _Pauses:
    """By how much the first sensor's recent intervals have exceeded its period, at most."""

    def __init__(self, period: int) -> None:
        self.usual = 0.0
        self._period = period

    def add(self, interval: int) -> None:
        pause = min(interval - self._period, waiting.LONGEST_PAUSE * self._period)
        self.usual = max(_FADING * self.usual, pause)


class Joiner:
    """Turns the messages of all sensors into `ready` measurements.

    `sensors` has the output of each column of y, and `turns` what each column wraps after, or 0. `spans` say
    what each column's sensor can read. The first sensors of all outputs share their messages.
    """

    def __init__(
        self,
        timeline: Timeline,
        period: int,
        sensors: Sequence[int],
        turns: Sequence[float],
        spans: Sequence[Span] = (),
    ) -> None:
        self.ready: deque[Joined] = deque()
        self.standing_in = False
        self.silences = [0] * len(sensors)
        """For each column, the measurements that were made while it was `silent`."""
        self._missed = [0] * len(sensors)  # for each column, the measurements since its last value
        self._timeline, self._period, self._slack = timeline, period, simultaneous(period)
        self._latency, self._patience = max_latency(period), waiting.patience(period)
        self._timeout = waiting.silence_timeout(period)
        self._firsts = [column for column, output in enumerate(sensors) if sensors.index(output) == column]
        self._others = {
            column: OtherSensor(period, turns[column] if turns else 0.0, spans[column] if spans else None)
            for column in range(len(sensors))
            if column not in self._firsts
        }

        # The first sensor's messages that wait for the others: the time, whether it is a stamp, and the rest.
        self._waiting: deque[tuple[int, bool, Joined]] = deque()
        # Stand-ins that wait in case the first sensor is back: up to which time, and since when.
        self._pending_stand_ins: deque[tuple[int, int]] = deque()
        # The latest measurement made, by whichever sensor.
        self._last_time: int | None = None
        self._last_received, self._last_stamped = 0, False
        # The first sensor's latest message, which is 0 before it has been heard.
        self._first_received = self._first_time = 0
        self._arrival_pauses, self._stamp_pauses = _Pauses(period), _Pauses(period)

    def first(self, received: int, stamp: int | None, y: Sequence[float], tag: Any) -> None:
        """Take a message of the first sensors."""
        self.release(received)
        time, stamped = (stamp, True) if stamp and self._timeline.stamped else (received, False)
        if self._first_received:
            self._arrival_pauses.add(received - self._first_received)
        self._first_received = received
        self._pending_stand_ins.clear()
        for other in self._others.values():
            other.compare_with_first(time, received, stamped=stamped)
        if self._has_been_stood_in_for(time):
            self._timeline.count_late()
            return
        self._waiting.append((time, stamped, Joined(received, stamp, tuple(y), tag)))
        self.release(received)

    def other(self, column: int, received: int, stamp: int | None, value: float) -> None:
        """Take a message of another sensor."""
        self.release(received)
        if math.isnan(value):
            return
        other = self._others[column]
        goes_on = other.add(received, stamp, value, first_is_stamped=self._timeline.stamped)
        if not self.standing_in:
            self._judge_promptness(other)
        elif not goes_on:  # the stand-ins start afresh, at its new time
            self._pending_stand_ins.clear()
            self._last_time = None
        self.release(received)
        if self._should_stand_in(other):
            self._offer_stand_in(other)

    def due(self) -> int | None:
        """The receive time at which `release` should be called, if a message is waiting."""
        if self._pending_stand_ins:
            _, since = self._pending_stand_ins[0]
        elif self._waiting:
            since = self._waiting[0][2].received
        else:
            return None
        return since + self._patience

    def release(self, now: float) -> None:
        """Make the measurements that need wait no longer."""
        while self._pending_stand_ins and now >= self._pending_stand_ins[0][1] + self._patience:
            self._stand_in(*self._pending_stand_ins.popleft())
        while self._waiting:
            time, stamped, message = self._waiting[0]
            awaited = [other for other in self._others.values() if other.is_awaited(time)]
            if awaited and now < message.received + self._patience:
                return
            for other in awaited:
                other.is_prompt = False
            self._waiting.popleft()
            self._fill_gap_before(time, message.received, stamped=stamped)
            self.standing_in, self._first_time, self._last_stamped = False, time, stamped
            self._join(time, message)

    def foresee(self, time: int) -> tuple[float, ...]:
        """The y of a stand-in at this time, from the samples so far, which are left as they are."""
        y = [math.nan] * len(self._missed)
        for column, other in self._others.items():
            y[column] = other.foresee(time)
        return tuple(y)

    def silent(self, column: int) -> bool:
        """Whether a sensor has missed several samples of its own, while measurements were made."""
        interval = self._others[column].interval if column in self._others else 0
        limit = max(_SILENT_INTERVALS * max(interval, self._period), _SILENT_TIME)
        return self._missed[column] * self._period > limit

    def _has_been_stood_in_for(self, time: int) -> bool:
        """Whether the first sensor's message is late. One from before its silence is a jump back instead."""
        if not self.standing_in or not self._last_time:
            return False
        silent_since = self._first_time or self._last_time - self._latency
        return silent_since < time <= self._last_time

    def _judge_promptness(self, other: OtherSensor) -> None:
        """If its sample belongs to a measurement that has been made, would waiting have caught it?"""
        if not self._last_time:
            return
        behind = self._last_time + self._slack - other.newest
        if behind >= 0:
            came_in_time = other.received - self._last_received <= self._patience
            other.is_prompt = behind < self._period and came_in_time

    def _should_stand_in(self, other: OtherSensor) -> bool:
        if self._waiting:
            return False
        return other.alone_for > (0 if self.standing_in else self._timeout + self._arrival_pauses.usual)

    def _offer_stand_in(self, other: OtherSensor) -> None:
        if self._last_time is None:
            self._adopt_clock_of(other)
        else:
            self._align(other, self._last_time)
        self.standing_in = True
        self._pending_stand_ins.append((other.newest + other.shift + self._slack, other.received))

    def _adopt_clock_of(self, leader: OtherSensor) -> None:
        """With no measurement to go on from, the stand-ins begin at this sensor's oldest sample."""
        self._last_time, self._last_stamped = leader.fresh[0][0] - self._period, leader.stamped
        for other in self._others.values():
            other.offset = 0  # until `_align` finds otherwise
            if not self._first_received:
                other.assume_first_is_prompt()

    def _align(self, other: OtherSensor, last_time: int) -> None:
        """Compare the clocks by arrival, since a sensor that came after the first fell silent never was."""
        since_last = other.received - self._last_received
        earliest = last_time - self._latency
        latest = last_time + max(since_last, other.alone_for) + self._latency + other.interval
        if not earliest <= other.newest + other.offset <= latest:
            other.offset = last_time + since_last - other.newest

    def _fill_gap_before(self, time: int, received: int, *, stamped: bool) -> None:
        """The first sensor has a sample at `time`. Let the others stand in for any that it has missed."""
        if self._last_time is None or stamped != self._last_stamped or time <= self._last_time:
            return
        longest_usual_step = _GAP_PERIODS * self._period + self._stamp_pauses.usual
        has_lost_samples = stamped and time - self._last_time > longest_usual_step
        if self.standing_in or has_lost_samples:
            self._stand_in(time - self._period // 2, received)
        self._stamp_pauses.add(time - self._first_time)

    def _stand_in(self, until: int, now: int) -> None:
        """Make a measurement at each period up to `until`, except where all sensors were silent."""
        assert self._last_time is not None
        period, others = self._period, self._others.values()
        slowest = max(other.interval for other in others)  # a first interval may be a leap of the clock
        longest_usual_wait = min(2 * (slowest + period), LONGEST_STEP * period)
        time = self._last_time + period
        while time <= until:
            next_sample = min(
                (other.fresh[0][0] + other.shift for other in others if other.fresh), default=until + period
            )
            if next_sample - time > longest_usual_wait:
                time += (next_sample - time) // period * period
            else:
                # It is dated back, so that those made at once do not look like a burst.
                age = max(until - self._slack - time, 0)
                self._join(time, self._stand_in_message(time, now - age))
                time += period

    def _stand_in_message(self, time: int, received: int) -> Joined:
        """What the first sensor would have sent, but for its values."""
        missing = (math.nan,) * len(self._firsts)
        if self._last_stamped:
            return Joined(max(self._last_received, received), time, missing, STAND_IN)
        return Joined(time, None, missing, STAND_IN)

    def _join(self, time: int, message: Joined) -> None:
        y = [math.nan] * len(self._missed)
        for column, value in zip(self._firsts, message.y, strict=True):
            y[column] = value
        is_stand_in = message.tag is STAND_IN
        for column, other in self._others.items():
            y[column] = other.take_for_stand_in(time) if is_stand_in else other.take_for_first(time)
        self._count_silences(y)
        self._last_time, self._last_received = time, message.received
        self.ready.append(Joined(message.received, message.stamp, tuple(y), message.tag))

    def _count_silences(self, y: list[float]) -> None:
        for column, value in enumerate(y):
            if not math.isnan(value):
                self._missed[column] = 0
                continue
            self._missed[column] += 1
            if self.silent(column):
                self.silences[column] += 1
