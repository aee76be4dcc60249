"""Improving the parameters of a plant whose structure is fixed."""

import math
from dataclasses import replace

import numpy as np
from scipy import optimize

from sm_filter_ros.core.arrays import Array
from sm_filter_ros.identify.dynamics.plant import Plant, Whitener
from sm_filter_ros.identify.dynamics.record import Record, Score

_STEP = 1e-5


def iterate(record: Record, plant: Plant, whitener: Whitener, rounds: int = 6) -> Score:
    """Steiglitz-McBride steps from a first filter. They are cheap, and seldom stick in a poor minimum."""
    last = None
    for _ in range(rounds):
        plant = record.refit(plant, whitener)
        whitener = plant.whitener
        if last is not None and np.allclose(plant.a, last, rtol=3e-3, atol=0):
            break
        last = plant.a
    return record.score(plant)


def polish(record: Record, start: Score, *, poles: bool = True, rounds: int = 12) -> Score:
    """Minimise the prediction error over the disturbances' parameters and, unless told not to, over A."""
    plant = start.plant
    free = np.arange(int(plant.integrating), plant.order if poles else 0)
    sizes = np.poly(-np.abs(np.roots(plant.a[::-1])) - 1 / record.size)[::-1][free]
    edges = np.cumsum([len(free), *map(len, plant.terms.values())])
    if not edges[-1]:
        return start
    best, latest, latest_point = start, record.score(plant), np.zeros(edges[-1])

    def errors(point: Array) -> Array:
        nonlocal best, latest, latest_point
        if not np.array_equal(point, latest_point):
            a, (moves, *changes) = plant.a.copy(), np.split(point, edges[:-1])
            a[free] += sizes * moves
            terms = {
                term: values + change
                for (term, values), change in zip(plant.terms.items(), changes, strict=True)
            }
            latest, latest_point = record.score(replace(plant, a=a, terms=terms)), point.copy()
            best = latest if latest.variance < best.variance else best
        return latest.errors / math.sqrt(start.variance)

    def jacobian(point: Array) -> Array:
        here = errors(point)
        return np.array([errors(point + step) - here for step in _STEP * np.eye(len(point))]).T / _STEP

    tolerance = 0.1 / len(start.errors)  # a tenth of what one useless parameter gains
    optimize.least_squares(
        errors, latest_point, jacobian, ftol=tolerance, xtol=1e-9, gtol=1e-6, max_nfev=rounds
    )
    return record.score(best.plant) if best is not start else start
