"""The noise's variance σ², its bound d̄ and the colour c: docs/method.md, "The noise"."""

from dataclasses import dataclass, replace

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.identify.bandwidth import Band
from sm_filter_ros.identify.calibration.bank_errors import BankErrors
from sm_filter_ros.identify.calibration.fir import explained_by_commands
from sm_filter_ros.identify.calibration.identified import Identified
from sm_filter_ros.identify.calibration.noise_table import constant_table, noise_table
from sm_filter_ros.identify.calibration.smoothing import initial_hindsight
from sm_filter_ros.identify.calibration.tails import rms, tail_bound
from sm_filter_ros.identify.calibration.tracker_error import tracker_error_variance
from sm_filter_ros.identify.feedback import echoes
from sm_filter_ros.identify.settings import Settings
from sm_filter_ros.model.parts import Channel, Hindsight, Sensor

_RANGE_ALLOWANCE = 0.25  # of a command's range in the log, on either side
_ROUNDING_ALLOWANCE = 1.05  # so that an error of exactly a quantum, or half of one, is within its limit
_COLOUR_SIGMAS = 5  # the noise bound holds so many deviations of the colour

# Judging a given noise bound
_ESTIMATE_SIGMAS = 3  # a residual may pass the bound by so many deviations of the estimate's error
_LEAST_EXCEEDANCES = 3  # fewer residuals beyond that may be outliers
_TOO_NOISY = 1.2  # σ over the bound; noise within ±d̄ cannot have more than 1
_UNIFORM_DEVIATIONS = 0.5, 0.8  # σ over the bound, where uniform noise has 0.58
_LEAST_FLATNESS = 0.46  # the median size over the 90th percentile: 0.56 if uniform, and 0.41 if Gaussian
_PLAINLY_PASSED = 1.1  # a residual over the bound


@dataclass(frozen=True, kw_only=True)
class Noise:
    """`channel` has no horizons yet, but all that the bank needs: σ², d̄ and c among it."""

    channel: Channel
    deviation: float  # σ
    tracker_error: float  # the standard deviation of z less the tracker's estimate, erring high
    rounding: float  # half a quantum, where the rounding error can persist; otherwise 0
    bound_refuted: bool = False  # the given bound is plainly too small, and was not used

    @staticmethod
    def of(identified: Identified, settings: Settings) -> "Noise":
        """From a pass of the bank over the log."""
        first = _first_channel(identified, settings)
        bank = BankErrors.of(first, identified)
        noise = _measured(first, identified, bank)
        if settings.noise_bound is not None:
            noise = _with_given_bound(noise, settings.noise_bound, bank.residuals)
        gate = max(first.gate, noise.channel.noise_bound)
        return replace(noise, channel=replace(noise.channel, gate=float(gate)))

    def with_hindsight(self, hindsight: Hindsight, unseen_variance: float) -> "Noise":
        """With the model's hindsight, and with the variance of any errors that only a truth has shown."""
        sensor = replace(self.channel.sensor, colour=max(self.channel.sensor.colour, unseen_variance))
        return replace(
            self,
            channel=replace(self.channel, hindsight=hindsight, sensor=sensor),
            tracker_error=float(np.sqrt(self.tracker_error**2 + unseen_variance)),
        )


def _first_channel(identified: Identified, settings: Settings) -> Channel:
    """Enough to run the bank. The tail of the tracker's innovations is its gate, and stands in for d̄."""
    log, tracker = identified.log, identified.tracker
    innovations = identified.innovations[identified.track.settled]
    gate = max(tail_bound(innovations), _ROUNDING_ALLOWANCE * log.quantum)
    return Channel(
        name=settings.name,
        period=float(settings.period),
        order=int(settings.order or identified.plant.order),
        noise_bound=gate,
        alpha=float(settings.alpha),
        gamma=float(settings.gamma),
        delays=identified.plant.delays,
        level=log.level,
        input_levels=log.input_levels,
        horizons=(),
        tracker=tracker,
        input_ranges=_input_ranges(log.u, log.input_levels),
        gate=max(gate, 1e-300),
        sensor=Sensor(quantum=log.quantum),
        hindsight=initial_hindsight(identified.band, identified.noise_spectrum, tracker.noise),
        watched=False,
    )


def _input_ranges(u: Array, levels: Array) -> Array:
    """The lowest and the highest trusted value of each input. `u` is less its `levels`."""
    lows, highs = np.nanmin(u, axis=0), np.nanmax(u, axis=0)
    allowance = _RANGE_ALLOWANCE * (highs - lows) + 1e-9 * np.abs(levels) + 1e-12  # a constant may be rounded
    return np.asarray(np.array([lows - allowance, highs + allowance]) + levels)


