"""Linear programs on HiGHS: the general ones of the fit, and support queries where there is no kernel."""

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.errors import SmFilterError


class Program:
    """Minimises cost·x as rows are added or the cost changes, each time from the previous basis."""

    def __init__(self, cost: Array, lower: Array | None = None) -> None:
        try:
            import highspy
        except ImportError as error:
            raise SmFilterError("this needs the LP solver HiGHS: `pip install highspy`") from error
        self._optimal = highspy.HighsModelStatus.kOptimal
        self._highs = highspy.Highs()  # type: ignore[no-untyped-call, unused-ignore]
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("primal_feasibility_tolerance", 1e-9)
        self._highs.setOptionValue("dual_feasibility_tolerance", 1e-9)
        self._highs.setOptionValue("small_matrix_value", 1e-12)
        self._highs.setOptionValue("simplex_iteration_limit", 200_000)
        self._columns = np.arange(len(cost), dtype=np.int32)
        free = np.full(len(cost), np.inf)
        self._highs.addVars(len(cost), -free if lower is None else lower, free)
        self.set_cost(cost)

    def set_cost(self, cost: Array) -> None:
        """Replace the objective."""
        self._highs.changeColsCost(len(cost), self._columns, cost)

    def add(self, rows: Array, lower: Array, upper: Array) -> None:
        """Require lower ≤ rows @ x ≤ upper."""
        m, n = rows.shape
        starts = np.arange(m, dtype=np.int32) * n
        self._highs.addRows(m, lower, upper, m * n, starts, np.tile(self._columns, m), rows.ravel())

    def solve(self) -> tuple[Array, Array] | None:
        """The minimiser and the rows' multipliers, or None if HiGHS finds none even from a cold start."""
        for _ in range(2):
            self._highs.run()
            if self._highs.getModelStatus() == self._optimal:
                solution = self._highs.getSolution()
                return np.array(solution.col_value), np.array(solution.row_dual)
            self._highs.clearSolver()
        return None


class Polytope:
    """The set |rows @ x − centres| ≤ 1."""

    def __init__(self, rows: Array, centres: Array) -> None:
        self._rows, self._centres = rows, centres
        n = rows.shape[1]
        self._program = Program(np.zeros(n))
        self._program.add(rows, centres - 1, centres + 1)
        self._bounded = bool(n == 0 or np.linalg.matrix_rank(rows) == n)
        self._inverse = np.linalg.pinv(rows) if n else rows.T

    def bound(self, queries: Array, multipliers: Array | float = 0.0) -> Array:
        """An upper bound on each query·x from any multipliers, completed so that they reproduce the query."""
        weights = multipliers + np.zeros((len(queries), len(self._rows)))
        weights += (queries - weights @ self._rows) @ self._inverse
        bounds: Array = weights @ self._centres + np.abs(weights).sum(axis=1)
        return np.where(self._bounded & np.isfinite(bounds), bounds, np.inf)

    def support(self, query: Array) -> float:
        """The greatest query·x. It is read from the multipliers, so a sloppy solution can only raise it."""
        size = float(np.abs(query).max(initial=0))
        if not 0 < size < np.inf:
            return 0.0 if size == 0 else np.inf
        self._program.set_cost(-query / size)
        solution = self._program.solve()
        return float(self.bound(query[None], 0.0 if solution is None else -size * solution[1])[0])
