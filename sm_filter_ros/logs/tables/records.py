"""A table from records, each of which names its own cells."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path

from sm_filter_ros.errors import LogError
from sm_filter_ros.logs.limits import MAX_TABLE_BYTES
from sm_filter_ros.logs.tables.layout import is_value
from sm_filter_ros.logs.tables.omissions import Omissions
from sm_filter_ros.logs.tables.table import BATCH_CELLS, Table

Record = tuple[int, dict[str, str]]
"""A line's number, and the cells by name."""
Parser = Callable[[Iterable[str], Omissions], Iterator[Record]]


def read_records(path: Path, lines: Iterable[str], parse: Parser) -> Table:
    """The table of the records that `parse` finds in these lines."""
    table = Table(path)
    return fill(table, parse(lines, table.omissions))


def fill(table: Table, records: Iterator[Record]) -> Table:
    """Put records into a table without rows. A name that a record lacks is an empty cell."""
    known = set(table.names)
    while batch := list(islice(records, BATCH_CELLS // (len(known) or BATCH_CELLS) + 1)):
        for _, cells in batch:
            if not cells.keys() <= known:
                for name in (name for name in cells if name not in known):
                    table.add_column(name)
                known.update(cells)
        if len(known) * (len(table.lines) + len(batch)) > MAX_TABLE_BYTES:
            raise LogError(f"{table.path} has too many different fields for its length. Export fewer.")
        table.append(
            (line for line, _ in batch), ([cells.get(name, "") for _, cells in batch] for name in table.names)
        )
    table.has_header = True
    table.numeric = [is_value(table.first_cell(column) or "0") for column in range(len(table.names))]
    return table
