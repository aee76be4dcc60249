"""Turning a topic's bytes into messages, by the bag's own definitions or else by known ones."""

import os
import re
from collections.abc import Iterator, Mapping
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from sm_filter_ros.errors import LogError
from sm_filter_ros.logs.bags.storage.base import Connection

TYPE_NAME = re.compile(r"([A-Za-z]\w*)/(?:(msg|srv|action)/)?([A-Za-z]\w*)", re.ASCII)
RULE = "=" * 80 + "\n"
IDL_MODULE = re.compile(r"^module \w+\s*\{", re.MULTILINE)
NOT_IDL = re.compile(r"^(?:IDL: |[ \t]*#).*", re.MULTILINE)  # each file's title, and preprocessor lines
ROS2_CORE = ("builtin_interfaces/msg/Time", "builtin_interfaces/msg/Duration", "std_msgs/msg/Header")
# Humble was the last release whose bags hold no definitions, so its types are the likeliest.
RELEASES = (Stores.ROS2_HUMBLE, Stores.ROS2_FOXY, Stores.LATEST)


@cache
def standard_types(release: Stores = Stores.LATEST) -> Typestore:
    """The message types that come with a ROS 2 release."""
    return get_typestore(release)


def full_name(name: str) -> str:
    """`pkg/msg/Type`, also for the `pkg/Type` of ROS 1."""
    match = TYPE_NAME.fullmatch(name)
    return f"{match[1]}/{match[2] or 'msg'}/{match[3]}" if match else name


class Decoder:
    """Decodes the messages of one topic. Raises LogError, with the reason, if their type is not known.

    `example` is one of the messages. It tells which release's definition a bag without its own was made with.
    """

    def __init__(self, connection: Connection, folder: Path, example: bytes | None = None) -> None:
        self.type = full_name(connection.type)
        self._ros1 = connection.encoding == "ros1"
        if connection.encoding not in ("cdr", "ros1", ""):
            raise LogError(f"its messages are {connection.encoding}, not ROS messages")
        if not TYPE_NAME.fullmatch(self.type) or "/srv/" in self.type:
            raise LogError(f"{self.type!r} is not a message type")
        problem = (
            f"the bag holds no definition of {self.type}. Source the workspace that has it, or copy its "
            f".msg file to {folder / self.type}.msg"
        )
        for definitions in self._candidates(connection.definition, folder):
            try:
                self.store = get_typestore(Stores.EMPTY)
                self.store.register(definitions)
                self.store.get_msgdef(self.type)
                if example is not None:
                    self.decode(self.to_cdr(example))
                return
            except Exception as error:  # rosbags runs generated code, which can fail in any way
                problem = f"its messages do not match the definition of {self.type} ({error})"
        raise LogError(problem)

    def to_cdr(self, raw: bytes) -> bytes:
        """A recorded message as ROS 2 sends it."""
        if not self._ros1:
            return raw
        try:
            return bytes(self.store.ros1_to_cdr(raw, self.type))
        except Exception as error:
            raise LogError(str(error)) from error

    def decode(self, raw: bytes) -> Any:
        """The message that the CDR bytes hold."""
        try:
            return self.store.deserialize_cdr(raw, self.type)
        except Exception as error:
            if (message := self._decode_padded(raw)) is None:
                raise LogError(str(error)) from error
            return message

    def _decode_padded(self, raw: bytes) -> Any:
        """rclpy's `serialize_message` leaves room at the end for aligning the entries of each empty array."""
        if raw[:2] not in (b"\0\0", b"\0\1"):
            return None
        try:
            definition = self.store.get_msgdef(self.type)
            read = definition.deserialize_cdr_le if raw[1] else definition.deserialize_cdr_be
            message, end = read(raw[4:], 0, definition.cls, self.store)
        except Exception:
            return None
        return message if 0 <= len(raw) - 4 - end <= 3 + 8 * _empty_arrays(message) else None

    def _candidates(self, definition: str, folder: Path) -> Iterator[dict[str, Any]]:
        own = dict(_parse(definition, self.type)) if definition.strip() else {}
        if self._ros1:
            own.update({name: standard_types().fielddefs[name] for name in ROS2_CORE})
        if self.type in own and (definitions := _closure(self.type, own, folder)):
            yield definitions
        for release in RELEASES:
            if definitions := _closure(self.type, standard_types(release).fielddefs, folder):
                yield definitions


def _empty_arrays(value: Any) -> int:
    if isinstance(value, np.ndarray):
        return int(not len(value))
    parts = value if isinstance(value, list) else getattr(value, "__dict__", {}).values()
    return sum(map(_empty_arrays, parts))


@lru_cache(maxsize=256)  # parsing is slow, and topics and bags share their types
def _parse(text: str, name: str) -> Mapping[str, Any]:
    try:
        if not IDL_MODULE.search(text):
            return dict(get_types_from_msg(text, name))
        files = (NOT_IDL.sub("", part) for part in text.split(RULE) if part.strip())
        return {key: value for file in files for key, value in get_types_from_idl(file).items()}
    except Exception:  # a definition that does not parse is as good as none
        return {}


def _installed(name: str, folder: Path) -> Mapping[str, Any]:
    """The definition of a type from a .msg file beside the bag or in a sourced workspace."""
    prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
    for root in (folder, *(Path(prefix) / "share" for prefix in prefixes)):
        if (file := root / f"{name}.msg").is_file():
            return _parse(file.read_text(encoding="utf-8", errors="replace"), name)
    return {}


def _closure(name: str, known: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The definitions of a type and of all that it contains, or none if one is missing."""
    found: dict[str, Any] = {}
    wanted = [name]
    while wanted:
        name = wanted.pop()
        if name in found:
            continue
        definition = known.get(name) or _installed(name, folder).get(name)
        found[name] = definition or standard_types().fielddefs.get(name)
        if found[name] is None:
            return {}
        for _, (kind, detail) in found[name][1]:
            if kind in (Nodetype.ARRAY, Nodetype.SEQUENCE):
                kind, detail = detail[0]
            if kind == Nodetype.NAME:
                wanted.append(detail)
    return found
