"""MCAP files, through their summary where there is one and by scanning where there is not."""

import struct
import zlib
from collections import Counter
from collections.abc import Collection, Iterator
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import BinaryIO, NamedTuple

from sm_filter_ros.logs.bags.storage.base import Connection, Damage, Record, merge, unpack
from sm_filter_ros.logs.limits import MAX_RECORD_BYTES

MAGIC = b"\x89MCAP0\r\n"
FOOTER, SCHEMA, CHANNEL, MESSAGE, CHUNK, CHUNK_INDEX, STATISTICS = 2, 3, 4, 5, 6, 8, 11
PREFIX = struct.Struct("<BQ")
MESSAGE_HEAD = struct.Struct("<H4xQ8x")
FOOTER_SIZE = PREFIX.size + 20 + len(MAGIC)
LOOSE_BLOCK_BYTES = 2**20


class Block(NamedTuple):
    """A chunk, or a run of messages outside any chunk. No channels means that any may be there."""

    start: int
    offset: int
    size: int
    channels: frozenset[int]


def _sized(data: bytes, at: int) -> tuple[bytes, int]:
    end = at + 4 + struct.unpack_from("<I", data, at)[0]
    if end > len(data):
        raise Damage("a field is longer than its record")
    return data[at + 4 : end], end


def _text(data: bytes, at: int) -> tuple[str, int]:
    raw, end = _sized(data, at)
    return raw.decode(errors="replace"), end


def _walk(data: bytes) -> Iterator[tuple[int, int, int]]:
    """Yield the opcode, start and end of each whole record.

    A power loss can leave zeros in place of data, so a record that is followed by zeros is not trusted.
    """
    at, size = 0, len(data)
    while at + PREFIX.size <= size:
        opcode, length = PREFIX.unpack_from(data, at)
        at += PREFIX.size + length
        if not opcode or at > size or (at < size and not data[at]):
            return
        yield opcode, at - length, at


def _contents(block: bytes) -> bytes:
    """The records of a block, unpacked and checked if it is a chunk."""
    if block[0] != CHUNK:
        return block
    size, checksum = struct.unpack_from("<QI", block, PREFIX.size + 16)
    compression, at = _text(block, PREFIX.size + 28)
    (length,) = struct.unpack_from("<Q", block, at)
    packed = block[at + 8 : at + 8 + length]
    data = unpack(packed, compression)
    if len(packed) == length and (len(data) != size or (checksum and zlib.crc32(data) != checksum)):
        raise Damage("its checksum is wrong")
    return data


