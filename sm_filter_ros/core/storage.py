"""The model file: two header lines, JSON, a zero byte, and the arrays. See docs/model-format.md."""

import hashlib
import json
import math
import os
import re
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np

from sm_filter_ros.core import limits
from sm_filter_ros.core.arrays import Array
from sm_filter_ros.core.parts import require
from sm_filter_ros.errors import ModelError
from sm_filter_ros.files import replacing

FORMAT = 1
_MAGIC = b"sm_filter_ros model, format "
_HEADER = re.compile(re.escape(_MAGIC) + rb"(\d{1,9})\n(?:sha256 ([0-9a-f]{64})\n)?")

T = TypeVar("T")
_hints = cache(get_type_hints)


def seal(body: bytes) -> bytes:
    """The whole file for this metadata and these arrays."""
    return b"%s%d\nsha256 %s\n%s" % (_MAGIC, FORMAT, hashlib.sha256(body).hexdigest().encode(), body)


def save(model: object, path: str | os.PathLike[str]) -> None:
    """Write a tree of dataclasses."""
    arrays: list[bytes] = []
    metadata = json.dumps(_encode(model, arrays), indent=1, allow_nan=False).encode()
    content = seal(b"".join([metadata, b"\n\0", *arrays]))
    fits = len(content) <= limits.MAX_FILE_BYTES and len(metadata) < limits.MAX_METADATA_BYTES
    require(fits, "the model is too large to save: fit fewer outputs at a time, or a shorter horizon")
    with replacing(path) as draft:
        draft.write_bytes(content)


def load(kind: type[T], path: str | os.PathLike[str]) -> T:
    """Read what `save` wrote, checking every type and size on the way."""
    body = _checked_body(Path(path))
    try:
        end = body.index(b"\0", 0, limits.MAX_METADATA_BYTES + 1)
        decoder = _Decoder(np.frombuffer(body, "<f8", offset=end + 1))
        model: T = decoder.decode(kind, json.loads(body[:end]), "the model")
        require(not len(decoder.rest), "there are numbers that belong to no array")
    except (ValueError, OverflowError, RecursionError) as error:
        raise ModelError(f"the model {path} is damaged ({error}): fit it again") from error
    return model


def _checked_body(path: Path) -> bytes:
    try:
        require(path.exists(), f"the model {path} does not exist: make one with `sm-filter fit`")
        require(path.is_file(), f"{path} is not a model file: make one with `sm-filter fit`")
        with path.open("rb") as file:
            start = file.read(200)
            header = _HEADER.match(start)
            if header is None:
                cut = _MAGIC.startswith(start[: len(_MAGIC)])
                what = "is truncated or damaged" if cut else "is not a model file"
                raise ModelError(f"{path} {what}: make a model with `sm-filter fit`")
            require(
                int(header[1]) <= FORMAT,
                f"the model {path} has format version {int(header[1])}, newer than the {FORMAT} that this "
                "release reads: update sm_filter_ros, or fit the model again",
            )
            require(
                path.stat().st_size <= limits.MAX_FILE_BYTES,
                f"the model {path} is larger than the limit of {limits.MAX_FILE_BYTES >> 20} MiB",
            )
            file.seek(header.end())
            body = file.read()
    except OSError as error:
        raise ModelError(f"the model {path} cannot be read: {error.strerror}") from error
    require(
        header[1] == b"%d" % FORMAT and header[2] == hashlib.sha256(body).hexdigest().encode(),
        f"the model {path} is truncated or damaged (its checksum does not match): copy or fit it again",
    )
    return body


def _encode(value: Any, arrays: list[bytes]) -> Any:
    if is_dataclass(value):
        return {part.name: _encode(getattr(value, part.name), arrays) for part in fields(value)}
    if isinstance(value, np.ndarray):
        arrays.append(value.astype("<f8").tobytes())
        return "x".join(map(str, value.shape))
    if isinstance(value, (tuple, list)):
        return [_encode(item, arrays) for item in value]
    if isinstance(value, dict):
        return {key: _encode(item, arrays) for key, item in value.items()}
    return value.item() if isinstance(value, np.generic) else value


class _Decoder:
    """Turns JSON into the annotated types. Arrays are cut from the file in order, so none can outgrow it."""

    def __init__(self, numbers: Array) -> None:
        self.rest = numbers

    def decode(self, kind: Any, value: Any, name: str) -> Any:
        origin, arguments = get_origin(kind), get_args(kind)
        if kind is Any:
            return value
        if kind == Array:
            return self._array(value, name)
        if type(None) in arguments:
            return None if value is None else self.decode(arguments[0], value, name)
        if origin is tuple:
            require(isinstance(value, list), f"{name} is not a list")
            return tuple(self.decode(arguments[0], item, name) for item in value)
        if origin is dict:
            require(isinstance(value, dict), f"{name} is not a mapping")
            return {key: self.decode(arguments[1], item, name) for key, item in value.items()}
        if isinstance(kind, type) and is_dataclass(kind):
            hints = _hints(kind)
            require(isinstance(value, dict) and set(value) == set(hints), f"{name} has the wrong entries")
            return kind(**{key: self.decode(hint, value[key], key) for key, hint in hints.items()})
        require(type(value) is kind or (kind is float and type(value) is int), f"{name} has the wrong type")
        return kind(value)

    def _array(self, value: Any, name: str) -> Array:
        require(isinstance(value, str) and re.fullmatch(r"\d{1,8}(x\d{1,8})?", value), f"{name} has no shape")
        shape = tuple(map(int, value.split("x")))
        size = math.prod(shape)
        require(size <= len(self.rest), f"{name} runs past the end of the file")
        array, self.rest = self.rest[:size], self.rest[size:]
        return array.astype(np.float64).reshape(shape)
