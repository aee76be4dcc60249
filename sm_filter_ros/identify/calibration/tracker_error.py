"""How wrong the tracker's estimate may be without the log showing it: docs/method.md, "Without adapting"."""

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.identify.calibration.bank_errors import BankErrors
from sm_filter_ros.identify.calibration.identified import Identified
from sm_filter_ros.identify.calibration.tails import rms

_MISFIT_FACTOR = 4  # on m, which makes twice the distance: the bank shows only part of the tracker's error
_PLACES_PER_HALF_QUANTUM = 4  # levels that are closer than this meet about the same rounding error
_OTHER_PARAMETERS = 2  # that a level at rest pulls on, besides each input's gain
_MOST_ROUNDING_SHARE = 0.3  # at this cap, a horizon's radius is about half a quantum


def tracker_error_variance(
    identified: Identified, bank: BankErrors, noise_variance: float, colour: float, rounding: float
) -> float:
    """P + max((1/√N + n/N) σ², 4 m) + c + rounding, which errs high.

    P is the tracker's own variance. N samples cannot tell an error of σ²/√N from the noise, and n fitted
    parameters have taken up n σ²/N of that. Under the root, N counts only the independent samples.
    `rounding` is the largest rounding error that can persist.
    """
    samples, score = len(bank.rows), identified.score
    own_variance = float(np.median(identified.track.variance[bank.rows]))
    hidden_in_noise = (1 / np.sqrt(samples * score.efficiency) + score.parameters / samples) * noise_variance
    model_error = max(hidden_in_noise, _MISFIT_FACTOR * _misfit(identified, bank))
    return float(own_variance + model_error + colour + _rounding_bias(identified, rounding))


def _misfit(identified: Identified, bank: BankErrors) -> float:
    """m: the tracker's mean squared distance from the bank, times the bank's weight in their best blend."""
    distance = rms(bank.estimate - identified.track.estimate[bank.rows])
    return distance**2 * _blend_weight(identified.innovations[bank.rows], bank.innovations)


def _blend_weight(tracker_errors: Array, bank_errors: Array) -> float:
    """The w that minimises |(1 − w) tracker's + w bank's|, plus its standard error, within 0 and 1."""
    apart = np.nan_to_num(tracker_errors - bank_errors)
    weight = (apart @ tracker_errors + np.linalg.norm(apart * tracker_errors)) / (apart @ apart + 1e-300)
    return float(np.clip(weight, 0, 1))


def _rounding_bias(identified: Identified, rounding: float) -> float:
    """The variance of the rounding errors that the fit may have taken for the plant's gains and offset.

    An output that rests at the same few values meets the same few errors, so they do not average out. With
    p the share of the time at each value, there are 1 / Σ p² independent ones.
    """
    if not rounding:
        return 0.0
    track = identified.track
    places = np.round(track.estimate[track.settled] / (rounding / _PLACES_PER_HALF_QUANTUM))
    _, visits = np.unique(places, return_counts=True)
    parameters = len(identified.plant.active) + _OTHER_PARAMETERS
    share = parameters * float(np.sum((visits / visits.sum()) ** 2))
    return min(share, _MOST_ROUNDING_SHARE) * rounding**2 / 3  # they are uniform within ± rounding
