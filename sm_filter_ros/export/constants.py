"""A model's structs as constant data in C, which a linker leaves in flash."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from sm_filter_ros.core.structs import INT, REAL, Field, Part, as_part, declared

_WIDTH = 116
_INDENT = "    "
_WORD = 4  # bytes of an int or a pointer on a microcontroller


class Constants:
    """Definitions of `static const` arrays, each before its first use. Equal arrays are defined once."""

    def __init__(self, *, single: bool) -> None:
        self._single = single
        self._names: dict[tuple[str, str], str] = {}  # by an array's kind and content
        self._definitions: list[str] = []
        self.size = 0  # in bytes, on a 32-bit processor

    @property
    def text(self) -> str:
        """All that has been defined."""
        return "\n".join(self._definitions)

    def array(self, kind: str, name: str, values: Any) -> str:
        """Define it, and give the name by which to point to it."""
        if kind in (INT, REAL):
            entries = [self._number(kind, value) for value in np.ravel(values).tolist()]
            content = textwrap.fill(
                ", ".join(entries),
                _WIDTH,
                initial_indent=_INDENT,
                subsequent_indent=_INDENT,
                break_on_hyphens=False,
            )
        else:
            entries = [self._struct(kind, f"{name}_{i}", as_part(value)) for i, value in enumerate(values)]
            content = textwrap.indent(",\n".join(entries), _INDENT)
        if not entries:
            return "NULL"
        if (kind, content) not in self._names:
            self._names[kind, content] = name
            self._definitions.append(f"static const {kind} {name}[] = {{\n{content}\n}};")
            self.size += len(entries) * self._size_of(kind)
        return self._names[kind, content]

    def _struct(self, struct: str, name: str, part: Part | None) -> str:
        """By position, which C++ takes too."""
        lines = [
            f"/* {field.name} */ {self._value(field, f'{name}_{field.name}', part and part[field.name])}"
            for field in declared()[struct]
        ]
        return "{\n" + textwrap.indent(",\n".join(lines), _INDENT) + "\n}"

    def _value(self, field: Field, name: str, value: Any) -> str:
        if field.is_array:
            return "NULL" if value is None else self.array(field.kind, name, value)
        if field.kind in (INT, REAL):
            return self._number(field.kind, value or 0)
        return self._struct(field.kind, name, None if value is None else as_part(value))

    def _number(self, kind: str, value: float) -> str:
        """With the fewest digits that give it back exactly."""
        if kind == INT or value == 0:
            return str(int(value))
        limits = np.finfo(np.float32 if self._single else np.float64)
        if abs(value) > float(limits.max):
            return "UNLIMITED" if value > 0 else "-UNLIMITED"
        if abs(value) < float(limits.tiny):
            return "0"
        if math.isnan(value):
            return "UNKNOWN"
        return (
            np.format_float_scientific(np.float32(value), trim="-") + "f"
            if self._single
            else repr(float(value))
        )

    def _size_of(self, kind: str) -> int:
        if kind in (INT, REAL):
            return 2 * _WORD if kind == REAL and not self._single else _WORD
        fields: Sequence[Field] = declared()[kind]
        return sum(_WORD if field.is_array else self._size_of(field.kind) for field in fields)
