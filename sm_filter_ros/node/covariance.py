"""The covariance entry that belongs to a filtered field."""

import math
from dataclasses import replace
from typing import Any

from sm_filter_ros.signals.fields import is_angle, is_quaternion, locate
from sm_filter_ros.signals.names import Signal
from sm_filter_ros.signals.quaternions import ANGLES

_AXES = {"x": 0, "y": 1, "z": 2}
_BLOCKS = {"position": 0, "linear": 0, "orientation": 3, "angular": 3}  # of a 6 × 6 matrix
_WITH_VARIANCE = ("temperature", "fluid_pressure", "illuminance", "relative_humidity", "range")


def interval_variance(estimate: float, lower: float, upper: float) -> float:
    """The estimate's mean squared error if the true value is anywhere between the bounds, evenly."""
    return (upper - lower) ** 2 / 12 + (estimate - (lower + upper) / 2) ** 2


def set_variance(signal: Signal, message: Any, variance: float) -> None:
    """Set the field's variance where the type has one, and clear its correlation with the other fields."""
    path = [attribute for attribute, _ in signal.steps]
    if not 0 <= variance < math.inf:
        return
    if path[-1] in _WITH_VARIANCE and hasattr(owner := _owner(signal, message, 0), "variance"):
        owner.variance = variance
    if len(path) < 2:
        return
    if path[-1] in ANGLES and is_angle(signal, message):
        axis = ANGLES.index(path[-1])
    elif path[-1] in _AXES and not is_quaternion(_owner(signal, message, 0)):  # whose x is no angle
        axis = _AXES[path[-1]]
    else:
        return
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
