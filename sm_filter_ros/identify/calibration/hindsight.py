"""Fitting the correction, the smoother and the figures of the check: docs/method.md, "Hindsight"."""

from dataclasses import dataclass, replace

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.core import rules
from sm_filter_ros.core.hindsight import SERIES, beyond
from sm_filter_ros.identify.calibration.ridge import Fitted, Regressors, improved
from sm_filter_ros.identify.calibration.smoothing import low_passed
from sm_filter_ros.identify.calibration.stein import Probed, Target
from sm_filter_ros.identify.calibration.training import TrainingSet
from sm_filter_ros.model.parts import Hindsight

# The series that get weights from a truth, as sums of the residual, the update and the move. The first two
# make any filter of the sensor, and do not depend on how the bank splits a step on another day.
_TRUTH_SERIES = np.array(
    [
        [1.0, 0.0, 0.0],  # the residual
        [0.0, 1.0, 1.0],  # the estimate's whole step
        [0.0, 1.0, 0.0],  # the update
    ]
)
_SLOW_ERRORS = 1e-3  # cycles a sample; the correction remembers less than half of such a cycle


@dataclass(frozen=True, kw_only=True)
class HindsightFit:
    """The model's hindsight, and how it did on the log."""

    hindsight: Hindsight
    estimate: Probed  # corrected, on blocks that did not shape the correction
    signal: Target  # by which to judge it: the truth, or else the smoothed value
    unseen_variance: float = 0.0  # of the errors that only the truth shows


def fit_hindsight(initial: Hindsight, data: TrainingSet, *, trust_smoothed: bool) -> HindsightFit:
    """The correction is fitted to the smoothed value if that can be trusted, and then to any truth."""
    rows = data.smoothed.rows
    around = Regressors(data.series.smoother_regressors(), data.series_response.smoother_regressors())
    correction = _correction(initial, data, trust_smoothed=trust_smoothed)
    smoother = _smoother(initial, data, around)
    estimate = correction.held_out
    smoothed = Target(smoother.held_out.values, smoother.held_out.response, rows)

    def mean(values: Array) -> float:
        return float(np.mean(values[rows]))

    beyond_the_band = around.weighted(initial.noise_filter).values
    kept_noise = mean(smoothed.response**2)  # var n
    shared_noise = mean(smoothed.response * estimate.response)  # cov(a, n)
    seen_error, bank_variance = smoothed.squared_error(estimate), mean(data.replay.bank_variance)
    excess = 0.0
    if trust_smoothed or data.truth is not None:
        excess = beyond(seen_error - bank_variance, _excess_by_chance(kept_noise, int(rows.sum())))
    hindsight = replace(
        initial,
        correction=correction.weights,
        smoother=smoother.weights,
        removed_noise=float(np.mean(beyond_the_band[rows] ** 2 / data.level_scale[rows])) + 1e-300,
        kept_noise=kept_noise / mean(data.noise_scale),
        shared_noise=shared_noise / mean(data.noise_scale),
        underrated=excess,
    )
    if data.truth is None:
        return HindsightFit(hindsight=hindsight, estimate=estimate, signal=smoothed)
    allowed_for = max(seen_error, initial.least_share * bank_variance)
    unseen = max(data.truth.squared_error(estimate) - allowed_for, 0)
    return HindsightFit(hindsight=hindsight, estimate=estimate, signal=data.truth, unseen_variance=unseen)


def _correction(initial: Hindsight, data: TrainingSet, *, trust_smoothed: bool) -> Fitted:
    """The smoothed value gives weights on the residuals alone, since it takes the other series on trust."""
    past = Regressors(data.series.correction_regressors(), data.series_response.correction_regressors())
    correction = Fitted(initial.correction, data.bank)
    if trust_smoothed:
        correction = improved(correction, past, data.smoothed, most_series=1)
    return _improved_by_truth(correction, past, data)


def _smoother(initial: Hindsight, data: TrainingSet, around: Regressors) -> Fitted:
    """Only a truth can improve it."""
    smoother = Fitted(initial.smoother, data.bank + around.weighted(initial.smoother))
    return _improved_by_truth(smoother, around, data)


def _improved_by_truth(start: Fitted, regressors: Regressors, data: TrainingSet) -> Fitted:
    if data.truth is None:
        return start
    target = _with_slow_errors(data.truth, data.sensor)
    no_weights = replace(start, weights=np.zeros_like(start.weights))
    added = improved(no_weights, regressors.mixed(_TRUTH_SERIES), target, most_series=SERIES)
    if data.truth.squared_error(added.held_out) > data.truth.squared_error(start.held_out):
        return start  # they have only learnt to follow the slow errors
    return replace(added, weights=start.weights + _TRUTH_SERIES.T @ added.weights)


def _with_slow_errors(truth: Target, sensor: Probed) -> Target:
    """The truth plus the sensor's slowest errors.

    No filter can remove those. One that tried would learn the level at which this log happened to be.
    """
    errors = np.where(truth.rows, sensor.values - truth.values, 0)
    slow = low_passed(errors, lambda frequency: 1 / (1 + (frequency / _SLOW_ERRORS) ** 4))
    return replace(truth, values=truth.values + slow)


def _excess_by_chance(kept_noise: float, samples: int) -> float:
    """The check's tolerance is for a running average, which is as good as a mean of 2 / its rate samples."""
    return float(rules.CHECK_TOLERANCE * kept_noise * np.sqrt(2 / rules.CHECK_RATE / samples))
