"""The sensor's noise, and what an estimate may be wrong by without showing it: docs/method.md, "The noise".

Both are read from a pass of the bank over the log. It follows whatever the model misses, so a poor model
does not make the sensor look noisy.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from sm_filter_ros.arrays import Array, Indices
from sm_filter_ros.identify.calibration.leftovers import explained
from sm_filter_ros.identify.calibration.replay import Replay, bare_channel
from sm_filter_ros.identify.calibration.study import Study
from sm_filter_ros.identify.calibration.tails import tail_bound
from sm_filter_ros.identify.calibration.teaching import Taught
from sm_filter_ros.identify.feedback import echoes
from sm_filter_ros.identify.settings import Settings
from sm_filter_ros.model.parts import Channel, Sensor

_EXCEEDANCES, _HIGHEST_RATE = 8, 0.01
_BINS, _LEAST_IN_A_BIN = 8, 120
_DEPENDENT = 3.0  # the ratio of the loudest bin's variance to the quietest's that chance does not give
_QUIETEST = 1e-3
_LONG_LOG = 10_000  # samples


def rms(values: Array) -> float:
    """The root mean square."""
    return float(np.sqrt(np.mean(values**2)))


@dataclass(frozen=True, kw_only=True)
class Noise:
    """`channel` has no horizons yet, but all that the bank needs."""

    channel: Channel
    deviation: float  # of the noise
    uncertainty: float  # the standard deviation of z less the fixed Kalman filter's estimate, erring high
    rounding: float  # half a quantum, where the rounding error can persist; otherwise 0
    overruled: bool  # the given bound is plainly too small

    @staticmethod
    def of(study: Study, settings: Settings) -> "Noise":
        """With e the innovations and r the residuals, the noise's variance is the mean of e·r (Desroziers).

        The fixed filter's squared uncertainty is its own variance, the colour, rounding, and the larger of
        (1/√N + parameters/N) σ², which N samples cannot tell from noise, and twice its share of the
        distance from the bank, squared.
        """
        log, track, given = study.log, study.track, settings.noise_bound
        gate = max(tail_bound((log.y - track.expected)[track.settled]), 1.05 * log.quantum)
        bare = bare_channel(study, settings, max(tail_bound((log.y - track.predicted)[track.settled]), gate))
        bank, first_scale = _settled_pass(bare, study)
        rows = np.flatnonzero(
            track.settled & bank.taken if (track.settled & bank.taken).sum() > 20 else track.settled
        )
        estimate = np.where(np.isfinite(bank.estimate), bank.estimate - log.level, track.estimate)
        residuals, innovations = (
            (log.y - estimate)[rows],
            np.nan_to_num(log.y + log.level - bank.expected)[rows],
        )
        scale = first_scale * float(np.nanmean(bank.noise[rows] ** 2))
        variance = study.noise_spectrum.power() * scale

        rounding = log.quantum / 2 if study.tracker.innovation < log.quantum**2 / 4 else 0.0
        levels, shares = _profile(
            estimate[rows] + log.level, residuals * innovations, study.plant.integrating or rounding > 0
        )
        colour = study.band.doubt + _commanded(study, rows, residuals)
        sensor = Sensor(quantum=log.quantum, colour=colour, levels=levels, variances=scale * shares)
        # The residuals have the noise's shape, but are smaller by what the estimate has taken of it.
        bound = tail_bound(residuals) * max(np.sqrt(variance) / (rms(residuals) + 1e-300), 1)
        bound = max(bound, 1.05 * np.sqrt(3 * study.least_noise), 5 * np.sqrt(colour))

        count = len(rows)
        own = float(np.median(track.variance[rows]))
        misfit = rms((estimate - track.estimate)[rows]) ** 2
        misfit *= _blame((log.y - track.expected)[rows], (log.y + log.level - bank.expected)[rows])
        hidden = (1 / np.sqrt(count * study.score.efficiency) + study.score.parameters / count) * variance
        uncertainty = np.sqrt(own + max(hidden, 4 * misfit) + colour + _rounding_bias(study, rounding))

        overruled = given is not None and _refuted(given, np.abs(residuals), np.sqrt(variance), uncertainty)
        if given is not None and not overruled:
            # Noise within ±d is seldom livelier than uniform, so if the bound is passed the rest is signal.
            passed = np.abs(residuals).max() > 1.1 * given
            signal = max(variance - given**2 / 3 - colour, 0) * passed
            bound, uncertainty = given, np.sqrt(uncertainty**2 + signal)
            sensor = replace(sensor, given=True, colour=float(colour + signal))
        return Noise(
            channel=replace(bare, noise_bound=float(bound), gate=float(max(gate, bound)), sensor=sensor),
            deviation=float(np.sqrt(variance)),
            uncertainty=float(uncertainty),
            rounding=rounding,
            overruled=overruled,
        )

    def with_teaching(self, taught: Taught) -> "Noise":
        """With the model's hindsight, and with any errors that only a truth has shown."""
        sensor = replace(self.channel.sensor, colour=max(self.channel.sensor.colour, taught.unseen))
        return replace(
            self,
            channel=replace(self.channel, hindsight=taught.hindsight, sensor=sensor),
            uncertainty=float(np.sqrt(self.uncertainty**2 + taught.unseen)),
        )

    def radius(self, departures: Array) -> float:
        """The error that a predictor passes only a few times in a log of this length.

        Its error is its departure from the Kalman filter's estimate, which the log shows, plus that
        estimate's own error, which is taken to be Gaussian.
        """
        sizes, spread = np.abs(departures), self.uncertainty
        allowed = min(_EXCEEDANCES / len(sizes), _HIGHEST_RATE)

        def excess(radius: float) -> float:
            beyond = special.ndtr((sizes - radius) / spread) + special.ndtr((-sizes - radius) / spread)
            return float(beyond.mean()) - allowed

        return float(optimize.brentq(excess, 0, sizes.max() + 10 * spread, xtol=1e-3 * spread))


