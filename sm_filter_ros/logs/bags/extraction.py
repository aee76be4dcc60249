"""Taking a few numbers out of each of a topic's messages without decoding all the rest.

In CDR a number's place depends only on the lengths of the strings and sequences before it. So one message
is decoded in full, and those that have the same strings and lengths are read at the same places.
"""

import struct
from collections.abc import Sequence
from contextlib import suppress
from operator import itemgetter
from types import SimpleNamespace
from typing import Any

from rosbags.interfaces import Nodetype

from sm_filter_ros.logs.bags.message_types import Decoder
from sm_filter_ros.signals.fields import Reader, header_stamp

CODES = {
    **{"bool": "?", "byte": "b", "char": "B", "int8": "b", "uint8": "B", "int16": "h", "uint16": "H"},
    **{"int32": "i", "uint32": "I", "int64": "q", "uint64": "Q", "float32": "f", "float64": "d"},
}
LITTLE_ENDIAN = b"\0\1"
MOST_FORMS = 64  # a topic with more has text that keeps changing, and is simply decoded

Values = tuple[int | None, list[float | None]]
"""The header's stamp in ns, and what each reader returns."""


class _Map:
    """A message with each number replaced by its place. `fixed` are the bytes that decide the places."""

    def __init__(self, decoder: Decoder, raw: bytes) -> None:
        self._types, self._raw, self._at = decoder.store.fielddefs, raw, 4
        self.fixed = [(0, len(LITTLE_ENDIAN))]
        self._runs: list[tuple[range, str]] = []
        self.message = self._walk((Nodetype.NAME, decoder.type))

    def code(self, place: int) -> str:
        """The `struct` code of the number at a place."""
        return next(code for places, code in self._runs if place in places)

    def _numbers(self, name: str, count: int) -> range:
        size = struct.calcsize(code := CODES[name])
        start = self._at + (4 - self._at) % size * bool(count)
        self._at = start + size * count
        self._runs.append((range(start, self._at, size), code))
        return self._runs[-1][0]

    def _length(self) -> int:
        (place,) = self._numbers("uint32", 1)
        self.fixed.append((place, 4))
        return int.from_bytes(self._raw[place : place + 4], "little")

    def _walk(self, description: Any) -> Any:
        kind, detail = description
        if kind == Nodetype.NAME:
            return SimpleNamespace(**{name: self._walk(field) for name, field in self._types[detail][1]})
        if kind == Nodetype.BASE and detail[0] == "string":
            length = self._length()
            self.fixed.append((self._at, length))
            self._at += length
            return self._raw[self._at - length : self._at - 1].decode()
        if kind == Nodetype.BASE:
            return self._numbers(detail[0], 1)[0]
        element, count = detail[0], detail[1] if kind == Nodetype.ARRAY else self._length()
        if element[0] == Nodetype.BASE and element[1][0] != "string":
            return self._numbers(element[1][0], count)
        return [self._walk(element) for _ in range(count)]


class _Form:
    """Reads the messages that are laid out like `raw`."""

    def __init__(self, decoder: Decoder, readers: Sequence[Reader], raw: bytes) -> None:
        layout = _Map(decoder, raw)
        self._constants = [read(layout.message) for read in readers]  # None or NaN where there is no place
        places = {
            index: int(place) for index, place in enumerate(self._constants) if place and place == place
        }
        stamp = [] if header_stamp(layout.message) is None else vars(layout.message.header.stamp).values()
        codes = {place: layout.code(place) for place in (*places.values(), *stamp)}
        codes |= {place: f"{length}s" for place, length in layout.fixed if length}
        order = {place: position for position, place in enumerate(sorted(codes))}
        form = "<"
        for place in order:
            form += f"{place - struct.calcsize(form)}x{codes[place]}"
        self._unpack = struct.Struct(form).unpack_from
        self._stamp = [order[place] for place in stamp]
        self._values = [(index, order[place]) for index, place in places.items()]
        self._fixed = itemgetter(*(order[place] for place, length in layout.fixed if length))
        self._expected = self._fixed(self._unpack(raw))

    def read(self, raw: bytes) -> Values | None:
        """The values, or None if a message of the same size is laid out otherwise."""
        parts = self._unpack(raw)
        if self._fixed(parts) != self._expected:
            return None
        values = self._constants[:]
        for index, position in self._values:
            values[index] = float(parts[position])
        return parts[self._stamp[0]] * 10**9 + parts[self._stamp[1]] if self._stamp else None, values


class Extractor:
    """Gives what decoding a message and calling the readers on it would give."""

    def __init__(self, decoder: Decoder, readers: Sequence[Reader]) -> None:
        self._decoder, self._readers = decoder, readers
        self._forms: dict[int, list[_Form]] = {}
        self._tries = 0

    def __call__(self, raw: bytes) -> Values:
        """Raises LogError if the message is damaged."""
        for form in self._forms.get(len(raw), ()):
            if found := form.read(raw):
                return found
        message = self._decoder.decode(raw)
        decoded = header_stamp(message), [read(message) for read in self._readers]
        if self._tries < MOST_FORMS and raw.startswith(LITTLE_ENDIAN):
            self._tries += 1
            with suppress(LookupError, ValueError, struct.error):  # a type that _Map does not know
                form = _Form(self._decoder, self._readers, raw)
                if repr(form.read(raw)) == repr(decoded):
                    self._forms.setdefault(len(raw), []).append(form)
        return decoded
