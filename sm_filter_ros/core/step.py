"""One output's step, as in kernel/step.c: unwrap, advance, measure, bound, and choose the status."""

import math
from typing import NamedTuple

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.core import rules
from sm_filter_ros.core.bank import Bank
from sm_filter_ros.core.design import LOUDNESS, Design
from sm_filter_ros.core.fixed import Fixed
from sm_filter_ros.core.fusion import Fusion
from sm_filter_ros.core.history import History
from sm_filter_ros.core.sets import Sets
from sm_filter_ros.core.shaping import Shaper
from sm_filter_ros.core.status import Bounds, Status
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
        self.mismatch = False
        if channel.tracker is not None and design is not None:
            self.bank = Bank(channel, channel.tracker, design)
            self.fixed = Fixed(self.bank)
            self.watchdog = Watchdog(self.bank)
            self.fusion = Fusion(self.bank)


class Stepper:
    """Everything here is less the channel's level."""

    def __init__(self, channel: Channel, counts: dict[str, int]) -> None:
        self.channel, self._counts, self._sets = channel, counts, Sets(channel, counts)
        self.design = None if channel.tracker is None else Design.of(channel, channel.tracker)
        self._coasting = max((h.steps for h in channel.horizons), default=math.inf)
        self.reset()

    def reset(self) -> None:
        """Forget the history."""
        self.past = Past(self.channel, self.design)

    def step(
        self, u: Array, sensors: Array, elapsed: float, jitter: float, options: Options, end: float
    ) -> tuple[list[float], Status]:
        """FIGURES and the status. `end` is the processor time at which the LPs must stop."""
        channel, past = self.channel, self.past
        raw = float(sensors[0]) if math.isfinite(sensors[0]) else math.nan
        self._counts["missing"] += math.isnan(raw)
        u, y = self._unwrap(u, raw)
        if channel.paper:
            past.history.take(u - channel.input_levels, 1.0)
            past.history.latest = y
            bounds = self._sets.intersect(past.history, end, local=options.local).as_published(y)
            expected, others = math.nan, [math.nan] * (len(FIGURES) - 4)
        else:
            elapsed = min(max(elapsed, 0.0), 1e4)
            self._advance(u, elapsed, options)
            expected, taken = past.bank.estimate, self._measure(y, sensors[1:], elapsed, jitter)
            bounds = self._choose_status(self._bound(taken, jitter, options, end), options)
            others = self._describe(bounds.estimate)
        self._tally(bounds.objection)
        shift = self._wrap(bounds, y, raw)
        return [*(value + shift for value in (*bounds[:3], expected)), *others], bounds.objection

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

    def _noise_bound(self) -> float:
        """The log's, grown or shrunk with the noise. A given one only grows, once the noise plainly has."""
        channel, bank = self.channel, self.past.bank
        loudness = float(bank.weights @ bank.design.members[:, LOUDNESS])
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

    def _bound(self, taken: _Taken, jitter: float, options: Options, end: float) -> Bounds:
        """The sets bound the log's own plant: around the bank's estimate, or by themselves if it is fixed."""
        channel, past, bank = self.channel, self.past, self.past.bank
        as_logged = not options.adapt and past.history.regular >= channel.memory and not taken.variance
        lower = upper = 0.0
        if not as_logged and channel.horizons and bank.weights[0] > rules.PLAUSIBLE:
            lower, upper = self._sets.intersect(past.history, end, local=options.local, relative=True)[:2]
        hull = bank.hull(-lower, upper, rules.PLAUSIBLE_AHEAD if options.ahead else rules.PLAUSIBLE)
        bounds = self._with_sensor(*hull, taken, jitter)
        if as_logged and not past.watchdog.broken:
            sets = self._sets.intersect(past.history, end, local=options.local)
            bounds = past.fixed.step(past.history, sets, taken.y, bounds, ahead=options.ahead)
        lower, upper = past.fusion.cover(bounds.lower, bounds.upper)
        return bounds._replace(lower=lower, upper=upper)

    def _with_sensor(self, lower: float, upper: float, taken: _Taken, jitter: float) -> Bounds:
        """The bank's bounds, cut with the sensor's, and widened for whatever is in doubt."""
        past, bank, (y, variance, outlier, still) = self.past, self.past.bank, taken
        estimate, blur = bank.estimate, jitter * abs(bank.pace)
        noise = max(self._noise_bound(), 5 * math.sqrt(variance)) + 3 * blur
        lower, upper = lower - 3 * blur, upper + 3 * blur
        if outlier := outlier or y - noise > upper or y + noise < lower:
            lower, upper = min(lower, y - noise), max(upper, y + noise)  # a spike, or a push
        elif not math.isnan(y):
            if still:  # an error that is repeated never averages out
                error = (bank.design.half_quantum or 4 * math.sqrt(bank.noise())) + 4 * math.sqrt(
                    self.channel.sensor.colour
                )
                lower, upper = min(lower, y - error), max(upper, y + error)
            lower, upper = max(lower, y - noise), min(upper, y + noise)
            estimate += (y - estimate) * blur**2 / (blur**2 + bank.noise())  # towards its own moment
            # Only a sensor that rounds repeats itself while the output creeps.
            parked = self._stopped(y) or (past.resting >= rules.CONFIRMED and not self.channel.sensor.quantum)
            estimate = min(max(y if parked and not variance else estimate, lower), upper)
        lower, upper = past.watchdog.cover(lower, upper)
        warm = Status.OK if bank.taken >= rules.CONFIRMED else Status.WARMING_UP
        return Bounds(estimate, lower, upper, Status.OUTLIER if outlier else warm)

    def _choose_status(self, bounds: Bounds, options: Options) -> Bounds:
        """The result, whose objection is now the gravest reason not to rely on it."""
        past = self.past
        if not past.bank.taken or past.silence > self._coasting or not bounds.upper - bounds.lower < math.inf:
            return Bounds(objection=Status.NO_BOUNDS)
        if options.centre and bounds.objection != Status.OUTLIER:
            bounds = bounds._replace(estimate=(bounds.lower + bounds.upper) / 2)
        return bounds._replace(objection=Status.MISMATCH) if past.watchdog.broken else bounds

    def _describe(self, estimate: float) -> list[float]:
        """FIGURES from the variance on."""
        bank, dog = self.past.bank, self.past.watchdog
        variance = bank.variance + self.channel.sensor.colour + (estimate - bank.estimate) ** 2
        variance += (dog.shadow - estimate) ** 2 / 2 if dog.broken else 0
        return [variance, dog.gain, dog.offset, math.sqrt(bank.scale), self.past.fusion.faults]

    def _tally(self, status: Status) -> None:
        past = self.past
        self._counts["mismatches"] += status == Status.MISMATCH and not past.mismatch
        past.mismatch = status == Status.MISMATCH or (past.mismatch and status != Status.OK)
        if status in _COUNTED:
            self._counts[_COUNTED[status]] += 1

    def _wrap(self, bounds: Bounds, y: float, raw: float) -> float:
        """What to add to the result: the level, less the turns that take the estimate out of its range."""
        channel, past = self.channel, self.past
        past.anchor = next(value for value in (bounds.estimate, y, past.anchor) if math.isfinite(value))
        if not (turn := channel.sensor.turn):
            return channel.level
        slack = min(channel.noise_bound, turn / 8)
        if bounds.objection != Status.OUTLIER and abs(raw - past.lowest - turn / 2) > turn / 2 + slack:
            past.lowest = -turn / 2 if raw < 0 else 0.0
        return channel.level - turn * math.floor((past.anchor + channel.level - past.lowest) / turn)
