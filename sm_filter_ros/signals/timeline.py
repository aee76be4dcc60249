"""Placing a sensor's messages in time: when each was taken, which are missing, which come too late."""

import math
from collections import deque
from typing import Any, NamedTuple

from sm_filter_ros.signals.clocks import NO_STAMPS, ClockTrust, standstill
from sm_filter_ros.signals.pace import OFF_GRID, ON_GRID, Pace
from sm_filter_ros.signals.rate import RateCheck

_LONGEST_BURST = 64  # messages
_LONGEST_STEP = 10_000  # periods that the filter can step through at once
_SLOWED = 16  # gaps in a row that are worth a warning of another rate, where they do no harm
_BURSTY_FOR = 200  # samples for which stamps that came in a burst are expected to do so again


class Reading(NamedTuple):
    """A measurement message. `time` is its `stamp`, or its receive time where that has to serve.

    Messages that share a stamp each get a time of their own.
    """

    time: int
    received: int
    y: tuple[float, ...]
    tag: Any
    stamp: int = 0


class Slot(NamedTuple):
    """One sampling interval, on the sensor's clock and on the receiver's, and the reading that ends it."""

    start: int
    end: int
    arrival_start: int
    arrival_end: int
    stamped: bool
    reading: Reading | None
    restart: bool
    wrong_rate: bool
    timing: tuple[float, float] = ON_GRID
    """The interval's length and the standard deviation of the error in its end, in periods."""

    @property
    def is_leap(self) -> bool:
        """Whether it crosses a long gap, over which the mean of a command that changes says too little."""
        return self.timing[0] > 2


