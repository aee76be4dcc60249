"""Choosing what acts on the output besides the commands."""

from dataclasses import replace

import numpy as np

from sm_filter_ros.identify.dynamics.plant import DRIFT, INPUT, RIPPLE, shape
from sm_filter_ros.identify.dynamics.record import Record, Score
from sm_filter_ros.identify.dynamics.refine import lowest, polish, rates

ONLY_ROUNDING = 1.5  # errors with up to this many times the variance of rounding are nothing else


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
    kinds = [DRIFT, RIPPLE] + [INPUT] * bool(best.plant.active)
    while kinds:
        tried = {term: _best_of(record, best, term, _grid(record, term, best.variance)) for term in kinds}
        # A kind that gains next to nothing now is not tried again.
        kinds = [term for term in kinds if record.size * np.log(best.variance / tried[term].variance) > 2]
        leaders = sorted(kinds, key=lambda term: tried[term].criterion())[:2]
        rivals = {term: polish(record, tried[term]) for term in leaders}
        winner = min(rivals, key=lambda term: rivals[term].criterion(), default=None)
        if winner is None or rivals[winner].criterion() >= best.criterion():
            break
        best = rivals[winner]
        kinds.remove(winner)
    return best


def _grid(record: Record, term: str, variance: float) -> list[list[float]]:
    if term == INPUT:
        return [[level] for level in np.log(variance * np.geomspace(1e-3, 1e7, 8))]
    shapes = [[np.log(rate / 2), *([-1.0] if term == RIPPLE else [])] for rate in rates(record, 4)]
    gains = [2 * np.log(shape(term, np.array([0, *values]))[0]) for values in shapes]
    levels = np.log([0.1, 3, 100, 1e4])  # of the spectrum at rest
    grid = [[level + gain, *values] for values, gain in zip(shapes, gains, strict=True) for level in levels]
    walks = [[np.log(step), -np.log(record.size)] for step in (1e-3, 0.03, 1, 30)]  # as of a slipping wheel
    return grid + walks * (term == DRIFT)


def _best_of(record: Record, score: Score, term: str, grid: list[list[float]]) -> Score:
    plant = score.plant
    tried = [record.score(replace(plant, terms={**plant.terms, term: np.array(point)})) for point in grid]
    return polish(record, min(tried, key=lambda s: s.variance), poles=False, only=(term,), rounds=6)
