"""The lines of a text file, whatever its encoding and line ends."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path

from sm_filter_ros.errors import LogError
from sm_filter_ros.logs.limits import MAX_LINE_BYTES, MAX_TABLE_BYTES

HEAD_LINES = 1000  # looked at to tell a table's format and layout
BLOCK = 2**20
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
CODE_PAGES = (
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp437",
    "cp850",
    "mac_roman",
    "cp932",
    "gbk",
    "cp949",
    "big5",
)
UNDECODED = re.compile("[\udc80-\udcff]")
CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")


def lines(path: Path, content: Path) -> Iterator[str]:
    """Each line of `content`, known to the user as `path`. One that is not UTF-8 is read as Windows-1252."""
    _check_size(path, content)
    return chain.from_iterable(_blocks(path, content))


def count_lines(path: Path, content: Path) -> int:
    """How many lines there are, at the speed of the disk."""
    _check_size(path, content)
    count, end, last = 0, b"", b"\n"
    with content.open("rb") as file:
        while block := file.read(BLOCK):
            end = end or (b"\n" if b"\n" in block else b"\r")
            count, last = count + block.count(end), block[-1:]
    return count + (last not in b"\r\n\0")


def _check_size(path: Path, content: Path) -> None:
    if (size := content.stat().st_size) > MAX_TABLE_BYTES:
        raise LogError(
            f"{path} has {size / 2**30:.1f} GiB, and the limit for a table is {MAX_TABLE_BYTES >> 30} GiB. "
            "Export fewer columns or a shorter time."
        )


def _blocks(path: Path, content: Path) -> Iterator[list[str]]:
    encoding = _encoding(path, content)
    with content.open(
        encoding=encoding, errors="surrogateescape" if encoding == "utf-8" else "replace"
    ) as file:
        while block := file.read(BLOCK):
            block += file.readline(MAX_LINE_BYTES)
            found = io.StringIO(block).readlines()
            if not block.isascii() or "\0" in block or "\x1a" in block:
                found = list(map(_repair, found))
            if len(found[-1]) >= MAX_LINE_BYTES:
                raise LogError(
                    f"{path} has a line of more than {MAX_LINE_BYTES >> 20} MiB, so it is no table."
                )
            yield found


def _repair(line: str) -> str:
    if "\0\0" in line:  # a run of zeros is what a power loss leaves in place of a line's end
        return "\ufffd\n" if line.strip("\0\n") else "\n"
    line = line.replace("\0", "\ufffd").removeprefix("\ufeff").removesuffix("\x1a")
    return _legacy(line.encode(errors="surrogateescape")) if UNDECODED.search(line) else line


def legacy_spellings(name: str) -> set[str]:
    """How `name` reads in a file that was saved in another code page than Windows-1252."""
    spellings = set()
    for page in CODE_PAGES:
        with suppress(UnicodeError):
            spellings.add(_legacy(name.encode(page)))
    return spellings


def _legacy(raw: bytes) -> str:
    return raw.decode("cp1252", errors="replace")


def _encoding(path: Path, content: Path) -> str:
    with content.open("rb") as file:
        head = file.read(4096)
    for mark, encoding in MARKS:
        if head.startswith(mark):
            return encoding
    head = head.rstrip(b"\0")
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > 0.4 * len(head) and min(even, odd) < 0.05 * len(head):
        return "utf-16-le" if odd > even else "utf-16-be"
    # A board that boots at another baud rate prints noise first, so the later half decides.
    if len(CONTROL.findall(head[len(head) // 2 :])) > 0.005 * len(head):
        raise LogError(
            f"{path} is neither a bag nor a text table. Give a rosbag2, a ROS 1 bag or a CSV file."
        )
    return "utf-8"
