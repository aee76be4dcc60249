"""One live stream: its sampler and filter, coasting through silence and putting late commands right.

Coasting is provisional. When a measurement comes, the filter goes back to where the silence began, so the
history is what `sm-filter run` would have, whether the sensor was silent or merely late. Times are in ns.
"""

import math
import time
from collections import Counter, deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sm_filter_ros.core.filter import Filter
from sm_filter_ros.core.health import Health, Reason
from sm_filter_ros.model.model import Model
from sm_filter_ros.signals.joining import STAND_IN
from sm_filter_ros.signals.misses import Misses
from sm_filter_ros.signals.pace import ON_GRID
from sm_filter_ros.signals.pipeline import FAULTS, HEALTH, REASON, VARIANCE, sampler_for, sensor_alone
from sm_filter_ros.signals.repeats import sieves_for
from sm_filter_ros.signals.sampler import Sample, Sampling
from sm_filter_ros.signals.silence import SilenceTimer
from sm_filter_ros.signals.statements import STATEMENTS
from sm_filter_ros.signals.stepping import StepHistory
from sm_filter_ros.signals.trends import Trends
from sm_filter_ros.signals.updates import Beat
from sm_filter_ros.signals.values import LOWER_BOUNDS, NO_BOUNDS, STATUSES, count_of

_LEAP, _LEAP_PERIODS = 1_000_000_000, 5  # coasting that is later than both has met a leap of the clock
_STEP_TIMES_KEPT = 2000  # bounds the memory until the diagnostics take them, once a second


class Result(NamedTuple):
    time: int
    values: list[float]
    """Estimate, lower, upper and status of each of the stream's outputs, and then of any rates."""
    message: Any
    """The measurement, or None for a sample that was coasted or only repeated."""
    variances: list[float]
    ahead: list[float] | None
    """As `values`, for `Stream.lead` later."""


