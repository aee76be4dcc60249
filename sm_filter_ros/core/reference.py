"""The filter step in plain Python on HiGHS: the fallback, and what the tests hold the kernel against."""

import math
import time
from collections.abc import Sequence
from copy import deepcopy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sm_filter_ros.arrays import Array, Indices
from sm_filter_ros.core import rules
from sm_filter_ros.core.highs import Polytope
from sm_filter_ros.core.intervals import UNCOVERED, interval, out_of_range
from sm_filter_ros.core.monitor import Monitor
from sm_filter_ros.core.status import Status
from sm_filter_ros.core.tracking import TrackerState
from sm_filter_ros.model.parts import Channel

COUNTS = ("samples", "missing", "outliers", "contradictions", "mismatches", "outside", "deadlines")
_COUNTED = {Status.OUTLIER: "outliers", Status.CONTRADICTION: "contradictions", Status.OUTSIDE_LOG: "outside"}
_UNKNOWN = (math.nan, -math.inf, math.inf)

Result = tuple[float, float, float, Status]


class _Prediction(NamedTuple):
    lower: float
    upper: float
    outside: bool  # there is none, because a window is unlike the log's
    beyond: bool  # a command is out of range


class _Past:
    """All that a channel remembers."""

    def __init__(self, channel: Channel) -> None:
        self.history = np.full((len(channel.delays) + 1, channel.memory + 1), np.nan)
        self.latest = math.nan  # joins the history at the next step
        self.monitor = Monitor(channel)
        self.state = None if channel.tracker is None else TrackerState(channel.tracker)


class _Runner:
    """One channel. Everything here is less the channel's level."""

    def __init__(self, channel: Channel, counts: dict[str, int]) -> None:
        self.channel, self.past, self._counts = channel, _Past(channel), counts

    @cached_property
    def _polytopes(self) -> list[Polytope]:
        return [Polytope(h.rows, h.centres) for h in self.channel.horizons]

    def step(self, u: Array, y: float, local: bool, centre: bool, end: float) -> Result:
        self.past.history[:, 1:] = self.past.history[:, :-1]
        self.past.history[0, 0] = self.past.latest
        self.past.history[1:, 0] = np.where(np.isfinite(u), u - self.channel.input_levels, np.nan)
        self.past.latest = y
        lower, upper, outside, beyond = self._predict(local, end)
        lacking = Status.OUTSIDE_LOG if outside else Status.NO_BOUNDS if math.isnan(y) else Status.WARMING_UP
        if self.past.state is not None:
            return self._checked(self.past.state, lower, upper, lacking, beyond, centre)
        if math.isinf(lower):
            return (*_UNKNOWN, lacking)
        return (lower + upper) / 2, lower, upper, Status.OK if lower <= upper else Status.CONTRADICTION

    def _predict(self, local: bool, end: float) -> _Prediction:
        channel, history = self.channel, self.past.history
        cheap = [interval(channel, h, history, None) for h in channel.horizons]
        outside = [h for h, bounds in zip(channel.horizons, cheap, strict=True) if bounds == UNCOVERED]
        lower, upper = UNCOVERED
        # A short window can look familiar just after something that the log never showed.
        for i in reversed(range(len(cheap))) if channel.paper or not outside else ():
            if local and math.isfinite(lower) and time.thread_time() > end:
                self._counts["deadlines"] += 1
                break
            bounds = (
                interval(channel, channel.horizons[i], history, self._polytopes[i].support)
                if local
                else cheap[i]
            )
            if math.isfinite(bounds[0]):
                lower, upper = max(lower, bounds[0]), min(upper, bounds[1])
        beyond = any(out_of_range(channel, h, history) for h in outside)
        return _Prediction(lower, upper, bool(outside) and math.isinf(lower), beyond)

    def _checked(
        self, state: TrackerState, lower: float, upper: float, lacking: Status, beyond: bool, centre: bool
    ) -> Result:
        channel, y, noise = self.channel, self.past.latest, self.channel.noise_bound
        measured, predicted, empty = not math.isnan(y), math.isfinite(lower), lower > upper
        state.predict(self.past.history[1 + np.arange(len(channel.delays)), channel.delays])
        expected, variance = state.expect()
        allowed = channel.gate + rules.GATE_SIGMAS * math.sqrt(max(variance - state.tracker.innovation, 0))
        apart = not empty and (y - noise > upper or y + noise < lower)
        surprised = apart or (not state.fresh and abs(y - expected) > allowed)
        self._counts["mismatches"] += self.past.monitor.watch(lower, upper, y, surprised)

        if not state.fresh and variance <= 2 * state.tracker.innovation:
            signal = float(state.tracker.signal @ state.x)
            lower, upper = self.past.monitor.stretched(lower, upper, signal, math.nan if surprised else y)

        outside = lacking == Status.OUTSIDE_LOG
        doubted = self.past.monitor.mismatch or outside
        if surprised and doubted:
            state.forget()
        if surprised and not doubted:
            self.past.latest = math.nan
        elif measured:
            state.update(y)

        sensor = (y, y - noise, y + noise) if measured else _UNKNOWN
        if self.past.monitor.mismatch and not beyond and (measured or predicted):
            return (*sensor, Status.CONTRADICTION if empty else Status.MISMATCH)
        if not predicted:
            return (*_UNKNOWN, Status.OUTLIER) if surprised and not doubted else (*sensor, lacking)
        if not surprised:
            lower, upper = max(lower, sensor[1]), min(upper, sensor[2])
        tracked = float(state.tracker.signal @ state.x)
        clipped = min(upper, max(lower, tracked))
        if clipped != tracked:
            state.inflate(clipped - tracked)
        estimate = (lower + upper) / 2 if centre else clipped
        if surprised:  # one sample cannot tell a spike from a push, so the bounds allow for both
            return estimate, min(lower, sensor[1]), max(upper, sensor[2]), Status.OUTLIER
        return estimate, lower, upper, Status.OK


