"""Finding a table's separator, header and first row of data from its first lines."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from sm_filter_ros.errors import LogError
from sm_filter_ros.logs.limits import MAX_COLUMNS
from sm_filter_ros.logs.tables.dates import is_moment
from sm_filter_ros.logs.tables.lists import OUTSIDE_BRACKETS, list_entries
from sm_filter_ros.logs.tables.numbers import decimal_marks, is_missing, is_number

BLANKS = " "
SEPARATORS = ("\t", ";", "|", ",", BLANKS)
COMMENT = re.compile(r"""\s*"?(?:#(?![A-Z/0]+[!?]?(?:[,;\t]|$))|%|//)+""")
UNIT = re.compile(
    r"[\[(].*[\])]|[-1%]|[°º].?|(?i:secs?|seconds?|(?:milli|micro|nano)seconds?|msec|usec|min|deg ?[cf]?"
    r"|rpm|pwm|ticks|counts|volts?|percent|units?|none|hz|bar|psi)"
    r"|[mµμunkc]?(?:s|m|V|A|N|W|g|Pa|Nm|K|rad)|[CFh]"
    r"|\w{1,5}[/*·]\w{1,3}(?:\^?\d|[²³])?"
)
TIME = re.compile(r"t|.*time.*", re.IGNORECASE)
RULE = re.compile(r"[-=_+|,;\s]+")
SETTING = re.compile(r"[:=] ?\d")
TIME_OVER_UNIT = re.compile(rf"(?:{TIME.pattern})\|(?:[mµμun]?s|secs?|seconds)", re.IGNORECASE)
CLOSING = re.compile(r"\s+(?=[\[(])")
LONGEST_LIST = 20_000  # characters of a line in which lists without quotes are looked for
BODY_CELLS = 6000  # looked at to tell what the columns hold


@dataclass(frozen=True, kw_only=True)
class Layout:
    """`first` is the index of the first line of data. `titles` are the rows above it that name the columns:
    the header, then any others, such as units. `numeric` says which columns hold numbers or times. In a
    `ragged` table many rows leave out their empty cells at the end."""

    separator: str
    first: int
    width: int
    titles: list[list[str]]
    title_lines: frozenset[int]
    ragged: bool
    numeric: list[bool]
    marks: frozenset[str]


def split(line: str, separator: str) -> list[str]:
    """The cells of one line."""
    if '"' not in line:
        if separator == "," and "[" in line and len(line) < LONGEST_LIST:
            return OUTSIDE_BRACKETS.split(line.rstrip("\n"))
        return line.split() if separator == BLANKS else line.rstrip("\n").split(separator)
    if separator == BLANKS:
        line = line.replace("\t", " ").strip()
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def is_value(cell: str) -> bool:
    """Whether the cell holds a number, a time or a list of numbers."""
    if is_number(cell) or is_moment(cell):
        return True
    entries = list_entries(cell) or []
    return bool(entries) and all(is_number(entry) or entry == "nan" for entry in entries[:3])


def used(cells: list[str]) -> int:
    """The number of cells without the empty ones at the end."""
    count = len(cells)
    while count and not cells[count - 1].strip():
        count -= 1
    return count