class Timeline:
    """Turns one sensor's readings into `slots`. All times are nanoseconds.

    Two kinds of reading cannot be placed on their own, and wait for the next or for `expire`: one from the
    past (late, or has time jumped back?), and, where times show arrival and not sampling, one after a
    pause (were samples lost, or is this the head of a burst?).

    A `timed` filter takes steps of any length. For any other, a sensor off its grid has the wrong rate, and
    more than `max_gap` missing samples are a restart.
    """

    def __init__(self, period: int, *, use_stamps: bool, max_gap: int, timed: bool) -> None:
        self.slots: deque[Slot] = deque()
        self.rate = RateCheck(_SLOWED, _SLOWED) if timed else RateCheck(max_gap)
        self._pace = Pace() if timed else None
        self.stamped = use_stamps
        self.trust = ClockTrust()
        self.gaps = self.restarts = 0
        self._period, self._max_gap = period, max_gap
        self._dropped = 0
        self._last: Reading | None = None
        self._arrival = 0  # when the last reading would have arrived, had it not been held up
        self._lag = 0.0  # periods by which it was behind the grid
        self._before_gap = 0
        self._burst: list[Reading] = []
        self._bursty = 0
        self._strays: list[Reading] = []
        self._stamp = 0
        self._sharing = 0  # messages for which a repeated stamp is still taken for another sample's
        self._batch = 0  # from such a stamp to the last of its samples, where it is the first one's

    @property
    def late(self) -> int:
        """Messages dropped as late, repeated or out of order."""
        return self._dropped + (0 if self._jumped() else len(self._strays))

    def add(self, received: int, stamp: int | None, y: tuple[float, ...], tag: Any) -> None:
        if self.trust.fault and stamp is not None:
            self.trust.recheck(advanced=stamp > self._stamp)
            self._stamp = stamp
            if not self.trust.fault:
                self._change_clock(None)
        if self.stamped and stamp is None:
            self._change_clock(NO_STAMPS)
        newest = self._burst[-1] if self._burst else self._last
        if self.stamped and stamp is not None:
            reading = Reading(stamp + self._batch if self._sharing else stamp, received, y, tag, stamp)
            if newest and self._sharing and (stamp == newest.stamp or newest.stamp < stamp <= newest.time):
                self._share(reading, newest)
            elif stamp <= (newest.time if newest else 0):
                self._stray(reading)
            else:
                if self._strays:
                    self._settle_strays(stamp)
                self._sharing -= self._sharing > 0
                self._advance(reading)
        elif newest and received < newest.time - self._period:
            self._close_burst()
            self._start(Reading(received, received, y, tag))
        else:
            self._advance(Reading(max(received, newest.time) if newest else received, received, y, tag))

    def drop(self) -> None:
        """Count a message that came too late to be added."""
        self._dropped += 1

    def due(self) -> int | None:
        """The receive time at which `expire` should be called, if a reading is waiting."""
        if self._burst:
            return self._burst[-1].received + self._period // 2
        if self._strays and self._jumped():
            return self._strays[-1].received + max(5 * self._period // 2, 20_000_000)
        return None

    def expire(self) -> None:
        """Place the waiting readings without the evidence of another."""
        self._close_burst()
        if self._jumped():
            self._adopt_strays()

    def _jumped(self) -> bool:
        """Whether the strays are from further back than a message is likely to be late."""
        if not self._strays:
            return False
        far = max(20 * self._period, 500_000_000)
        return self._last is None or self._last.time - self._strays[0].time > far

    def _stray(self, reading: Reading) -> None:
        self._close_burst()
        strays, last = self._strays, self._last
        if last and not strays and self._before_gap < reading.time < last.time:
            self._dropped += 1  # it was overtaken, and its slot has passed as a gap
            return
        if strays and reading.time < strays[-1].time:
            self._drop_strays()
        strays.append(reading)
        sharing = sum(each.stamp == reading.stamp for each in (*strays, last) if each)
        if fault := standstill(reading.stamp, sharing):
            self._stamp = reading.stamp
            self._change_clock(fault)
        elif len({stray.time for stray in strays}) >= (2 if self._jumped() else 3):
            self._adopt_strays()

    def _settle_strays(self, stamp: int) -> None:
        """Time goes on at `stamp`. New values under the last stamp were samples, if it leaves them room."""
        strays, last = self._strays, self._last
        if last is None:  # a clock that starts at zero
            self._adopt_strays()
        elif (
            all(stray.time == last.time for stray in strays)
            and any(stray.y != last.y for stray in strays)
            and stamp - last.time > (len(strays) + 0.5) * self._period
        ):
            self._strays = []
            for stray in strays:
                self._share(stray, self._burst[-1] if self._burst else self._last or last)
        self._drop_strays()

    def _share(self, reading: Reading, newest: Reading) -> None:
        """Samples with one stamp are told apart by their arrival, and are a burst if that is one too."""
        time = newest.time + 1
        if reading.stamp == newest.stamp:
            time = max(time, newest.time + reading.received - newest.received)
        self._sharing = 0 if time - reading.stamp > _LONGEST_BURST * self._period else _BURSTY_FOR
        self._advance(reading._replace(time=time))

    def _drop_strays(self) -> None:
        self._dropped += len(self._strays)
        self._strays.clear()

    def _adopt_strays(self) -> None:
        first, *others = self._strays
        self._strays.clear()
        self._start(first)
        for reading in others:
            if reading.time > first.time:
                self._advance(first := reading)
            else:
                self._dropped += 1

    def _change_clock(self, fault: str | None) -> None:
        self._close_burst()
        if fault:
            self.trust.reject(fault)
        self.stamped, self._sharing = fault is None, 0
        self.restarts += self._last is not None
        self._last = None
        strays, self._strays = self._strays, []
        for reading in strays:
            self.add(reading.received, None, reading.y, reading.tag)

    def _start(self, reading: Reading) -> None:
        self.restarts += self._last is not None
        time, received = reading.time, reading.received
        wrong = self.rate.wrong and not self._pace
        self.slots.append(Slot(time, time, received, received, self.stamped, reading, True, wrong))
        self._last, self._arrival, self._lag, self._before_gap = reading, received, 0.0, time

    def _advance(self, reading: Reading) -> None:
        burst = self._burst
        if burst and 2 * (reading.time - burst[-1].time) >= self._period:
            self._close_burst()
        last = self._last
        if last is None:
            self._start(reading)
            return
        span = reading.time - last.time
        if self.stamped and not (burst or self._bursty) and self._period <= 2 * span <= 3 * self._period:
            self._step(last, reading, span)
            return
        burst.append(reading)
        missing = self._missing(last)
        if self._bursty:
            room = reading.time - last.time > (len(burst) + 0.25) * self._period
        else:
            room = missing > 0 and not self.stamped
        if not room or missing > _LONGEST_BURST:
            self._place(last, missing)

    def _step(self, last: Reading, reading: Reading, span: int) -> None:
        """`_place` for the usual case, in half the time: one stamped reading, about a period on."""
        interval, received, before = span / self._period, reading.received, self._arrival
        self.rate.step(interval)
        lag = 0.98 * (self._lag + interval - 1)
        self._lag = 0.0 if lag < 0 else 0.5 if lag > 0.5 else lag
        arrival = (last.received if 2 * (received - last.received) >= self._period else before) + span
        if received < arrival:
            arrival = received
        start = before if 0 <= arrival - before <= 2 * span else arrival - 2 * span * (arrival > before)
        if self._pace:
            wrong, timing = False, self._pace.take(interval, 1, bursty=False, spread=False)
        else:
            wrong, timing = self.rate.wrong, ON_GRID
        self.slots.append(Slot(last.time, reading.time, start, arrival, True, reading, False, wrong, timing))
        self._last, self._arrival, self._before_gap = reading, arrival, reading.time

    def _missing(self, last: Reading) -> int:
        """Samples lost before the burst. The interval and the running grid must agree that they were."""
        excess = (self._burst[-1].time - last.time) / self._period - len(self._burst)
        if excess <= 0.5:
            return 0
        return min(math.ceil(excess - 0.500001), math.floor(self._lag + excess + 0.25))

    def _close_burst(self) -> None:
        if self._burst and self._last:
            self._place(self._last, self._missing(self._last))

    def _place(self, last: Reading, missing: int) -> None:
        burst, period = self._burst[:], self._period
        self._burst.clear()
        newest = burst[-1]
        span, steps = newest.time - last.time, missing + len(burst)
        if 2 * missing >= len(burst):
            self.rate.gap(span / period / len(burst))
        if missing > self._max_gap:
            self._leap(last, burst[0])
            for reading in burst[1:]:
                self._advance(reading)
            return
        if not missing:
            before = last.time
            for reading in burst:
                self.rate.step((reading.time - before) / period)
                before = reading.time
        self._bursty = _BURSTY_FOR if len(burst) > 1 or span < 0.45 * period else max(self._bursty - 1, 0)
        self._lag = min(max(0.98 * (self._lag + span / period - steps), 0.0), 0.5)
        self._before_gap = last.time if missing else newest.time
        self.gaps += missing

        if self.stamped:
            # A message that a pause follows ended its burst, so it was not held up: count from there.
            paused = 2 * (newest.received - last.received) >= period
            arrival = min(newest.received, (last.received if paused else self._arrival) + span)
            stretch = min(max(arrival - self._arrival, 0), 2 * span)
        else:
            arrival, stretch = newest.time, span
        start, arrival_start, wrong, timing = last.time, arrival - stretch, self.rate.wrong, ON_GRID
        if self._pace:
            wrong, timing = (
                False,
                self._pace.take(span / period, steps, bursty=self._bursty > 0, spread=len(burst) > 1),
            )
            if self._sharing and len(burst) > 1:
                timing = timing[0], max(timing[1], self._locate_stamp(newest, len(burst) - 1))
        for step in range(1, steps + 1):
            end, arrival_end = last.time + span * step // steps, arrival - stretch + stretch * step // steps
            found = burst[step - missing - 1] if step > missing else None
            self.slots.append(
                Slot(start, end, arrival_start, arrival_end, self.stamped, found, False, wrong, timing)
            )
            start, arrival_start = end, arrival_end
        self._last, self._arrival = newest, arrival

    def _locate_stamp(self, newest: Reading, length: int) -> float:
        """Decide whose stamp a burst of `length` periods has, and return the error that this may leave.

        It is the last sample's if the burst came sooner after it than the first's would allow.
        """
        latency = (newest.received - newest.stamp) / self._period
        if -0.5 < latency < length - 0.25:
            self._batch = 0
            return 0.0
        if 0 < latency < length + 1:
            self._batch = length * self._period
        return length / 3

    def _leap(self, last: Reading, reading: Reading) -> None:
        """Cross a long gap in one step, since a restart would forget what the filter has learnt."""
        span, received = reading.time - last.time, reading.received
        if not self._pace or span > _LONGEST_STEP * self._period:
            self._start(reading)
            return
        times = last.time, reading.time, min(self._arrival, received), received
        self.slots.append(
            Slot(*times, self.stamped, reading, False, False, (span / self._period + OFF_GRID, 0.0))
        )
        self._last, self._arrival, self._lag, self._before_gap = reading, received, 0.0, reading.time
