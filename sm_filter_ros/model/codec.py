"""The language of the schema, and the three walks along it: encode, decode and build.

A kind is `bool`, `int`, `float`, `str`, `ANY`, `ARRAY`, or one of the classes here. A document is what a file
holds, as plain dicts, tuples, numbers and arrays.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.model.checking import require

ANY, ARRAY = "any JSON", "array"


@dataclass(frozen=True)
class ListOf:
    """Any number of one kind."""

    kind: Any


@dataclass(frozen=True)
class MapOf:
    """Values of one kind under free names."""

    kind: Any


@dataclass(frozen=True)
class Maybe:
    """One kind, or null."""

    kind: Any


@dataclass(frozen=True)
class Entries:
    """Exactly these keys, in this order. `name` says which class `build` makes of them."""

    name: str
    kinds: dict[str, Any]


def encode(kind: Any, value: Any, arrays: list[bytes]) -> Any:
    """An object as JSON. An array stands as its shape, and its numbers are added to `arrays`."""
    match kind:
        case Entries():
            return {key: encode(own, getattr(value, key), arrays) for key, own in kind.kinds.items()}
        case ListOf():
            return [encode(kind.kind, item, arrays) for item in value]
        case MapOf():
            return {key: encode(kind.kind, item, arrays) for key, item in value.items()}
        case Maybe():
            return None if value is None else encode(kind.kind, value, arrays)
    if kind == ARRAY:
        arrays.append(value.astype("<f8").tobytes())
        return "x".join(map(str, value.shape))
    return value.tolist() if isinstance(value, (np.generic, np.ndarray)) else value


def decode(kind: Entries, metadata: Any, numbers: Array) -> dict[str, Any]:
    """The document, its types checked. Arrays are cut from `numbers` in order, so none can outgrow it."""
    rest = numbers

    def array(value: Any, name: str) -> Array:
        nonlocal rest
        require(isinstance(value, str) and re.fullmatch(r"\d{1,8}(x\d{1,8})?", value), f"{name} has no shape")
        shape = tuple(map(int, value.split("x")))
        size = math.prod(shape)
        require(size <= len(rest), f"{name} runs past the end of the file")
        own, rest = rest[:size], rest[size:]
        return own.astype(np.float64).reshape(shape)

    def walk(kind: Any, value: Any, name: str) -> Any:
        match kind:
            case Entries():
                require(
                    isinstance(value, dict) and set(value) == set(kind.kinds), f"{name} has the wrong entries"
                )
                return {key: walk(own, value[key], key) for key, own in kind.kinds.items()}
            case ListOf():
                require(isinstance(value, list), f"{name} is not a list")
                return tuple(walk(kind.kind, item, name) for item in value)
            case MapOf():
                require(isinstance(value, dict), f"{name} is not a mapping")
                return {key: walk(kind.kind, item, name) for key, item in value.items()}
            case Maybe():
                return None if value is None else walk(kind.kind, value, name)
        if kind in (ANY, ARRAY):
            return value if kind == ANY else array(value, name)
        require(type(value) is kind or (kind is float and type(value) is int), f"{name} has the wrong type")
        return kind(value)

    document: dict[str, Any] = walk(kind, metadata, "the model")
    require(not len(rest), "there are numbers that belong to no array")
    return document


def build(kind: Any, value: Any, classes: Mapping[str, type]) -> Any:
    """The objects of a document. Each checks its own ranges and shapes."""
    match kind:
        case Entries():
            parts = {key: build(own, value[key], classes) for key, own in kind.kinds.items()}
            return classes[kind.name](**parts)
        case ListOf():
            return tuple(build(kind.kind, item, classes) for item in value)
        case Maybe() if value is not None:
            return build(kind.kind, value, classes)
    return value