def _settled_pass(bare: Channel, study: Study) -> tuple[Replay, float]:
    """The bank's pass, and the noise's scale from which it began.

    A short log ends before that is learnt. It begins the lower, the more often a rest has held it up.
    """
    u, y = study.log.u + study.log.input_levels, study.log.y + study.log.level
    first = Replay.of(bare, u, y)
    if len(y) > _LONG_LOG or not study.band.white or not first.taken.any():
        return first, 1.0
    scales = first.noise[first.taken] ** 2
    held_up = np.sum((np.diff(scales) == 0) & (np.diff(y[first.taken]) != 0)) / len(scales)
    scale = float(scales.mean() * (1 - min(held_up, 0.5)))
    return Replay.of(replace(bare, sensor=replace(bare.sensor, variances=np.array([scale]))), u, y), scale


def _blame(own: Array, other: Array) -> float:
    """The share of the squared distance between two predictors that is the first one's fault, erring high.

    Their errors are given. It is the weight that the other gets in their best blend, plus its standard error.
    """
    apart = np.nan_to_num(own - other)
    energy = float(apart @ apart) + 1e-300
    return float(np.clip((apart @ own + np.linalg.norm(apart * own)) / energy, 0, 1))


def _refuted(given: float, sizes: Array, deviation: float, uncertainty: float) -> bool:
    """Whether the residuals beyond a given bound are the noise's own tail, and not signal on top of it.

    Noise that fills its bound has a flat distribution with a deviation of 0.58 of the bound. The median
    of its size is 0.56 of the 90th percentile, where Gaussian noise has 0.41.
    """
    if (sizes > given + 3 * uncertainty).sum() < 3:
        return bool(deviation > 1.2 * given)
    median, high = np.quantile(sizes, [0.5, 0.9])
    peaked = median < (0.46 - 1 / np.sqrt(len(sizes))) * high
    return bool(peaked or not 0.5 * given < deviation < 0.8 * given)


def _profile(levels: Array, squares: Array, steady: bool) -> tuple[Array, Array]:
    """The noise's variance over its mean, at several levels of the output if it depends on that.

    Besides bins of equal size there is a small one around 0, where an encoder is at its quietest. It is known
    to be `steady` if it is all rounding, or if the output never comes back to a level.
    """
    constant, bins = (np.zeros(1), np.ones(1)), min(_BINS, len(levels) // (2 * _LEAST_IN_A_BIN))
    if steady or bins < 2 or not squares.mean() > 0:
        return constant
    nearest = np.argsort(np.abs(levels), kind="stable")
    resting = max(_LEAST_IN_A_BIN, int((np.abs(levels) < 0.02 * np.abs(levels).max()).sum()))
    others = nearest[resting:][np.argsort(levels[nearest[resting:]], kind="stable")]
    groups = [nearest[:resting], *np.array_split(others, max(min(bins, len(others) // _LEAST_IN_A_BIN), 1))]
    groups = [group for group in groups if len(group) >= _LEAST_IN_A_BIN]
    knots, first = np.unique([np.median(levels[group]) for group in groups], return_index=True)
    # A bin's few largest are capped, since a model's surprises come at some levels more than at others.
    means = np.array([np.minimum(squares[g], np.quantile(squares[g], 0.97)).mean() for g in groups])[first]
    shares = np.maximum(
        means / (np.average(means, weights=[len(groups[i]) for i in first]) + 1e-300), _QUIETEST
    )
    return (knots, shares) if shares.max() > _DEPENDENT * shares.min() else constant


def _commanded(study: Study, rows: Indices, residuals: Array) -> float:
    """The variance of what looks like noise but follows from recent commands."""
    log = study.log
    plant = replace(
        study.plant, active=tuple(j for j in study.plant.active if not echoes(log.u[:, j], log.y))
    )
    return float(np.mean(explained(np.nan_to_num(log.u), plant, rows, residuals) ** 2))


def _rounding_bias(study: Study, rounding: float) -> float:
    """The variance of the rounding errors that the fit may have taken for the plant's gains and offset.

    An output that rests at the same few values meets the same few errors, so they do not average out.
    """
    if not rounding:
        return 0.0
    places = np.round(study.track.estimate[study.track.settled] / (rounding / 4))
    visits = np.unique(places, return_counts=True)[1]
    share = (len(study.plant.active) + 2) * float(np.sum((visits / visits.sum()) ** 2))
    return min(share, 0.3) * rounding**2 / 3  # at the cap, a radius is about half a quantum
