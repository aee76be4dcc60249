"""One window's least-squares predictor, and the horizon around it: docs/method.md, "Without adapting"."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from sm_filter_ros.arrays import Array
from sm_filter_ros.identify.calibration.identified import Identified
from sm_filter_ros.identify.calibration.noise import Noise
from sm_filter_ros.identify.calibration.predictors import directions, tracker_weights
from sm_filter_ros.identify.calibration.tails import rms
from sm_filter_ros.identify.sets.feasible import FeasibleSet
from sm_filter_ros.identify.sets.span import RowSpace
from sm_filter_ros.identify.sets.windows import Window
from sm_filter_ros.identify.settings import Settings
from sm_filter_ros.model.parts import Horizon

_ROWS_PER_PARAMETER = 5  # with fewer, the feasible set says next to nothing
_MOST_ROWS = 200_000  # these two limit the work of the fit and of each step
_FACETS_PER_DIMENSION = 60
_DIVERGED = 1e50  # a weight of an unstable plant, predicted from too far back
_FOLDS = 5
_WHOLE_LOG_WEIGHT = 1.05  # over 1, so that a held-out block still settles directions that only it excites
_FAMILIAR = 0.9  # the share of the log whose novelty is at most 1

# A radius is the error that a predictor passes so often in the log, and on no more than this share of it.
_EXCEEDANCES, _HIGHEST_RATE = 8, 0.01
_DISTANCE_FACTOR = 1.5  # the distance between two predictors has few independent extremes in a log


@dataclass(frozen=True, kw_only=True)
class Candidate:
    """A predictor whose error is its distance from the tracker, which the log shows, plus the tracker's."""

    window: Window
    basis: Array  # the corrections, as columns of weights on the window
    span: RowSpace  # those of them that the log excites
    centre: Array  # the predictor's weights
    guards: Array  # the length of guards @ window is its novelty
    coverage: float  # the greatest novelty in the log
    residuals: Array  # y less the prediction
    distances: Array  # the tracker's estimate less the prediction, when fitted without the row's own block

    @staticmethod
    def of(identified: Identified, window: Window) -> "Candidate | None":
        """None if the log has too few rows for the window, or if the prediction diverges."""
        u, y, track = identified.log.u, identified.log.y, identified.track
        with np.errstate(all="ignore"):
            weights = tracker_weights(identified, window)
        if not np.abs(weights).max() < _DIVERGED:
            return None
        basis, watched = directions(window, weights, has_free_level=identified.has_free_level)
        rows = window.rows(u, y)
        rows = rows[:: len(rows) // _MOST_ROWS + 1]
        settled = track.settled[rows]
        if settled.sum() < _ROWS_PER_PARAMETER * basis.shape[1]:
            return None

        projected = window.project(u, y, rows, np.column_stack([weights, basis, watched]))
        uncorrected = projected[:, 0]
        regressors, watched_values = np.split(projected[:, 1:], [basis.shape[1]], axis=1)
        span, targets = RowSpace.of(regressors), y[rows] - uncorrected
        theta = span.least_squares(targets)
        distances = track.estimate[rows] - uncorrected - _held_out(span.white, targets)
        guards, coverage = _novelty_guards(watched_values)
        return Candidate(
            window=window,
            basis=basis,
            span=span,
            centre=weights + basis @ span.axes @ theta,
            guards=guards @ watched.T,
            coverage=coverage,
            residuals=targets - span.white @ theta,
            distances=distances[settled],
        )

    def standard_error(self, noise: Noise) -> float:
        """Of z less the prediction."""
        return float(np.hypot(rms(self.distances), noise.tracker_error))

    def radius(self, noise: Noise) -> float:
        """The error that it passes only a few times in the log, if the tracker's own is Gaussian."""
        sizes, sigma = np.abs(self.distances), noise.tracker_error
        allowed = min(_EXCEEDANCES / len(sizes), _HIGHEST_RATE)

        def excess_rate(radius: float) -> float:
            beyond = special.ndtr((sizes - radius) / sigma) + special.ndtr((-sizes - radius) / sigma)
            return float(beyond.mean()) - allowed

        never_passed = sizes.max() + 10 * sigma
        return float(optimize.brentq(excess_rate, 0, never_passed, xtol=1e-3 * sigma))

    def horizon(self, noise: Noise, settings: Settings, own_radius: float, best_radius: float) -> Horizon:
        """The feasible set, with its margin λ and its radius. `best_radius` is the best predictor's.

        An intersection misses as often as all its horizons together. So a poorer predictor's radius is the
        best one's plus the distance between the two, and it seldom cuts where the best one does not.
        """
        worst_residual = float(np.abs(self.residuals).max())
        # A rounding error can persist through the window, so the true predictor may fit worse than this one.
        measurement_gain = abs(float(self.centre[: self.window.order].sum()))
        half_width = max(worst_residual, noise.rounding * (1 + measurement_gain), noise.deviation)
        most_facets = _FACETS_PER_DIMENSION * self.span.axes.shape[1]
        feasible = FeasibleSet.around(self.span, self.residuals, half_width, most_facets)

        beyond_the_noise = worst_residual - noise.channel.gate
        margin = max(self.standard_error(noise), beyond_the_noise, noise.rounding * measurement_gain)
        from_the_best = np.sqrt(max(own_radius**2 - best_radius**2, 0))
        return feasible.horizon(
            self.window,
            self.basis,
            centre=self.centre,
            guards=self.guards,
            coverage=self.coverage,
            margin=settings.alpha * margin,
            gamma=settings.gamma,
            radius=settings.alpha * (best_radius + _DISTANCE_FACTOR * from_the_best),
        )


def _novelty_guards(regressors: Array) -> tuple[Array, float]:
    """Rows that measure a regressor's novelty, and the greatest novelty in the log.

    Each uncorrelated direction counts by its own largest value, so that a rare one does not drown the rest.
    """
    span = RowSpace.of(regressors)
    largest = np.abs(span.white).max(axis=0)
    lengths = np.linalg.norm(span.white / largest, axis=1)
    unit = float(np.quantile(lengths, _FAMILIAR))
    return np.vstack([(span.axes / largest).T, span.guards]) / unit, float(lengths.max()) / unit


def _held_out(regressors: Array, targets: Array) -> Array:
    """Each block's predictions from a least-squares fit to the other blocks."""
    gram = _WHOLE_LOG_WEIGHT * (regressors.T @ regressors)
    moment = _WHOLE_LOG_WEIGHT * (regressors.T @ targets)
    predictions = []
    for block, own in zip(np.array_split(regressors, _FOLDS), np.array_split(targets, _FOLDS), strict=True):
        predictions.append(block @ np.linalg.solve(gram - block.T @ block, moment - block.T @ own))
    return np.concatenate(predictions)
