"""What the readers of all storage formats share."""

import bz2
import heapq
import sys
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import lz4.frame

from sm_filter_ros.logs.limits import MAX_RECORD_BYTES

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ZstdError = zstd.ZstdError
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    "zstd": zstd.ZstdDecompressor,
    "lz4": lz4.frame.LZ4FrameDecompressor,
    "bz2": bz2.BZ2Decompressor,
}
UNPACK_ERRORS = (ZstdError, RuntimeError, OSError, EOFError)

Record = tuple[int, str, bytes]
"""Receive time in ns, topic and payload."""


class Damage(Exception):
    """A part of a file is not what its format says."""


@dataclass(kw_only=True)
class Connection:
    """One publisher's, or one topic's, messages within a file."""

    topic: str
    type: str
    encoding: str = "cdr"
    definition: str = ""
    count: int = 0


class Storage(Protocol):
    """One file of a bag."""

    path: Path
    connections: dict[int, Connection]
    start: int
    damage: list[str]

    def records(self, wanted: Collection[int]) -> Iterator[Record]:
        """Yield the messages of the wanted connections in time order."""


def unpack(data: bytes, compression: str) -> bytes:
    """Decompress as much of `data` as is there."""
    if compression in ("", "none"):
        return data
    if compression not in DECOMPRESSORS:
        raise Damage(f"unknown compression {compression!r}")
    decompressor = DECOMPRESSORS[compression]()
    step = 2**22
    try:
        parts = [decompressor.decompress(data, max_length=step)]
        while not (decompressor.eof or decompressor.needs_input) and parts[-1]:
            if len(parts) * step > MAX_RECORD_BYTES:
                raise Damage(f"it unpacks to more than the limit of {MAX_RECORD_BYTES >> 30} GiB")
            parts.append(decompressor.decompress(b"", max_length=step))
    except UNPACK_ERRORS as error:
        raise Damage(f"it does not decompress: {error}") from error
    return b"".join(parts)


def merge(sources: Iterable[tuple[int, Callable[[], Iterable[Record]]]]) -> Iterator[Record]:
    """Merge sorted sources, given with their start times, opening each only when its turn comes."""
    waiting = sorted(enumerate(sources), key=lambda item: (item[1][0], item[0]), reverse=True)
    heap: list[tuple[int, int, Record, Iterator[Record]]] = []
    while heap or waiting:
        if waiting and (not heap or waiting[-1][1][0] <= heap[0][0]):
            rank, (_, load) = waiting.pop()
            rest = iter(load())
        else:
            _, rank, record, rest = heapq.heappop(heap)
            yield record
        turn = min(heap[0][0] if heap else 2**64, waiting[-1][1][0] if waiting else 2**64)
        for record in rest:
            if record[0] >= turn:
                heapq.heappush(heap, (record[0], rank, record, rest))
                break
            yield record
