"""The bank takes a measurement in, as in kernel/update.c.

A member's likelihood is a Gaussian for an inlier plus a Cauchy density for an outlier. It moves by the slope
of the logarithm of that, and gains the curvature in certainty. For a plain inlier this is the Kalman update.
"""

import math
from typing import NamedTuple

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.core import rules
from sm_filter_ros.core.bank import Bank
from sm_filter_ros.core.design import EXTRA, OUTPUT, SLOPE
from sm_filter_ros.core.members import CALM, SETTLED
from sm_filter_ros.core.precision import LARGEST_EXPONENT, NEGLIGIBLE, TINY

_erfc = np.vectorize(math.erfc, otypes=[float])


class Measurement(NamedTuple):
    """In the first sensor's terms, and less the channel's level."""

    y: float
    variance: float  # of its noise; for the first sensor, what is added to the noise that the bank has learnt
    is_first: bool


class Likelihood(NamedTuple):
    """An inlier's density, and the slope and the negated curvature of its logarithm."""

    density: Array
    slope: Array
    curvature: Array


class _Outcome(NamedTuple):
    outlier_probability: float
    noise_excess: float  # the share by which this sample alone would raise σ²


def likelihood(innovations: Array, variances: Array, half_quantum: float) -> Likelihood:
    """Of a Gaussian innovation that is rounded to within ±`half_quantum`."""
    if not half_quantum:
        exponents = innovations**2 / variances / 2
        density = np.where(
            exponents < LARGEST_EXPONENT, np.exp(-exponents) / np.sqrt(2 * math.pi * variances), 0
        )
        return Likelihood(density, np.where(density > 0, innovations / variances, 0), 1 / variances)
    deviations = np.sqrt(variances)
    near, far = (
        (np.abs(innovations) - half_quantum) / deviations,
        (np.abs(innovations) + half_quantum) / deviations,
    )
    mass = (_erfc(near / math.sqrt(2)) - _erfc(far / math.sqrt(2))) / 2
    mass = np.where(mass > NEGLIGIBLE, mass, 0)
    at_near, at_far = (
        np.exp(-(end**2) / 2) / math.sqrt(2 * math.pi) / np.where(mass, mass, np.inf) for end in (near, far)
    )
    pull = at_near - at_far
    curvature = (pull**2 - near * at_near + far * at_far) / variances
    return Likelihood(mass / (2 * half_quantum), np.sign(innovations) * pull / deviations, curvature)


def update_aside(bank: Bank, measurement: Measurement) -> None:
    """Take in a further sensor of a sample, from which nothing else is learnt."""
    _update_members(bank, measurement, bank.noise())


def update(bank: Bank, measurement: Measurement, *, shows_noise: bool) -> bool:
    """Take in a sample's leading measurement. True if it is likely an outlier."""
    noise, innovation = bank.noise(), measurement.y - bank.estimate
    agrees = bank.outlier_run > 0 and 1 / rules.SAME_JUMP < innovation / bank.innovation < rules.SAME_JUMP
    confirms_a_jump = agrees and bank.outlier_run >= rules.CONFIRMED - 1
    bank.jumped = confirms_a_jump or not bank.measurements
    if bank.jumped:
        _jump(bank, innovation, noise)
    outlier_probability, noise_excess = _update_members(bank, measurement, noise)

    bank.usage += rules.USAGE_RATE * (bank.probabilities * bank.design.members.usage_weight - bank.usage)
    bank.outlier_rate += rules.USAGE_RATE * (outlier_probability - bank.outlier_rate)
    _note_motion(bank)
    if shows_noise:
        if bank.outlier_run:
            noise_excess += rules.OUTLIER_EXCESS * outlier_probability
        _learn_noise(bank, noise_excess, innovation**2 / noise)

    is_outlier = outlier_probability > rules.LIKELY
    if is_outlier and innovation != 0:
        bank.outlier_run = min(bank.outlier_run, rules.CONFIRMED) + 1 if agrees else 1
    else:
        bank.outlier_run = 0
    bank.innovation, bank.measurements = innovation, min(bank.measurements + 1, rules.CONFIRMED)
    return is_outlier


def start_again(bank: Bank, y: float, noise_scale: float) -> None:
    """Know nothing but the log, the noise and a measurement that is trusted."""
    bank.restart(noise_scale)
    update(bank, Measurement(y, 0.0, is_first=True), shows_noise=False)
    bank.measurements = rules.CONFIRMED


