"""From paths and signals to recordings, whether the logs are bags or tables."""

from collections.abc import Sequence
from pathlib import Path

from sm_filter_ros.errors import LogError, SignalError
from sm_filter_ros.logs.bags.signals import read_bag
from sm_filter_ros.logs.bags.storage.files import is_bag
from sm_filter_ros.logs.recording import Recording, TableOptions
from sm_filter_ros.logs.tables.signals import column_of, read_tables
from sm_filter_ros.logs.tables.table import Table
from sm_filter_ros.signals.names import Signal

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")


def table_file(path: Path) -> Path | None:
    """The table that `path` is, or alone holds, or None if it is a bag."""
    if not path.exists():
        raise LogError(f"{path} does not exist. Give a bag's folder, one of its files, or a table.")
    if is_bag(path):
        return None
    if not path.is_dir():
        return path
    entries = sorted(path.iterdir())
    found = [entry for entry in entries if entry.suffix.lower() in TABLE_SUFFIXES and entry.is_file()]
    if len(found) == 1:
        return found[0]
    inside = [entry.name for entry in entries if entry in found or (entry.is_dir() and is_bag(entry))]
    advice = f"Give one of {', '.join(inside[:8])} in it." if inside else "Give a bag's folder or a table."
    raise LogError(f"{path} is a folder, but not a bag. {advice}")


def read_logs(
    paths: Sequence[Path],
    inputs: Sequence[Signal],
    outputs: Sequence[Signal],
    truths: Sequence[Signal],
    options: TableOptions,
) -> list[Recording]:
    """One recording a log. Tables that each hold only some of the signals, one a topic, make one together."""
    tables = {path: Table(file) for path in paths if (file := table_file(path))}
    signals = [*inputs, *outputs, *truths]
    if len(tables) == len(paths) > 1:
        holders = [sum(_holds(table, signal) for table in tables.values()) for signal in signals]
        if set(holders) == {1} and not any(
            all(_holds(table, s) for s in signals) for table in tables.values()
        ):
            return [read_tables(list(tables.values()), inputs, outputs, truths, options)]
    return [
        read_tables([tables[path]], inputs, outputs, truths, options)
        if path in tables
        else read_bag(path, inputs, outputs, truths)
        for path in paths
    ]


def _holds(table: Table, signal: Signal) -> bool:
    try:
        column_of(table, signal)
    except SignalError:
        return False
    return True


def match_truths(names: Sequence[str], truths: Sequence[Signal]) -> dict[int, int]:
    """The index of each output's true signal: by its name, or else in order."""
    if truths and all(truth.label in names for truth in truths):
        return {names.index(truth.name): index for index, truth in enumerate(truths)}
    if len(truths) in (0, len(names)):
        return {index: index for index in range(len(truths))}
    raise SignalError(
        f"There are {len(names)} outputs and {len(truths)} --truth signals. Give one for each output, or "
        f"name the output that it belongs to: --truth {names[0]}=SIGNAL."
    )
