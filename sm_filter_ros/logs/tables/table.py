"""A table's cells, whatever format they came from, and reading them as numbers."""

from array import array
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sm_filter_ros.errors import LogError
from sm_filter_ros.logs.limits import MAX_COLUMNS
from sm_filter_ros.logs.tables.numbers import decimal_marks, is_missing, spell
from sm_filter_ros.logs.tables.omissions import Omissions

Numbers = tuple[NDArray[np.float64], NDArray[np.bool_]]

BATCH_CELLS = 200_000
REMEMBERED = 64  # columns whose numbers are kept


class Table:
    """Columns of text. `names` holds the header, or "" for each column without one.

    `titles` are the rows that name the columns, and `marks` the decimal marks that the cells prove.
    """

    def __init__(
        self,
        path: Path,
        titles: Sequence[Sequence[str]] = (),
        numeric: Sequence[bool] = (),
        marks: frozenset[str] = frozenset("."),
    ) -> None:
        self.path = path
        self.names = list(titles[0]) if titles else [""] * len(numeric)
        self.has_header = any(self.names)
        self.numeric = list(numeric)
        self.lines = array("l")  # each row's line number
        self.omissions = Omissions()
        self.faults: list[str] = []
        self.remarks: list[str] = []
        self.one_topic = self.has_header and self.names[0].lower() == "%time"
        """Whether this is the export of one topic, whose columns name only the fields."""
        self.clock: int | None = None
        """The time column, where the format has one."""
        self.arrival: int | None = None
        """The column of times at which a computer received the lines, for want of a better clock."""
        self.aliased: set[int] = set()
        """Columns that are better known by another's name."""
        self.quaternions: set[int] = set()
        """The components and angles of quaternions."""
        self._titles, self.marks = titles, marks
        # Each column is kept as a few long strings, which takes no more memory than the file.
        self._batches: list[list[str]] = [[] for _ in self.names]
        self._derived: dict[int, Callable[[], Iterable[str]]] = {}
        self._numbers: dict[int, Numbers] = {}

    @property
    def warnings(self) -> list[str]:
        """What may have cost samples."""
        return self.faults + self.omissions.messages(self.path.name, harmless=False)

    @property
    def notes(self) -> list[str]:
        """How it was read, and what else was left out."""
        return self.remarks + self.omissions.messages(self.path.name, harmless=True)

    def append(self, lines: Iterable[int], columns: Iterable[Iterable[str]]) -> None:
        """Add at least one row: the line numbers, and the cells column by column."""
        self.lines.extend(lines)
        for store, column in zip(self._batches, columns, strict=True):
            store.append("\0".join(column))

    def add_column(self, name: str, cells: Callable[[], Iterable[str]] | None = None) -> int:
        """Add a column that is empty so far, or whose `cells` are worked out when they are first needed."""
        if len(self.names) >= MAX_COLUMNS:
            raise LogError(f"{self.path} has too many columns, and the limit is {MAX_COLUMNS}. Export fewer.")
        if cells:
            self._derived[len(self.names)] = cells
        self._batches.append(["\0" * (len(self.lines) - 1)] if self.lines and not cells else [])
        self.names.append(name)
        self.numeric.append(True)
        return len(self.names) - 1

    def label(self, column: int) -> str:
        """What selects a column: its name if that is enough, otherwise its number."""
        name = self.names[column]
        return name if name and self.names.count(name) == 1 else str(column + 1)

    def titles(self, column: int) -> list[str]:
        """All that stands above a column: its name, then such as its unit."""
        return [self.names[column], *(row[column] for row in self._titles[1:] if column < len(row))]

    def titles_of(self, columns: Sequence[int]) -> list[list[str]]:
        """The rows above some of the columns, as a new table takes them."""
        rows = [self.names, *self._titles[1:]]
        return [[row[column] if column < len(row) else "" for column in columns] for row in rows]

    def cells(self, column: int) -> list[str]:
        """A column as it is written."""
        return "\0".join(self._stored(column)).split("\0")

    def first_cell(self, column: int) -> str:
        """The first cell of a column that has a value, or "" if none near the top has."""
        if column in self._derived:
            return ""
        top = next((text for batch in self._batches[column] if (text := batch.lstrip("\0"))), "")
        return next((cell for cell in top.split("\0", 1000)[:1000] if not is_missing(cell)), "")

    def spelled(self, column: int) -> list[str]:
        """A column's numbers as Python spells them, and "" for an empty cell."""
        return self.cells(column) if self._plain_numbers(column) else self._respelled(column)

    def numbers(self, column: int) -> Numbers:
        """A column's values, NaN where there is no finite one, and which of its cells are not empty."""
        values, present = self.readings(column)
        return np.where(np.isinf(values), np.nan, values), present

    def readings(self, column: int) -> Numbers:
        """As `numbers`, with the infinite values that a sensor may state."""
        return self._plain_numbers(column) or _parse(self._respelled(column))

    def complaint(self, row: int, column: int, problem: str) -> LogError:
        """An error about one cell."""
        where = f"{self.path}, line {self.lines[row]}, column {self.label(column)!r}"
        return LogError(f"{where}: {self.cells(column)[row].strip()[:60]!r} {problem}.")

    def _stored(self, column: int) -> list[str]:
        if column in self._derived:
            self._batches[column] = ["\0".join(self._derived[column]())]
            del self._derived[column]
        return self._batches[column]

    def _plain_numbers(self, column: int) -> Numbers | None:
        """The numbers of a column that Python can read as it stands."""
        if column not in self._numbers:
            if "," in self.marks:
                return None
            try:
                values, present = zip(
                    *(_parse(batch.split("\0")) for batch in self._stored(column)), strict=True
                )
            except ValueError:
                return None
            if len(self._numbers) == REMEMBERED:
                self._numbers.clear()
            self._numbers[column] = np.concatenate(values), np.concatenate(present)
        return self._numbers[column]

    def _respelled(self, column: int) -> list[str]:
        cells = self.cells(column)
        mark = self._decimal_mark(column, cells)
        spelled = []
        for row, cell in enumerate(cells):
            if (number := spell(cell, mark)) is None:
                raise self.complaint(row, column, "is not a number. Correct it, or leave the cell empty")
            spelled.append(number)
        return spelled

    def _decimal_mark(self, column: int, cells: list[str]) -> str:
        own = decimal_marks(cells)
        if len(own) == 2:
            problem = "has another decimal mark than the rows above it. Save the table with one kind"
            raise self.complaint(max(own.values()), column, problem)
        if own:
            return next(iter(own))
        for row, cell in enumerate(cells):
            if spell(cell, ".") != spell(cell, ","):
                mark = "." if "." in cell else ","
                if self.marks == {mark} or (mark == "." and not self.marks):
                    return mark
                problem = (
                    "could have a decimal mark or a thousands separator. Save it without such separators"
                )
                raise self.complaint(row, column, problem)
        return "."


def _parse(cells: list[str]) -> Numbers:
    if all(cells):
        values, present = np.fromiter(map(float, cells), float, len(cells)), np.ones(len(cells), bool)
    else:
        values, present = np.full(len(cells), np.nan), np.fromiter(map(bool, cells), bool, len(cells))
        values[present] = list(map(float, filter(None, cells)))
    values[np.isnan(values)] = np.nan  # of one sign, since a log's fingerprint is of its bits
    return values, present
