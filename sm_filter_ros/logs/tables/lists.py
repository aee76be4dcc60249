"""Cells that hold a list, as Python, NumPy and ROS's tools print one."""

import re

LIST = re.compile(r"(?:array\((?:'\w', )?)?\[([^\[\]]*)\](?:, dtype=\w+)?\)?|\(([^()]*,[^()]*)\)")
OUTSIDE_BRACKETS = re.compile(r",(?![^\[\]]*\])")


def list_entries(cell: str) -> list[str] | None:
    """The entries of `[1, 2]`, `(1, 2)`, `[1 2]` or `array('d', [1, 2])`, or None if the cell is no list."""
    found = LIST.fullmatch(cell.strip())
    if not found:
        return None
    inside = (found[1] or found[2] or "").strip().removesuffix(",")
    entries = inside.split(",") if "," in inside else inside.replace(";", " ").split()
    return [entry.strip(" '\"") for entry in entries]
