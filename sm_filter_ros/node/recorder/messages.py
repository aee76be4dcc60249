"""Making a whole command message from the inputs on its topic, or refusing to make up the rest."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from rclpy.serialization import deserialize_message, serialize_message

from sm_filter_ros.errors import SmFilterError
from sm_filter_ros.node.recorder.kinds import Meaning, meaning_of
from sm_filter_ros.node.recorder.schedule import Range
from sm_filter_ros.signals.fields import locate, reader, write
from sm_filter_ros.signals.names import Signal

_ZERO_IS_NOTHING = ("Twist", "Accel", "Wrench")  # in any other type, a zero is a set point like another
_NO_SET_POINTS = ("Header", "MultiArrayLayout")
_NAME_LISTS = ("name", "joint_names", "names")


class CommandMessage:
    """The messages of one topic. `lengths` has the size given to each array that is selected by index."""

    def __init__(self, kind: Any, signals: Sequence[Signal]) -> None:
        self.kind, self.signals = kind, signals
        self.lengths: dict[str, int] = {}
        self._message = kind()
        for signal in signals:
            self._make_room(signal)
            reader(signal)(self._message)
        given = {_place(*locate(signal, self._message)) for signal in signals}
        if len(given) < len(signals):
            raise SmFilterError(f"Two inputs name the same number on {signals[0].topic}. Give each once.")
        if missing := list(_unset(self._message, given)):
            raise self.incomplete(", ".join(missing[:6]) + ", ..." * (len(missing) > 6))

    def incomplete(self, missing: str) -> SmFilterError:
        return SmFilterError(
            f"It would have to invent the rest of the {self.kind.__name__} on {self.signals[0].topic}: "
            f"{missing}. Give every set point as -u, with --range VALUE VALUE for one that is to stay, or "
            "drive the robot by other means."
        )

    def filled(self, values: Sequence[float], stamp: int) -> Any:
        """The message with these values, stamped (ns) if it has a header. The next call reuses it."""
        for signal, value in zip(self.signals, values, strict=True):
            write(signal, self._message, value)
        if header := getattr(self._message, "header", None):
            header.stamp.sec, header.stamp.nanosec = divmod(stamp, 10**9)
        return self._message

    @property
    def is_stamped(self) -> bool:
        return hasattr(self._message, "header")

    def meaning(self, signal: Signal) -> Meaning:
        return meaning_of(signal, self._message)

    def fitted(self, signal: Signal, given: Range) -> Range:
        """The range that the field's own rounding cannot leave."""
        owner, attribute, index = locate(signal, self._message)
        whole = isinstance(
            getattr(owner, attribute) if index is None else getattr(owner, attribute)[index], Integral
        )
        low, high, _ = (self._as_sent(signal, value, whole) for value in (given.low, given.high, given.rest))
        if given.moves and not whole:  # only a float32 differs
            low = low if low >= given.low else float(np.nextafter(np.float32(low), np.float32(np.inf)))
            high = high if high <= given.high else float(np.nextafter(np.float32(high), np.float32(-np.inf)))
        return replace(given, low=low, high=high)

    def _as_sent(self, signal: Signal, value: float, whole: bool) -> float:
        try:
            values = [value if each is signal else 0.0 for each in self.signals]
            sent = reader(signal)(as_received(self.filled(values, 0)))
        except Exception:  # which one depends on the distribution
            sent = None
        if sent is None or not abs(sent - value) <= (0 if whole else 1e-6 * abs(value)):
            raise SmFilterError(f"{signal.source} cannot hold {value:g}. Change --range or --rest.")
        return sent

    def _make_room(self, signal: Signal) -> None:
        """Grow the arrays on the way to the signal."""
        owner = self._message
        for attribute, key in signal.steps:
            if type(owner).__name__ in _NO_SET_POINTS:
                raise SmFilterError(f"{signal.source} is no set point. Choose another field.")
            declared = _fields(owner).get(attribute, "")
            if declared.startswith("sequence<") and key is not None:
                if "/" in declared or "string" in declared:
                    raise self.incomplete(f"the entries of {attribute}")
                self._grow(owner, attribute, key, 0.0 if re.search("float|double", declared) else 0)
            if not declared or key is not None:
                return
            owner = getattr(owner, attribute)

    def _grow(self, owner: Any, attribute: str, key: int | str, zero: float) -> None:
        names = next((getattr(owner, name) for name in _NAME_LISTS if name in _fields(owner)), None)
        if isinstance(names, list) != isinstance(key, str):
            how = "by name" if isinstance(names, list) else "by index"
            raise self.incomplete(f"the joints' names (select from {attribute} {how})")
        if isinstance(names, list):
            names.extend([key] * (key not in names))
            size = len(names)
        else:
            size = self.lengths[attribute] = max(int(key) + 1, self.lengths.get(attribute, 0))
            if size > len(self.signals) + 1000:
                raise self.incomplete(f"{attribute}[0] to {attribute}[{key}]")
        for name in _fields(owner):
            entries = getattr(owner, name)
            if name == attribute or (names and _fields(owner)[name] == _fields(owner)[attribute] and entries):
                entries.extend([zero] * (size - len(entries)))


def as_received(message: Any) -> Any:
    """A copy with the rounding that sending does."""
    return deserialize_message(serialize_message(message), type(message))


def as_dictionary(message: Any) -> Any:
    """The nested fields of a message."""
    return {name: as_dictionary(getattr(message, name)) for name in _fields(message)} or message


def _fields(message: Any) -> dict[str, str]:
    return dict(getattr(message, "get_fields_and_field_types", dict)())


def _place(owner: Any, attribute: str, index: int | None) -> tuple[int, str, int | None]:
    return id(owner), attribute, index


def _unset(message: Any, given: set[tuple[int, str, int | None]], path: str = "") -> Iterator[str]:
    """The fields that would go out with a value that nobody chose. An empty array says nothing."""
    if type(message).__name__ in _ZERO_IS_NOTHING + _NO_SET_POINTS:
        return
    names = next((getattr(message, name) for name in _NAME_LISTS if name in _fields(message)), None)
    for name, declared in _fields(message).items():
        value = getattr(message, name)
        if _fields(value):
            yield from _unset(value, given, f"{path}{name}.")
        elif not declared.endswith(("]", ">")) or isinstance(value, str):
            if _place(message, name, None) not in given:
                yield path + name
        elif value is not names:
            keys = names if isinstance(names, list) and len(names) == len(value) else range(len(value))
            yield from (
                f"{path}{name}[{k}]" for i, k in enumerate(keys) if _place(message, name, i) not in given
            )
