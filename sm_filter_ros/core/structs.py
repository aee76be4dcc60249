"""The structs of kernel/model.h, filled from Python by their fields' names.

The header is the one place that says which fields there are and in what order. This reads it, and makes the
same structs with ctypes for the kernel. `export` writes the same values out as C.
"""

import ctypes
import re
import zlib
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

KERNEL = Path(__file__).with_name("kernel")
REAL, INT = "sm_real", "int"


class Field(NamedTuple):
    """Its `kind` is INT, REAL or a struct's name. An array is a pointer to that."""

    name: str
    kind: str
    is_array: bool


@cache
def declared() -> dict[str, list[Field]]:
    """Each struct's fields."""
    text = re.sub(r"/\*.*?\*/", "", (KERNEL / "model.h").read_text(encoding="utf-8"), flags=re.DOTALL)
    return {
        struct: [
            Field(name.strip(" *"), kind, "*" in name)
            for kind, names in re.findall(r"(?:const )?(\w+) ([^;]+);", body)
            for name in names.split(",")
        ]
        for body, struct in re.findall(r"typedef struct \{(.*?)\} (\w+);", text, flags=re.DOTALL)
    }


def fingerprint() -> int:
    """Of the declarations. A kernel that was built from others would misread every struct."""
    return zlib.crc32(repr(declared()).encode())


class Part:
    """The values for one struct: those that are given, and otherwise the attributes of `source`.

    A struct, or an array, that is None is all zeros.
    """

    def __init__(self, source: object = None, **given: Any) -> None:
        self._source, self._given = source, given

    def __getitem__(self, name: str) -> Any:
        return self._given[name] if name in self._given else getattr(self._source, name)


def as_part(value: Any) -> Part:
    """A struct's value may also be an object that has every field."""
    return value if isinstance(value, Part) else Part(value)


def _scalars(single: bool) -> Mapping[str, Any]:
    return {INT: ctypes.c_int, REAL: ctypes.c_float if single else ctypes.c_double}


@cache
def _ctype(struct: str, single: bool) -> Any:
    def of(field: Field) -> Any:
        if field.is_array:
            return ctypes.c_void_p
        return _scalars(single).get(field.kind) or _ctype(field.kind, single)

    return type(
        struct, (ctypes.Structure,), {"_fields_": [(field.name, of(field)) for field in declared()[struct]]}
    )


def filled(struct: str, values: Any, *, single: bool = False) -> Any:
    """The struct for the kernel. It keeps the arrays that it points to."""
    result = _ctype(struct, single)()
    result.arrays = []
    with np.errstate(over="ignore"):  # a limit that single precision cannot hold is none
        _fill(result, struct, as_part(values), single, result.arrays)
    return result


def _fill(target: Any, struct: str, part: Part, single: bool, arrays: list[Any]) -> None:
    for name, kind, is_array in declared()[struct]:
        value = part[name]
        if value is None:
            continue
        if is_array:
            setattr(target, name, _address(kind, value, single, arrays))
        elif kind in (INT, REAL):
            setattr(target, name, int(value) if kind == INT else value)
        else:
            _fill(getattr(target, name), kind, as_part(value), single, arrays)


def _address(kind: str, values: Any, single: bool, arrays: list[Any]) -> int:
    if kind in (INT, REAL):
        numbers = np.ascontiguousarray(values, _scalars(single)[kind])
        arrays.append(numbers)
        return int(numbers.__array_interface__["data"][0])
    structs = (_ctype(kind, single) * len(values))()
    arrays.append(structs)
    for target, value in zip(structs, values, strict=True):
        _fill(target, kind, as_part(value), single, arrays)
    return ctypes.addressof(structs)


def flattened(struct: str, values: Any) -> list[bytes | None]:
    """All the numbers in a struct and behind its pointers, by which two can be compared."""
    part, pieces = as_part(values), list[bytes | None]()
    for name, kind, is_array in declared()[struct]:
        value = part[name]
        if value is None or kind in (INT, REAL):
            pieces.append(None if value is None else np.asarray(value, float).tobytes())
        else:
            for each in value if is_array else [value]:
                pieces += flattened(kind, each)
    return pieces
