"""A table's cells, found by column and read as numbers."""

import re
import unicodedata
from array import array
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sm_filter_ros.errors import LogError, SignalError
from sm_filter_ros.logs.nearest import nearest
from sm_filter_ros.logs.tables import text
from sm_filter_ros.logs.tables.layout import BLANKS, COMMENT, find_layout, is_value, split, used
from sm_filter_ros.logs.tables.numbers import decimal_marks, is_missing, spell

HEAD_LINES = 1000
BATCH_CELLS = 200_000
UNIT_SUFFIX = re.compile(r"\s*(?:\([^()]*\)|\[[^\[\]]*\])$")


def plain(name: str) -> str:
    """A name without the differences of case, blanks and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _path(name: str) -> str:
    """A field's path, however PlotJuggler, `rostopic echo -p` or a signal spells it."""
    return re.sub(r"[:./\[\] _]+", "/", plain(name).removeprefix("field.")).strip("/")


class Table:
    """A table on disk. `names` holds the header, or "" for each column without one."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.notes: list[str] = []
        self.lines = array("l")  # each row's line number
        source = self._records()
        head = list(islice(source, HEAD_LINES))
        self._layout = layout = find_layout([line for _, line in head], str(path))
        self.names = layout.titles[0] if layout.titles else [""] * layout.width
        self.numeric = layout.numeric
        self._batches: list[list[str]] = [[] for _ in range(layout.width)]
        rows = self._rows(chain(head[layout.first :], source))
        # Each column is kept as a few long strings, which takes no more memory than the file.
        while batch := list(islice(rows, max(BATCH_CELLS // layout.width, 1))):
            for store, column in zip(self._batches, zip(*batch, strict=True), strict=True):
                store.append("\0".join(column))
        if not self.lines:
            raise LogError(f"{path} holds no data. Check that the recording was saved.")

    def label(self, column: int) -> str:
        """What selects a column: its name if that is enough, otherwise its number."""
        name = self.names[column]
        return name if name and self.names.count(name) == 1 else str(column + 1)

    def titles(self, column: int) -> list[str]:
        """All that stands above a column: its name, then such as its unit."""
        return [row[column] for row in self._layout.titles]

    def find(self, name: str) -> int:
        """The column with this name or number. Raises SignalError if there is not exactly one."""
        wanted = plain(name)
        legacy = text.legacy_spellings(name)
        if name.isdecimal() and name not in self.names and 1 <= int(name[:9]) <= len(self.names):
            return int(name) - 1
        for matches in (
            [title == name for title in self.names],
            [plain(title) == wanted or title in legacy for title in self.names],
            [_path(title) == _path(name) != "" for title in self.names],
            [plain(UNIT_SUFFIX.sub("", title)) == wanted for title in self.names],
            [wanted in map(plain, self.titles(column)) for column in range(len(self.names))],
        ):
            found = [column for column, match in enumerate(matches) if match]
            if len(found) == 1:
                return found[0]
            if found:
                numbers = " and ".join(str(column + 1) for column in found)
                raise SignalError(
                    f"In {self.path}, {name!r} could be columns {numbers}. Give the column's number."
                )
        hint = nearest(name, filter(None, self.names)) if any(self.names) else "It has no header."
        raise SignalError(
            f"{self.path} has no column {name!r}. {hint} Columns can be given by number, 1 to "
            f"{len(self.names)}."
        )

    def cells(self, column: int) -> list[str]:
        """A column as it is written."""
        return "\0".join(self._batches[column]).split("\0")

    def first_cell(self, column: int) -> str:
        """The first cell of a column that has a value, or "" if none near the top has."""
        return next((cell for cell in self._batches[column][0].split("\0") if not is_missing(cell)), "")

    def spelled(self, column: int) -> list[str]:
        """A column's numbers as Python spells them, and "" for an empty cell."""
        cells = self.cells(column)
        if "," not in self._layout.marks:
            try:
                np.array([cell for cell in cells if cell], dtype=float)
            except ValueError:
                pass
            else:
                return cells
        mark = self._decimal_mark(column, cells)
        spelled = []
        for row, cell in enumerate(cells):
            if (number := spell(cell, mark)) is None:
                raise self.complaint(row, column, "is not a number. Correct it, or leave the cell empty")
            spelled.append(number)
        return spelled

    def numbers(self, column: int) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """A column's values, NaN where there is none, and which of its cells are not empty."""
        cells = self.spelled(column)
        values = np.array([cell or "nan" for cell in cells], dtype=float)
        values[~np.isfinite(values)] = np.nan
        return values, np.fromiter(map(bool, cells), bool, len(cells))

    def complaint(self, row: int, column: int, problem: str) -> LogError:
        """An error about one cell."""
        where = f"{self.path}, line {self.lines[row]}, column {self.label(column)!r}"
        return LogError(f"{where}: {self.cells(column)[row].strip()[:60]!r} {problem}.")

    def _decimal_mark(self, column: int, cells: list[str]) -> str:
        own = decimal_marks(cells)
        if len(own) == 2:
            problem = "has another decimal mark than the rows above it. Save the table with one kind"
            raise self.complaint(max(own.values()), column, problem)
        if own:
            return next(iter(own))
        marks = self._layout.marks
        for row, cell in enumerate(cells):
            if spell(cell, ".") != spell(cell, ","):
                mark = "." if "." in cell else ","
                if marks == {mark} or (mark == "." and not marks):
                    return mark
                problem = (
                    "could have a decimal mark or a thousands separator. Save it without such separators"
                )
                raise self.complaint(row, column, problem)
        return "."

    def _records(self) -> Iterator[tuple[int, str]]:
        """The numbered lines, with those joined that a quoted cell spans."""
        numbered = enumerate(text.lines(self.path), 1)
        for number, line in numbered:
            if (
                line.count('"') % 2
                and re.search(r'(?:^|[,;\t|])"[^"]*(?:""[^"]*)*$', line)
                and line[0] != "#"
            ):
                for _, more in islice(numbered, 100):
                    line = line.rstrip("\n") + " " + more
                    if more.count('"') % 2:
                        break
                else:
                    if line.endswith("\n"):
                        raise LogError(
                            f"{self.path}, line {number}: a quotation mark is never closed. Remove it."
                        )
            yield number, line

    def _rows(self, records: Iterable[tuple[int, str]]) -> Iterator[list[str]]:
        separator, width = self._layout.separator, self._layout.width
        skipped: list[int] = []
        short: list[tuple[int, int]] = []
        for number, line in records:
            cells = split(line, separator)
            if len(cells) != width or not cells[0].lstrip(" -")[:1].isdigit() or not line.endswith("\n"):
                if not (count := used(cells)) or COMMENT.match(line):
                    continue
                if self._is_remark(cells):
                    skipped.append(number)
                    continue
                if count > width:
                    raise self._wrong_width(number, count)
                if len(cells) < width and any(self.numeric[len(cells) :]):
                    if not line.endswith("\n"):
                        self.notes.append(f"{self.path.name} ends within line {number}, which was left out.")
                        continue
                    short.append((number, len(cells)))
                cells = (cells + [""] * width)[:width]
            self.lines.append(number)
            yield cells
        # Some writers leave out empty cells at the end of a row. Then such rows are neither few nor all.
        if short and (
            separator == BLANKS or not max(3, len(self.lines) / 50) <= len(short) < len(self.lines)
        ):
            raise self._wrong_width(*short[0])
        if skipped:
            lines = ", ".join(map(str, skipped[:5])) + (" …" if len(skipped) > 5 else "")
            self.notes.append(f"Rows of text in {self.path.name} were left out (line {lines}).")

    def _is_remark(self, cells: list[str]) -> bool:
        """Whether a row is a repeated header, a note or a total, and no sample."""
        if re.fullmatch(r"(?:grand |sub)?(?:totals?|sum|summe|mean|average|min|max)\W*", plain(cells[0])):
            return self.numeric[0]
        present = [
            cell for cell, numeric in zip(cells, self.numeric, strict=False) if numeric and cell.strip()
        ]
        return not any(map(is_value, present)) and not (present and all(map(is_missing, present)))

    def _wrong_width(self, line: int, count: int) -> LogError:
        return LogError(
            f"{self.path}, line {line}: {count} cells where the table has {self._layout.width} columns. "
            "Correct or remove the line; decimal commas need semicolons between the cells."
        )
