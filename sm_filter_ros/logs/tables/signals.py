"""Reading signals from a table, or from several that share a clock."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sm_filter_ros.errors import LogError, SignalError
from sm_filter_ros.logs import timing
from sm_filter_ros.logs.recording import Recording, TableOptions
from sm_filter_ros.logs.tables import holds
from sm_filter_ros.logs.tables.clock import Clock, NoClockError, count_rows, find_clock, time_columns
from sm_filter_ros.logs.tables.table import Table
from sm_filter_ros.signals.names import Signal
from sm_filter_ros.signals.rate import TOLERANCE
from sm_filter_ros.signals.recorded import Series

Rows = NDArray[np.intp]


def column_of(table: Table, signal: Signal) -> int:
    """The column of a signal. One that is written for a bag is also found in that bag's export."""
    exported = signal.topic is not None and table.names[0].lower() == "%time"
    return table.find(signal.field if exported else signal.source)


class TimedTable:
    """A table's rows in time. `signals` are the columns that are known not to be its clock."""

    def __init__(self, table: Table, signals: set[int], options: TableOptions) -> None:
        self.table = table
        self.notes: list[str] = []
        period = min(options.periods, default=None)
        column = table.find(options.time_column) if options.time_column else None
        if column is None:
            unused = (other for other in range(len(table.names)) if other not in signals)
            column = next((other for other in unused if table.label(other) == options.usual_column), None)
        self.clock = find_clock(table, signals, column=column, unit=options.time_unit, period=period)
        self._rows = np.flatnonzero(self.clock.known)
        steps = np.diff(self.clock.times[self._rows])
        rising, falling = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
        if falling > 5 * rising:
            self._rows = self._rows[::-1]
            self.notes.append("The newest row comes first, so the table is read from the bottom.")
        elif rising < 5 * falling:
            raise LogError(
                f"The rows of {table.path} are not in order of time ({self.clock.reason}). Sort them."
            )
        if untimed := len(self.clock.known) - len(self._rows):
            line = table.lines[int(np.argmin(self.clock.known))]
            table.notes.append(
                f"{untimed} rows of {table.path.name} have no time and were left out (line {line})."
            )
        self._others = [
            other for other in time_columns(table) if other != self.clock.column and other not in signals
        ]

    def refine_clock(self, column: int, period: float | None) -> None:
        """Where times are written too coarsely to tell a sensor's samples apart, space the rows evenly."""
        values = self.table.numbers(column)[0][self._rows]
        times = self.clock.times[self._rows][np.isfinite(values)]
        tied = np.diff(times) == 0
        if np.count_nonzero(tied & (np.diff(values[np.isfinite(values)]) != 0)) <= 0.05 * len(tied):
            return
        ticks = np.flatnonzero(~tied) + 1
        coarse = f"The times in {self.table.path} are too coarse to tell its rows apart"
        if len(ticks) > 2 and np.isfinite(values).mean() > 0.9:
            ticks = holds.changes(self.clock.times[self._rows].astype(float))
            times = self.clock.times[self._rows][ticks]
            step, start = np.polyfit(ticks, times - times[0], 1)
            if np.abs(start + step * ticks - (times - times[0])).max() <= 1.5 * step:
                even = self.clock.times.copy()
                even[self._rows] = times[0] + np.rint((np.arange(len(self._rows)) - ticks[0]) * step).astype(
                    int
                )
                self.clock = replace(self.clock, times=even)
                self.notes.append(f"{coarse}, so they are taken as evenly spaced.")
                return
        if period is None:
            raise NoClockError(
                f"{coarse}. If they are evenly spaced, give the seconds between them with --period."
            )
        self.clock = count_rows(self.table, period, set())
        self._rows = np.arange(len(self.table.lines))

    def command(self, signal: Signal, column: int) -> Series:
        """An empty cell holds the command. NaN makes it unknown, unless most cells are NaN."""
        values, present = self._numbers(column)
        if 2 * np.isfinite(values).sum() < present.sum():
            present = np.isfinite(values)
        return self._series(signal, values, np.flatnonzero(present))

    def reference(self, signal: Signal, column: int) -> Series:
        """The cells that have a value."""
        values, _ = self._numbers(column)
        return self._series(signal, values, np.flatnonzero(np.isfinite(values)))

    def sensor(self, signal: Signal, column: int, period: float | None, *, thin: bool) -> tuple[Series, bool]:
        """The rows that are samples, and whether values were passed over to find them."""
        values, _ = self._numbers(column)
        times = self.clock.times[self._rows]
        rows = np.flatnonzero(np.isfinite(values))
        if np.mean(np.diff(times[rows], prepend=times[rows[0]] - 1) == 0) > 0.3:
            rows = rows[np.diff(times[rows], prepend=times[rows[0]] - 1) != 0]  # the clock is held with it
        pace = timing.measure(times[rows])
        if pace is None:
            return self._series(signal, values, rows), False
        if period is None or pace.period < period * (1 - TOLERANCE):
            fresh = self._fresh(signal, values[rows], times[rows], rows, period, thin)
            if fresh is not None:
                return self._series(signal, values, rows[fresh]), True
        return self._series(signal, values, _with_missing(times, values, rows, pace.period)), False

    def _fresh(
        self,
        signal: Signal,
        values: NDArray[np.float64],
        times: NDArray[np.int64],
        rows: Rows,
        period: float | None,
        thin: bool,
    ) -> Rows | None:
        fresh = holds.fresh_rows(values, [clock[rows] for clock in self._other_clocks()])
        beat = None if fresh is None else timing.measure(times[fresh])
        if fresh is not None and beat and (period is None or abs(beat.period - period) <= TOLERANCE * period):
            self.notes.append(
                f"{signal.field!r} holds a slower sensor's value over {len(rows) / len(fresh):.3g} rows, "
                f"so only the {len(fresh)} rows with a fresh value are samples."
            )
            return fresh
        if period is None or not thin:
            return None
        # Each stretch of rows has its own grid, and gives the row nearest to each point of it.
        step = round(period * 1e9)
        breaks = np.flatnonzero((np.diff(times) < 0) | (np.diff(times) > 100 * step)) + 1
        picked = []
        for stretch in np.split(np.arange(len(times)), breaks):
            own = times[stretch] - times[stretch[0]]
            grid = np.arange(0, own[-1] + 1, step)
            near = np.rint(np.interp(grid, own, np.arange(len(own)))).astype(np.intp)
            picked.append(stretch[np.unique(near[np.abs(own[near] - grid) < step / 2])])
        fresh = np.concatenate(picked)
        self.notes.append(
            f"Rows come faster than {period:g} s, so {len(fresh)} of {len(rows)} are samples of "
            f"{signal.field!r}."
        )
        return fresh

    def _other_clocks(self) -> list[NDArray[np.float64]]:
        """The time columns that tick with a slower sensor."""
        clocks = []
        for column in self._others:
            try:
                clock = self.table.numbers(column)[0][self._rows]
            except LogError:
                continue
            if np.mean(np.diff(clock) >= 0) > 0.99:
                clocks.append(clock)
        return clocks

    def _numbers(self, column: int) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        values, present = self.table.numbers(column)
        if not np.isfinite(values[self._rows]).any():
            raise SignalError(
                f"Column {self.table.label(column)!r} of {self.table.path} holds no number. "
                "`sm-filter inspect` lists those that do."
            )
        return values[self._rows], present[self._rows]

    def _series(self, signal: Signal, values: NDArray[np.float64], rows: Rows) -> Series:
        times = self.clock.times[self._rows][rows]
        return Series(signal, times, times, values[rows], rows.astype(np.int64))


