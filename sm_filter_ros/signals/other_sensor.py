"""A sensor that is not its output's first: its samples that wait to be joined, and how its times relate.

Its times are its stamps where both its own and the first sensor's are trusted, and otherwise its receive
times. Times are in ns.
"""

import math
from collections import deque

from sm_filter_ros.model.parts import Span
from sm_filter_ros.signals import waiting
from sm_filter_ros.signals.clocks import NO_STAMPS, ClockTrust, max_latency, standstill
from sm_filter_ros.signals.statements import Scale

_MOST_FRESH = 10_000  # bounds the memory while nothing is joined
_MEMORY = 4  # messages over which its interval and its lateness are averaged


def simultaneous(period: int) -> int:
    """By how much a sample may be later than the first sensor's, and still be of the same moment."""
    return period // 8


def _averaged(mean: int, value: int) -> int:
    """A running mean, which is 0 before the first value."""
    return mean + (value - mean) // _MEMORY if mean else value


class OtherSensor:
    """Its values wrap after `turn`, unless that is 0. `period` is the first sensor's."""

    def __init__(self, period: int, turn: float, span: Span | None) -> None:
        self.fresh: deque[tuple[int, float]] = deque(maxlen=_MOST_FRESH)
        """The time and value of each sample that has not been joined."""
        self.newest = self.received = 0
        """The time and the arrival of its latest sample."""
        self.stamped = False
        self.interval = 0
        """Between its samples, or 0 until that is known."""
        self.offset = 0
        """From its times to the first sensor's: 0 if they are on one clock."""
        self.is_prompt = True
        """Whether waiting for it has been worth while."""
        self._lateness = 0  # by how much its latency exceeds the first sensor's
        self._alone_since: int | None = None  # its first time since the first sensor was heard
        self._is_heard = False
        self._trust = ClockTrust()
        self._stamp = self._sharing = 0  # the latest stamp, and the messages that have had it
        self._period, self._latency, self._slack = period, max_latency(period), simultaneous(period)
        self._turn, self._scale = turn, Scale(span)

    @property
    def shift(self) -> int:
        """From its times to a stand-in's. One that comes too late keeps the lag that the fit has seen."""
        if self.offset or self.is_prompt:
            return self.offset
        return max(self._lateness, 0)

    @property
    def alone_for(self) -> int:
        """For how long it has gone on without the first sensor."""
        return 0 if self._alone_since is None else self.newest - self._alone_since

    def add(self, received: int, stamp: int | None, value: float, *, first_is_stamped: bool) -> bool:
        """Take a message, and return whether its time goes on from the one before."""
        self._judge_stamp(stamp)
        if stamp and first_is_stamped and not self._trust.fault:
            time, stamped = stamp, True
        else:
            time, stamped = received, False
        has_jumped = self._is_heard and (stamped != self.stamped or time <= self.newest - self._latency)
        if has_jumped:
            self.fresh.clear()
        elif self._is_heard and time > self.newest:
            self._learn_interval(time - self.newest)
        if has_jumped or self._alone_since is None:
            self._alone_since = time
        self.newest, self.received, self.stamped, self._is_heard = time, received, stamped, True
        self.fresh.append((time, value))
        return not has_jumped

    def compare_with_first(self, time: int, received: int, *, stamped: bool) -> None:
        """The first sensor has been heard, which shows the offset between the two clocks."""
        self._alone_since = None
        if not self.fresh:
            return
        ahead = self.newest + received - self.received - time
        if stamped == self.stamped and abs(ahead) <= self._latency + self.interval:
            self.offset, self._lateness = 0, _averaged(self._lateness, self._slack - ahead)
        else:
            self.offset = -ahead

    def assume_first_is_prompt(self) -> None:
        """The first sensor has never been heard, so all of this one's latency counts as lateness."""
        latency = self.received - self.newest
        if waiting.patience(self._period) < latency < self._latency:
            self.is_prompt, self._lateness = False, latency + self._slack

    def is_awaited(self, time: int) -> bool:
        """Whether a sample that belongs to the first sensor's of this time is still to come, and soon."""
        if self.offset or not self.is_prompt:
            return False
        return not self._is_heard or self.newest + (self.interval or self._period) <= time + self._slack

    def take_for_first(self, time: int) -> float:
        """Its value for the first sensor's sample. On another clock, all that has arrived belongs to it."""
        return self._take_until(math.inf if self.offset else time + self._slack)

    def take_for_stand_in(self, time: int) -> float:
        return self._take_until(time + self._slack - self.shift)

    def foresee(self, time: int) -> float:
        """Its value for a stand-in, from the samples so far, which are left as they are."""
        end = time + self._slack - self.shift
        return self._mean([value for taken, value in self.fresh if end - self._period < taken <= end])

    def _judge_stamp(self, stamp: int | None) -> None:
        if stamp is None:
            self._trust.reject(NO_STAMPS)
            return
        self._sharing = self._sharing + 1 if stamp == self._stamp else 1
        if fault := standstill(stamp, self._sharing):
            self._trust.reject(fault)
        elif self._trust.fault:
            self._trust.recheck(advanced=stamp > self._stamp)
        self._stamp = stamp

    def _learn_interval(self, step: int) -> None:
        if self.interval:
            step = min(step, 2 * self.interval)  # a pause is no new rate
        self.interval = _averaged(self.interval, step)

    def _take_until(self, end: float) -> float:
        """Use up the samples until `end`, and return the mean of those from the last period among them."""
        taken = []
        while self.fresh and self.fresh[0][0] <= end:
            taken.append(self.fresh.popleft())
        if not taken:
            return math.nan
        start = taken[-1][0] - self._period + self._slack
        return self._mean([value for time, value in taken if time > start])

    def _mean(self, values: list[float]) -> float:
        """Values that wrap are averaged the short way round. One out of range or clipped is not averaged."""
        if not values:
            return math.nan
        if stated := [value for value in values if self._scale.states(value)]:
            return stated[-1]
        if self._turn:
            last = values[-1]
            return last + sum(math.remainder(value - last, self._turn) for value in values) / len(values)
        return sum(values) / len(values)
