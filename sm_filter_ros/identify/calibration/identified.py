"""A log with its band and its plant, and the Kalman filter that follows from those."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.identify.bandwidth import Band
from sm_filter_ros.identify.calibration.log import Log
from sm_filter_ros.identify.calibration.quantisation import rounding_variance
from sm_filter_ros.identify.dynamics.plant import DRIFT, RIPPLE, Plant
from sm_filter_ros.identify.dynamics.realise import Track, realise
from sm_filter_ros.identify.dynamics.record import Record, Score
from sm_filter_ros.identify.dynamics.refine import polish
from sm_filter_ros.identify.spectra import Spectrum
from sm_filter_ros.model.parts import Tracker

FINEST_NOISE = 1e-6  # no sensor is taken to be better than this share of its signal
_REFIT_ROUNDS = 6  # the parameters start near their best


def whitened(record: Record, band: Band) -> Record:
    """So that following the noise does not help to predict the next sample."""
    return record if band.white else record.prefiltered(band.whitener(), fastest=2 * np.pi * band.bandwidth)


@dataclass(frozen=True, eq=False)
class Identified:
    """`score` holds the plant, and its prediction errors on the log."""

    log: Log
    band: Band
    score: Score

    @property
    def plant(self) -> Plant:
        """The plant, for scaled signals."""
        return self.score.plant

    @property
    def has_free_level(self) -> bool:
        """Whether the output has no level to return to, as far as this log can show."""
        return bool(self.tracker.shift.any())

    @property
    def noise_spectrum(self) -> Spectrum:
        """Of the sensor's noise. A white one's level is known better from the plant's errors."""
        noise = self.band.noise
        if self.band.white:
            return replace(noise, densities=np.full_like(noise.densities, self.tracker.noise))
        return noise

    @cached_property
    def least_noise_variance(self) -> float:
        """That of rounding, to the sensor's quantum or to the finest noise."""
        return max(rounding_variance(self.log.quantum), (FINEST_NOISE * self.log.y_scale) ** 2)

    @cached_property
    def tracker(self) -> Tracker:
        """The plant's Kalman filter."""
        tracker = self._realised(self.plant.offset)
        if tracker.shift.any() and not self.plant.integrating:
            return self._realised(offset=0.0)  # it has a state for the level, which stands in for the offset
        if DRIFT in self.plant.terms or RIPPLE in self.plant.terms:
            return self._with_best_offset(tracker)
        return tracker

    @cached_property
    def track(self) -> Track:
        """The tracker's pass over the log."""
        return self._track_of(self.tracker)

    @property
    def innovations(self) -> Array:
        """The tracker's: each measurement less its prediction."""
        return self.log.y - self.track.expected

    def record(self, log: Log) -> Record:
        """A log for the search, whitened, and with its gaps bridged by the tracker."""
        return whitened(log.record_after(max(self.plant.delays), self.track.expected), self.band)

    def refitted(self, log: Log) -> "Identified":
        """The same structure, with its parameters fitted to another part of the log."""
        record = self.record(log)
        return Identified(log, self.band, polish(record, record.score(self.plant), rounds=_REFIT_ROUNDS))

    def _track_of(self, tracker: Tracker) -> Track:
        return Track.of(tracker, self.plant.delays, self.log.u, self.log.y)

    def _realised(self, offset: float) -> Tracker:
        """With at least the white noise that keeps it from following a coloured one."""
        score = replace(self.score, plant=replace(self.plant, offset=offset))
        tracker = realise(score, self.log.y_scale, self.log.u_scales, self.least_noise_variance)
        excess = max(self.band.assumed_variance - tracker.noise, 0)
        return replace(tracker, noise=tracker.noise + excess, innovation=tracker.innovation + excess)

    def _with_best_offset(self, tracker: Tracker) -> Tracker:
        """The search leaves each initial state free, so it cannot tell the offset from where a drift began.

        The tracker can. Its innovations are linear in the offset, so a pass with a second offset gives their
        slope, and least squares gives the offset that minimises them.
        """
        step = float(np.abs(self.plant.b).max() + abs(self.plant.a[0]) + 1e-12)  # any, of the right size
        stepped = self._realised(self.plant.offset + step)
        track, stepped_track = self._track_of(tracker), self._track_of(stepped)
        innovations = (self.log.y - track.expected)[track.settled]
        slope = (stepped_track.expected - track.expected)[track.settled]
        steps = float(slope @ innovations / (slope @ slope + 1e-300))
        return replace(tracker, drift=tracker.drift + steps * (stepped.drift - tracker.drift))
