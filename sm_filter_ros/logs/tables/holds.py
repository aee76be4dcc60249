"""Which rows of a table are samples of a sensor, where the logger wrote rows faster or slower than that."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Rows = NDArray[np.intp]

_HABIT, _SKIPS_EVERY = 24, 8  # so many gaps, on average at most so many rows apart, are a sensor's habit
_LONGEST_SKIP = 6  # rows
_JUMP = 0.25  # of a command's standard deviation


def changes(values: Floats) -> Rows:
    """The rows whose value differs from the row before."""
    return np.flatnonzero(values[1:] != values[:-1]) + 1


def ticking_rows(values: Floats, clocks: Sequence[Floats]) -> Rows | None:
    """The rows at which one of `clocks` ticks, if it is the sensor's own: the value changes at no other."""
    changed = changes(values)
    if len(changed) < 5:
        return None
    for clock in clocks:
        ticks = changes(clock)
        if 2 < len(ticks) < 0.7 * len(values) and np.isin(changed, ticks).mean() > 0.99:
            began_with_a_sample = ticks[0] > 0.75 * np.median(np.diff(ticks))
            return np.insert(ticks, 0, 0) if began_with_a_sample else ticks
    return None


def through_skips(values: Floats, lost: NDArray[np.bool_]) -> Floats:
    """A command with its `lost` rows filled in, where those are beats that the sensor habitually skips.

    A stall may hide anything. Here the next row follows soon, so only the time of a jump is unknown.
    """
    kept = np.flatnonzero(~lost)
    gaps = np.flatnonzero(np.diff(kept) > 1)
    if len(gaps) < _HABIT or not np.isfinite(values).any():
        return values
    dense = gaps[_HABIT - 1 :] - gaps[: 1 - _HABIT] <= _HABIT * _SKIPS_EVERY
    before, after = kept[gaps], kept[gaps + 1]
    filled = (np.convolve(dense, np.ones(_HABIT)) > 0) & (after - before <= _LONGEST_SKIP + 1)
    filled &= np.abs(values[after] - values[before]) <= _JUMP * np.nanstd(values)
    rows = np.flatnonzero(lost)
    rows = rows[filled[np.searchsorted(before, rows) - 1]]
    values = values.copy()
    values[rows] = np.interp(rows, kept, values[kept])
    return values
