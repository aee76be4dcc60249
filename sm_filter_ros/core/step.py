"""One output's step, as in kernel/step.c: read, advance, measure, bound, choose the status, and check."""

import math
from typing import NamedTuple

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.core import rules
from sm_filter_ros.core.bank import Bank
from sm_filter_ros.core.bounding import Taken, clipped, cut_with_sensor
from sm_filter_ros.core.design import Design
from sm_filter_ros.core.fixed import Doubt, Fixed
from sm_filter_ros.core.fusion import Fusion
from sm_filter_ros.core.hindsight import SelfCheck
from sm_filter_ros.core.history import History
from sm_filter_ros.core.rate import RateEstimator
from sm_filter_ros.core.readings import Censoring, Readings, Readout
from sm_filter_ros.core.sets import Sets
from sm_filter_ros.core.shaping import Shaper
from sm_filter_ros.core.status import Belief, Bounds, Status
from sm_filter_ros.core.watchdog import Watchdog
from sm_filter_ros.model.parts import Channel

# What a step gives.
FIGURES = (
    *("estimate", "lower", "upper"),
    "expected",  # the bank's estimate before the measurement
    "variance",
    *("gain", "offset", "noise"),  # `Change`
    "faults",  # `Fusion`'s
    *("checks", "misses"),  # `SelfCheck`'s
    *("health", "reason"),  # the watchdog's
    *("bank_variance", "bank"),  # before hindsight has corrected them
    *(
        "rate",
        "rate_lower",
        "rate_upper",
        "rate_variance",
        "rate_status",
    ),  # per second, if they are asked for
    *("bias", "rate_bias"),  # of the first sensor and of a rate sensor, in their own units
)
_LEVELS = ("estimate", "lower", "upper", "expected", "bank")  # those that are values of the output
COUNTS = ("samples", "missing", "outliers", "contradictions", "mismatches", "outside", "deadlines")
_COUNTED = {Status.OUTLIER: "outliers", Status.CONTRADICTION: "contradictions", Status.OUTSIDE_LOG: "outside"}
_LONGEST_GAP = 1e4  # periods


class Options(NamedTuple):
    """The kernel reads them in this order."""

    local: bool = True
    centre: bool = False
    adapt: bool = True
    ahead: bool = False  # the samples are yet to come, so their absence is no silence
    rates: bool = False
    pivots: int = -1  # a repeatable stand-in for the deadline
    seconds: float = math.inf


def _centred(bounds: Bounds, options: Options) -> Bounds:
    """With the centre for its estimate, if that is asked for. An outlier's bounds lean towards it."""
    has_centre = bounds.objection != Status.OUTLIER and bounds.upper - bounds.lower < math.inf
    if options.centre and has_centre:
        return bounds._replace(estimate=(bounds.lower + bounds.upper) / 2)
    return bounds


