"""Ridge regression that minimises the error, and not the distance from a noisy target."""

from dataclasses import dataclass

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.identify.calibration.lesson import Probed, Target

_FOLDS = 5
_PENALTIES = np.geomspace(10, 1e-5, 13)  # on weights for features of unit size
_WORTHWHILE = 0.03  # the least share of the squared error that new weights must remove
_WORTH_THE_RISK = 0.25  # the same beyond the first series, since the others grow with a livelier motion


@dataclass(frozen=True)
class Features:
    """[sample, series, weight], and the probe's part in them."""

    values: Array
    response: Array

    def weighted(self, weights: Array) -> Probed:
        """The signal that these weights give."""
        return Probed(*(np.einsum("ksw,sw->k", part, weights) for part in (self.values, self.response)))


@dataclass(frozen=True)
class Fitted:
    """Weights, and the estimate on each block of the log when they are fitted to the other blocks."""

    weights: Array
    held_out: Probed


@dataclass(frozen=True)
class _Trial:
    columns: int
    penalty: float
    weights: Array  # a row for each fold, fitted without it
    gains: Array  # in each fold's sum of squared errors

    @property
    def gain(self) -> float:
        return float(self.gains.sum())

    @property
    def doubt(self) -> float:
        """The gain's standard error."""
        return float(np.std(self.gains, ddof=1) * np.sqrt(_FOLDS))


def _shortfall(gram: Array, noise_gram: Array) -> Array:
    """What the features lack of the noise that they should hold. Removing that would gain without end."""
    values, vectors = np.linalg.eigh(noise_gram - gram)
    return np.asarray((vectors * np.maximum(values, 0)) @ vectors.T)


def improved(start: Fitted, features: Features, target: Target, most_series: int) -> Fitted:
    """With weights added on the first few series, if the blocks that did not shape them plainly gain."""
    rows, width = np.flatnonzero(target.rows), features.values.shape[2]
    x, response = (
        part[rows, :most_series].reshape(len(rows), -1) for part in (features.values, features.response)
    )
    sizes = np.sqrt(np.maximum(np.mean(x**2, axis=0), np.mean(response**2, axis=0))) + 1e-300
    x, response = x / sizes, response / sizes
    errors, noise = (target.values - start.held_out.values)[rows], target.response[rows]
    folds = np.array_split(np.arange(len(rows)), _FOLDS)
    grams = np.array([x[fold].T @ x[fold] for fold in folds])
    if noise.any():
        grams += _shortfall(grams.sum(0), response.T @ response) / _FOLDS
    moments = np.array([x[fold].T @ errors[fold] - response[fold].T @ noise[fold] for fold in folds])

    def solve(gram: Array, moment: Array, penalty: float) -> Array:
        return np.asarray(np.linalg.solve(gram + penalty * len(rows) * np.eye(len(gram)), moment))

    def trial(columns: int, penalty: float) -> _Trial:
        own = list(zip(grams[:, :columns, :columns], moments[:, :columns], strict=True))
        gram, moment = grams.sum(0)[:columns, :columns], moments.sum(0)[:columns]
        weights = np.array([solve(gram - g, moment - m, penalty) for g, m in own])
        gains = np.array([2 * w @ m - w @ g @ w for w, (g, m) in zip(weights, own, strict=True)])
        return _Trial(columns, penalty, weights, gains)

    trials = [
        trial(series * width, penalty) for series in range(1, most_series + 1) for penalty in _PENALTIES
    ]
    before = len(rows) * target.squared_error(start.held_out)
    best = max(trials, key=lambda trial: trial.gain)
    if best.gain < _WORTH_THE_RISK * before:
        best = max((trial for trial in trials if trial.columns == width), key=lambda trial: trial.gain)
    if best.gain <= max(best.doubt, _WORTHWHILE * before):
        return start

    used, added = slice(best.columns), np.zeros(start.weights.size)
    added[used] = solve(grams.sum(0)[used, used], moments.sum(0)[used], best.penalty) / sizes[used]
    change = np.zeros((2, len(target.values)))
    for fold, weights in zip(folds, best.weights, strict=True):
        change[:, rows[fold]] = x[fold, used] @ weights, response[fold, used] @ weights
    return Fitted(start.weights + added.reshape(start.weights.shape), start.held_out + Probed(*change))
