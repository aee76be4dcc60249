"""The step between the values that a sensor can report, and the error of rounding to it."""

import numpy as np

from sm_filter_ros.arrays import Array

_SAME_VALUE = 1e-9  # of the largest; values this close differ only by floating-point arithmetic
_MOST_DISTINCT = 0.9  # of the samples; a sensor that hardly ever repeats a value shows no grid
_STRAY_GAPS = 10  # one gap in so many may be smaller than the quantum, as beside an outlier
_OFF_THE_GRID = 0.1  # in quanta: what printing a value with few digits may have moved it by
_ON_THE_GRID = 0.9  # the least share of the gaps that are whole quanta


def find_quantum(y: Array) -> float:
    """The step, or 0 if the values lie on no grid."""
    y = y[np.isfinite(y)]
    gaps = np.diff(np.unique(y))
    gaps = gaps[gaps > _SAME_VALUE * np.abs(y).max()]
    if not 0 < len(gaps) < _MOST_DISTINCT * len(y):
        return 0.0
    step = float(np.sort(gaps)[len(gaps) // _STRAY_GAPS])
    is_whole = np.abs(gaps / step - np.round(gaps / step)) < _OFF_THE_GRID
    return step if is_whole.mean() >= _ON_THE_GRID else 0.0


def rounding_variance(quantum: float) -> float:
    """q² / 12, of an error that is uniform within half a quantum."""
    return quantum**2 / 12
