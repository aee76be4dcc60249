"""Reading a few numbers straight from a serialised message.

Converting a whole message to Python takes longer than a step of the filter. In CDR, a field's place depends
only on the strings before it, so one `struct` serves for as long as their lengths stay the same.
"""

import re
import struct
from collections.abc import Iterator, Sequence
from typing import Any

from rclpy.serialization import deserialize_message

from sm_filter_ros.signals.fields import header_stamp
from sm_filter_ros.signals.limits import limit_signals, limited, limited_reader
from sm_filter_ros.signals.names import Signal

_CODES = {"double": "d", "float": "f", "boolean": "?", "octet": "B", "int8": "b", "uint8": "B"}
_CODES |= {"int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "int64": "q", "uint64": "Q"}
_STRING, _UNKNOWN = "string", "unknown"
_BYTE_ORDERS = {b"\0\0": ">", b"\0\1": "<"}  # of plain CDR, by the first half of its preamble
_PREAMBLE = 4
_STAMP = ("header.stamp.sec", "header.stamp.nanosec")

Numbers = tuple[int | None, list[float | None]]
"""A message's stamp and the signals' values, as `header_stamp` and `limited_reader` give them."""


def _fields(message: Any, prefix: str = "") -> Iterator[tuple[str, str]]:
    """Each plain field's path and code, in the order of the wire."""
    fields = message.get_fields_and_field_types()
    if not fields:  # it is sent as one byte
        yield prefix, "B"
    for name, kind in fields.items():
        array = re.fullmatch(r"(\w+)\[(\d+)\]", kind)
        if hasattr(value := getattr(message, name), "get_fields_and_field_types"):
            yield from _fields(value, f"{prefix}{name}.")
        elif array and array[1] in _CODES:
            yield from ((f"{prefix}{name}[{index}]", _CODES[array[1]]) for index in range(int(array[2])))
        else:
            yield (
                prefix + name,
                _STRING if re.fullmatch(r"string(<\d+>)?", kind) else _CODES.get(kind, _UNKNOWN),
            )


class WireReader:
    """Make one with `of`."""

    def __init__(
        self, kind: Any, signals: Sequence[Signal], fields: list[tuple[str, str]], wanted: list[str]
    ):
        self._kind, self._readers = kind, [limited_reader(signal) for signal in signals]
        self._fields, self._wanted = fields, wanted
        self._stamped = _STAMP[0] in wanted[len(signals) :]
        self._limit_fields = [[limit.field for limit in limit_signals(each, kind())] for each in signals]
        self._limits: list[tuple[int, int, int]] = []  # which value, and the places of its two limits
        self._unpack = struct.Struct("").unpack_from
        self._layout: list[tuple[int, Any]] = []  # what the unpacked preamble and strings' lengths must be
        self._stamp: list[int] = []
        self._values: list[int] = []

    @classmethod
    def of(cls, kind: Any, signals: Sequence[Signal]) -> "WireReader | None":
        """None unless each signal is a plain number with nothing of variable length but strings before it."""
        message = kind()
        wanted = [signal.field for signal in signals] + [*_STAMP] * (header_stamp(message) is not None)
        wanted += [limit.field for signal in signals for limit in limit_signals(signal, message)]
        fields, missing = [], set(wanted)
        for path, code in _fields(message):
            if code == _UNKNOWN or (code == _STRING and path in missing):
                break
            fields.append((path, code))
            missing.discard(path)
            if not missing:
                return cls(kind, signals, fields, wanted)
        return None

    def __call__(self, data: bytes) -> Numbers:
        numbers = self._read(data)
        if numbers is None and self._lay_out(data):
            numbers = self._read(data)
        if numbers is None:
            message = deserialize_message(data, self._kind)
            return header_stamp(message), [read(message) for read in self._readers]
        return numbers

    def _read(self, data: bytes) -> Numbers | None:
        try:
            found = self._unpack(data)
        except struct.error:
            return None
        if not found:
            return None
        for place, expected in self._layout:
            if found[place] != expected:
                return None
        values: list[Any] = [float(found[place]) for place in self._values]
        for index, lowest, highest in self._limits:
            values[index] = limited(values[index], found[lowest], found[highest])
        if not self._stamped:
            return None, values
        return found[self._stamp[0]] * 1_000_000_000 + found[self._stamp[1]], values

    def _lay_out(self, data: bytes) -> bool:
        if (order := _BYTE_ORDERS.get(data[:2])) is None:
            return False
        layout: list[tuple[int, Any]] = [(0, data[:2])]
        places: dict[str, int] = {}
        text = f"{order}2s2x"
        offset = end = 0  # of this field, and of the last that is unpacked
        for path, code in self._fields:
            size = 4 if code == _STRING else struct.calcsize(order + code)
            offset += -offset % size
            if code == _STRING or path in self._wanted:
                text += f"{offset - end}x{'I' if code == _STRING else code}"
                places[path], end = len(places) + 1, offset + size
            if code == _STRING:
                length = int.from_bytes(data[_PREAMBLE + offset :][:4], "little" if order == "<" else "big")
                layout.append((places[path], length))
                offset += length
            offset += size
        self._unpack, self._layout = struct.Struct(text).unpack_from, layout
        found = [places[path] for path in self._wanted]
        self._values, self._stamp = found[: len(self._readers)], found[len(self._readers) :]
        self._limits = [
            (index, places[own[0]], places[own[1]]) for index, own in enumerate(self._limit_fields) if own
        ]
        return True
