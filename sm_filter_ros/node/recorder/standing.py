"""Where each input starts. A position that is sent anything but where its joint stands jumps."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from sm_filter_ros.errors import SmFilterError
from sm_filter_ros.node.recorder.kinds import Kind
from sm_filter_ros.node.recorder.rig import Actuator, Feedback

_NEAR = 0.05  # of the widest range: well under the first step that is sent on purpose


class Vouched(NamedTuple):
    """What the user has given for an input."""

    kind: bool
    rest: bool


class _Reading(NamedTuple):
    """A value that may be where a commanded joint stands."""

    name: str
    value: float


def with_starts(
    actuators: Sequence[Actuator],
    vouched: Sequence[Vouched],
    sensors: Sequence[Feedback],
    joints: Mapping[str, float],
) -> list[Actuator]:
    """Start each position from its joint, which `joints` gives by name. Refuse whatever else might jump."""
    placed = [_placed(each, given, joints) for each, given in zip(actuators, vouched, strict=True)]
    for each, given in zip(placed, vouched, strict=True):
        might_jump = each.stands is None and each.range.kind in (Kind.POSITION, Kind.UNKNOWN)
        if might_jump and not (given.kind and given.rest):
            _check_start(each, given, placed, _readings(each, sensors, joints))
    return placed


def _placed(actuator: Actuator, vouched: Vouched, joints: Mapping[str, float]) -> Actuator:
    own = actuator.range
    if own.kind is not Kind.POSITION or (stands := joints.get(actuator.meaning.joint or "")) is None:
        return actuator
    if not own.moves:
        return replace(actuator, stands=stands, range=replace(own, low=stands, high=stands, rest=stands))
    return replace(actuator, stands=stands, range=own if vouched.rest else replace(own, rest=stands))


def _readings(actuator: Actuator, sensors: Sequence[Feedback], joints: Mapping[str, float]) -> list[_Reading]:
    if (joint := actuator.meaning.joint) and joint in joints:
        return [_Reading(f"the joint {joint}", joints[joint])]
    readings = []
    for sensor in sensors:
        if (joint := sensor.meaning.joint) and joint in joints:
            readings.append(_Reading(f"the joint {joint}", joints[joint]))
        elif sensor.meaning.kind in (Kind.POSITION, Kind.UNKNOWN):
            readings.append(_Reading(sensor.name, sensor.reading))
    return list(dict.fromkeys(readings))


def _check_start(
    actuator: Actuator, vouched: Vouched, actuators: Sequence[Actuator], readings: list[_Reading]
) -> None:
    widest = max(each.range.high - each.range.low for each in actuators)
    # Which reading is whose is known only by a joint's name. Without one, any input may explain it.
    named = actuator.meaning.joint is not None and len(readings) == 1
    firsts = [actuator.first] if named else [each.first for each in actuators]
    apart = [each for each in readings if all(abs(each.value - first) > _NEAR * widest for first in firsts)]
    if vouched.rest:  # then a reading far from the range is taken to be in other units
        low, high = actuator.range.low - widest, actuator.range.high + widest
        apart = [each for each in apart if low <= each.value <= high]
    if apart:
        raise _would_jump(actuator, apart[0])
    positions = sum(each.range.kind is Kind.POSITION and each.stands is None for each in actuators)
    unseen = len(readings) < positions or not actuator.range.rest_is_in_range
    if actuator.range.kind is Kind.POSITION and not vouched.rest and unseen:
        raise SmFilterError(
            f"{actuator.name} is a position, and no sensor is known to tell where it stands. Give its "
            "joint's state as -y, or where it stands as --rest."
        )


def _would_jump(actuator: Actuator, reading: _Reading) -> SmFilterError:
    found = f"Its first command would be {actuator.first:g}, but {reading.name} is at {reading.value:.4g}"
    if actuator.range.kind is Kind.POSITION:
        return SmFilterError(
            f"{actuator.name} is a position, and may jump. {found}. Give --kind position, with where it "
            "stands as --rest."
        )
    return SmFilterError(
        f"What {actuator.name} commands cannot be confirmed, and a position would jump. {found}. Give its "
        "--kind: velocity, effort, other, or position with where it stands as --rest."
    )
