"""Whether the sensor follows the commands, as in kernel/watchdog.c: docs/method.md, "A sensor's health".

The bank believes any sensor. So the sensor is also compared with the log's model in two ways: quickly with
its `Shadow`, and over whole steps by its `GainTest`. Each state has one method, which holds its transitions.
"""

import math
from typing import NamedTuple

import numpy as np

from sm_filter_ros.core import rules
from sm_filter_ros.core.bank import Bank
from sm_filter_ros.core.health import Health, Reason
from sm_filter_ros.core.history import History
from sm_filter_ros.core.response import Finding, GainTest, follows
from sm_filter_ros.core.shadow import Moves, Shadow


class Evidence(NamedTuple):
    """A measurement beside the model. Levels are less the channel's."""

    y: float
    still: bool  # it repeats itself beyond chance
    stopped: bool  # every command is zero, and it says that the robot stands
    moves: Moves
    zero: float  # what an unplugged sensor reads
    scale: float  # the estimate over the shadow, both counted from there
    distance: float  # of the estimate from the shadow
    usual: float  # that distance, as it has been while the sensor was trusted
    far: float  # a distance that no change of the plant explains


def _suspicion(sample: Evidence, finding: Finding) -> Reason | None:
    if not follows(sample.scale) and sample.distance > rules.SUSPECT_DISTANCE * sample.usual:
        return Reason.WRONG_SCALE
    if sample.still:
        return Reason.REPEATS_ITSELF
    return Reason.WRONG_GAIN if finding is Finding.LIKELY_WRONG else None


