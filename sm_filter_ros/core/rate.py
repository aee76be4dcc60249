"""The output's rate of change, as in kernel/rate.c: docs/method.md, "The rate". Rates are per sample.

The bank's own rate is quick, but an error in it can last. Whatever of the sensor's moves it leaves
unexplained is therefore low-passed and added, and the size of that correction goes into the bounds.
"""

import math
from typing import NamedTuple

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.core import rules
from sm_filter_ros.core.bank import Bank, plausible_radii
from sm_filter_ros.core.design import OUTPUT, SLOPE, SPEED
from sm_filter_ros.core.history import History
from sm_filter_ros.core.prediction import increment
from sm_filter_ros.core.status import Belief, Bounds


class NextMoves(NamedTuple):
    """The output's next move if the commands are held, C i + slope, for each member of the bank."""

    moves: Array
    variances: Array  # by the member's covariance
    unforeseen: Array  # the variance of what moves the output within a sample, and leaves no trace in x


def next_moves(bank: Bank, history: History) -> NextMoves:
    """Time is stretched to first order only."""
    design, members, n = bank.design, bank.design.members, bank.order
    i, jacobian = increment(bank, history, lead=1)
    trusted_signal = members.trust[:, None] * bank.tracker.signal
    output = trusted_signal * (1 + bank.means[:, [n + SPEED]] * design.plant)
    rise, gradient = np.sum(output * i, axis=1), np.einsum("mr,mrs->ms", output, jacobian)
    gradient[:, n + SLOPE] = 1
    gradient[:, n + SPEED] = np.sum(trusted_signal * design.plant * i, axis=1)
    variances = np.einsum("mi,mij,mj->m", gradient, bank.covariances, gradient)
    unforeseen = (
        members.disturbance * design.rate_disturbance
        + members.process_variances[:, OUTPUT]
        + members.misfit * rise**2
    )
    return NextMoves(rise + bank.means[:, n + SLOPE], np.maximum(variances, 0), unforeseen)


class RateEstimator:
    """The bank's rate lies between its last move and its next. The sensor's own moves correct it."""

    def __init__(self, bank: Bank) -> None:
        self._bank = bank
        self._rate = 0.0  # the bank's, at the previous sample
        self._curvature = 0.0  # the change of the bank's rate in one sample
        self._expected = math.nan  # the previous measurement, moved on by the bank's rate
        self._age = 0.0  # of that measurement
        self._unexplained = 0.0  # the sensor's rate less the bank's, after the first low-pass filter
        self._correction = 0.0  # and after the second
        self._error = 0.0  # the correction's mean square, less its noise

    def advance(self, history: History) -> None:
        """Before the bank takes the sample in."""
        next_move = float(self._bank.probabilities @ next_moves(self._bank, history).moves)
        self._curvature = 2 * (next_move - self._bank.predicted_rate) / (1 + history.elapsed)

    def estimate(self, history: History, y: float, elapsed: float, plausible: float) -> Belief:
        """After the bank has taken the sample in. `y` is its leading measurement, or NaN."""
        probabilities, members = self._bank.probabilities, next_moves(self._bank, history)
        rates = members.moves - self._curvature / 2
        rate = float(probabilities @ rates)
        variance = float(probabilities @ (members.variances + (rates - rate) ** 2))
        self._follow_sensor(y, elapsed, rate, variance)

        added = float(probabilities @ members.unforeseen) + self._error
        added += (self._curvature / rules.CURVATURE_DOUBT) ** 2
        counts = probabilities > plausible
        radii = plausible_radii(probabilities[counts], members.variances[counts] + added, plausible)
        lower = min(float((rates[counts] - radii).min()), rate)
        upper = max(float((rates[counts] + radii).max()), rate)
        bounds = Bounds(rate + self._correction, lower, upper).extended_by(self._correction)
        return Belief(bounds, variance + added)

    def _follow_sensor(self, y: float, elapsed: float, rate: float, variance: float) -> None:
        self._expected += elapsed * (self._rate + rate) / 2
        self._rate, self._age = rate, self._age + elapsed
        if math.isnan(y):
            return
        if math.isfinite(y - self._expected + variance) and self._age > 0:
            self._correct((y - self._expected) / self._age, variance)
        self._expected, self._age = y, 0.0

    def _correct(self, unexplained: float, variance: float) -> None:
        """Two low-pass filters in a row, with gains 2a and a, pass a noise variance of about 2 a³ σ² / 3."""
        noise = self._bank.noise() / self._age**2
        allowed = rules.DOUBT_SHARE * variance + rules.ERROR_SHARE * self._error
        gain = min((allowed / noise) ** (1 / 3), rules.FASTEST_CORRECTION)
        largest = rules.LARGEST_SURPRISE * math.sqrt(noise + variance + self._error)
        unexplained = min(max(unexplained, self._correction - largest), self._correction + largest)
        self._unexplained += 2 * gain * (unexplained - self._unexplained)
        self._correction += gain * (self._unexplained - self._correction)
        passed = noise * 4 * gain**3 / ((2 - gain) * (1 - gain) * (3 - 2 * gain))
        self._error = max(self._error + rules.ERROR_RATE * (self._correction**2 - passed - self._error), 0)