class Past:
    """All that a channel remembers."""

    def __init__(self, channel: Channel, design: Design | None) -> None:
        self.readings, self.history = Readings(channel), History(channel)
        self.shaper = channel.shaping and Shaper(channel.shaping)
        self.shaped = 0.0  # the time for which the stages have had commands
        self.silence = 0.0  # the time since the latest measurement
        self.mismatch = False
        if channel.tracker is not None and design is not None:
            self.bank = Bank(channel, channel.tracker, design)
            self.fixed = Fixed(self.bank)
            self.watchdog = Watchdog(self.bank)
            self.fusion = Fusion(self.bank)
            self.self_check = SelfCheck(channel.hindsight)
            self.rate = RateEstimator(self.bank)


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
        past, raw, figures = self.past, float(sensors[0]), dict.fromkeys(FIGURES, math.nan)
        u, reading = past.readings.take(u, raw)
        if self.channel.paper:
            past.history.take(u - self.channel.input_levels, 1.0)
            past.history.latest = reading.y
            bounds = self._sets.intersect(past.history, end, local=options.local).as_published(reading.y)
        else:
            elapsed = min(max(elapsed, 0.0), _LONGEST_GAP)
            self._advance(u, elapsed, options)
            expected = past.bank.estimate
            if options.rates:
                past.rate.advance(past.history)
            reading = self._without_bias(reading, elapsed)
            taken = self._measure(reading, sensors[1:], elapsed, jitter)
            self._remember(taken, expected)
            bounds = self._choose_status(self._bound(taken, jitter, options, end), reading, options)
            self._check(taken, bounds)
            figures |= self._describe(bounds.estimate, expected)
            if options.rates:
                figures |= self._rate(taken, reading, bounds.objection, elapsed, options)
            if past.fusion.rate_sensor:
                bounds, figures["variance"] = past.fusion.rate_sensor.level(
                    Belief(bounds, figures["variance"])
                )
                bounds = _centred(bounds, options)

        shift = past.readings.shift(bounds, reading.y, raw, figures["bank"])
        figures |= {"estimate": bounds.estimate, "lower": bounds.lower, "upper": bounds.upper}
        figures |= {name: figures[name] + shift for name in _LEVELS}
        status = bounds.objection
        if reading.kind is Censoring.OUT_OF_RANGE:
            figures |= {"estimate": raw, "lower": -math.inf, "upper": math.inf, "variance": math.inf}
            status = Status.OUT_OF_RANGE
        self._tally(status, reading)
        return list(figures.values()), status

    def _advance(self, u: Array, elapsed: float, options: Options) -> None:
        """Move the history, the bank and the watchdog on to the time of the sample."""
        past = self.past
        past.silence += 0 if options.ahead else elapsed
        past.watchdog.commanded |= not past.readings.steady
        if elapsed > rules.HURRIED_GAP + options.seconds / rules.STEP_TIME:
            past.bank.lose_track()
            past.history.forget()
            past.watchdog.shadow.forget()
            elapsed = rules.HURRIED_GAP
        while True:
            part = 1.0 if elapsed > rules.LONGEST_STEP else elapsed
            self._take_commands(u, part)
            if past.bank.taken:
                before = past.bank.estimate
                past.bank.mix(part)
                past.bank.predict(past.history, part)
                past.self_check.advance(past.bank.estimate - before)
                past.watchdog.predict(past.history, part)
            if (elapsed := elapsed - part) <= 0:
                return

    def _take_commands(self, u: Array, elapsed: float) -> None:
        past = self.past
        inputs = past.shaper.step(u, elapsed) if past.shaper else u
        past.history.take(inputs - self.channel.input_levels, elapsed)
        if np.isfinite(inputs).any():
            past.shaped += elapsed
        if past.shaper and past.shaped < past.shaper.shaping.settling:  # they may have started elsewhere
            past.history.known *= 0

    def _without_bias(self, reading: Readout, elapsed: float) -> Readout:
        """Learn the first sensor's bias if the robot is parked, and take it off."""
        fusion = self.past.fusion
        if not self.channel.secondaries:
            return reading
        own = reading.y + self.channel.level if reading.kind is Censoring.NONE else math.nan
        commanded = not self.past.readings.idle
        fusion.parking.update(own, elapsed, commanded=commanded, witnessed=fusion.witnesses_a_stand)
        return reading._replace(y=reading.y - fusion.parking.bias)

    def _measure(self, reading: Readout, others: Array, elapsed: float, jitter: float) -> Taken:
        """Take the measurements in. The first sensor leads unless it is silent or stuck."""
        past, bank, readings = self.past, self.past.bank, self.past.readings
        is_clipped = reading.kind in (Censoring.AT_LEAST, Censoring.AT_MOST)
        still = readings.repeats > bank.design.longest_run and not is_clipped
        compared = math.nan if is_clipped else reading.y
        further = past.fusion.readings(compared, others, elapsed, still=still) if len(others) else []
        was_silent = past.silence > elapsed
        if further or not math.isnan(reading.y):
            past.silence = 0.0

        first = self._tells_where(reading) and not (further and (past.fusion.first_stuck or is_clipped))
        first = first and not past.fusion.first_is_outrun
        if not first and not further:
            return Taken(math.nan)
        y, variance = (reading.y, 0.0) if first else further.pop()
        blur = (jitter * bank.pace) ** 2
        for value, own in further if bank.taken else ():
            bank.update(value, own + blur, first=False, leading=False, informative=False)
        if first and self._is_code(y):
            return Taken(y, outlier=True)

        informative = not readings.repeats and not is_clipped
        outlier = bank.update(y, variance + blur, first=first, leading=True, informative=informative) > 0.5
        if outlier and was_silent and readings.blackout:  # another recording may have begun
            bank.taken = 0
            outlier = bank.update(y, variance + blur, first=first, leading=True, informative=False) > 0.5
        if outlier or (first and is_clipped):
            return Taken(y, variance, outlier)
        past.history.latest = y
        if past.fusion.rate_sensor:
            past.fusion.rate_sensor.correct(y)
        stopped = readings.stopped(integrates=bank.design.integrates)
        past.watchdog.update(y, still=still and first, stopped=stopped)
        # Only a sensor that rounds repeats itself while the output creeps.
        parked = stopped or (readings.resting >= rules.CONFIRMED and not self.channel.sensor.quantum)
        return Taken(y, variance, outlier, still=still and first, parked=parked and first)

    def _tells_where(self, reading: Readout) -> bool:
        """A clipped reading does so only if the bank has the output short of the rail."""
        bank = self.past.bank
        if reading.kind is Censoring.AT_LEAST:
            return not bank.taken or bank.estimate < reading.y
        if reading.kind is Censoring.AT_MOST:
            return not bank.taken or bank.estimate > reading.y
        return reading.kind is Censoring.NONE

    def _is_code(self, y: float) -> bool:
        """Whether it is a driver's code for "no reading", which must not confirm a jump."""
        bank, design = self.past.bank, self.past.bank.design
        never_repeats = not design.half_quantum and design.longest_run < rules.CONFIRMED
        same_outlier = bank.refused > 0 and 0 < self.past.readings.repeats < rules.CODE_PATIENCE
        return (never_repeats and same_outlier) or abs(y) > rules.HOPELESS * max(
            math.sqrt(design.noise), design.floor
        )

    def _remember(self, taken: Taken, expected: float) -> None:
        """Give hindsight what the measurement did to the bank."""
        bank, self_check = self.past.bank, self.past.self_check
        if math.isnan(taken.y) or taken.outlier:
            return
        if bank.jumped:
            self_check.forget_past()
        else:
            self_check.measure(taken.y - bank.estimate, bank.estimate - expected)

    def _bound(self, taken: Taken, jitter: float, options: Options, end: float) -> Bounds:
        """The bank's interval, moved by hindsight, cut with the sensor's, and widened for any doubt."""
        channel, past, bank = self.channel, self.past, self.past.bank
        plausible = rules.PLAUSIBLE_AHEAD if options.ahead else rules.PLAUSIBLE
        as_logged = not options.adapt and past.history.regular >= channel.memory and not taken.variance
        below = above = 0.0
        if not as_logged and channel.horizons and bank.weights[0] > rules.PLAUSIBLE:
            sets = self._sets.intersect(past.history, end, local=options.local, relative=True)
            below, above = -sets.lower, sets.upper
        lower, upper = bank.hull(below, above, plausible, past.self_check.added_variance(bank.scale))
        # The correction was taught on the log. The bounds hold as long as half of it is right here.
        correction = past.self_check.correction()
        shifts = correction / 2, correction
        bounds = Bounds(bank.estimate + correction, lower + min(shifts), upper + max(shifts))
        bounds = cut_with_sensor(bank, bounds, taken, jitter, correction)
        bounds = bounds.widened(past.watchdog.cover(bounds.lower, bounds.upper))
        if as_logged and not past.watchdog.broken:
            sets = self._sets.intersect(past.history, end, local=options.local)
            doubt = Doubt(correction, self._variance())
            bounds = past.fixed.step(past.history, sets, taken.y, bounds, doubt, ahead=options.ahead)
        elif not options.adapt:
            past.fixed.skip()
        return bounds.widened(past.fusion.cover(bounds.lower, bounds.upper))

    def _choose_status(self, bounds: Bounds, reading: Readout, options: Options) -> Bounds:
        """The result, whose objection is now the gravest reason not to rely on it."""
        past = self.past
        if not past.bank.taken or past.silence > self._coasting or not bounds.upper - bounds.lower < math.inf:
            return Bounds(objection=Status.NO_BOUNDS)
        bounds = _centred(bounds, options)
        if reading.kind in (Censoring.AT_LEAST, Censoring.AT_MOST):
            bounds = clipped(bounds, reading)
        return bounds._replace(objection=Status.MISMATCH) if past.watchdog.broken else bounds

    def _check(self, taken: Taken, bounds: Bounds) -> None:
        """Note this result, check an earlier one, and keep the learnt noise from collapsing."""
        bank, self_check = self.past.bank, self.past.self_check
        if math.isnan(taken.y):
            return
        if not taken.still and not taken.variance:
            self_check.claim(bounds, bank.estimate, bank.variance, bank.noise_share())
        self_check.check(bank.scale, moving=bank.moving)
        bank.scale = max(bank.scale, self_check.least_noise_scale())

    def _rate(
        self, taken: Taken, reading: Readout, status: Status, elapsed: float, options: Options
    ) -> dict[str, float]:
        """The rate's FIGURES. It has the `status` of the bank's result for the output."""
        past, period = self.past, self.channel.period
        plausible = rules.PLAUSIBLE_AHEAD if options.ahead else rules.PLAUSIBLE
        bounds, variance = past.rate.step(past.history, taken.y, elapsed, plausible)
        lower, upper = past.watchdog.cover_rate(bounds.lower, bounds.upper)
        bounds = Bounds(bounds.estimate, lower, upper, status)
        if taken.parked and bounds.estimate**2 <= variance:
            bounds = Bounds(0.0, min(lower, 0), max(upper, 0), status)
        if status == Status.NO_BOUNDS or not upper - lower < math.inf:
            bounds = Bounds(objection=Status.NO_BOUNDS)
        if past.fusion.rate_sensor:
            bounds, variance = past.fusion.rate_sensor.rate(Belief(bounds, variance))
        bounds = _centred(bounds, options)
        if reading.kind is Censoring.OUT_OF_RANGE:
            bounds, variance = Bounds(objection=Status.OUT_OF_RANGE), math.inf
        elif status == Status.CLIPPED:
            bounds = bounds.widened((-math.inf, math.inf))
        return {
            "rate": bounds.estimate / period,
            "rate_lower": bounds.lower / period,
            "rate_upper": bounds.upper / period,
            "rate_variance": variance / period**2,
            "rate_status": bounds.objection,
        }

    def _variance(self) -> float:
        """Of the corrected estimate."""
        bank = self.past.bank
        return float(
            bank.calibrated(np.array(bank.variance), self.past.self_check.added_variance(bank.scale))
        )

    def _describe(self, estimate: float, expected: float) -> dict[str, float]:
        """All FIGURES but the estimate and its bounds."""
        bank, dog, self_check = self.past.bank, self.past.watchdog, self.past.self_check
        fusion = self.past.fusion
        variance = self._variance() + (estimate - bank.estimate - self_check.correction()) ** 2
        if dog.broken:
            variance += (dog.shadow.value - estimate) ** 2 / 2
        return {
            "expected": expected,
            "variance": variance,
            "gain": dog.response.gain,
            "offset": dog.response.offset,
            "noise": math.sqrt(bank.scale),
            "faults": fusion.faults,
            "checks": self_check.checks,
            "misses": self_check.misses,
            "health": dog.health,
            "reason": dog.reason,
            "bank_variance": bank.variance,
            "bank": bank.estimate if bank.taken else math.nan,
            "bias": fusion.parking.bias,
            "rate_bias": fusion.rate_sensor.bias if fusion.rate_sensor else 0.0,
        }

    def _tally(self, status: Status, reading: Readout) -> None:
        past = self.past
        self._counts["missing"] += math.isnan(reading.y)
        self._counts["mismatches"] += status == Status.MISMATCH and not past.mismatch
        past.mismatch = status == Status.MISMATCH or (past.mismatch and status != Status.OK)
        if status in _COUNTED:
            self._counts[_COUNTED[status]] += 1
