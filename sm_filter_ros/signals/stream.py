"""One live stream: its sampler and filter, coasting through silence and putting late commands right."""

import math
import struct
import time
from collections import Counter, deque
from collections.abc import Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from sm_filter_ros.core.filter import Filter
from sm_filter_ros.core.health import Health, Reason
from sm_filter_ros.core.status import Status
from sm_filter_ros.core.wear import lasting
from sm_filter_ros.model.model import Model
from sm_filter_ros.signals.joining import STAND_IN
from sm_filter_ros.signals.misses import Misses
from sm_filter_ros.signals.pace import ON_GRID
from sm_filter_ros.signals.pipeline import (
    CHANGES,
    CHECKS,
    FAULTS,
    HEALTH,
    MISSES,
    REASON,
    VARIANCE,
    sampler_for,
    sensor_alone,
)
from sm_filter_ros.signals.repeats import sieves_for
from sm_filter_ros.signals.sampler import REVISABLE, Sample, Sampling
from sm_filter_ros.signals.statements import STATEMENTS, carried_on, upheld
from sm_filter_ros.signals.updates import Beat

_CHECKPOINT_EVERY = 8
_JUDGED = 750  # checkpoints whose figures are kept, which is as far back as `lasting` looks
_RECENT = 1000  # samples over which the recent misses are counted
_LEARNING = 400  # samples in which the figures still swing, and are not judged
_LONGEST_BURST = 20  # periods of silence that a sensor's bursts can excuse
_LEAP = 1_000_000_000  # coasting that has fallen so far behind has met a leap of the clock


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
    """Coasting is provisional. When a measurement comes, the filter goes back to where the silence began,
    so the history is what `sm-filter run` would have, whether the sensor was silent or merely late."""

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
        self._sieves = sieves_for(part, beats, sampling)
        self.latest: list[float] = []
        self._figures: list[list[float]] = []
        self._changes: deque[tuple[list[list[float]], list[float]]] = deque(maxlen=_JUDGED)
        self._checked: deque[list[list[float]]] = deque(maxlen=_RECENT // _CHECKPOINT_EVERY)  # figures
        self.statements: Counter[float] = Counter()
        """How many results have had each status of STATEMENTS."""
        self._steps_ahead = max(round(lookahead / part.period), 1) if lookahead else 0
        self.lead = self._steps_ahead * self.sampler.period
        """How far ahead of each sample its prediction is, in ns: a whole number of periods."""
        self.coasted = 0
        """Samples coasted in the present silence."""
        self.latched: dict[int, tuple[int, float]] = {}
        """Each input's latched command that waits for a measurement: its stamp and value."""
        self.step_times: deque[float] = deque(maxlen=2000)
        period = self.sampler.period
        self._timeout = round(silence_timeout * 1e9) or max(5 * period // 2, 100_000_000)
        self._hurried = not silence_timeout
        self._heard = 0
        self._burst, self._longest_burst = 0, 0.0
        self._can_coast = False
        self._before_silence: Any = None
        self._keep_stamps = sampling.time_source == "receive"
        self._commands_expire = sampling.command_timeout > 0
        self.stamp_offset = 0
        """From a sample's time to the stamp that it is published with."""
        self._steps: deque[list[Any]] = deque(
            maxlen=REVISABLE + _CHECKPOINT_EVERY
        )  # sample, checkpoint before
        self._count = 0
        # Filling a buffer takes a fraction of the time in which numpy makes arrays of tuples.
        self._row = bytearray(8 * (size := part.n_inputs + len(part.sensors)))
        self._pack = struct.Struct(f"{size}d").pack_into
        self._u, self._y = np.split(np.frombuffer(self._row), [part.n_inputs])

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
        tag = message if sieve.fresh else None, stamp
        if self.latched:
            self._unlatch(received, stamp)
        if 2 * abs(received - self._heard) < self.sampler.period:
            self._burst += 1
        else:
            self._burst = 0
        self._longest_burst *= 0.995
        if self._burst > self._longest_burst:
            self._longest_burst = min(self._burst, _LONGEST_BURST)
        self._heard = received
        return self._filter(self.sampler.measure(received, stamp, values, tag))

    def other(self, column: int, received: int, stamp: int | None, value: float) -> list[Result]:
        """Take a message of a sensor that is not its output's first."""
        if (values := self._sieves[column].take(received, stamp, [value])) is None:
            return []
        if self.latched:
            self._unlatch(received, stamp)
        return self._filter(self.sampler.other(column, received, stamp, values[0]))

    def _unlatch(self, received: int, stamp: int | None) -> None:
        while self.latched:
            index, (sent, value) = self.latched.popitem()
            self.sampler.command(index, received, max(sent, (stamp or 0) - self.sampler.period), value)

    @property
    def newest(self) -> Sample | None:
        """The latest sample that was not coasted, unless the history is empty."""
        return self._steps[-1][0] if self._steps else None

    def faults(self, place: int) -> float:
        """An output's figure "faults" at the latest step."""
        return self._figures[FAULTS][place] if self._figures else math.nan

    @property
    def repeats(self) -> int:
        """The messages that were left out as repeats."""
        return sum(sieve.repeats for sieve in self._sieves.values())

    def health(self, place: int) -> tuple[Health, Reason] | None:
        """That of an output's sensor, and why it last changed. None before a step, and for a paper model."""
        if not self._figures or math.isnan(self._figures[HEALTH][place]):
            return None
        return Health(int(self._figures[HEALTH][place])), Reason(int(self._figures[REASON][place]))

    def misses(self, place: int, *, recent: bool = False) -> Misses:
        """What an output's self-check has seen since the filter started, or in the `recent` samples."""
        if not self._checked or self.part.channels[place].paper:
            return Misses()
        now, then = self._figures, self._checked[0]
        return Misses(*(int(now[row][place] - recent * then[row][place]) for row in (CHECKS, MISSES)))

    def lasting(self, place: int) -> tuple[float, float, float]:
        """An output's gain, offset and noise, as `run` would judge a log that ended here."""
        if self._count < _LEARNING:
            return math.nan, math.nan, math.nan
        older = len(self._changes) * 2 // 3  # these count only by their number
        rows = [(math.nan,) * 4] * older + [
            (gain[place], offset[place], noise[place], values[4 * place + 3])
            for (gain, offset, noise), values in islice(self._changes, older, None)
        ]
        table = np.repeat(np.array(rows).reshape(-1, 4), _CHECKPOINT_EVERY, axis=0).T
        return lasting(table[:3], table[3] != Status.MISMATCH)

    def due(self) -> int | None:
        """The receive time at which `poll` has something to do, unless a message comes first."""
        waiting = self.sampler.due()
        if waiting is not None or not self._can_coast:
            return waiting
        period = self.sampler.period
        if self.sampler.joiner and self.sampler.joiner.standing_in and self._hurried:
            return self._heard + (self.coasted + 2) * period  # the others may be slower
        excused = self._heard + round(self._longest_burst * period)
        return excused + max(self._timeout, (self.coasted + 1) * period)

    def release(self, now: int) -> list[Result]:
        """Filter the samples that need wait no longer."""
        return self._filter(self.sampler.poll(now))

    def flush(self) -> list[Result]:
        return self._filter(self.sampler.flush())

    def poll(self, now: int) -> list[Result]:
        """As `release`, and coast if the sensor is overdue."""
        results = self.release(now)
        self._heard = min(self._heard, now)
        if self.sampler.due() is None:
            while (due := self.due()) is not None and now >= due:
                results.append(self._coast(leapt=now - due > max(_LEAP, 5 * self.sampler.period)))
        return results

    def reset(self) -> None:
        """Forget the history. The held commands stay, since one sent on change will not be sent again."""
        self._end_silence()
        self.filter.reset()
        self._steps.clear()
        self._changes.clear()
        self._checked.clear()
        self._count, self._can_coast = 0, False

    def _filter(self, samples: list[Sample]) -> list[Result]:
        if not samples:
            return []
        if samples[-1].tag is STAND_IN:
            self._heard, self._longest_burst = samples[-1].arrived, 0.0
        results, already_out = [], self.coasted and self._end_silence()
        for sample in samples:
            if sample.restart:
                self.reset()
            elif sample.revised:
                self._redo(sample.revised)
            if not self._count:  # the first of a history, as `Filter.run` has it
                if sample.gap and sample.tag is not STAND_IN:
                    continue
                sample = sample._replace(u=(math.nan,) * len(sample.u), timing=ON_GRID)
            started = time.perf_counter()
            checkpoint = None if self._count % _CHECKPOINT_EVERY else self.filter.checkpoint()
            self._steps.append([sample, checkpoint])
            self._count += 1
            self.latest = upheld(self.part, sample.y, self.latest, self._step(sample))
            self.step_times.append(time.perf_counter() - started)
            if checkpoint is not None:
                self._changes.append((self._figures[CHANGES], self.latest))
                self._checked.append(self._figures)
            message = None
            if not sample.gap:
                message, stamp = sample.tag
                if self._keep_stamps:
                    self.stamp_offset = stamp - sample.time if stamp else 0
            if not sample.gap or already_out <= 0:
                self._count_statements()
                ahead = self._predict(sample) if self.lead else None
                stamp = sample.time + self.stamp_offset
                results.append(Result(stamp, self.latest, message, self._figures[VARIANCE], ahead))
            already_out -= 1
        self._can_coast = self._count > 0
        return results

    def _count_statements(self) -> None:
        for status in self.latest[3 : 4 * len(self.part.channels) : 4]:
            if status in STATEMENTS:
                self.statements[status] += 1

    def _step(self, sample: Sample) -> list[float]:
        timing = None if sample.timing == ON_GRID else np.array(sample.timing)
        self._pack(self._row, 0, *sample.u, *sample.y)
        figures, status = self.filter.timed_step(self._u, self._y, timing)
        self._figures = rows = figures.tolist()
        if sample.wrong_rate:
            return list(sensor_alone(self.part, sample.y).ravel().tolist())
        values: list[float] = []
        for place, code in enumerate(status.tolist()):
            values += rows[0][place], rows[1][place], rows[2][place], float(code)
        return values

    def _predict(self, sample: Sample) -> list[float]:
        """No measurement lies between the latest sample and the prediction, so a statement still holds."""
        ahead, starts = self._foreseen(sample), range(0, len(self.latest), 4)
        return [value for i in starts for value in carried_on(self.latest[i : i + 4], ahead[i : i + 4])]

    def _foreseen(self, sample: Sample) -> list[float]:
        if sample.wrong_rate:
            return list(sensor_alone(self.part, np.full(len(sample.y), np.nan)).ravel().tolist())
        ahead = self.filter.predict(self.sampler.planned(sample, self._steps_ahead))
        return [float(part[-1, place]) for place in range(len(self.latest) // 4) for part in ahead]

    def _redo(self, revised: tuple[tuple[float, ...], ...]) -> None:
        steps = list(self._steps)
        for step, u in zip(reversed(steps), reversed(revised), strict=False):
            step[0] = step[0]._replace(u=u)
        first = max(len(steps) - len(revised), 0)
        while first > 0 and steps[first][1] is None:
            first -= 1
        if steps:
            self.filter.restore(steps[first][1])
        for step in steps[first:]:
            if step[1] is not None:
                step[1] = self.filter.checkpoint()
            self._step(step[0])

    def _coast(self, *, leapt: bool) -> Result:
        if not self.coasted:
            self._before_silence = self.filter.checkpoint()
        self.coasted += 1
        sample = self.sampler.foresee(self.coasted)
        values = [] if leapt or self.coasted > self.sampler.max_gap else self._step(sample)
        if not any(map(math.isfinite, values[1::4])):
            values = [math.nan, -math.inf, math.inf, float(Status.NO_BOUNDS)] * (len(self.latest) // 4)
            self._can_coast = False
        self.latest = values = upheld(self.part, sample.y, self.latest, values)
        self._count_statements()
        ahead = None if not self.lead else self._predict(sample) if self._can_coast else values
        return Result(sample.time + self.stamp_offset, values, None, self._figures[VARIANCE], ahead)

    def _end_silence(self) -> int:
        coasted, self.coasted = self.coasted, 0
        if coasted:
            self.filter.restore(self._before_silence)
        return coasted
