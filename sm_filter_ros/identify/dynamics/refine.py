"""Improving the parameters of a plant whose structure is fixed."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np
from scipy import optimize

from sm_filter_ros.arrays import Array
from sm_filter_ros.identify.dynamics.plant import Plant, Whitener
from sm_filter_ros.identify.dynamics.record import Record, Score

_STEP = 1e-5  # of the finite differences, in each parameter's own size
_CONVERGED = 3e-3  # the change in A, as a share of it, at which `polish` takes over
_FASTEST_START = 0.7  # the rate of a pole, per sample
_SLOWEST_START, _TIME_CONSTANTS = 0.1, 20  # at most this, and slow enough for so many of them in the log


def iterate(record: Record, plant: Plant, whitener: Whitener, rounds: int = 6) -> Score:
    """Steiglitz-McBride steps from a first filter. They are cheap, and seldom stick in a poor minimum."""
    last = None
    for _ in range(rounds):
        plant = record.refit(plant, whitener)
        whitener = plant.whitener
        if last is not None and np.allclose(plant.a, last, rtol=_CONVERGED, atol=0):
            break
        last = plant.a
    return record.score(plant)


def polish(
    record: Record, start: Score, *, poles: bool = True, only: Collection[str] | None = None, rounds: int = 12
) -> Score:
    """Minimise the prediction error over A, unless told not to, and over all the terms or `only` some."""
    plant = start.plant
    loose = [term for term in plant.terms if only is None or term in only]
    free = np.arange(int(plant.integrating), plant.order if poles and plant.active else 0)
    # Each coefficient moves in proportion to what it would be if all the poles were real and stable.
    sizes = np.poly(-np.abs(np.roots(plant.a[::-1])) - 1 / record.size)[::-1][free]
    edges = np.cumsum([len(free), *(len(plant.terms[term]) for term in loose)])
    if not edges[-1]:
        return start
    best, latest, latest_point = start, record.score(plant), np.zeros(edges[-1])

    def errors(point: Array) -> Array:
        nonlocal best, latest, latest_point
        if not np.array_equal(point, latest_point):
            a, (moves, *changes) = plant.a.copy(), np.split(point, edges[:-1])
            a[free] += sizes * moves
            terms = plant.terms | {
                t: plant.terms[t] + change for t, change in zip(loose, changes, strict=True)
            }
            latest, latest_point = record.score(replace(plant, a=a, terms=terms)), point.copy()
            if latest.variance < best.variance or not best.plausible:
                best = min(best, latest, key=lambda score: (not score.plausible, score.variance))
        return latest.errors / math.sqrt(start.variance)

    def jacobian(point: Array) -> Array:
        here = errors(point)
        return np.array([errors(point + step) - here for step in _STEP * np.eye(len(point))]).T / _STEP

    tolerance = 1 / len(start.errors)  # what one useless parameter gains
    optimize.least_squares(
        errors, latest_point, jacobian, ftol=tolerance, xtol=1e-9, gtol=1e-6, max_nfev=rounds
    )
    return record.score(best.plant) if best is not start else start


def lowest(scores: list[Score]) -> Score:
    """The best by the criterion."""
    return min(scores, key=Score.criterion)


def rates(record: Record, count: int) -> list[float]:
    """Starting speeds for a pole, from a sample to a fair share of the log."""
    return list(np.geomspace(_FASTEST_START, min(_TIME_CONSTANTS / record.size, _SLOWEST_START), count))
