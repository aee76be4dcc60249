"""Reading signals from a table, or from several that share a clock."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sm_filter_ros.errors import LogError, SignalError
from sm_filter_ros.logs import held, losses, timing
from sm_filter_ros.logs.recording import Recording, Request, TableOptions
from sm_filter_ros.logs.tables import holds, names, omissions
from sm_filter_ros.logs.tables.clock import Clock, NoClockError, count_rows, find_clock, time_columns
from sm_filter_ros.logs.tables.placing import Places
from sm_filter_ros.logs.tables.table import Table
from sm_filter_ros.signals.names import Signal
from sm_filter_ros.signals.rate_check import TOLERANCE
from sm_filter_ros.signals.series import Series

Rows = NDArray[np.intp]

_SHARED = 4.5  # so many samples with one time are a burst, and more are too coarse a clock


class Sampled(NamedTuple):
    """A sensor's samples, whether values were passed over to find them, and which were repeats."""

    series: Series
    thinned: bool = False
    repeats: held.Held | None = None


class TimedTable:
    """A table's rows in time. `signals` are the columns that are known not to be its clock."""

    def __init__(self, table: Table, signals: set[int], options: TableOptions) -> None:
        self.table = table
        self.notes: list[str] = []
        period = min(options.periods, default=None)
        column = _time_column(table, options.time_column) if options.time_column else None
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
        table.omissions.add(
            omissions.UNTIMED, *(table.lines[row] for row in np.flatnonzero(~self.clock.known))
        )
        self._check_order()
        own = (self.clock.column, self.clock.fraction, *signals)
        self._others = [other for other in time_columns(table) if other not in own]

    def _check_order(self) -> None:
        """Leave out each row whose time alone is garbled, and say where time starts again."""
        steps = np.diff(self.clock.times[self._rows])
        if not (steps < 0).any():
            return
        far = 5 * np.median(steps[steps > 0])
        across = steps[:-1] + steps[1:]
        stray = 1 + np.flatnonzero(
            (np.minimum(steps[:-1], steps[1:]) < -far) & (across >= 0) & (across < far)
        )
        self.table.omissions.add(omissions.MISTIMED, *(self.table.lines[row] for row in self._rows[stray]))
        self._rows = np.delete(self._rows, stray)
        back = self._rows[1:][np.diff(self.clock.times[self._rows]) < -far]
        if len(back):
            lines = ", ".join(str(self.table.lines[row]) for row in back[:5]) + " …" * (len(back) > 5)
            self.notes.append(
                f"Time goes back in {self.table.path.name} (line {lines}), as at a reboot, "
                "so a segment begins there."
            )

    @property
    def duration(self) -> float:
        """The seconds that the rows cover."""
        return float(np.maximum(np.diff(self.clock.times[self._rows]), 0).sum()) / 1e9

    def refine_clock(self, column: int, period: float | None) -> None:
        """Where times are in bursts, or too coarse to tell a sensor's samples apart, space them evenly."""
        values = self.table.readings(column)[0][self._rows]
        read = ~np.isnan(values)
        times, in_most_rows = self.clock.times[self._rows][read], read.mean() > 0.9
        tied = np.diff(times) == 0
        if np.count_nonzero(tied & _differs(values[read])) <= 0.05 * len(tied):
            if in_most_rows and tied.sum() <= 0.05 * len(tied):
                self._spread_bursts()
            return
        ticks = np.flatnonzero(~tied) + 1
        coarse = f"The times in {self.table.path} are too coarse to tell its rows apart"
        if len(ticks) > 2 and in_most_rows:
            ticks = holds.changes(self.clock.times[self._rows].astype(float))
            ticked = self.clock.times[self._rows][ticks]
            step, start = np.polyfit(ticks, ticked - ticked[0], 1)
            if np.abs(start + step * ticks - (ticked - ticked[0])).max() <= 1.5 * step:
                even = self.clock.times.copy()
                even[self._rows] = ticked[0] + np.rint((np.arange(len(self._rows)) - ticks[0]) * step).astype(
                    int
                )
                self.clock = replace(self.clock, times=even)
                self.notes.append(f"{coarse}, so they are taken as evenly spaced.")
                return
        if len(ticks) > 2 and len(times) <= _SHARED * len(ticks):
            if in_most_rows:
                self._spread_bursts()
            return
        if period is None:
            raise NoClockError(
                f"{coarse}. If they are evenly spaced, give the seconds between them with --period."
            )
        self.clock = count_rows(self.table, period, set())
        self._rows = np.arange(len(self.table.lines))

    def _spread_bursts(self) -> None:
        """A row's command was held up with its measurement, which the sampler cannot know."""
        times = self.clock.times[self._rows]
        if (pace := timing.measure(times)) and pace.bursty:
            even = self.clock.times.copy()
            even[self._rows] = timing.spread(times, pace.period)
            self.clock = replace(self.clock, times=even)
            self.notes.append(
                f"The rows of {self.table.path.name} come in bursts, so each is spread over its pause."
            )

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

    def sensor(self, signal: Signal, column: int, period: float | None, *, thin: bool) -> Sampled:
        """The rows that are samples. With `thin`, rows that come faster than `period` give one for each."""
        values = self.table.readings(column)[0][self._rows]
        times = self.clock.times[self._rows]
        if not len(rows := np.flatnonzero(~np.isnan(values))):
            raise self._no_number(column)
        tied = np.diff(times[rows], prepend=times[rows[0]] - 1) == 0
        if tied.mean() > 0.3 and np.mean(tied[1:] & _differs(values[rows])) <= 0.05:
            rows = rows[~tied]  # the clock is held with it
        series, pace = self._series(signal, values, rows), timing.measure(times[rows])
        if pace is None:
            return Sampled(series)
        if period is None or pace.period < period * (1 - TOLERANCE):
            if found := self._by_own_clock(series, rows, period) or self._updates(series, period):
                return found
            if period is not None and thin:
                return Sampled(self._on_grid(series, period), thinned=True)
        return Sampled(self._series(signal, values, _with_missing(times, values, rows, pace.period)))

    def _by_own_clock(self, series: Series, rows: Rows, period: float | None) -> Sampled | None:
        """A column with the sensor's time tells its samples as a message's stamp does."""
        ticks = holds.ticking_rows(series.values, [clock[rows] for clock in self._other_clocks()])
        if ticks is None or (pace := timing.measure(series.received[ticks])) is None:
            return None
        if period is not None and abs(pace.period - period) > TOLERANCE * period:
            return None
        self.notes.append(held.note(samples := series.at(ticks), len(rows)))
        return Sampled(samples, thinned=True)

    def _updates(self, series: Series, period: float | None) -> Sampled | None:
        """The samples of a held sensor with a period of its own. Gaps at the rows' period come later."""
        found = held.find(series)
        if found is None or found.keeps_the_spacing or not found.suits(period):
            return None
        self.notes.append(found.note)
        return Sampled(found.samples, thinned=True, repeats=found)

    def _on_grid(self, series: Series, period: float) -> Series:
        """An infinite reading in a row that is passed over takes the place of the next sample."""
        times = series.received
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
            f"Rows come faster than {period:g} s, so {len(fresh)} of {len(times)} are samples of "
            f"{series.signal.field!r}."
        )
        thinned, stated = series.at(fresh), np.flatnonzero(np.isinf(series.values))
        thinned.values[np.searchsorted(fresh, stated).clip(max=len(fresh) - 1)] = series.values[stated]
        return thinned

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
            raise self._no_number(column)
        return values[self._rows], present[self._rows]

    def _no_number(self, column: int) -> SignalError:
        return SignalError(
            f"Column {self.table.label(column)!r} of {self.table.path} holds no number. "
            "`sm-filter inspect` lists those that do."
        )

    def _series(self, signal: Signal, values: NDArray[np.float64], rows: Rows) -> Series:
        times = self.clock.times[self._rows][rows]
        return Series(signal, times, times, values[rows], rows.astype(np.int64) * losses.SPACING)


