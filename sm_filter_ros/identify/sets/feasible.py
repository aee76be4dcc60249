"""The feasible parameter set of one horizon, and the `Horizon` that the filter runs."""

from dataclasses import dataclass

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.errors import FitError
from sm_filter_ros.identify.sets.facets import reduce_to_facets
from sm_filter_ros.identify.sets.minimax import global_predictor
from sm_filter_ros.identify.sets.span import RowSpace
from sm_filter_ros.identify.sets.windows import Window
from sm_filter_ros.model.parts import Horizon


@dataclass(frozen=True)
class FeasibleSet:
    """|rows @ x − centres| ≤ 1, where x adds (regressor @ axes)·x to a member's prediction."""

    rows: Array
    centres: Array
    axes: Array
    queries: Array  # regressor @ axes for each row of the log

    @staticmethod
    def around(span: RowSpace, residuals: Array, width: float, most_facets: int) -> "FeasibleSet":
        """The predictors whose residuals stay within `width`, given those of one that does."""
        if not span.axes.shape[1]:
            return FeasibleSet(np.zeros((0, 0)), np.zeros(0), span.axes, span.white)
        rows, centres = reduce_to_facets(span.white, residuals / width, most_facets).unit()
        # In these coordinates the polytope is roughly a ball, which keeps the simplex accurate.
        rounding = np.linalg.inv(np.linalg.qr(rows, mode="r")) * np.sqrt(len(rows))
        return FeasibleSet(
            rows @ rounding, centres, span.axes @ rounding * width, span.white @ rounding * width
        )

    def horizon(
        self,
        window: Window,
        basis: Array,
        *,
        centre: Array,
        guards: Array,
        margin: float,
        gamma: float,
        radius: float = 0.0,
        coverage: float = 1.0,
    ) -> Horizon:
        """With its minimax member. The regressor is window @ `basis`, and `centre` is the member at x = 0."""
        best, spread = global_predictor(self.rows, self.centres, self.queries)
        if not np.isfinite(spread):
            raise FitError(
                f"the feasible set of horizon {window.steps} is ill-conditioned: try a lower order"
            )
        axes = basis @ self.axes
        return Horizon(
            steps=window.steps,
            order=window.order,
            taps=window.taps,
            margin=float(margin),
            radius=float(radius),
            global_margin=float(max(gamma * spread, 0.0)),
            coverage=float(coverage),
            centre=centre,
            predictor=centre + axes @ best,
            guards=guards,
            axes=axes,
            rows=self.rows,
            centres=self.centres,
        )
