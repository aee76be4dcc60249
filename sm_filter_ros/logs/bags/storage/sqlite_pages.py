"""The rows of a damaged SQLite file, taken straight from its leaf pages.

SQLite reaches a row through index pages, and those of the earliest rows may lie late in the file. So a file
that has lost its end can yield nothing to a query, although most of its rows are whole.
"""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from sm_filter_ros.logs.bags.storage.base import Damage
from sm_filter_ros.logs.limits import MAX_RECORD_BYTES

TABLE_LEAF = 13
INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8}
CONSTANTS = {0: None, 8: 0, 9: 1}

Value = int | str | bytes | None


def rows(path: Path) -> Iterator[tuple[int, list[Value]]]:
    """Yield the row id and the values of every whole row, whichever table it is of."""
    with path.open("rb") as file:
        file.seek(16)
        size = int.from_bytes(file.read(2), "big")
        size = 65536 if size == 1 else size
        if size < 512 or size & (size - 1):
            raise Damage("its header is damaged")
        pages = path.stat().st_size // size
        for number in range(1, pages):
            file.seek(number * size)
            page = file.read(size)
            count = int.from_bytes(page[3:5], "big")
            if page[0] != TABLE_LEAF or 8 + 2 * count > size:
                continue
            for offset in struct.unpack_from(f">{count}H", page, 8):
                try:
                    yield _cell(file, page, offset, pages)
                except (Damage, IndexError):
                    continue


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for index in range(at, at + 8):
        value = value << 7 | data[index] & 127
        if data[index] < 128:
            return value, index + 1
    raise Damage("a number is too large")


def _cell(file: BinaryIO, page: bytes, at: int, pages: int) -> tuple[int, list[Value]]:
    size = len(page)
    length, at = _varint(page, at)
    key, at = _varint(page, at)
    if length > min(MAX_RECORD_BYTES, pages * size):
        raise Damage("a row's size is impossible")
    local = length
    if length > size - 35:  # the file format's rule for how much of a long row stays on its page
        least = (size - 12) * 32 // 255 - 23
        local = least + (length - least) % (size - 4)
        local = local if local <= size - 35 else least
    payload = bytearray(page[at : at + local])
    link = page[at + local : at + local + 4]
    while len(payload) < length:
        number = int.from_bytes(link, "big")
        if not 0 < number <= pages:
            raise Damage("a row continues beyond the end")
        file.seek((number - 1) * size)
        link, rest = file.read(4), file.read(size - 4)
        if not any(link) and not any(rest):
            raise Damage("a row continues on a page that was never written")
        payload += rest
    return key, _values(bytes(payload[:length]))


def _values(payload: bytes) -> list[Value]:
    values: list[Value] = []
    body, at = _varint(payload, 0)
    header_end = body
    while at < header_end:
        kind, at = _varint(payload, at)
        length = (kind - 12) // 2 if kind >= 12 else INTEGER_BYTES.get(kind, 0)
        raw = payload[body : body + length]
        body += length
        if kind >= 12:
            values.append(raw.decode(errors="replace") if kind % 2 else raw)
        elif kind in INTEGER_BYTES:
            values.append(int.from_bytes(raw, "big", signed=True))
        elif kind in CONSTANTS:
            values.append(CONSTANTS[kind])
        else:
            raise Damage("no table of a bag has such a column")
    if body != len(payload):
        raise Damage("a row's columns do not add up")
    return values
