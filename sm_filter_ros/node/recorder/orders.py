"""What the user has asked `record` for, and has vouched for."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from sm_filter_ros.node.recorder.kinds import Kind
from sm_filter_ros.node.recorder.schedule import Range
from sm_filter_ros.signals.names import Signal

StampSource = Literal["local", "sensor"]


class SensorLimit(NamedTuple):
    signal: Signal
    low: float
    high: float


@dataclass(frozen=True, kw_only=True)
class InputOrder:
    """`kind` is the one that the user gave, if any."""

    signal: Signal
    range: Range
    kind: Kind | None
    rest_given: bool


@dataclass(frozen=True, kw_only=True)
class Orders:
    """What was not given is empty or None. `rooms` has one for all inputs or one for each."""

    inputs: list[InputOrder]
    outputs: list[Signal]
    limits: list[SensorLimit]
    rooms: list[float]
    lengths: list[int]
    robots: list[str]
    stamp: StampSource | None
    duration: float | None
