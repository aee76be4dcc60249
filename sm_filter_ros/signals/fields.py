"""Reading and writing the number that a signal names, in rclpy's and rosbags' messages alike."""

import difflib
import math
from collections.abc import Callable
from numbers import Integral
from operator import attrgetter
from typing import Any

from sm_filter_ros.errors import SignalError
from sm_filter_ros.signals.names import Signal, Step

Reader = Callable[[Any], float | None]

_NAME_LISTS = ("name", "joint_names", "names")


class _AbsentError(Exception):
    """The message does not carry the joint."""


def header_stamp(message: Any) -> int | None:
    """The header's stamp in nanoseconds, which may be zero, or None for a type without a header."""
    try:
        stamp = message.header.stamp
        return int(stamp.sec) * 1_000_000_000 + int(stamp.nanosec)
    except AttributeError:
        return None


def reader(signal: Signal) -> Reader:
    """A function from a message to the signal's value.

    It returns None if the message does not carry the named joint or leaves its array empty, and NaN if the
    value is not finite or the array too short. It raises SignalError if the type has no such number.
    """
    steps = signal.steps
    plain = attrgetter(signal.field) if all(key is None for _, key in steps) else None

    def read(message: Any) -> float | None:
        try:
            value = plain(message) if plain else _follow(message, steps, signal)
        except _AbsentError:
            return None
        except IndexError:
            return math.nan
        except AttributeError:
            value = _follow(message, steps, signal)  # raises, naming the field
        if type(value) is not float:
            value = _number(value, signal)
        return value if math.isfinite(value) else math.nan

    return read


def write(signal: Signal, message: Any, value: float) -> None:
    """Replace the signal's value in a message that carries it. An integer field is rounded."""
    owner, attribute, index = locate(signal, message)
    old = getattr(owner, attribute) if index is None else getattr(owner, attribute)[index]
    kind: Any = type(old)
    new = kind(round(value)) if isinstance(old, Integral) else float(value)
    if index is None:
        setattr(owner, attribute, new)
    else:
        getattr(owner, attribute)[index] = new


def locate(signal: Signal, message: Any) -> tuple[Any, str, int | None]:
    """The innermost message that holds the value, its attribute, and the index where that is an array."""
    *way, (attribute, key) = signal.steps
    parents = [message]
    owner = _follow(message, tuple(way), signal, parents)
    return owner, attribute, _joint_index(parents, key, signal) if isinstance(key, str) else key


def _follow(value: Any, steps: tuple[Step, ...], signal: Signal, parents: list[Any] | None = None) -> Any:
    parents = parents or [value]
    for attribute, key in steps:
        try:
            value = getattr(value, attribute)
        except AttributeError:
            raise SignalError(f"{signal.source}: {_no_field(value, attribute)}") from None
        if key is not None:
            if not _is_array(value):
                raise SignalError(f"{signal.source}: '{attribute}' is not an array; leave out [{key}]")
            if isinstance(key, str):
                key = _joint_index(parents, key, signal)
                if not len(value):
                    raise _AbsentError
            value = value[key]
        parents.append(value)
    return value


def _joint_index(parents: list[Any], joint: str, signal: Signal) -> int:
    for parent in reversed(parents):
        for attribute in _NAME_LISTS:
            names = getattr(parent, attribute, None)
            if isinstance(names, list | tuple):
                if joint not in names:
                    raise _AbsentError
                return names.index(joint)
    raise SignalError(f"{signal.source}: the message lists no names to find '{joint}' in; select by index")


def _is_array(value: Any) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str)


def _number(value: Any, signal: Signal) -> float:
    if isinstance(value, bytes) and len(value) == 1:  # how rclpy holds a `byte`
        return float(value[0])
    if _is_array(value):
        raise SignalError(f"{signal.source} is an array; select one entry with [index] or [joint name]")
    if hasattr(value, "__float__") and not isinstance(value, str):
        return float(value)
    inside = _field_names(value)
    remedy = f"add one of its fields: {', '.join(inside)}" if inside else "choose a numeric field"
    raise SignalError(f"{signal.source} is not a number; {remedy}")


def _field_names(message: Any) -> list[str]:
    if hasattr(message, "get_fields_and_field_types"):
        return list(message.get_fields_and_field_types())
    return [name for name in getattr(message, "__dataclass_fields__", ()) if name[0].islower()]


def _no_field(value: Any, attribute: str) -> str:
    if _is_array(value):
        return f"'{attribute}' is looked for in an array; select an entry with [index] first"
    names = _field_names(value)
    if not names:
        return f"the path goes on to '{attribute}' after a plain value; end it there"
    kind = type(value).__name__.rpartition("__")[2]
    nearest = difflib.get_close_matches(attribute, names, 1)
    hint = f" (did you mean '{nearest[0]}'?)" if nearest else ""
    return f"{kind} has no field '{attribute}'{hint}; it has {', '.join(names)}"
