"""Tables with a value a row and a column that names its topic, such as the CSV of Foxglove's plot panel."""

from collections.abc import Iterator

import numpy as np

from sm_filter_ros.logs.tables.names import plain
from sm_filter_ros.logs.tables.records import Record, fill
from sm_filter_ros.logs.tables.table import Table

RECEIVED, SERIES, VALUE = "receive time", "topic", "value"


def recognise(table: Table) -> bool:
    names = list(map(plain, table.names))
    if not {SERIES, VALUE} <= set(names) or table.numeric[names.index(SERIES)]:
        return False
    return RECEIVED in names or len(set(table.cells(names.index(SERIES)))) > 1


def by_series(listed: Table) -> Table:
    """The table with a column a series and a row a message, in order of arrival."""
    table = Table(listed.path)
    table.omissions, table.faults = listed.omissions, listed.faults
    fill(table, _messages(listed))
    table.clock = table.names.index(RECEIVED) if RECEIVED in table.names else None
    return table


def _messages(listed: Table) -> Iterator[Record]:
    places = {plain(name): column for column, name in enumerate(listed.names)}
    series = [name.strip() for name in listed.cells(places.pop(SERIES))]
    values = listed.spelled(places.pop(VALUE))
    others = {name: (listed.spelled if name == RECEIVED else listed.cells)(c) for name, c in places.items()}
    topics = np.unique([name.partition(".")[0] for name in series], return_inverse=True)[1]
    rows = np.arange(len(series))
    if RECEIVED in places:  # Foxglove lists one series after another
        rows = np.lexsort((topics, listed.numbers(places[RECEIVED])[0]))
    line, message, cells = 0, None, dict[str, str]()
    for row in rows.tolist():
        own = topics[row], [column[row] for column in others.values()]
        if own != message or series[row] in cells:
            if cells:
                yield line, cells
            line, message, cells = listed.lines[row], own, dict(zip(others, own[1], strict=True))
        cells[series[row]] = values[row]
    yield line, cells
