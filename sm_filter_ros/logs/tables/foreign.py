"""Text logs that look like tables, but hold messages of many kinds, or bytes still to be decoded."""

import re
from pathlib import Path

from sm_filter_ros.errors import LogError

_DECODE = "Decode its frames with the bus's DBC file, and save the signals as CSV"
_ID = r"[0-9A-Fa-f]{3}(?:[0-9A-Fa-f]{5})?"
_BYTES = r"(?: +[0-9A-Fa-f]{2}\b)"

DECLARED = {
    r"FMT, ?\d+, ?\d+, ?\w+, ?\w+,": "an ArduPilot log. Export its messages as CSV, a file for each kind",
    r"base (?:hex|dec) +timestamps ": f"a CAN trace in Vector's ASC format. {_DECODE}",
    r";\$FILEVERSION=": f"a CAN trace in PEAK's TRC format. {_DECODE}",
}
"""Formats that one line gives away."""

THROUGHOUT = {
    rf"(?:\([^)]+\) +)?[A-Za-z][\w.-]* +(?:[RT]X +\S +\S +)?{_ID}(?:#| +\[\d+\](?:{_BYTES}| *$| +remote))": (
        f"a dump of a CAN bus, as candump writes it. {_DECODE}"
    ),
    r"[$!][A-Z]{2}[A-Z0-9]{2,4},.*\*[0-9A-Fa-f]{2}\s*$": "a log of NMEA sentences. Convert it to CSV",
}
"""Formats that most lines must have."""


def refuse(path: Path, head: list[str]) -> None:
    """Raise LogError, naming the format, if these first lines are of one of them."""
    lines = [line.strip() for line in head if line.strip()]
    for formats, needed in ((DECLARED, 0.0), (THROUGHOUT, len(lines) / 2)):
        for pattern, what in formats.items():
            if sum(map(bool, map(re.compile(pattern).match, lines))) > needed:
                raise LogError(f"{path} is {what}.")
