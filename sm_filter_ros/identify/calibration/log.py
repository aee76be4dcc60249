"""One output's log, made ready for the search."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sm_filter_ros.arrays import Array, Mask
from sm_filter_ros.errors import FitError
from sm_filter_ros.identify.bandwidth import Band
from sm_filter_ros.identify.calibration import tails
from sm_filter_ros.identify.dynamics.record import Record
from sm_filter_ros.identify.settings import Settings

LEAST_SAMPLES = 40


@dataclass(frozen=True, eq=False, kw_only=True)
class Log:
    """One output and the inputs, less their levels. Outliers are already NaN."""

    u: Array
    y: Array
    input_levels: Array
    level: float
    y_scale: float
    quantum: float
    white_noise: bool  # white noise fills the given bound, so whatever is coloured is signal

    @cached_property
    def u_scales(self) -> Array:
        """The inputs' standard deviations, or 1 for those that never move."""
        return np.where(moves(self.u), np.nanstd(self.u, axis=0), 1.0)

    def without(self, rows: Mask) -> "Log":
        """The same log with some measurements missing."""
        return replace(self, y=np.where(rows, np.nan, self.y))

    def record(self, delay: int = 0, guesses: Array | None = None) -> Record:
        """Scaled for the search. Gaps are bridged by `guesses`, or else by straight lines."""
        known, steps = np.isfinite(self.y), np.arange(len(self.y))
        filled = np.interp(steps, steps[known], self.y[known])
        if guesses is not None:
            filled = np.where(known, filled, guesses)
        return Record(
            self.u / self.u_scales,
            self.y / self.y_scale,
            filled / self.y_scale,
            skip=delay,
            white_noise=self.white_noise,
        )


def whitened(record: Record, band: Band) -> Record:
    """So that following the noise does not help to predict the next sample."""
    return record if band.white else record.prefiltered(band.whitener(), 2 * np.pi * band.bandwidth)


def moves(u: Array) -> Mask:
    """For each input, whether it ever changes."""
    known = np.isfinite(u)
    return np.asarray(
        u.max(axis=0, where=known, initial=-np.inf) > u.min(axis=0, where=known, initial=np.inf)
    )


def prepare(u: Array, y: Array, settings: Settings) -> Log:
    """Without its gross outliers. A log that is too short or too dull is refused."""
    name, given = settings.name, settings.noise_bound
    usable = int((np.isfinite(y) & np.isfinite(u).all(axis=1)).sum())
    too_short = FitError(
        f"the log is too short for {name}: it has {usable} samples with a measurement and every command, "
        f"and even a rough fit needs {LEAST_SAMPLES} in unbroken stretches. Record 1,000 or more while the "
        "commands change"
    )
    if usable < LEAST_SAMPLES:
        raise too_short
    quantum = tails.quantum(y)
    for _ in range(2):
        y = np.where(tails.gross(u, y, 1.5 * quantum), np.nan, y)
    if np.nanmax(y) == np.nanmin(y):
        raise FitError(
            f"the log is too dull for {name}, which never changes: check that it is the right signal, and "
            "record while the commands step between several levels"
        )
    levels = np.where(moves(u), np.nanmean(u, axis=0), np.nanmax(u, axis=0))
    level = float(np.nanmean(y))
    white = given is not None and tails.spectrum_floor(y) > given**2 / 5  # uniform noise has a third
    log = Log(
        u=u - levels,
        y=y - level,
        input_levels=levels,
        level=level,
        y_scale=float(np.nanstd(y)),
        quantum=tails.quantum(y),
        white_noise=white,
    )
    if log.record().size < LEAST_SAMPLES:
        raise too_short
    return log
