"""Which column of a table is its time, and in what unit."""

import re
from dataclasses import dataclass
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from sm_filter_ros.errors import LogError
from sm_filter_ros.logs.tables import dates, omissions
from sm_filter_ros.logs.tables.names import plain
from sm_filter_ros.logs.tables.numbers import is_missing
from sm_filter_ros.logs.tables.stamps import join_time, nanoseconds, split_time, unwrap, values_of
from sm_filter_ros.logs.tables.table import Table
from sm_filter_ros.logs.tables.time_names import UNITS, is_just_time, names_time, titled_unit

SECONDS = re.compile(r"[._/]secs?$")
INDEX_NAME = re.compile(r"|#|index|idx|sample|samples|step|row|seq|count|no\.?|nr\.?|[ikn]|id|unnamed: 0")
EPOCH = 6e8, 4.2e9  # seconds from 1970 to 1989 and to 2103
SERIAL_DAYS = 32_000, 74_000  # the same years as a spreadsheet counts them
MONITOR_DELAY = 50e6  # ns; a few ticks of a desktop's timer
SLOWEST_GUESS = 5.0  # a step of so many unnamed units is as likely to be ms as s


@dataclass(frozen=True)
class Clock:
    """Each row's time in ns, and why. Rows that are not `known` have none."""

    times: NDArray[np.int64]
    known: NDArray[np.bool_]
    reason: str
    column: int | None = None
    fraction: int | None = None
    """The column that holds the rest of a time in whole seconds."""


class NoClockError(LogError):
    """The table does not tell how far apart its rows are."""


def find_clock(
    table: Table,
    signals: set[int],
    *,
    column: int | None = None,
    unit: str | None = None,
    period: float | None = None,
) -> Clock:
    """The table's clock: `column`, or the best one that is not among `signals`, or else `period` a row."""
    if column is None:
        column = _choose(table, signals)
        if column is not None and period and not unit and _numbers_rows(table, column, period):
            return count_rows(table, period, signals)
        column = table.arrival if column is None else column
    if column is not None:
        clock = _read(table, column, unit, period)
        return _even_out(table, clock) if column == table.arrival else clock
    if period is None:
        raise NoClockError(
            f"{table.path} has no time column that could be recognised. Name one with --time, or give the "
            "seconds between rows with --period."
        )
    return count_rows(table, period, signals)


def count_rows(table: Table, period: float, signals: set[int]) -> Clock:
    """Rows `period` apart. Rows are missing where an index column skips numbers, or a line is garbled."""
    garbled = np.searchsorted(np.sort(table.omissions.lines(omissions.DAMAGED)), table.lines)
    rows = np.concatenate([[0], np.cumsum(1 + (np.diff(garbled) > 0))])
    if 0 not in signals and table.has_header and INDEX_NAME.fullmatch(plain(table.names[0])):
        steps = np.diff(index := values_of(table, 0))
        if len(steps) and np.median(steps) == 1 and np.all((steps >= 1) & (steps % 1 == 0) & (steps < 1e6)):
            rows = (index - index[0]).astype(np.int64)
    if rows[-1] * period > EPOCH[1]:
        raise LogError(
            f"At {period:g} s a row, {table.path} would last for centuries. Give --period in seconds."
        )
    times = rows * round(period * 1e9)
    return Clock(times, np.ones(len(rows), bool), f"the table tells none, so rows are {period:g} s apart")


def _even_out(table: Table, clock: Clock) -> Clock:
    """A serial monitor stamps lines when it gets round to them. If they came steadily, space them evenly."""
    rows = count_rows(table, 1e-9, set()).times
    if np.count_nonzero(clock.known) < 3:
        return clock
    times = clock.times[clock.known]
    step, start = np.polyfit(rows[clock.known], times - times[0], 1)
    if step < 1 or np.abs(start + step * rows[clock.known] - (times - times[0])).max() > MONITOR_DELAY:
        return clock
    even = times[0] + np.rint(step * rows).astype(np.int64)
    return Clock(even, np.ones(len(rows), bool), "the serial monitor's, evened out", clock.column)


def time_columns(table: Table) -> list[int]:
    """The columns whose name or content says that they are times."""
    return [
        column
        for column, name in enumerate(table.names)
        if table.numeric[column]
        and column != table.arrival
        and (
            names_time(name)
            or _holds_dates(table, column)
            or (SECONDS.search(name) and split_time(table, column))
        )
    ]


def _holds_dates(table: Table, column: int) -> bool:
    first = table.first_cell(column)
    return ":" in first and dates.is_moment(first)


def _choose(table: Table, signals: set[int]) -> int | None:
    if table.clock is not None:
        return table.clock
    candidates = [column for column in time_columns(table) if column not in signals]
    if not table.has_header and not signals & {0, 1} and split_time(table, 0):
        return 0
    for column in candidates:
        if plain(table.names[column]) in ("__time", "%time") or _holds_dates(table, column):
            return column
    shares: dict[int, float] = {}
    for column in candidates if table.has_header else [column for column in (0, 1) if column not in signals]:
        if column >= len(table.names) or column == table.arrival:
            continue
        parts = split_time(table, column)
        values = join_time(table, *parts)[0].astype(float) if parts else values_of(table, column)
        steps = np.diff(values[np.isfinite(values)])
        rising, falling = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
        name = table.names[column]
        if name == "T" and rising < len(values) - 1:
            continue  # a temperature
        if table.has_header:
            if max(rising, falling) > 5 * min(rising, falling) and (rising > falling or is_just_time(name)):
                shares[column] = round(float(max(rising, falling)) / len(values), 1)
            elif is_just_time(name):
                shares[column] = -1  # out of order, which is refused where the rows are sampled
        elif _keeps_rising(int(rising), len(values), column) and np.median(steps) != 1:  # else an index
            usual = np.median(steps)
            if np.quantile(np.abs(steps - usual), 0.8) < usual / 2:
                return column
    return max(shares, key=lambda column: shares[column], default=None)


