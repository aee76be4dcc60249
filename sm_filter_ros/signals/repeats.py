"""Leaving out what a driver or a logger sends again before the hardware has a new value.

A run is a sensor's consecutive messages with one value. From the runs, `updates` learns whether the values
are held, and the hardware's beat. While they are, a repeat is a sample only if the hardware must have been
read again by then.

Tables, bags and the node all go through `Repeats`, a message at a time. Times are in ns.
"""

import math
from collections.abc import Iterator, Sequence
from enum import Enum
from itertools import pairwise, repeat

import numpy as np

from sm_filter_ros.model.model import Model
from sm_filter_ros.model.parts import Span
from sm_filter_ros.signals.pipeline import firsts
from sm_filter_ros.signals.rate_check import TOLERANCE
from sm_filter_ros.signals.sampler import Sampling
from sm_filter_ros.signals.series import Series
from sm_filter_ros.signals.statements import Scale, spans_of
from sm_filter_ros.signals.updates import Beat, Run, Updates

_STUDIED = 2048  # changes of value at most that a log's beat is found from
_USUAL_LONGEST = 0.9  # the quantile of the longest holds along a log that counts as usual


class Novelty(Enum):
    """What a message is to the filter."""

    SAMPLE = "a new value, or the same one when the hardware must have read it again"
    STALE = "a repeat where the model has a sample, which is then missing"
    SURPLUS = "a repeat between the model's samples"


class _MessageClock:
    """A message's stamp or, for as long as that stands still, its arrival."""

    def __init__(self) -> None:
        self._stamp: int | None = None
        self._offset = 0

    def time(self, received: int, stamp: int | None) -> int:
        if stamp != self._stamp:
            self._stamp, self._offset = stamp, stamp - received if stamp else 0
        return received + self._offset


class Repeats:
    """One sensor's messages. `fitted` is the beat that it had in the fitted log, if its values were held."""

    def __init__(self, period: float, fitted: Beat | None, span: Span | None = None) -> None:
        self.updates, self.scale = Updates(fitted), Scale(span)
        self._period = period * 1e9
        self._clock = _MessageClock()
        self._latest = 0  # the time of the latest message
        self._last_kept = 0  # and of the latest that was not SURPLUS
        # The present run:
        self._value, self._messages, self._began = math.nan, 0, 0
        self._is_all_measured = False  # none of its messages was missing, out of range or clipped
        self._rereads = 0  # the hardware's updates since it began

    def judge(self, received: int, stamp: int | None, value: float) -> Novelty:
        """Take the next message. A reading that is out of range or clipped is never made a missing one."""
        time = self._clock.time(received, stamp)
        step, self._latest = time - self._latest, time
        is_measured = self.scale.measures(value)
        if step < 0 or not self._messages:  # there is no run to go on from
            self._begin_run(time, value, is_measured=is_measured)
            return Novelty.SAMPLE
        if value != self._value and not math.isnan(value):
            if self._is_all_measured and is_measured and time > self._began:
                self.updates.add(Run(self._value, self._messages, time - self._began, value - self._value))
            self._begin_run(time, value, is_measured=is_measured)
            return Novelty.SAMPLE
        self._messages += 1
        self._is_all_measured = self._is_all_measured and is_measured
        novelty = self._judge_repeat(time + step / 2)  # the message nearest to a moment stands for it
        if novelty is not Novelty.SURPLUS:
            self._last_kept = time
        return Novelty.SAMPLE if novelty is Novelty.STALE and not is_measured else novelty

    def _begin_run(self, time: int, value: float, *, is_measured: bool) -> None:
        self._value, self._messages, self._is_all_measured = value, 1, is_measured
        self._began = self._last_kept = time
        self._rereads = 0

    def _judge_repeat(self, time: float) -> Novelty:
        beat = self.updates.beat
        if beat is None:
            return Novelty.SAMPLE
        rereads = 1 + math.floor((time - self._began - beat.longest) / beat.interval)
        if rereads > self._rereads:  # one more update must have come by now, however late
            self._rereads = rereads
            return Novelty.SAMPLE
        updates_are_the_samples = abs(beat.interval - self._period) <= TOLERANCE * self._period
        is_between_samples = time < self._last_kept + self._period
        return Novelty.SURPLUS if updates_are_the_samples or is_between_samples else Novelty.STALE


