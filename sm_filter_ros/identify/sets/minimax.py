"""The fit's two general LPs. Each has a constraint for every sample, but is given only those that bind."""

import numpy as np

from sm_filter_ros.arrays import Array, Indices
from sm_filter_ros.core.backend import support
from sm_filter_ros.core.highs import Program
from sm_filter_ros.errors import FitError

_TOLERANCE = 1e-8


def _largest(values: Array, count: int, above: float = -np.inf) -> Indices:
    places = np.flatnonzero(values > above)
    return places[np.argsort(-values[places], kind="stable")[:count]]


def chebyshev(rows: Array, targets: Array) -> Array:
    """The x that minimises the largest |targets − rows @ x|. Targets should be residuals of a rough fit."""
    n, scale = rows.shape[1], np.abs(targets).max()
    if scale == 0 or n == 0:
        return np.zeros(n)
    targets = targets / scale
    program = Program(np.append(np.zeros(n), 1), np.append(np.full(n, -np.inf), 0))
    added = np.zeros((2, len(rows)), bool)
    x, worst = np.zeros(n), 0.0
    while True:
        errors = targets - rows @ x
        sides = (errors < 0).astype(int)
        fresh = np.where(added[sides, np.arange(len(rows))], 0, np.abs(errors))
        chosen = _largest(fresh, n + 10 if worst else 5 * n + 10, worst + _TOLERANCE / 10)
        if not len(chosen):
            return x * float(scale)
        added[sides[chosen], chosen] = True
        sign = 1.0 - 2 * sides[chosen]
        block = np.column_stack([sign[:, None] * rows[chosen], np.ones(len(chosen))])
        program.add(block, sign * targets[chosen], np.full(len(chosen), np.inf))
        solution = program.solve()
        if solution is None:
            raise FitError("HiGHS could not solve the LP for the prediction error: try a lower order")
        x, worst = solution[0][:-1], solution[0][-1]


def global_predictor(rows: Array, centres: Array, queries: Array) -> tuple[Array, float]:
    """The x in the polytope whose largest |query·(x' − x)|, over the queries and every x' in it, is least.

    Returns x and that largest value. A query's LP is solved to the end only if its dual bound cannot
    show that it stays below the present optimum. The value comes from those bounds, so it holds for the
    x returned whatever HiGHS does.
    """
    count, n = queries.shape
    if n == 0:
        return np.zeros(0), 0.0
    lengths = np.linalg.norm(queries, axis=1)
    scale = float(lengths.max())
    queries = queries / scale
    reach = np.full(2 * count, np.inf)  # upper bounds on the support along each query, then each opposite
    exact, added = np.zeros(2 * count, bool), np.zeros(2 * count, bool)

    def directions(sides: Indices) -> Array:
        signed: Array = np.where((sides < count)[:, None], 1.0, -1.0) * queries[sides % count]
        return signed

    # x is split into two non-negative halves with a tiny cost, which settles the many ties near the origin.
    program = Program(np.append(np.full(2 * n, 1e-7), 1), np.zeros(2 * n + 1))
    program.add(np.hstack([rows, -rows, np.zeros((len(rows), 1))]), centres - 1, centres + 1)
    longest_first = np.argsort(-np.tile(lengths, 2), kind="stable")
    x, radius, considered = np.zeros(n), 0.0, 0
    while True:
        predictions = np.concatenate([queries @ x, queries @ -x])
        # The longest queries decide the optimum, so it is all but known before the many short ones are tried.
        sides = longest_first[:considered]
        chosen = _largest(np.where(exact & ~added, reach - predictions, 0), 2 * n, radius + _TOLERANCE)
        if len(chosen):
            added[chosen] = True
            block = directions(chosen)
            program.add(
                np.hstack([block, -block, np.ones((len(block), 1))]),
                reach[chosen],
                np.full(len(block), np.inf),
            )
            solution = program.solve()
            if solution is not None:
                x, radius = solution[0][:n] - solution[0][n:-1], solution[0][-1]
            continue
        open_sides = sides[~exact[sides] & (reach[sides] - predictions[sides] > radius + _TOLERANCE)]
        if len(open_sides):
            open_sides = np.sort(open_sides)  # neighbours in time make good warm starts
            cutoffs = radius + _TOLERANCE + predictions[open_sides]
            reach[open_sides] = support(rows, centres, directions(open_sides), cutoffs)
            exact[open_sides] = reach[open_sides] - predictions[open_sides] > radius + _TOLERANCE
        elif considered < 2 * count:
            considered = max(4 * considered, 4 * n)
        else:
            return x, float((reach - predictions).max()) * scale
