"""Keeping the robot near its start: steering the schedule back, and stopping if that does not help."""

import math
from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.errors import SmFilterError
from sm_filter_ros.node.recorder.answers import LATENCY
from sm_filter_ros.node.recorder.travel import Axis, Whereabouts

# Shares of the room. A robot that does as it is told is never steered, and one that is has space to turn.
PLANNED, _TURNING_LINE, _STOPPING_LINE = 0.65, 0.75, 0.95
_LEAST_CHORD = 0.25  # of the turning line. A base that stands on it and faces along it can still be stepped


class Course(Enum):
    ON_SCHEDULE = auto()
    TURNING = auto()
    """Pushed towards the start as hard as is allowed, until it moves that way."""
    RETURNING = auto()
    """Stepped as scheduled but only towards the start, until it would stop there."""


class Steering:
    """Of one axis. Stops are counted along that axis, from the point nearest to the start."""

    def __init__(self, axis: Axis) -> None:
        self._axis = axis
        self._course = Course.ON_SCHEDULE
        self._homeward = 0.0
        self._guide = 0  # the estimate that crossed the line, and by which it is brought back

    @property
    def is_turning(self) -> bool:
        """Whether it is pushed back, by a command that is known to work."""
        return self._course is Course.TURNING and self._axis.answered

    def update(self, estimates: Sequence[Whereabouts], line: float) -> None:
        for k, estimate in enumerate(estimates):
            homeward = -math.copysign(1.0, estimate.stop)
            is_on_its_way = self._course is not Course.ON_SCHEDULE and homeward == self._homeward
            if abs(estimate.stop) > line and not (is_on_its_way and estimate.speed * homeward > 0):
                self._course, self._homeward, self._guide = Course.TURNING, homeward, k
                return
        guide = estimates[self._guide]
        if guide.stop * self._homeward >= 0:
            self._course = Course.ON_SCHEDULE
        elif self._course is Course.TURNING and guide.speed * self._homeward > 0:
            self._course = Course.RETURNING

    def steered(self, scheduled: float) -> float:
        axis = self._axis
        if self._course is Course.TURNING:
            return axis.push(self._homeward, axis.authority)
        if self._course is Course.RETURNING:
            return axis.push(self._homeward, min(abs(axis.actuator.range.share(scheduled)), axis.authority))
        return scheduled


class Room:
    """A ball about the start, for one axis or for the linear axes of a body that `turning` turns about z.

    A `radius` of None is one that is not known yet.
    """

    def __init__(self, axes: Sequence[Axis], radius: float | None, turning: Axis | None = None) -> None:
        self.axes, self.radius, self._turning = axes, radius, turning
        self.furthest = 0.0
        self._last_inside = 0.0
        self._place = np.zeros(3)
        self._travels = [0.0] * len(axes)
        self._steerings = [Steering(axis) for axis in axes]

    @property
    def distance(self) -> float:
        return float(np.linalg.norm(self._place))

    @property
    def usable(self) -> float:
        """The radius, less what the gauges may be wrong by."""
        if self.radius is None:
            return math.inf
        return self.radius - math.hypot(*(axis.gauge.drift for axis in self.axes))

    def advance(self) -> None:
        """Take in what the odometers have measured."""
        for k, axis in enumerate(self.axes):
            self._place += (axis.odometer.travel - self._travels[k]) * self._direction(axis)
            self._travels[k] = axis.odometer.travel
        self.furthest = max(self.furthest, self.distance)

    def check(self, time: float) -> None:
        """Raises SmFilterError if the robot has to stop now to stay inside."""
        measured, reckoned = self._stops()
        far, far_if_obeyed = float(np.linalg.norm(measured)), float(np.linalg.norm(reckoned))
        if not all(axis.steerable for axis in self.axes):
            far = max(far, far_if_obeyed)
        # It has been sent right across the room, and by its gauge it has not left the other side.
        no_way_is_safe = measured @ reckoned < 0 and min(far, far_if_obeyed) > _TURNING_LINE * self.usable
        if far <= _STOPPING_LINE * self.usable:
            self._last_inside = time
        # A push back stops it sooner than the rest value would, so that gets the time to show.
        grace = LATENCY if all(steering.is_turning for steering in self._steerings) else 0.0
        if time - self._last_inside > grace or no_way_is_safe:
            axis = self.axes[0]
            distance = f"{self.distance:.2g} {axis.gauge.unit}".strip()
            raise SmFilterError(
                f"The robot was about to leave its room of {self.radius:.2g}: by {axis.sensor.name} it is "
                f"{distance} from its start, and was not coming back. Check that it can move both ways and "
                "that the sensor works, or give a larger --room."
            )

    def steer(self, values: Array) -> None:
        """Change the scheduled values where they would take the robot too far."""
        measured, reckoned = self._stops()
        line = _TURNING_LINE * self.usable
        for axis, steering in zip(self.axes, self._steerings, strict=True):
            if axis.steerable:
                direction = self._direction(axis)
                aside_squared = float(measured @ measured - (measured @ direction) ** 2)
                chord = math.sqrt(max(line**2 - aside_squared, (_LEAST_CHORD * line) ** 2))
                estimates = [
                    axis.measured._replace(stop=float(measured @ direction)),
                    axis.reckoned._replace(stop=float(reckoned @ direction)),
                ]
                steering.update(estimates, chord)
                values[axis.index] = steering.steered(values[axis.index])

    def _stops(self) -> tuple[Array, Array]:
        """Where it would stop: as measured, and as reckoned."""
        measured, reckoned = self._place.copy(), self._place.copy()
        for axis, travel in zip(self.axes, self._travels, strict=True):
            direction = self._direction(axis)
            measured += (axis.measured.stop - travel) * direction
            reckoned += (axis.reckoned.stop - travel) * direction
        return measured, reckoned

    def _direction(self, axis: Axis) -> Array:
        heading = self._turning.odometer.travel if self._turning else 0.0
        if axis.actuator.meaning.axis == "linear.z":
            return np.array([0.0, 0.0, 1.0])
        if axis.actuator.meaning.axis == "linear.y":
            heading += math.pi / 2
        return np.array([math.cos(heading), math.sin(heading), 0.0])
