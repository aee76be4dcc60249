"""Which rows of a table are samples of a sensor, where the logger wrote rows faster or slower than that."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Rows = NDArray[np.intp]

EVIDENCE = 20  # changes of value needed before a pattern in them is believed
_HABIT, _SKIPS_EVERY = 24, 8  # so many gaps, on average at most so many rows apart, are a sensor's habit
_LONGEST_SKIP = 6  # rows
_JUMP = 0.25  # of a command's standard deviation


def changes(values: Floats) -> Rows:
    """The rows whose value differs from the row before."""
    return np.flatnonzero(values[1:] != values[:-1]) + 1


def fresh_rows(values: Floats, clocks: Sequence[Floats]) -> Rows | None:
    """The rows that bring a new sample if the column holds a slower sensor's value, else None.

    A quantised or resting sensor repeats its value too, but changes it at any row. A held one changes only
    when one of the table's other `clocks` ticks, or at a steady beat.
    """
    changed = changes(values)
    if len(changed) < 5 or len(changed) > 0.7 * len(values):
        return None
    for clock in clocks:
        ticks = changes(clock)
        if 2 < len(ticks) < 0.7 * len(values) and np.isin(changed, ticks).mean() > 0.99:
            return _with_first(ticks, float(np.median(np.diff(ticks))))
    beat = _beat(values, changed) if len(changed) >= EVIDENCE else None
    return None if beat is None else on_beat(changed, beat, len(values))


def on_beat(changed: Rows, beat: float, count: int) -> Rows:
    """The rows of `changed` and, where the value stays the same, one every `beat` rows."""
    before = changed[0] - np.arange(changed[0] / beat + 1e-9)[::-1] * beat
    before[before < 1] = 0
    after = np.arange(changed[-1], count - 0.999, beat)
    beats = np.concatenate([[0], np.cumsum(np.maximum(np.rint(np.diff(changed) / beat), 1))])
    between = np.interp(np.arange(beats[-1]), beats, changed)
    return _with_first(np.unique(np.rint(np.concatenate([before, between, after])).astype(np.intp)), beat)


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


def _with_first(rows: Rows, beat: float) -> Rows:
    """The first row is a sample unless the log began while its value was already being held."""
    return np.insert(rows, 0, 0) if rows[0] > 0.75 * beat else rows


def _beat(values: Floats, changed: Rows) -> float | None:
    """The steady number of rows between samples that the changes show, if any."""
    spans = np.diff(changed)
    steps = np.abs(values[changed] - values[changed - 1])
    # A quantised signal on a steady slope changes at a beat too, but always by one quantum.
    quantised = np.mean(steps < 1.5 * np.nanmin(steps)) > 0.8
    lattice = int(np.gcd.reduce(spans))
    if lattice > 1 and not (quantised and spans.min() == spans.max()):
        return float(lattice)
    usual = float(np.median(spans))
    near = np.abs(spans - usual) <= max(1, 0.25 * usual)
    beat = float(spans[near].mean())
    if quantised or beat < 1.45 or near.mean() < 0.7:
        return None
    if beat < 2.5:  # one row more or less is then any span at all, so the beat must hold over many
        drift = changed - np.cumsum(np.insert(np.maximum(np.rint(spans / beat), 1), 0, 0)) * beat
        return (
            beat if np.quantile(np.abs(drift[10:] - drift[:-10]), 0.8) <= 1 and near.mean() > 0.95 else None
        )
    return beat if np.mean(spans < 0.6 * beat) < 0.02 else None
