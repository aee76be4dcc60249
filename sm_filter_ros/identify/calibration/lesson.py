"""A pass of the bank over the log, beside the best that is known of the signal: docs/method.md, "Hindsight".

Without a truth, that knowledge comes from the same noisy sensor, and flatters an estimate that follows the
noise. Stein's lemma says by how much: twice the noise that the two share. To measure it, the bank is run
again with a little more noise of the same spectrum, the *probe*.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from sm_filter_ros.arrays import Array, Indices, Mask
from sm_filter_ros.core.hindsight import RESIDUAL, TAPS
from sm_filter_ros.core.status import Status
from sm_filter_ros.identify.calibration.replay import Replay
from sm_filter_ros.identify.calibration.smoothing import low_passed
from sm_filter_ros.identify.calibration.study import Study
from sm_filter_ros.identify.calibration.trace import Trace
from sm_filter_ros.model.parts import Channel

_PROBE_SIZES = 0.1, -0.1  # of the noise: small enough for the bank to answer in proportion
_BLOCK, _MOST_BLOCKS = 4000, 8  # more samples would teach little more
_LEAST_SAMPLES = 100
_PARTING = -1  # stands for a row of NaN between two blocks


@dataclass(frozen=True)
class Probed:
    """A signal, and the part of it that is the probe's doing, scaled up to the noise's full size."""

    values: Array
    response: Array

    def __add__(self, other: "Probed") -> "Probed":
        return Probed(self.values + other.values, self.response + other.response)


@dataclass(frozen=True)
class Target(Probed):
    """What is known of the signal, at the `rows` that can be learnt from."""

    rows: Mask

    def squared_error(self, estimate: Probed) -> float:
        """The estimate's mean squared error, free of this signal's noise."""
        noise = self.response * (2 * estimate.response - self.response)
        return float(np.mean(((estimate.values - self.values) ** 2 + noise)[self.rows]))


@dataclass(frozen=True, kw_only=True)
class Lesson:
    """Of a long log it covers an excerpt. Signals are less the bank's estimate; their responses are not."""

    excerpt: Indices  # rows of the log
    y: Array
    probe: Array
    replay: Replay
    noise_share: Array  # the noise's variance at the output's level, over the tracker's
    loudness: Array  # that, times the change that the bank has seen in it
    series: Trace
    series_response: Trace
    bank: Probed
    hindsight: Target
    truth: Target | None  # less its mean distance from the sensor, which no filter should take off

    @staticmethod
    def of(channel: Channel, study: Study, u: Array, y: Array, truth: Array) -> "Lesson | None":
        """None if the log is too short."""
        excerpt, gain = _excerpt(y, truth), study.band.gain
        u, y, truth = (_rows(values, excerpt) for values in (u, y, truth))
        replay = Replay.of(channel, u, y)
        noise_share = np.interp(replay.bank, channel.sensor.levels, channel.sensor.variances)
        loudness = np.nan_to_num(replay.noise**2 * noise_share)
        probe = study.noise_spectrum.noise(len(y), np.random.default_rng(0)) * np.sqrt(loudness)
        more, less = (Replay.of(channel, u, y + size * probe) for size in _PROBE_SIZES)
        rows = _steady(replay) & more.taken & less.taken & np.isfinite(y)
        if rows.sum() < _LEAST_SAMPLES:
            return None

        series = Trace.of(replay, y)
        nudged = (
            Trace.of(each, y + size * probe) for each, size in zip((more, less), _PROBE_SIZES, strict=True)
        )
        response = _slope(*(each.values for each in nudged)) * (more.taken & less.taken)
        return Lesson(
            excerpt=excerpt,
            y=y,
            probe=probe,
            replay=replay,
            noise_share=noise_share,
            loudness=loudness,
            series=series,
            series_response=Trace(response),
            bank=Probed(np.zeros(len(y)), _slope(more.bank, less.bank)),
            hindsight=Target(low_passed(series.values[RESIDUAL], gain), low_passed(probe, gain), rows),
            truth=_true_signal(truth, y, replay, rows),
        )

    @property
    def sensor(self) -> Probed:
        """The raw measurements."""
        return Probed(self.series.values[RESIDUAL], self.probe)

    def estimate_of(self, channel: Channel, u: Array) -> Probed:
        """That of any filter of the same output, with its inputs for the whole log."""
        more, less = (
            Replay.of(channel, _rows(u, self.excerpt), self.y + size * self.probe).estimate
            for size in _PROBE_SIZES
        )
        return Probed(np.nan_to_num((more + less) / 2 - self.replay.bank), _slope(more, less))


def _slope(more: Array, less: Array) -> Array:
    return np.asarray(np.nan_to_num(more - less) / (_PROBE_SIZES[0] - _PROBE_SIZES[1]))


def _steady(replay: Replay) -> Mask:
    """Samples with status 0 that are not near the start or the end of a recording."""
    near_an_end = ndimage.maximum_filter1d(replay.starting, TAPS, mode="constant", cval=True)
    return np.asarray((replay.status == Status.OK) & ~near_an_end)


def _true_signal(truth: Array, y: Array, replay: Replay, rows: Mask) -> Target | None:
    rows = rows & np.isfinite(truth)
    if rows.sum() < _LEAST_SAMPLES:
        return None
    return Target(np.nan_to_num(truth - replay.bank - np.mean((truth - y)[rows])), np.zeros(len(y)), rows)


def _excerpt(y: Array, truth: Array) -> Indices:
    """Of a long log, the blocks with the most truth and then the most motion."""
    if len(y) <= _BLOCK * _MOST_BLOCKS:
        return np.arange(len(y))

    def worth(block: Indices) -> tuple[float, float]:
        measured = y[block][np.isfinite(y[block])]
        return round(float(np.isfinite(truth[block]).mean()), 1), float(np.ptp(measured)) if len(
            measured
        ) else 0

    blocks = sorted(np.array_split(np.arange(len(y)), len(y) // _BLOCK), key=worth)[-_MOST_BLOCKS:]
    return np.concatenate([np.append(block, _PARTING) for block in blocks])


def _rows(values: Array, excerpt: Indices) -> Array:
    chosen = values[excerpt]
    chosen[excerpt == _PARTING] = np.nan
    return chosen
