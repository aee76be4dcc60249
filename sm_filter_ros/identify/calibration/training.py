"""The data that hindsight is fitted to: the bank's pass over the log, with and without a probe."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from sm_filter_ros.arrays import Array, Indices, Mask
from sm_filter_ros.core.hindsight import RESIDUAL, TAPS
from sm_filter_ros.core.status import Status
from sm_filter_ros.identify.calibration.identified import Identified
from sm_filter_ros.identify.calibration.replay import Replay
from sm_filter_ros.identify.calibration.series import BankSeries
from sm_filter_ros.identify.calibration.smoothing import low_passed
from sm_filter_ros.identify.calibration.stein import Probed, Target
from sm_filter_ros.model.parts import Channel

_PROBE_SIZE = 0.1  # of the noise: small enough for the bank to answer in proportion
_BLOCK, _MOST_BLOCKS = 4000, 8  # more samples would improve the weights little
_LEAST_SAMPLES = 100  # five folds of about as many rows as the correction has weights
_SEPARATOR = -1  # in an excerpt, it stands for a row of NaN between two blocks


@dataclass(frozen=True, kw_only=True)
class TrainingSet:
    """Of a long log it covers an excerpt.

    The values of every `Probed` here are less the bank's estimate, to which the correction is added. Their
    responses are whole.
    """

    excerpt: Indices  # rows of the log
    y: Array
    probe: Array
    replay: Replay
    level_scale: Array  # the noise's variance at the output's level, over the tracker's
    noise_scale: Array  # that, times the change that the bank has seen in it
    series: BankSeries
    series_response: BankSeries
    bank: Probed
    smoothed: Target  # h, from a low-pass filter over the whole log
    truth: Target | None  # less its mean distance from the sensor, which no filter should take off

    @staticmethod
    def of(
        channel: Channel, identified: Identified, u: Array, y: Array, truth: Array
    ) -> "TrainingSet | None":
        """None if the log is too short."""
        excerpt = _excerpt(y, truth)
        u, y, truth = (_rows(values, excerpt) for values in (u, y, truth))
        replay = Replay.of(channel, u, y)
        level_scale = np.interp(replay.bank, channel.sensor.levels, channel.sensor.variances)
        noise_scale = np.nan_to_num(replay.noise**2 * level_scale)
        probe = identified.noise_spectrum.noise(len(y), np.random.default_rng(0)) * np.sqrt(noise_scale)

        y_plus, y_minus = _with_probe(y, probe)
        plus, minus = Replay.of(channel, u, y_plus), Replay.of(channel, u, y_minus)
        both_taken = plus.taken & minus.taken
        rows = _in_steady_state(replay) & both_taken & np.isfinite(y)
        if rows.sum() < _LEAST_SAMPLES:
            return None

        series, gain = BankSeries.of(replay, y), identified.band.gain
        series_response = _response(BankSeries.of(plus, y_plus).values, BankSeries.of(minus, y_minus).values)
        return TrainingSet(
            excerpt=excerpt,
            y=y,
            probe=probe,
            replay=replay,
            level_scale=level_scale,
            noise_scale=noise_scale,
            series=series,
            series_response=BankSeries(np.where(both_taken, series_response, 0)),
            bank=Probed(np.zeros(len(y)), _response(plus.bank, minus.bank)),
            smoothed=Target(low_passed(series.values[RESIDUAL], gain), low_passed(probe, gain), rows),
            truth=_truth_target(truth, y, replay, rows),
        )

    @property
    def sensor(self) -> Probed:
        """The raw measurements."""
        return Probed(self.series.values[RESIDUAL], self.probe)

    def estimate_of(self, channel: Channel, u: Array) -> Probed:
        """That of any filter of the same output, with its inputs for the whole log."""
        u = _rows(u, self.excerpt)
        plus, minus = (Replay.of(channel, u, y).estimate for y in _with_probe(self.y, self.probe))
        return Probed(np.nan_to_num((plus + minus) / 2 - self.replay.bank), _response(plus, minus))


def _with_probe(y: Array, probe: Array) -> tuple[Array, Array]:
    return y + _PROBE_SIZE * probe, y - _PROBE_SIZE * probe


def _response(plus: Array, minus: Array) -> Array:
    """The central difference between the results for the two signals of `_with_probe`."""
    return np.asarray(np.nan_to_num(plus - minus) / (2 * _PROBE_SIZE))


def _in_steady_state(replay: Replay) -> Mask:
    """Samples with status 0, around which the smoother has all of its taps within one recording."""
    near_an_end = ndimage.maximum_filter1d(replay.starting, TAPS, mode="constant", cval=True)
    return np.asarray((replay.status == Status.OK) & ~near_an_end)


def _truth_target(truth: Array, y: Array, replay: Replay, rows: Mask) -> Target | None:
    rows = rows & np.isfinite(truth)
    if rows.sum() < _LEAST_SAMPLES:
        return None
    offset = np.mean((truth - y)[rows])
    return Target(np.nan_to_num(truth - replay.bank - offset), np.zeros(len(y)), rows)


def _excerpt(y: Array, truth: Array) -> Indices:
    """Of a long log, the blocks with the most truth, in tenths, and then the most motion."""
    if len(y) <= _BLOCK * _MOST_BLOCKS:
        return np.arange(len(y))

    def truth_and_motion(block: Indices) -> tuple[float, float]:
        measured = y[block][np.isfinite(y[block])]
        motion = float(np.ptp(measured)) if len(measured) else 0.0
        return round(float(np.isfinite(truth[block]).mean()), 1), motion

    blocks = sorted(np.array_split(np.arange(len(y)), len(y) // _BLOCK), key=truth_and_motion)
    return np.concatenate([np.append(block, _SEPARATOR) for block in blocks[-_MOST_BLOCKS:]])


def _rows(values: Array, excerpt: Indices) -> Array:
    chosen = values[excerpt]
    chosen[excerpt == _SEPARATOR] = np.nan
    return chosen
