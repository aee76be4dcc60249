"""The innovations e and the residuals r of the bank's first pass over the log: docs/method.md, "The noise".

The bank follows whatever the model misses, so a poor model does not make the sensor look noisy.
"""

from dataclasses import dataclass, replace

import numpy as np

from sm_filter_ros.arrays import Array, Indices
from sm_filter_ros.identify.calibration.identified import Identified
from sm_filter_ros.identify.calibration.replay import Replay
from sm_filter_ros.model.parts import Channel

_LONG_LOG = 10_000  # samples, beside which the bank's time to learn the noise does not count
_MOST_HELD = 0.5  # the second pass starts from at least this much less than the first one's mean
_FEW_ROWS = 20  # if the bank takes in no more than these, all of the tracker's rows are used


@dataclass(frozen=True, kw_only=True)
class BankErrors:
    """Each array has an entry for each of `rows`."""

    rows: Indices  # of the log: where the tracker has settled, and the bank took the measurement in
    estimate: Array  # less the log's level
    innovations: Array  # e = y − prediction; NaN where there was none
    residuals: Array  # r = y − estimate
    noise_scale: float  # σ² as the bank has learnt it, over the variance of the noise's spectrum

    @staticmethod
    def of(channel: Channel, identified: Identified) -> "BankErrors":
        """Where the bank has no estimate, the tracker's stands in."""
        log, track = identified.log, identified.track
        bank, initial_scale = _pass_with_learnt_noise(channel, identified)
        usable = track.settled & bank.taken
        rows = np.flatnonzero(usable if usable.sum() > _FEW_ROWS else track.settled)
        estimate = np.where(np.isfinite(bank.estimate), bank.estimate - log.level, track.estimate)
        return BankErrors(
            rows=rows,
            estimate=estimate[rows],
            innovations=(log.y + log.level - bank.expected)[rows],
            residuals=(log.y - estimate)[rows],
            noise_scale=initial_scale * float(np.nanmean(bank.noise[rows] ** 2)),
        )


def _pass_with_learnt_noise(channel: Channel, identified: Identified) -> tuple[Replay, float]:
    """The bank's pass, and the scale of the noise's variance from which it began.

    A short log ends before the bank has learnt that scale, so a second pass begins from the first one's mean.
    While the output rests the bank does not lower it, so the mean is cut by the share of such samples.
    """
    log = identified.log
    u, y = log.u + log.input_levels, log.y + log.level
    first = Replay.of(channel, u, y)
    if len(y) > _LONG_LOG or not identified.band.white or not first.taken.any():
        return first, 1.0
    scales = first.noise[first.taken] ** 2
    was_held = (np.diff(scales) == 0) & (np.diff(y[first.taken]) != 0)
    scale = float(scales.mean() * (1 - min(was_held.sum() / len(scales), _MOST_HELD)))
    rescaled = replace(channel, sensor=replace(channel.sensor, variances=np.array([scale])))
    return Replay.of(rescaled, u, y), scale
