"""What one output's log says about the plant and the sensor, before any bound is computed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.identify import feedback
from sm_filter_ros.identify.bandwidth import Band, Steps, find_band
from sm_filter_ros.identify.calibration import tails
from sm_filter_ros.identify.calibration.leftovers import explained
from sm_filter_ros.identify.calibration.log import LEAST_SAMPLES, Log, moves, prepare, whitened
from sm_filter_ros.identify.dynamics.disturbances import choose_terms
from sm_filter_ros.identify.dynamics.plant import DRIFT, RIPPLE, Plant
from sm_filter_ros.identify.dynamics.realise import Track, realise
from sm_filter_ros.identify.dynamics.record import Record, Score
from sm_filter_ros.identify.dynamics.refine import polish
from sm_filter_ros.identify.dynamics.search import Search
from sm_filter_ros.identify.settings import Settings
from sm_filter_ros.identify.spectra import Spectrum
from sm_filter_ros.model.parts import Tracker

ROUNDS = 3
_PROGRESS = 0.98  # a step that leaves more of the variance than this is not worth building on
_FEW_INPUTS = 4  # of more, the idle ones are dropped before the search, which they would slow down
_FINEST = 1e-6  # no sensor is taken to be better than this share of its signal


@dataclass(frozen=True, eq=False)
class Study:
    """A log with the plant that explains it best."""

    log: Log
    band: Band
    score: Score

    @property
    def plant(self) -> Plant:
        """The plant, for scaled signals."""
        return self.score.plant

    @property
    def wanders(self) -> bool:
        """Whether the output has no level to return to, as far as this log can show."""
        return bool(self.tracker.shift.any())

    def _realise(self, offset: float) -> Tracker:
        score = replace(self.score, plant=replace(self.plant, offset=offset))
        tracker = realise(score, self.log.y_scale, self.log.u_scales, self.least_noise)
        excess = max(self.band.assumed_variance - tracker.noise, 0)
        return replace(tracker, noise=tracker.noise + excess, innovation=tracker.innovation + excess)

    @property
    def noise_spectrum(self) -> Spectrum:
        """Of the sensor's noise. A white one's level is known better from the plant's errors."""
        noise = self.band.noise
        return (
            replace(noise, densities=np.full_like(noise.densities, self.tracker.noise))
            if self.band.white
            else noise
        )

    @cached_property
    def least_noise(self) -> float:
        """A floor on the noise's variance."""
        return max(self.log.quantum**2 / 12, (_FINEST * self.log.y_scale) ** 2)

    @cached_property
    def tracker(self) -> Tracker:
        """The Kalman filter.

        The search leaves every initial state free, so it cannot tell the offset from where a slow drift
        began. The tracker can: its errors are linear in the offset, which is set here to minimise them.
        """
        log, plant = self.log, self.plant
        step = float(np.abs(plant.b).max() + abs(plant.a[0]) + 1e-12)
        first, second = (self._realise(plant.offset + move) for move in (0, step))
        if first.shift.any() and not plant.integrating:
            return self._realise(0.0)  # the free level stands in for it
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
        return whitened(record if record.size >= LEAST_SAMPLES / 2 else log.record(), self.band)

    def refitted(self, log: Log) -> "Study":
        """The same structure, with its parameters fitted to another part of the log."""
        record = self.record(log)
        return Study(log, self.band, polish(record, record.score(self.plant), rounds=6))


