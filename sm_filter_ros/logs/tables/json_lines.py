"""JSON Lines: an object a line, with nested fields named as in a message."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

from sm_filter_ros.logs.tables import omissions
from sm_filter_ros.logs.tables.records import Record

# Numbers stay as they are written, so that a time in nanoseconds keeps every digit.
_decode = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str).decode
_DOCUMENT = re.compile(r'\s*(?:\{\s*["}]|\[\s*[\[{\]"]|\[\s*\n|\[[-+\d\s.,eE]*\]\s*\Z)')


def recognise(head: list[str]) -> bool:
    """Whether several of these lines are objects, which no larger document encloses."""
    objects = sum(line.startswith("{") and line.rstrip().endswith("}") for line in head)
    return objects > 1 and 5 * objects > sum(bool(line.strip()) for line in head)


def is_document(head: list[str]) -> bool:
    """Whether a file begins as one JSON document does."""
    return bool(_DOCUMENT.match("".join(head[:20])))


def parse(lines: Iterable[str], left_out: omissions.Omissions) -> Iterator[Record]:
    for number, line in enumerate(lines, 1):
        if not (line := line.strip()):
            continue
        cells: dict[str, str] = {}
        try:
            if line.startswith("{"):
                _flatten(_decode(line), "", cells)
        except (ValueError, RecursionError):
            cells = {}
        if cells:
            yield number, cells
        else:
            left_out.add(omissions.DAMAGED if "{" in line or "}" in line else omissions.TEXT, number)


def _flatten(value: Any, path: str, cells: dict[str, str]) -> None:
    if isinstance(value, dict):
        for key, item in value.items():
            _flatten(item, f"{path}.{key}" if path else key, cells)
    elif isinstance(value, list):
        for index, item in enumerate(value):
            _flatten(item, f"{path}[{index}]", cells)
    else:
        cells[path] = "nan" if value is None else str(value).replace("\0", "")
