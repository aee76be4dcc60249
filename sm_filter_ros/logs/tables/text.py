"""The lines of a text file, whatever its encoding and line ends."""

import codecs
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from sm_filter_ros.errors import LogError
from sm_filter_ros.logs.limits import MAX_LINE_BYTES, MAX_TABLE_BYTES

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive. Save the sheet as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "a workbook. Save the sheet as CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"MATLAB ": "a MATLAB file. Save the data as CSV",
    b"PAR1": "a Parquet file. Save the data as CSV",
    b"sm_filter_ros model": "a model, not a log. Check the order of the arguments",
    b"ULog": "a ULog file. Convert it to CSV",
}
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


def lines(path: Path) -> Iterator[str]:
    """Yield each line with its end. A line that is not UTF-8 is read as Windows-1252."""
    if not path.is_file():
        raise LogError(f"{path} is not a regular file. Save the table to a file first.")
    if (size := path.stat().st_size) > MAX_TABLE_BYTES:
        raise LogError(
            f"{path} has {size / 2**30:.1f} GiB, and the limit for a table is {MAX_TABLE_BYTES >> 30} GiB. "
            "Export fewer columns or a shorter time."
        )
    encoding = _encoding(path)
    with path.open(encoding=encoding, errors="surrogateescape" if encoding == "utf-8" else "replace") as file:
        while line := file.readline(MAX_LINE_BYTES):
            if "\0" in line:  # a run of zeros is what a power loss leaves in place of a line's end
                line = "\n" if "\0\0" in line else line.replace("\0", "\ufffd")
            if len(line) == MAX_LINE_BYTES:
                raise LogError(
                    f"{path} has a line of more than {MAX_LINE_BYTES >> 20} MiB, so it is no table."
                )
            if not line.isascii():
                line = line.removeprefix("\ufeff")
                if UNDECODED.search(line):
                    line = _legacy(line.encode(errors="surrogateescape"))
            yield line.removesuffix("\x1a")


def legacy_spellings(name: str) -> set[str]:
    """How `name` reads in a file that was saved in another code page than Windows-1252."""
    spellings = set()
    for page in CODE_PAGES:
        with suppress(UnicodeError):
            spellings.add(_legacy(name.encode(page)))
    return spellings


def _legacy(raw: bytes) -> str:
    return raw.decode("cp1252", errors="replace")


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(4096)
    for mark, encoding in MARKS:
        if head.startswith(mark):
            return encoding
    for magic, advice in NOT_TEXT.items():
        if head.startswith(magic):
            raise LogError(f"{path} is {advice}.")
    head = head.rstrip(b"\0")
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > 0.4 * len(head) and min(even, odd) < 0.05 * len(head):
        return "utf-16-le" if odd > even else "utf-16-be"
    if len(CONTROL.findall(head)) > 0.01 * len(head):
        raise LogError(
            f"{path} is neither a bag nor a text table. Give a rosbag2, a ROS 1 bag or a CSV file."
        )
    return "utf-8"