def _jump(bank: Bank, innovation: float, noise: float) -> None:
    """The first measurement, or one that confirms a jump, says where the output is.

    At the start, the calm member of a plant that cannot rest anywhere keeps to the log's levels.
    """
    z, slope = bank.order + OUTPUT, bank.order + SLOPE
    may_be_anywhere = bank.measurements or bank.design.rests_anywhere
    moved = slice(CALM if may_be_anywhere else SETTLED, None)
    bank.means[moved, z] += innovation
    bank.covariances[moved, z, z] += rules.JUMP_VARIANCE * noise
    bank.covariances[moved, z, z] += min(innovation**2, rules.LARGEST_JUMP_VARIANCE * noise)
    if bank.measurements:
        bank.covariances[moved, slope, slope] += (innovation - bank.innovation) ** 2


def _update_members(bank: Bank, measurement: Measurement, noise: float) -> _Outcome:
    design, tracker, noise_factor = bank.design, bank.tracker, bank.design.members.noise_factor
    measure, white, half_quantum = np.eye(bank.order + EXTRA)[bank.order + OUTPUT], np.zeros(1), 0.0
    if measurement.is_first:
        measure[: bank.order] = tracker.measure - tracker.signal  # its coloured noise
        white, half_quantum = noise * (tracker.noise / design.noise + noise_factor - 1), design.half_quantum
    before_rounding = white + measurement.variance - half_quantum**2 / 3

    cross_covariances, innovations = bank.covariances @ measure, measurement.y - bank.means @ measure
    variances = np.maximum(cross_covariances @ measure, 0)
    variances += np.maximum(before_rounding, (rules.ROUNDING_BLUR * half_quantum) ** 2)
    inlier = likelihood(innovations, variances, half_quantum)
    density = inlier.density + _outlier_density(bank, innovations, variances, noise)
    inlier_probability = inlier.density / density

    certainty = inlier_probability * (inlier.curvature - (1 - inlier_probability) * inlier.slope**2)
    bank.means += cross_covariances * (inlier_probability * inlier.slope)[:, None]
    bank.covariances -= certainty[:, None, None] * cross_covariances[:, :, None] * cross_covariances[:, None]
    bank.probabilities = bank.probabilities * density / (bank.probabilities @ density)

    # One step of expectation-maximisation: the noise's expected square, over σ².
    squared_noise = noise_factor * (1 + noise * noise_factor * (inlier.slope**2 - inlier.curvature))
    return _Outcome(
        outlier_probability=float(bank.probabilities @ (1 - inlier_probability)),
        noise_excess=float(bank.probabilities @ (inlier_probability * (squared_noise - 1))),
    )


def _outlier_density(bank: Bank, innovations: Array, variances: Array, noise: float) -> Array:
    """A member that knows little cannot tell an outlier, so it has less of it."""
    design = bank.design
    width = rules.OUTLIER_SCALE * max(math.sqrt(max(noise, design.noise)), design.least_deviation)
    cauchy = (rules.OUTLIER_RATE + bank.outlier_rate) * width / math.pi / (width**2 + innovations**2)
    return np.asarray(cauchy * np.minimum(width**2 / variances, 1) + TINY)


def _learn_noise(bank: Bank, excess: float, squared_innovation: float) -> None:
    """`squared_innovation` is over σ²."""
    bank.recent_innovations += rules.QUICK_RATE * (min(squared_innovation, 1) - bank.recent_innovations)
    loud_spell_is_over = bank.recent_innovations < rules.QUIET and bank.noise_scale > 1 and excess <= 0
    rate = rules.QUICK_RATE if loud_spell_is_over else rules.NOISE_RATE
    lowest = max(rules.LEAST_NOISE, bank.design.least_noise / bank.design.noise)
    if not bank.moving:  # most sensors are quieter at rest, which says nothing of the next move
        lowest = max(lowest, min(bank.noise_scale, 1))
    bank.noise_scale = max(bank.noise_scale * (1 + rate * min(max(excess, -1), rules.LARGEST_EXCESS)), lowest)


def _note_motion(bank: Bank) -> None:
    departure = bank.estimate - bank.average if bank.measurements else 0.0
    bank.average = bank.estimate - (1 - rules.MOTION_RATE) * departure
    bank.moving = departure**2 > rules.MOTION**2 * bank.noise()
