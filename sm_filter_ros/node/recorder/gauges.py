"""Which sensor measures how far each input takes the robot, and so what room the plan can promise."""

import math
from collections.abc import Sequence
from dataclasses import replace

from sm_filter_ros.errors import SmFilterError
from sm_filter_ros.node.recorder.kinds import Kind
from sm_filter_ros.node.recorder.rig import Actuator, Feedback, Gauge
from sm_filter_ros.node.recorder.schedule import REACH

_LEAST_ROOM = 0.5  # seconds at full command, in which a robot can hardly be turned round
_MOST_DRIFT = 0.5  # of the room. With more, too little would be left to drive in


def with_rooms(
    actuators: Sequence[Actuator], sensors: Sequence[Feedback], rooms: Sequence[float], duration: float
) -> list[Actuator]:
    """Give each input its gauge and its room. `rooms` are the user's: none, one for all, or one for each."""
    gauged = [replace(each, gauge=_gauge(each, actuators, sensors)) for each in actuators]
    if _turns_unmeasured(gauged):
        gauged = [replace(each, gauge=None) if each.translates else each for each in gauged]
    wanted = _wanted_rooms(gauged, rooms)
    for each, room in zip(gauged, wanted, strict=True):
        _check_measurable(each, room, sensors)
    roomed = [_with_room(each, room) for each, room in zip(gauged, wanted, strict=True)]
    shared = _shared_room(
        [(each, room) for each, room in zip(roomed, wanted, strict=True) if each.translates]
    )
    roomed = [replace(each, room=shared) if each.translates else each for each in roomed]
    return [_with_offset(each, sensors, duration) for each in roomed]


def is_active(actuator: Actuator) -> bool:
    """Whether it covers ground, which a velocity that is held at anything but 0 does too."""
    own = actuator.range
    return own.kind is not Kind.POSITION and (own.moves or own.low != 0)


def _gauge(actuator: Actuator, actuators: Sequence[Actuator], sensors: Sequence[Feedback]) -> Gauge | None:
    if not is_active(actuator):
        return None
    others = [each for each in actuators if each is not actuator and (each.range.moves or is_active(each))]
    speeds = [k for k, sensor in enumerate(sensors) if sensor.reads_speed]
    positions = [k for k, sensor in enumerate(sensors) if sensor.meaning.kind is Kind.POSITION]
    own = [k for k in speeds + positions if actuator.is_measured_by(sensors[k])]
    shares_its_part = any(actuator.meaning.same_part_as(each.meaning) for each in others)
    if own and not shares_its_part:
        return Gauge(sensor=own[0], same_part=True, unit=_unit(sensors[own[0]]))
    # With one input, whatever moves is moved by it.
    plausible = [k for k in speeds + positions if not _is_of_another_axis(sensors[k], actuator)]
    if plausible and not others:
        return Gauge(sensor=plausible[0], same_part=False, unit=_unit(sensors[plausible[0]]))
    return None


def _is_of_another_axis(sensor: Feedback, actuator: Actuator) -> bool:
    both_have_one = sensor.meaning.axis is not None and actuator.meaning.axis is not None
    return both_have_one and sensor.meaning.axis != actuator.meaning.axis


def _unit(sensor: Feedback) -> str:
    if sensor.meaning.is_linear:
        return "m"
    if sensor.meaning.is_angular:
        return "rad"
    return "rad or m" if sensor.meaning.joint else ""


def _turns_unmeasured(actuators: Sequence[Actuator]) -> bool:
    """Speeds add up to a distance only if the heading is known, and only turns about z are followed."""
    turning = [each for each in actuators if each.meaning.is_angular and is_active(each)]
    return any(each.gauge is None or each.meaning.axis != "angular.z" for each in turning)


def _wanted_rooms(actuators: Sequence[Actuator], rooms: Sequence[float]) -> list[float | None]:
    """One room for all is a distance, and so not meant for the heading of a base that also drives."""
    if len(rooms) == len(actuators):
        return list(rooms)
    drives = any(each.meaning.is_linear and is_active(each) for each in actuators)
    return [None if not rooms or (drives and each.meaning.is_angular) else rooms[0] for each in actuators]


