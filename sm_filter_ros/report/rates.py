"""An output's rate, against what is usual without this filter: a low-passed difference."""

import math
from dataclasses import dataclass

import numpy as np

from sm_filter_ros.arrays import Mask
from sm_filter_ros.core.filter import Filter
from sm_filter_ros.core.status import Status
from sm_filter_ros.report.evaluation import Evaluation, Floats
from sm_filter_ros.report.scores import GAINS, low_pass, mean, rms
from sm_filter_ros.signals.recorded import traced


@dataclass(frozen=True, kw_only=True)
class RateComparison:
    """All are per second. `values` has the filter's estimate, lower, upper and status for each sample.

    `truth` is the central difference of the true signal, if there is one. The low-pass filter is the one
    whose `difference` comes nearest to that, or else to the filter's own estimate.
    """

    values: Floats
    truth: Floats | None
    difference: Floats
    time_constant: float

    @property
    def reliable(self) -> Mask:
        """Where the status is 0."""
        return np.asarray(self.values[:, 3] == Status.OK)

    @property
    def words(self) -> str:
        """How often the bounds are there and how wide, and with a truth the errors and misses."""
        if not self.reliable.any():
            return "Its rate has status 0 on no sample."
        estimate, lower, upper, _ = self.values[self.reliable].T
        text = (
            f"Its rate has status 0 on {self.reliable.mean():.1%} of the samples, with bounds of "
            f"±{mean(upper - lower) / 2:.3g} a second on average."
        )
        if self.truth is None:
            return text
        truth, difference = self.truth[self.reliable], self.difference[self.reliable]
        scored = np.isfinite(truth + difference)
        if not scored.any():
            return text
        missed = (truth < lower) | (truth > upper)
        return (
            f"{text} Against the true signal's central difference its error is "
            f"{rms((estimate - truth)[scored]):.3g}, where the best low-passed difference has "
            f"{rms((difference - truth)[scored]):.3g}, and the bounds miss {missed[scored].mean():.2%}."
        )


def compare_rate(evaluation: Evaluation) -> RateComparison:
    """Filter the log once more, as `run --rates` does."""
    running = Filter(
        evaluation.part, evaluation.mode, estimate=evaluation.estimate, adapt=evaluation.adapt, rates=True
    )
    figures, status = traced(running, evaluation.samples)
    values = np.stack([*figures[:3], status], axis=-1)[:, 1]
    truth = None if evaluation.truth is None else _central_difference(evaluation, evaluation.truth)
    target = np.where(values[:, 3] == Status.OK, values[:, 0] if truth is None else truth, np.nan)
    errors = [rms(_low_passed_difference(evaluation, gain) - target) for gain in GAINS]
    gain = float(GAINS[np.argmin(errors)]) if np.isfinite(errors).all() else 1.0
    return RateComparison(
        values=values,
        truth=truth,
        difference=_low_passed_difference(evaluation, gain),
        time_constant=-evaluation.channel.period / math.log(1 - gain) if gain < 1 else 0.0,
    )


def _steps(evaluation: Evaluation, values: Floats) -> tuple[Floats, Floats]:
    """The move and the seconds from the known value before. Both are NaN where there is none to go from."""
    rows = np.flatnonzero(np.isfinite(values))
    elapsed = np.diff(evaluation.samples.taken[rows]) / 1e9
    is_step = (elapsed > 0) & (np.diff(np.cumsum(evaluation.restart)[rows]) == 0)
    moves, seconds = np.full((2, len(values)), np.nan)
    moves[rows[1:][is_step]], seconds[rows[1:][is_step]] = np.diff(values[rows])[is_step], elapsed[is_step]
    return moves, seconds


def _low_passed_difference(evaluation: Evaluation, gain: float) -> Floats:
    """Moves and times are smoothed apart, so that the noise of neighbours cancels however uneven they are.

    It starts from rest, since a slow filter would take long to forget a noisy first move.
    """
    (moves, seconds), starts = _steps(evaluation, evaluation.clean), evaluation.restart
    moves[starts], seconds[starts] = 0.0, evaluation.channel.period
    return low_pass(moves, starts, gain) / low_pass(seconds, starts, gain)


def _central_difference(evaluation: Evaluation, values: Floats) -> Floats:
    moves, seconds = _steps(evaluation, values)
    return np.append((moves[:-1] + moves[1:]) / (seconds[:-1] + seconds[1:]), np.nan)
