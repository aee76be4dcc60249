"""What a file is by its first bytes, and taking a log out of a gzip file or a zip archive."""

import gzip
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Literal, NamedTuple

from sm_filter_ros.errors import LogError
from sm_filter_ros.logs.bags.storage.files import MAGICS, METADATA, STORAGE_NAME, is_bag
from sm_filter_ros.logs.limits import MAX_TABLE_BYTES, MAX_UNPACKED_BYTES

Kind = Literal["bag", "ulog", "workbook", "text"]

GZIP, ZIP, ULOG, OLD_WORKBOOK = b"\x1f\x8b", b"PK\x03\x04", b"ULog\x01\x12\x35", b"\xd0\xcf\x11\xe0"
WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
NUMPY = "a NumPy file, not a log. Save the arrays as CSV, or give them to `sm_filter_ros.fit` in Python"
NOT_LOGS: dict[bytes | tuple[bytes, ...], str] = {
    b"version https://git-lfs": "a Git LFS pointer, not the log itself. Fetch that with `git lfs pull`",
    b"/annex/objects/": "a git-annex pointer, not the log itself. Fetch that with `git annex get`",
    b"sm_filter_ros model": "a model, not a log. Check the order of the arguments",
    b"\x93NUMPY": NUMPY,
    b"MATLAB ": "a MATLAB file. Save the data as CSV",
    b"PAR1": "a Parquet file. Save the data as CSV",
    b"ARROW1": "an Arrow file. Save the data as CSV",
    b"\x89HDF": "an HDF5 file. Save the data as CSV",
    b"\xa3\x95\x80": "an ArduPilot log. Export its messages as CSV",
    b"WPILOG": "a WPILib data log. Export it as CSV",
    (b"LOGG\x90", b"MDF     "): "a BLF or MDF measurement file. Export its signals as CSV",
    b"H Product:Blackbox": "a flight controller's blackbox log. Convert it to CSV with blackbox_decode",
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): "a Python pickle. Save the data as CSV",
    (b"\x89PNG", b"\xff\xd8\xff", b"GIF8"): "an image, not a log",
    b"%PDF": "a PDF document, not a log",
    (b"<?xml", b"<!DOCTYPE", b"<!doctype", b"<html"): "an XML file or a web page, not a log",
    (b"\xfd7zXZ", b"7z\xbc\xaf", b"Rar!", b"BZh91AY"): "compressed, but not by gzip or zip. Unpack it first",
}
HEAD = 512


class Content(NamedTuple):
    """Where a log can be read, and what was wrong with its packing."""

    path: Path
    warnings: list[str]


def kind_of(path: Path) -> Kind:
    """What kind of log a file holds, packed or not. Raises LogError, naming it, if it is something else."""
    if not path.is_file():
        raise LogError(f"{path} is not a regular file. Save the table to a file first.")
    head = _head(path)
    if head.startswith(OLD_WORKBOOK):
        return "workbook"
    with _unpacking(path):
        if head.startswith(GZIP):
            with gzip.open(path) as file:
                head = file.read1(HEAD)
        elif head.startswith(ZIP):
            with zipfile.ZipFile(path) as archive:
                if WORKBOOK_PARTS & set(archive.namelist()):
                    return "workbook"
                members = _members(path, archive)
                if len(members) > 1:
                    return "bag"
                with archive.open(members[0]) as member:
                    head = member.read(HEAD)
    for magic, what in NOT_LOGS.items():
        if head.startswith(magic):
            raise LogError(f"{path} is {what}.")
    if head[257:262] == b"ustar" or head.startswith((GZIP, ZIP)):
        raise LogError(f"{path} is a tar archive, or is packed twice. Unpack it first.")
    return "ulog" if head.startswith(ULOG) else "bag" if head.startswith(MAGICS) or is_bag(path) else "text"


def unpack(path: Path, scratch: Path) -> Content:
    """The log itself: `path`, or a copy in `scratch` of what is packed in it."""
    if not path.is_file() or not _head(path).startswith((GZIP, ZIP)):
        return Content(path, [])
    kind, folder = kind_of(path), Path(tempfile.mkdtemp(dir=scratch))
    limit = MAX_TABLE_BYTES if kind in ("text", "workbook") else MAX_UNPACKED_BYTES
    with _unpacking(path):
        if _head(path).startswith(GZIP):
            return _gunzip(path, folder / path.stem, limit)
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist() if kind == "workbook" else _members(path, archive)
            if sum(member.file_size for member in members) > limit:
                raise _too_large(path, limit)
            if kind == "workbook":
                return Content(path, [])
            files = [Path(archive.extract(member, folder)) for member in members]
    return Content(files[0] if len(files) == 1 else files[0].parent, [])


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(HEAD)


def _members(path: Path, archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """The files of the archive's one log. Of a bag, a storage file comes first."""
    files = {
        name: member
        for member in archive.infolist()
        if not (name := PurePosixPath(member.filename)).name.startswith(".") and not member.is_dir()
    }
    if files and all(name.suffix == ".npy" for name in files):
        raise LogError(f"{path} is an .npz archive: {NUMPY}.")
    storage = [name for name in files if STORAGE_NAME.fullmatch(name.name)]
    if len({name.parent for name in storage}) == 1:
        others = [name for name in files if name.name == METADATA or name.suffix == ".msg"]
        return [files[name] for name in storage + others]
    if len(files) != 1:
        names = ", ".join(map(str, list(storage or files)[:8]))
        raise LogError(f"{path} is a zip archive, but not of one log ({names}). Unpack it, and give the log.")
    return list(files.values())


def _gunzip(path: Path, target: Path, limit: int) -> Content:
    with gzip.open(path) as packed, target.open("wb") as file:
        try:
            while data := packed.read1(2**20):
                if file.tell() + len(data) > limit:
                    raise _too_large(path, limit)
                file.write(data)
        except EOFError:
            return Content(target, [f"{path.name} was cut short; everything before the cut is used."])
    return Content(target, [])


def _too_large(path: Path, limit: int) -> LogError:
    return LogError(f"{path} unpacks to more than the limit of {limit >> 30} GiB. Use a part of it.")


@contextmanager
def _unpacking(path: Path) -> Iterator[None]:
    try:
        yield
    except gzip.BadGzipFile as error:
        raise LogError(f"{path} is a damaged gzip file ({error}). Copy it again.") from error
    except zipfile.BadZipFile as error:
        raise LogError(
            f"{path} is a damaged workbook or zip archive. Copy it again, or save the sheet as CSV."
        ) from error
    except (zlib.error, EOFError, RuntimeError, UnicodeError) as error:  # RuntimeError: password or method
        raise LogError(f"{path} cannot be unpacked ({error}). Unpack it yourself.") from error
