"""The errors of the filter, the raw sensor and the best low-pass filter: docs/method.md, "The verdict"."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from sm_filter_ros.arrays import Array, Indices
from sm_filter_ros.identify.calibration.hindsight import HindsightFit
from sm_filter_ros.identify.calibration.stein import Probed
from sm_filter_ros.identify.calibration.training import TrainingSet

_LOW_PASS_GAINS = np.geomspace(1e-3, 1, 25)  # from a time constant of 1,000 samples to the raw sensor


@dataclass(frozen=True, kw_only=True)
class Benefit:
    """Root mean square errors on the log."""

    estimate: float
    sensor: float
    low_pass: float  # of the first-order one that is best with hindsight
    centre: float  # of the middle of the bounds
    half_width: float  # their mean

    @staticmethod
    def of(data: TrainingSet, fitted: HindsightFit, colour: float) -> "Benefit":
        """Against the truth, or else against the smoothed value.

        That does not show the `colour`, which is added. And a small error is lost in its noise, so what the
        noise within the band gives the bank is a floor.
        """
        replay, rows = data.replay, fitted.signal.rows
        floor = fitted.hindsight.least_share * float(np.mean(replay.bank_variance[rows]))

        def error(estimate: Probed) -> float:
            squared = fitted.signal.squared_error(estimate)
            if data.truth is None:
                squared = max(squared, floor) + colour
            return float(np.sqrt(squared))

        lower, upper = replay.lower[rows], replay.upper[rows]
        off_centre = (lower + upper) / 2 - replay.estimate[rows]
        recordings = _recordings(data)
        return Benefit(
            estimate=error(fitted.estimate),
            sensor=error(data.sensor),
            low_pass=min(error(_low_passed(data, recordings, gain)) for gain in _LOW_PASS_GAINS),
            centre=float(np.sqrt(error(fitted.estimate) ** 2 + np.mean(off_centre**2))),
            half_width=float(np.mean(upper - lower) / 2),
        )


def _recordings(data: TrainingSet) -> list[Indices]:
    """The rows that have a measurement, split wherever the bank starts afresh."""
    known = np.flatnonzero(np.isfinite(data.y))
    starting = data.replay.starting[known]
    return np.split(known, np.flatnonzero(starting[1:] & ~starting[:-1]) + 1)


def _low_passed(data: TrainingSet, recordings: list[Indices], gain: float) -> Probed:
    """a(k) = a(k − 1) + gain (y(k) − a(k − 1)), from each recording's first measurement."""

    def filtered(y: Array) -> Array:
        return np.asarray(signal.lfilter([gain], [1, gain - 1], y - y[0]) + y[0])

    values, response = np.zeros((2, len(data.y)))
    for rows in recordings:
        values[rows] = filtered(data.y[rows]) - data.replay.bank[rows]
        response[rows] = filtered(data.probe[rows])
    return Probed(values, response)