class ReferenceEngine:
    """See `backend.Engine`. A deadline drops whole horizons here, and there is no pivot budget."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        self._counts = dict.fromkeys(COUNTS, 0)
        self._runners = [_Runner(channel, self._counts) for channel in channels]

    @np.errstate(all="ignore")
    def feed(
        self,
        u: Array,
        y: Array,
        values: Array,
        statuses: Indices,
        local: bool,
        centre: bool,
        pivots: int,
        seconds: float,
        /,
    ) -> None:
        """Step through the rows."""
        outputs = len(self._runners)
        y, values, statuses = (
            y.reshape(-1, outputs),
            values.reshape(3, -1, outputs),
            statuses.reshape(-1, outputs),
        )
        for k, command in enumerate(u.reshape(-1, len(self._runners[0].channel.delays))):
            self._counts["samples"] += 1
            start = time.thread_time()
            for i, runner in enumerate(self._runners):
                level, measured = runner.channel.level, math.isfinite(y[k, i])
                end = start + seconds * (i + 1) / outputs
                *numbers, status = runner.step(
                    command, y[k, i] - level if measured else math.nan, local, centre, end
                )
                values[:, k, i], statuses[k, i] = np.add(numbers, level), status
                self._counts["missing"] += not measured
                if status in _COUNTED:
                    self._counts[_COUNTED[Status(int(status))]] += 1

    def reset(self) -> None:
        """Forget the history."""
        for runner in self._runners:
            runner.past = _Past(runner.channel)

    def checkpoint(self) -> Any:
        """A copy of all that decides later results."""
        return dict(self._counts), [self._copy(r, r.past) for r in self._runners]

    def restore(self, checkpoint: Any, /) -> None:
        """Return to a checkpoint."""
        self._counts.update(checkpoint[0])
        for runner, past in zip(self._runners, checkpoint[1], strict=True):
            runner.past = self._copy(runner, past)

    @staticmethod
    def _copy(runner: _Runner, past: _Past) -> _Past:
        return deepcopy(past, {id(runner.channel.tracker): runner.channel.tracker})

    def counts(self) -> list[int]:
        """Totals over the channels."""
        return [int(count) for count in self._counts.values()]

    def history(self, channel: int, /) -> bytes:
        """The past as the latest step saw it."""
        return self._runners[channel].past.history.tobytes()
