"""The figures by which a filter is judged: against the truth if there is one, otherwise by prediction."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from sm_filter_ros.core.status import Status
from sm_filter_ros.report.evaluation import Evaluation, Floats, Pass, whole_turns

GAINS = np.geomspace(0.005, 1, 48)  # of the low-pass filters tried; 1 is the raw sensor
CLEAR_GAIN = 0.97  # an error must be below this share of another to count as smaller
_START = 5  # measurements after a start, from which nothing can be predicted yet
_BLOCKS, _CERTAINTY = 16, 3.0  # or smaller by so many standard errors, over so many stretches of the log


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


class Inferred(NamedTuple):
    """Errors against a truth that is not there, as far as they follow from the size of the noise."""

    raw: float
    own: float


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """Scores over the same `count` samples, and the low-pass filter's time constant and output.

    `over_raw` and `over_low_pass` say how the chosen mode ranks: 1 better, −1 worse, and 0 about the same.
    """

    count: int
    raw: Accuracy
    low_pass: Accuracy
    filters: dict[str, Accuracy]
    over_raw: int
    over_low_pass: int
    inferred: Inferred | None
    time_constant: float
    smoothed: Floats


@dataclass(frozen=True)
class Coverage:
    """One mode's bounds. `outside` is the share of the `checked` samples with status 0 that they miss.

    Without a truth, a miss is a measurement further than the noise bound from the bounds predicted for it.
    """

    reliable: float
    half_width: float
    outside: float
    checked: int


class Ahead(NamedTuple):
    """By distance: the share of predictions with status 0, and figures of the `checked` ones among those."""

    reliable: Floats
    checked: Floats
    error: Floats
    half_width: Floats
    outside: Floats


def low_pass(y: Floats, starts: NDArray[np.bool_], gain: float) -> Floats:
    """x += gain (y − x), afresh from each of the `starts`, and holding x where y is missing."""
    smoothed = np.full(len(y), np.nan)
    for first, stop in pairwise([*np.flatnonzero(starts), len(y)]):
        known = first + np.flatnonzero(np.isfinite(y[first:stop]))
        if len(known):
            values = lfilter([gain], [1, gain - 1], y[known] - y[known[0]]) + y[known[0]]
            smoothed[known[0] : stop] = np.repeat(values, np.diff(known, append=stop))
    return smoothed


def _rank(own: Floats, rival: Floats, *, noisy: bool) -> int:
    """1 if the `own` errors are clearly the smaller, −1 if the rival's are, and else 0.

    `noisy` errors share the measurement's noise, beside which a real difference can be a small share.
    """
    mine, theirs = rms(own), rms(rival)
    clear = min(mine, theirs) < CLEAR_GAIN * max(mine, theirs)
    if noisy and not clear and len(own) >= 10 * _BLOCKS:
        gains = [
            rms(b) - rms(a) for a, b in zip(*(np.array_split(e, _BLOCKS) for e in (own, rival)), strict=True)
        ]
        clear = bool(
            np.mean(gains) * np.sign(theirs - mine) > _CERTAINTY * np.std(gains, ddof=1) / _BLOCKS**0.5
        )
    return int(np.sign(theirs - mine)) if clear else 0


def _infer(evaluation: Evaluation, y: Floats, scored: NDArray[np.bool_]) -> Inferred | None:
    """By Stein's unbiased risk estimate. Predicting well is no proof: where the signal moves much more than
    the noise, a filter can beat the last measurement as a prediction, and lose to the new one as an estimate.
    """
    channel, results = evaluation.channel, evaluation.chosen
    if channel.paper or not (noise := channel.findings.figures.get("sensor_error")):
        return None
    estimate, sensor = results.values[:, 0], channel.sensor
    loudness = np.interp(estimate, sensor.levels, sensor.variances) / sensor.variances.mean()
    variance = loudness * (noise * evaluation.changes.figures[2]) ** 2
    with np.errstate(all="ignore"):
        passed = np.nan_to_num((estimate - results.expected) / (y - results.expected), nan=1).clip(0, 1)
    risk = (estimate - y).clip(-1e150, 1e150) ** 2 + variance * (2 * passed - 1)
    return Inferred(math.sqrt(mean(variance[scored])), math.sqrt(max(mean(risk[scored]), 0)))


def compare(evaluation: Evaluation) -> Comparison:
    """The filter against the raw sensor and the first-order low-pass that is best with hindsight."""
    y = evaluation.clean
    target = y if evaluation.truth is None else evaluation.truth

    def rival(gain: float) -> Floats:
        smoothed = low_pass(y, evaluation.restart, gain)
        return (
            smoothed
            if evaluation.truth is not None
            else np.where(evaluation.restart, np.nan, np.roll(smoothed, 1))
        )

    own = {
        mode: each.expected if evaluation.truth is None else each.values[:, 0]
        for mode, each in evaluation.passes.items()
    }
    scored = np.isfinite(target) & np.isfinite(y) & np.isfinite(rival(1)) & np.isfinite(own[evaluation.mode])
    if evaluation.truth is None:
        taken = np.cumsum(np.isfinite(y))
        scored &= taken - np.maximum.accumulate(taken * evaluation.restart) >= _START
    errors = [rms((rival(gain) - target)[scored]) for gain in GAINS]
    best = int(np.argmin(errors)) if scored.any() else -1
    gain = float(GAINS[best])
    smoothed = low_pass(y, evaluation.restart, gain)

    def score(judged: Floats, published: Floats) -> Accuracy:
        usable = np.isfinite(y) & np.isfinite(evaluation.chosen.values[:, 0]) & ~evaluation.restart
        return Accuracy(
            rms((judged - target)[scored]), rms(np.diff(np.where(usable, published, np.nan), 2) / 2)
        )

    def rank(gain: float) -> int:
        mine, theirs = ((values - target)[scored] for values in (own[evaluation.mode], rival(gain)))
        return _rank(mine, theirs, noisy=evaluation.truth is None)

    return Comparison(
        count=int(scored.sum()),
        raw=score(rival(1), y),
        low_pass=score(rival(gain), smoothed),
        filters={mode: score(own[mode], each.values[:, 0]) for mode, each in evaluation.passes.items()},
        over_raw=rank(1),
        over_low_pass=rank(gain),
        inferred=_infer(evaluation, y, scored) if evaluation.truth is None else None,
        time_constant=-evaluation.channel.period / math.log(1 - gain) if gain < 1 else 0.0,
        smoothed=smoothed,
    )


def _noise_bounds(evaluation: Evaluation) -> Floats:
    """At each sample: the log's, grown with the noise."""
    return np.asarray(evaluation.channel.noise_bound * np.fmax(evaluation.changes.figures[2], 1))