def find_layout(head: list[str], source: str, separator: str | None = None) -> Layout:
    """The layout of the table that begins with these lines."""
    content = [line for line in head if line.strip(" \t\n,;|") and not COMMENT.match(line)]
    if not content:
        raise LogError(f"{source} holds no data. Check that the recording was saved.")
    breadth = max(1 + content[-1].count(separator) for separator in SEPARATORS)
    body = content[len(content) // 2 :][-max(BODY_CELLS // breadth, 5) :]
    body = _without_messages(body)
    spread = body[:: -max(len(body) // 20, 1)][:10] + body[-10:]
    separator = separator or max(SEPARATORS, key=lambda separator: _score(spread, separator))
    rows = [cells for line in body if any(map(is_value, cells := split(line, separator)))]
    if not rows:
        raise LogError(f"{source} has no rows of numbers. Give a bag, or a table with one column a signal.")
    width = Counter(map(len, rows)).most_common(1)[0][0]
    if width > MAX_COLUMNS:
        raise LogError(f"{source} has {width} columns, and the limit is {MAX_COLUMNS}. Export fewer.")
    columns = [[row[index] for row in rows if index < len(row)] for index in range(max(map(len, rows)))]
    numeric = [_mostly_values(column) for column in columns]
    filled = max(used(row) for row in rows if len(row) == width)

    start = _first_run(head, separator, numeric, filled)
    above = {index: _titles(head[index], separator, filled) for index in range(start)}
    above = {
        index: cells
        for index, cells in above.items()
        if _names_columns(cells, filled, len(columns), bool(COMMENT.match(head[index])))
        and not (separator == BLANKS and len(cells) > filled)
    }
    # A board's message is no header for rows that a capture began with, or that have none.
    above = {
        index: cells
        for index, cells in above.items()
        if len(cells) == filled or not SETTING.search(cells[-1])
    }
    title_lines = _header_first(above, head, filled)
    titles = [above[index] for index in title_lines]
    first = max(title_lines, default=-1) + 1
    while first in above and RULE.fullmatch(head[first]):
        first += 1
    full = (index for index in range(start) if _is_full_row(split(head[index], separator), numeric, filled))
    if titles and head.count(head[title_lines[0]]) > 1:  # a capture that began between two headers
        first = min(first, next(full, first))
    if not titles:
        first = next(full, start)
        titles = _late_header(head, first, separator, numeric, filled)
    if not titles and separator == "," and _lost_decimals(head[max(start - 1, 0)], rows):
        raise LogError(
            f"The rows of {source} have more cells than its header, as if they held decimal commas. Save it "
            "with decimal points, or with semicolons between the cells."
        )
    if not titles and _counts_columns(split(head[first], separator), rows):
        titles, title_lines, first = [split(head[first], separator)], [first], first + 1
    if titles and len(titles[0]) < filled:
        if not _has_row_names(rows):
            raise LogError(
                f"The header of {source} has {len(titles[0])} names for {filled} columns, so it is not "
                "clear which is which. Name every column."
            )
        titles = [["", *row] for row in titles]
    width = max(filled, used(titles[0])) if titles else max(map(used, rows))
    titles = [[cell.strip() for cell in (row + [""] * width)[:width]] for row in titles]
    marks = frozenset(decimal_marks(cell for row in rows for cell in row))
    return Layout(
        separator=separator,
        first=first,
        width=width,
        titles=titles,
        title_lines=frozenset(title_lines),
        ragged=separator != BLANKS and sum(len(row) < width for row in rows) >= max(2, len(rows) / 50),
        numeric=(numeric + [True] * width)[:width],
        marks=marks,
    )


def _score(lines: list[str], separator: str) -> int:
    """How many digits end up in cells that hold a value."""
    rows = [split(line, separator) for line in lines]
    cells = (cell for row in rows if len(row) > 1 for cell in row if is_value(cell))
    return sum(letter.isdigit() for cell in cells for letter in cell)


def _without_messages(lines: list[str]) -> list[str]:
    """The lines that do not start with a word, unless the rows themselves seem to."""
    rest = [line for line in lines if not line.lstrip()[:1].isalpha()]
    return rest if 5 * len(rest) > len(lines) else lines


def _mostly_values(column: list[str]) -> bool:
    present = [cell for cell in column if not is_missing(cell)]
    return 2 * sum(map(is_value, present)) >= len(present)


def _is_data(cells: list[str], numeric: list[bool]) -> bool:
    present = [cell for cell, wanted in zip(cells, numeric, strict=False) if wanted and cell.strip()]
    values = sum(map(is_value, present))
    return values > 0 and 2 * (values + sum(map(is_missing, present))) > len(present)


def _is_text_reading(cells: list[str], numeric: list[bool]) -> bool:
    """Whether this is a time, a signal's name and a text, where most signals' values are numbers."""
    has_names = numeric[0] and not all(numeric) and numeric.count(True) == 2
    return has_names and len(cells) == len(numeric) and is_value(cells[0])


def _is_full_row(cells: list[str], numeric: list[bool], filled: int) -> bool:
    return used(cells) >= filled and _is_data(cells, numeric)


def _has_row_names(rows: list[list[str]]) -> bool:
    """Whether the first column is one that a header leaves out: R's row numbers, or the date of a time."""
    firsts = [row[0].strip() for row in rows if len(row) > 1][-6:-1]
    if all(cell.isdecimal() and len(cell) < 10 for cell in firsts):
        return {int(after) - int(before) for before, after in pairwise(firsts)} == {1}
    return all(is_moment(cell) and ":" not in cell for cell in firsts)


def _first_run(head: list[str], separator: str, numeric: list[bool], filled: int) -> int:
    """Where several rows of data first follow each other. A title may look like one such row.

    Text that has come before, as a repeated header has, does not part rows, nor does text between full ones
    that could be no header.
    """
    run: list[int] = []
    seen: set[str] = set()
    for index, line in enumerate(head):
        if not line.strip(" \t\n,;|"):
            continue
        cells, comment = split(line, separator), bool(COMMENT.match(line))
        if not comment and (_is_data(cells, numeric) or (seen and _is_text_reading(cells, numeric))):
            run.append(index)
            if len(run) == 3:
                break
        elif run and line not in seen and not (comment and len(run) > 1):
            full = _is_full_row(split(head[run[-1]], separator), numeric, filled)
            titles = _titles(line, separator, filled)
            heading = (
                _names_columns(titles, filled, len(numeric), comment) and len(titles) <= len(numeric) + 1
            )
            if not full or (
                heading and not _is_banner(titles, filled) and (separator != BLANKS or len(titles) == filled)
            ):
                run = []
        seen.add(line)
    return run[0] if run else len(head) - 1


def _late_header(
    head: list[str], first: int, separator: str, numeric: list[bool], filled: int
) -> list[list[str]]:
    """The header that a board prints when it restarts, in a capture that began after its first."""
    for line, below in pairwise(head[first:] if separator != BLANKS and filled > 1 else []):
        cells = [cell.strip() for cell in split(line, separator)]
        if (
            used(cells) == filled
            and all(re.fullmatch(r"[^\W\d][^:=]*", cell) and not is_missing(cell) for cell in cells[:filled])
            and not any(map(is_value, cells))
            and _is_full_row(split(below, separator), numeric, filled)
        ):
            return [cells]
    return []


def _titles(line: str, separator: str, filled: int) -> list[str]:
    if (comment := COMMENT.match(line)) and not line.lower().startswith("%time"):
        line = '"' * ('"' in comment[0]) + line[comment.end() :].lstrip(" ")
    cells = split(line, separator)
    if separator == BLANKS and len(cells) != filled:  # names may hold blanks themselves
        joined = [cell.replace("\0", " ") for cell in CLOSING.sub("\0", line).split()]
        for other in (re.split(r"\s{2,}|\t", line.strip()), joined, line.split(",")):
            if len(other) == filled:
                return other
    return line.split() if len(cells) == 1 and len(line.split()) == filled and separator == "\t" else cells


def _names_columns(cells: list[str], filled: int, widest: int, commented: bool) -> bool:
    present = [cell for cell in cells if cell.strip()]
    words = sum(not is_value(cell) for cell in present)
    if commented and not filled <= used(cells) <= widest:
        return False
    return (
        len(cells) >= filled - 1
        and 2 * len(present) > filled - (not cells[0].strip() if cells else 0)
        and 2 * words > len(present)
    )


def _header_first(above: dict[int, list[str]], head: list[str], filled: int) -> list[int]:
    """The titles' lines. Given a choice, the header is the lowest that is no banner, units or comment."""

    def rank(index: int) -> tuple[bool, bool, bool, int]:
        present = [cell.strip() for cell in above[index] if cell.strip()]
        units = 2 * sum(bool(UNIT.fullmatch(cell)) for cell in present) > len(present)
        units &= not any(TIME.fullmatch(cell) for cell in present)  # time_ms,pwm,rpm
        pairs = zip(above.get(index - 1, []), above[index], strict=False)
        units |= any(TIME_OVER_UNIT.fullmatch(f"{name.strip()}|{cell.strip()}") for name, cell in pairs)
        return _is_banner(above[index], filled), units, bool(COMMENT.match(head[index])), -index

    order = sorted(above, key=rank)
    return order[:1] + [
        index
        for index in order[1:]
        if index >= order[0] - 1 and not _is_banner(above[index], filled) and above[index] != above[order[0]]
    ]


def _is_banner(cells: list[str], filled: int) -> bool:
    """Whether a line that could name the columns is more likely a rule, or a message such as `Kp = 2`."""
    outside_brackets = re.sub(r"\(.*?\)|\[.*?\]", "", " ".join(cells))
    if len(cells) < filled or RULE.fullmatch("".join(cells)):
        return True
    return 3 * len(SETTING.findall(outside_brackets)) >= len(cells)


def _lost_decimals(header: str, rows: list[list[str]]) -> bool:
    names = split(header, ",")
    whole = not any("." in cell for row in rows for cell in row)
    return (
        whole
        and not COMMENT.match(header)
        and not any(map(is_value, names))
        and 2 * len(names) >= len(rows[-1]) > 2
    )


def _counts_columns(cells: list[str], rows: list[list[str]]) -> bool:
    """Whether a first row is the header 0, 1, 2 … that pandas gives to columns without names."""
    numbers = [cell.strip() for cell in cells[not cells[0].strip() :]]
    decimals = all("." in cell for row in rows[-3:] for cell in row[len(cells) - len(numbers) :])
    return len(numbers) > 1 and numbers == [str(index) for index in range(len(numbers))] and decimals
