"""The margins, from the data: docs/method.md, "Margins".

The noise has two roles with opposite safe directions. What λ may write off as noise must not be too much,
and the measurement's own interval must not be too narrow. So the two are estimated separately.
"""

from dataclasses import dataclass

import numpy as np

from sm_filter_ros.core import rules
from sm_filter_ros.core.arrays import Array
from sm_filter_ros.identify.settings import Settings
from sm_filter_ros.identify.study import Study
from sm_filter_ros.identify.tails import tail_bound

SIGMAS = 2.5  # λ in standard deviations of a predictor's error, before α; the set's spread comes on top
_LEAST_WHITE_SHARE = 0.3
_COLOUR_LAG = 20  # noise that stays correlated for longer than this is taken for signal
_GAUSSIAN_TAIL = 5.0  # about what `tail_bound` gives for Gaussian errors, in standard deviations


def rms(values: Array) -> float:
    """The root mean square."""
    return float(np.sqrt(np.mean(values**2)))


@dataclass(frozen=True)
class Noise:
    """What is known of the sensor, and what the tracker's estimate may still be wrong by."""

    bound: float  # the measurement's interval
    surprise: float
    deviation: float
    unseen: float  # standard deviation of z − estimate, erring high
    step: float  # half a quantum, where the rounding error can persist; otherwise 0
    ambiguous: bool  # correlated errors could be the plant's or the sensor's
    overruled: bool  # the given bound is plainly too small

    @staticmethod
    def of(study: Study, settings: Settings) -> "Noise":
        """From the tracker's errors on the samples where it had settled."""
        track, log, given = study.track, study.log, settings.noise_bound
        errors, innovations = (
            (log.y - track.predicted)[track.settled],
            (log.y - track.expected)[track.settled],
        )
        variance, floor = study.noise_variance, np.sqrt(3 * study.least_noise)
        bound = max(tail_bound(errors), 1.05 * floor)
        step = log.quantum / 2 if study.tracker.innovation < 3 * log.quantum**2 / 12 else 0.0

        # A share 1/√N of the variance is what N samples cannot tell from noise.
        hidden = 1 / np.sqrt(len(errors) * study.score.independence)
        unseen = float(np.median(track.variance[track.settled])) + hidden * max(variance, rms(errors) ** 2)
        unseen *= max(bound / (_GAUSSIAN_TAIL * max(rms(errors), floor)), 1) ** 2  # noisy only in places
        ambiguous = variance < _LEAST_WHITE_SHARE * study.tracker.innovation
        if given is not None and variance > given**2 / 6:
            ambiguous = False
        if ambiguous:
            far = _far_errors(study)
            bound, unseen = max(bound, tail_bound(far)), max(unseen, rms(far) ** 2)

        overruled = False
        if given is not None:
            beyond = np.abs(errors) > given + 3 * np.sqrt(unseen)
            overruled = (3 * np.sqrt(unseen) < given and beyond.sum() >= 3) or np.sqrt(
                variance
            ) > 1.2 * given + floor
            if not overruled:
                # Noise within ±d is seldom livelier than uniform, so any more white variance may be signal.
                unseen += max(variance - given**2 / 3, 0) * (np.abs(errors).max() > 1.1 * given)
                bound = given
        surprise = max(tail_bound(innovations), bound, 2.1 * step)
        return Noise(
            bound, surprise, float(np.sqrt(variance)), float(np.sqrt(unseen)), step, ambiguous, overruled
        )

    def margin(self, departures: Array, worst_residual: float, gain: float, alpha: float) -> float:
        """λ for a predictor that departs so from the tracker's estimate, and weighs the past by `gain`."""
        statistical = SIGMAS * np.hypot(rms(departures), self.unseen)
        return alpha * float(max(statistical, worst_residual - self.bound, self.step * abs(gain)))

    def width(self, residuals: Array, parameters: int, gain: float) -> float:
        """The slabs' half-width: the worst residual, and room for what the fit itself is unsure of."""
        room = 2 * max(rms(residuals), self.deviation) * np.sqrt(parameters / len(residuals))
        return float(max(np.abs(residuals).max(), self.step * (1 + abs(gain))) + room)

    def sum_scale(self, study: Study, margin: float) -> float:
        """The least unit in which the cumulative sums stay well short of an alarm on the log itself."""
        errors = (study.log.y - study.track.predicted)[study.track.settled]
        scale = max(self.deviation, rms(errors), self.step / rules.SUM_SLACK)
        while max(_peak_sum((sign * errors - margin) / scale) for sign in (1, -1)) > 0.75 * rules.SUM_LIMIT:
            scale *= 1.1
        return scale


def _peak_sum(excess: Array) -> float:
    totals = np.cumsum(np.append(0, np.minimum(excess, rules.SUM_CLIP) - rules.SUM_SLACK))
    return float((totals - np.minimum.accumulate(totals)).max())


def _far_errors(study: Study) -> Array:
    """The tracker's errors when it predicts from so far back that coloured noise cannot help it."""
    t, track, y = study.tracker, study.track, study.log.y
    lag = max(min(_COLOUR_LAG, len(y) // 10), 1)
    corrections = np.where(track.settled, y - track.expected, 0)
    # Each innovation moves later predictions by the settled filter's response to it.
    link = np.array(t.process)
    for _ in range(200):
        gain = link @ t.measure / (t.measure @ link @ t.measure + t.noise)
        link = t.transition @ (link - np.outer(gain, link @ t.measure)) @ t.transition.T + t.process
    response = [1.0]
    for _ in range(lag - 1):
        gain = t.transition @ gain
        response.append(float(t.measure @ gain))
    errors: Array = np.convolve(corrections, response)[: len(y)][track.settled]
    return errors
