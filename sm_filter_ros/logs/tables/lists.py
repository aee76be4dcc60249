"""Cells that hold a list, as Python, NumPy and ROS's tools print one."""

import re

LIST = re.compile(r"(?:array\((?:'\w', )?)?\[([^\[\]]*)\](?:, dtype=\w+)?\)?|\(([^()]*,[^()]*)\)")
ROW = re.compile(r"[\[(]([^\[\]()]*)[\])]\s*")
OUTSIDE_BRACKETS = re.compile(r",(?![^\[\]]*\])")


def rows_are_lists(head: list[str]) -> bool:
    """Whether each row is printed as one list or tuple, as MicroPython's `print` does."""
    lists = sum(bool(ROW.fullmatch(line)) for line in head)
    return lists > 1 and 2 * lists > len(head)


def without_brackets(line: str) -> str:
    return found[1] + "\n" if (found := ROW.fullmatch(line)) else line


def list_entries(cell: str) -> list[str] | None:
    """The entries of `[1, 2]`, `(1, 2)`, `[1 2]` or `array('d', [1, 2])`, or None if the cell is no list."""
    found = LIST.fullmatch(cell.strip())
    if not found:
        return None
    inside = (found[1] or found[2] or "").strip().removesuffix(",")
    entries = inside.split(",") if "," in inside else inside.replace(";", " ").split()
    return [entry.strip(" '\"") for entry in entries]
