"""One input's history, from which each sampling interval gets its mean. Times are in ns.

The history is kept twice. That by stamp is exact, and serves while both the sensor's stamps and the
command's are trusted (`skew`). That by arrival serves otherwise.
"""

import math
from collections import deque

from sm_filter_ros.signals.clocks import NO_STAMPS, ClockTrust, max_latency
from sm_filter_ros.signals.hold import Hold
from sm_filter_ros.signals.skew import SkewCheck
from sm_filter_ros.signals.slots import Reading, Slot

_KEPT_UNUSED = 16  # latencies of history by stamp, for when the stamps are used again
_MOST_UNJUDGED = 1000  # bounds the memory while commands come and measurements do not
_STAMPS_FOR_A_RATE = 3  # two intervals, which show whether it is steady


class Command:
    """`timeout`, `idle` and `turn` are `Hold`'s."""

    def __init__(self, period: int, timeout: int | None, idle: float, turn: float) -> None:
        self.by_stamp, self.by_arrival = Hold(timeout, idle, turn), Hold(timeout, idle, turn)
        self.trust = ClockTrust()
        self.skew = SkewCheck(period, self.trust)
        self.messages = self.late = 0
        self.changed_from: float = math.inf
        """The earliest time on the sensor's clock whose command has changed since this was last cleared."""
        self._period, self._latency = period, max_latency(period)
        self._stamps: deque[int] = deque(maxlen=_STAMPS_FOR_A_RATE)  # the newest
        self._value = math.nan  # that of the newest stamp
        self._is_awaited = False  # false once waiting has been in vain
        self._sensor_time: int | None = None  # of the latest stamped measurement
        # The messages since then: stamp, receive time, value, and whether it was new.
        self._unjudged: deque[tuple[int, int, float, bool]] = deque(maxlen=_MOST_UNJUDGED)
        self._any_new = False

    def add(self, received: int, stamp: int | None, value: float, *, use_stamps: bool) -> None:
        self.messages += 1
        self.by_arrival.add(received, value)
        if not use_stamps:
            return
        if stamp is None:
            self.trust.reject(NO_STAMPS)
            return
        stamps = self._stamps
        is_new = not stamps or stamp > stamps[-1] or self._supersedes_the_newest(stamp, value)
        self._unjudged.append((stamp, received, value, is_new))
        if is_new:
            stamps.append(stamp)
            self._value, self._any_new, self._is_awaited = value, True, True
            self._hold(stamp, value)
        elif self._was_only_overtaken(stamp):
            self._hold(stamp, value)
            self._hold(stamps[-1], self._value)
            stamps[-2] = stamp
        else:
            self.late += 1

    def average(self, slot: Slot) -> float:
        if slot.stamped and not self.trust.fault:
            return self.by_stamp.average(slot.start, slot.end, constant=slot.is_leap)
        return self.by_arrival.average(slot.arrival_start, slot.arrival_end, constant=slot.is_leap)

    def listen_from(self, first: Slot) -> None:
        """A history begins with this slot."""
        self.by_arrival.listen_from(first.arrival_end)
        if first.stamped:
            self.by_stamp.listen_from(first.end)

    def forget(self, oldest: Slot) -> None:
        """Drop what no interval from `oldest` on needs."""
        self.by_arrival.forget(oldest.arrival_start)
        if oldest.stamped and not self.trust.fault:
            self.by_stamp.forget(oldest.start)
        elif self._stamps:
            self.by_stamp.forget(self._stamps[-1] - _KEPT_UNUSED * self._latency)

    def is_overdue(self, time: int) -> bool:
        """Whether commands have come at a steady rate, and one from before `time` is still missing."""
        if not self._is_awaited or self.trust.fault or len(self._stamps) < _STAMPS_FOR_A_RATE:
            return False
        first, second, third = self._stamps
        interval = third - second
        if time <= third + interval + self._period // 8:  # one that is missing for less hardly moves the mean
            return False
        return 4 * abs(second - first - interval) < interval  # steady to within a quarter

    def stop_waiting(self) -> None:
        """No command is overdue until another has come."""
        self._is_awaited = False

    def rewind(self, old: int, new: int) -> None:
        """The sensor's clock has jumped back. Of the stamped commands only those from the new pass count.

        They are those that went back themselves, or are nearer to the new time than to the old.
        """
        self.by_stamp.forget()
        self._stamps.clear()
        for stamp, _, value, was_new in self._unjudged:
            if was_new and stamp - new > old - stamp:
                continue
            if not was_new and self.late:
                self.late -= 1
            self.by_stamp.add(stamp, value)
            self._stamps.append(stamp)
            self._value = value
        self._unjudged.clear()

    def judge(self, before: Reading | None, after: Reading) -> None:
        """Compare the commands that arrived between two stamped measurements with those stamps."""
        self._sensor_time = after.time
        if not self._unjudged:
            return
        (oldest, received, _, _), (newest, _, _, _) = self._unjudged[0], self._unjudged[-1]
        arrivals = oldest, received, newest, self._any_new
        self._unjudged.clear()
        self._any_new = False
        fault = self.trust.fault
        if before is None:
            self.skew.judge_before(after, arrivals)
        else:
            self.skew.judge_between(before, after, arrivals)
        if self.trust.fault != fault:  # the other history serves now, for the past too
            self.changed_from = -math.inf

    def _hold(self, stamp: int, value: float) -> None:
        has_changed = self.by_stamp.add(stamp, value)
        if has_changed and stamp < self.changed_from and not self.trust.fault:
            self.changed_from = stamp

    def _supersedes_the_newest(self, stamp: int, value: float) -> bool:
        """Whether a command is the one in force, although its stamp is no later than the newest."""
        newest, now = self._stamps[-1], self._sensor_time
        if self.trust.fault:  # the clock may have been put right
            return True
        if stamp == newest and value != self._value:  # two within one tick of a coarse clock
            return True
        if now is None:
            return False
        newest_is_from_the_future = newest - now > self._latency
        return newest_is_from_the_future and abs(stamp - now) <= self._latency

    def _was_only_overtaken(self, stamp: int) -> bool:
        """Whether it belongs just before the newest command, and is still in time for its sample."""
        stamps = self._stamps
        return len(stamps) > 1 and stamps[-2] < stamp < stamps[-1] and stamp >= (self._sensor_time or 0)
