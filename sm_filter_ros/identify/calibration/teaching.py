"""Teaching a channel its correction and its self-check: docs/method.md, "Hindsight"."""

from dataclasses import dataclass, replace

import numpy as np

from sm_filter_ros.core.hindsight import SERIES
from sm_filter_ros.identify.calibration.lesson import Lesson, Probed, Target
from sm_filter_ros.identify.calibration.ridge import Features, Fitted, improved
from sm_filter_ros.identify.calibration.smoothing import low_passed
from sm_filter_ros.model.parts import Hindsight

_SLOW = 1e-3  # cycles a sample; the correction remembers less than half of such a cycle


@dataclass(frozen=True, kw_only=True)
class Taught:
    """The model's hindsight, and how it did on the log."""

    hindsight: Hindsight
    estimate: Probed  # corrected, on blocks that did not shape the correction
    signal: Target  # by which to judge it
    unseen: float = 0.0  # the variance of the errors that only the truth shows


def teach(untaught: Hindsight, lesson: Lesson, *, rounds: bool) -> Taught:
    """First by hindsight, and then by any truth.

    Hindsight teaches weights on the residuals alone, since it takes the bank's other series on trust. It
    teaches none if the sensor only `rounds`: that error follows from the signal, and no probe stands for it.
    """
    series, response, rows = lesson.series, lesson.series_response, lesson.hindsight.rows
    features = Features(series.features(), response.features())
    surroundings = Features(series.surroundings(), response.surroundings())
    correction = Fitted(untaught.correction, lesson.bank)
    if not rounds:
        correction = improved(correction, features, lesson.hindsight, most_series=1)
    smoother = Fitted(untaught.smoother, lesson.bank + surroundings.weighted(untaught.smoother))
    if lesson.truth is not None:
        target = _with_slow_errors(lesson.truth, lesson.sensor)
        correction = improved(correction, features, target, SERIES)
        smoother = improved(smoother, surroundings, target, SERIES)

    estimate, smoothed = (
        correction.held_out,
        Target(smoother.held_out.values, smoother.held_out.response, rows),
    )
    removed = surroundings.weighted(untaught.noise_filter).values
    loudness, bank_variance = (
        float(np.mean(each[rows])) for each in (lesson.loudness, lesson.replay.bank_variance)
    )
    seen = smoothed.squared_error(estimate)
    taught = replace(
        untaught,
        correction=correction.weights,
        smoother=smoother.weights,
        removed_noise=float(np.mean(removed[rows] ** 2 / lesson.noise_share[rows])) + 1e-300,
        kept_noise=float(np.mean(smoothed.response[rows] ** 2)) / loudness,
        shared_noise=float(np.mean((smoothed.response * estimate.response)[rows])) / loudness,
        underrated=seen - bank_variance,
    )
    if lesson.truth is None:
        return Taught(hindsight=taught, estimate=estimate, signal=smoothed)
    unseen = lesson.truth.squared_error(estimate) - max(seen, untaught.least_share * bank_variance)
    return Taught(hindsight=taught, estimate=estimate, signal=lesson.truth, unseen=max(unseen, 0))


def _with_slow_errors(truth: Target, sensor: Probed) -> Target:
    """No filter can remove them. One that tried would learn the level at which this log happened to be."""
    errors = np.where(truth.rows, sensor.values - truth.values, 0)
    return replace(
        truth, values=truth.values + low_passed(errors, lambda frequency: 1 / (1 + (frequency / _SLOW) ** 4))
    )
