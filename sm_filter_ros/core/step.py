"""One output's step, as in kernel/step.c: read, advance, measure, bound, choose the status, and check.

Only the kernel has single precision. A new state that holds a level of the output is moved in its
recentring.c too.
"""

import math
from typing import NamedTuple

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.core import rules
from sm_filter_ros.core.bounding import Taken, centred, clipped, cut_with_sensor
from sm_filter_ros.core.design import Design
from sm_filter_ros.core.figures import FIGURES, Options
from sm_filter_ros.core.fixed import Adapted
from sm_filter_ros.core.measuring import measure, without_bias
from sm_filter_ros.core.members import CALM
from sm_filter_ros.core.mixing import mix
from sm_filter_ros.core.past import AdaptivePast, Past
from sm_filter_ros.core.prediction import predict
from sm_filter_ros.core.readings import Readout
from sm_filter_ros.core.sets import Sets
from sm_filter_ros.core.statement import Figures, next_statement, uphold
from sm_filter_ros.core.status import Belief, Bounds, Status
from sm_filter_ros.model.parts import Channel

_LEVELS = ("estimate", "lower", "upper", "expected", "bank")  # the FIGURES that are values of the output
_COUNTED = {Status.OUTLIER: "outliers", Status.CONTRADICTION: "contradictions", Status.OUTSIDE_LOG: "outside"}


class StepRequest(NamedTuple):
    """When a sample was taken, and what is asked of its step."""

    elapsed: float  # periods since the previous sample
    jitter: float  # the standard deviation of the error in its time
    options: Options
    end: float  # the processor time at which the LPs must stop

    @property
    def plausible(self) -> float:
        """The least probability that the bounds allow for."""
        return rules.PLAUSIBLE_AHEAD if self.options.ahead else rules.PLAUSIBLE


