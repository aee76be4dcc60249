"""What the filter gains on its log, beside the raw sensor and the best low-pass filter."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from sm_filter_ros.arrays import Array
from sm_filter_ros.identify.calibration.lesson import Lesson, Probed
from sm_filter_ros.identify.calibration.teaching import Taught

_LOW_PASS_GAINS = np.geomspace(1e-3, 1, 25)


@dataclass(frozen=True, kw_only=True)
class Benefit:
    """Root mean square errors."""

    estimate: float
    sensor: float
    low_pass: float  # of the first-order one that is best with hindsight
    centre: float  # of the middle of the bounds
    half_width: float  # their mean

    @staticmethod
    def of(lesson: Lesson, taught: Taught, colour: float) -> "Benefit":
        """A small error is lost in hindsight's noise, so without a truth the bank's variance is a floor."""
        least = taught.hindsight.least_share * float(np.mean(lesson.replay.bank_variance[taught.signal.rows]))

        def error(candidate: Probed) -> float:
            squared = taught.signal.squared_error(candidate)
            return float(np.sqrt(max(squared, least) + colour if lesson.truth is None else squared))

        replay, rows = lesson.replay, taught.signal.rows
        lower, upper = replay.lower[rows], replay.upper[rows]
        off_centre = (lower + upper) / 2 - replay.estimate[rows]
        return Benefit(
            estimate=error(taught.estimate),
            sensor=error(lesson.sensor),
            low_pass=min(error(_low_pass(lesson, gain)) for gain in _LOW_PASS_GAINS),
            centre=float(np.sqrt(error(taught.estimate) ** 2 + np.mean(off_centre**2))),
            half_width=float(np.mean(upper - lower) / 2),
        )


def _low_pass(lesson: Lesson, gain: float) -> Probed:
    """It starts afresh with each recording."""
    known, replay = np.flatnonzero(np.isfinite(lesson.y)), lesson.replay
    values, response = np.zeros((2, len(lesson.y)))

    def smoothed(measurements: Array) -> Array:
        return np.asarray(
            signal.lfilter([gain], [1, gain - 1], measurements - measurements[0]) + measurements[0]
        )

    for run in np.split(known, np.flatnonzero(np.diff(replay.starting[known].astype(int)) > 0) + 1):
        values[run], response[run] = smoothed(lesson.y[run]) - replay.bank[run], smoothed(lesson.probe[run])
    return Probed(values, response)
