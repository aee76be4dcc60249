"""Lines of cells between separators: which are rows, and what the others are."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice, pairwise
from operator import methodcaller
from pathlib import Path

from sm_filter_ros.errors import LogError
from sm_filter_ros.logs.tables import omissions
from sm_filter_ros.logs.tables.layout import BLANKS, COMMENT, RULE, Layout, find_layout, is_value, split, used
from sm_filter_ros.logs.tables.names import plain
from sm_filter_ros.logs.tables.numbers import is_missing
from sm_filter_ros.logs.tables.table import BATCH_CELLS, Table
from sm_filter_ros.logs.tables.text import HEAD_LINES

Batch = tuple[Sequence[int], list[str]]
"""Line numbers and lines."""

NO_ROW = re.compile(r"\n[ -]*[^\d -]")
OPEN_QUOTE = re.compile(r'(?:^|[,;\t|])"[^"]*(?:""[^"]*)*$')
TOTAL = re.compile(r"(?:grand |sub)?(?:totals?|sum|summe|mean|average|min|max)\W*")
LONGEST_CELL = 100  # lines


def read_delimited(
    path: Path, lines: Iterator[str], *, separator: str | None = None, garbled: bool = False
) -> Table:
    """The table in these lines. If they may be `garbled`, one of the wrong width is only left out."""
    numbers, head, count = _take(path, lines, 0, HEAD_LINES)
    layout = find_layout(head, str(path), separator)
    reader = _Reader(Table(path, layout.titles, layout.numeric, layout.marks), layout, garbled)
    reader.above(numbers[: layout.first], head[: layout.first])

    def batches(count: int) -> Iterator[Batch]:
        yield numbers[layout.first :], head[layout.first :]
        while (taken := _take(path, lines, count, max(BATCH_CELLS // layout.width, 1)))[1]:
            count = taken[2]
            yield taken[:2]

    for batch, following in pairwise(chain(batches(count), [([], [])])):
        reader.read(batch, following[1][:3])
    return reader.finish()


def _take(path: Path, source: Iterator[str], before: int, count: int) -> tuple[Sequence[int], list[str], int]:
    """The next lines with their numbers, with those joined that a quoted cell spans, and the last number."""
    lines = list(islice(source, count))
    last = before + len(lines)
    if '"' not in "".join(lines):
        return range(before + 1, last + 1), lines, last
    numbers, joined = [], []
    rest, number = chain(lines, source), before
    while number < last:
        line, number = next(rest), number + 1
        numbers.append(number)
        if line.count('"') % 2 and OPEN_QUOTE.search(line) and line[0] != "#":
            for more in islice(rest, LONGEST_CELL):
                line, number = line.rstrip("\n") + " " + more, number + 1
                if more.count('"') % 2:
                    break
            else:
                if line.endswith("\n"):
                    raise LogError(
                        f"{path}, line {numbers[-1]}: a quotation mark is never closed. Remove it."
                    )
        joined.append(line)
    return numbers, joined, number


class _Reader:
    def __init__(self, table: Table, layout: Layout, garbled: bool) -> None:
        self._table, self._layout, self._garbled = table, layout, garbled
        self._omit = table.omissions.add
        self._short: list[tuple[int, int]] = []
        self._fresh = True  # whether no row has come since the start, or since text such as a boot banner
        self._header = [plain(name) for name in table.names]
        self._texts: set[str] = set()  # lines that are known to be text, as many repeat

    def above(self, numbers: Sequence[int], lines: list[str]) -> None:
        """Account for the lines above the data."""
        for index, (number, line) in enumerate(zip(numbers, lines, strict=True)):
            cells = split(line, self._layout.separator)
            if index in self._layout.title_lines or not used(cells):
                continue
            if COMMENT.match(line):
                self._omit(omissions.COMMENTS, number)
            elif RULE.fullmatch(line) or self._is_text(cells):
                self._omit(omissions.TITLES, number)
            else:
                self._omit(omissions.EARLY, number)

    def read(self, batch: Batch, following: list[str]) -> None:
        numbers, lines = batch
        if cells := self._all_cells(lines):
            width = self._layout.width
            self._table.append(numbers, (cells[column::width] for column in range(width)))
            self._fresh = False
            return
        ahead = lines + following
        found = ((number, self._row(number, ahead, index)) for index, number in enumerate(numbers))
        if rows := {number: row for number, row in found if row}:
            self._table.append(rows, zip(*rows.values(), strict=True))

    def finish(self) -> Table:
        # Some writers leave out empty cells at the end of a row. Then such rows are neither few nor all.
        short, count = self._short, len(self._table.lines)
        if short and (self._layout.separator == BLANKS or not max(3, count / 50) <= len(short) < count):
            raise self._wrong_width(*short[0])
        return self._table

    def _all_cells(self, lines: list[str]) -> list[str] | None:
        """The cells, row after row, if each line is plainly a row. Most of a long table goes this way."""
        separator, width = self._layout.separator, self._layout.width
        text = "".join(lines)
        if not text.endswith("\n") or '"' in text or "[" in text or NO_ROW.search("\n" + text):
            return None
        if separator == BLANKS:
            return text.split() if set(map(len, map(str.split, lines))) == {width} else None
        if set(map(methodcaller("count", separator), lines)) != {width - 1}:
            return None
        return text[:-1].replace("\n", separator).split(separator)

    def _row(self, number: int, lines: list[str], index: int) -> list[str] | None:
        """The cells of a line that is a row. Any other is accounted for."""
        line, width, numeric = lines[index], self._layout.width, self._layout.numeric
        cells = split(line, self._layout.separator)
        if len(cells) != width or not _starts_with_number(line) or not line.endswith("\n"):
            if not (count := used(cells)):
                return None
            if COMMENT.match(line):
                return self._leave_out(omissions.COMMENTS, number)
            if line in self._texts or self._is_text(cells):
                self._check_header(number, cells)
                if len(self._texts) < 100:
                    self._texts.add(line)
                self._fresh = True
                return self._leave_out(omissions.TEXT, number)
            short = len(cells) < width and any(numeric[len(cells) :])
            if short or count > width:
                interrupted = self._fresh or self._text_follows(lines, index) or not line.endswith("\n")
                if self._garbled or (
                    interrupted and not (short and self._layout.ragged and line.endswith("\n"))
                ):
                    self._fresh = False
                    return self._leave_out(omissions.DAMAGED, number)
                if not short:
                    raise self._wrong_width(number, count)
                self._short.append((number, len(cells)))
            cells = (cells + [""] * width)[:width]
        elif self._text_follows(lines, index) and not all(self._kinds(cells)):
            return self._leave_out(omissions.DAMAGED, number)  # a banner began in the middle of it
        self._fresh = False
        return cells

    def _leave_out(self, reason: str, number: int) -> list[str] | None:
        self._omit(reason, number)
        return None

    def _text_follows(self, lines: list[str], index: int) -> bool:
        for line in lines[index + 1 : index + 4]:
            if _starts_with_number(line):
                return False
            if line.strip(" \t\n,;|"):
                return line in self._texts or self._is_text(split(line, self._layout.separator))
        return False

    def _kinds(self, cells: list[str]) -> list[bool]:
        """For each cell in a column of numbers that is not empty, whether it belongs there."""
        pairs = zip(cells, self._layout.numeric, strict=False)
        return [is_value(cell) or is_missing(cell) for cell, numeric in pairs if numeric and cell.strip()]

    def _is_text(self, cells: list[str]) -> bool:
        """Whether a line is a repeated header, a banner, a note or a total, and no sample."""
        if TOTAL.fullmatch(plain(cells[0])) and self._layout.numeric[0]:
            return True
        kinds = self._kinds(cells)
        if not any(kinds) or (not all(kinds) and RULE.fullmatch("".join(cells))):
            return True
        if len(cells) != self._layout.width and used(cells) != self._layout.width:
            return not all(kinds) or (len(cells) == 1 and cells[0].strip()[:1].isalpha())
        return not kinds[0] and 2 * sum(kinds) <= len(kinds)

    def _check_header(self, number: int, cells: list[str]) -> None:
        names = [plain(cell) for cell in cells]
        if names != self._header and sorted(names) == sorted(self._header):
            raise LogError(
                f"{self._table.path}, line {number}: the header comes again with its columns in another "
                "order. Split the file there, and give both parts."
            )

    def _wrong_width(self, line: int, count: int) -> LogError:
        return LogError(
            f"{self._table.path}, line {line}: {count} cells where the table has {self._layout.width} "
            "columns. Correct or remove the line; decimal commas need semicolons between the cells."
        )


def _starts_with_number(line: str) -> bool:
    return line.lstrip(' -"')[:1].isdigit()