class Mcap:
    """One MCAP file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.connections: dict[int, Connection] = {}
        self.damage: list[str] = []
        self._schemas: dict[int, tuple[str, str]] = {}
        self._blocks: list[Block] = []
        self._size = path.stat().st_size
        with path.open("rb") as file:
            try:
                counts = self._read_summary(file)
            except (Damage, struct.error):
                self._blocks.clear()
                self.connections.clear()
                counts = self._scan(file)
        for key, connection in self.connections.items():
            connection.count = counts.get(key, 0)
        self.start = min((block.start for block in self._blocks), default=0)

    def records(self, wanted: Collection[int]) -> Iterator[Record]:
        """Yield the messages of the wanted channels in time order."""
        topics = {key: self.connections[key].topic for key in wanted}
        return merge(
            (block.start, partial(self._load, block, topics))
            for block in self._blocks
            if not block.channels or not block.channels.isdisjoint(topics)
        )

    def _load(self, block: Block, topics: dict[int, str]) -> list[Record]:
        with self.path.open("rb") as file:
            data = self._read(file, block.offset, block.size)
        found = []
        for opcode, start, end in _walk(data):
            if opcode == MESSAGE and end - start >= MESSAGE_HEAD.size:
                channel, time = MESSAGE_HEAD.unpack_from(data, start)
                if channel in topics:
                    found.append((time, topics[channel], data[start + MESSAGE_HEAD.size : end]))
        return sorted(found, key=itemgetter(0))

    def _read(self, file: BinaryIO, offset: int, size: int) -> bytes:
        try:
            if size > MAX_RECORD_BYTES or offset >= self._size or not size:
                raise Damage("its size is impossible")
            file.seek(offset)
            return _contents(file.read(size))
        except (Damage, struct.error) as error:
            self.damage.append(f"has a damaged part at byte {offset}, which was left out ({error})")
            return b""

    def _declare(self, opcode: int, body: bytes) -> None:
        if opcode == SCHEMA:
            name, at = _text(body, 2)
            encoding, at = _text(body, at)
            definition = _text(body, at)[0] if encoding in ("ros2msg", "ros2idl", "ros1msg") else ""
            self._schemas[struct.unpack_from("<H", body)[0]] = name, definition
        elif opcode == CHANNEL:
            key, schema = struct.unpack_from("<HH", body)
            topic, at = _text(body, 4)
            name, definition = self._schemas.get(schema, ("", ""))
            self.connections[key] = Connection(
                topic=topic, type=name, encoding=_text(body, at)[0], definition=definition
            )

    def _read_summary(self, file: BinaryIO) -> dict[int, int]:
        """Read the channels and the chunk index, and return the counts. Raises Damage if one is missing."""
        end = self._size - FOOTER_SIZE
        file.seek(max(end, 0))
        footer = file.read()
        opcode, _, start, _, checksum = struct.unpack_from("<BQQQI", footer)
        if opcode != FOOTER or not footer.endswith(MAGIC) or not max(0, end - MAX_RECORD_BYTES) < start < end:
            raise Damage("no summary")
        file.seek(start)
        data = file.read(end - start)
        if checksum and zlib.crc32(data + footer[: PREFIX.size + 16]) != checksum:
            raise Damage("the summary's checksum is wrong")
        counts: dict[int, int] = {}
        shared: dict[frozenset[int], frozenset[int]] = {}
        for opcode, begin, stop in _walk(data):
            body = data[begin:stop]
            self._declare(opcode, body)
            if opcode == CHUNK_INDEX:
                time, _, offset, size = struct.unpack_from("<4Q", body)
                channels = frozenset(key for key, _ in struct.iter_unpack("<HQ", _sized(body, 32)[0]))
                self._blocks.append(Block(time, offset, size, shared.setdefault(channels, channels)))
            elif opcode == STATISTICS:
                counts = dict(struct.iter_unpack("<HQ", _sized(body, 42)[0]))
        if not (self._blocks and self._schemas and counts and counts.keys() <= self.connections.keys()):
            raise Damage("the summary is incomplete")
        return counts

    def _scan(self, file: BinaryIO) -> dict[int, int]:
        counts: Counter[int] = Counter()
        for offset, size in self._extents(file):
            data = self._read(file, offset, size)
            times, channels = [], []
            for opcode, start, end in _walk(data):
                if opcode == MESSAGE and end - start >= MESSAGE_HEAD.size:
                    channel, time = MESSAGE_HEAD.unpack_from(data, start)
                    times.append(time)
                    channels.append(channel)
                    continue
                try:
                    self._declare(opcode, data[start:end])
                except (Damage, struct.error):
                    self.damage.append(f"has a damaged topic description near byte {offset}")
            if times:
                counts.update(channels)
                self._blocks.append(Block(min(times), offset, size, frozenset(channels)))
        return counts

    def _extents(self, file: BinaryIO) -> Iterator[tuple[int, int]]:
        """Divide the file into chunks and runs of other records, as far as it makes sense."""
        begin = at = last = len(MAGIC)
        opcode = 0
        while opcode != FOOTER:
            file.seek(at)
            prefix = file.read(PREFIX.size)
            opcode, length = PREFIX.unpack(prefix) if len(prefix) == PREFIX.size else (0, 0)
            end = min(at + PREFIX.size + length, self._size)
            if not opcode:
                self.damage.append("was cut short; everything before the cut is used")
                at = last if prefix[:1] == b"\0" else at  # zeros may have begun inside the last record
                break
            if at > begin and (opcode == CHUNK or at - begin > LOOSE_BLOCK_BYTES):
                yield begin, at - begin
                begin = at
            if opcode == CHUNK:
                yield at, end - at
                begin = end
            last, at = at, end
        if at > begin:
            yield begin, at - begin
