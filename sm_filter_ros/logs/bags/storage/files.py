"""Finding the files of a bag, and opening each by what it holds, whatever it is called."""

import re
import sqlite3
import tempfile
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

import yaml

from sm_filter_ros.errors import LogError
from sm_filter_ros.logs.bags.storage import mcap, ros1, sqlite
from sm_filter_ros.logs.bags.storage.base import DECOMPRESSORS, ZSTD_MAGIC, Damage, Storage, ZstdError
from sm_filter_ros.logs.limits import MAX_UNPACKED_BYTES

METADATA = "metadata.yaml"
MAGICS = (mcap.MAGIC, sqlite.MAGIC, b"#ROSBAG", ZSTD_MAGIC)
STORAGE_NAME = re.compile(r"(.*)\.(mcap|db3|bag|bag\.active)(\.zstd?)?", re.IGNORECASE)
SPLIT_STEM = re.compile(r"(.*?)(?:\d{4}(?:-\d\d){5})?_(\d+)")


@dataclass
class BagFiles:
    """The files of a bag, and the number of messages on each topic if the bag states it."""

    files: list[Path]
    counts: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def is_bag(path: Path) -> bool:
    """Whether `path` is a bag's folder or one of its files."""
    if path.is_dir():
        return any(file.name == METADATA or STORAGE_NAME.fullmatch(file.name) for file in path.iterdir())
    if path.name == METADATA or STORAGE_NAME.fullmatch(path.name):
        return True
    return path.is_file() and _magic(path).startswith(MAGICS)


def find_files(path: Path) -> BagFiles:
    """The layout of the bag at `path`: a folder, its metadata.yaml or a bare file."""
    if not path.exists():
        raise LogError(f"{path} does not exist. Give a bag's folder, one of its files, or a table.")
    if path.name == METADATA:
        path = path.parent
    if not path.is_dir():
        parts = [file for file in _storage_files(path.parent) if _family(file) == _family(path)]
        note = f"{path.name} looks like one of {len(parts)} parts of a bag; if so, give the folder instead."
        return BagFiles([path], notes=[note] if len(parts) > 1 else [])
    present = _storage_files(path)
    if not present:
        raise LogError(f"{path} holds no .mcap, .db3 or .bag file. Give the folder of one recording.")
    try:
        return _from_metadata(path, present)
    except (OSError, ValueError, LookupError, TypeError, RecursionError, yaml.YAMLError):
        if len({_family(file) for file in present}) > 1:
            names = ", ".join(file.name for file in present[:8])
            raise LogError(f"{path} holds several recordings ({names}). Give one of the files.") from None
        state = "damaged" if (path / METADATA).exists() else "missing"
        note = f"The {METADATA} of {path} is {state}, so the bag was read from its files alone."
        return BagFiles(present, notes=[] if ".bag" in present[0].suffixes else [note])


def open_file(path: Path, scratch: Path) -> Storage:
    """Open one file of a bag. Raises Damage if nothing can be read from it."""
    magic = _magic(path)
    if magic.startswith(ZSTD_MAGIC):
        unpacked = Path(tempfile.mkdtemp(dir=scratch)) / path.name
        whole = _unpack_file(path, unpacked)
        storage = _open_plain(unpacked, scratch)
        if not (whole or storage.damage):
            storage.damage.append("was cut short; everything before the cut is used")
        return storage
    return _open_plain(path, scratch)


def _open_plain(path: Path, scratch: Path) -> Storage:
    magic = _magic(path)
    if magic.startswith(mcap.MAGIC):
        return mcap.Mcap(path)
    if magic.startswith(ros1.MAGIC):
        return ros1.Ros1(path)
    if magic.startswith(sqlite.MAGIC):
        try:
            return sqlite.Sqlite(path, scratch)
        except sqlite3.Error as error:
            raise Damage(str(error)) from error
    if magic.startswith(b"version https://"):
        raise Damage("it is a Git LFS pointer, so fetch the file with `git lfs pull`")
    raise Damage("it is not an MCAP, sqlite3 or ROS 1 (2.0) file" if magic else "it is empty")


def _magic(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)


def _unpack_file(source: Path, target: Path) -> bool:
    """Unpack as much as there is, and return whether that was all of it."""
    decompressor = DECOMPRESSORS["zstd"]()
    with source.open("rb") as packed, target.open("wb") as unpacked:
        while unpacked.tell() <= MAX_UNPACKED_BYTES:
            data = b""
            if decompressor.eof or decompressor.needs_input:
                data = decompressor.unused_data or packed.read(2**16)
                if not data:
                    return bool(decompressor.eof)
                if decompressor.eof:
                    decompressor = DECOMPRESSORS["zstd"]()
            try:
                unpacked.write(decompressor.decompress(data, max_length=2**22))
            except ZstdError:
                return False
    raise LogError(
        f"{source} unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 30} GiB. Unpack it yourself."
    )


def _stem(path: Path) -> str:
    match = STORAGE_NAME.fullmatch(path.name)
    return match[1] if match else path.name


def _family(path: Path) -> tuple[str, bool]:
    """What the parts of one split recording have in common."""
    match = SPLIT_STEM.fullmatch(_stem(path))
    return (match[1], True) if match else (path.name, False)


def _storage_files(folder: Path) -> list[Path]:
    """The storage files in their natural order, without a compressed one whose unpacked copy is there."""
    files = {
        file
        for file in folder.iterdir()
        if STORAGE_NAME.fullmatch(file.name) and not file.name.startswith(".") and file.is_file()
    }
    kept = [file for file in files if file.with_suffix("") not in files]
    return sorted(kept, key=lambda file: re.sub(r"\d+", lambda number: number[0].zfill(20), file.name))


def _from_metadata(folder: Path, present: list[Path]) -> BagFiles:
    about = yaml.safe_load((folder / METADATA).read_bytes())["rosbag2_bagfile_information"]
    layout = BagFiles([])
    for entry in about["topics_with_message_count"]:
        topic = entry["topic_metadata"]["name"]
        layout.counts[topic] = layout.counts.get(topic, 0) + int(entry["message_count"])
    for name in dict.fromkeys(PurePosixPath(name).name for name in about["relative_file_paths"]):
        forms = [folder / form for form in (name, f"{name}.zstd", name.removesuffix(".zstd"))]
        if found := [file for file in forms if file.is_file()]:
            layout.files.append(found[0])
        else:
            layout.notes.append(f"{name} is missing from {folder}; the other files are used.")
    if not layout.files:
        raise LookupError("the files were renamed")
    listed = {_stem(file) for file in layout.files}
    if extra := [file.name for file in present if _stem(file) not in listed]:
        layout.notes.append(f"{METADATA} does not list {', '.join(extra)}, which was not read.")
    return layout
