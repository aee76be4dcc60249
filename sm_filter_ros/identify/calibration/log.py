"""One output's log, made ready for the search."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import signal

from sm_filter_ros.arrays import Array, Mask
from sm_filter_ros.errors import FitError
from sm_filter_ros.identify.calibration.outliers import gross_outliers
from sm_filter_ros.identify.calibration.quantisation import find_quantum
from sm_filter_ros.identify.dynamics.record import Record
from sm_filter_ros.identify.settings import Settings

LEAST_SAMPLES = 40  # for even a rough fit
_GROSS_PASSES = 2  # the largest outliers can hide smaller ones beside them
_FILLS_ITS_BOUND = 1 / 5  # a variance, over the bound squared; uniform noise has a third
_FLOOR_SEGMENT = 32  # samples; a coarse spectrum has little scatter
_FLOOR_QUANTILE = 0.25


@dataclass(frozen=True, eq=False, kw_only=True)
class Log:
    """One output and the inputs, less their levels. Outliers are already NaN."""

    u: Array
    y: Array
    input_levels: Array
    level: float
    y_scale: float  # the output's standard deviation
    quantum: float
    white_noise: bool  # white noise fills the given bound, so whatever is coloured is signal

    @cached_property
    def u_scales(self) -> Array:
        """The inputs' standard deviations, or 1 for those that never change."""
        return np.where(ever_changes(self.u), np.nanstd(self.u, axis=0), 1.0)

    @property
    def measurements(self) -> int:
        """How many there are."""
        return int(np.isfinite(self.y).sum())

    def without(self, rows: Mask) -> "Log":
        """The same log with some measurements missing."""
        return replace(self, y=np.where(rows, np.nan, self.y))

    def record(self, delay: int = 0, guesses: Array | None = None) -> Record:
        """Scaled for the search. Gaps are bridged by `guesses`, or else by straight lines."""
        known, rows = np.isfinite(self.y), np.arange(len(self.y))
        if guesses is None:
            guesses = np.interp(rows, rows[known], self.y[known])
        return Record(
            self.u / self.u_scales,
            self.y / self.y_scale,
            np.where(known, self.y, guesses) / self.y_scale,
            skip=delay,
            white_noise=self.white_noise,
        )

    def record_after(self, delay: int, guesses: Array | None = None) -> Record:
        """Without the samples whose delayed commands are unknown, unless that would leave too few."""
        record = self.record(delay, guesses)
        return record if record.size >= LEAST_SAMPLES / 2 else self.record()


def ever_changes(u: Array) -> Mask:
    """For each input."""
    known = np.isfinite(u)
    highest, lowest = u.max(axis=0, where=known, initial=-np.inf), u.min(axis=0, where=known, initial=np.inf)
    return np.asarray(highest > lowest)


def between_recordings(u: Array, y: Array) -> Mask:
    """The rows in which nothing is known, which part one recording from the next."""
    return np.asarray(np.isnan(y) & np.isnan(u).all(axis=1))


def prepare(u: Array, y: Array, settings: Settings) -> Log:
    """Without its gross outliers. A log that is too short or too dull is refused."""
    usable = int((np.isfinite(y) & np.isfinite(u).all(axis=1)).sum())
    if usable < LEAST_SAMPLES:
        raise _too_short(settings.name, usable)
    quantum = find_quantum(y)
    for _ in range(_GROSS_PASSES):
        y = np.where(gross_outliers(u, y, quantum), np.nan, y)
    if np.nanmax(y) == np.nanmin(y):
        raise FitError(
            f"the log is too dull for {settings.name}, which never changes: check that it is the right "
            "signal, and record while the commands step between several levels"
        )
    # A constant input must become exactly 0, which its mean would not ensure.
    input_levels = np.where(ever_changes(u), np.nanmean(u, axis=0), np.nanmax(u, axis=0))
    level, bound = float(np.nanmean(y)), settings.noise_bound
    log = Log(
        u=u - input_levels,
        y=y - level,
        input_levels=input_levels,
        level=level,
        y_scale=float(np.nanstd(y)),
        quantum=find_quantum(y),
        white_noise=bound is not None and _white_variance(y) > _FILLS_ITS_BOUND * bound**2,
    )
    if log.record().size < LEAST_SAMPLES:
        raise _too_short(settings.name, usable)
    return log


def _too_short(name: str, usable: int) -> FitError:
    return FitError(
        f"the log is too short for {name}: it has {usable} samples with a measurement and every command, "
        f"and even a rough fit needs {LEAST_SAMPLES} in unbroken stretches. Record 1,000 or more while the "
        "commands change"
    )


def _white_variance(y: Array) -> float:
    """The variance of the white noise that the quietest frequencies leave room for."""
    y = y[np.isfinite(y)]
    # At fs = 2 the one-sided density of white noise is its variance, but for the first and the last bin.
    _, densities = signal.welch(y, fs=2, nperseg=min(_FLOOR_SEGMENT, len(y) // 4))
    return float(np.quantile(densities[1:-1], _FLOOR_QUANTILE))
