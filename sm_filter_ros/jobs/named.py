"""Options that are given as [NAME=]VALUE. One without a name is for all outputs that are not named."""

from collections.abc import Sequence
from typing import TypeVar

from sm_filter_ros.errors import SignalError

Range = tuple[float, float]
_Value = TypeVar("_Value")


def for_sensors(
    option: str, given: Sequence[tuple[str, _Value]], names: Sequence[str]
) -> list[_Value | None]:
    """Each sensor's value. Where several share a name, that is given once for all of them, or for each."""
    by_name: dict[str, list[_Value]] = {}
    for name, value in given:
        by_name.setdefault(name, []).append(value)
    for name, values in by_name.items():
        _check(option, name, len(values), names)
    chosen: list[_Value | None] = []
    for place, name in enumerate(names):
        own = by_name.get(name) or by_name.get("")
        chosen.append(own[names[:place].count(name) % len(own)] if own else None)
    return chosen


def for_outputs(
    option: str, given: Sequence[tuple[str, _Value]], names: Sequence[str]
) -> list[_Value | None]:
    """Each output's value. Saying the same twice does no harm."""
    return for_sensors(option, list(dict.fromkeys(given)), names)


def _check(option: str, name: str, times: int, names: Sequence[str]) -> None:
    if name and name not in names:
        raise SignalError(f"{option} names {name!r}, but the outputs are {', '.join(dict.fromkeys(names))}.")
    if times > 1 and not name:
        raise SignalError(f"{option} is given {times} times without a name. Put NAME= before each value.")
    if times > 1 and times != (sensors := names.count(name)):
        each = f", or once for each of its {sensors} sensors" * (sensors > 1)
        raise SignalError(f"{option} is given {times} times for {name!r}. Give it once{each}.")