def _differs(values: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Whether each value differs from the next. Two infinite ones have no difference to tell that by."""
    return np.asarray(values[1:] != values[:-1])


def _time_column(table: Table, name: str) -> int:
    """The column of this name or, for a stamp such as `header.stamp`, that of its seconds."""
    found = (names.lookup(table, name + end) for end in ("", ".sec", ".secs"))
    column = next((column for column in found if column is not None), None)
    return names.find(table, name) if column is None else column


def _with_missing(times: NDArray[np.int64], values: NDArray[np.float64], rows: Rows, period: float) -> Rows:
    """Rows without a value are missing samples if they come in step, and otherwise another signal's rows."""
    crowded = np.abs(np.diff(times)) < 0.7e9 * period
    empty = np.isnan(values)
    between = (np.append(crowded, False) | np.insert(crowded, 0, False))[empty]
    return np.union1d(rows, np.flatnonzero(empty)) if 0 < len(between) > 10 * between.sum() else rows


def read_tables(places: Places, request: Request) -> Recording:
    """The signals of one log, which may be spread over several tables."""
    inputs, outputs, options = request.inputs, request.outputs, request.options
    for signal in outputs:
        if places[signal][:2] in [places[command][:2] for command in inputs]:
            raise SignalError(
                f"Column {signal.field!r} is given as both an input and an output. Check -u and -y."
            )
    timed = {
        table: TimedTable(table, {place.column for place in places.values() if place.table is table}, options)
        for table in dict.fromkeys(place.table for place in places.values())
    }

    def source(signal: Signal) -> tuple[TimedTable, Signal, int]:
        table, column, _ = places[signal]
        known = True if column in table.quaternions else None  # PlotJuggler exports angles of its own
        return timed[table], replace(signal, of_quaternion=known), column

    recording = Recording(paths=[table.path for table in timed], inputs=[], outputs=[], truths=[])
    periods: list[float | None] = [*options.periods] or [None]
    sensors = [(*source(signal), periods[index % len(periods)]) for index, signal in enumerate(outputs)]
    for rows, _, column, period in sensors:
        rows.refine_clock(column, period)
    for index, (rows, signal, column, period) in enumerate(sensors):
        series, thinned, repeats = rows.sensor(
            signal, column, period, thin=options.thin is None or index in options.thin
        )
        recording.outputs.append(series)
        recording.thinned += [index] * thinned
        if repeats:
            recording.held[index] = repeats
    recording.inputs = [rows.command(signal, column) for rows, signal, column in map(source, inputs)]
    recording.truths = [
        rows.reference(signal, column) for rows, signal, column in map(source, request.truths)
    ]
    recording.written = list(recording.outputs)
    _check_clocks(list(timed.values()))

    for table, rows in timed.items():
        recording.warnings += table.warnings
        recording.notes += [*table.notes, f"Time: {rows.clock.reason}.", *rows.notes]
        _restore_lost_rows(recording, table, places)
    table = places[outputs[0]].table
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


def _check_clocks(tables: Sequence[TimedTable]) -> None:
    counted = [rows.table.path for rows in tables if rows.clock.column is None]
    if 0 < len(counted) < len(tables):
        raise LogError(
            f"{counted[0]} has no time column, so its rows cannot be placed among the other files'. "
            "Export it with times, or record a bag."
        )


def _restore_lost_rows(recording: Recording, table: Table, places: Places) -> None:
    groups = recording.inputs, recording.outputs
    own = [[i for i, series in enumerate(group) if places[series.signal].table is table] for group in groups]
    *restored, gaps = losses.restore([groups[0][i] for i in own[0]], [groups[1][i] for i in own[1]])
    for group, indices, new in zip(groups, own, restored, strict=True):
        for index, series in zip(indices, new, strict=True):
            group[index] = series
    unknown = False
    for index in own[0]:
        command = recording.inputs[index]
        assert command.order is not None
        lost = command.order % losses.SPACING > 0
        recording.inputs[index] = command._replace(values=holds.through_skips(command.values, lost))
        unknown |= bool(np.isnan(recording.inputs[index].values[lost]).all())
    if count := len(gaps.after):
        recording.notes.append(
            f"{table.path.name} lacks {gaps.missing.sum()} rows in {count} gap{'s' * (count > 1)}. "
            + (
                "The commands are unknown there, as in rows of nan."
                if unknown
                else "The sensor skips beats by habit, so only a long gap or a jump makes a command unknown."
            )
        )
