"""The covariance entry that belongs to a filtered field."""

import math
from dataclasses import replace
from typing import Any

from sm_filter_ros.signals.fields import locate
from sm_filter_ros.signals.names import Signal

_AXES = {"x": 0, "y": 1, "z": 2}
_BLOCKS = {"position": 0, "linear": 0, "angular": 3}  # of the 6 × 6 matrix of a pose, twist or acceleration
_WITH_VARIANCE = ("temperature", "fluid_pressure", "illuminance", "relative_humidity", "range")


def interval_variance(estimate: float, lower: float, upper: float) -> float:
    """The estimate's mean squared error if the true value is anywhere between the bounds, evenly."""
    return (upper - lower) ** 2 / 12 + (estimate - (lower + upper) / 2) ** 2


def set_variance(signal: Signal, message: Any, variance: float) -> None:
    """Set the field's variance where the type has one, and clear its correlation with the other fields."""
    path = [attribute for attribute, _ in signal.steps]
    if not math.isfinite(variance):
        return
    if path[-1] in _WITH_VARIANCE and hasattr(owner := _owner(signal, message, 0), "variance"):
        owner.variance = variance
    if path[-1] not in _AXES or len(path) < 2 or path[-2] == "orientation":  # a quaternion's x is no angle
        return
    axis = _AXES[path[-1]]
    matrix: Any = getattr(_owner(signal, message, 1), f"{path[-2]}_covariance", ())
    if len(matrix) != 9 and len(path) >= 3 and path[-2] in _BLOCKS:
        matrix, axis = getattr(_owner(signal, message, 2), "covariance", ()), axis + _BLOCKS[path[-2]]
    if len(matrix) in (9, 36) and matrix[0] != -1:  # -1 declares the whole quantity absent
        size = math.isqrt(len(matrix))
        matrix[axis * size : (axis + 1) * size] = matrix[axis::size] = 0.0
        matrix[axis * size + axis] = variance


def _owner(signal: Signal, message: Any, levels_up: int) -> Any:
    field = signal.field.rsplit(".", levels_up)[0]
    return locate(replace(signal, field=field), message)[0]
