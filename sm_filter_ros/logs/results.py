"""Writing a filtered log, as a CSV file or as a rosbag2."""

import csv
import heapq
from collections.abc import Iterator, Sequence
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from sm_filter_ros.files import replacing
from sm_filter_ros.logs.bag import open_bag
from sm_filter_ros.logs.bag_writer import header, write_bag
from sm_filter_ros.logs.recording import Recording
from sm_filter_ros.signals.names import columns
from sm_filter_ros.signals.recorded import Series, Table

ESTIMATE = "/sm_filter/estimate"
JOINT_STATE = "sensor_msgs/msg/JointState"
BATCH = 8192

Message = tuple[int, str, Any]


def seconds(nanoseconds: int) -> str:
    """A time in seconds, exactly."""
    whole, part = divmod(abs(nanoseconds), 10**9)
    return f"{'-' * (nanoseconds < 0)}{whole}.{f'{part:09d}'.rstrip('0') or '0'}"


def as_text(name: str) -> str:
    """A name that a spreadsheet will not take for a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name


def write_csv(path: Path, table: Table, names: Sequence[str], origin: int) -> None:
    """One row a sample, with numbers that read back to the same bits."""
    row_format = "%s" + ",%r,%r,%r,%d" * len(names) + "\n"
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerow(["time", *map(as_text, columns(list(names)))])
        for first in range(0, len(table.time), BATCH):
            times = (table.time[first : first + BATCH] - origin).tolist()
            rows = table.values[first : first + BATCH].reshape(len(times), -1).tolist()
            file.writelines(row_format % (seconds(time), *row) for time, row in zip(times, rows, strict=True))


def write_result_bag(path: Path, table: Table, names: Sequence[str], recording: Recording) -> None:
    """The source signals, and the estimate as the node publishes it."""
    shift = min(recording.origin, 1)  # a table that starts before zero is moved to start there
    estimates = _estimates(table, columns(list(names)), shift)
    with write_bag(path) as result:
        if not recording.types:
            sources = [_source(series, "/sm_filter/inputs", shift) for series in recording.inputs]
            sources += [
                _source(series, "/sm_filter/measurements", shift, name)
                for series, name in zip(recording.outputs, names, strict=True)
            ]
            for time, topic, fields in heapq.merge(*sources, estimates, key=itemgetter(0)):
                result.write(topic, JOINT_STATE, time, fields)
            return
        with open_bag(recording.paths[0]) as bag:
            copies = ((time, topic, raw) for topic, time, raw in bag.messages(recording.types))
            for time, topic, content in heapq.merge(copies, estimates, key=itemgetter(0)):
                if isinstance(content, dict):
                    result.write(topic, JOINT_STATE, time, content)
                else:
                    result.write_raw(topic, recording.types[topic], time, content, bag.decoder(topic).store)


def _estimates(table: Table, names: list[str], shift: int) -> Iterator[Message]:
    for row in np.argsort(table.received, kind="stable"):
        fields = {
            "header": header(int(table.time[row]) - shift),
            "name": names,
            "position": table.values[row].ravel(),
        }
        yield int(table.received[row]) - shift, ESTIMATE, fields


def _source(series: Series, topic: str, shift: int, name: str | None = None) -> Iterator[Message]:
    for row in np.argsort(series.received, kind="stable"):
        time = int(series.received[row]) - shift
        yield (
            time,
            topic,
            {"header": header(time), "name": [name or series.signal.name], "position": [series.values[row]]},
        )
