"""Checking where a result is to go, before the work that makes it."""

import os
from collections.abc import Iterable
from pathlib import Path

from sm_filter_ros.errors import SmFilterError
from sm_filter_ros.logs.bags.storage.files import METADATA, STORAGE_NAME
from sm_filter_ros.logs.bags.writer import check_replaceable
from sm_filter_ros.logs.reading import log_file


def check_target(target: Path, inputs: Iterable[Path], *, bag: bool = False) -> None:
    """Refuse a target that cannot be written, or whose writing would destroy an input or a recording."""
    resolved = target.resolve()
    for source in inputs:
        same = resolved == source.resolve() or (
            target.exists() and source.exists() and target.samefile(source)
        )
        within = source.is_dir() and target.is_file() and (file := log_file(source)) and target.samefile(file)
        if same or within or (bag and resolved in source.resolve().parents):
            raise SmFilterError(f"Writing {target} would overwrite the input {source}. Choose another name.")
    if not resolved.parent.is_dir():
        raise SmFilterError(
            f"Cannot write {target}: the folder {target.parent} does not exist. Create it first."
        )
    if bag:
        check_replaceable(resolved)
    elif resolved.is_dir():
        raise SmFilterError(f"Cannot write {target}: it is a folder. Give the name of a file.")
    elif resolved.exists() and (resolved.name == METADATA or STORAGE_NAME.fullmatch(resolved.name)):
        raise SmFilterError(f"Writing {target} would overwrite a part of a bag. Choose another name.")
    if not (resolved.is_char_device() or resolved.is_fifo() or os.access(resolved.parent, os.W_OK)):
        raise SmFilterError(f"Cannot write {target}: its folder is not writable. Choose another.")
