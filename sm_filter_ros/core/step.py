"""One output's step, as in kernel/step.c: unwrap, advance, measure, bound, and choose the status."""

import math
import time
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.core import rules
from sm_filter_ros.core.bank import Bank
from sm_filter_ros.core.design import Design
from sm_filter_ros.core.fusion import Fusion
from sm_filter_ros.core.highs import Polytope
from sm_filter_ros.core.history import History
from sm_filter_ros.core.intervals import UNCOVERED, interval, out_of_range
from sm_filter_ros.core.shaping import Shaper
from sm_filter_ros.core.status import Status
from sm_filter_ros.core.tracking import TrackerState
from sm_filter_ros.core.watchdog import Watchdog
from sm_filter_ros.model.parts import Channel

FIGURES = ("estimate", "lower", "upper", "expected", "variance", "gain", "offset", "noise", "faults")
"""What a step gives. `expected` is the estimate before the measurement, gain, offset and noise are
`Change`, and `faults` is `Fusion`'s."""
COUNTS = ("samples", "missing", "outliers", "contradictions", "mismatches", "outside", "deadlines")
_COUNTED = {Status.OUTLIER: "outliers", Status.CONTRADICTION: "contradictions", Status.OUTSIDE_LOG: "outside"}
_LARGEST = 1e100


class Options(NamedTuple):
    """The kernel reads them in this order."""

    local: bool = True
    centre: bool = False
    adapt: bool = True
    ahead: bool = False  # the samples are yet to come, so their absence is no silence
    pivots: int = -1  # a repeatable stand-in for the deadline
    seconds: float = math.inf


class _Sets(NamedTuple):
    """The intersection of the horizons' intervals."""

    lower: float
    upper: float
    outside: bool  # there is none, because a window is unlike the log's
    beyond: bool  # a command is out of range


class _Bounds(NamedTuple):
    """An estimate, and the reason if its bounds cannot be relied on."""

    estimate: float = math.nan
    lower: float = -math.inf
    upper: float = math.inf
    objection: Status = Status.OK


class _Taken(NamedTuple):
    """The sample's leading measurement."""

    y: float
    variance: float = 0.0  # of its noise, if it is not the first sensor's
    outlier: bool = False
    still: bool = False  # it repeats itself beyond chance


class Past:
    """All that a channel remembers."""

    def __init__(self, channel: Channel, design: Design | None) -> None:
        self.history = History(channel)
        self.anchor = 0.0  # where the output was last, which tells the turn of a value that wraps
        self.lowest = channel.sensor.lowest  # where its turn begins, which may only show in use
        self.commands = np.full(channel.commands, np.nan)  # the latest known, unwrapped
        self.shaper = channel.shaping and Shaper(channel.shaping)
        self.shaped = 0.0  # the time for which the stages have had commands
        self.y = math.nan  # the latest measurement
        self.repeats = self.resting = 0  # how often it has come again, and with the same commands
        self.silence = 0.0  # the time since
        self.agreement, self.surprised = rules.AGREEMENT, False
        self.mismatch = False
        if channel.tracker is not None and design is not None:
            self.fixed = TrackerState(channel.tracker)
            self.bank = Bank(channel, channel.tracker, design)
            self.watchdog = Watchdog(self.bank)
            self.fusion = Fusion(self.bank)


