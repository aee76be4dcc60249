"""Columns that a table implies: the entries of lists, joints by name, and the angles of quaternions."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from functools import partial

import numpy as np

from sm_filter_ros.logs.tables.lists import list_entries
from sm_filter_ros.logs.tables.names import field_path
from sm_filter_ros.logs.tables.numbers import is_missing, is_number, spell
from sm_filter_ros.logs.tables.table import Table
from sm_filter_ros.signals.names import Signal
from sm_filter_ros.signals.quaternions import ANGLES, COMPONENTS, angles_of

INDEXED = re.compile(r"(.*?)(?:\[(\d+)\]|[./]?(\d+))")
NAME_LIST = re.compile(r"(.*[./]|)(?:name|names|joint_names)")
LISTED_ENTRIES = 1000  # a longer list is an image or a scan, not a set of signals
MOST_JOINTS = 256


def add_entries(table: Table) -> None:
    """A column `v` whose cells are lists gives `v[0]`, `v[1]` and so on."""
    for column in range(len(table.names)):
        if list_entries(table.first_cell(column)) is None:
            continue
        table.numeric[column] = False
        longest = max((list_entries(cell) or [] for cell in table.cells(column)), key=len)
        if len(longest) > LISTED_ENTRIES:
            table.faults.append(
                f"Of the lists in {table.label(column)!r}, the first {LISTED_ENTRIES} entries are read."
            )
        for index, example in enumerate(longest[:LISTED_ENTRIES]):
            added = table.add_column(f"{table.label(column)}[{index}]", partial(_entry, table, column, index))
            table.numeric[added] = is_number(example) or is_missing(example)


def _entry(table: Table, column: int, index: int) -> Iterator[str]:
    for cell in table.cells(column):
        entries = list_entries(cell)
        yield cell if entries is None else entries[index] if index < len(entries) else ""


def add_joints(table: Table) -> None:
    """Beside `name[0]`, `name[1]`, …, the columns `velocity[0]`, … give `velocity[NAME]`, row by row."""
    arrays: dict[str, dict[int, int]] = defaultdict(dict)
    for column, name in enumerate(table.names):
        if found := INDEXED.fullmatch(name):
            arrays[found[1]][int((found[2] or found[3])[:9])] = column
    for stem, names in arrays.items():
        if not (owner := NAME_LIST.fullmatch(stem)) or any(table.numeric[c] for c in names.values()):
            continue
        joints = dict.fromkeys(cell.strip() for c in names.values() for cell in dict.fromkeys(table.cells(c)))
        for field, values in arrays.items() if len(joints) <= MOST_JOINTS else ():
            if (
                field.startswith(owner[1])
                and values.keys() <= names.keys()
                and table.numeric[min(values.values())]
            ):
                pairs = [(names[index], column) for index, column in values.items()]
                table.aliased.update(values.values())
                for joint in filter(None, joints):
                    name = Signal(None, f"{field}[*]").entry(joint).field
                    table.add_column(name, partial(_joint, table, pairs, joint))


def _joint(table: Table, pairs: list[tuple[int, int]], joint: str) -> list[str]:
    cells = np.full(len(table.lines), "", object)
    for names, values in pairs:
        if joint in map(str.strip, set(listed := table.cells(names))):
            rows = np.array([name.strip() == joint for name in listed])
            cells[rows] = np.array(table.cells(values), object)[rows]
    return list(cells)


def add_angles(table: Table) -> None:
    """The columns `q.x`, `q.y`, `q.z` and `q.w` give `q.roll`, `q.pitch` and `q.yaw`, unless those exist."""
    columns = {name.lower(): column for column, name in enumerate(table.names) if table.numeric[column]}
    for last in [name for name in columns if name.endswith("w")]:
        parts = [columns.get(last[:-1] + component, -1) for component in COMPONENTS]
        stem = table.names[parts[-1]][:-1]
        stem += "." * stem[-1:].isalnum()
        if -1 in parts or not (Signal(None, stem + "w").is_component or _has_unit_length(table, parts)):
            continue
        table.quaternions.update(parts)
        paths = set(map(field_path, table.names))
        for angle in (angle for angle in ANGLES if field_path(stem + angle) not in paths):
            table.quaternions.add(table.add_column(stem + angle, partial(_angle, table, parts, angle)))


def _has_unit_length(table: Table, parts: list[int]) -> bool:
    cells = [table.first_cell(column) for column in parts]
    return (
        abs(math.hypot(*(float(spell(cell, ".") or spell(cell, ",") or "nan") for cell in cells)) - 1) < 0.05
    )


def _angle(table: Table, parts: list[int], angle: str) -> Iterator[str]:
    values, present = zip(*map(table.numbers, parts), strict=True)
    for value, written in zip(angles_of(angle, *values).tolist(), np.any(present, axis=0), strict=True):
        yield f"{value:.16e}" if written else ""  # with an exponent, the point cannot pass for a separator