class Watchdog:
    """The state machine of the leading sensor's health."""

    def __init__(self, bank: Bank) -> None:
        self._bank = bank
        self.shadow, self.response = Shadow(bank), GainTest(bank)
        self.health = Health.WAITING if bank.design.watched else Health.UNWATCHED
        self.reason = Reason.STARTED
        self._misfit = max(bank.tracker.innovation - bank.design.noise, 0) / rules.SHADOW_RATE  # distance²
        self._slopes = np.zeros(2)  # leaky sums of the model's moves and the sensor's
        # While RESTARTING
        self._lost = self._landing = 0.0  # what the jump took from the counter, and where it left it
        self._may_be_unplugged = False
        # While BROKEN
        self.commanded = False  # a command has changed since it broke, or last jumped
        self._has_jumped = False  # since it broke
        self._agreed = 0  # samples in a row in which it has agreed with the model
        self._plausible = 0  # and in which its gain was likely right
        self._jitter = 0.0  # the noise's variance, from the latest few moves
        self._lowest = self._highest = 0.0  # of what it has shown since it broke

    @property
    def broken(self) -> bool:
        """Whether the status is 4."""
        return self.health is Health.BROKEN

    def predict(self, history: History, elapsed: float) -> None:
        """Move the model on."""
        if self.health is not Health.UNWATCHED:
            self.shadow.predict(history, elapsed, self.response.gain)

    def update(self, y: float, *, still: bool, stopped: bool) -> None:
        """Judge the sensor by a measurement that the bank has taken in."""
        if self.health is Health.UNWATCHED:
            return
        moves = self.shadow.meet(y)
        if not self.shadow.settled:
            self._join()
            if self.health not in (Health.WAITING, Health.BROKEN):
                self._enter(Health.WAITING, Reason.COMMANDS_UNKNOWN)
            return
        if self._has_strayed_in_silence(moves):
            self._join()
            return
        self._slopes = self._bank.design.leak**moves.elapsed * self._slopes + moves[:2]
        sample = self._sample(y, still, stopped, moves)
        if self.health is Health.WAITING:
            self._enter(Health.TRUSTED, Reason.MODEL_SETTLED)
        if self.health is Health.BROKEN:
            self._while_broken(sample)
        elif self.health is Health.RESTARTING:
            self._while_restarting(sample)
        else:
            self._while_trusted_or_suspect(sample)

    def cover(self, lower: float, upper: float) -> tuple[float, float]:
        """The bounds, widened to the shadow while the sensor is in doubt."""
        if self.health not in (Health.SUSPECT, Health.RESTARTING, Health.BROKEN):
            return lower, upper
        lost = self._lost if self.health is Health.RESTARTING and self._may_be_unplugged else 0.0
        shadow, bank = self.shadow.value, self._bank
        margin = rules.SUSPECT_DISTANCE * math.sqrt(bank.noise()) + abs(shadow + lost - bank.estimate) / 4
        return min(lower, shadow + min(lost, 0) - margin), max(upper, shadow + max(lost, 0) + margin)

    def cover_rate(self, lower: float, upper: float) -> tuple[float, float]:
        """The same for the rate's bounds."""
        if self.health not in (Health.SUSPECT, Health.RESTARTING, Health.BROKEN):
            return lower, upper
        return lower + min(self.shadow.rate, 0), upper + max(self.shadow.rate, 0)

    def _while_trusted_or_suspect(self, sample: Evidence) -> None:
        was_astray = self.health is Health.SUSPECT and self.reason is Reason.WRONG_SCALE
        if self._is_back_at_zero(sample) and not was_astray:
            self._restart(sample)
            return
        finding = self.response.test(sample.moves, fading=True)
        if fault := self._fault(sample, finding):
            self._break(fault)
            return
        if suspicion := _suspicion(sample, finding):
            self._enter(Health.SUSPECT, suspicion)
        elif self.health is Health.SUSPECT:
            self._enter(Health.TRUSTED, Reason.AGREES_AGAIN)
        if self.health is Health.TRUSTED:
            self._learn(sample)
        self._draw_shadow(sample)

    def _while_restarting(self, sample: Evidence) -> None:
        estimate, landing = self._bank.estimate, self._landing
        if min(abs(estimate - landing), abs(sample.y - landing)) > rules.FAR * sample.usual:
            came_back = abs(estimate - self.shadow.value - self._lost) < sample.distance
            self._enter(Health.TRUSTED, Reason.AGREES_AGAIN if came_back else Reason.COUNTS_ON)
            self._join()
            return
        should_have_moved = abs(self.shadow.value - landing) > rules.UNDETECTED * sample.usual
        self._may_be_unplugged |= should_have_moved or sample.still
        if fault := self._fault(sample, self.response.test(sample.moves, fading=True)):
            self.shadow.value += self._lost
            self._break(fault)
        else:
            self._draw_shadow(sample)

    def _while_broken(self, sample: Evidence) -> None:
        """Only its answer to the next command can clear it at once. A jump says nothing of its gain."""
        surprise = sample.moves.sensor - sample.moves.model
        self._jitter += rules.JITTER_RATE * (surprise**2 / 2 - self._jitter)
        if abs(surprise) > sample.far:
            self._has_jumped = True
            self._begin_probation()
        finding = self.response.test(sample.moves, fading=False) if self.commanded else Finding.UNKNOWN
        agrees = self._agrees(sample) and finding is not Finding.WRONG
        self._agreed = self._agreed + 1 if agrees else 0
        self._plausible = self._plausible + 1 if finding is Finding.LIKELY_RIGHT and not sample.still else 0

        if finding is Finding.RIGHT or self._plausible >= rules.LONG_PROBATION:
            self._clear(sample, Reason.FOLLOWS_COMMANDS)
        elif self._agreed >= (rules.LONG_PROBATION if self._has_jumped else rules.SHORT_PROBATION):
            self._clear(sample, Reason.AGREES_AGAIN)

    def _sample(self, y: float, still: bool, stopped: bool, moves: Moves) -> Evidence:
        bank, shadow = self._bank, self.shadow.value
        turn, level = bank.channel.sensor.turn, bank.channel.level
        zero = (turn * np.rint((shadow + level) / turn) if turn else 0.0) - level
        if self.health is Health.RESTARTING:
            zero = self._landing
        scale = (bank.estimate - zero) / (shadow - zero + 1e-300)
        usual = math.sqrt(bank.noise() + rules.MISFIT_WEIGHT * self._misfit)
        far = max(bank.design.jump, rules.FAR * usual, rules.FAR * math.sqrt(self.response.residual))
        return Evidence(y, still, stopped, moves, zero, scale, abs(bank.estimate - shadow), usual, far)

    def _has_strayed_in_silence(self, moves: Moves) -> bool:
        """Whether the model's usual misfit, with nothing to draw the shadow back, explains its distance."""
        lengths = moves.elapsed * rules.SHADOW_RATE
        distance = abs(self._bank.estimate - self.shadow.value)
        return lengths > 1 and not self.broken and distance < rules.FAR * lengths * math.sqrt(self._misfit)

    def _is_back_at_zero(self, sample: Evidence) -> bool:
        at_zero = abs(sample.y - sample.zero) < rules.FAR * sample.usual + rules.CONFIRMED * abs(
            sample.moves.model
        )
        return self._bank.design.integrates and at_zero and sample.distance > 2 * rules.FAR * sample.usual

    def _fault(self, sample: Evidence, finding: Finding) -> Reason | None:
        """Why the sensor is broken, if it is. A robot that is told to stand, and stands, is never so."""
        if sample.stopped:
            return None
        is_far = sample.distance > sample.far + self.shadow.swing
        if is_far and (sample.still or not follows(sample.scale)):
            return Reason.REPEATS_ITSELF if sample.still else Reason.WRONG_SCALE
        return Reason.WRONG_GAIN if finding is Finding.WRONG else None

    def _agrees(self, sample: Evidence) -> bool:
        """Whether it has come to show what the model does, and that is plainly more than nothing.

        For an output that integrates, that is a slope.
        """
        if self._bank.design.integrates:
            modelled, shown = self._slopes.tolist()
        else:
            modelled, shown = self.shadow.modelled - sample.zero, self._bank.estimate - sample.zero
        self._lowest, self._highest = min(self._lowest, shown), max(self._highest, shown)
        least = rules.FAR * sample.usual
        is_alive = not sample.still and self._highest - self._lowest > least
        return bool(
            is_alive and abs(modelled) > least and rules.LOW_GAIN <= shown / modelled <= rules.HIGH_GAIN
        )

    def _learn(self, sample: Evidence) -> None:
        self.response.learn(sample.moves, self.shadow)
        self.shadow.delay = self._bank.delay
        if self._bank.moving:  # at rest any model is right
            square = min(sample.distance, rules.FAR * sample.usual) ** 2
            self._misfit += rules.NOISE_RATE * (square - self._misfit)

    def _draw_shadow(self, sample: Evidence) -> None:
        """Towards the estimate. A value that is merely repeated proves nothing."""
        if not sample.still or sample.stopped or self._bank.design.half_quantum:
            rate = rules.SHADOW_RATE if self.health is Health.TRUSTED else rules.SHADOW_PATIENCE
            self.shadow.value += rate * (self._bank.estimate - self.shadow.value)

    def _restart(self, sample: Evidence) -> None:
        self._enter(Health.RESTARTING, Reason.BACK_AT_ZERO)
        self._lost, self._landing, self._may_be_unplugged = (
            self.shadow.value - sample.y,
            sample.y,
            sample.still,
        )
        self._join()
        self.shadow.value = sample.y

    def _break(self, reason: Reason) -> None:
        self._enter(Health.BROKEN, reason)
        self._has_jumped = False
        self._lowest, self._highest = math.inf, -math.inf
        self._begin_probation()

    def _begin_probation(self) -> None:
        self.commanded, self._agreed, self._plausible = False, 0, 0
        self._slopes, self._jitter = np.zeros(2), 0.0
        self.response.forget()

    def _clear(self, sample: Evidence, reason: Reason) -> None:
        """What the bank has learnt from the broken sensor is wrong, but for a noise that is still there."""
        bank = self._bank
        self._enter(Health.TRUSTED, reason)
        bank.start_again(sample.y, noise_scale=max(min(bank.scale, self._jitter / bank.design.noise), 1))
        self._join()

    def _join(self) -> None:
        self.shadow.value = self._bank.estimate
        self.response.settle()

    def _enter(self, health: Health, reason: Reason) -> None:
        self.health, self.reason = health, reason