class Stepper:
    """Everything here is less the channel's level."""

    def __init__(self, channel: Channel, counts: dict[str, int]) -> None:
        self.channel, self._counts = channel, counts
        self.design = None if channel.tracker is None else Design.of(channel, channel.tracker)
        self._coasting = max((h.steps for h in channel.horizons), default=math.inf)
        self.reset()

    def reset(self) -> None:
        """Forget the history."""
        self.past = Past(self.channel, self.design)

    @cached_property
    def _polytopes(self) -> list[Polytope]:
        return [Polytope(h.rows, h.centres) for h in self.channel.horizons]

    def step(
        self, u: Array, sensors: Array, elapsed: float, jitter: float, options: Options, end: float
    ) -> tuple[list[float], Status]:
        """FIGURES and the status. `end` is the processor time at which the LPs must stop."""
        channel, past = self.channel, self.past
        raw = float(sensors[0]) if math.isfinite(sensors[0]) else math.nan
        self._counts["missing"] += math.isnan(raw)
        u, y = self._unwrap(u, raw)
        others = [math.nan] * (len(FIGURES) - 3)
        if channel.paper:
            past.history.take(u - channel.input_levels, 1.0)
            past.history.latest = y
            bounds = self._paper(self._sets(options, end, relative=False), y)
            status = bounds.objection
        else:
            self._advance(u, min(max(elapsed, 0.0), 1e4), options)
            bank, dog, expected = past.bank, past.watchdog, past.bank.estimate
            taken = self._measure(y, sensors[1:], elapsed, jitter)
            fixed = not options.adapt and past.history.regular >= channel.memory and not taken.variance
            bounds = self._following(taken, jitter, None if fixed else self._reach(options, end), options)
            if fixed and not dog.broken:
                bounds = self._fixed(self._sets(options, end, relative=False), y, bounds, options)
            lower, upper = past.fusion.cover(bounds.lower, bounds.upper)
            bounds = bounds._replace(lower=lower, upper=upper)
            status = self._status(bounds)
            if status == Status.NO_BOUNDS:
                bounds = _Bounds()
            if options.centre and status != Status.OUTLIER and math.isfinite(bounds.lower):
                bounds = bounds._replace(estimate=(bounds.lower + bounds.upper) / 2)
            variance = bank.variance + channel.sensor.colour + (bounds.estimate - bank.estimate) ** 2
            variance += (dog.shadow - bounds.estimate) ** 2 / 2 if dog.broken else 0
            others = [expected, variance, dog.gain, dog.offset, math.sqrt(bank.scale), past.fusion.faults]

        self._counts["mismatches"] += status == Status.MISMATCH and not past.mismatch
        past.mismatch = status == Status.MISMATCH or (past.mismatch and status != Status.OK)
        if status in _COUNTED:
            self._counts[_COUNTED[status]] += 1
        past.anchor = next(value for value in (bounds.estimate, y, past.anchor) if math.isfinite(value))
        turn, shift = channel.sensor.turn, channel.level
        if turn:
            slack = min(channel.noise_bound, turn / 8)
            if status != Status.OUTLIER and (raw < past.lowest - slack or raw > past.lowest + turn + slack):
                past.lowest = -turn / 2 if raw < 0 else 0.0
            shift -= turn * math.floor((past.anchor + shift - past.lowest) / turn)
        return [*(value + shift for value in (*bounds[:3], others[0])), *others[1:]], status

    def _unwrap(self, u: Array, y: float) -> tuple[Array, float]:
        """A value that wraps is taken in the turn nearest to where it was."""
        channel, past = self.channel, self.past
        u = np.where(np.abs(u) < _LARGEST, u, np.nan)
        for j, turn in enumerate(channel.input_turns):
            near = channel.input_levels[j] if channel.shaping is None else 0.0
            u[j] -= turn * np.rint((u[j] - np.nan_to_num(past.commands[j], nan=near)) / turn) if turn else 0
        steady = not (np.abs(u - past.commands) > 0).any()
        past.commands = np.where(np.isnan(u), past.commands, u)
        y = min(max(y - channel.level, -_LARGEST), _LARGEST)
        if turn := channel.sensor.turn:
            y -= turn * np.rint((y - past.anchor) / turn)
        if not math.isnan(y):
            past.repeats = min(past.repeats + 1, 10**9) if y == past.y else 0
            past.y = y
        if not steady and not channel.paper:
            past.watchdog.commanded = True
        past.resting = min(past.resting + 1, past.repeats) if steady else 0
        return u, y

    def _advance(self, u: Array, elapsed: float, options: Options) -> None:
        """Move the history, the bank and the watchdog on to the time of the sample."""
        past = self.past
        past.silence += 0 if options.ahead else elapsed
        while True:
            part = 1.0 if elapsed > rules.LONGEST_STEP else elapsed
            inputs = past.shaper.step(u, part) if past.shaper else u
            past.history.take(inputs - self.channel.input_levels, part)
            past.shaped += part * bool(np.isfinite(inputs).any())
            if past.shaper and past.shaped < past.shaper.shaping.settling:  # they may have started elsewhere
                past.history.known *= 0
            if past.bank.taken:
                past.bank.mix(part)
                past.bank.predict(past.history, part)
                past.watchdog.predict(past.history, part)
            if (elapsed := elapsed - part) <= 0:
                return

    def _measure(self, y: float, others: Array, elapsed: float, jitter: float) -> _Taken:
        """Take the measurements in. The first sensor leads unless it is silent or stuck."""
        past, bank = self.past, self.past.bank
        still, blur = past.repeats > bank.design.longest_run, (jitter * bank.pace) ** 2
        readings = past.fusion.readings(y, others, elapsed, still=still) if len(others) else []
        first = not math.isnan(y) and not (past.fusion.first_stuck and readings)
        if not first and not readings:
            return _Taken(math.nan)
        y, variance = (y, 0.0) if first else readings.pop()
        for value, own in readings if bank.taken else ():
            bank.update(value, own + blur, first=False, leading=False, informative=False)
        outlier = (
            bank.update(y, variance + blur, first=first, leading=True, informative=not past.repeats) > 0.5
        )
        past.silence = 0.0
        if not outlier:
            past.history.latest = y
            past.watchdog.update(y, still=still and first, stopped=self._stopped(y))
        return _Taken(y, variance, outlier, still and first)

    def _sets(self, options: Options, end: float, *, relative: bool) -> _Sets:
        channel, history, known = self.channel, self.past.history.values, self.past.history.known
        cheap = [interval(channel, h, history, known, None, relative=relative) for h in channel.horizons]
        outside = [h for h, bounds in zip(channel.horizons, cheap, strict=True) if bounds == UNCOVERED]
        lower, upper = UNCOVERED
        # A short window can look familiar just after something that the log never showed.
        for i in reversed(range(len(cheap))) if channel.paper or not outside else ():
            if options.local and math.isfinite(lower) and time.thread_time() > end:
                self._counts["deadlines"] += 1
                break
            bounds = cheap[i]
            if options.local:
                support = self._polytopes[i].support
                bounds = interval(channel, channel.horizons[i], history, known, support, relative=relative)
            if math.isfinite(bounds[0]):
                lower, upper = max(lower, bounds[0]), min(upper, bounds[1])
        beyond = any(out_of_range(channel, h, history) for h in outside)
        return _Sets(lower, upper, bool(outside) and math.isinf(lower), beyond)

    def _reach(self, options: Options, end: float) -> tuple[float, float] | None:
        """How far below and above its best guess the log leaves the plant's output unknown."""
        if not (self.channel.horizons and self.past.bank.weights[0] > rules.PLAUSIBLE):
            return None
        sets = self._sets(options, end, relative=True)
        return -sets.lower, sets.upper

    @staticmethod
    def _paper(sets: _Sets, y: float) -> _Bounds:
        if math.isinf(sets.lower):
            return _Bounds(objection=_lacking(sets, y))
        objection = Status.OK if sets.lower <= sets.upper else Status.CONTRADICTION
        return _Bounds((sets.lower + sets.upper) / 2, sets.lower, sets.upper, objection)

    def _noise_bound(self) -> float:
        """The log's, grown or shrunk with the noise. A given one only grows, once the noise plainly has."""
        channel, bank = self.channel, self.past.bank
        loudness = float(bank.weights @ bank.design.members[:, 7])
        if channel.sensor.given:
            return channel.noise_bound * max(math.sqrt(bank.scale * loudness) / 1.25, 1)
        ratio = math.sqrt(bank.noise() * loudness / bank.design.noise / channel.sensor.variances.max())
        return float(
            max(
                1.25 * ratio * channel.noise_bound,
                5 * math.sqrt(channel.sensor.colour),
                channel.sensor.quantum - bank.design.half_quantum,
            )
        )

    def _stopped(self, y: float) -> bool:
        """Whether every command is zero, and the sensor says that the robot stands."""
        past = self.past
        standing = past.resting >= rules.CONFIRMED and (
            y == -self.channel.level or past.bank.design.integrates
        )
        return standing and not (np.abs(past.commands) > 0).any()

    def _following(
        self, taken: _Taken, jitter: float, reach: tuple[float, float] | None, options: Options
    ) -> _Bounds:
        """The bank's estimate and bounds, cut with the sensor's, and widened for whatever is in doubt."""
        past, bank = self.past, self.past.bank
        estimate, (lower, upper) = (
            bank.estimate,
            bank.hull(*(reach or (0.0, 0.0)), rules.PLAUSIBLE_AHEAD if options.ahead else rules.PLAUSIBLE),
        )
        y, variance, outlier, still = taken
        noise, blur = max(self._noise_bound(), 5 * math.sqrt(variance)), 3 * jitter * abs(bank.pace)
        lower, upper, noise = lower - blur, upper + blur, noise + blur
        outlier = outlier or y - noise > upper or y + noise < lower
        if (
            outlier or still
        ):  # one sample cannot tell a spike from a push, and a repeated error never averages out
            lower, upper = min(lower, y - noise), max(upper, y + noise)
        if not outlier and not math.isnan(y):
            lower, upper = max(lower, y - noise), min(upper, y + noise)
            # Only a sensor that rounds repeats itself while the output creeps.
            parked = self._stopped(y) or (past.resting >= rules.CONFIRMED and not self.channel.sensor.quantum)
            estimate = y if parked and not variance else min(max(estimate, lower), upper)
        lower, upper = past.watchdog.cover(lower, upper, still=still)
        warm = Status.OK if bank.taken >= rules.CONFIRMED else Status.WARMING_UP
        return _Bounds(estimate, lower, upper, Status.OUTLIER if outlier else warm)

    def _fixed(self, sets: _Sets, y: float, following: _Bounds, options: Options) -> _Bounds:
        """The bounds for the log's own plant while the bank agrees with them, and otherwise the bank's."""
        channel, past, state = self.channel, self.past, self.past.fixed
        (lower, upper), noise, delays = sets[:2], channel.noise_bound, np.array(channel.delays)
        measured, predicted, empty = not math.isnan(y), math.isfinite(lower), lower > upper
        unknown = (past.history.known <= delays) & state.tracker.acts
        state.predict(np.where(unknown, np.nan, past.history.command(delays * 1.0)))
        expected, variance = state.expect()
        gate = channel.gate + rules.GATE_SIGMAS * math.sqrt(max(variance - state.tracker.innovation, 0))
        surprised = (not empty and (y - noise > upper or y + noise < lower)) or (
            not state.fresh and abs(y - expected) > gate
        )
        room = rules.ROOM * math.sqrt(past.bank.variance)
        if measured:
            believed = following.objection != Status.OUTLIER
            moved = (
                past.surprised and believed
                if surprised
                else not lower - room / 2 <= following.estimate <= upper + room / 2
            )
            past.agreement = 0 if moved or empty else min(past.agreement + 1, rules.AGREEMENT)
            past.surprised = surprised
        doubted = past.agreement < rules.AGREEMENT or sets.outside
        refused = following.objection == Status.OUTLIER if doubted else surprised
        past.history.latest = math.nan if refused else y
        if measured and not refused:
            if surprised:
                state.forget()
            state.update(y)

        if doubted and (measured or predicted or options.ahead):
            outside = sets.beyond or past.agreement >= rules.AGREEMENT
            return following._replace(
                objection=Status.OUTSIDE_LOG
                if outside
                else Status.CONTRADICTION
                if empty
                else Status.MISMATCH
            )
        if not predicted:
            if refused or options.ahead:
                return following._replace(objection=Status.OUTLIER) if refused else following
            return (
                _Bounds(y, y - noise, y + noise, Status.WARMING_UP)
                if measured
                else _Bounds(objection=Status.NO_BOUNDS)
            )
        lower, upper = min(lower, following.estimate - room), max(upper, following.estimate + room)
        if measured and not refused:
            lower, upper = max(lower, y - noise), min(upper, y + noise)
        tracked = float(state.tracker.signal @ state.x)
        estimate = min(upper, max(lower, tracked))
        if estimate != tracked:
            state.inflate(estimate - tracked)
        if refused:
            return _Bounds(estimate, min(lower, y - noise), max(upper, y + noise), Status.OUTLIER)
        return _Bounds(estimate, lower, upper)

    def _status(self, bounds: _Bounds) -> Status:
        """The gravest reason not to rely on the bounds."""
        past = self.past
        if (
            not past.bank.taken
            or past.silence > self._coasting
            or not math.isfinite(bounds.upper - bounds.lower)
        ):
            return Status.NO_BOUNDS
        return Status.MISMATCH if past.watchdog.broken else bounds.objection


def _lacking(sets: _Sets, y: float) -> Status:
    return Status.OUTSIDE_LOG if sets.outside else Status.NO_BOUNDS if math.isnan(y) else Status.WARMING_UP