def _measured(first: Channel, identified: Identified, bank: BankErrors) -> Noise:
    """As the log shows it."""
    variance = identified.noise_spectrum.power() * bank.noise_scale
    rounding = _persistent_rounding(identified)
    colour = identified.band.ambiguous_variance + _commanded_variance(identified, bank)
    colour = max(colour, _hidden_variance(identified.band, variance))
    levels, shares = _table(identified, bank, rounding)
    sensor = replace(first.sensor, colour=colour, levels=levels, variances=bank.noise_scale * shares)
    bound = _noise_bound(bank.residuals, variance, colour, identified.least_noise_variance)
    return Noise(
        channel=replace(first, noise_bound=bound, sensor=sensor),
        deviation=float(np.sqrt(variance)),
        tracker_error=float(np.sqrt(tracker_error_variance(identified, bank, variance, colour, rounding))),
        rounding=rounding,
    )


def _hidden_variance(band: Band, variance: float) -> float:
    """Where motion fills the whole spectrum, the noise may be anything up to its lowest density."""
    return 0.0 if band.shows_a_floor else max(float(band.noise.densities.min()) - variance, 0)


def _persistent_rounding(identified: Identified) -> float:
    """Half a quantum, if the innovations are smaller than that: no other noise then dithers the rounding."""
    half_quantum = identified.log.quantum / 2
    return half_quantum if identified.tracker.innovation < half_quantum**2 else 0.0


def _commanded_variance(identified: Identified, bank: BankErrors) -> float:
    """Of the part of r that recent commands explain. One that echoes the sensor would explain its noise."""
    log = identified.log
    independent = tuple(j for j in identified.plant.active if not echoes(log.u[:, j], log.y))
    plant = replace(identified.plant, active=independent)
    return float(np.mean(explained_by_commands(np.nan_to_num(log.u), plant, bank.rows, bank.residuals) ** 2))


def _table(identified: Identified, bank: BankErrors, rounding: float) -> tuple[Array, Array]:
    """Rounding is the same at every level, and an output that integrates does not come back to one."""
    if rounding or identified.plant.integrating:
        return constant_table()
    return noise_table(bank.estimate + identified.log.level, bank.residuals * np.nan_to_num(bank.innovations))


def _noise_bound(residuals: Array, variance: float, colour: float, least_variance: float) -> float:
    """d̄: the tail of r, and no less than rounding or the colour could give."""
    # The residuals have the noise's shape, but are smaller by what the estimate has taken of it.
    shrinkage = max(np.sqrt(variance) / (rms(residuals) + 1e-300), 1)
    of_rounding = _ROUNDING_ALLOWANCE * np.sqrt(3 * least_variance)  # uniform noise ends at √3 deviations
    return float(max(tail_bound(residuals) * shrinkage, of_rounding, _COLOUR_SIGMAS * np.sqrt(colour)))


def _with_given_bound(noise: Noise, bound: float, residuals: Array) -> Noise:
    """Unless the log refutes it. What exceeds it is signal that the bank takes for noise, and goes into c."""
    sizes, sensor = np.abs(residuals), noise.channel.sensor
    if _is_refuted(bound, sizes, noise):
        return replace(noise, bound_refuted=True)
    signal_variance = 0.0
    if sizes.max() > _PLAINLY_PASSED * bound:
        uniform_variance = bound**2 / 3  # noise within ±d̄ seldom has more
        signal_variance = max(noise.deviation**2 - uniform_variance - sensor.colour, 0)
    sensor = replace(sensor, given=True, colour=float(sensor.colour + signal_variance))
    return replace(
        noise,
        channel=replace(noise.channel, noise_bound=float(bound), sensor=sensor),
        tracker_error=float(np.sqrt(noise.tracker_error**2 + signal_variance)),
    )


def _is_refuted(bound: float, sizes: Array, noise: Noise) -> bool:
    """Whether the residuals beyond a given bound are the noise's own tail, and not signal on top of it.

    They are signal only if the bulk of the residuals looks like noise that fills the bound evenly.
    """
    exceedances = (sizes > bound + _ESTIMATE_SIGMAS * noise.tracker_error).sum()
    if exceedances < _LEAST_EXCEEDANCES:
        return noise.deviation > _TOO_NOISY * bound
    median, high = np.quantile(sizes, [0.5, 0.9])
    by_chance = 1 / np.sqrt(len(sizes))
    is_flat = median >= (_LEAST_FLATNESS - by_chance) * high
    least, most = _UNIFORM_DEVIATIONS
    fills_the_bound = least * bound < noise.deviation < most * bound
    return not (is_flat and fills_the_bound)
