"""Dates and times of day, as nanoseconds."""

import re
from datetime import date
from decimal import Decimal

DAY = 86_400 * 10**9
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
CLOCK = re.compile(
    r"(?P<date>.*?)(?:^|[\sT_,]+)(?P<a>\d{1,4}):(?P<b>\d\d)(?::(?P<c>\d\d))?(?:[.,:](?P<fraction>\d+))?"
    r"\s*(?P<half>[ap]\.?m\.?)?\s*(?:Z|UTC|GMT)?\s*(?:(?P<sign>[+-])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?",
    re.IGNORECASE,
)
NUMERIC_DATE = re.compile(r"(\d{1,4})([-/.])\s?(\d{1,2})\2\s?(\d{2,4}|\d)")
NAMED_DATE = re.compile(
    r"(?:[a-z]{3,9},? )?(?:(\d\d?)\.?[ -]([a-z]{3,9})\.?|([a-z]{3,9})\.? (\d\d?)),?[ -](\d{4})"
)
DURATION = re.compile(r"(\d+) days?")
LONGEST = 60


def is_moment(cell: str) -> bool:
    """Whether the cell is a date, a time of day, or both."""
    cell = cell.strip()
    if len(cell) > LONGEST:
        return False
    clock = CLOCK.fullmatch(cell)
    return any(
        _days(clock["date"] if clock else cell, first) is not None for first in (True, False)
    ) and bool(cell)


def parse(cells: list[str]) -> list[int] | int:
    """The times in ns since 1970 (UTC unless they say otherwise), or the index of a cell that is no time.

    Where day and month could be either way round, only the differences are known, so the times count from
    the first midnight. So do times of day without a date.
    """
    readings = [_parse(cells, day_first) for day_first in (True, False)]
    valid = [times for times in readings if isinstance(times, list)]
    if not valid:
        return max(index for index in readings if isinstance(index, int))
    times = min(valid, key=lambda times: max(times) - min(times))
    if valid[0] != valid[-1]:
        return [time - times[0] // DAY * DAY for time in times]
    return times


def _parse(cells: list[str], day_first: bool) -> list[int] | int:
    times: list[int] = []
    known: dict[str, int | None] = {}
    wraps = 0
    for index, cell in enumerate(cells):
        clock = CLOCK.fullmatch(cell.strip()[:LONGEST])
        if clock is None:
            return index
        if (text := clock["date"]) not in known:
            known[text] = _days(text, day_first)
        if (days := known[text]) is None:
            return index
        time = days * DAY + _since_midnight(clock) + wraps
        cycle = DAY if clock["c"] or not clock["fraction"] else DAY // 24
        if not text and times and time < times[-1] - cycle // 2:
            wraps += cycle
            time += cycle
        times.append(time)
    return times


def _since_midnight(clock: re.Match[str]) -> int:
    hours, minutes, seconds = int(clock["a"]), int(clock["b"]), int(clock["c"] or 0)
    if clock["fraction"] and not clock["c"]:  # a spreadsheet's mm:ss.0
        hours, minutes, seconds = 0, hours, minutes
    if clock["half"]:
        hours = hours % 12 + 12 * clock["half"].lower().startswith("p")
    if clock["sign"]:
        minutes -= int(f"{clock['sign']}1") * (60 * int(clock["hours"]) + int(clock["minutes"] or 0))
    return ((hours * 60 + minutes) * 60 + seconds) * 10**9 + round(
        Decimal(f"0.{clock['fraction'] or 0}") * 10**9
    )


def _days(text: str, day_first: bool) -> int | None:
    text = text.strip().lower()
    if not text:
        return 0
    if duration := DURATION.fullmatch(text):
        return int(duration[1][:5])
    try:
        if numeric := NUMERIC_DATE.fullmatch(text):
            first, second, third = int(numeric[1]), int(numeric[3]), int(numeric[4])
            if len(numeric[1]) == 4:
                year, month, day = first, second, third
            else:
                day, month = (first, second) if day_first or numeric[2] == "." else (second, first)
                year = third + 2000 * (third < 100)
        elif named := NAMED_DATE.fullmatch(text):
            day, year = int(named[1] or named[4]), int(named[5])
            month = MONTHS.index((named[2] or named[3])[:3]) + 1
        else:
            return None
        return (date(year, month, day) - date(1970, 1, 1)).days
    except ValueError:
        return None
