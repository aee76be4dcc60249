"""Tables in which a column names the signal of each row, as WPILib, Foxglove and databases export them."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import compress, pairwise

import numpy as np
from numpy.typing import NDArray

from sm_filter_ros.errors import LogError
from sm_filter_ros.logs.tables import dates
from sm_filter_ros.logs.tables.clock import time_columns
from sm_filter_ros.logs.tables.names import plain
from sm_filter_ros.logs.tables.records import Record, fill
from sm_filter_ros.logs.tables.table import Table
from sm_filter_ros.logs.tables.time_names import words_of

RECEIVED = "receive time"  # Foxglove's clock
NAME = re.compile(
    r"topic|name|key|signal|channel|sensor|series|variable|field|tag|metric|parameter|measurement|joint|axis"
)
NUMBERED = re.compile(r"id|channel|ch")  # which may tell the signal by a number
VALUE = re.compile(r"value|val|reading|data|wert")

_TURNS = 10  # that each signal must have had, for the rows to count as taking turns
_NEARLY_ALL = 0.9


def widened(listed: Table) -> Table | None:
    """The table with a column a signal and a row a moment, or None if it has that form already."""
    columns, arrival = range(len(listed.names)), [] if listed.arrival is None else [listed.arrival]
    numbers = [column for column in columns if listed.numeric[column] and column not in arrival]
    if listed.has_header and not listed.one_topic:
        value = next((column for column in columns if VALUE.fullmatch(_title(listed, column))), None)
        form = _Form(listed, time_columns(listed) + arrival, value)
    elif not listed.has_header and len(numbers) == 2 and len(columns) - len(arrival) == 3:
        form = _Form(listed, numbers[:1] + arrival, numbers[1])
    else:
        return None
    return form.table() if form.find_names() else None


def _title(table: Table, column: int) -> str:
    """The last word of a column's name, such as `name` of `Signal Name`."""
    return (words_of(table.names[column].partition("(")[0]) or [""])[-1]


def _changes(cells: list[str]) -> NDArray[np.bool_]:
    return np.array([before != after for before, after in pairwise(cells)], bool)


