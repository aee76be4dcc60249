"""Whether the sensor follows the commands, as in kernel/watchdog.c: docs/method.md, "A sensor's health".

The bank believes any sensor. So the sensor is also compared with the log's model in two ways: quickly with
its `Shadow`, and over whole steps by its `GainTest`. Each state has one method, which holds its transitions.
"""

import math
from typing import NamedTuple

import numpy as np

from sm_filter_ros.core import rules
from sm_filter_ros.core.bank import Bank
from sm_filter_ros.core.design import DELAY
from sm_filter_ros.core.health import Health, Reason
from sm_filter_ros.core.history import History
from sm_filter_ros.core.precision import TINY
from sm_filter_ros.core.response import Finding, GainTest, follows
from sm_filter_ros.core.shadow import Moves, Shadow
from sm_filter_ros.core.status import Bounds
from sm_filter_ros.core.update import start_again

_IN_DOUBT = (Health.SUSPECT, Health.RESTARTING, Health.BROKEN)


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


def _suspicion(evidence: Evidence, finding: Finding) -> Reason | None:
    if not follows(evidence.scale) and evidence.distance > rules.SUSPECT_DISTANCE * evidence.usual:
        return Reason.WRONG_SCALE
    if evidence.still:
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
        evidence = self._evidence(y, still, stopped, moves)
        if self.health is Health.WAITING:
            self._enter(Health.TRUSTED, Reason.MODEL_SETTLED)
        if self.health is Health.BROKEN:
            self._while_broken(evidence)
        elif self.health is Health.RESTARTING:
            self._while_restarting(evidence)
        else:
            self._while_trusted_or_suspect(evidence)

    def cover(self, bounds: Bounds) -> Bounds:
        """The bounds, widened to the shadow while the sensor is in doubt."""
        if self.health not in _IN_DOUBT:
            return bounds
        lost = self._lost if self.health is Health.RESTARTING and self._may_be_unplugged else 0.0
        shadow, bank = self.shadow.value, self._bank
        margin = rules.SUSPECT_DISTANCE * math.sqrt(bank.noise())
        margin += rules.SHADOW_DOUBT * abs(shadow + lost - bank.estimate)
        return bounds.holding(shadow + min(lost, 0) - margin, shadow + max(lost, 0) + margin)

    def cover_rate(self, bounds: Bounds) -> Bounds:
        """The same for the rate's bounds."""
        return bounds.extended_by(self.shadow.rate) if self.health in _IN_DOUBT else bounds

    def _while_trusted_or_suspect(self, evidence: Evidence) -> None:
        is_at_wrong_scale = self.health is Health.SUSPECT and self.reason is Reason.WRONG_SCALE
        if self._is_back_at_zero(evidence) and not is_at_wrong_scale:
            self._restart(evidence)
            return
        finding = self.response.test(evidence.moves, fading=True)
        if fault := self._fault(evidence, finding):
            self._break(fault)
            return
        if suspicion := _suspicion(evidence, finding):
            self._enter(Health.SUSPECT, suspicion)
        elif self.health is Health.SUSPECT:
            self._enter(Health.TRUSTED, Reason.AGREES_AGAIN)
        if self.health is Health.TRUSTED:
            self._learn(evidence)
        self._draw_shadow(evidence)

    def _while_restarting(self, evidence: Evidence) -> None:
        estimate, landing = self._bank.estimate, self._landing
        if min(abs(estimate - landing), abs(evidence.y - landing)) > rules.FAR * evidence.usual:
            came_back = abs(estimate - self.shadow.value - self._lost) < evidence.distance
            self._enter(Health.TRUSTED, Reason.AGREES_AGAIN if came_back else Reason.COUNTS_ON)
            self._join()
            return
        should_have_moved = abs(self.shadow.value - landing) > rules.UNDETECTED * evidence.usual
        self._may_be_unplugged |= should_have_moved or evidence.still
        if fault := self._fault(evidence, self.response.test(evidence.moves, fading=True)):
            self.shadow.value += self._lost
            self._break(fault)
        else:
            self._draw_shadow(evidence)

    def _while_broken(self, evidence: Evidence) -> None:
        """Only its answer to the next command can clear it at once. A jump says nothing of its gain."""
        surprise = evidence.moves.sensor - evidence.moves.model
        self._jitter += rules.JITTER_RATE * (surprise**2 / 2 - self._jitter)
        if abs(surprise) > evidence.far:
            self._has_jumped = True
            self._begin_probation()
        finding = self.response.test(evidence.moves, fading=False) if self.commanded else Finding.UNKNOWN
        agrees = self._agrees(evidence) and finding is not Finding.WRONG
        self._agreed = self._agreed + 1 if agrees else 0
        self._plausible = self._plausible + 1 if finding is Finding.LIKELY_RIGHT and not evidence.still else 0

        if finding is Finding.RIGHT or self._plausible >= rules.LONG_PROBATION:
            self._clear(evidence, Reason.FOLLOWS_COMMANDS)
        elif self._agreed >= (rules.LONG_PROBATION if self._has_jumped else rules.SHORT_PROBATION):
            self._clear(evidence, Reason.AGREES_AGAIN)

    def _evidence(self, y: float, still: bool, stopped: bool, moves: Moves) -> Evidence:
        bank, shadow = self._bank, self.shadow.value
        turn, level = bank.channel.sensor.turn, bank.channel.level
        zero = (turn * np.rint((shadow + level) / turn) if turn else 0.0) - level
        if self.health is Health.RESTARTING:
            zero = self._landing
        scale = (bank.estimate - zero) / (shadow - zero + TINY)
        usual = math.sqrt(bank.noise() + rules.MISFIT_WEIGHT * self._misfit)
        far = max(bank.design.jump, rules.FAR * usual, rules.FAR * math.sqrt(self.response.residual))
        return Evidence(y, still, stopped, moves, zero, scale, abs(bank.estimate - shadow), usual, far)

    def _has_strayed_in_silence(self, moves: Moves) -> bool:
        """Whether the model's usual misfit, with nothing to draw the shadow back, explains its distance."""
        lengths = moves.elapsed * rules.SHADOW_RATE
        distance = abs(self._bank.estimate - self.shadow.value)
        return lengths > 1 and not self.broken and distance < rules.FAR * lengths * math.sqrt(self._misfit)

    def _is_back_at_zero(self, evidence: Evidence) -> bool:
        counted_since = rules.CONFIRMED * abs(evidence.moves.model)  # while the jump was taken for outliers
        is_at_zero = abs(evidence.y - evidence.zero) < rules.FAR * evidence.usual + counted_since
        has_jumped = evidence.distance > rules.RESET_DISTANCE * evidence.usual
        return self._bank.design.integrates and is_at_zero and has_jumped

    def _fault(self, evidence: Evidence, finding: Finding) -> Reason | None:
        """Why the sensor is broken, if it is. A robot that is told to stand, and stands, is never so."""
        if evidence.stopped:
            return None
        is_far = evidence.distance > evidence.far + self.shadow.swing
        if is_far and (evidence.still or not follows(evidence.scale)):
            return Reason.REPEATS_ITSELF if evidence.still else Reason.WRONG_SCALE
        return Reason.WRONG_GAIN if finding is Finding.WRONG else None

    def _agrees(self, evidence: Evidence) -> bool:
        """Whether it has come to show what the model does, and that is plainly more than nothing.

        For an output that integrates, that is a slope.
        """
        if self._bank.design.integrates:
            modelled, shown = self._slopes.tolist()
        else:
            modelled, shown = self.shadow.modelled - evidence.zero, self._bank.estimate - evidence.zero
        self._lowest, self._highest = min(self._lowest, shown), max(self._highest, shown)
        least = rules.FAR * evidence.usual
        is_alive = not evidence.still and self._highest - self._lowest > least
        return bool(
            is_alive and abs(modelled) > least and rules.LOW_GAIN <= shown / modelled <= rules.HIGH_GAIN
        )

    def _learn(self, evidence: Evidence) -> None:
        self.response.learn(evidence.moves, self.shadow)
        self.shadow.delay = float(self._bank.mean[self._bank.order + DELAY])
        if self._bank.moving:  # at rest any model is right
            square = min(evidence.distance, rules.FAR * evidence.usual) ** 2
            self._misfit += rules.NOISE_RATE * (square - self._misfit)

    def _draw_shadow(self, evidence: Evidence) -> None:
        """Towards the estimate. A value that is merely repeated proves nothing."""
        if not evidence.still or evidence.stopped or self._bank.design.half_quantum:
            rate = rules.SHADOW_RATE if self.health is Health.TRUSTED else rules.SHADOW_PATIENCE
            self.shadow.value += rate * (self._bank.estimate - self.shadow.value)

    def _restart(self, evidence: Evidence) -> None:
        self._enter(Health.RESTARTING, Reason.BACK_AT_ZERO)
        self._lost, self._landing = self.shadow.value - evidence.y, evidence.y
        self._may_be_unplugged = evidence.still
        self._join()
        self.shadow.value = evidence.y

    def _break(self, reason: Reason) -> None:
        self._enter(Health.BROKEN, reason)
        self._has_jumped = False
        self._lowest, self._highest = math.inf, -math.inf
        self._begin_probation()

    def _begin_probation(self) -> None:
        self.commanded, self._agreed, self._plausible = False, 0, 0
        self._slopes, self._jitter = np.zeros(2), 0.0
        self.response.forget()

    def _clear(self, evidence: Evidence, reason: Reason) -> None:
        """What the bank has learnt from the broken sensor is wrong, but for a noise that is still there."""
        bank = self._bank
        self._enter(Health.TRUSTED, reason)
        start_again(
            bank, evidence.y, noise_scale=max(min(bank.noise_scale, self._jitter / bank.design.noise), 1)
        )
        self._join()

    def _join(self) -> None:
        self.shadow.value = self._bank.estimate
        self.response.settle()

    def _enter(self, health: Health, reason: Reason) -> None:
        self.health, self.reason = health, reason