class Sieve:
    """The `Repeats` of sensors that share their messages."""

    def __init__(
        self, period: float, fitted: Sequence[Beat | None], *, use_stamps: bool, spans: Sequence[Span] = ()
    ) -> None:
        self._sensors = [Repeats(period, beat, spans[i] if spans else None) for i, beat in enumerate(fitted)]
        self._use_stamps = use_stamps
        self.fresh = True
        """Whether the latest message held a sample."""
        self.repeats = 0
        """The messages that held none."""

    def take(self, received: int, stamp: int | None, y: list[float]) -> list[float] | None:
        """The values with NaN for each repeated measurement, or None if the message is to be left out."""
        stamp = stamp if self._use_stamps else None
        found = [each.judge(received, stamp, value) for each, value in zip(self._sensors, y, strict=True)]
        samples = found.count(Novelty.SAMPLE)
        self.fresh = samples > 0
        if samples == len(y):
            return y
        if not self.fresh:
            self.repeats += 1
            if Novelty.STALE not in found:
                return None
        return [
            value if kind is Novelty.SAMPLE or each.scale.states(value) else math.nan
            for each, value, kind in zip(self._sensors, y, found, strict=True)
        ]


def sieves_for(part: Model, beats: Sequence[Beat | None], sampling: Sampling) -> dict[int, Sieve]:
    """One stream's, by sensor: at 0 that of all the outputs' first sensors, and one for each other."""
    leading, use_stamps = firsts(part, range(len(beats))), sampling.time_source == "header"
    groups = [leading, *([column] for column in range(len(beats)) if column not in leading)]
    spans = spans_of(part)
    return {
        group[0]: Sieve(
            part.period,
            [beats[column] for column in group],
            use_stamps=use_stamps,
            spans=[spans[column] for column in group],
        )
        for group in groups
    }


def sifted(sensors: Sequence[Series], sieve: Sieve) -> list[Series]:
    """Series that share their messages, as they come through the sieve."""
    values = np.column_stack([series.values for series in sensors])
    kept = np.ones(len(values), bool)
    for index, (received, stamp) in enumerate(_times(sensors[0])):
        y = values[index].tolist()
        if (passed := sieve.take(received, stamp, y)) is None:
            kept[index] = False
        elif passed is not y:
            values[index] = passed
    return [
        series._replace(values=own).at(np.flatnonzero(kept))
        for series, own in zip(sensors, values.T, strict=True)
    ]


def fresh(series: Series, beat: Beat, *, use_stamps: bool = True) -> Series:
    """Only the messages that are samples, where no model has a period yet."""
    return sifted([series], Sieve(math.inf, [beat], use_stamps=use_stamps))[0]


def beat_of(series: Series, *, use_stamps: bool = True) -> Beat | None:
    """The usual beat of a log, if its values are held at most of their changes."""
    before, after = series.values[:-1], series.values[1:]
    changes = np.flatnonzero((after < before) | (after > before))[:_STUDIED] + 1  # NaN is no change
    if not len(changes) or changes[-1] == len(changes):  # it never changes, or with each message
        return None
    repeats, messages, beats = Repeats(math.inf, None), _times(series, use_stamps=use_stamps), []
    for first, stop in pairwise([0, *(changes + 1).tolist()]):
        for value in series.values[first:stop].tolist():
            repeats.judge(*next(messages), value)
        if beat := repeats.updates.beat:
            beats.append(beat)
    if 2 * len(beats) <= len(changes):
        return None
    intervals, longest = np.transpose(beats)
    return Beat(float(np.median(intervals)), float(np.quantile(longest, _USUAL_LONGEST)))


def _times(series: Series, *, use_stamps: bool = True) -> Iterator[tuple[int, int | None]]:
    """Each message's arrival and stamp."""
    stamps = map(int, series.stamps) if use_stamps and series.stamps is not None else repeat(None)
    return zip(map(int, series.received), stamps, strict=False)