class _Form:
    """A table's `clocks`, its `value` column if it has just one, and the columns that may name its rows."""

    def __init__(self, listed: Table, clocks: list[int], value: int | None) -> None:
        self._listed, self._clocks, self._value = listed, clocks, value
        titles = [plain(name) for name in listed.names]
        self._received = titles.index(RECEIVED) if RECEIVED in titles else None
        self._naming: list[int] = []
        self._names: list[str] = []

    def find_names(self) -> bool:
        """Whether any column names the rows. A further one counts if it tells more signals apart."""
        listed = self._listed
        others = [c for c in range(len(listed.names)) if c not in self._clocks and c != self._value]
        others = [c for c in others if not listed.numeric[c] or NUMBERED.fullmatch(_title(listed, c))]
        for column in sorted(others, key=lambda column: not self._is_titled(column)):
            cells = [cell.strip() for cell in listed.cells(column)]
            if not self._names_rows(column, cells):
                continue
            if listed.numeric[column]:
                cells = [f"{listed.names[column]} {cell}" for cell in cells]
            names = [*map(".".join, zip(self._names, cells, strict=True))] if self._names else cells
            if not self._names or (self._is_titled(column) and len(set(names)) > len(set(self._names))):
                self._names, self._naming = names, [*self._naming, column]
        return bool(self._names) and (self._received is not None or self._mixes_signals())

    def _mixes_signals(self) -> bool:
        """Whether a column holds values of several names. If each has columns of its own, those will do."""
        return any(len(set(compress(self._names, self._listed.cells(c)))) > 1 for c in self._values())

    def _values(self) -> list[int]:
        """The columns that belong to the row's name."""
        if self._value is not None:
            return [self._value]
        taken = {*self._clocks, *self._naming}
        return [c for c, numeric in enumerate(self._listed.numeric) if numeric and c not in taken]

    def _is_titled(self, column: int) -> bool:
        return bool(NAME.fullmatch(_title(self._listed, column)))

    def _names_rows(self, column: int, cells: list[str]) -> bool:
        """A column of notes or states has names too, but each for a stretch of time."""
        count, changes = len(set(cells)), _changes(cells)
        if cells[0].startswith("["):
            return False  # the names of a list's entries
        if plain(self._listed.names[column]) == "topic" and self._value is not None:
            return count > 1 or self._received is not None
        takes_turns = count > 1 and changes.sum() >= _TURNS * count
        if self._listed.numeric[column]:
            return takes_turns and self._shares_times(changes)
        if self._is_titled(column):
            return takes_turns or (count > 1 and self._has_one_value_a_row())
        return takes_turns and (changes.mean() > _NEARLY_ALL or self._shares_times(changes))

    def _has_one_value_a_row(self) -> bool:
        numbers = {column for column, numeric in enumerate(self._listed.numeric) if numeric}
        return self._value is not None and numbers <= {self._value, *self._clocks}

    def _shares_times(self, changes: NDArray[np.bool_]) -> bool:
        """Whether rows often have one time, and then different names."""
        if not self._clocks:
            return False
        tied = ~_changes(self._moments())
        return bool(4 * (tied & changes).sum() >= changes.sum() and changes[tied].mean() > _NEARLY_ALL)

    def _moments(self) -> list[str]:
        return [*map(",".join, zip(*map(self._listed.cells, self._clocks), strict=True))]

    def table(self) -> Table:
        listed = self._listed
        titles = listed.titles_of(self._clocks) if listed.has_header else ()
        table = Table(listed.path, titles, marks=listed.marks)
        table.omissions, table.faults = listed.omissions, listed.faults
        fill(table, self._records())
        table.clock, table.arrival = (
            None if column is None else table.names.index(listed.names[column])
            for column in (self._received, listed.arrival)
        )
        naming = " and ".join(repr(listed.label(column)) for column in self._naming)
        table.remarks.append(
            f"Each row of {listed.path.name} belongs to the signal that column {naming} names."
        )
        return table

    def _records(self) -> Iterator[Record]:
        """Rows of one moment and topic are one record, until a signal comes again."""
        listed, own, topics = self._listed, self._values(), self._topics()
        moments = self._moments() or [""] * len(self._names)
        rest = [c for c, numeric in enumerate(listed.numeric) if numeric and c not in (*own, *self._naming)]
        shared = {listed.names[column] or "time": listed.cells(column) for column in rest}
        values = {f".{listed.label(column)}" * (len(own) > 1): listed.cells(column) for column in own}
        line, message, cells = 0, None, dict[str, str]()
        for row in self._in_order(topics).tolist():
            name = self._names[row]
            name = f"{listed.label(self._naming[0])}.{name}" if name in shared else name
            found = {name + suffix: column[row] for suffix, column in values.items()}
            if (moments[row], topics[row]) != message or not cells.keys().isdisjoint(found):
                if cells:
                    yield line, cells
                line, message = listed.lines[row], (moments[row], topics[row])
                cells = {title: column[row] for title, column in shared.items()}
            cells |= found
        yield line, cells

    def _topics(self) -> NDArray[np.intp]:
        """A number for each row's topic, which in Foxglove's names comes before the field."""
        if self._received is None:
            return np.zeros(len(self._names), np.intp)
        return np.unique([name.partition(".")[0] for name in self._names], return_inverse=True)[1]

    def _in_order(self, topics: NDArray[np.intp]) -> NDArray[np.intp]:
        """The rows by time if one signal is listed after another. Otherwise time may go back at a reboot."""
        if self._received is not None:
            return np.lexsort((topics, self._times(self._received)))
        one_after_another = _changes(self._names).sum() < 2 * len(set(self._names))
        if self._clocks and one_after_another:
            return np.lexsort([self._times(column) for column in reversed(self._clocks)])
        return np.arange(len(self._names))

    def _times(self, column: int) -> NDArray[np.number]:
        with suppress(LogError):
            return self._listed.numbers(column)[0]
        parsed = dates.parse(self._listed.cells(column))
        if isinstance(parsed, int):
            raise self._listed.complaint(parsed, column, "is not a time. Correct or remove the line")
        return np.array(parsed, float)
