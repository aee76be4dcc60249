"""ROS 1 bags (format 2.0), through their index where there is one and by scanning where there is not."""

import struct
from collections import Counter
from collections.abc import Collection, Iterator
from functools import partial
from io import BytesIO
from operator import itemgetter
from pathlib import Path
from typing import BinaryIO

from sm_filter_ros.logs.bags.storage.base import Connection, Damage, Record, merge, unpack
from sm_filter_ros.logs.limits import MAX_RECORD_BYTES

MAGIC = b"#ROSBAG V2.0\n"
MESSAGE, CHUNK, CHUNK_INFO, CONNECTION = b"\x02", b"\x05", b"\x06", b"\x07"
MALFORMED = (Damage, KeyError, ValueError, struct.error)

Fields = dict[bytes, bytes]


def _fields(data: bytes) -> Fields:
    fields, at = {}, 0
    while at < len(data):
        end = at + 4 + struct.unpack_from("<I", data, at)[0]
        name, value = data[at + 4 : end].split(b"=", 1)
        fields[name] = value
        at = end
    return fields


def _length(file: BinaryIO) -> int:
    (length,) = struct.unpack("<I", file.read(4))
    if length > MAX_RECORD_BYTES:
        raise Damage("a record's size is impossible")
    return int(length)


def _record(file: BinaryIO) -> tuple[Fields, bytes]:
    """Read one record. Only a chunk may be incomplete."""
    header = _fields(file.read(_length(file)))
    length = _length(file)
    if header[b"op"] == CHUNK:  # the recorder fills in a chunk's length when it closes the chunk
        return header, file.read(length or 2**26)
    data = file.read(length)
    if len(data) < length:
        raise Damage("a record is incomplete")
    return header, data


def _time(field: bytes) -> int:
    seconds, nanoseconds = struct.unpack("<II", field)
    return int(seconds * 10**9 + nanoseconds)


def _number(field: bytes) -> int:
    return int.from_bytes(field, "little")


class Ros1:
    """One ROS 1 bag."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.connections: dict[int, Connection] = {}
        self.damage: list[str] = []
        self._chunks: list[tuple[int, int, dict[int, int]]] = []  # start time, offset, counts
        # Each topic's decoder asks for its first messages, which are mostly in one chunk.
        self._last_chunk: tuple[int, list[tuple[int, int, bytes]]] | None = None
        with path.open("rb") as file:
            try:
                self._read_index(file)
            except MALFORMED:
                self.damage.append("was cut short; everything before the cut is used")
                self._chunks.clear()
                self._scan(file)
        for key, connection in self.connections.items():
            connection.count = sum(counts.get(key, 0) for _, _, counts in self._chunks)
        self.start = min((start for start, _, _ in self._chunks), default=0)

    def records(self, wanted: Collection[int]) -> Iterator[Record]:
        """Yield the messages of the wanted connections in time order."""
        topics = {key: self.connections[key].topic for key in wanted}
        return merge(
            (start, partial(self._load, offset, topics))
            for start, offset, counts in self._chunks
            if counts.keys() & topics.keys()
        )

    def _load(self, offset: int, topics: dict[int, str]) -> list[Record]:
        try:
            messages = self._chunk_at(offset)
        except MALFORMED as error:
            self.damage.append(f"has a damaged part at byte {offset}, which was left out ({error})")
            return []
        found = [(time, topics[key], data) for time, key, data in messages if key in topics]
        return sorted(found, key=itemgetter(0))

    def _chunk_at(self, offset: int) -> list[tuple[int, int, bytes]]:
        if self._last_chunk is None or self._last_chunk[0] != offset:
            with self.path.open("rb") as file:
                file.seek(offset)
                self._last_chunk = offset, self._messages(*_record(file))
        return self._last_chunk[1]

    def _messages(self, chunk: Fields, packed: bytes) -> list[tuple[int, int, bytes]]:
        """The whole messages of a chunk. Its connections are taken note of on the way."""
        contents = unpack(packed, chunk[b"compression"].decode())
        file, found = BytesIO(contents), []
        try:
            while file.tell() < len(contents):
                header, data = _record(file)
                if contents[file.tell() : file.tell() + 4] == bytes(4):
                    break  # the zeros of a power loss may have begun inside this record
                if header[b"op"] == MESSAGE:
                    found.append((_time(header[b"time"]), _number(header[b"conn"]), data))
                elif header[b"op"] == CONNECTION:
                    self._declare(header, data)
        except MALFORMED:
            pass  # the rest is lost, which the counts or the missing index already tell
        return found

    def _declare(self, header: Fields, data: bytes) -> None:
        fields = _fields(data)
        topic, kind, definition = (
            text.decode(errors="replace")
            for text in (header[b"topic"], fields[b"type"], fields[b"message_definition"])
        )
        self.connections.setdefault(
            _number(header[b"conn"]),
            Connection(topic=topic, type=kind, encoding="ros1", definition=definition),
        )

    def _read_index(self, file: BinaryIO) -> None:
        file.seek(len(MAGIC))
        bag, _ = _record(file)
        if not 0 < _number(bag[b"index_pos"]) <= self.path.stat().st_size:
            raise Damage("no index")
        file.seek(_number(bag[b"index_pos"]))
        for _ in range(_number(bag[b"conn_count"]) + _number(bag[b"chunk_count"])):
            header, data = _record(file)
            if header[b"op"] == CONNECTION:
                self._declare(header, data)
            else:
                counts = dict(struct.iter_unpack("<II", data))
                self._chunks.append((_time(header[b"start_time"]), _number(header[b"chunk_pos"]), counts))

    def _scan(self, file: BinaryIO) -> None:
        file.seek(len(MAGIC))
        try:
            while True:
                offset = file.tell()
                header, data = _record(file)
                if header[b"op"] == CHUNK and (messages := self._messages(header, data)):
                    counts = Counter(key for _, key, _ in messages)
                    self._chunks.append((min(time for time, _, _ in messages), offset, counts))
        except MALFORMED:
            return