def _keeps_rising(rising: int, rows: int, column: int) -> bool:
    """Whether a column without a name rises as a clock does. The first may go back, as at a reboot."""
    return rising > 0 and rows - 1 - rising <= (rows > 20) * (column == 0) * (1 + rows // 100)


def _numbers_rows(table: Table, column: int, period: float) -> bool:
    """Whether a time without a unit goes up by 1 a row, at a period that makes it a sample's number."""
    if (
        period > 0.9
        or any(abs(period * 1e9 / size - 1) < 0.1 for size in UNITS.values())
        or titled_unit(table, column)
        or split_time(table, column)
    ):
        return False
    return bool(np.all(np.diff(values_of(table, column)) == 1))


def _read(table: Table, column: int, unit: str | None, period: float | None) -> Clock:
    label = f"column {table.label(column)!r}"
    if parts := split_time(table, column):
        whole, part, unit = parts
        reason = f"columns {table.label(whole)!r} and {table.label(part)!r}, in s and {unit}"
        clock = Clock(*join_time(table, *parts), reason, whole, part)
        if not clock.known.any():
            raise LogError(f"In {table.path}, {label} holds no times. Name another with --time.")
        return clock
    if _holds_dates(table, column):
        cells = table.cells(column)
        known = np.array([not is_missing(cell) for cell in cells])
        parsed = dates.parse(list(compress(cells, known)))
        if isinstance(parsed, int):
            row = int(np.flatnonzero(known)[parsed])
            raise table.complaint(row, column, "is not a time. Write it as 2024-05-31 12:00:00.250")
        if max(map(abs, parsed)) > 2**62:
            raise LogError(f"In {table.path}, {label} holds dates that are centuries away. Correct them.")
        times, reason = np.array(parsed, np.int64), f"{label} holds dates or times of day"
    else:
        values = table.numbers(column)[0]
        known = np.isfinite(values)
        if not known.any():
            raise LogError(f"In {table.path}, {label} holds no times. Name another with --time.")
        unit, why = (unit, "as given") if unit else _find_unit(table, column, values[known], period)
        if np.abs(values[known]).max() > 2**62 / UNITS[unit]:
            raise LogError(
                f"In {table.path}, {label} is too large to be in {unit}. Give its unit with --time-unit."
            )
        times, wraps = unwrap(nanoseconds(table, column, known, UNITS[unit]), UNITS[unit])
        reason = f"{label}, in {unit} {why}"
        if len(wraps):
            line = table.lines[np.flatnonzero(known)[wraps[0] + 1]]
            reason += (
                f"; the counter wraps at line {line}{' and later' * (len(wraps) > 1)}, and is counted on"
            )
    filled = np.zeros(len(known), np.int64)
    filled[known] = times
    return Clock(filled, known, reason, column)


def _is_day_step(step: float) -> bool:
    """Whether a step is too short to be in seconds, or round only as a share of a day."""

    def roundness(value: float) -> float:
        return abs(float(f"{value:.1g}") / value - 1)

    return step < 4e-5 or roundness(step * 86_400) < 0.01 < roundness(step)


def _lasted(table: Table, column: int) -> int:
    """The ns from a column's first time of day to its last."""
    cells = list(filter(None, table.cells(column)))
    times = dates.parse(cells[:1] + cells[-1:]) if cells else 0
    return 0 if isinstance(times, int) else times[1] - times[0]


def _find_unit(
    table: Table, column: int, values: NDArray[np.float64], period: float | None
) -> tuple[str, str]:
    if unit := titled_unit(table, column):
        return unit, "by its title"
    steps = np.diff(values)
    step = float(np.median(steps[steps > 0])) if np.any(steps > 0) else 1.0
    name = plain(table.names[column])
    if name == "__time" and step < 200 and np.median(values) < EPOCH[1]:
        return "s", "as PlotJuggler writes it"
    if column == table.clock:
        return "s", "as Foxglove writes it"
    if name in ("%time", "field.header.stamp") and step >= 1000:
        return "ns", "as rostopic writes it"
    decimal = ("s", "ms", "us", "ns")
    for unit in decimal:
        seconds = UNITS[unit] / 1e9
        if EPOCH[0] < np.median(values) * seconds < EPOCH[1] and step * seconds < 200:
            return unit, "since 1970, by its size"
    if SERIAL_DAYS[0] < np.median(values) < SERIAL_DAYS[1] and step < 0.01 and _is_day_step(step):
        return "d", "as a spreadsheet counts dates"
    if table.arrival is not None and (lasted := _lasted(table, table.arrival)):
        for unit in decimal:
            if 0.5 < step * len(steps) * UNITS[unit] / lasted < 2:
                return unit, "by the serial monitor's times"
    for unit in decimal if period else ():
        rows = (period or 0) * 1e9 / (step * UNITS[unit])  # in one period
        if abs(rows - 1) < 0.1 or (step >= SLOWEST_GUESS and rows > 1 / 3):
            return unit, f"to suit a period of {period:g} s"
    for unit in ("min", "h") if period else ():
        if abs((period or 0) * 1e9 / (step * UNITS[unit]) - 1) < 0.02:
            return unit, f"to suit a period of {period:g} s"
    if step < SLOWEST_GUESS:
        return "s", "for want of a unit (see --time-unit)"
    raise NoClockError(
        f"In {table.path}, column {table.label(column)!r} advances by {step:g} a row, which could be s, "
        "ms, µs or ns. Give --time-unit, or the seconds between samples with --period."
    )
