"""What one output's log says about the plant and the sensor, before any bound is computed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sm_filter_ros.arrays import Array, Mask
from sm_filter_ros.errors import FitError
from sm_filter_ros.identify.calibration import tails
from sm_filter_ros.identify.dynamics.disturbances import choose_terms, with_harmonics
from sm_filter_ros.identify.dynamics.plant import DRIFT, HARMONICS, RIPPLE, Plant
from sm_filter_ros.identify.dynamics.realise import Track, realise
from sm_filter_ros.identify.dynamics.record import Record, Score
from sm_filter_ros.identify.dynamics.refine import polish
from sm_filter_ros.identify.dynamics.search import Search
from sm_filter_ros.identify.settings import Settings
from sm_filter_ros.model.parts import Tracker

LEAST_SAMPLES = 40
ROUNDS = 3
_FEW_INPUTS = 4  # of more, the idle ones are dropped before the search, which they would slow down
_FINEST = 1e-6  # no sensor is taken to be better than this share of its signal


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
        scales = np.nanstd(self.u, axis=0)
        return np.where(np.nanmax(self.u, axis=0) > np.nanmin(self.u, axis=0), scales, 1.0)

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


@dataclass(frozen=True, eq=False)
class Study:
    """A log with the plant that explains it best."""

    log: Log
    score: Score

    @property
    def plant(self) -> Plant:
        """The plant, for scaled signals."""
        return self.score.plant

    @property
    def wanders(self) -> bool:
        """Whether the output has no level to return to, as far as this log can show."""
        return bool(self.tracker.shift.any())

    @cached_property
    def harmonic_variances(self) -> dict[str, float]:
        """Of each harmonic, as found by a tracker that expects any size."""
        if not set(HARMONICS) & set(self.plant.terms):
            return {}
        tracker = self._realise(self.plant.offset, {})
        track = Track.of(tracker, self.plant.delays, self.log.u, self.log.y)
        first, found = self.plant.order, {}
        for term, denominator in self.plant.shapes.items():
            own = slice(first, first := first + len(denominator) - 1)
            if term in HARMONICS:
                found[term] = float(np.mean((track.states[track.settled, own] @ tracker.measure[own]) ** 2))
        return found

    def _realise(self, offset: float, harmonics: dict[str, float]) -> Tracker:
        score = replace(self.score, plant=replace(self.plant, offset=offset))
        return realise(score, self.log.y_scale, self.log.u_scales, self.least_noise, harmonics)

    @cached_property
    def least_noise(self) -> float:
        """A floor on the noise's variance."""
        return max(self.log.quantum**2 / 12, (_FINEST * self.log.y_scale) ** 2)

    @cached_property
    def noise_variance(self) -> float:
        """Of the part of the measurement that is taken for the sensor's."""
        white = self.score.variance * self.plant.white_share * self.log.y_scale**2
        return max(white, self.least_noise) * (1 + self.plant.tilt**2) + sum(self.harmonic_variances.values())

    @cached_property
    def tracker(self) -> Tracker:
        """The Kalman filter.

        The search leaves every initial state free, so it cannot tell the offset from where a slow drift
        began. The tracker can: its errors are linear in the offset, which is set here to minimise them.
        """
        log, plant = self.log, self.plant
        step = float(np.abs(plant.b).max() + abs(plant.a[0]) + 1e-12)
        first, second = (self._realise(plant.offset + move, self.harmonic_variances) for move in (0, step))
        if first.shift.any() and not plant.integrating:
            return self._realise(0.0, self.harmonic_variances)  # the free level stands in for it
        if not {DRIFT, RIPPLE} & set(plant.terms):
            return first
        track, other = (Track.of(tracker, plant.delays, log.u, log.y) for tracker in (first, second))
        errors, slope = (
            (log.y - track.expected)[track.settled],
            (other.expected - track.expected)[track.settled],
        )
        share = float(slope @ errors / (slope @ slope + 1e-300))
        return replace(first, drift=first.drift + share * (second.drift - first.drift))

    @cached_property
    def track(self) -> Track:
        """Its pass over the log."""
        return Track.of(self.tracker, self.plant.delays, self.log.u, self.log.y)

    def record(self, log: Log) -> Record:
        """The log ready for a closer look, given what is known now."""
        record = log.record(max(self.plant.delays), self.track.expected)
        return record if record.size >= LEAST_SAMPLES / 2 else log.record()

    def refitted(self, log: Log) -> "Study":
        """The same structure, with its parameters fitted to another part of the log."""
        record = self.record(log)
        return Study(log, polish(record, record.score(self.plant), rounds=6))


def study(u: Array, y: Array, settings: Settings, advance: Callable[[int], None]) -> Study:
    """Alternate between the plant, the disturbances and the outliers until none changes.

    `advance` is told of rounds as they are done, ROUNDS in all.
    """
    log = _prepare(u, y, settings)
    moving = tuple(np.flatnonzero(np.nanmax(u, axis=0) > np.nanmin(u, axis=0)).tolist())
    delays = (int(settings.delay or 0),) * u.shape[1]

    quantum = log.quantum / log.y_scale

    def search(record: Record) -> Search:
        return Search(record, settings.order, settings.delay is not None)

    def without_inputs(record: Record) -> Score:
        return choose_terms(record, record.score(replace(blank, active=())), quantum)

    blank, record = (
        Plant(a=np.ones(2), b=np.zeros((len(delays), 1)), delays=delays, active=moving),
        log.record(),
    )
    if not moving:
        advance(ROUNDS)
        return _without_outliers(Study(log, without_inputs(record)))

    rough = search(record).at_order(min(settings.order or 2, 2), blank, thorough=True)
    if len(moving) > _FEW_INPUTS:
        rough = search(record).without_idle_inputs(rough)
    found = Study(log, with_harmonics(record, rough))
    for done in range(1, ROUNDS + 1):
        before, record = found, found.record(found.log)
        score = search(record).nudge_delays(search(record).dynamics(record.score(before.plant)))
        found = _without_outliers(Study(before.log, choose_terms(record, score, quantum)))
        advance(1)
        same_terms = set(found.plant.terms) == set(before.plant.terms)
        if same_terms and found.log is before.log and max(found.plant.delays) <= max(before.plant.delays):
            advance(ROUNDS - done)
            break

    record = found.record(found.log)
    score = search(record).simplify(polish(record, record.score(found.plant)))
    # The commands plainly matter if they alone give nine tenths of the output, or beat its own past.
    if (score.plant.terms or score.variance > 0.1) and score.variance > 0.85 * record.own_past_variance():
        idle = without_inputs(record)
        # The search has had many tries at finding an effect, so a narrow win does not count.
        score = score if score.criterion() + 2 * np.log(record.size) < idle.criterion() else idle
    return _without_outliers(Study(found.log, score))


def _without_outliers(found: Study) -> Study:
    for _ in range(4):
        errors = np.where(found.track.settled, found.log.y - found.track.expected, np.nan)
        wild = tails.wild(errors, max(1.5 * found.log.quantum, 10 * _FINEST * found.log.y_scale))
        commands = np.hstack([found.log.u, found.track.commands])  # the delays may still be wrong
        wild &= ~tails.step_responses(commands, found.log.y, errors)
        if not wild.any():
            break
        found = found.refitted(found.log.without(wild))
    return found


def _prepare(u: Array, y: Array, settings: Settings) -> Log:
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
    levels = np.where(
        np.nanmax(u, axis=0) > np.nanmin(u, axis=0), np.nanmean(u, axis=0), np.nanmax(u, axis=0)
    )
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
