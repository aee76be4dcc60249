"""Choosing what acts on the output besides the commands."""

from dataclasses import replace

import numpy as np

from sm_filter_ros.identify.dynamics.plant import DRIFT, INPUT, RIPPLE, shape
from sm_filter_ros.identify.dynamics.record import Record, Score
from sm_filter_ros.identify.dynamics.refine import lowest, polish, rates

ONLY_ROUNDING = 1.5  # errors with up to this many times the variance of rounding are nothing else
_LEAST_GAIN = 2  # in −2 log likelihood; a kind that gains less is not tried again
_FINALISTS = 2  # the kinds for which the poles are refitted too, which is the costly part

# Where the search for each kind starts. Powers are over the white noise's.
_INPUT_POWERS = np.geomspace(1e-3, 1e7, 8)  # times the innovations' variance
_RATES = 4  # so many speeds
_LEVELS = (0.1, 3, 100, 1e4)  # of the spectrum at frequency 0
_LOG_DAMPING = -1.0  # of a ripple
_WALK_POWERS = (1e-3, 0.03, 1, 30)  # of a drift as slow as the log is long, as of a slipping wheel


def choose_terms(record: Record, incumbent: Score, quantum: float) -> Score:
    """The kinds that pay for their parameters.

    Rounding to steps of `quantum` is noise, however correlated it is.
    """
    bare = record.score(replace(incumbent.plant, terms={}))
    plain = polish(record, bare)
    if plain.variance <= ONLY_ROUNDING * quantum**2 / 12:
        return plain
    # Poles that were fitted under a noise model make the better start.
    best = _add_kinds(record, bare if incumbent.plant.terms else plain)
    best = polish(record, lowest([best, plain, incumbent]), rounds=6)
    for term in list(best.plant.terms):  # a later kind may have made an earlier one needless
        others = {name: values for name, values in best.plant.terms.items() if name != term}
        rival = record.score(replace(best.plant, terms=others))
        best = lowest([best, polish(record, rival, poles=False, rounds=4)])
    return best


def _add_kinds(record: Record, best: Score) -> Score:
    """One at a time, the most helpful first."""
    kinds = [DRIFT, RIPPLE, INPUT] if best.plant.active else [DRIFT, RIPPLE]
    while kinds:
        tried = {term: _best_of(record, best, term, _grid(record, term, best.variance)) for term in kinds}
        gains = {term: record.size * np.log(best.variance / tried[term].variance) for term in kinds}
        kinds = [term for term in kinds if gains[term] > _LEAST_GAIN]
        leaders = sorted(kinds, key=lambda term: tried[term].criterion())[:_FINALISTS]
        rivals = {term: polish(record, tried[term]) for term in leaders}
        winner = min(rivals, key=lambda term: rivals[term].criterion(), default=None)
        if winner is None or rivals[winner].criterion() >= best.criterion():
            break
        best = rivals[winner]
        kinds.remove(winner)
    return best


def _grid(record: Record, term: str, variance: float) -> list[list[float]]:
    """Starting values for a kind's parameters, which `plant.py` lists."""
    if term == INPUT:
        return [[log_power] for log_power in np.log(variance * _INPUT_POWERS)]
    grid = []
    for rate in rates(record, _RATES):
        dynamics = [np.log(rate / 2), _LOG_DAMPING] if term == RIPPLE else [np.log(rate / 2)]
        log_attenuation = 2 * np.log(shape(term, np.array([0, *dynamics]))[0])  # at frequency 0
        grid += [[log_level + log_attenuation, *dynamics] for log_level in np.log(_LEVELS)]
    if term == DRIFT:
        grid += [[np.log(power), -np.log(record.size)] for power in _WALK_POWERS]
    return grid


def _best_of(record: Record, score: Score, term: str, grid: list[list[float]]) -> Score:
    plant = score.plant
    tried = [record.score(replace(plant, terms={**plant.terms, term: np.array(point)})) for point in grid]
    return polish(record, min(tried, key=lambda s: s.variance), poles=False, only=(term,), rounds=6)
