"""The output's rate of change, as in kernel/rate.c: docs/method.md, "The rate". Rates are per sample.

The bank's own rate is quick, but an error in it can last. Whatever of the sensor's moves it leaves
unexplained is therefore low-passed and added, and the size of that correction goes into the bounds.
"""

import math
from typing import NamedTuple

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.core import rules
from sm_filter_ros.core.bank import Bank
from sm_filter_ros.core.design import (
    DAMPING,
    DELAY,
    DISTURBANCE,
    EXTRA,
    GAIN,
    LOAD,
    MISFIT,
    OUTPUT,
    SLOPE,
    SPEED,
    TRUST,
)
from sm_filter_ros.core.history import History
from sm_filter_ros.core.status import Belief, Bounds


class MemberRates(NamedTuple):
    """An entry for each member of the bank."""

    rates: Array
    variances: Array  # by its covariance
    unforeseen: Array  # the variance of what moves the output within a sample, and leaves no trace in x


def member_rates(bank: Bank, history: History) -> MemberRates:
    """The output's next move, C i + v, with i the increment of `Bank.predict` if the commands are held."""
    t, design, n = bank.tracker, bank.design, len(bank.tracker.drift)
    x, changes = bank.mean[:, :n], bank.mean[:, n:]
    gain, load, speed, delay, damping = (changes[:, [i]] for i in (GAIN, LOAD, SPEED, DELAY, DAMPING))
    lags = np.add(bank.channel.delays, delay) - 1
    drive = history.command(lags) @ t.control.T
    drive_by_delay = (history.command(lags + 0.5) - history.command(lags - 0.5)) @ t.control.T
    velocity = x @ design.feedback[:, None]
    increment = (
        x @ design.increment.T + (1 + gain) * drive + t.drift + (load + damping * velocity) * design.load
    )

    trusted_signal = design.members[:, [TRUST]] * t.signal
    output = trusted_signal * (1 + speed * design.plant)
    move = np.sum(output * increment, axis=1)

    by_load = output @ design.load
    gradient = np.zeros((len(x), n + EXTRA))
    gradient[:, :n] = output @ design.increment + by_load[:, None] * damping * design.feedback
    gradient[:, n + SLOPE] = 1
    gradient[:, n + GAIN] = np.sum(output * drive, axis=1)
    gradient[:, n + LOAD] = by_load
    gradient[:, n + SPEED] = np.sum(trusted_signal * design.plant * increment, axis=1)
    gradient[:, n + DELAY] = np.sum(output * (1 + gain) * drive_by_delay, axis=1)
    gradient[:, n + DAMPING] = by_load * velocity[:, 0]
    variances = np.einsum("mi,mij,mj->m", gradient, bank.covariance, gradient)

    unforeseen = (
        design.members[:, DISTURBANCE] * design.rate_disturbance
        + design.wander[:, OUTPUT]
        + design.members[:, MISFIT] * move**2
    )
    return MemberRates(move + changes[:, SLOPE], np.maximum(variances, 0), unforeseen)


class RateEstimator:
    """The bank's rate, corrected by the sensor's own moves."""

    def __init__(self, bank: Bank) -> None:
        self._bank = bank
        self._rate = 0.0  # the bank's, at the previous sample
        self._expected = math.nan  # the previous measurement, moved on by the bank's rate
        self._curvature = 0.0  # the change of the bank's rate in one sample
        self._age = 0.0  # of that measurement
        self._unexplained = 0.0  # the sensor's rate less the bank's, after the first low-pass filter
        self._correction = 0.0  # and after the second
        self._error = 0.0  # the correction's mean square, less its noise

    def advance(self, history: History) -> None:
        """Before the sample is taken in: how the bank's next move differs from its last."""
        next_move = float(self._bank.weights @ member_rates(self._bank, history).rates)
        self._curvature = 2 * (next_move - self._bank.pace) / (1 + history.elapsed)

    def step(self, history: History, y: float, elapsed: float, plausible: float) -> Belief:
        """After the bank has taken the sample in. `y` is its leading measurement, or NaN."""
        weights, members = self._bank.weights, member_rates(self._bank, history)
        members = members._replace(rates=members.rates - self._curvature / 2)
        rate = float(weights @ members.rates)
        variance = float(weights @ (members.variances + (members.rates - rate) ** 2))
        self._expected += elapsed * (self._rate + rate) / 2
        self._rate, self._age = rate, self._age + elapsed
        if not math.isnan(y):
            if math.isfinite(y - self._expected + variance) and self._age > 0:
                self._correct((y - self._expected) / self._age, variance)
            self._expected, self._age = y, 0.0

        added = (
            float(weights @ members.unforeseen) + self._error + (self._curvature / rules.CURVATURE_DOUBT) ** 2
        )
        counts = weights > plausible
        radii = np.sqrt(2 * np.log(weights[counts] / plausible) * (members.variances[counts] + added))
        lower = min(float((members.rates[counts] - radii).min()), rate) + min(self._correction, 0)
        upper = max(float((members.rates[counts] + radii).max()), rate) + max(self._correction, 0)
        return Belief(Bounds(rate + self._correction, lower, upper), variance + added)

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
