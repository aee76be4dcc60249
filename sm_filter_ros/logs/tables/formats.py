"""Choosing the adapter that turns a file into a table."""

from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

from sm_filter_ros.errors import LogError
from sm_filter_ros.logs.containers import Content
from sm_filter_ros.logs.tables import (
    derived,
    echo,
    foreign,
    json_lines,
    lists,
    long_form,
    omissions,
    serial,
    text,
    workbook,
)
from sm_filter_ros.logs.tables.delimited import read_delimited
from sm_filter_ros.logs.tables.records import read_records
from sm_filter_ros.logs.tables.table import Table


def read_table(path: Path, content: Content, most_lines: int | None = None) -> Table:
    """The table in a text file, or in its first lines."""
    head, lines = _peek(islice(text.lines(path, content.path), most_lines))
    prefixes = serial.Prefixes() if serial.has_prefix(head) else None
    if prefixes:
        head, lines = _peek(prefixes.strip(lines))
    foreign.refuse(path, head)
    if json_lines.recognise(head):
        table = read_records(path, lines, json_lines.parse)
    elif lists.rows_are_lists(head):
        table = read_delimited(path, map(lists.without_brackets, lines), garbled=prefixes is not None)
    elif json_lines.is_document(head):
        raise LogError(
            f"{path} is a JSON document, not a log. Of JSON, only JSON Lines are read: an object a line."
        )
    elif echo.recognise(head):
        table = read_records(path, lines, echo.parse)
        table.one_topic = True
    elif echo.is_document(head):
        raise LogError(
            f"{path} is a YAML document, not a log. Of YAML, only what `ros2 topic echo` prints is read."
        )
    elif serial.has_labels(head):
        table = read_records(path, lines, serial.parse)
    else:
        table = read_delimited(path, lines, garbled=prefixes is not None)
    if prefixes:
        prefixes.attach(table)
    return _complete(table, content.warnings)


def read_workbook(path: Path) -> Table:
    """The table in a workbook."""
    lines, warnings = workbook.sheet_lines(path)
    return _complete(read_delimited(path, lines, separator=workbook.SEPARATOR), warnings)


def _peek(lines: Iterator[str]) -> tuple[list[str], Iterator[str]]:
    head = list(islice(lines, text.HEAD_LINES))
    return head, chain(head, lines)


def _complete(table: Table, warnings: list[str]) -> Table:
    if not table.lines:
        raise LogError(f"{table.path} holds no data. Check that the recording was saved.")
    others = sum(
        len(table.omissions.lines(why)) for why in (omissions.TITLES, omissions.TEXT, omissions.DAMAGED)
    )
    if len(table.lines) < min(others / 4, 20):
        raise LogError(
            f"{table.path} is text, not a log: only {len(table.lines)} of its lines could be rows of numbers."
        )
    table.faults += warnings
    table = long_form.widened(table) or table
    derived.add_entries(table)
    derived.add_joints(table)
    derived.add_angles(table)
    return table
