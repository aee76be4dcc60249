"""What a plant has missed of the commands' effect, such as an echo or a resonance."""

import numpy as np

from sm_filter_ros.arrays import Array, Indices
from sm_filter_ros.identify.dynamics.plant import Plant
from sm_filter_ros.identify.dynamics.record import regress

_MOST_ROWS, _MOST_COLUMNS, _MOST_LAGS = 20_000, 200, 80
_ROWS_PER_WEIGHT = 25
_BEYOND_CHANCE = 4  # standard deviations


def explained(commands: Array, plant: Plant, rows: Indices, errors: Array) -> Array:
    """The part of the errors at these rows that is linear in the recent commands, or 0 if chance gives it."""
    every, inputs = len(rows) // _MOST_ROWS + 1, max(len(plant.active), 1)
    count = len(rows[::every])
    lags = min(count // (_ROWS_PER_WEIGHT * inputs), _MOST_COLUMNS // inputs, _MOST_LAGS)
    places = [(j, 1 + max(plant.delays[j] - lags // 8, 0) + lag) for j in plant.active for lag in range(lags)]
    part = np.zeros(len(rows))
    if not places:
        return part
    columns = np.array([commands[np.maximum(rows[::every] - lag, 0), j] for j, lag in places])
    sampled = errors[::every] - errors.mean()
    weights, rest = regress(columns, sampled)
    chance = rest @ rest / (count - len(places))
    if sampled @ sampled - rest @ rest > (len(places) + _BEYOND_CHANCE * np.sqrt(2 * len(places))) * chance:
        for weight, (j, lag) in zip(weights, places, strict=True):
            part += weight * commands[np.maximum(rows - lag, 0), j]
    return part
