"""What a command or a sensor stands for, by its message's type or else by its name."""

import re
from dataclasses import dataclass
from enum import Enum
from typing import Any

from sm_filter_ros.signals.fields import locate
from sm_filter_ros.signals.names import Signal


class Kind(Enum):
    """`OTHER` is known to be none of the first four, such as a heater's power. `UNKNOWN` may be any."""

    VELOCITY = "velocity"
    POSITION = "position"
    ACCELERATION = "acceleration"
    EFFORT = "effort"
    OTHER = "other"
    UNKNOWN = "unknown"


@dataclass(frozen=True)
class Meaning:
    """`axis` is a body's, such as `linear.x` or `angular.z`. At most one of `axis` and `joint` is set."""

    kind: Kind
    axis: str | None = None
    joint: str | None = None

    @property
    def is_linear(self) -> bool:
        return self.axis is not None and self.axis.startswith("linear")

    @property
    def is_angular(self) -> bool:
        return self.axis is not None and self.axis.startswith("angular")

    def same_part_as(self, other: "Meaning") -> bool:
        """Whether both are known to be about one axis or one joint."""
        named = self.axis is not None or self.joint is not None
        return named and (self.axis, self.joint) == (other.axis, other.joint)


_VECTORS = {
    ("Twist", "linear"): (Kind.VELOCITY, "linear"),
    ("Twist", "angular"): (Kind.VELOCITY, "angular"),
    ("Accel", "linear"): (Kind.ACCELERATION, "linear"),
    ("Accel", "angular"): (Kind.ACCELERATION, "angular"),
    ("Wrench", "force"): (Kind.EFFORT, "linear"),
    ("Wrench", "torque"): (Kind.EFFORT, "angular"),
    ("Imu", "angular_velocity"): (Kind.VELOCITY, "angular"),
    ("Imu", "linear_acceleration"): (Kind.ACCELERATION, "linear"),
}
_WORDS = {
    Kind.VELOCITY: r"vel|velocity|velocities|speeds?|twist|rpm|rate",
    Kind.POSITION: r"pos|pose|positions?|angles?|orientation|distance|range",
    Kind.ACCELERATION: r"accel|accelerations?",
    Kind.EFFORT: r"efforts?|torques?|forces?|thrust|throttle|voltage",
    Kind.OTHER: r"heat|heater|temp|temperature|pressure|flow|humidity|illuminance",
}
_TELLING_PARTS = 2  # of a topic's name, from its end. Those before them are the robot's namespace


def meaning_of(signal: Signal, message: Any) -> Meaning:
    """Of a signal that this message carries."""
    if vector := _vector_meaning(signal, message):
        return vector
    if type(message).__name__ == "JointState":
        _, attribute, index = locate(signal, message)
        named = index is not None and index < len(message.name)
        return Meaning(_kind_in(attribute), joint=message.name[index] if named else None)
    return Meaning(kind_by_name(signal))


def kind_by_name(signal: Signal) -> Kind:
    """The field's name counts before the topic's, and that before the name that the user gave."""
    field = " ".join(attribute for attribute, _ in signal.steps)
    topic = " ".join(str(signal.topic).split("/")[-_TELLING_PARTS:])
    for text in (field, topic, signal.label or ""):
        if _kinds_in(text):
            return _kind_in(text)
    return Kind.UNKNOWN


def kind_of_interface(name: str) -> Kind:
    """Of a command interface of ros2_control. A hardware's own interface may be anything."""
    standard = (Kind.POSITION, Kind.VELOCITY, Kind.ACCELERATION, Kind.EFFORT)
    return next((kind for kind in standard if kind.value == name), Kind.UNKNOWN)


def _vector_meaning(signal: Signal, message: Any) -> Meaning | None:
    if len(signal.steps) < 2:
        return None
    *way, (vector, _), (component, _) = signal.steps
    if any(key is not None for _, key in way):  # one of a list of bodies
        return None
    owner = message
    for attribute, _ in way:
        owner = getattr(owner, attribute)
    if (found := _VECTORS.get((type(owner).__name__, vector))) is None:
        return None
    kind, motion = found
    return Meaning(kind, axis=f"{motion}.{component}")


def _kinds_in(text: str) -> list[Kind]:
    words = [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+", text)]
    return [kind for kind, pattern in _WORDS.items() if any(re.fullmatch(pattern, word) for word in words)]


def _kind_in(text: str) -> Kind:
    """A name that says two things says nothing."""
    kinds = _kinds_in(text)
    return kinds[0] if len(kinds) == 1 else Kind.UNKNOWN