class Stepper:
    """Everything here is less the channel's level, until it is published."""

    def __init__(self, channel: Channel, counts: dict[str, int]) -> None:
        self.channel, self._counts, self._sets = channel, counts, Sets(channel, counts)
        self.design = channel.tracker and Design.of(channel, channel.tracker)
        self.reset()

    def reset(self) -> None:
        """Forget the history."""
        tracker = self.channel.tracker
        self.past = (
            AdaptivePast(self.channel, tracker, self.design)
            if tracker and self.design
            else Past(self.channel)
        )

    def step(self, u: Array, sensors: Array, request: StepRequest) -> tuple[list[float], Status]:
        """FIGURES and the status. The first of `sensors` is the first sensor's reading."""
        past, raw, figures = self.past, float(sensors[0]), dict.fromkeys(FIGURES, math.nan)
        u, reading = past.readings.take(u, raw)
        if isinstance(past, AdaptivePast):
            request = request._replace(elapsed=min(max(request.elapsed, 0.0), rules.LONGEST_GAP))
            _advance(past, u, request)
            reading = without_bias(past, reading, request.elapsed)
            bounds = self._adaptive_step(past, reading, sensors[1:], request, figures)
        else:
            bounds = self._paper_step(u, reading.y, request)

        shift = past.readings.shift(bounds, reading.y, raw, figures["bank"])
        figures |= {"estimate": bounds.estimate, "lower": bounds.lower, "upper": bounds.upper}
        figures |= {name: figures[name] + shift for name in _LEVELS}
        past.statement = next_statement(self.channel, past.statement, reading, sensors)
        status = uphold(past.statement, bounds.status, figures, with_rate=request.options.rates)
        self._tally(status, reading)
        return list(figures.values()), status

    def _paper_step(self, u: Array, y: float, request: StepRequest) -> Bounds:
        history = self.past.history
        history.take(u - self.channel.input_levels, 1.0)
        history.latest = y
        return self._sets.intersect(history, request.end, local=request.options.local).as_published(y)

    def _adaptive_step(
        self, past: AdaptivePast, reading: Readout, raws: Array, request: StepRequest, figures: Figures
    ) -> Bounds:
        """Writes all FIGURES but the estimate and its bounds."""
        figures["expected"] = past.bank.estimate
        if request.options.rates:
            past.rate.advance(past.history)
        taken = measure(past, reading, raws, request.elapsed, request.jitter)
        _remember(past, taken, figures["expected"])
        bounds = _choose_status(past, self._bound(past, taken, request), reading, request.options)
        _check(past, taken, bounds)
        figures |= _describe(past)
        if request.options.rates:
            figures |= _per_second(_find_rate(past, taken, bounds.status, request), self.channel.period)
        belief = Belief(bounds, _published_variance(past, bounds.estimate))
        if past.fusion.rate_sensor:
            belief = past.fusion.rate_sensor.level(belief)
            belief = belief._replace(bounds=centred(belief.bounds, request.options))
        figures["variance"] = belief.variance
        return belief.bounds

    def _bound(self, past: AdaptivePast, taken: Taken, request: StepRequest) -> Bounds:
        """The bank's interval, cut with the sensor's, and widened for any doubt. Or the fixed filter's."""
        options, correction = request.options, past.self_check.correction()
        is_as_logged = past.history.regular >= self.channel.memory and not taken.variance
        is_fixed = not options.adapt and is_as_logged
        bounds = self._bank_bounds(past, correction, request, with_sets=not is_fixed)
        bounds = past.watchdog.cover(cut_with_sensor(past.bank, bounds, taken, request.jitter, correction))
        if is_fixed and not past.watchdog.broken:
            sets = self._sets.intersect(past.history, request.end, local=options.local)
            adapted = Adapted(bounds, correction, _corrected_variance(past))
            bounds = past.fixed.step(past.history, sets, taken.y, adapted, ahead=options.ahead)
        elif not options.adapt:
            past.fixed.skip()
        return past.fusion.cover(bounds)

    def _bank_bounds(
        self, past: AdaptivePast, correction: float, request: StepRequest, *, with_sets: bool
    ) -> Bounds:
        """The correction was learnt on the log. The bounds hold as long as half of it is right here."""
        bank, below, above = past.bank, 0.0, 0.0
        if with_sets and self.channel.horizons and bank.probabilities[CALM] > rules.PLAUSIBLE:
            sets = self._sets.intersect(past.history, request.end, local=request.options.local, relative=True)
            below, above = -sets.lower, sets.upper
        lower, upper = bank.hull(below, above, request.plausible, past.self_check.excess(bank.noise_scale))
        half = correction / 2
        return Bounds(bank.estimate + correction, lower + half, upper + half).extended_by(half)

    def _tally(self, status: Status, reading: Readout) -> None:
        if math.isnan(reading.y):
            self._counts["missing"] += 1
        if status in _COUNTED:
            self._counts[_COUNTED[status]] += 1
        if status == Status.MISMATCH and not self.past.mismatch:
            self._counts["mismatches"] += 1
        if status in (Status.MISMATCH, Status.OK):
            self.past.mismatch = status == Status.MISMATCH


def _advance(past: AdaptivePast, u: Array, request: StepRequest) -> None:
    """Move the history, the bank and the watchdog on to the time of the sample."""
    left = request.elapsed
    if not request.options.ahead:
        past.silence += left
    if not past.readings.steady:
        past.watchdog.commanded = True
    if left > rules.HURRIED_GAP + request.options.seconds / rules.STEP_TIME:
        past.bank.restart(past.bank.noise_scale)
        past.history.forget()
        past.watchdog.shadow.forget()
        left = rules.HURRIED_GAP
    while left > rules.LONGEST_STEP:
        _advance_once(past, u, 1.0)
        left -= 1
    _advance_once(past, u, left)


def _advance_once(past: AdaptivePast, u: Array, elapsed: float) -> None:
    _take_commands(past, u, elapsed)
    if not past.bank.measurements:
        return
    before = past.bank.estimate
    mix(past.bank, elapsed)
    predict(past.bank, past.history, elapsed)
    past.self_check.advance(past.bank.estimate - before)
    past.watchdog.predict(past.history, elapsed)


def _take_commands(past: AdaptivePast, u: Array, elapsed: float) -> None:
    inputs = past.shaper.step(u, elapsed) if past.shaper else u
    past.history.take(inputs - past.bank.channel.input_levels, elapsed)
    if np.isfinite(inputs).any():
        past.shaped += elapsed
    if past.shaper and past.shaped < past.shaper.shaping.settling:  # the real ones may have started elsewhere
        past.history.known[:] = 0


