"""Writing a rosbag2 (MCAP) so that it appears whole or not at all."""

import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import Connection, Nodetype
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys.store import Typestore

from sm_filter_ros.errors import LogError
from sm_filter_ros.logs.bags.message_types import standard_types

MARK = "written_by", "sm_filter_ros"
ARRAY_TYPES = {"byte": "uint8", "char": "uint8"}


def header(time: int, frame: str = "") -> dict[str, Any]:
    """The fields of a `std_msgs/Header` stamped with `time` in ns."""
    seconds, nanoseconds = divmod(time, 10**9)
    return {"stamp": {"sec": seconds, "nanosec": nanoseconds}, "frame_id": frame}


def build(store: Typestore, kind: str, fields: Mapping[str, Any]) -> Any:
    """A message from nested dictionaries of its fields. Those left out are zero or empty."""
    layout = store.fielddefs[kind][1]
    if unknown := fields.keys() - {name for name, _ in layout}:
        raise KeyError(f"{kind} has no field {min(unknown)}")
    return store.types[kind](*(_value(store, description, fields.get(name)) for name, description in layout))


def _value(store: Typestore, description: Any, given: Any) -> Any:
    kind, detail = description
    if kind == Nodetype.NAME:
        return build(store, detail, given or {})
    if kind == Nodetype.BASE:
        return given if given is not None else "" if detail[0] == "string" else 0
    element, length = detail
    length = length if kind == Nodetype.ARRAY else 0
    if element[0] == Nodetype.BASE and (name := element[1][0]) != "string":
        dtype = ARRAY_TYPES.get(name, name)
        return np.zeros(length, dtype) if given is None else np.ascontiguousarray(given, dtype)
    return [_value(store, element, item) for item in ([None] * length if given is None else given)]


class BagWriter:
    """Takes the messages of a new bag."""

    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._connections: dict[str, Connection] = {}

    @property
    def file(self) -> Path:
        """Where the messages go until the bag is finished."""
        return self._writer.path / f"{self._writer.path.name}.mcap"

    def write(self, topic: str, kind: str, time: int, fields: Mapping[str, Any]) -> None:
        """Add a message of a standard type, received at `time` (ns), from its nested fields."""
        store = standard_types()
        self.write_raw(topic, kind, time, store.serialize_cdr(build(store, kind, fields), kind), store)

    def write_raw(self, topic: str, kind: str, time: int, data: bytes | memoryview, store: Typestore) -> None:
        """Add a serialised message, whose type `store` defines."""
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(topic, kind, typestore=store)
        self._writer.write(self._connections[topic], time, data)


def check_replaceable(path: Path) -> None:
    """Refuse a target that holds anything but an earlier result, since a recording cannot be made again."""
    if not path.exists():
        return
    if path.is_dir():
        files = list(path.iterdir())
        metadata = path / "metadata.yaml"
        ours = metadata.is_file() and ": ".join(MARK).encode() in metadata.read_bytes()
        if not files or (ours and len(files) <= 2):
            return
    raise LogError(f"{path} exists and is not a bag that sm-filter wrote. Remove it or choose another name.")


@contextmanager
def write_bag(path: str | os.PathLike[str]) -> Iterator[BagWriter]:
    """Yield a writer whose bag appears at `path`, replacing an earlier result, if the block ends normally."""
    target = Path(path).resolve()
    check_replaceable(target)
    with tempfile.TemporaryDirectory(
        prefix=f".{target.name[:200]}.", suffix=".part", dir=target.parent
    ) as work:
        draft, old = Path(work) / "new" / target.name, Path(work) / "old"
        # Version 8 is the newest whose metadata Humble can parse.
        writer = Writer(draft, version=8, storage_plugin=StoragePlugin.MCAP)
        writer.set_custom_data(*MARK)
        with writer:
            yield BagWriter(writer)
        for file in draft.iterdir():
            with file.open("rb") as written:
                os.fsync(written.fileno())
        try:
            if target.exists():
                target.rename(old)
            draft.rename(target)
        finally:
            if old.exists() and not target.exists():
                old.rename(target)
