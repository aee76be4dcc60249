"""The limits that a range finder's message gives for its own readings (REP 117)."""

import math
from collections.abc import Callable
from typing import Any

from sm_filter_ros.errors import SignalError
from sm_filter_ros.signals.fields import Reader, stored_reader
from sm_filter_ros.signals.names import Signal

_LIMITS = {"range": ("min_range", "max_range"), "ranges": ("range_min", "range_max")}


def limit_signals(signal: Signal, message: Any) -> list[Signal]:
    """The fields with the signal's lowest and highest valid value, or none if this type has none."""
    limits = _beside(signal)
    try:
        for limit in limits:
            stored_reader(limit)(message)
    except SignalError:
        return []
    return limits


def _beside(signal: Signal) -> list[Signal]:
    """The fields that would hold the limits, going by the signal's name."""
    attribute = signal.steps[-1][0]
    prefix = signal.field[: signal.field.rfind(attribute)]
    return [Signal(signal.topic, prefix + name) for name in _LIMITS.get(attribute, ())]


def limited(value: float, lowest: float, highest: float) -> float:
    """−inf below the limits, and inf above. A driver that leaves them at 0 has none."""
    if lowest == highest == 0:
        return value
    if value < lowest:
        return -math.inf
    has_highest = highest != 0 and highest >= lowest
    return math.inf if has_highest and value > highest else value


def limited_reader(signal: Signal) -> Reader:
    """As `stored_reader`, but a value that the message's own limits exclude is infinite."""
    read = stored_reader(signal)
    if not _beside(signal):
        return read
    by_type: dict[type, list[Callable[[Any], Any]]] = {}  # the readers of the limits

    def read_limited(message: Any) -> float | None:
        if (value := read(message)) is None:
            return None
        if (limits := by_type.get(type(message))) is None:
            limits = by_type[type(message)] = [*map(stored_reader, limit_signals(signal, message))]
        return limited(value, *(limit(message) for limit in limits)) if limits else value

    return read_limited
