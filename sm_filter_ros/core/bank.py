"""The bank of Kalman filters that follows the plant, as in kernel/bank.c: docs/method.md, "The bank".

These are interacting multiple models (Blom and Bar-Shalom, 1988). This file has what the bank believes, and
`mixing`, `prediction` and `update` take it through a step.
"""

import math

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.core import rules
from sm_filter_ros.core.design import EXTRA, Design
from sm_filter_ros.core.members import CALM, SETTLED
from sm_filter_ros.core.precision import TINY
from sm_filter_ros.model.parts import Channel


class Bank:
    """Every array has a row for each member. Levels are less the channel's."""

    def __init__(self, channel: Channel, design: Design) -> None:
        self.channel, self.tracker, self.design = channel, design.tracker, design
        self.order = len(self.tracker.drift)  # the length of x, and so the place of z
        self.restart(noise_scale=1.0)

    def restart(self, noise_scale: float) -> None:
        """Know nothing but the log, and how the noise has changed."""
        n, design, members = self.order, self.design, self.design.members
        self.means = np.zeros((members.count, n + EXTRA))
        self.covariances = np.zeros((members.count, n + EXTRA, n + EXTRA))
        self.covariances[:, : n + 1, : n + 1] = design.prior
        self.covariances[SETTLED:, n:, n:] += np.diag(design.first_variances)
        self.probabilities = members.first_probability.copy()
        self.usage = members.first_usage.copy()  # how much each has been needed of late
        self.predicted_rate = 0.0  # the output's move in one period, by the latest prediction

        self.measurements = 0  # so far, up to CONFIRMED
        self.innovation = 0.0  # the latest
        self.outlier_run = 0  # outliers in a row that agree
        self.outlier_rate = 0.0
        self.jumped = False  # the latest measurement has said afresh where the output is

        self.noise_scale = noise_scale  # the noise's variance over the log's
        self.recent_innovations = 1.0  # their mean square, as a share of the noise and each at most 1
        self.average = 0.0  # of the estimate, over the last hundred samples or so
        self.moving = False  # the estimate stands out from that

    @property
    def mean(self) -> Array:
        """Of the whole state, over the members."""
        return self.probabilities @ self.means

    @property
    def estimate(self) -> float:
        """The mean of z."""
        return float(self.probabilities @ self.means[:, self.order])

    @property
    def variance(self) -> float:
        """The variance of z."""
        n = self.order
        return float(
            self.probabilities @ (self.covariances[:, n, n] + (self.means[:, n] - self.estimate) ** 2)
        )

    def noise(self) -> float:
        """σ², the noise's variance now."""
        return max(self.design.noise * self.noise_scale * self.noise_share(), self.design.least_noise)

    def noise_share(self) -> float:
        """The log's variance over the tracker's: at the output's level, or where it is heading if louder.

        Beyond the log's levels it may go on growing.
        """
        sensor, level = self.channel.sensor, self.estimate + self.channel.level
        if len(sensor.levels) == 1:
            return float(sensor.variances[0])
        growth = min(max(abs(level) / (np.abs(sensor.levels).max() + TINY), 1), rules.MOST_NOISE_GROWTH)
        heading = level + rules.HEADING * self.predicted_rate
        here, ahead = np.interp([level, heading], sensor.levels, sensor.variances)
        return float(max(here * growth**2, ahead))

    def calibrated(self, variances: Array, excess: float) -> Array:
        """P + e + c: variances of z with what hindsight adds or takes away, and with what nothing can see."""
        return (
            np.maximum(variances + excess, self.design.least_share * variances) + self.channel.sensor.colour
        )

    def hull(self, below: float, above: float, plausible: float, excess: float) -> tuple[float, float]:
        """The interval that holds every plausible member's: docs/method.md, "The bounds".

        The calm member's reaches at least as far `below` and `above` as the feasible sets.
        """
        n, noise = self.order, self.noise()
        sigma = math.sqrt(min(self.design.least_share, 1 / self.design.headroom) * noise)  # within the band
        counts = self.probabilities > plausible
        z, variances = self.means[counts, n], np.maximum(self.covariances[counts, n, n], 0)
        unheeded = np.maximum(1 - variances / noise, 0)  # 1 − the Kalman gain
        radii = plausible_radii(self.probabilities[counts], self.calibrated(variances, excess), plausible)
        radii += rules.UNDETECTED * sigma * unheeded
        lower, upper = float((z - radii).min()), float((z + radii).max())
        if counts[CALM]:
            reach = self.probabilities[CALM] * rules.SET_REACH * sigma
            lower, upper = min(lower, z[CALM] - min(below, reach)), max(upper, z[CALM] + min(above, reach))
        return min(lower, self.estimate), max(upper, self.estimate)


def plausible_radii(probabilities: Array, variances: Array, plausible: float) -> Array:
    """A member of probability w reaches as far as w · exp(−r² / 2P) stays above `plausible`."""
    return np.asarray(np.sqrt(2 * np.log(probabilities / plausible) * variances))