def _remember(past: AdaptivePast, taken: Taken, expected: float) -> None:
    """Give hindsight what the measurement did to the bank."""
    if math.isnan(taken.y) or taken.outlier:
        return
    if past.bank.jumped:
        past.self_check.forget_past()
    else:
        past.self_check.measure(taken.y - past.bank.estimate, past.bank.estimate - expected)


def _choose_status(past: AdaptivePast, bounds: Bounds, reading: Readout, options: Options) -> Bounds:
    """The result, whose status is now the gravest reason not to rely on it."""
    has_coasted_too_long = past.silence > past.bank.channel.coasting
    if not past.bank.measurements or has_coasted_too_long or not bounds.are_finite:
        return Bounds(status=Status.NO_BOUNDS)
    bounds = centred(bounds, options)
    if reading.is_clipped:
        bounds = clipped(bounds, reading)
    return bounds._replace(status=Status.MISMATCH) if past.watchdog.broken else bounds


def _check(past: AdaptivePast, taken: Taken, bounds: Bounds) -> None:
    """Note this result, check an earlier one, and keep the learnt noise from collapsing."""
    bank, self_check = past.bank, past.self_check
    if math.isnan(taken.y):
        return
    if not taken.still and not taken.variance:
        self_check.claim(bounds, bank.estimate, bank.variance, bank.noise_share())
    self_check.check(bank.noise_scale, moving=bank.moving)
    bank.noise_scale = max(bank.noise_scale, self_check.least_noise_scale())


def _find_rate(past: AdaptivePast, taken: Taken, status: Status, request: StepRequest) -> Belief:
    """It has the `status` of the bank's result for the output."""
    bounds, variance = past.rate.estimate(past.history, taken.y, request.elapsed, request.plausible)
    bounds = past.watchdog.cover_rate(bounds)._replace(status=status)
    if taken.parked and bounds.estimate**2 <= variance:
        bounds = bounds.holding(0.0, 0.0)._replace(estimate=0.0)
    if status == Status.NO_BOUNDS or not bounds.are_finite:
        bounds = Bounds(status=Status.NO_BOUNDS)
    if past.fusion.rate_sensor:
        bounds, variance = past.fusion.rate_sensor.rate(Belief(bounds, variance))
    bounds = centred(bounds, request.options)
    return Belief(bounds.holding(-math.inf, math.inf) if status == Status.CLIPPED else bounds, variance)


def _per_second(rate: Belief, period: float) -> Figures:
    return {
        "rate": rate.bounds.estimate / period,
        "rate_lower": rate.bounds.lower / period,
        "rate_upper": rate.bounds.upper / period,
        "rate_variance": rate.variance / period**2,
        "rate_status": rate.bounds.status,
    }


def _corrected_variance(past: AdaptivePast) -> float:
    bank = past.bank
    return float(bank.calibrated(np.array(bank.variance), past.self_check.excess(bank.noise_scale)))


def _published_variance(past: AdaptivePast, estimate: float) -> float:
    """A broken sensor and the shadow are taken to be equally likely right."""
    variance = _corrected_variance(past) + (estimate - past.bank.estimate - past.self_check.correction()) ** 2
    if past.watchdog.broken:
        variance += (past.watchdog.shadow.value - estimate) ** 2 / 2
    return variance


def _describe(past: AdaptivePast) -> Figures:
    bank, watchdog, fusion = past.bank, past.watchdog, past.fusion
    return {
        "gain": watchdog.response.gain,
        "offset": watchdog.response.offset,
        "noise": math.sqrt(bank.noise_scale),
        "faults": fusion.faults,
        "checks": past.self_check.checks,
        "misses": past.self_check.misses,
        "health": watchdog.health,
        "reason": watchdog.reason,
        "bank_variance": bank.variance,
        "bank": bank.estimate if bank.measurements else math.nan,
        "bias": fusion.parking.bias,
        "rate_bias": fusion.rate_sensor.bias if fusion.rate_sensor else 0.0,
    }