def _check_measurable(actuator: Actuator, room: float | None, sensors: Sequence[Feedback]) -> None:
    if not is_active(actuator):
        return
    gauge = actuator.gauge
    knows_speed = gauge is not None and sensors[gauge.sensor].reads_speed
    can_keep_a_room = knows_speed if actuator.range.kind is Kind.EFFORT else gauge is not None
    if room is not None and math.isfinite(room) and not can_keep_a_room:
        raise SmFilterError(
            f"No sensor is known to measure how far {actuator.name} takes the robot, so --room cannot be "
            "kept. Give its odometry or its joint's velocity as -y, or bound a sensor with --limit."
        )
    if actuator.range.kind is Kind.ACCELERATION and not (knows_speed and actuator.can_return):
        raise SmFilterError(
            f"{actuator.name} is an acceleration, so the robot has to be braked. That takes its speed as -y, "
            "and a range on both sides of a rest value of 0. If it cannot run away, give --kind other."
        )


def _with_room(actuator: Actuator, wanted: float | None) -> Actuator:
    if actuator.range.kind is Kind.POSITION and wanted is not None:
        return _narrowed(actuator, wanted)
    if actuator.gauge is None:
        return actuator
    usual = _usual_room(actuator, actuator.gauge)
    if usual and wanted and wanted < (least := usual * _LEAST_ROOM / REACH):
        raise SmFilterError(
            f"--room {wanted:g} is too small for the range of {actuator.name}, which needs {least:.2g}. Give "
            "a larger --room or a smaller --range."
        )
    return replace(actuator, room=usual if wanted is None else wanted)


def _narrowed(actuator: Actuator, room: float) -> Actuator:
    """A position goes where it is sent, so its room is a part of its range."""
    own, first = actuator.range, actuator.first
    low, high = max(own.low, first - room), min(own.high, first + room)
    if own.moves and (low >= high or abs(own.rest - first) > room):
        raise SmFilterError(
            f"The range or the rest value of {actuator.name} is further than --room {room:g} from "
            f"{first:.4g}, where it stands. Change one of them."
        )
    return replace(actuator, range=replace(own, low=low, high=high))


def _usual_room(actuator: Actuator, gauge: Gauge) -> float | None:
    """Only a command in its gauge's own unit says beforehand how far it will take the robot."""
    is_known = gauge.same_part and actuator.range.kind in (Kind.VELOCITY, Kind.ACCELERATION)
    return REACH * actuator.range.scale if is_known and actuator.can_return else None


def _shared_room(members: Sequence[tuple[Actuator, float | None]]) -> float | None:
    """The least that the user gave, or else enough for all axes at once."""
    if wanted := [room for _, room in members if room is not None]:
        return min(wanted)
    usual = [each.room for each, _ in members if each.room is not None]
    return math.hypot(*usual) if len(usual) == len(members) else None


def _with_offset(actuator: Actuator, sensors: Sequence[Feedback], duration: float) -> Actuator:
    """A speed that is read at rest is a bias, or the robot creeps. A promise has to hold in either case."""
    if (gauge := actuator.gauge) is None or not sensors[gauge.sensor].reads_speed:
        return actuator
    sensor = sensors[gauge.sensor]
    if sensor.inertial or actuator.room is None:
        return replace(actuator, gauge=replace(gauge, bias=sensor.offset))
    drift = abs(sensor.offset) * duration
    if drift > _MOST_DRIFT * actuator.room:
        raise SmFilterError(
            f"{sensor.name} reads {sensor.offset:.2g} before anything is sent: the robot is moving, or the "
            f"sensor is off. In {duration:g} s that comes to {drift:.2g}, in a room of {actuator.room:.2g}. "
            "Mend that, or give a shorter --duration or a larger --room."
        )
    return replace(actuator, gauge=replace(gauge, drift=drift))
