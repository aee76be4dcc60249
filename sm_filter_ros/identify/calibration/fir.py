"""What a plant has missed of the commands' effect, such as an echo or a resonance, as an FIR model."""

import numpy as np

from sm_filter_ros.arrays import Array, Indices
from sm_filter_ros.identify.dynamics.plant import Plant
from sm_filter_ros.identify.dynamics.record import regress

_MOST_ROWS, _MOST_WEIGHTS, _MOST_TAPS = 20_000, 200, 80  # these keep the regression quick
_ROWS_PER_WEIGHT = 25  # so that it explains 4 % of pure noise at most
_EARLY_TAPS = 8  # one tap in so many comes before the plant's delay, which may be too long
_BEYOND_CHANCE = 4  # standard deviations


def explained_by_commands(commands: Array, plant: Plant, rows: Indices, errors: Array) -> Array:
    """The part of the errors at these rows that is linear in the recent commands, or 0 if chance gives it.

    The model is error(k) = Σ w(j, lag) u_j(k − lag), over the plant's active inputs j.
    """
    stride = len(rows) // _MOST_ROWS + 1
    fitted_rows, targets = rows[::stride], errors[::stride] - errors.mean()
    taps, explained = _taps(plant, len(fitted_rows)), np.zeros(len(rows))
    if not taps:
        return explained
    regressors = np.array([commands[np.maximum(fitted_rows - lag, 0), j] for j, lag in taps])
    weights, residuals = regress(regressors, targets)
    if _is_significant(targets, residuals, len(taps)):
        for weight, (j, lag) in zip(weights, taps, strict=True):
            explained += weight * commands[np.maximum(rows - lag, 0), j]
    return explained


def _taps(plant: Plant, rows: int) -> list[tuple[int, int]]:
    """The input and the lag of each weight."""
    inputs = max(len(plant.active), 1)
    count = min(rows // (_ROWS_PER_WEIGHT * inputs), _MOST_WEIGHTS // inputs, _MOST_TAPS)
    first_lags = {j: 1 + max(plant.delays[j] - count // _EARLY_TAPS, 0) for j in plant.active}
    return [(j, first + tap) for j, first in first_lags.items() for tap in range(count)]


def _is_significant(targets: Array, residuals: Array, weights: int) -> bool:
    """By chance, n weights explain a sum of squares that is χ²: n ± √(2n) times the residuals' variance."""
    variance = residuals @ residuals / (len(targets) - weights)
    by_chance = (weights + _BEYOND_CHANCE * np.sqrt(2 * weights)) * variance
    return bool(targets @ targets - residuals @ residuals > by_chance)
