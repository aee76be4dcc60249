"""Reading and writing the number that a signal names, in rclpy's and rosbags' messages alike."""

import difflib
import math
from collections.abc import Callable, Sequence
from numbers import Integral
from operator import attrgetter
from typing import Any

from sm_filter_ros.errors import SignalError
from sm_filter_ros.signals.names import EVERY, Signal, Step
from sm_filter_ros.signals.quaternions import ANGLES, COMPONENTS, from_angles, to_angles

Reader = Callable[[Any], float | None]

_NAME_LISTS = ("name", "joint_names", "names")
_components = attrgetter(*COMPONENTS)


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
    """As `stored_reader`, but with NaN for a value that is infinite."""
    stored = stored_reader(signal)

    def read(message: Any) -> float | None:
        value = stored(message)
        return value if value is None or math.isfinite(value) else math.nan

    return read


def stored_reader(signal: Signal) -> Reader:
    """A function from a message to the signal's value.

    It returns None if the message does not carry the named joint or leaves its array empty, and NaN if the
    array is too short. It raises SignalError if the type has no such number.
    """
    steps = signal.steps
    if EVERY in signal.field:
        raise SignalError(
            f"{signal.source}: {EVERY} is for the command line. Name each joint, as the model does"
        )
    is_only_attributes = all(key is None for _, key in steps) and steps[-1][0] not in ANGLES
    shortcut = attrgetter(signal.field) if is_only_attributes else None

    def read(message: Any) -> float | None:
        try:
            value = shortcut(message) if shortcut else _follow(message, steps, signal)
        except _AbsentError:
            return None
        except IndexError:
            return math.nan
        except AttributeError:
            value = _follow(message, steps, signal)  # raises, naming the field
        return value if type(value) is float else _number(value, signal)

    return read


def write(signal: Signal, message: Any, value: float) -> None:
    """Replace the signal's value in a message that carries it. An integer field is rounded.

    Writing an angle of a quaternion keeps the other two, and leaves a unit quaternion.
    """
    owner, attribute, index = locate(signal, message)
    if _has_angle(owner, attribute):
        _write_angle(owner, attribute, value)
        return
    old = getattr(owner, attribute) if index is None else getattr(owner, attribute)[index]
    kind: Any = type(old)
    new = kind(round(value)) if isinstance(old, Integral) else float(value)
    if index is None:
        setattr(owner, attribute, new)
    else:
        getattr(owner, attribute)[index] = new


def normalise(signal: Signal, message: Any) -> None:
    """Give length 1 to the quaternion of which the signal is a component. Any other signal is left alone.

    Call it once all components are written. A quaternion of length 0 becomes the identity.
    """
    owner, attribute, _ = locate(signal, message)
    if attribute in COMPONENTS and is_quaternion(owner):
        parts = _components(owner)
        length = math.hypot(*parts)
        _set(owner, [part / length for part in parts] if 0 < length < math.inf else [0, 0, 0, 1])


def is_quaternion(value: Any) -> bool:
    """Whether a message, or a part of one, has the fields x, y, z and w."""
    return all(hasattr(value, name) for name in COMPONENTS)


def is_angle(signal: Signal, message: Any) -> bool:
    """Whether the signal is computed from a quaternion of this message, which carries it."""
    return _has_angle(*locate(signal, message)[:2])


def _has_angle(owner: Any, attribute: str) -> bool:
    return attribute in ANGLES and not hasattr(owner, attribute) and is_quaternion(owner)


def _write_angle(quaternion: Any, angle: str, value: float) -> None:
    old = _components(quaternion)
    angles = [0.0 if math.isnan(each) else each for each in to_angles(*old)]
    # A pitch beyond the vertical would read back with roll and yaw turned by half a circle.
    if angle == "pitch":
        value = min(max(value, -math.pi / 2), math.pi / 2)
    angles[ANGLES.index(angle)] = value
    new = from_angles(*angles)
    sign = -1 if sum(a * b for a, b in zip(old, new, strict=True)) < 0 else 1  # q and −q are one rotation
    _set(quaternion, [sign * part for part in new])


def _set(quaternion: Any, parts: list[float]) -> None:
    for name, part in zip(COMPONENTS, parts, strict=True):
        setattr(quaternion, name, float(part))


def locate(signal: Signal, message: Any) -> tuple[Any, str, int | None]:
    """The innermost message that holds the value, its attribute, and the index where that is an array."""
    *way, (attribute, key) = signal.steps
    parents = [message]
    owner = _follow(message, tuple(way), signal, parents)
    return owner, attribute, _joint_index(parents, key, signal) if isinstance(key, str) else key


def keys_of(array: Signal, message: Any) -> list[int] | list[str]:
    """What selects each entry of an array: the names that the message lists for them, or else indices."""
    parents = [message]
    try:
        count = len(_follow(message, array.steps, array, parents))
    except (_AbsentError, IndexError):
        return []
    names = _names(parents)
    return list(names[:count]) if names else list(range(count))


def _follow(value: Any, steps: tuple[Step, ...], signal: Signal, parents: list[Any] | None = None) -> Any:
    """The value at the end of the steps. Each on the way is added to `parents`, where names are sought."""
    parents = parents or [value]
    for attribute, key in steps:
        try:
            value = getattr(value, attribute)
        except AttributeError:
            if not _has_angle(value, attribute):
                raise SignalError(f"{signal.source}: {_no_field(value, attribute)}") from None
            value = to_angles(*_components(value))[ANGLES.index(attribute)]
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


def _names(parents: list[Any]) -> Sequence[str] | None:
    """The innermost list of joint names."""
    for parent in reversed(parents):
        for attribute in _NAME_LISTS:
            if isinstance(names := getattr(parent, attribute, None), list | tuple):
                return names
    return None


def _joint_index(parents: list[Any], joint: str, signal: Signal) -> int:
    names = _names(parents)
    if names is None:
        raise SignalError(
            f"{signal.source}: the message lists no names to find '{joint}' in; select by index"
        )
    if joint not in names:
        raise _AbsentError
    return names.index(joint)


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
        names = list(message.get_fields_and_field_types())
    else:
        names = [name for name in getattr(message, "__dataclass_fields__", ()) if name[0].islower()]
    return names + [angle for angle in ANGLES if _has_angle(message, angle)]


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
