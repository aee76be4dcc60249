"""One window's least-squares predictor, and the horizon that is built around it."""

from dataclasses import dataclass

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.identify.calibration.noise import Noise, rms
from sm_filter_ros.identify.calibration.predictors import directions, tracker_weights
from sm_filter_ros.identify.calibration.study import Study
from sm_filter_ros.identify.sets.feasible import FeasibleSet
from sm_filter_ros.identify.sets.span import RowSpace
from sm_filter_ros.identify.sets.windows import Window
from sm_filter_ros.identify.settings import Settings
from sm_filter_ros.model.parts import Horizon

_ROWS_PER_PARAMETER = 5
_MOST_ROWS = 200_000
_FACETS_PER_DIMENSION = 60
_FOLDS = 5
_DISTANCE = 1.5  # the distance between two predictors has few independent extremes in a log
_FAMILIAR = 0.9  # the share of the log whose novelty is at most 1


@dataclass(frozen=True, kw_only=True)
class Candidate:
    """`departures` are the tracker's estimate less this predictor's, fitted without the row's own block."""

    window: Window
    basis: Array
    span: RowSpace
    centre: Array
    guards: Array
    coverage: float
    residuals: Array
    departures: Array

    @staticmethod
    def of(study: Study, window: Window) -> "Candidate | None":
        """None if the log has too few rows for the window."""
        u, y = study.log.u, study.log.y
        rows = window.rows(u, y)
        rows = rows[:: len(rows) // _MOST_ROWS + 1]
        settled = np.flatnonzero(study.track.settled[rows])
        with np.errstate(all="ignore"):
            weights = tracker_weights(study, window)
        if not np.abs(weights).max() < 1e50:
            return None  # an unstable plant, predicted from too far back
        basis, watched = directions(window, weights, wanders=study.wanders)
        if len(settled) < _ROWS_PER_PARAMETER * basis.shape[1]:
            return None
        projected = window.project(u, y, rows, np.column_stack([weights, basis, watched]))
        base, regressors, seen = np.split(projected, [1, 1 + basis.shape[1]], axis=1)
        span, targets = RowSpace.of(regressors), y[rows] - base[:, 0]
        theta = span.least_squares(targets)
        departures = study.track.estimate[rows] - base[:, 0] - _held_out(span.white, targets)
        guards, coverage = _guards(seen)
        centre = weights + basis @ span.axes @ theta
        return Candidate(
            window=window,
            basis=basis,
            span=span,
            centre=centre,
            guards=guards @ watched.T,
            coverage=coverage,
            residuals=targets - span.white @ theta,
            departures=departures[settled],
        )

    def error(self, noise: Noise) -> float:
        """The standard deviation of z less the prediction."""
        return float(np.hypot(rms(self.departures), noise.uncertainty))

    def horizon(self, noise: Noise, settings: Settings, best: float) -> Horizon:
        """The feasible set, and its margins. `best` is the radius of the best predictor.

        An intersection misses as often as all its horizons together. So a poorer predictor's radius is the
        best one's plus the distance between the two, and it seldom cuts where the best one does not.
        """
        own = noise.radius(self.departures)
        n, gain = self.span.axes.shape[1], float(self.centre[: self.window.order].sum())
        worst = float(np.abs(self.residuals).max())
        # A rounding error can persist, so the true predictor may fit a quantised log worse than this one.
        width = max(worst, noise.rounding * (1 + abs(gain)), noise.deviation)
        feasible = FeasibleSet.around(self.span, self.residuals, width, _FACETS_PER_DIMENSION * n)
        return feasible.horizon(
            self.window,
            self.basis,
            centre=self.centre,
            guards=self.guards,
            coverage=self.coverage,
            margin=settings.alpha
            * max(self.error(noise), worst - noise.channel.gate, noise.rounding * abs(gain)),
            gamma=settings.gamma,
            radius=settings.alpha * (best + _DISTANCE * np.sqrt(max(own**2 - best**2, 0))),
        )


def _guards(regressors: Array) -> tuple[Array, float]:
    """Rows that measure a regressor's novelty, and the greatest novelty in the log.

    Each uncorrelated direction counts by its own largest value, so that a rare one does not drown the rest.
    """
    span = RowSpace.of(regressors)
    largest = np.abs(span.white).max(axis=0)
    lengths = np.linalg.norm(span.white / largest, axis=1)
    unit = float(np.quantile(lengths, _FAMILIAR))
    return np.vstack([(span.axes / largest).T, span.guards]) / unit, float(lengths.max()) / unit


def _held_out(white: Array, targets: Array) -> Array:
    """Each block's predictions from a fit to the other blocks.

    The whole log keeps a small say, for directions that only the block itself excites.
    """
    gram, moment, predictions = white.T @ white, white.T @ targets, []
    for block, own in zip(np.array_split(white, _FOLDS), np.array_split(targets, _FOLDS), strict=True):
        others = np.linalg.solve(1.05 * gram - block.T @ block, 1.05 * moment - block.T @ own)
        predictions.append(block @ others)
    return np.concatenate(predictions)