def study(
    u: Array, y: Array, usable: tuple[int, ...], settings: Settings, advance: Callable[[int], None]
) -> Study:
    """Find the band. Then alternate between the plant, the disturbances and the outliers until none changes.

    Only the `usable` inputs may act. `advance` is told of rounds as they are done, ROUNDS in all.
    """
    log = prepare(u, y, settings)
    active = tuple(j for j in usable if moves(u)[j])
    delays, quantum = (int(settings.delay or 0),) * u.shape[1], log.quantum / log.y_scale
    blank = Plant(a=np.ones(2), b=np.zeros((len(delays), 1)), delays=delays, active=active)

    def without_inputs(record: Record) -> Score:
        return choose_terms(record, record.score(replace(blank, active=())), quantum)

    if not active:
        advance(ROUNDS)
        band = _band(log, None, settings, echoed=False)
        return _without_outliers(Study(log, band, without_inputs(whitened(log.record(), band))))

    found = _rough_study(log, blank, settings)
    for done in range(1, ROUNDS + 1):
        before, search = found, _search(found.record(found.log), settings)
        start = search.record.score(before.plant)
        score = search.nudge_delays(search.dynamics(start))
        if done == 1 or score.variance < _PROGRESS * start.variance:
            found = _without_outliers(replace(before, score=choose_terms(search.record, score, quantum)))
        else:
            found = _without_outliers(replace(before, score=score))
        advance(1)
        if _has_settled(before, found, score, first=done == 1):
            advance(ROUNDS - done)
            break

    record = found.record(found.log)
    score = _search(record, settings).simplify(polish(record, record.score(found.plant)))
    # The commands plainly matter if they alone give nine tenths of the output, or beat its own past.
    if (score.plant.terms or score.variance > 0.1) and score.variance > 0.85 * record.own_past_variance():
        idle = without_inputs(record)
        # The search has had many tries at finding an effect, so a narrow win does not count.
        score = score if score.criterion() + 2 * np.log(record.size) < idle.criterion() else idle
    return _without_outliers(replace(found, score=score))


def _has_settled(before: Study, found: Study, dynamics: Score, *, first: bool) -> bool:
    """Whether the poles and the delays would stay as they are. `dynamics` is what the round found."""
    same_terms = set(found.plant.terms) == set(before.plant.terms)
    terms_matter = not same_terms and (first or found.score.variance < _PROGRESS * dynamics.variance)
    return (
        not terms_matter and found.log is before.log and max(found.plant.delays) <= max(before.plant.delays)
    )


def _search(record: Record, settings: Settings) -> Search:
    return Search(record, settings.order, settings.delay is not None)


def _rough_study(log: Log, blank: Plant, settings: Settings) -> Study:
    """A plant of low order, and the band of what that leaves unexplained."""
    order, plain, commands = min(settings.order or 2, 2), log.record(), log.u[:, list(blank.active)]
    echoed = bool(feedback.echoing_inputs(commands, log.y))
    first = plain.prefiltered(feedback.noise_whitener(commands, log.y)) if echoed else plain
    rough = _search(first, settings).at_order(order, blank, thorough=True)
    band = _band(log, rough.plant, settings, echoed=echoed)
    search = _search(whitened(plain, band), settings)
    if search.record is not first:
        rough = search.at_order(order, rough.plant, thorough=False)
    return Study(log, band, search.without_idle_inputs(rough) if len(blank.active) > _FEW_INPUTS else rough)


def _band(log: Log, plant: Plant | None, settings: Settings, *, echoed: bool) -> Band:
    record = log.record(max(plant.delays) if plant else 0)
    if record.size < LEAST_SAMPLES / 2:  # the delay leaves too little
        record = log.record()
    pieces = [np.flatnonzero(record.known[start:stop]) + start for _, start, stop in record.pieces]
    rows, seams = np.concatenate(pieces), np.cumsum([len(piece) for piece in pieces])[:-1] - 1
    output = record.filled[rows]
    rest = record.rest(plant) if plant else output
    output_steps, rest_steps = (log.y_scale * np.delete(np.diff(values), seams) for values in (output, rest))
    if plant and not echoed:  # whatever else is linear in the commands is not noise either
        commands = np.nan_to_num(np.diff(log.u, axis=0, prepend=np.nan))
        rest_steps = rest_steps - explained(commands, plant, np.delete(rows[1:], seams), rest_steps)
    band = find_band(Steps(output_steps, rest_steps, echoed=echoed), settings.cycles)
    only_rounding = band.variance < 1.5 * log.quantum**2 / 12
    return (
        replace(band, colouredness=0.0, shows_a_floor=False, doubt=0.0)
        if log.white_noise or only_rounding
        else band
    )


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
