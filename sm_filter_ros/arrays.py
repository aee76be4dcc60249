"""Array types, and the one place where a caller's numbers become arrays."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sm_filter_ros.errors import SmFilterError

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[Any]


def numbers(name: str, values: ArrayLike) -> Array:
    """`values` as contiguous floats."""
    try:
        return np.ascontiguousarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise SmFilterError(f"{name} must be an array of numbers: {error}") from error


def table(name: str, values: ArrayLike, columns: int | None = None) -> Array:
    """`values` with a row for each sample and a column for each signal."""
    array = numbers(name, values)
    shape = array.shape
    if array.ndim == 1:
        array = array[:, None]
    if array.ndim != 2 or columns not in (None, array.shape[1]):
        wanted = "signals" if columns is None else columns
        raise SmFilterError(f"{name} must have the shape (samples, {wanted}), not {shape}")
    return array


def same_length(u: Array, y: Array) -> None:
    """Refuse inputs and outputs with different numbers of samples."""
    if len(u) != len(y):
        raise SmFilterError(f"u has {len(u)} rows and y has {len(y)}: both need one row for each sample")
