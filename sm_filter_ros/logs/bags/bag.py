"""Reading a bag: rosbag2 or ROS 1, as a folder or a bare file, whole or damaged."""

import errno
import os
import tempfile
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path

from sm_filter_ros.errors import LogError
from sm_filter_ros.logs import containers
from sm_filter_ros.logs.bags.message_types import Decoder, full_name
from sm_filter_ros.logs.bags.storage.base import (
    ZSTD_MAGIC,
    Connection,
    Damage,
    Record,
    Storage,
    merge,
    unpack,
)
from sm_filter_ros.logs.bags.storage.files import find_files, open_file

EXAMPLES = 3  # messages tried before a topic counts as undecodable, as the first may be damaged
LATEST = 2**62  # ns; a receive time beyond the year 2116 is damage


@dataclass(frozen=True)
class Topic:
    """A topic's type (`pkg/msg/Type`) and the number of its messages."""

    name: str
    type: str
    count: int


def absolute(topic: str) -> str:
    """A topic's name with its leading slash, which some recorders leave out."""
    return topic if topic.startswith("/") else f"/{topic}"


class Bag:
    """An open bag. `topics` maps each name to its `Topic`."""

    def __init__(self, path: Path, scratch: Path) -> None:
        self.path = path
        content = containers.unpack(path, scratch)
        layout = find_files(content.path)
        self.files = layout.files
        self._notes = content.warnings + layout.notes
        self._storages: list[Storage] = []
        for file in layout.files:
            try:
                self._storages.append(open_file(file, scratch))
            except Damage as error:
                self._notes.append(f"{file} cannot be read: {error}.")
        if not self._storages:
            raise LogError(f"{self._notes[-1]} Check that it is a bag and was copied whole.")
        self._decoders: dict[str, Decoder] = {}
        self._connections = self._choose_connections()
        self.topics = {
            name: Topic(
                name, full_name(first.type), sum(self._count(storage, name) for storage in self._storages)
            )
            for name, first in sorted(self._connections.items())
        }
        for name, stated in layout.counts.items():
            topic = self.topics.get(absolute(str(name)))
            if (count := topic.count if topic else 0) != stated:
                self._notes.append(f"{name} has {count} messages, where metadata.yaml counts {stated}.")

    @property
    def notes(self) -> list[str]:
        """What was found wrong with the bag so far. Reading its messages can add to this."""
        damage = [f"{storage.path.name} {text}." for storage in self._storages for text in storage.damage]
        return list(dict.fromkeys(damage + self._notes))

    def messages(self, topics: Collection[str] | None = None) -> Iterator[tuple[str, int, bytes]]:
        """Yield the topic, receive time (ns) and CDR bytes of each message, in time order."""
        names = [name for name in self.topics if topics is None or name in topics]
        converters = {}
        for name in [name for name in names if self._connections[name].encoding == "ros1"]:
            try:
                converters[name] = self.decoder(name).to_cdr
            except LogError as error:
                self._notes.append(str(error))
                names.remove(name)
        read: Counter[str] = Counter()
        for time, name, raw in self._records(names):
            try:
                data = converters[name](raw) if name in converters else raw
            except LogError:
                continue
            read[name] += 1
            yield name, time, data
        for name in names:
            if read[name] != self.topics[name].count:
                self._notes.append(
                    f"{read[name]} of the {self.topics[name].count} messages on {name} could be read."
                )

    def decoder(self, topic: str) -> Decoder:
        """The decoder of a topic's messages. Raises LogError if they cannot be decoded."""
        if topic not in self._decoders:
            examples: list[bytes | None] = [raw for _, _, raw in islice(self._records([topic]), EXAMPLES)]
            for example in examples or [None]:
                try:
                    self._decoders[topic] = Decoder(self._connections[topic], self.files[0].parent, example)
                    break
                except LogError as error:
                    problem = error
            else:
                raise LogError(f"{topic} cannot be decoded: {problem}.") from problem
        return self._decoders[topic]

    def _choose_connections(self) -> dict[str, Connection]:
        """For each topic a connection of the type that most of its messages have."""
        by_topic: dict[str, list[Connection]] = {}
        for storage in self._storages:
            for connection in storage.connections.values():
                connection.topic = absolute(connection.topic)
                by_topic.setdefault(connection.topic, []).append(connection)
        chosen = {}
        for name, connections in by_topic.items():
            counts: Counter[str] = Counter()
            for connection in connections:
                counts[connection.type] += connection.count
            kind, *others = (kind for kind, _ in counts.most_common())
            chosen[name] = max((c for c in connections if c.type == kind), key=lambda c: len(c.definition))
            if others:
                self._notes.append(f"{name} has messages of several types; only those of {kind} are read.")
        return chosen

    def _keys(self, storage: Storage, names: Collection[str]) -> list[int]:
        return [
            key
            for key, connection in storage.connections.items()
            if connection.topic in names and connection.type == self._connections[connection.topic].type
        ]

    def _count(self, storage: Storage, name: str) -> int:
        return sum(storage.connections[key].count for key in self._keys(storage, [name]))

    def _records(self, names: Collection[str]) -> Iterator[Record]:
        sources = [
            (storage.start, partial(storage.records, self._keys(storage, names)))
            for storage in self._storages
        ]
        for time, name, raw in merge(sources):
            if raw.startswith(ZSTD_MAGIC) and self._connections[name].encoding != "ros1":
                try:
                    raw = unpack(raw, "zstd")
                except Damage:
                    continue
            if 0 <= time < LATEST:
                yield time, name, raw


@contextmanager
def open_bag(path: str | os.PathLike[str]) -> Iterator[Bag]:
    """Open a bag for reading. Raises LogError if it is not one."""
    with tempfile.TemporaryDirectory(prefix="sm-filter-") as scratch:
        try:
            bag = Bag(Path(path), Path(scratch))
        except OSError as error:
            remedy = (
                "Set TMPDIR to a disk with room to unpack it"
                if error.errno == errno.ENOSPC
                else "Check the path"
            )
            raise LogError(f"Cannot read {error.filename or path}: {error.strerror}. {remedy}.") from error
        yield bag
