"""Rows that a logger lost. Where one row holds command and sensor, a lost row hides the command as well."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sm_filter_ros.logs import timing
from sm_filter_ros.logs.timing import Times
from sm_filter_ros.signals.series import Series

FILLED = 100  # rows at most in one gap; a longer one ends the segment, and needs only its first
SPACING = FILLED + 1
"""What a table's row numbers are multiplied by in `Series.order`, to leave room for lost rows."""
SLOWDOWN = 3  # gaps in a row that show another rate rather than losses


class Gaps(NamedTuple):
    """So many rows are `missing` after each of the rows `after`."""

    after: NDArray[np.intp]
    missing: NDArray[np.intp]


def find_gaps(times: Times, pace: timing.Timing) -> Gaps:
    """Where rows are lost."""
    missing = timing.lost_samples(np.diff(times) / (1e9 * pace.period), bursty=pace.bursty)
    return Gaps(np.flatnonzero(missing), missing[missing > 0])


def restore(commands: Sequence[Series], sensors: Sequence[Series]) -> tuple[list[Series], list[Series], Gaps]:
    """One table's signals as if each lost row were a row of NaN, and the gaps that hide a command."""
    new_commands, new_sensors = list(commands), list(sensors)
    most = Gaps(np.empty(0, np.intp), np.empty(0, np.intp))
    filled: set[int] = set()
    for index, command in enumerate(commands):
        beside = [place for place, sensor in enumerate(sensors) if _share_rows(command, sensor)]
        if not beside:
            continue
        order, times = _rows([command, *(sensors[place] for place in beside)])
        if (pace := timing.measure(times)) is None:
            continue
        gaps = find_gaps(times, pace)
        # A logger that runs faster than its sensor may miss a beat without hiding much of any sample.
        hidden = gaps.missing >= 0.5 * len(times) / max(len(sensors[place].values) for place in beside)
        gaps = Gaps(gaps.after[hidden], gaps.missing[hidden])
        new_commands[index] = _with_nan(
            command, order, times, gaps, np.where(gaps.missing > FILLED, 1, gaps.missing)
        )
        most = max(most, gaps, key=lambda each: int(each.missing.sum()))
        for place in set(beside) - filled:
            if len(sensors[place].values) == len(times) and not pace.bursty:
                counts = np.where((gaps.missing > FILLED) | _is_slowdown(gaps), 0, gaps.missing)
                new_sensors[place] = _with_nan(sensors[place], order, times, gaps, counts)
                filled.add(place)
    return new_commands, new_sensors, most


def unknown_after(command: Series, moments: Times) -> Series:
    """A command that is unknown from each of these moments until its next value."""
    places = np.searchsorted(command.received, moments, side="right")
    times = np.insert(command.received, places, moments + 1)
    return command._replace(received=times, stamps=times, values=np.insert(command.values, places, np.nan))


def _order(series: Series) -> Times:
    assert series.order is not None
    return series.order


def _share_rows(command: Series, sensor: Series) -> bool:
    """Whether they are written together, unlike two topics' sparse cells."""
    own, other = _order(command), _order(sensor)
    shared = np.count_nonzero(other[np.searchsorted(other, own).clip(max=len(other) - 1)] == own)
    return bool(2 * shared > min(len(own), len(other)))


def _rows(series: Sequence[Series]) -> tuple[Times, Times]:
    """The order and time of the rows that hold any of these signals."""
    if all(np.array_equal(_order(each), _order(series[0])) for each in series):
        return _order(series[0]), series[0].received
    order, first = np.unique(np.concatenate([_order(each) for each in series]), return_index=True)
    return order, np.concatenate([each.received for each in series])[first]


def _is_slowdown(gaps: Gaps) -> NDArray[np.bool_]:
    runs = np.cumsum(np.diff(gaps.after, prepend=-2) > 1)
    return np.asarray(np.bincount(runs)[runs] >= SLOWDOWN)


def _with_nan(series: Series, order: Times, times: Times, gaps: Gaps, counts: NDArray[np.intp]) -> Series:
    """The series with NaN in the first `counts` lost rows of each gap."""
    if not counts.any():
        return series
    row, missing = np.repeat(gaps.after, counts), np.repeat(gaps.missing, counts)
    number = np.arange(1, len(row) + 1) - np.repeat(np.cumsum(counts) - counts, counts)
    places = np.searchsorted(_order(series), order[row], side="right")
    lost = times[row] + (times[row + 1] - times[row]) * number // (missing + 1)
    received = np.insert(series.received, places, lost)
    return series._replace(
        received=received,
        stamps=received,
        values=np.insert(series.values, places, np.nan),
        order=np.insert(_order(series), places, order[row] + number),
    )
