"""Predictions at a steady rate, for the present moment, from the commands since each output's last sample.

All times are in ns. The receiver's clock paces the predictions, and a sensor's own clock stamps them.
"""

from collections import deque
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sm_filter_ros.core.status import Status
from sm_filter_ros.signals.clocks import max_latency
from sm_filter_ros.signals.live import Pipeline
from sm_filter_ros.signals.pace import ON_GRID, UNEVEN_STEP_ERROR
from sm_filter_ros.signals.sampler import Sample
from sm_filter_ros.signals.stream import Stream
from sm_filter_ros.signals.values import NO_BOUNDS, STATUS, count_of, of_output

_DELAYS_KEPT = 32  # enough for one of the samples to have come promptly, and few enough to follow a drift
_LEAP = 1_000_000_000  # a poll that is so late has met a jump of the receiver's clock
_LONGEST_WAIT = 1_000_000_000  # for a clock that has gone back to pass the last stamp again


class Forecast(NamedTuple):
    stamp: int
    values: list[float]
    """As those of a `Row`."""


class Forecaster:
    """Call `poll` at `due`, once the pipeline has taken the messages that have come by then."""

    def __init__(self, pipeline: Pipeline, rate: float, lookahead: float) -> None:
        self.due = 0
        self._pipeline = pipeline
        self._interval, self._lookahead = round(1e9 / rate), round(lookahead * 1e9)
        self._delays = {stream: _Delay(stream) for _, stream in pipeline.streams}
        self._last_stamp: int | None = None

    def set_back(self) -> None:
        """The receiver's clock has jumped back."""
        self.due = 0

    def poll(self, now: int) -> Forecast | None:
        """The prediction that is due. There is none before a measurement has shown the sensor's clock."""
        if now < self.due or now == 0:  # simulated time is 0 until it is known
            return None
        if self.due == 0 or now - self.due > _LEAP:
            for delay in self._delays.values():
                delay.clock_has_jumped(now)
        self.due = (now // self._interval + 1) * self._interval
        presents = {stream: now - offset for stream, offset in self._offsets().items()}
        if not presents:
            return None
        first = next(iter(presents))
        stamp = presents[first] + first.stamp_offset + self._lookahead
        if self._has_been_covered(stamp):
            return None
        self._last_stamp = stamp
        return Forecast(stamp, self._values(presents))

    def _offsets(self) -> dict[Stream, int]:
        """The receiver's clock less the sensor's, for each stream that has had a sample.

        A delay that latency can explain is no offset, so such a sensor's latency is predicted across.
        Likewise sensors whose delays differ by no more than that share the clock of the quickest.
        """
        for delay in self._delays.values():
            delay.update()
        delays = {stream: min(delay.recent) for stream, delay in self._delays.items() if delay.recent}
        clocks = [0, *delays.values()]
        return {
            stream: min(offset for offset in clocks if delay - offset <= max_latency(stream.sampler.period))
            for stream, delay in delays.items()
        }

    def _has_been_covered(self, stamp: int) -> bool:
        """Whether the stamp is not new. One from much further back begins another run of the clock."""
        return self._last_stamp is not None and 0 <= self._last_stamp - stamp <= _LONGEST_WAIT

    def _values(self, presents: dict[Stream, int]) -> list[float]:
        table = np.tile(NO_BOUNDS, (self._pipeline.result_count, 1))
        for members, stream in self._pipeline.streams:
            if stream in presents and _can_predict(stream, presents[stream]):
                table[self._pipeline.places(members)] = _predicted(stream, presents[stream] + self._lookahead)
        values: list[float] = table.ravel().tolist()
        return values


class _Delay:
    """A stream's `recent` times from a sample to its arrival: its latency, plus its clock's offset."""

    def __init__(self, stream: Stream) -> None:
        self.recent: deque[int] = deque(maxlen=_DELAYS_KEPT)
        self._stream, self._restarts = stream, 0
        self._seen: Sample | None = None
        self._clock_since = 0

    def clock_has_jumped(self, now: int) -> None:
        """Messages that overtook the news of the jump only seem to be stamped ahead of their arrival."""
        self.recent = deque((delay for delay in self.recent if delay >= 0), maxlen=_DELAYS_KEPT)
        self._clock_since = now

    def update(self) -> None:
        sample, restarts = self._stream.newest, self._stream.sampler.timeline.restarts
        if sample is None or sample is self._seen or sample.arrived < self._clock_since:
            return
        if restarts != self._restarts:  # the sensor's clock may have jumped
            self.recent.clear()
        self._seen, self._restarts = sample, restarts
        self.recent.append(sample.arrived - sample.taken)


def _can_predict(stream: Stream, present: int) -> bool:
    """Whether the filter has a history that leads up to the present, on the sensor's clock."""
    if stream.newest is None:
        return False
    has_clock_gone_back = present < _filtered_until(stream)
    is_silent_too_long = present - stream.newest.taken > stream.sampler.max_gap * stream.sampler.period
    return not has_clock_gone_back and not is_silent_too_long


def _filtered_until(stream: Stream) -> int:
    """The time of the filter's latest step, which may have been coasted."""
    assert stream.newest is not None
    return stream.newest.taken + stream.coasted * stream.sampler.period


def _predicted(stream: Stream, moment: int) -> list[list[float]]:
    """Estimate, lower, upper and status of each result, after whole periods and a last part of one."""
    start, period = _filtered_until(stream), stream.sampler.period
    steps = list(pairwise([*range(start, moment, period), moment]))
    latest = [stream.latest[of_output(place)] for place in range(count_of(stream.latest))]
    if not steps:
        return latest
    u = np.array([stream.sampler.commanded(begin, end) for begin, end in steps])
    timing = np.array([_timing((end - begin) / period) for begin, end in steps])
    figures, statuses = stream.filter.look_ahead(u, timing)
    ahead = np.column_stack([*figures[:3, -1], statuses[-1]]).tolist()
    return [_following(before, then) for before, then in zip(latest, ahead, strict=True)]


def _timing(periods: float) -> tuple[float, float]:
    return ON_GRID if periods == 1 else (periods, UNEVEN_STEP_ERROR)


def _following(before: list[float], ahead: list[float]) -> list[float]:
    """No measurement lies between the two, so whatever spoke against the bounds `before` still does."""
    if before[STATUS] == Status.NO_BOUNDS:
        return before
    estimate, lower, upper, status = ahead
    return [estimate, lower, upper, before[STATUS] if status == Status.OK else status]
