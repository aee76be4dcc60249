"""One input: its history by stamp and by arrival, and which of the two fits the sensor's clock."""

import math
from collections import deque

from sm_filter_ros.signals.clocks import NO_STAMPS, ZERO_STAMPS, ClockTrust, is_slightly_behind, max_latency
from sm_filter_ros.signals.hold import Hold
from sm_filter_ros.signals.timeline import Reading, Slot

_LEAD_MEMORY = 10  # intervals over which the lead is averaged
_KEPT_UNUSED = 16  # latencies of history by stamp, for when the stamps are used again
_CLOCK_TICK = 50_000_000  # by which the receiver's clock may lag, where it is simulated
_OTHER_EPOCH = 60_000_000_000  # no backlog or latency puts two stamps of one clock so far apart


class Command:
    """On one clock, a command that arrives between two measurements is stamped between them, give or take
    latency. While that holds it is placed by its stamp, and otherwise by when it arrived."""

    def __init__(self, period: int, timeout: int | None, idle: float, turn: float) -> None:
        self.by_stamp, self.by_arrival = Hold(timeout, idle, turn), Hold(timeout, idle, turn)
        self.trust = ClockTrust()
        self.messages = self.late = 0
        self._lead = 0.0  # the usual time by which stamps are ahead of the measurements that arrive with them
        self.changed_from: float = math.inf
        """The earliest time on the sensor's clock whose command has changed since this was last cleared."""
        self._period = period
        self._latency = max_latency(period)
        self._stamps: deque[int] = deque(maxlen=3)
        self._value = math.nan
        self._unjudged: deque[tuple[int, int, float, bool]] = deque(maxlen=1000)  # stamp, received, u, stale
        self._news = False  # whether any of them was more than a late or repeated message
        self._sensor_time: int | None = None
        self._awaited = False

    def add(self, received: int, stamp: int | None, value: float, *, use_stamps: bool) -> None:
        self.messages += 1
        self.by_arrival.add(received, value)
        if not use_stamps:
            return
        if stamp is None:
            self.trust.reject(NO_STAMPS)
            return
        stamps = self._stamps
        stale = bool(stamps) and stamp <= stamps[-1] and not self._supersedes(stamp, value)
        self._unjudged.append((stamp, received, value, stale))
        if not stale:
            stamps.append(stamp)
            self._value, self._news, self._awaited = value, True, True
            self._hold(stamp, value)
        elif len(stamps) > 1 and max(stamps[-2] + 1, self._sensor_time or 0) <= stamp < stamps[-1]:
            self._hold(stamp, value)  # overtaken by the next command, but still in time for its sample
            self._hold(stamps[-1], self._value)
            stamps[-2] = stamp
        else:
            self.late += 1

    def _hold(self, stamp: int, value: float) -> None:
        if self.by_stamp.add(stamp, value) and not self.trust.fault and stamp < self.changed_from:
            self.changed_from = stamp

    def _supersedes(self, stamp: int, value: float) -> bool:
        newest = self._stamps[-1]
        if self.trust.fault or (stamp == newest and value != self._value):
            return True
        # One stamp from the future must not make every later command look late.
        now = self._sensor_time
        return now is not None and abs(stamp - now) <= self._latency < newest - now

    def average(self, slot: Slot) -> float:
        if slot.stamped and not self.trust.fault:
            return self.by_stamp.average(slot.start, slot.end, constant=slot.is_leap)
        return self.by_arrival.average(slot.arrival_start, slot.arrival_end, constant=slot.is_leap)

    @property
    def lead(self) -> float:
        """The seconds by which the stamps in use are ahead, if that matters. A slow sensor does it too."""
        return (
            self._lead / 1e9 if self._lead > max(self._period, _CLOCK_TICK) and not self.trust.fault else 0.0
        )

    def forget(self, oldest: Slot) -> None:
        """Drop what no interval from `oldest` on needs."""
        self.by_arrival.forget(oldest.arrival_start)
        if oldest.stamped and not self.trust.fault:
            self.by_stamp.forget(oldest.start)
        elif self._stamps:
            self.by_stamp.forget(self._stamps[-1] - _KEPT_UNUSED * self._latency)

    def overdue(self, time: int) -> bool:
        """Whether commands have come at a steady rate, and one from before `time` is still missing."""
        if not self._awaited or self.trust.fault or len(self._stamps) < 3:
            return False
        first, second, third = self._stamps
        interval = third - second
        return time > third + interval + self._period // 8 and 4 * abs(second - first - interval) < interval

    def give_up(self) -> None:
        """Wait for no command until another has come."""
        self._awaited = False

    def rewind(self, old: int, new: int) -> None:
        """The sensor's clock has jumped back. Of the stamped commands only those from the new pass count."""
        self.by_stamp.forget()
        self._stamps.clear()
        for stamp, _, value, stale in self._unjudged:
            if stale or self._stamps or 2 * stamp <= old + new:
                self.late = max(self.late - stale, 0)
                self.by_stamp.add(stamp, value)
                self._stamps.append(stamp)
                self._value = value
        self._unjudged.clear()

    def judge(self, before: Reading | None, after: Reading) -> None:
        """Compare the commands that arrived between two stamped measurements with those stamps."""
        self._sensor_time = after.time
        if not self._unjudged:
            return
        (oldest, received, _, _), newest = self._unjudged[0], self._unjudged[-1][0]
        self._unjudged.clear()
        news, self._news = self._news, False
        early = 0
        if before is None:
            behind, ahead, limit = after.time - newest, oldest - after.time, _OTHER_EPOCH
            if max(behind, ahead) <= limit:
                return
        else:
            behind = before.time - newest
            ahead = oldest - max(after.time, before.time + received - before.received)
            # In a burst or a backlog, the order of arrival says little about what is ahead.
            paced = 2 * (after.received - before.received) >= self._period
            limit = self._latency if paced else _OTHER_EPOCH
            if not paced and self.trust.fault and ahead > self._latency:
                return
            if paced:
                self._lead += (min(max(ahead, 0), limit) - self._lead) / _LEAD_MEMORY
            # Latency cannot make a command arrive before its stamp while the measurements do not.
            slack = max(self._period // 4, 2_000_000) if ahead > 0 else _CLOCK_TICK
            sensor = max(before.time - before.received, after.time - after.received, 0)
            if sensor <= slack < oldest - received - sensor and ahead > -self._period:
                early = oldest - received

        was_trusted = not self.trust.fault
        if ahead > limit or early or is_slightly_behind(behind, self._period):
            lead = ahead if ahead > limit else early
            skew = f"{lead / 1e9:.3g} s ahead of" if lead else f"{behind / 1e9:.3g} s behind"
            fault = ZERO_STAMPS if newest == 0 else f"is stamped by another clock, {skew} the measurements"
            self.trust.doubt(fault, gross=ahead > limit or (news and behind > self._latency))
        elif was_trusted or (4 * behind <= self._period and 2 * ahead <= self._latency):
            self.trust.confirm()
        if was_trusted != (not self.trust.fault):
            self.changed_from = -math.inf
