"""Dividing the time between a sensor's readings into sampling intervals.

Readings come here in the order of their times. Those less than half a period apart are a burst, and are
spread evenly over the time since the reading before it. Any periods that are left over are lost samples:

    readings   a       b                       c d e
    slots      a       b    (lost)     c       d       e     with e at its own time

So a reading after a pause may have to wait for the next: were samples lost, or is it the head of a burst?
Times are in ns.
"""

import math
from collections import deque

from sm_filter_ros.signals.batches import HABIT_MEMORY, LONGEST_BURST, Batches
from sm_filter_ros.signals.pace import OFF_GRID, ON_GRID, SLACK, Pace
from sm_filter_ros.signals.rate_check import RateCheck
from sm_filter_ros.signals.slots import Reading, Slot

LONGEST_STEP = 10_000
"""The periods that the filter can step through at once."""

_GAPS_WORTH_A_WARNING = 16  # in a row, where another rate does no harm
_BURST_STEP = 0.45  # periods; jitter of a quarter period at each end leaves a step longer than this
_ROUND_HALF_DOWN = 0.500001  # so that a step of 1.5 periods, which jitter can make, loses no sample
_PHASE_LEAK = 0.98  # with each step, so that a rate that is slightly off does not add up to a lost sample
_LARGEST_PHASE = 0.5  # periods; any more is a lost sample
_SLOWEST_ARRIVAL = 2  # an interval between arrivals over that between stamps; any more is a pause


