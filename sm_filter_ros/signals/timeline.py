"""Giving each of a sensor's messages a time, and dropping those that come too late. Times are in ns.

The time is the stamp for as long as `clocks` trusts it, and otherwise the receive time. A stamp that does not
advance cannot be judged alone, so its message is held back until the next ones tell what it was:

    What follows                                          It was
    a stamp after the newest, with room for new values    a sample of a batch (`batches`)
    any other stamp after the newest                      late or sent twice, and is dropped
    more stamps from the past, which advance              a jump back in time, and starts a history
    the same stamp again and again                        a clock that stands still
"""

from typing import Any

from sm_filter_ros.signals.batches import Batches
from sm_filter_ros.signals.clocks import NO_STAMPS, ClockTrust, standstill
from sm_filter_ros.signals.grid import Grid
from sm_filter_ros.signals.slots import Reading

_LATEST, _LATEST_PERIODS = 500_000_000, 20  # a message is seldom later than both, so time has jumped back
_STAMPS_AFTER_A_FAR_JUMP, _STAMPS_AFTER_A_NEAR_JUMP = 2, 3  # two late messages in a row are common
_SHORTEST_WAIT_AFTER_A_JUMP = 20_000_000  # for the next message, on a busy computer


class Timeline:
    """Turns one sensor's messages into `slots`. `max_gap` and `timed` are `Grid`'s.

    A message may have to wait for the next. If none has come by `due()`, call `expire`.
    """

    def __init__(self, period: int, *, use_stamps: bool, max_gap: int, timed: bool) -> None:
        self.trust = ClockTrust()
        self.stamped = use_stamps
        """Whether the stamps are in use."""
        self._period = period
        self._batches = Batches(period)
        self._grid = Grid(period, self._batches, stamped=use_stamps, max_gap=max_gap, timed=timed)
        self.slots, self.rate = self._grid.slots, self._grid.rate
        self._held_back: list[Reading] = []
        self._dropped = 0
        self._rejected_stamp = 0  # the latest, while they are not trusted

    @property
    def gaps(self) -> int:
        """Samples that were lost."""
        return self._grid.gaps

    @property
    def restarts(self) -> int:
        return self._grid.restarts

    @property
    def late(self) -> int:
        """Messages dropped as late, repeated or out of order."""
        return self._dropped + (0 if self._has_jumped_far() else len(self._held_back))

    def count_late(self) -> None:
        """Count a message that came too late to be added."""
        self._dropped += 1

    def count_restart(self) -> None:
        """Count a restart that the sensor's times alone do not show."""
        self._grid.restarts += 1

    def add(self, received: int, stamp: int | None, y: tuple[float, ...], tag: Any) -> None:
        if stamp is None:
            if self.stamped:
                self._give_up_stamps(NO_STAMPS)
        elif self.trust.fault:
            self._recheck(stamp)
        if self.stamped and stamp is not None:
            self._add_by_stamp(received, stamp, y, tag)
        else:
            self._add_by_arrival(received, y, tag)

    def due(self) -> int | None:
        """The receive time at which `expire` should be called, if a reading is waiting."""
        if burst := self._grid.burst:
            return burst[-1].received + self._period // 2
        if self._held_back and self._has_jumped_far():
            return self._held_back[-1].received + max(5 * self._period // 2, _SHORTEST_WAIT_AFTER_A_JUMP)
        return None

    def expire(self) -> None:
        """Place the waiting readings without the evidence of another."""
        self._grid.close_burst()
        if self._has_jumped_far():
            self._restart_from_held_back()

    def _add_by_arrival(self, received: int, y: tuple[float, ...], tag: Any) -> None:
        newest = self._grid.newest
        if newest is None or received >= newest.time:
            self._grid.advance(Reading(received, received, y, tag))
        elif received >= newest.time - self._period:  # two receive times have crossed
            self._grid.advance(Reading(newest.time, received, y, tag))
        else:  # the receiver's clock has jumped back
            self._grid.close_burst()
            self._grid.start(Reading(received, received, y, tag))

    def _add_by_stamp(self, received: int, stamp: int, y: tuple[float, ...], tag: Any) -> None:
        newest, batches = self._grid.newest, self._batches
        reading = Reading(stamp + batches.shift if batches.expected_for else stamp, received, y, tag, stamp)
        if newest and batches.expected_for and batches.is_continued(stamp, newest):
            self._grid.advance(batches.after(newest, reading))
        elif stamp <= (newest.time if newest else 0):
            self._hold_back(reading)
        else:
            if self._held_back:
                self._settle_held_back(stamp)
            if batches.expected_for:
                batches.expected_for -= 1
            self._grid.advance(reading)

    def _hold_back(self, reading: Reading) -> None:
        self._grid.close_burst()
        held_back = self._held_back
        if not held_back and self._grid.is_in_last_gap(reading.time):
            self._dropped += 1  # it was overtaken
            return
        if held_back and reading.time < held_back[-1].time:
            self._drop_held_back()
        held_back.append(reading)
        sharing = sum(each.stamp == reading.stamp for each in (*held_back, self._grid.last) if each)
        if fault := standstill(reading.stamp, sharing):
            self._rejected_stamp = reading.stamp
            self._give_up_stamps(fault)
        elif self._runs_on_from_the_past():
            self._restart_from_held_back()

    def _has_jumped_far(self) -> bool:
        """Whether what is held back is older than a message is likely to be late."""
        if not self._held_back:
            return False
        last, latest = self._grid.last, max(_LATEST, _LATEST_PERIODS * self._period)
        return last is None or last.time - self._held_back[0].time > latest

    def _runs_on_from_the_past(self) -> bool:
        needed = _STAMPS_AFTER_A_FAR_JUMP if self._has_jumped_far() else _STAMPS_AFTER_A_NEAR_JUMP
        return len({reading.time for reading in self._held_back}) >= needed

    def _settle_held_back(self, next_stamp: int) -> None:
        """Time goes on from the newest reading, so it has neither jumped back nor stopped."""
        last = self._grid.last
        if last is None:  # a clock that starts at zero
            self._restart_from_held_back()
        elif self._batches.is_batch(last, self._held_back, next_stamp):
            for reading in self._take_held_back():
                self._grid.advance(self._batches.after(self._grid.newest or last, reading))
        else:
            self._drop_held_back()

    def _take_held_back(self) -> list[Reading]:
        readings, self._held_back = self._held_back, []
        return readings

    def _drop_held_back(self) -> None:
        self._dropped += len(self._held_back)
        self._held_back.clear()

    def _restart_from_held_back(self) -> None:
        newest, *others = self._take_held_back()
        self._grid.start(newest)
        for reading in others:
            if reading.time > newest.time:
                self._grid.advance(reading)
                newest = reading
            else:
                self._dropped += 1

    def _give_up_stamps(self, fault: str) -> None:
        self.trust.reject(fault)
        self._change_clock(stamped=False)
        for reading in self._take_held_back():
            self._add_by_arrival(reading.received, reading.y, reading.tag)

    def _recheck(self, stamp: int) -> None:
        self.trust.recheck(advanced=stamp > self._rejected_stamp)
        self._rejected_stamp = stamp
        if not self.trust.fault:
            self._change_clock(stamped=True)

    def _change_clock(self, *, stamped: bool) -> None:
        self._grid.change_clock(stamped=stamped)
        self.stamped, self._batches.expected_for = stamped, 0
