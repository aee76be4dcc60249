"""Ridge regression that minimises the true error of `stein.py`, and not the distance from a noisy target.

Weights w on regressors X are added to an estimate that is d short of the target. With X' and n the responses
of X and of the target to the probe, the sum of squared errors falls by

    gain(w) = 2 wᵀ m − wᵀ G w,    G = Xᵀ X,    m = Xᵀ d − X'ᵀ n

which, less a penalty p on |w|² for each of N rows, is greatest at w = (G + p N I)⁻¹ m. The penalty and the
number of series are chosen by cross-validation over blocks of the log.
"""

from dataclasses import dataclass

import numpy as np

from sm_filter_ros.arrays import Array, Indices
from sm_filter_ros.identify.calibration.stein import Probed, Target

_FOLDS = 5
_PENALTIES = np.geomspace(10, 1e-5, 13)  # on weights for regressors of unit size
_LEAST_GAIN = 0.03  # the share of the squared error that new weights must remove
_LEAST_GAIN_OF_MORE_SERIES = 0.25  # the same beyond the first series: the others grow with a livelier motion


@dataclass(frozen=True)
class Regressors:
    """[sample, series, weight], and their response to the probe."""

    values: Array
    response: Array

    def weighted(self, weights: Array) -> Probed:
        """The signal that these weights give."""
        return Probed(*(np.einsum("ksw,sw->k", part, weights) for part in (self.values, self.response)))

    def mixed(self, mixing: Array) -> "Regressors":
        """With a new series for each row of `mixing`, which holds a weight for each old one."""
        return Regressors(*(np.einsum("ts,ksw->ktw", mixing, part) for part in (self.values, self.response)))


@dataclass(frozen=True)
class Fitted:
    """Weights, and the estimate on each block of the log when they are fitted to the other blocks."""

    weights: Array
    held_out: Probed


@dataclass(frozen=True)
class _Trial:
    """One choice of the leading columns and the penalty, cross-validated."""

    columns: int
    penalty: float
    weights: Array  # a row for each fold, fitted without it
    gains: Array  # of those weights on each fold

    @property
    def gain(self) -> float:
        return float(self.gains.sum())

    @property
    def standard_error(self) -> float:
        return float(np.std(self.gains, ddof=1) * np.sqrt(_FOLDS))


class _Regression:
    """G and m for each fold, with the regressors scaled to unit size."""

    def __init__(self, regressors: Regressors, series: int, start: Probed, target: Target) -> None:
        self._samples, self._rows = len(target.values), np.flatnonzero(target.rows)
        self._folds: list[Indices] = np.array_split(np.arange(len(self._rows)), _FOLDS)
        x = regressors.values[self._rows, :series].reshape(len(self._rows), -1)
        response = regressors.response[self._rows, :series].reshape(len(self._rows), -1)
        self._sizes = np.sqrt(np.maximum(np.mean(x**2, axis=0), np.mean(response**2, axis=0))) + 1e-300
        self._x, self._response = x, response = x / self._sizes, response / self._sizes

        distance, noise = (target.values - start.values)[self._rows], target.response[self._rows]
        self._grams = np.array([x[fold].T @ x[fold] for fold in self._folds])
        self._moments = np.array([x[f].T @ distance[f] - response[f].T @ noise[f] for f in self._folds])
        if noise.any():
            # X holds the noise that X' stands for, so G ≥ X'ᵀ X' but for chance. In a direction where the log
            # has less, weights would seem to gain without end by removing noise that is not there.
            self._grams += _positive_part(response.T @ response - self._grams.sum(0)) / _FOLDS
        self._gram, self._moment = self._grams.sum(0), self._moments.sum(0)

    def trial(self, columns: int, penalty: float) -> _Trial:
        used, weights, gains = slice(columns), [], []
        for gram, moment in zip(self._grams[:, used, used], self._moments[:, used], strict=True):
            w = self._solve(self._gram[used, used] - gram, self._moment[used] - moment, penalty)
            weights.append(w)
            gains.append(2 * w @ moment - w @ gram @ w)
        return _Trial(columns, penalty, np.array(weights), np.array(gains))

    def weights(self, trial: _Trial) -> Array:
        """From all the folds, for the regressors in their own units."""
        used = slice(trial.columns)
        scaled = self._solve(self._gram[used, used], self._moment[used], trial.penalty)
        return np.asarray(scaled / self._sizes[used])

    def held_out(self, trial: _Trial) -> Probed:
        """What each fold gets from the weights that were fitted without it."""
        used, (values, response) = slice(trial.columns), np.zeros((2, self._samples))
        for fold, weights in zip(self._folds, trial.weights, strict=True):
            values[self._rows[fold]] = self._x[fold, used] @ weights
            response[self._rows[fold]] = self._response[fold, used] @ weights
        return Probed(values, response)

    def _solve(self, gram: Array, moment: Array, penalty: float) -> Array:
        return np.asarray(np.linalg.solve(gram + penalty * len(self._rows) * np.eye(len(gram)), moment))


def improved(start: Fitted, regressors: Regressors, target: Target, most_series: int) -> Fitted:
    """With weights added on the first few series, if the blocks that did not shape them plainly gain."""
    regression = _Regression(regressors, most_series, start.held_out, target)
    width = regressors.values.shape[2]
    best_by_series = [
        _best([regression.trial(series * width, penalty) for penalty in _PENALTIES])
        for series in range(1, most_series + 1)
    ]
    sum_of_squares = int(target.rows.sum()) * target.squared_error(start.held_out)
    best = _best(best_by_series)
    if best.gain < _LEAST_GAIN_OF_MORE_SERIES * sum_of_squares:
        best = best_by_series[0]
    if best.gain <= max(best.standard_error, _LEAST_GAIN * sum_of_squares):
        return start
    added = np.zeros(start.weights.size)
    added[: best.columns] = regression.weights(best)
    return Fitted(
        start.weights + added.reshape(start.weights.shape), start.held_out + regression.held_out(best)
    )


def _best(trials: list[_Trial]) -> _Trial:
    return max(trials, key=lambda trial: trial.gain)


def _positive_part(symmetric: Array) -> Array:
    """With its negative eigenvalues set to 0."""
    values, vectors = np.linalg.eigh(symmetric)
    return np.asarray((vectors * np.maximum(values, 0)) @ vectors.T)
