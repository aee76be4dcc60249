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
class BankSeries:
    """A row each for the bank's residuals, updates and predicted moves. All of hindsight is linear in them.

    residual = y − estimate,    update = estimate − prediction,    move = prediction − previous estimate
    """

    values: Array

    @staticmethod
    def of(replay: Replay, y: Array) -> "BankSeries":
        """The first two are 0 where the measurement was not taken in, and the move where the bank starts."""
        residuals = np.where(replay.taken, y - replay.bank, 0)
        updates = np.where(replay.taken, replay.bank - replay.expected, 0)
        moves = np.where(replay.starting, 0, replay.expected - np.roll(replay.bank, 1))
        return BankSeries(np.nan_to_num([residuals, updates, moves]))

    def correction_regressors(self) -> Array:
        """[sample, series, weight]: the latest values, then a chain of slow averages of the older ones."""
        recent = _newest_first(self.values, CORRECTION_LAGS, ahead=0)
        source, averages = recent[:, :, -1], []
        for pole in POLES:
            source = signal.lfilter([0, 1 - pole], [1, -pole], source, axis=0)
            averages.append(source)
        return np.dstack([recent, *averages])

    def smoother_regressors(self) -> Array:
        """[sample, series, tap]: the values on both sides of each sample."""
        return _newest_first(self.values, TAPS, ahead=HINDSIGHT_DELAY)


def _newest_first(values: Array, count: int, ahead: int) -> Array:
    """For each sample, `count` values from `ahead` samples later backwards. Beyond the log they are 0."""
    padded = np.pad(values.T, ((count - 1 - ahead, ahead), (0, 0)))
    return sliding_window_view(padded, count, axis=0)[:, :, ::-1]
