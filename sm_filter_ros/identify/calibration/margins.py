"""The margins, from the data: docs/method.md, "Margins".

The noise has two roles with opposite safe directions. What λ may write off as noise must not be too much,
and the measurement's own interval must not be too narrow. So the two are estimated separately.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from sm_filter_ros.arrays import Array
from sm_filter_ros.core import rules
from sm_filter_ros.identify.calibration.study import Study
from sm_filter_ros.identify.calibration.tails import tail_bound
from sm_filter_ros.identify.dynamics.plant import is_slow
from sm_filter_ros.identify.dynamics.record import regress
from sm_filter_ros.identify.settings import Settings

_EXCEEDANCES = 8
_HIGHEST_RATE = 0.01
_LEAST_WHITE_SHARE = 0.3
_MOST_ROWS, _MOST_COLUMNS = 20_000, 200
_COLOUR_LAG = 20  # noise that stays correlated for longer than this is taken for signal
_GAUSSIAN_TAIL = 5.0  # about what `tail_bound` gives for Gaussian errors, in standard deviations


def rms(values: Array) -> float:
    """The root mean square."""
    return float(np.sqrt(np.mean(values**2)))


@dataclass(frozen=True, kw_only=True)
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

        # A share 1/√N of the variance is what N samples cannot tell from noise, and each parameter costs 1/N.
        worth = len(errors) * study.score.efficiency
        hidden = 1 / np.sqrt(worth) + study.score.parameters / len(errors)
        unseen = float(np.median(track.variance[track.settled])) + hidden * max(variance, rms(errors) ** 2)
        unseen *= max(bound / (_GAUSSIAN_TAIL * max(rms(errors), floor)), 1) ** 2  # noisy only in places
        # What a regression finds of the misfit is only a part of it, unless a given bound shows the whole.
        missed = _missed_by_the_plant(study) * (1 if log.white_noise else 2)
        unseen += missed + _rounding_bias(study, step)
        # A slow harmonic may as well be a real ripple of the output.
        unseen += sum(
            size for term, size in study.harmonic_variances.items() if is_slow(study.plant.terms[term])
        )
        ambiguous = variance < _LEAST_WHITE_SHARE * study.tracker.innovation
        if given is not None and variance > given**2 / 6:
            ambiguous = False
        if ambiguous:
            far = _far_errors(study)
            bound, unseen = max(bound, tail_bound(far)), max(unseen, rms(far) ** 2)

        overruled = given is not None and _exceeded(given, errors, np.sqrt(variance), np.sqrt(unseen))
        if given is not None and not overruled:
            # Noise within ±d is seldom livelier than uniform, so any more white variance may be signal.
            unseen += max(variance - given**2 / 3 - missed, 0) * (np.abs(errors).max() > 1.1 * given)
            bound = given
        surprise = max(tail_bound(innovations), bound, 2.1 * step)
        return Noise(
            bound=bound,
            surprise=surprise,
            deviation=float(np.sqrt(variance)),
            unseen=float(np.sqrt(unseen)),
            step=step,
            ambiguous=ambiguous,
            overruled=overruled,
        )

    def radius(self, departures: Array) -> float:
        """The error that a predictor passes only a few times in a log of this length.

        Its error is its departure from the tracker's estimate, which the log shows, plus the estimate's own
        error, which is taken to be Gaussian.
        """
        sizes = np.abs(departures)
        allowed = min(_EXCEEDANCES / len(sizes), _HIGHEST_RATE)

        def excess(radius: float) -> float:
            beyond = special.ndtr((sizes - radius) / self.unseen) + special.ndtr(
                (-sizes - radius) / self.unseen
            )
            return float(beyond.mean()) - allowed

        return float(optimize.brentq(excess, 0, sizes.max() + 10 * self.unseen, xtol=1e-3 * self.unseen))

    def sum_scale(self, study: Study, margin: float) -> float:
        """The least unit in which the cumulative sums stay well short of an alarm on the log itself."""
        errors = (study.log.y - study.track.predicted)[study.track.settled]
        scale = max(self.deviation, rms(errors), self.step / rules.SUM_SLACK)
        while max(_peak_sum((sign * errors - margin) / scale) for sign in (1, -1)) > 0.75 * rules.SUM_LIMIT:
            scale *= 1.1
        return scale


def _exceeded(given: float, errors: Array, deviation: float, unseen: float) -> bool:
    """Whether the errors beyond a given bound are the noise's own tail, and not signal on top of it.

    Noise that fills its bound has a flat distribution with a deviation of 0.58 of the bound. The median
    of its size is 0.56 of the 90th percentile, where Gaussian noise has 0.41.
    """
    sizes = np.abs(errors)
    if (sizes > given + 3 * unseen).sum() < 3:
        return bool(deviation > 1.2 * given)
    median, high = np.quantile(sizes, [0.5, 0.9])
    peaked = median < (0.46 - 1 / np.sqrt(len(sizes))) * high
    return bool(peaked or not 0.5 * given < deviation < 0.8 * given)


def _peak_sum(excess: Array) -> float:
    totals = np.cumsum(np.append(0, np.minimum(excess, rules.SUM_CLIP) - rules.SUM_SLACK))
    return float((totals - np.minimum.accumulate(totals)).max())


def _rounding_bias(study: Study, step: float) -> float:
    """The variance of the rounding errors that the fit may have taken for the plant's gains and offset.

    An output that rests at the same few values meets the same few errors, so they do not average out.
    """
    if not step:
        return 0.0
    places = np.round(study.track.estimate[study.track.settled] / (step / 4))
    visits = np.unique(places, return_counts=True)[1]
    share = (len(study.plant.active) + 2) * float(np.sum((visits / visits.sum()) ** 2))
    return min(share, 0.3) * step**2 / 3  # at the cap, a radius is about half a quantum


def _missed_by_the_plant(study: Study) -> float:
    """The variance of what looks like noise but follows from the commands: echoes, high orders, dead zones.

    The innovations are regressed on recent commands and their squares and cubes. Only what beats chance by
    four standard deviations counts.
    """
    log, track = study.log, study.track
    rows = np.flatnonzero(track.settled)
    rows = rows[:: len(rows) // _MOST_ROWS + 1]
    lags = min(len(rows) // (25 * log.u.shape[1]), _MOST_COLUMNS // log.u.shape[1], 80)
    columns = [np.ones(len(rows))]
    for command, delay in zip(np.nan_to_num(log.u / log.u_scales).T, study.plant.delays, strict=True):
        first = 1 + max(delay - lags // 8, 0)
        past = [command[np.maximum(rows - lag, 0)] for lag in range(first, first + lags)]
        columns += past + [values**degree for values in past[: lags // 4] for degree in (2, 3)]
    errors = (log.y - track.expected)[rows]
    rest = regress(np.array(columns), errors)[1]
    chance = rest @ rest / (len(rows) - len(columns)) if len(rows) > len(columns) else np.inf
    explained = errors @ errors - rest @ rest - len(columns) * chance
    if not explained > 4 * np.sqrt(2 * len(columns)) * chance:
        return 0.0
    return float(max(explained / len(rows), (np.abs(errors - rest).max() / _GAUSSIAN_TAIL) ** 2))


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
