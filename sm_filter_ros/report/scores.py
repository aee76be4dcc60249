"""The figures by which a filter is judged: against the truth if there is one, otherwise by prediction."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from sm_filter_ros.core.status import Status
from sm_filter_ros.report.evaluation import Evaluation, Floats, Pass

GAINS = np.geomspace(0.005, 1, 48)  # of the low-pass filters tried; 1 is the raw sensor


def mean(values: Floats) -> float:
    """The mean of the finite values, or NaN if there is none."""
    finite = values[np.isfinite(values)]
    return float(finite.mean()) if len(finite) else math.nan


def rms(values: Floats) -> float:
    """The root mean square of the finite values."""
    return math.sqrt(mean(np.square(values.clip(-1e150, 1e150))))


class Accuracy(NamedTuple):
    """With a truth, `error` is the estimate's. Without, it is that of predicting each measurement from the
    earlier ones. A filter can predict noise and still pass it on, which `roughness` shows: the root mean
    square of how far each value is from the line between its neighbours."""

    error: float
    roughness: float


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """Scores over the same `count` samples, and the low-pass filter's time constant and output."""

    count: int
    raw: Accuracy
    low_pass: Accuracy
    filters: dict[str, Accuracy]
    time_constant: float
    smoothed: Floats


@dataclass(frozen=True)
class Bounds:
    """One mode's bounds. `outside` is the share of the `checked` samples with status 0 that they miss.

    Without a truth, a miss is a measurement further than the noise bound from the bounds predicted for it.
    """

    reliable: float
    half_width: float
    outside: float
    checked: int


def low_pass(y: Floats, starts: NDArray[np.bool_], gain: float) -> Floats:
    """x += gain (y − x), afresh from each of the `starts`, and holding x where y is missing."""
    smoothed = np.full(len(y), np.nan)
    for first, stop in pairwise([*np.flatnonzero(starts), len(y)]):
        known = first + np.flatnonzero(np.isfinite(y[first:stop]))
        if len(known):
            values = lfilter([gain], [1, gain - 1], y[known] - y[known[0]]) + y[known[0]]
            smoothed[known[0] : stop] = np.repeat(values, np.diff(known, append=stop))
    return smoothed


def compare(evaluation: Evaluation) -> Comparison:
    """The filter against the raw sensor and the first-order low-pass that is best with hindsight.

    Samples that the filter flags as outliers are left out, so that one spike does not decide, unless the
    truth shows that the sensor was right.
    """
    wild = evaluation.chosen.values[:, 3] == Status.OUTLIER
    if evaluation.truth is not None:
        wild &= ~(np.abs(evaluation.y - evaluation.truth) <= evaluation.channel.noise_bound)
    y = np.where(wild, np.nan, evaluation.y)
    target = y if evaluation.truth is None else evaluation.truth

    def rival(gain: float) -> Floats:
        smoothed = low_pass(y, evaluation.restart, gain)
        return (
            smoothed
            if evaluation.truth is not None
            else np.where(evaluation.restart, np.nan, np.roll(smoothed, 1))
        )

    own = {
        mode: (each.predicted if evaluation.truth is None else each.values)[:, 0]
        for mode, each in evaluation.passes.items()
    }
    scored = np.isfinite(target) & np.isfinite(y) & np.isfinite(rival(1)) & np.isfinite(own[evaluation.mode])
    errors = [rms((rival(gain) - target)[scored]) for gain in GAINS]
    best = int(np.argmin(errors)) if scored.any() else -1
    gain = float(GAINS[best])
    smoothed = low_pass(y, evaluation.restart, gain)

    def score(judged: Floats, published: Floats) -> Accuracy:
        usable = np.isfinite(y) & np.isfinite(evaluation.chosen.values[:, 0]) & ~evaluation.restart
        return Accuracy(
            rms((judged - target)[scored]), rms(np.diff(np.where(usable, published, np.nan), 2) / 2)
        )

    return Comparison(
        count=int(scored.sum()),
        raw=score(rival(1), y),
        low_pass=score(rival(gain), smoothed),
        filters={mode: score(own[mode], each.values[:, 0]) for mode, each in evaluation.passes.items()},
        time_constant=-evaluation.channel.period / math.log(1 - gain) if gain < 1 else 0.0,
        smoothed=smoothed,
    )


def judge_bounds(evaluation: Evaluation, results: Pass) -> Bounds:
    """How often the bounds are there, how wide, and how often they miss."""
    if evaluation.truth is None:
        values, target, slack = results.predicted, evaluation.y, evaluation.channel.noise_bound
    else:
        values, target, slack = results.values, evaluation.truth, 0.0
    checked = (values[:, 3] == Status.OK) & np.isfinite(target)
    slack += 1e-9 * mean(np.abs(target))  # rounding is no miss
    outside = (target < values[:, 1] - slack) | (target > values[:, 2] + slack)
    settled = results.values[:, 3] != Status.WARMING_UP
    # Warming up is no fault unless the filter never gets beyond it.
    reliable = results.reliable[settled] if settled.mean() > 0.8 else results.reliable
    return Bounds(
        float(reliable.mean()),
        mean(results.half_width[results.reliable]),
        mean(outside[checked].astype(float)),
        int(checked.sum()),
    )


def by_horizon(evaluation: Evaluation, results: Pass) -> tuple[Floats, Floats, Floats]:
    """By horizon: its mean half-width, and that and the centre's error of the intersection up to it."""
    lower, upper = results.intervals[..., 0], results.intervals[..., 1]
    known = np.isfinite(upper - lower)
    # Means over different samples could not be compared, so use those that have the most horizons.
    rows = known.sum(axis=1) >= np.median(known.sum(axis=1))
    joint_lower, joint_upper = np.fmax.accumulate(lower, axis=1), np.fmin.accumulate(upper, axis=1)
    rows &= ~(joint_lower[:, -1] > joint_upper[:, -1])
    target = (evaluation.y if evaluation.truth is None else evaluation.truth)[evaluation.dissected]
    rows &= results.reliable[evaluation.dissected]
    errors = (joint_lower + joint_upper) / 2 - target[:, None]
    return (
        np.array([mean(column) for column in (upper - lower)[rows].T / 2]),
        np.array([mean(column) for column in (joint_upper - joint_lower)[rows].T / 2]),
        np.array([rms(column) for column in errors[rows].T]),
    )
