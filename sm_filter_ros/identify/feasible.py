"""From a horizon's regressors and a slab width to the `Horizon` that the filter runs."""

import numpy as np

from sm_filter_ros.core.arrays import Array
from sm_filter_ros.core.parts import Horizon
from sm_filter_ros.errors import FitError
from sm_filter_ros.identify.facets import reduce_to_facets
from sm_filter_ros.identify.minimax import global_predictor
from sm_filter_ros.identify.span import Span
from sm_filter_ros.identify.windows import Window


def build_horizon(
    window: Window,
    basis: Array,
    span: Span,
    *,
    centre: Array,
    residuals: Array,
    width: float,
    margin: float,
    gamma: float,
    most_facets: int,
) -> Horizon:
    """The set of predictors whose residuals stay within `width`, and its minimax member.

    The regressor is window @ `basis`. `centre` is one member, as weights on the window, and `residuals`
    are its errors on the rows that `span` was made from.
    """
    n = span.axes.shape[1]
    rows, centres, axes = np.zeros((0, 0)), np.zeros(0), np.zeros((window.size, 0))
    queries = span.white
    if n:
        rows, centres = reduce_to_facets(span.white, residuals / width, most_facets).unit()
        # In these coordinates the polytope is roughly a ball, so a query's length says how wide it is.
        rounding = np.linalg.inv(np.linalg.qr(rows, mode="r")) * np.sqrt(len(rows))
        rows, queries = rows @ rounding, span.white @ (width * rounding)
        axes = basis @ span.axes @ (width * rounding)
    best, radius = global_predictor(rows, centres, queries)
    if not np.isfinite(radius):
        raise FitError(
            f"the feasible set of horizon {window.steps} is too ill-conditioned: try a lower order"
        )
    return Horizon(
        steps=window.steps,
        order=window.order,
        taps=window.taps,
        margin=margin,
        global_margin=gamma * max(radius, 0.0),
        coverage=float(np.linalg.norm(queries, axis=1).max()) or 1.0,
        centre=centre,
        predictor=centre + axes @ best,
        guards=span.guards @ basis.T,
        axes=axes,
        rows=rows,
        centres=centres,
    )
