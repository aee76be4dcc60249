"""Exact times from columns of numbers: in two columns, with more digits than a float has, or wrapping."""

from contextlib import suppress
from decimal import Decimal
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from sm_filter_ros.errors import LogError
from sm_filter_ros.logs.tables.table import Table
from sm_filter_ros.logs.tables.time_names import UNITS, unit_of, words_of


def values_of(table: Table, column: int) -> NDArray[np.float64]:
    try:
        return table.numbers(column)[0]
    except LogError:
        return np.full(len(table.lines), np.nan)


def split_time(table: Table, column: int) -> tuple[int, int, str] | None:
    """The columns of whole seconds and of their fraction, and its unit, if `column` is one of such a pair."""
    if not table.has_header:
        return (0, 1, "ns") if column < 2 <= len(table.names) and _is_stamp(table) else None

    def stem_and_unit(other: int) -> tuple[list[str], str | None]:
        *stem, last = words_of(table.names[other]) or [""]
        return (stem[:-1], "ns") if stem[-1:] == ["nano"] else (stem, unit_of(last))

    stem, unit = stem_and_unit(column)
    for other in range(len(table.names)) if unit else ():
        other_stem, other_unit = stem_and_unit(other)
        whole, part, small = (column, other, other_unit) if unit == "s" else (other, column, unit)
        if other_stem == stem and "s" in (unit, other_unit) and small in ("ms", "us", "ns"):
            seconds, rest = values_of(table, whole), values_of(table, part)
            known = np.isfinite(seconds) & np.isfinite(rest)
            within = (rest[known] >= 0) & (rest[known] * UNITS[small] < 1e9)
            if known.any() and not (seconds[known] % 1).any() and within.mean() > 0.99:
                return whole, part, small
    return None


def _is_stamp(table: Table) -> bool:
    """Whether the first two columns are a header's sec and nanosec, as `ros2 topic echo --csv` has them."""
    seconds, rest = values_of(table, 0), values_of(table, 1)
    if len(seconds) < 2 or (seconds % 1).any() or (rest % 1).any() or rest.min() < 0 or rest.max() >= 1e9:
        return False
    within = np.diff(rest)[np.diff(seconds) == 0]
    if len(within):
        return bool(rest.max() >= 1e7 and np.mean(within > 0) > 0.9)
    return len(table.names) > 2 and not table.numeric[2] and bool(rest.max() >= 1e6)  # the frame follows


def join_time(table: Table, whole: int, part: int, unit: str) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    seconds, rest = table.numbers(whole)[0], table.numbers(part)[0] * UNITS[unit]
    known = (np.abs(seconds) < 2**62 / 1e9) & (rest >= 0) & (rest < 1e9)
    times = np.where(known, seconds, 0).astype(np.int64) * 10**9
    return times + np.rint(np.where(known, rest, 0)).astype(np.int64), known


def nanoseconds(table: Table, column: int, known: NDArray[np.bool_], unit: int) -> NDArray[np.int64]:
    """The times exactly as they are written, which a float of a time since 1970 cannot hold."""
    scaled = table.numbers(column)[0][known] * unit
    if np.abs(scaled).max() < 2**50:
        return np.asarray(np.rint(scaled), np.int64)
    cells = list(compress(table.spelled(column), known.tolist()))
    with suppress(ValueError, OverflowError), np.errstate(all="ignore"):
        # Without its point a time is a whole number, of a unit that its size gives away.
        digits = np.fromiter(map(int, "\0".join(cells).replace(".", "").split("\0")), np.int64, len(cells))
        sizes = np.where(digits == 0, 1, scaled / digits)
        if np.allclose(sizes, np.rint(sizes), rtol=1e-12, atol=0):
            return np.asarray(digits * np.rint(sizes).astype(np.int64))
    return np.array([round(Decimal(cell) * unit) for cell in cells], np.int64)


def unwrap(times: NDArray[np.int64], unit: int) -> tuple[NDArray[np.int64], NDArray[np.intp]]:
    """The times of a counter of 16 or 32 bits counted on through its wraps, and the rows before those."""
    steps = np.diff(times)
    if not 0 < 5 * np.count_nonzero(steps < 0) < np.count_nonzero(steps > 0):
        return times, np.empty(0, np.intp)
    longest, added = 5 * np.median(steps[steps > 0]), np.zeros_like(steps)
    for span in (2**16 * unit, 2**32 * unit, 2**32 * UNITS["us"]):  # the last is micros() in any unit
        if 10 * longest < span < 2**62 and np.abs(times).max() <= span:
            added[(steps > -span) & (steps <= longest - span)] = span
    return times + np.concatenate([[0], np.cumsum(added)]), np.flatnonzero(added)
