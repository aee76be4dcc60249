"""The bank of Kalman filters that follows the plant, as in kernel/bank.c: docs/method.md, "The bank".

These are interacting multiple models (Blom and Bar-Shalom, 1988). A step is mix, predict and update.
"""

import math

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.core import rules
from sm_filter_ros.core.design import (
    DAMPING,
    DELAY,
    EXTRA,
    FIRST,
    GAIN,
    LOAD,
    LOUDNESS,
    OUTPUT,
    SLOPE,
    SPEED,
    USE,
    Design,
)
from sm_filter_ros.core.history import History
from sm_filter_ros.model.parts import Channel, Tracker

_erfc = np.vectorize(math.erfc, otypes=[float])


class Bank:
    """Every array has a row for each member. Levels are less the channel's."""

    def __init__(self, channel: Channel, tracker: Tracker, design: Design) -> None:
        self.channel, self.tracker, self.design = channel, tracker, design
        self._n = len(tracker.drift)
        self.restart()

    def restart(self) -> None:
        """Know nothing but the log."""
        n, design = self._n, self.design
        count, size = len(design.members), n + EXTRA
        self.mean, self.covariance = np.zeros((count, size)), np.zeros((count, size, size))
        self.covariance[:, : n + 1, : n + 1] = design.prior
        self.covariance[1:, n:, n:] += np.diag(design.first)
        self.weights = design.members[:, FIRST].copy()
        of_plant = design.members[1:, LOUDNESS] == 1  # not those of the noise
        self.use = np.append(0, self.weights[1] * of_plant)
        self.scale = 1.0  # the noise's variance over the log's
        self.hush = 1.0  # the recent squared innovations, as a share of the noise and each at most 1
        self.outlier_rate = 0.0
        self.taken = 0  # measurements so far, up to CONFIRMED
        self.refused, self.error = 0, 0.0  # outliers in a row that agree, and the latest one's innovation
        self.jumped = False  # the latest measurement has said afresh where the output is
        self.average = 0.0  # of the estimate, over the last hundred samples or so
        self.moving = False  # the estimate stands out from that
        self.pace = 0.0  # the output's predicted move in one period

    def start_again(self, y: float, noise_scale: float) -> None:
        """Know nothing but the log, the noise and a measurement that is trusted."""
        self.restart()
        self.scale = noise_scale
        self.update(y, 0.0, first=True, leading=True, informative=False)
        self.taken = rules.CONFIRMED

    def lose_track(self) -> None:
        """Know nothing but the log and the noise."""
        scale = self.scale
        self.restart()
        self.scale = scale

    @property
    def estimate(self) -> float:
        """The mean of z."""
        return float(self.weights @ self.mean[:, self._n])

    @property
    def variance(self) -> float:
        """The variance of z."""
        n = self._n
        return float(self.weights @ (self.covariance[:, n, n] + (self.mean[:, n] - self.estimate) ** 2))

    @property
    def state(self) -> Array:
        """The mean of x."""
        return self.weights @ self.mean[:, : self._n]

    @property
    def delay(self) -> float:
        """The mean change of the delay."""
        return float(self.weights @ self.mean[:, self._n + DELAY])

    def noise(self) -> float:
        """The noise's variance now: at the output's level, or where it is heading if that is louder."""
        return max(self.design.noise * self.scale * self.noise_share(), self.design.least_noise)

    def noise_share(self) -> float:
        """That variance over the tracker's, if the noise were as in the log."""
        sensor, level = self.channel.sensor, self.estimate + self.channel.level
        ahead = float(np.interp(level + rules.HEADING * self.pace, sensor.levels, sensor.variances))
        return max(sensor.variance(level), ahead)

    def mix(self, elapsed: float) -> None:
        """Let probability, and the belief that goes with it, pass from member to member."""
        leave, entry = self.design.members[:, :2].T
        leaving, settling = self.weights * leave, self.weights[1] * rules.SETTLING * elapsed
        share = leaving / leaving.sum()
        pool = share @ self.mean
        apart = self.mean - pool
        pooled = np.einsum("m,mij->ij", share, self.covariance) + (apart.T * share) @ apart
        leaving = leaving * elapsed
        arriving = leaving.sum() * (self.use + entry) / (self.use + entry).sum()
        arriving[0], leaving[1] = settling, leaving[1] + settling
        apart[0] = self.mean[0] - self.mean[1]
        sources = np.concatenate([self.covariance[1:2], np.broadcast_to(pooled, self.covariance[1:].shape)])
        self.weights = self.weights - leaving + arriving
        new = (arriving / (self.weights + 1e-300))[:, None, None]
        self.covariance += new * (sources - self.covariance + (1 - new) * apart[:, :, None] * apart[:, None])
        self.mean -= new[:, 0] * apart

    def predict(self, history: History, elapsed: float) -> None:
        """Move on by `elapsed` periods.

        With i = (A − I) x + (1 + gain) B u(k − delay) + load, and τ = elapsed · (1 + speed), x moves by
        τ i + τ (τ − 1) / 2 · (A − I) i. That is exact where τ is 0, 1 or 2.
        """
        t, design, n, before = self.tracker, self.design, self._n, self.estimate
        misfit, disturbance, trust, _, momentum, homing = design.members[:, 4:].T
        x, rest = self.mean[:, :n], self.mean[:, n:]
        rest[:, SPEED:] *= 1 - elapsed * homing[:, None]
        np.clip(rest, design.lows, design.highs, out=rest)
        gain, load, speed, delay, damping = (rest[:, [i]] for i in (GAIN, LOAD, SPEED, DELAY, DAMPING))
        lags = np.add(self.channel.delays, delay)
        drive = history.command(lags) @ t.control.T
        later = (history.command(lags + 0.5) - history.command(lags - 0.5)) @ t.control.T
        velocity = x @ design.feedback[:, None]
        step = (
            x @ design.increment.T + (1 + gain) * drive + t.drift + (load + damping * velocity) * design.load
        )

        jacobian = np.zeros((len(x), n, n + EXTRA))
        jacobian[:, :, :n] = design.increment + damping[:, None] * np.outer(design.load, design.feedback)
        jacobian[:, :, n + GAIN], jacobian[:, :, n + LOAD] = drive, design.load
        jacobian[:, :, n + DELAY], jacobian[:, :, n + DAMPING] = (1 + gain) * later, velocity * design.load
        time = np.minimum(elapsed * (1 + speed * design.plant), 2)
        stretch = time[:, :, None] * (np.eye(n) + (time[:, :, None] - 1) / 2 * design.increment)
        jacobian, move = stretch @ jacobian, (stretch @ step[:, :, None])[:, :, 0]
        jacobian[:, :, n + SPEED] = (
            elapsed * design.plant * (step + (time - 0.5) * (step @ design.increment.T))
        )

        # x keeps no part in the direction in which the output may rest anywhere: z holds that.
        rise, rise_jacobian, kept = move @ t.signal, t.signal @ jacobian, 1 - (1 - momentum) * elapsed
        transition = np.tile(np.eye(n + EXTRA), (len(x), 1, 1))
        transition[:, :n] += jacobian - t.shift[:, None] * rise_jacobian[:, None]
        transition[:, n] += trust[:, None] * rise_jacobian
        transition[:, n, n + SLOPE], transition[:, n + SLOPE, n + SLOPE] = elapsed, kept
        x += move - rise[:, None] * t.shift
        rest[:, OUTPUT] += trust * rise + elapsed * rest[:, SLOPE]
        rest[:, SLOPE] *= kept

        covariance = transition @ self.covariance @ transition.transpose(0, 2, 1)
        covariance = (covariance + covariance.transpose(0, 2, 1)) / 2
        unknown = np.vstack([t.control, t.signal @ t.control]) * (history.known <= self.channel.delays)
        unknown[:n] -= np.outer(t.shift, unknown[n])
        covariance[:, : n + 1, : n + 1] += elapsed * (
            disturbance[:, None, None] * design.disturbance
            + self.noise() / design.noise * design.colour
            + trust[:, None, None] * ((unknown * design.command_variances) @ unknown.T)
        )
        others = np.arange(n, n + EXTRA)
        # Nothing can be learnt about the changes from commands that are unknown.
        covariance[:, others, others] += elapsed * design.wander * ((others < n + GAIN) | ~unknown.any())
        covariance[:, n, n] += misfit * rise**2
        variances = covariance[:, others, others]
        shrink = np.ones(self.mean.shape)
        shrink[:, n:] = np.sqrt(np.where(variances > design.caps, design.caps / variances, 1))
        self.covariance = covariance * shrink[:, :, None] * shrink[:, None]
        self.pace = (self.estimate - before) / elapsed if elapsed else self.pace
        self._recover()

    def _recover(self) -> None:
        """A member that ignores an unstable model loses track of its x, and takes it up afresh."""
        n, prior = self._n, self.design.prior[:-1, :-1]
        sizes = self.covariance[:, :n, :n].trace(axis1=1, axis2=2) + (self.mean[:, :n] ** 2).sum(axis=1)
        for m in np.flatnonzero(~(sizes < 100 * rules.LOST * self.tracker.prior.trace())):
            self.mean[m, :n] = self.mean[m, n + GAIN :] = 0
            self.covariance[m, :n] = self.covariance[m, :, :n] = 0
            self.covariance[m, :n, :n] = prior
        if not self.variance < 1e200:
            self.restart()

    def update(self, y: float, variance: float, *, first: bool, leading: bool, informative: bool) -> float:
        """Take in y, and return the probability that it is an outlier.

        `variance` is its noise's, or what is added to that for the `first` sensor. One sensor of a sample is
        the `leading` one. Each member moves by the slope of its log-likelihood, and gains the curvature in
        certainty.
        """
        n, design, t = self._n, self.design, self.tracker
        measure = np.concatenate([(t.measure - t.signal) * first, np.eye(EXTRA)[OUTPUT]])
        noise, loudness, half = self.noise(), design.members[:, LOUDNESS], design.half_quantum * first
        error = y - self.estimate
        agrees = self.refused and 0.5 < error / self.error < 2
        self.jumped = leading and (not self.taken or bool(agrees and self.refused >= rules.CONFIRMED - 1))
        if self.jumped:
            anywhere = slice(0 if self.taken or t.shift.any() else 1, None)
            self.mean[anywhere, n] += error
            self.covariance[anywhere, n, n] += 100 * noise + min(error**2, 1e8 * noise)
            self.covariance[:, n + SLOPE, n + SLOPE] += (error - self.error) ** 2 if self.taken else 0
        links, errors = self.covariance @ measure, y - self.mean @ measure
        white = noise * (t.noise / design.noise + loudness - 1) * first + variance
        variances = np.maximum(links @ measure, 0) + np.maximum(white - half**2 / 3, (0.1 * half) ** 2)
        density, slope, curvature = likelihood(errors, variances, half)
        width = rules.OUTLIER_SCALE * max(math.sqrt(noise), math.sqrt(design.noise), design.floor)
        wild = (rules.OUTLIER_RATE + self.outlier_rate) * width / math.pi / (width**2 + errors**2)
        wild = wild * np.minimum(width**2 / variances, 1) + 1e-300  # who knows little cannot tell an outlier
        sound = density / (density + wild)
        self.mean += links * (sound * slope)[:, None]
        certainty = sound * (curvature - (1 - sound) * slope**2)
        self.covariance -= certainty[:, None, None] * links[:, :, None] * links[:, None]
        self.weights = self.weights * (density + wild)
        self.weights /= self.weights.sum()

        outlier = float(self.weights @ (1 - sound))
        if not leading:
            return outlier
        self.use += rules.HABIT * (self.weights * design.members[:, USE] - self.use)
        self.outlier_rate += rules.HABIT * (outlier - self.outlier_rate)
        self._note_motion()
        if informative and first:  # one step of expectation-maximisation; outliers in a row count too
            heard = loudness * (1 + noise * loudness * (slope**2 - curvature))
            excess = self.weights @ (sound * (heard - 1)) + 8 * outlier * (self.refused > 0)
            self._learn_noise(float(excess), error**2 / noise)
        self.refused = (self.refused * bool(agrees) + 1) * (outlier > 0.5 and error != 0)
        self.error, self.taken = error, min(self.taken + 1, rules.CONFIRMED)
        return outlier

    def _learn_noise(self, excess: float, innovation_share: float) -> None:
        """`excess` is the share by which this sample would raise its variance."""
        self.hush += rules.QUICK_RATE * (min(innovation_share, 1) - self.hush)
        loud_spell_is_over = self.hush < rules.HUSHED and self.scale > 1 and excess <= 0
        rate = rules.QUICK_RATE if loud_spell_is_over else rules.NOISE_RATE
        least = max(rules.LEAST_NOISE, self.design.least_noise / self.design.noise)
        if not self.moving:  # most sensors are quieter at rest, which says nothing of the next move
            least = max(least, min(self.scale, 1))
        self.scale = max(self.scale * (1 + rate * min(max(excess, -1), 100)), least)

    def _note_motion(self) -> None:
        departure = self.estimate - self.average if self.taken else 0.0
        self.average = self.estimate - (1 - rules.MOTION_RATE) * departure
        self.moving = departure**2 > rules.MOTION**2 * self.noise()

    def calibrated(self, variances: Array, added: float) -> Array:
        """Variances of z with what hindsight adds or takes away, and with what nothing can see."""
        return np.maximum(variances + added, self.design.least_share * variances) + self.channel.sensor.colour

    def hull(self, below: float, above: float, least: float, added: float) -> tuple[float, float]:
        """The interval that holds every plausible member's. The calm one's is at least the sets'.

        A member of probability w reaches as far as w · exp(−r² / 2P) stays above `least`.
        """
        n, noise = self._n, self.noise()
        sigma = math.sqrt(min(self.design.least_share, 1 / self.design.headroom) * noise)  # within the band
        plausible = self.weights > least
        variances = np.maximum(self.covariance[plausible, n, n], 0)
        radii = np.sqrt(2 * np.log(self.weights[plausible] / least) * self.calibrated(variances, added))
        unheeded = np.maximum(1 - variances / noise, 0)  # 1 − the Kalman gain
        z, radii = self.mean[plausible, n], radii + rules.UNDETECTED * sigma * unheeded
        lower, upper = float((z - radii).min()), float((z + radii).max())
        if plausible[0]:
            reach = self.weights[0] * rules.SET_REACH * sigma
            lower, upper = min(lower, z[0] - min(below, reach)), max(upper, z[0] + min(above, reach))
        return min(lower, self.estimate), max(upper, self.estimate)


def likelihood(errors: Array, variances: Array, half: float) -> tuple[Array, Array, Array]:
    """The density of a Gaussian error rounded to within ±`half`, and its logarithm's slope and curvature."""
    if not half:
        exponents = errors**2 / variances / 2
        density = np.where(exponents < 700, np.exp(-exponents) / np.sqrt(2 * math.pi * variances), 0)
        return density, np.where(density > 0, errors / variances, 0), 1 / variances
    deviations = np.sqrt(variances)
    near, far = (np.abs(errors) - half) / deviations, (np.abs(errors) + half) / deviations
    mass = (_erfc(near / math.sqrt(2)) - _erfc(far / math.sqrt(2))) / 2
    mass = np.where(mass > 1e-200, mass, 0)
    at_near, at_far = (
        np.exp(-(end**2) / 2) / math.sqrt(2 * math.pi) / np.where(mass, mass, np.inf) for end in (near, far)
    )
    pull = at_near - at_far
    curvature = (pull**2 - near * at_near + far * at_far) / variances
    return mass / (2 * half), np.sign(errors) * pull / deviations, curvature
