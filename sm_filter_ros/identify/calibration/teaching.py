"""Teaching a channel its correction and its self-check: docs/method.md, "Hindsight"."""

from dataclasses import dataclass, replace

import numpy as np

from sm_filter_ros.core import rules
from sm_filter_ros.core.hindsight import SERIES, beyond
from sm_filter_ros.identify.calibration.lesson import Lesson, Probed, Target
from sm_filter_ros.identify.calibration.ridge import Features, Fitted, improved
from sm_filter_ros.identify.calibration.smoothing import low_passed
from sm_filter_ros.model.parts import Hindsight

# A truth teaches weights on the residual, the estimate's whole step, and the update. The first two make any
# filter of the sensor, and do not depend on how the bank splits a step on another day.
_TRUTH_SERIES = np.array([[1.0, 0, 0], [0, 1, 1], [0, 1, 0]])
_SLOW = 1e-3  # cycles a sample; the correction remembers less than half of such a cycle


@dataclass(frozen=True, kw_only=True)
class Taught:
    """The model's hindsight, and how it did on the log."""

    hindsight: Hindsight
    estimate: Probed  # corrected, on blocks that did not shape the correction
    signal: Target  # by which to judge it
    unseen: float = 0.0  # the variance of the errors that only the truth shows


def teach(untaught: Hindsight, lesson: Lesson, *, by_hindsight: bool) -> Taught:
    """First `by_hindsight`, and then by any truth.

    Hindsight teaches weights on the residuals alone, since it takes the bank's other series on trust.
    """
    series, response, rows = lesson.series, lesson.series_response, lesson.hindsight.rows
    features = Features(series.features(), response.features())
    surroundings = Features(series.surroundings(), response.surroundings())
    correction = Fitted(untaught.correction, lesson.bank)
    if by_hindsight:
        correction = improved(correction, features, lesson.hindsight, most_series=1)
    smoother = Fitted(untaught.smoother, lesson.bank + surroundings.weighted(untaught.smoother))
    if lesson.truth is not None:
        target = _with_slow_errors(lesson.truth, lesson.sensor)
        correction = _by_truth(correction, features, target)
        smoother = _by_truth(smoother, surroundings, target)

    estimate, smoothed = (
        correction.held_out,
        Target(smoother.held_out.values, smoother.held_out.response, rows),
    )
    removed = surroundings.weighted(untaught.noise_filter).values
    loudness, bank_variance = (
        float(np.mean(each[rows])) for each in (lesson.loudness, lesson.replay.bank_variance)
    )
    seen = smoothed.squared_error(estimate)
    kept = float(np.mean(smoothed.response[rows] ** 2))
    by_chance = rules.CHECK_TOLERANCE * kept * np.sqrt(2 / rules.CHECK_RATE / rows.sum())
    taught = replace(
        untaught,
        correction=correction.weights,
        smoother=smoother.weights,
        removed_noise=float(np.mean(removed[rows] ** 2 / lesson.noise_share[rows])) + 1e-300,
        kept_noise=kept / loudness,
        shared_noise=float(np.mean((smoothed.response * estimate.response)[rows])) / loudness,
        underrated=beyond(seen - bank_variance, by_chance) if by_hindsight or lesson.truth else 0.0,
    )
    if lesson.truth is None:
        return Taught(hindsight=taught, estimate=estimate, signal=smoothed)
    unseen = lesson.truth.squared_error(estimate) - max(seen, untaught.least_share * bank_variance)
    return Taught(hindsight=taught, estimate=estimate, signal=lesson.truth, unseen=max(unseen, 0))


def _by_truth(start: Fitted, features: Features, truth: Target) -> Fitted:
    mixed = Features(
        *(np.einsum("ts,ksw->ktw", _TRUTH_SERIES, part) for part in (features.values, features.response))
    )
    added = improved(replace(start, weights=0 * start.weights), mixed, truth, SERIES)
    return replace(added, weights=start.weights + _TRUTH_SERIES.T @ added.weights)


def _with_slow_errors(truth: Target, sensor: Probed) -> Target:
    """No filter can remove them. One that tried would learn the level at which this log happened to be."""
    errors = np.where(truth.rows, sensor.values - truth.values, 0)
    return replace(
        truth, values=truth.values + low_passed(errors, lambda frequency: 1 / (1 + (frequency / _SLOW) ** 4))
    )
