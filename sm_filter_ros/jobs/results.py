"""Writing a filtered log, as a CSV file or as a rosbag2."""

import csv
import heapq
import struct
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rosbags.typesys.store import Typestore

from sm_filter_ros.errors import LogError
from sm_filter_ros.files import replacing
from sm_filter_ros.jobs.filtering import Job
from sm_filter_ros.logs.bags.bag import open_bag
from sm_filter_ros.logs.bags.message_types import standard_types
from sm_filter_ros.logs.bags.writer import build, write_bag
from sm_filter_ros.logs.timing import Times
from sm_filter_ros.signals.names import columns
from sm_filter_ros.signals.recorded import Filtered

ESTIMATE, INPUTS, MEASUREMENTS = "/sm_filter/estimate", "/sm_filter/inputs", "/sm_filter/measurements"
JOINT_STATE = "sensor_msgs/msg/JointState"
BATCH = 8192
STAMP = struct.Struct("<iI")


def _in_seconds(nanoseconds: Times) -> tuple[NDArray[Any], ...]:
    """The sign, the whole seconds and the decimals of each time, exactly."""
    whole, part = np.divmod(np.abs(nanoseconds), 10**9)
    parts, which = np.unique(part, return_inverse=True)  # a steady clock has few
    decimals = np.array([f"{each:09d}".rstrip("0") or "0" for each in parts.tolist()], object)
    return np.array(["", "-"], object)[(nanoseconds < 0).astype(int)], whole, decimals[which]


def as_text(name: str) -> str:
    """A name that a spreadsheet will not take for a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name


def write_csv(path: Path, table: Filtered, names: Sequence[str], origin: int) -> None:
    """One row a sample, with numbers that read back to the same bits."""
    row_format = "%s%d.%s" + ",%r,%r,%r,%d" * len(names) + "\n"
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerow(["time", *map(as_text, columns(list(names)))])
        for first in range(0, len(table.time), BATCH):
            times = np.column_stack(_in_seconds(table.time[first : first + BATCH] - origin))
            cells = np.hstack([times, table.values[first : first + BATCH].reshape(len(times), -1)])
            file.write(row_format * len(cells) % tuple(cells.ravel().tolist()))


def write_result_bag(path: Path, table: Filtered, names: Sequence[str], job: Job) -> None:
    """The source signals, and the estimate as the node publishes it. `names` are those of the results."""
    recording = job.recording
    shift = min(recording.origin, 1)  # a table that starts before zero is moved to start there
    if max(int(series.received.max()) for series in recording.inputs + recording.outputs) >= 2**31 * 10**9:
        raise LogError(
            f"The times of {recording.name} go beyond what a ROS stamp holds. Write a .csv instead."
        )
    values = table.values.reshape(len(table.time), -1)
    streams = [
        _joint_states(ESTIMATE, columns(list(names)), table.received - shift, table.time - shift, values)
    ]
    with ExitStack() as stack:
        types: dict[str, tuple[str, Typestore]] = defaultdict(lambda: (JOINT_STATE, standard_types()))
        if recording.types:
            bag = stack.enter_context(open_bag(recording.paths[0]))
            types.update({topic: (kind, bag.decoder(topic).store) for topic, kind in recording.types.items()})
            streams.insert(0, bag.messages(recording.types))
        else:
            sources = [(INPUTS, series.signal.name, series) for series in recording.inputs]
            for column, (name, series) in enumerate(zip(job.sensor_names, recording.outputs, strict=True)):
                earlier = job.sensor_names[:column].count(name)
                sources.append((MEASUREMENTS, f"{name}/sensor{earlier + 1}" if earlier else name, series))
            streams[:0] = [
                _joint_states(
                    topic, [name], series.received - shift, series.received - shift, series.values[:, None]
                )
                for topic, name, series in sources
            ]
        result = stack.enter_context(write_bag(path))
        for topic, time, raw in heapq.merge(*streams, key=itemgetter(1)):
            kind, store = types[topic]
            result.write_raw(topic, kind, time, raw, store)


def _joint_states(
    topic: str, names: list[str], received: Times, stamps: Times, values: NDArray[np.float64]
) -> Iterator[tuple[str, int, bytes]]:
    """CDR messages in order of arrival, made by filling in the stamp and position of one example."""
    store, marker = standard_types(), np.full(len(names), np.pi, "<f8")
    example = build(store, JOINT_STATE, {"name": names, "position": marker})
    start, _, end = bytes(store.serialize_cdr(example, JOINT_STATE, little_endian=True)).rpartition(
        marker.tobytes()
    )
    values = values.astype("<f8", copy=False)
    for row in np.argsort(received, kind="stable"):
        stamp = STAMP.pack(*divmod(int(stamps[row]), 10**9))
        yield (
            topic,
            int(received[row]),
            start[:4] + stamp + start[4 + STAMP.size :] + values[row].tobytes() + end,
        )
