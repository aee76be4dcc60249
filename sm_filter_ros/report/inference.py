"""Errors against a truth that is not there, estimated as the fit does: docs/method.md, "Hindsight".

The signal is what the commands explain, plus the rest up to the bandwidth. Hindsight's value of it comes from
the same noisy sensor, and flatters whatever follows the noise. A probe, which is more noise of the same
spectrum, shows by how much.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from sm_filter_ros.arrays import Mask
from sm_filter_ros.core.filter import Filter
from sm_filter_ros.core.status import Status
from sm_filter_ros.identify.bandwidth import Band, Steps, find_band
from sm_filter_ros.identify.calibration.smoothing import low_passed
from sm_filter_ros.identify.calibration.stein import Probed, Target
from sm_filter_ros.identify.spectra import NYQUIST
from sm_filter_ros.report.evaluation import Evaluation, Floats, Rows, whole_turns
from sm_filter_ros.signals.recorded import traced

FEWEST_MEASUREMENTS = 64  # for a spectrum
_PROBE_SIZE = 0.1  # of the noise: small enough for the filter to answer in proportion
_LOUDNESS_WINDOW = 129  # samples
_FLOOR_PLACES = 1.0, 0.8, 0.63, 0.5  # of the bandwidth
_JUMP = 2.0  # times the 99th percentile of the steps


@dataclass(frozen=True, kw_only=True)
class Inference:
    """What is known of the signal, the probe, and the response of each mode's estimate to it."""

    signal: Target
    probe: Floats
    responses: dict[str, Floats]

    def error(self, estimate: Probed, rows: Mask) -> float:
        """Its root mean square. It is at least the noise that the estimate lets through."""
        if not rows.any():
            return math.nan
        passed = float(np.mean(estimate.response[rows] ** 2))
        return math.sqrt(max(replace(self.signal, rows=rows).squared_error(estimate), passed))


def steps_of(evaluation: Evaluation, values: Floats, rows: Rows) -> Floats:
    """From each of the rows to the next. A jump or a restart would cover the whole spectrum."""
    steps = np.diff(values[rows])
    steps[np.diff(np.cumsum(evaluation.restart)[rows]) > 0] = 0
    most = _JUMP * np.quantile(np.abs(steps), 0.99) or np.inf
    return np.asarray(steps.clip(-most, most))


def spacing(evaluation: Evaluation, rows: Rows) -> float:
    """The usual time from one of the rows to the next, in seconds."""
    return float(np.median(np.diff(evaluation.seconds[rows]))) or evaluation.channel.period


def infer(evaluation: Evaluation) -> Inference | None:
    """None if there are too few measurements, or they never change."""
    y, count = evaluation.clean, len(evaluation.y)
    rows = np.flatnonzero(np.isfinite(y) & np.isfinite(evaluation.chosen.values[:, 0]))
    if len(rows) < FEWEST_MEASUREMENTS or not np.ptp(y[rows]):
        return None
    band, probe = _band(evaluation, rows), np.zeros(count)
    probe[rows] = _probe(band, (y - evaluation.chosen.values[:, 0])[rows])

    # Only a paper model's estimate depends on its LPs.
    modes = {mode: mode if evaluation.channel.paper else "global" for mode in evaluation.passes}
    probed = {mode: _probed(evaluation, mode, probe) for mode in set(modes.values())}
    own = probed[modes[evaluation.mode]]

    def smoothed(estimate: Floats, sensor: Floats) -> Floats:
        result = estimate.copy()
        result[rows] += low_passed(np.nan_to_num(sensor - estimate)[rows], band.gain)
        return result

    known = np.isfinite(y) & np.isfinite(own.values + own.response)
    return Inference(
        signal=Target(smoothed(own.values, y), smoothed(own.response, probe), known),
        probe=probe,
        responses={mode: np.nan_to_num(probed[run_as].response) for mode, run_as in modes.items()},
    )


def _band(evaluation: Evaluation, rows: Rows) -> Band:
    """This log's noise, beyond the model's bandwidth if it has one."""
    channel, y = evaluation.channel, evaluation.clean
    rest = y - np.cumsum(evaluation.chosen.moves)
    steps = Steps(steps_of(evaluation, y, rows), steps_of(evaluation, rest, rows))
    if not channel.hindsight:
        return find_band(steps)
    bandwidth = min(channel.hindsight.bandwidth * spacing(evaluation, rows) / channel.period, NYQUIST)
    # The bandwidth has headroom, and may reach the flank of a hum. The floor is then a little further down.
    bands = (find_band(steps, share * bandwidth) for share in _FLOOR_PLACES)
    return replace(min(bands, key=lambda band: band.floor), bandwidth=bandwidth)


def _probe(band: Band, residuals: Floats) -> Floats:
    """Noise like the sensor's, and loud where that is."""
    spectrum = band.noise
    if band.white:  # then all that lies beyond the band tells its level
        level = np.median(spectrum.at(np.linspace(band.bandwidth, NYQUIST)))
        spectrum = replace(spectrum, densities=np.full_like(spectrum.densities, level))
    power = uniform_filter1d(np.gradient(residuals) ** 2, _LOUDNESS_WINDOW).clip(0)
    loudness = power / (power.mean() or 1)
    return np.asarray(spectrum.noise(len(residuals), np.random.default_rng(0)) * np.sqrt(loudness))


def _probed(evaluation: Evaluation, mode: str, probe: Floats) -> Probed:
    """The estimate and its response. That is NaN where the probe tips the status."""
    running = Filter(evaluation.part, mode, estimate=evaluation.estimate, adapt=evaluation.adapt)
    estimates, statuses = [], []
    for size in (_PROBE_SIZE, -_PROBE_SIZE):
        y = evaluation.samples.y.copy()
        y[:, 0] += size * probe
        figures, status = traced(running, replace(evaluation.samples, y=y))
        estimate = np.where(status[:, 0] == Status.OUT_OF_RANGE, np.nan, figures[0, :, 0])
        estimates.append(estimate + whole_turns(evaluation.clean - estimate, evaluation.channel.sensor.turn))
        statuses.append(status[:, 0])
    more, less = estimates
    return Probed((more + less) / 2, np.where(np.equal(*statuses), more - less, np.nan) / (2 * _PROBE_SIZE))
