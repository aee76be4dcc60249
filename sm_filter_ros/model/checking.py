"""The checks with which a model's parts refuse to be built wrongly."""

import numpy as np

from sm_filter_ros.errors import ModelError


def require(condition: object, complaint: str) -> None:
    """Raise ModelError unless the condition holds."""
    if not condition:
        raise ModelError(complaint)


def require_arrays(part: object, **shapes: tuple[int, ...]) -> None:
    """These attributes have these shapes, and finite numbers."""
    for name, shape in shapes.items():
        array = getattr(part, name)
        require(array.shape == shape, f"{name} has the shape {array.shape} instead of {shape}")
        require(np.isfinite(array).all(), f"{name} holds a number that is not finite")
