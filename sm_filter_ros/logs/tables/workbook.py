"""A workbook's sheet, read by python-calamine, as the lines that saving it with tabs would give."""

from collections.abc import Iterator
from datetime import timedelta
from itertools import chain, repeat
from pathlib import Path
from typing import Any

from sm_filter_ros.errors import LogError
from sm_filter_ros.logs.extras import library

SEPARATOR = "\t"
_PLAIN = str.maketrans({"\t": " ", "\n": " ", "\r": " ", "\0": " ", '"': "'"})


def sheet_lines(path: Path) -> tuple[Iterator[str], list[str]]:
    """The lines of the sheet with the most numbers, and a warning if other sheets have some too."""
    calamine = library("python-calamine", path, "a workbook")
    try:
        with path.open("rb") as file:
            book = calamine.CalamineWorkbook.from_filelike(file)
        names = [
            about.name for about in book.sheets_metadata if about.typ == calamine.SheetTypeEnum.WorkSheet
        ]
        sheets = {name: book.get_sheet_by_name(name) for name in names}
        rows = {name: sheet.to_python() for name, sheet in sheets.items()}
        counts = {
            name: sum(isinstance(cell, int | float) for row in rows[name] for cell in row) for name in names
        }
        chosen = max(names, key=counts.__getitem__)
    except Exception as error:
        raise LogError(f"{path} cannot be read as a workbook ({error}). Save the sheet as CSV.") from error
    warnings = []
    if others := [repr(name) for name in names if name != chosen and counts[name]]:
        warnings.append(
            f"Of {path.name} only the sheet {chosen!r} is read, not {', '.join(others)}. To use another, "
            "save it alone."
        )
    above = repeat("\n", (sheets[chosen].start or (0, 0))[0])  # so that a line's number is its row's
    return chain(above, (SEPARATOR.join(map(_text, row)) + "\n" for row in rows[chosen])), warnings


def _text(cell: Any) -> str:
    if isinstance(cell, timedelta):
        cell = cell.total_seconds()
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else str(cell).translate(_PLAIN)
