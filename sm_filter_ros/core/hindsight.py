"""Correcting the estimate, and checking it later, as in kernel/hindsight.c: docs/method.md, "Hindsight".

The signal is what the commands explain, plus the rest up to a bandwidth. A few samples on, a smoother can
tell what it was. That needs no truth, so the filter can see how wrong it has been.
"""

import math
from typing import NamedTuple

import numpy as np

from sm_filter_ros.core import rules
from sm_filter_ros.core.status import Bounds, Status
from sm_filter_ros.model.limits import AVERAGE_POLES, CORRECTION_LAGS, HINDSIGHT_DELAY
from sm_filter_ros.model.parts import Hindsight

SERIES = 3
RESIDUAL, UPDATE, MOVE = range(SERIES)  # the rows of `recent`, and of the model's weights
TAPS = 2 * HINDSIGHT_DELAY + 1
POLES = np.repeat(AVERAGE_POLES, 2)
AVERAGES = len(POLES)


class Claim(NamedTuple):
    """What was published with status 0. Its values are less the bank's estimate of that time."""

    estimate: float  # the bank's with its correction, which the variances are about
    lower: float
    upper: float
    bank_variance: float
    noise_share: float  # the noise's variance at the output's level, over its mean in the log


def beyond(value: float, tolerance: float) -> float:
    """What is left of a value outside ± the tolerance."""
    return math.copysign(max(abs(value) - tolerance, 0), value)


class SelfCheck:
    """The bank's recent past, and what hindsight has made of the estimates so far."""

    def __init__(self, model: Hindsight | None) -> None:
        self._model = model
        self.noise_ratio = 1.0  # the noise beyond the band, over the log's
        self.underrated = model.underrated if model else 0.0  # the squared error, less the bank's variance
        self.checks = self.misses = 0
        self.forget_past()

    def forget_past(self) -> None:
        """After a jump, what came before says nothing of the output."""
        self._recent = np.zeros((SERIES, TAPS))  # newest first
        self._averages = np.zeros((SERIES, AVERAGES))
        self._claims: list[Claim | None] = [None] * (HINDSIGHT_DELAY + 1)
        self._age = 0

    def advance(self, move: float) -> None:
        """Begin a sample, to which the bank has predicted that the output moves by so much."""
        sources = np.column_stack([self._recent[:, CORRECTION_LAGS - 1], self._averages[:, :-1]])
        self._averages = POLES * self._averages + (1 - POLES) * sources
        self._recent = np.column_stack([[0.0, 0.0, move], self._recent[:, :-1]])
        self._claims = [None, *self._claims[:-1]]
        self._age = min(self._age + 1, TAPS)

    def measure(self, residual: float, update: float) -> None:
        """The measurement has moved the bank's estimate by `update`, and is still `residual` from it."""
        self._recent[RESIDUAL, 0], self._recent[UPDATE, 0] = residual, update

    def correction(self) -> float:
        """What to add to the bank's estimate."""
        if self._model is None:
            return 0.0
        features = np.hstack([self._recent[:, :CORRECTION_LAGS], self._averages])
        return float(np.sum(self._model.correction * features))

    def excess(self, noise_scale: float) -> float:
        """e, to add to the bank's variances: the log's figure, and any change in it beyond chance."""
        if self._model is None:
            return 0.0
        by_chance = rules.CHECK_TOLERANCE * self._model.kept_noise * noise_scale
        return self._model.underrated + beyond(self.underrated - self._model.underrated, by_chance)

    def least_noise_scale(self) -> float:
        """A bank that follows the noise would take it to have fallen. Hindsight is not misled so."""
        return 0.0 if self._model is None else min(self.noise_ratio, self._model.headroom**2)

    def claim(self, bounds: Bounds, bank_estimate: float, bank_variance: float, noise_share: float) -> None:
        """Remember the result of a sample whose measurement was taken in."""
        if bounds.status == Status.OK:
            lower, upper = bounds.lower - bank_estimate, bounds.upper - bank_estimate
            self._claims[0] = Claim(self.correction(), lower, upper, bank_variance, noise_share)

    def check(self, noise_scale: float, *, moving: bool) -> None:
        """Compare the claim of HINDSIGHT_DELAY samples ago with what is known now.

        A rest says nothing of the next move, so it can bring the figures down to the log's and no further.
        """
        model, claim = self._model, self._claims[-1]
        if model is None or claim is None or self._age < TAPS:
            return
        self._check_noise(model, claim, noise_scale, moving)
        self._check_estimate(model, claim, noise_scale, moving)

    def _check_noise(self, model: Hindsight, claim: Claim, noise_scale: float, moving: bool) -> None:
        removed = float(np.sum(model.noise_filter * self._recent))
        ratio = removed**2 / (model.removed_noise * claim.noise_share)
        ratio = min(ratio, rules.LOUDEST_CHECK * max(self.noise_ratio, noise_scale))
        least_ratio = 0.0 if moving else min(self.noise_ratio, 1.0)
        self.noise_ratio = max(self.noise_ratio + rules.NOISE_RATE * (ratio - self.noise_ratio), least_ratio)

    def _check_estimate(self, model: Hindsight, claim: Claim, noise_scale: float, moving: bool) -> None:
        """Stein's lemma: the distance from a noisy value, less its noise, plus twice the noise they share."""
        smoothed, noise_growth = float(np.sum(model.smoother * self._recent)), noise_scale * claim.noise_share
        allowance = math.sqrt(model.kept_noise * noise_growth)
        distance = min(abs(claim.estimate - smoothed), claim.upper - claim.lower + rules.OUTLYING * allowance)
        excess = (
            distance**2 + (2 * model.shared_noise - model.kept_noise) * noise_growth - claim.bank_variance
        )
        least = -math.inf if moving else min(self.underrated, model.underrated)
        self.underrated = max(self.underrated + rules.CHECK_RATE * (excess - self.underrated), least)

        self.checks += 1
        if not claim.lower - allowance <= smoothed <= claim.upper + allowance:
            self.misses += 1