def judge_bounds(evaluation: Evaluation, results: Pass) -> Coverage:
    """How often the bounds are there, how wide, and how often they miss."""
    if evaluation.truth is None:
        values, target, slack = results.predicted, evaluation.clean, _noise_bounds(evaluation)
    else:
        values, target, slack = results.values, evaluation.truth, np.zeros(1)
    checked = (values[:, 3] == Status.OK) & np.isfinite(target)
    slack = slack + 1e-9 * mean(np.abs(target))  # rounding is no miss
    outside = (target < values[:, 1] - slack) | (target > values[:, 2] + slack)
    settled = results.values[:, 3] != Status.WARMING_UP
    # Warming up is no fault unless the filter never gets beyond it.
    reliable = results.reliable[settled] if settled.mean() > 0.8 else results.reliable
    return Coverage(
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
    target = (evaluation.clean if evaluation.truth is None else evaluation.truth)[evaluation.dissected]
    rows &= results.reliable[evaluation.dissected]
    errors = (joint_lower + joint_upper) / 2 - target[:, None]
    return (
        np.array([mean(column) for column in (upper - lower)[rows].T / 2]),
        np.array([mean(column) for column in (joint_upper - joint_lower)[rows].T / 2]),
        np.array([rms(column) for column in errors[rows].T]),
    )


def by_distance(evaluation: Evaluation) -> Ahead:
    """`Filter.predict` against the truth or, without one, against measurements as in `Coverage`."""
    rows, places = np.arange(len(evaluation.y)), evaluation.places
    estimate, lower, upper, status = np.moveaxis(evaluation.chosen.ahead, -1, 0)
    target = np.interp(places, rows, evaluation.clean if evaluation.truth is None else evaluation.truth)
    target = np.where(np.isnan(places), np.nan, target)
    slack = np.interp(places, rows, _noise_bounds(evaluation)) * (evaluation.truth is None)
    slack += 1e-9 * mean(np.abs(target))
    target += whole_turns(estimate - target, evaluation.channel.sensor.turn)
    checked = (status == Status.OK) & np.isfinite(target)

    def means(values: Floats, among: NDArray[np.bool_] = checked) -> Floats:
        return np.array([mean(column) for column in np.where(among, values, np.nan).T])

    return Ahead(
        reliable=means(1.0 * (status == Status.OK), np.isfinite(places)),
        checked=checked.sum(axis=0),
        error=np.sqrt(means((estimate - target).clip(-1e150, 1e150) ** 2)),
        half_width=means((upper - lower) / 2),
        outside=means(1.0 * ((target < lower - slack) | (target > upper + slack))),
    )
