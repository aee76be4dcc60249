"""What `core/hindsight.py` remembers of the bank, for a whole log at once."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from sm_filter_ros.arrays import Array
from sm_filter_ros.core.hindsight import POLES, TAPS
from sm_filter_ros.identify.calibration.replay import Replay
from sm_filter_ros.model.limits import CORRECTION_LAGS, HINDSIGHT_DELAY


@dataclass(frozen=True)
class Trace:
    """A row each for the bank's residuals, updates and predicted moves. All else is linear in them."""

    values: Array

    @staticmethod
    def of(replay: Replay, y: Array) -> "Trace":
        """They are 0 where the measurement was not taken in."""
        residuals = np.where(replay.taken, y - replay.bank, 0)
        updates = np.where(replay.taken, replay.bank - replay.expected, 0)
        moves = replay.expected - np.roll(replay.bank, 1)
        moves[replay.starting] = 0
        return Trace(np.nan_to_num([residuals, updates, moves]))

    def features(self) -> Array:
        """What the correction reads at each sample: [sample, series, weight]."""
        recent = _newest_first(self.values, CORRECTION_LAGS, ahead=0)
        averages = [recent[:, :, -1]]
        for pole in POLES:
            averages.append(signal.lfilter([0, 1 - pole], [1, -pole], averages[-1], axis=0))
        return np.dstack([recent, *averages[1:]])

    def surroundings(self) -> Array:
        """What the smoother reads about each sample: [sample, series, tap]."""
        return _newest_first(self.values, TAPS, ahead=HINDSIGHT_DELAY)


def _newest_first(values: Array, count: int, ahead: int) -> Array:
    padded = np.pad(values.T, ((count - 1 - ahead, ahead), (0, 0)))
    return sliding_window_view(padded, count, axis=0)[:, :, ::-1]
