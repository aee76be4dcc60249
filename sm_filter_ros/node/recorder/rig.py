"""The inputs and sensors of one run, as the pilot needs to know them."""

import math
from dataclasses import dataclass

from sm_filter_ros.node.recorder.kinds import Kind, Meaning
from sm_filter_ros.node.recorder.schedule import Range


@dataclass(frozen=True, kw_only=True)
class Feedback:
    """A sensor, with what it read before anything was sent."""

    name: str
    meaning: Meaning
    period: float
    requested: bool = True
    """Whether it was given as -y, and is not only read to measure a distance."""
    reading: float = 0.0
    offset: float = 0.0
    """The mean reading, if that stands out from the noise."""
    inertial: bool = False
    """Whether it is an IMU's, whose offset is a bias and no motion."""
    is_angle: bool = False

    @property
    def reads_speed(self) -> bool:
        return self.meaning.kind is Kind.VELOCITY


@dataclass(frozen=True, kw_only=True)
class Gauge:
    """The sensor, of a speed or a position, by which an input's travel is measured."""

    sensor: int
    same_part: bool
    """Whether it is known to measure the commanded axis or joint. If not, its sign has to be learnt."""
    unit: str = ""
    bias: float = 0.0
    """What is taken off each reading."""
    drift: float = 0.0
    """The distance by which it may be wrong at the end of the run."""


@dataclass(frozen=True, kw_only=True)
class Actuator:
    """An input."""

    name: str
    meaning: Meaning
    range: Range
    stands: float | None = None
    """Where a position's joint was measured to stand."""
    gauge: Gauge | None = None
    room: float | None = None
    """How far from its start it may go, in the gauge's unit. If this is finite, the plan promises it."""

    @property
    def first(self) -> float:
        """The first value that is sent."""
        return self.range.start if self.stands is None else self.stands

    @property
    def promised(self) -> bool:
        return self.room is not None and math.isfinite(self.room)

    @property
    def can_return(self) -> bool:
        """Whether it can be stopped, and sent either way."""
        rest_moves_it = self.range.kind in (Kind.VELOCITY, Kind.ACCELERATION) and self.range.rest != 0
        return self.range.balanced and not rest_moves_it

    @property
    def translates(self) -> bool:
        """Whether it moves a body along an axis that is measured. All such inputs share one room."""
        return self.meaning.is_linear and self.gauge is not None and self.gauge.same_part

    def is_measured_by(self, sensor: Feedback) -> bool:
        """Whether the sensor must rise with this input, as a speed or position of the same part does."""
        moves_it = self.range.kind not in (Kind.OTHER, Kind.UNKNOWN)
        tells_motion = sensor.meaning.kind in (Kind.VELOCITY, Kind.POSITION)
        return moves_it and tells_motion and self.meaning.same_part_as(sensor.meaning)