class Grid:
    """Makes `slots` of readings.

    A `timed` filter takes steps of any length. For any other, a sensor off its grid has the wrong rate, and
    more than `max_gap` lost samples are a restart.
    """

    def __init__(self, period: int, batches: Batches, *, stamped: bool, max_gap: int, timed: bool) -> None:
        self.slots: deque[Slot] = deque()
        self.rate = RateCheck(_GAPS_WORTH_A_WARNING, _GAPS_WORTH_A_WARNING) if timed else RateCheck(max_gap)
        self.gaps = self.restarts = 0
        self.last: Reading | None = None
        """The latest reading that has its slot."""
        self.burst: list[Reading] = []
        """The readings since, which wait for the rest of their burst."""
        self._period, self._batches, self._stamped, self._max_gap = period, batches, stamped, max_gap
        self._pace = Pace() if timed else None
        self._arrival = 0  # when the last reading would have arrived, had it not been held up
        self._phase = 0.0  # periods by which it was later than the grid of those before
        self._gap_start = 0  # of the gap that it ended, or its own time
        self._bursts_expected_for = 0  # samples

    @property
    def newest(self) -> Reading | None:
        return self.burst[-1] if self.burst else self.last

    def is_in_last_gap(self, time: int) -> bool:
        """Whether the sample of this time has just been given up as lost."""
        return self.last is not None and self._gap_start < time < self.last.time

    def change_clock(self, *, stamped: bool) -> None:
        """The next reading's time is of the other kind, so it starts afresh."""
        self.close_burst()
        if self.last:
            self.restarts += 1
        self.last, self._stamped = None, stamped

    def start(self, reading: Reading) -> None:
        """Begin a history with this reading."""
        if self.last:
            self.restarts += 1
        time, received = reading.time, reading.received
        wrong_rate = self.rate.wrong and not self._pace
        self.slots.append(Slot(time, time, received, received, self._stamped, reading, True, wrong_rate))
        self._anchor_at(reading)

    def advance(self, reading: Reading) -> None:
        """Take a reading that is no older than the newest."""
        burst, period = self.burst, self._period
        if burst and 2 * (reading.time - burst[-1].time) >= period:
            self.close_burst()
        last = self.last
        if last is None:
            self.start(reading)
            return
        is_one_period_on = period <= 2 * (reading.time - last.time) <= 3 * period
        if is_one_period_on and not burst and not self._bursts_expected_for:
            self._place_one(last, reading)
            return
        burst.append(reading)
        lost = self._lost_samples(last)
        if not self._may_burst_go_on(last, lost):
            self._end_burst(last, lost)

    def close_burst(self) -> None:
        """Place the waiting readings, with no more to come."""
        if self.burst and self.last:
            self._end_burst(self.last, self._lost_samples(self.last))

    def _end_burst(self, last: Reading, lost: int) -> None:
        burst = self.burst[:]
        self.burst.clear()
        if 2 * lost >= len(burst):
            self.rate.gap((burst[-1].time - last.time) / self._period / len(burst))
        if lost <= self._max_gap:
            self._place(last, burst, lost)
            return
        self._cross_long_gap(last, burst[0])
        for reading in burst[1:]:
            self.advance(reading)

    def _may_burst_go_on(self, last: Reading, lost: int) -> bool:
        """Whether the time since the last slot has room for more readings, and they can be expected."""
        if lost > LONGEST_BURST:
            return False
        if self._bursts_expected_for:
            return self.burst[-1].time - last.time > (len(self.burst) + SLACK) * self._period
        return lost > 0 and not self._stamped  # any message can be held up, but its stamp is not

    def _lost_samples(self, last: Reading) -> int:
        """Those before the burst. The interval and the grid of earlier readings must agree that they were."""
        excess = (self.burst[-1].time - last.time) / self._period - len(self.burst)
        if excess <= 0.5:
            return 0
        by_interval = math.ceil(excess - _ROUND_HALF_DOWN)
        by_grid = math.floor(self._phase + excess + SLACK)
        return min(by_interval, by_grid)

    def _place_one(self, last: Reading, reading: Reading) -> None:
        """`_place` for the usual case, in half the time: one reading, about a period on."""
        periods = (reading.time - last.time) / self._period
        self.rate.step(periods)
        self._follow_phase(periods, 1)
        arrival_start, arrival = self._arrival_interval(last, reading)
        if self._pace:
            wrong_rate, timing = False, self._pace.take(periods, 1, bursty=False, spread=False)
        else:
            wrong_rate, timing = self.rate.wrong, ON_GRID
        start, end, stamped = last.time, reading.time, self._stamped
        self.slots.append(
            Slot(start, end, arrival_start, arrival, stamped, reading, False, wrong_rate, timing)
        )
        self.last, self._arrival, self._gap_start = reading, arrival, end

    def _place(self, last: Reading, burst: list[Reading], lost: int) -> None:
        """Divide the time up to the burst's end evenly among the lost samples and then its readings."""
        newest = burst[-1]
        span, steps = newest.time - last.time, lost + len(burst)
        if not lost:
            self._check_rate(last, burst)
        self._note_bursts(len(burst), span)
        self._follow_phase(span / self._period, steps)
        wrong_rate, timing = self.rate.wrong and not self._pace, self._timing(burst, span, steps)
        first_arrival, arrival = self._arrival_interval(last, newest)
        start, arrival_start, stamped = last.time, first_arrival, self._stamped
        readings: list[Reading | None] = [None] * lost
        for step, reading in enumerate(readings + burst, 1):
            end = last.time + span * step // steps
            arrival_end = first_arrival + (arrival - first_arrival) * step // steps
            self.slots.append(
                Slot(start, end, arrival_start, arrival_end, stamped, reading, False, wrong_rate, timing)
            )
            start, arrival_start = end, arrival_end
        self.gaps += lost
        self.last, self._arrival, self._gap_start = newest, arrival, last.time if lost else newest.time

    def _check_rate(self, before: Reading, burst: list[Reading]) -> None:
        for reading in burst:
            self.rate.step((reading.time - before.time) / self._period)
            before = reading

    def _note_bursts(self, readings: int, span: int) -> None:
        if readings > 1 or span < _BURST_STEP * self._period:
            self._bursts_expected_for = HABIT_MEMORY
        elif self._bursts_expected_for:
            self._bursts_expected_for -= 1

    def _follow_phase(self, periods: float, steps: int) -> None:
        phase = _PHASE_LEAK * (self._phase + periods - steps)
        self._phase = 0.0 if phase < 0 else _LARGEST_PHASE if phase > _LARGEST_PHASE else phase

    def _timing(self, burst: list[Reading], span: int, steps: int) -> tuple[float, float]:
        """`Slot.timing` for each of the steps."""
        if not self._pace:
            return ON_GRID
        bursty, spread = self._bursts_expected_for > 0, len(burst) > 1
        length, error = self._pace.take(span / self._period, steps, bursty=bursty, spread=spread)
        if spread and self._batches.expected_for:
            error = max(error, self._batches.locate_stamp(burst[-1], len(burst) - 1))
        return length, error

    def _arrival_interval(self, last: Reading, newest: Reading) -> tuple[int, int]:
        """The time between two readings on the receiver's clock, had neither been held up.

        Commands without a usable stamp are averaged over it.
        """
        if not self._stamped:
            return last.time, newest.time
        span = newest.time - last.time
        # A message that a pause follows ended its burst, so it was not held up.
        last_was_prompt = 2 * (newest.received - last.received) >= self._period
        expected = (last.received if last_was_prompt else self._arrival) + span
        end = newest.received if newest.received < expected else expected
        earliest = end - _SLOWEST_ARRIVAL * span
        return earliest if self._arrival < earliest else end if self._arrival > end else self._arrival, end

    def _cross_long_gap(self, last: Reading, reading: Reading) -> None:
        """In one step if the filter can, since a restart would forget what it has learnt."""
        span, received = reading.time - last.time, reading.received
        if not self._pace or span > LONGEST_STEP * self._period:
            self.start(reading)
            return
        times = last.time, reading.time, min(self._arrival, received), received
        timing = span / self._period + OFF_GRID, 0.0
        self.slots.append(Slot(*times, self._stamped, reading, False, False, timing))
        self._anchor_at(reading)

    def _anchor_at(self, reading: Reading) -> None:
        self.last, self._arrival, self._phase, self._gap_start = reading, reading.received, 0.0, reading.time