class Stream:
    """The outputs that arrive together. Feed it messages in order of arrival, and `poll` at `due()`."""

    def __init__(
        self,
        part: Model,
        sampling: Sampling,
        running: Filter,
        beats: Sequence[Beat | None],
        silence_timeout: float,
        lookahead: float = 0.0,
    ) -> None:
        self.part, self.filter = part, running
        self.sampler = sampler_for(part, sampling, recorded=False)
        self.latest: list[float] = []
        """The values of the latest step."""
        self.statements: Counter[float] = Counter()
        """How many results have had each status of STATEMENTS."""
        self.coasted = 0
        """Samples coasted in the present silence."""
        self.latched: dict[int, tuple[int, float]] = {}
        """Each input's latched command that waits for a measurement: its stamp and value."""
        self.stamp_offset = 0
        """From a sample's time to the stamp that it is published with."""
        self.step_times: deque[float] = deque(maxlen=_STEP_TIMES_KEPT)
        self._steps_ahead = max(round(lookahead / part.period), 1) if lookahead else 0
        self.lead = self._steps_ahead * self.sampler.period
        """How far ahead of each sample its prediction is: a whole number of periods."""
        self._sieves = sieves_for(part, beats, sampling)
        self._history, self._trends = StepHistory(part, running), Trends()
        self._silence = SilenceTimer(self.sampler.period, silence_timeout)
        self._can_coast = False  # there is a history, and coasting has not run out of bounds
        self._before_silence: Any = None  # the filter's checkpoint
        self._ignores_stamps = sampling.time_source == "receive"
        self._commands_expire = sampling.command_timeout > 0

    def command(self, index: int, received: int, stamp: int | None, value: float, *, latched: bool) -> None:
        """A latched command's old stamp would look like another clock's, so it gets the next sample's.

        If commands time out, there is no knowing whether the base still holds it.
        """
        if latched and self._commands_expire:
            value = math.nan
        if latched and stamp:
            self.latched[index] = stamp, value
        else:
            self.latched.pop(index, None)
            self.sampler.command(index, received, stamp, value)

    def measure(self, received: int, stamp: int | None, y: list[float], message: Any) -> list[Result]:
        """Take a message of the outputs' first sensors. One that only repeats them is not handed on."""
        sieve = self._sieves[0]
        if (values := sieve.take(received, stamp, y)) is None:
            return []
        if self.latched:
            self._unlatch(received, stamp)
        self._silence.hear(received)
        tag = message if sieve.fresh else None, stamp
        return self._filter(self.sampler.measure(received, stamp, values, tag))

    def other(self, column: int, received: int, stamp: int | None, value: float) -> list[Result]:
        """Take a message of a sensor that is not its output's first."""
        if (values := self._sieves[column].take(received, stamp, [value])) is None:
            return []
        if self.latched:
            self._unlatch(received, stamp)
        return self._filter(self.sampler.other(column, received, stamp, values[0]))

    def due(self) -> int | None:
        """The receive time at which `poll` has something to do, unless a message comes first."""
        waiting = self.sampler.due()
        if waiting is not None or not self._can_coast:
            return waiting
        joiner = self.sampler.joiner
        return self._silence.due(self.coasted + 1, standing_in=joiner is not None and joiner.standing_in)

    def release(self, now: int) -> list[Result]:
        """Filter the samples that need wait no longer."""
        return self._filter(self.sampler.poll(now))

    def flush(self) -> list[Result]:
        return self._filter(self.sampler.flush())

    def poll(self, now: int) -> list[Result]:
        """As `release`, and coast if the sensor is overdue."""
        results = self.release(now)
        self._silence.follow_clock(now)
        if self.sampler.due() is None:
            leap = max(_LEAP, _LEAP_PERIODS * self.sampler.period)
            while (due := self.due()) is not None and now >= due:
                results.append(self._coast(clock_has_leapt=now - due > leap))
        return results

    def reset(self) -> None:
        """Forget the history. The held commands stay, since one sent on change will not be sent again."""
        self._end_silence()
        self._history.reset()
        self._trends, self._can_coast = Trends(), False

    @property
    def newest(self) -> Sample | None:
        """The latest sample that was not coasted, unless the history is empty."""
        return self._history.newest

    @property
    def repeats(self) -> int:
        """The messages that were left out as repeats."""
        return sum(sieve.repeats for sieve in self._sieves.values())

    def faults(self, place: int) -> float:
        """An output's figure "faults" at the latest step."""
        figures = self._history.figures
        return figures[FAULTS][place] if figures else math.nan

    def health(self, place: int) -> tuple[Health, Reason] | None:
        """That of an output's sensor, and why it last changed. None before a step, and for a paper model."""
        figures = self._history.figures
        if not figures or math.isnan(figures[HEALTH][place]):
            return None
        return Health(int(figures[HEALTH][place])), Reason(int(figures[REASON][place]))

    def misses(self, place: int, *, recent: bool = False) -> Misses:
        """What an output's self-check has seen since the filter started, or in the `recent` samples."""
        if self.part.channels[place].paper:
            return Misses()
        return self._trends.misses(self._history.figures, place, recent=recent)

    def lasting(self, place: int) -> tuple[float, float, float]:
        """An output's gain, offset and noise, as `run` would judge a log that ended here."""
        return self._trends.lasting(place)

    def _unlatch(self, received: int, stamp: int | None) -> None:
        interval_start = (stamp or 0) - self.sampler.period
        while self.latched:
            index, (sent, value) = self.latched.popitem()
            self.sampler.command(index, received, max(sent, interval_start), value)

    def _filter(self, samples: list[Sample]) -> list[Result]:
        if not samples:
            return []
        if samples[-1].tag is STAND_IN:
            self._silence.hear_stand_in(samples[-1].arrived)
        coasted = self._end_silence() if self.coasted else 0
        results = []
        for sample in samples:
            if not self._step(sample):
                continue
            is_published_already = sample.gap and coasted > 0
            if not is_published_already:
                results.append(self._result(sample))
            coasted -= 1
        self._can_coast = self._history.count > 0
        return results

    def _step(self, sample: Sample) -> bool:
        """Filter a sample, unless it is empty and would begin the history. Returns whether it did."""
        history = self._history
        if sample.restart:
            self.reset()
        elif sample.revised:
            history.revise(sample.revised)
        if not history.count:  # the first sample has no past, as in `Filter.run`
            if sample.gap and sample.tag is not STAND_IN:
                return False
            sample = sample._replace(u=(math.nan,) * len(sample.u), timing=ON_GRID)
        started = time.perf_counter()
        self.latest = history.add(sample)
        self.step_times.append(time.perf_counter() - started)
        self._trends.add(history.figures, self.latest)
        return True

    def _result(self, sample: Sample) -> Result:
        """Of the latest step, which was this sample's."""
        message = None
        if not sample.gap:
            message, stamp = sample.tag
            if self._ignores_stamps:
                self.stamp_offset = stamp - sample.time if stamp else 0
        self._count_statements()
        ahead = self._predict(sample) if self.lead else None
        variances = self._history.figures[VARIANCE]
        return Result(sample.time + self.stamp_offset, self.latest, message, variances, ahead)

    def _count_statements(self) -> None:
        for status in self.latest[STATUSES][: len(self.part.channels)]:
            if status in STATEMENTS:
                self.statements[status] += 1

    def _predict(self, sample: Sample) -> list[float]:
        if sample.wrong_rate:
            return list(sensor_alone(self.part, np.full(len(sample.y), np.nan)).ravel().tolist())
        ahead = self.filter.predict(self.sampler.planned(sample, self._steps_ahead))
        return [float(column[-1, place]) for place in range(count_of(self.latest)) for column in ahead]

    def _coast(self, *, clock_has_leapt: bool) -> Result:
        """The next sample of a silence. The last has no bounds."""
        if not self.coasted:
            self._before_silence = self.filter.checkpoint()
        self.coasted += 1
        sample = self.sampler.foresee(self.coasted)
        is_too_long = clock_has_leapt or self.coasted > self.sampler.max_gap
        values = [] if is_too_long else self._history.step(sample)
        has_bounds = any(map(math.isfinite, values[LOWER_BOUNDS]))
        has_statement = any(status in STATEMENTS for status in values[STATUSES])
        if not has_bounds and not has_statement:
            values, self._can_coast = list(NO_BOUNDS) * count_of(self.latest), False
        self.latest = values
        self._count_statements()
        ahead = None
        if self.lead:
            ahead = self._predict(sample) if self._can_coast else self.latest
        variances = self._history.figures[VARIANCE]
        return Result(sample.time + self.stamp_offset, self.latest, None, variances, ahead)

    def _end_silence(self) -> int:
        """Undo the coasting, and return how many samples it had."""
        coasted, self.coasted = self.coasted, 0
        if coasted:
            self.filter.restore(self._before_silence)
        return coasted