def _with_missing(times: NDArray[np.int64], values: NDArray[np.float64], rows: Rows, period: float) -> Rows:
    """Rows without a value are missing samples if they come in step, and otherwise another signal's rows."""
    crowded = np.abs(np.diff(times)) < 0.7e9 * period
    empty = ~np.isfinite(values)
    between = (np.append(crowded, False) | np.insert(crowded, 0, False))[empty]
    return np.union1d(rows, np.flatnonzero(empty)) if 0 < len(between) > 10 * between.sum() else rows


def read_tables(
    tables: Sequence[Table],
    inputs: Sequence[Signal],
    outputs: Sequence[Signal],
    truths: Sequence[Signal],
    options: TableOptions,
) -> Recording:
    """The signals, each from the first of the tables that has it."""
    places = {signal: _place(tables, signal) for signal in (*inputs, *outputs, *truths)}
    for signal in outputs:
        if places[signal] in [places[command] for command in inputs]:
            raise SignalError(
                f"Column {signal.field!r} is given as both an input and an output. Check -u and -y."
            )
    timed = {
        table: TimedTable(table, {column for owner, column in places.values() if owner is table}, options)
        for table, _ in places.values()
    }
    recording = Recording(paths=[table.path for table in tables], inputs=[], outputs=[], truths=[])
    periods: Sequence[float | None] = options.periods or [None] * len(outputs)
    for signal, period in zip(outputs, periods, strict=True):
        timed[places[signal][0]].refine_clock(places[signal][1], period)
    for index, (signal, period) in enumerate(zip(outputs, periods, strict=True)):
        table, column = places[signal]
        series, thinned = timed[table].sensor(signal, column, period, thin=index in options.thin)
        recording.outputs.append(series)
        recording.thinned += [index] * thinned
    recording.inputs = [timed[places[signal][0]].command(signal, places[signal][1]) for signal in inputs]
    recording.truths = [timed[places[signal][0]].reference(signal, places[signal][1]) for signal in truths]

    for table, rows in timed.items():
        recording.warnings += table.notes
        recording.notes += [f"Time: {rows.clock.reason}.", *rows.notes]
    table = places[outputs[0]][0]
    clock: Clock = timed[table].clock
    if clock.column is not None:
        recording.time_column = table.label(clock.column)
    # To the sampler a stamp of zero or less is none.
    groups = recording.inputs, recording.outputs, recording.truths
    recording.origin = max(1 - min(int(series.received.min()) for group in groups for series in group), 0)
    for group in groups:
        for index, series in enumerate(group):
            times = series.received + recording.origin
            group[index] = series._replace(
                received=times, stamps=times, order=series.order if len(timed) == 1 else None
            )
    return recording


def _place(tables: Sequence[Table], signal: Signal) -> tuple[Table, int]:
    problems = []
    for table in tables:
        try:
            return table, column_of(table, signal)
        except SignalError as error:
            problems.append(error)
    raise problems[0]
