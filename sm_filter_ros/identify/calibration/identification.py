"""Finding the band, the plant, its disturbances and the outliers: docs/method.md, "The default fit".

Each depends on the others. A rough plant gives the band, and then the rest are found in turn.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.identify import feedback
from sm_filter_ros.identify.bandwidth import Band, Steps, find_band
from sm_filter_ros.identify.calibration.fir import explained_by_commands
from sm_filter_ros.identify.calibration.identified import FINEST_NOISE, Identified, whitened
from sm_filter_ros.identify.calibration.log import Log, ever_changes, prepare
from sm_filter_ros.identify.calibration.outliers import model_outliers
from sm_filter_ros.identify.calibration.quantisation import rounding_variance
from sm_filter_ros.identify.dynamics.disturbances import ONLY_ROUNDING, choose_terms
from sm_filter_ros.identify.dynamics.plant import Plant
from sm_filter_ros.identify.dynamics.record import Record, Score
from sm_filter_ros.identify.dynamics.refine import lowest, polish
from sm_filter_ros.identify.dynamics.search import Search
from sm_filter_ros.identify.settings import Settings

ROUNDS = 3  # at most, of the plant, the disturbances and the outliers in turn
_ROUGH_ORDER = 2  # enough for a lag or a resonance, and too few to follow the noise
_FEW_INPUTS = 4  # of more, the idle ones are dropped before the search, which they would slow down
_PROGRESS = 0.98  # a step that leaves more of the variance than this is not worth building on
_OUTLIER_PASSES = 4  # at most; each refit can show outliers that larger ones had hidden
_LEAST_OUTLIER = 10 * FINEST_NOISE  # of the output's deviation; less is the arithmetic's own error

# The commands plainly act if they leave so little of the output's variance, or of its own past's error.
_LEFT_OF_THE_OUTPUT, _LEFT_OF_ITS_PAST = 0.1, 0.85
_WIN_BY_SEARCHING = 2  # times the log of the samples: what the best of many tries gains in the criterion


def identify(
    u: Array, y: Array, usable: tuple[int, ...], settings: Settings, advance: Callable[[int], None]
) -> Identified:
    """Only the `usable` inputs may act. `advance` is told of rounds as they are done, ROUNDS in all."""
    log, inputs = prepare(u, y, settings), u.shape[1]
    blank = Plant(
        a=np.ones(2),
        b=np.zeros((inputs, 1)),
        delays=(int(settings.delay or 0),) * inputs,
        active=tuple(j for j in usable if ever_changes(u)[j]),
    )
    if not blank.active:
        advance(ROUNDS)
        band = _band(log, None, settings, echoed=False)
        score = _without_inputs(whitened(log.record(), band), blank, log)
        return _without_outliers(Identified(log, band, score))

    found = _refined(_rough(log, blank, settings), settings, advance)
    record = found.record(found.log)
    score = _search(record, settings).simplify(polish(record, record.score(found.plant)))
    if not _commands_plainly_act(score, record):
        idle = _without_inputs(record, blank, log)
        if score.criterion() + _WIN_BY_SEARCHING * np.log(record.size) >= idle.criterion():
            score = idle
    return _without_outliers(replace(found, score=score))


def _search(record: Record, settings: Settings) -> Search:
    return Search(record, settings.order, fixed_delays=settings.delay is not None)


def _with_disturbances(record: Record, score: Score, log: Log) -> Score:
    return choose_terms(record, score, log.quantum / log.y_scale)


def _without_inputs(record: Record, blank: Plant, log: Log) -> Score:
    """The output as disturbances alone."""
    return _with_disturbances(record, record.score(replace(blank, active=())), log)


def _commands_plainly_act(score: Score, record: Record) -> bool:
    """Whether they alone give most of the output, or predict it better than an autoregression does."""
    give_the_output = not score.plant.terms and score.variance <= _LEFT_OF_THE_OUTPUT
    return give_the_output or score.variance <= _LEFT_OF_ITS_PAST * record.own_past_variance()


def _rough(log: Log, blank: Plant, settings: Settings) -> Identified:
    """A plant of low order, and the band of what that leaves unexplained."""
    order = min(settings.order or _ROUGH_ORDER, _ROUGH_ORDER)
    plain, commands = log.record(), log.u[:, list(blank.active)]
    echoed = bool(feedback.echoing_inputs(commands, log.y))
    unbiased = plain.prefiltered(feedback.noise_whitener(commands, log.y)) if echoed else plain
    score = _search(unbiased, settings).at_order(order, blank, thorough=True)

    band = _band(log, score.plant, settings, echoed=echoed)
    search = _search(whitened(plain, band), settings)
    if echoed or not band.white:  # the search goes on behind another filter than it began with
        score = search.at_order(order, score.plant, thorough=False)
    if len(blank.active) > _FEW_INPUTS:
        score = search.without_idle_inputs(score)
    return Identified(log, band, score)


def _refined(found: Identified, settings: Settings, advance: Callable[[int], None]) -> Identified:
    """After rounds of the poles and delays, the disturbances and the outliers, until none would change."""
    for done in range(1, ROUNDS + 1):
        found, is_final = _round(found, settings, is_first=done == 1)
        advance(1)
        if is_final:
            advance(ROUNDS - done)
            break
    return found


def _round(before: Identified, settings: Settings, *, is_first: bool) -> tuple[Identified, bool]:
    """Its result, and whether another round would find the same poles and delays."""
    search = _search(before.record(before.log), settings)
    start = search.record.score(before.plant)
    score = dynamics = search.nudge_delays(search.dynamics(start))
    if is_first or _is_progress(dynamics, start):
        score = _with_disturbances(search.record, dynamics, before.log)
    if is_first and score.plant.order > start.plant.order:
        # The poles were chosen before there was any disturbance, and may only be standing in for one.
        score = lowest([score, _with_disturbances(search.record, start, before.log)])
    after = _without_outliers(replace(before, score=score))

    other_disturbances = set(after.plant.terms) != set(before.plant.terms)
    disturbances_matter = other_disturbances and (is_first or _is_progress(after.score, dynamics))
    more_outliers = after.log is not before.log
    return after, not (disturbances_matter or more_outliers)


def _is_progress(new: Score, old: Score) -> bool:
    return new.variance < _PROGRESS * old.variance


def _band(log: Log, plant: Plant | None, settings: Settings, *, echoed: bool) -> Band:
    """Where the noise is known to be white, or is all rounding, whatever looks like its colour is ignored."""
    band = find_band(_steps(log, plant, echoed=echoed), settings.cycles)
    only_rounding = band.variance < ONLY_ROUNDING * rounding_variance(log.quantum)
    if log.white_noise or only_rounding:
        return replace(band, colouredness=0.0, shows_a_floor=False, ambiguous_variance=0.0)
    return band


def _steps(log: Log, plant: Plant | None, *, echoed: bool) -> Steps:
    """From each measurement to the next within a piece: of the output, and of that less the plant's part."""
    record = log.record_after(max(plant.delays) if plant else 0)
    pieces = [np.flatnonzero(record.known[start:stop]) + start for _, start, stop in record.pieces]
    rows = np.concatenate(pieces)
    between_pieces = np.cumsum([len(piece) for piece in pieces])[:-1] - 1

    def steps_of(values: Array) -> Array:
        return log.y_scale * np.delete(np.diff(values), between_pieces)

    output = steps_of(record.filled[rows])
    if plant is None:
        return Steps(output, output)
    rest = steps_of(record.rest(plant))
    if not echoed:  # whatever else is linear in the commands is not noise either
        command_steps = np.nan_to_num(np.diff(log.u, axis=0, prepend=np.nan))
        rest = rest - explained_by_commands(command_steps, plant, np.delete(rows[1:], between_pieces), rest)
    return Steps(output, rest, echoed=echoed)


def _without_outliers(found: Identified) -> Identified:
    """With the plant refitted after each pass that finds any."""
    for _ in range(_OUTLIER_PASSES):
        log, track = found.log, found.track
        commands = np.hstack([log.u, track.commands])  # as sent and as delayed, since a delay may be wrong
        innovations = np.where(track.settled, found.innovations, np.nan)
        outliers = model_outliers(commands, log.y, innovations, log.quantum, _LEAST_OUTLIER * log.y_scale)
        if not outliers.any():
            break
        found = found.refitted(log.without(outliers))
    return found
