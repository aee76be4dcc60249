"""The figures by which a filter is judged: against the truth if there is one, otherwise by hindsight."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from sm_filter_ros.core.status import Status
from sm_filter_ros.identify.calibration.stein import Probed
from sm_filter_ros.report.evaluation import Evaluation, Floats, Pass, whole_turns
from sm_filter_ros.report.inference import Inference, infer

GAINS = np.geomspace(0.005, 1, 48)  # of the low-pass filters tried; 1 is the raw sensor
CLEAR_GAIN = 0.97  # an error must be below this share of another to count as smaller
# The same without a truth, for the filter and for a rival. Hindsight is blind to the errors that they
# share, and so makes any difference look larger.
_INFERRED_GAIN, _INFERRED_LOSS = 0.9, 0.8


def mean(values: Floats) -> float:
    """The mean of the finite values, or NaN if there is none."""
    finite = values[np.isfinite(values)]
    return float(finite.mean()) if len(finite) else math.nan


def rms(values: Floats) -> float:
    """The root mean square of the finite values."""
    return math.sqrt(mean(np.square(values.clip(-1e150, 1e150))))


class Accuracy(NamedTuple):
    """`error` is against the truth, and without one it is inferred. `roughness` is the root mean square of
    how far each value is from the line between its neighbours."""

    error: float
    roughness: float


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
    time_constant: float
    smoothed: Floats


@dataclass(frozen=True)
class Coverage:
    """One mode's bounds. `outside` is the share of the `checked` samples with status 0 that they miss.

    Without a truth, a miss is a measurement further than the noise bound from the bounds predicted for it.
    `reliable` is a share of the samples whose reading is neither out of range nor clipped.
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


def _rank(own: float, rival: float, *, inferred: bool) -> int:
    """1 if the `own` error is clearly the smaller, −1 if the rival's is, and else 0."""
    gain, loss = (_INFERRED_GAIN, _INFERRED_LOSS) if inferred else (CLEAR_GAIN, CLEAR_GAIN)
    return int(own < gain * rival) - int(rival < loss * own)


class _Judge:
    """Gives the error of any estimate over the same samples, where there is a truth or an inference."""

    def __init__(self, evaluation: Evaluation) -> None:
        self._evaluation, truth = evaluation, evaluation.truth
        self._inference: Inference | None = infer(evaluation) if truth is None else None
        self.rows = np.isfinite(evaluation.clean) & np.isfinite(evaluation.chosen.values[:, 0])
        if self._inference:
            self.rows &= self._inference.signal.rows
        else:
            self.rows &= truth is not None and np.isfinite(truth)

    def of_filter(self, mode: str) -> float:
        estimate = self._evaluation.passes[mode].values[:, 0]
        if not self._inference:
            return self._against_truth(estimate)
        probed = Probed(estimate, self._inference.responses[mode])
        return self._inference.error(probed, self.rows & np.isfinite(estimate))

    def of_low_pass(self, gain: float) -> float:
        y, starts = self._evaluation.clean, self._evaluation.restart
        smoothed = low_pass(y, starts, gain)
        if not self._inference:
            return self._against_truth(smoothed)
        response = low_pass(np.where(np.isnan(y), np.nan, self._inference.probe), starts, gain)
        return self._inference.error(Probed(smoothed, response), self.rows)

    def _against_truth(self, estimate: Floats) -> float:
        truth = self._evaluation.truth
        return math.nan if truth is None else rms((estimate - truth)[self.rows])


def compare(evaluation: Evaluation) -> Comparison:
    """The filter against the raw sensor and the first-order low-pass that is best with hindsight."""
    y, judge = evaluation.clean, _Judge(evaluation)
    errors = [judge.of_low_pass(gain) for gain in GAINS]
    best = int(np.argmin(errors)) if judge.rows.any() else -1
    gain = float(GAINS[best])
    smoothed = low_pass(y, evaluation.restart, gain)

    def score(error: float, published: Floats) -> Accuracy:
        usable = np.isfinite(y) & np.isfinite(evaluation.chosen.values[:, 0]) & ~evaluation.restart
        return Accuracy(error, rms(np.diff(np.where(usable, published, np.nan), 2) / 2))

    filters = {
        mode: score(judge.of_filter(mode), each.values[:, 0]) for mode, each in evaluation.passes.items()
    }
    own, inferred = filters[evaluation.mode].error, evaluation.truth is None
    return Comparison(
        count=int(judge.rows.sum()),
        raw=score(errors[-1], y),
        low_pass=score(errors[best], smoothed),
        filters=filters,
        over_raw=_rank(own, errors[-1], inferred=inferred),
        over_low_pass=_rank(own, errors[best], inferred=inferred),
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
    measured = results.values[~results.stated, 3]
    settled = measured != Status.WARMING_UP
    # Warming up is no fault unless the filter never gets beyond it.
    statuses = measured[settled] if settled.sum() > 0.8 * len(measured) else measured
    return Coverage(
        float(np.mean(statuses == Status.OK)) if len(statuses) else 0.0,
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
