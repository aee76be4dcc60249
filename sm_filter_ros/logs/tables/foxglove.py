"""The CSV of Foxglove's plot panel, which lists one series after another, with a value a row."""

from collections.abc import Iterator

import numpy as np

from sm_filter_ros.logs.tables.records import Record, fill
from sm_filter_ros.logs.tables.table import Table

RECEIVED, SERIES, VALUE = "receive time", "topic", "value"


def recognise(table: Table) -> bool:
    return {RECEIVED, SERIES, VALUE} <= set(table.names)


def by_series(listed: Table) -> Table:
    """The table with a column a series and a row a message, in order of arrival."""
    table = Table(listed.path)
    table.omissions, table.faults = listed.omissions, listed.faults
    fill(table, _messages(listed))
    table.clock = table.names.index(RECEIVED)
    return table


def _messages(listed: Table) -> Iterator[Record]:
    columns = {name: listed.cells(index) for index, name in enumerate(listed.names)}
    series = [name.strip() for name in columns.pop(SERIES)]
    values = listed.spelled(listed.names.index(VALUE))
    columns[RECEIVED] = listed.spelled(listed.names.index(RECEIVED))
    del columns[VALUE]
    topics = np.unique([name.partition(".")[0] for name in series], return_inverse=True)[1]
    line, message, cells = 0, None, dict[str, str]()
    for row in np.lexsort((topics, listed.numbers(listed.names.index(RECEIVED))[0])).tolist():
        if (columns[RECEIVED][row], topics[row]) != message or series[row] in cells:
            if cells:
                yield line, cells
            line, message = listed.lines[row], (columns[RECEIVED][row], topics[row])
            cells = {name: column[row] for name, column in columns.items()}
        cells[series[row]] = values[row]
    yield line, cells
