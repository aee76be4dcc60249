"""What is sent: the experiment, as far as the sensors show that it is safe, and then the way to rest."""

import math
from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.errors import SmFilterError
from sm_filter_ros.node.recorder.answers import SwingCheck, check_any_answer, check_is_velocity, check_probe
from sm_filter_ros.node.recorder.experiment import FIRST_SHARE, Experiment, Probe, travels
from sm_filter_ros.node.recorder.kinds import Kind
from sm_filter_ros.node.recorder.rig import Actuator, Feedback
from sm_filter_ros.node.recorder.room import PLANNED, Room
from sm_filter_ros.node.recorder.schedule import REACH
from sm_filter_ros.node.recorder.stopping import LONGEST_BRAKING, LONGEST_RAMP, Brake, Ramp
from sm_filter_ros.node.recorder.travel import Axis

_SLOW_REACH = 2.0  # settling times at full command, which leaves a slow plant its longest holds


class Leg(Enum):
    APPROACH = auto()
    """Positions ramp from where they stand to where the experiment starts."""
    EXPERIMENT = auto()
    STOP = auto()


class Pilot:
    """Time is in seconds from the start. Call `command` until it ends or raises, then `stopping_command`."""

    def __init__(
        self,
        actuators: Sequence[Actuator],
        sensors: Sequence[Feedback],
        duration: float,
        *,
        share: float = FIRST_SHARE,
        seed: int | None = None,
    ) -> None:
        self.actuators, self.sensors = actuators, sensors
        ranges = [each.range for each in actuators]
        periods = [each.period for each in sensors]
        speeds = {k for k, each in enumerate(sensors) if each.reads_speed}
        self.experiment = Experiment(ranges, periods, duration, seed, share=share, speeds=speeds)
        self._axes = {
            j: Axis(j, each, each.gauge, sensors[each.gauge.sensor], share)
            for j, each in enumerate(actuators)
            if each.gauge
        }
        self.rooms = _rooms(list(self._axes.values()))
        self._fit_schedule_to_rooms()
        self._swing_checks: dict[tuple[int, int], SwingCheck] = {}  # by input and sensor
        self._judged: dict[int, Probe] = {}
        self._gauges_trusted = True
        self._sent = np.array([each.first for each in actuators])
        self._ramp = Ramp(self._sent, np.array([each.start for each in ranges]), ranges)
        self._brakes: list[Brake] = []
        self._leg = Leg.EXPERIMENT if self._ramp.done else Leg.APPROACH
        self._time = self._began = 0.0

    @property
    def next_change(self) -> float:
        """When the schedule has its next step."""
        return self._began + self.experiment.next_change if self._leg is Leg.EXPERIMENT else math.inf

    @property
    def longest_stop(self) -> float:
        """The most seconds for which `stopping_command` may go on."""
        if any(axis.motion.coasts for axis in self._axes.values()):
            return max(LONGEST_BRAKING, LONGEST_RAMP)
        return LONGEST_RAMP if any(each.range.kind is Kind.POSITION for each in self.actuators) else 0.0

    def observe(self, sensor: int, time: float, value: float) -> None:
        if self._leg is Leg.EXPERIMENT:
            self.experiment.observe(sensor, time - self._began, value)
        for (_, k), check in self._swing_checks.items():
            if k == sensor:
                check.observe(time, value)
        for axis in self._axes.values():
            if axis.gauge.sensor == sensor:
                axis.odometer.observe(time, value)

    def command(self, time: float) -> Array | None:
        """The values to send, or None once the time is up. Raises SmFilterError if the robot has to stop."""
        step = self._advance(time)
        try:
            self._check()
            values = self._approach(step) if self._leg is Leg.APPROACH else self._experiment()
        except SmFilterError:
            self._gauges_trusted = False
            raise
        if values is not None:
            self._sent = values
        return values

    def stopping_command(self, time: float) -> Array | None:
        """The values that bring the robot to rest, or None once the rest values will do."""
        step = self._advance(time)
        if self._leg is not Leg.STOP:
            self._begin_to_stop()
            step = 0.0
        if self._ramp.done and all(brake.done for brake in self._brakes):
            return None
        self._sent = self._ramp.advance(step)
        for brake in self._brakes:
            self._sent[brake.axis.index] = brake.advance(step)
        return self._sent

    def _advance(self, time: float) -> float:
        step, self._time = time - self._time, time
        for j, axis in self._axes.items():
            axis.advance(time, self._sent[j])
        for room in self.rooms:
            room.advance()
        for (j, _), check in self._swing_checks.items():
            check.advance(time, self._sent[j])
        return step

    def _check(self) -> None:
        """The sensors come first, since a room is only as good as they are."""
        for axis in self._axes.values():
            axis.check()
        for swing_check in self._swing_checks.values():
            swing_check.check()
        for room in self.rooms:
            room.check(self._time)

    def _approach(self, step: float) -> Array:
        values = self._ramp.advance(step)
        if self._ramp.done:
            self._leg, self._began = Leg.EXPERIMENT, self._time
        return values

    def _experiment(self) -> Array | None:
        experiment, time = self.experiment, self._time - self._began
        scheduled = experiment.command(time)
        for j, probe in experiment.probes.items():
            if probe is not self._judged.get(j):
                self._judge(j, probe)
        if not experiment.probing or (scheduled is None and experiment.had_time_to_probe):
            check_any_answer(self.sensors, experiment.probes)
        if scheduled is None:
            return None
        values = scheduled.copy()
        for room in self.rooms:
            room.steer(values)
        experiment.note_sent(time, values)
        return values

    def _judge(self, j: int, probe: Probe) -> None:
        self._judged[j] = probe
        check_probe(self.actuators[j], self.sensors, probe)
        if probe.final:
            for k, response in probe.responses.items():
                if response.is_clear:
                    self._swing_checks[j, k] = SwingCheck(self.actuators[j], self.sensors[k], probe, response)
        if axis := self._axes.get(j):
            axis.learn(probe)
            if axis.motion.coasts:
                self.experiment.coasting.add(j)
            for room in self.rooms:
                if axis.actuator.room is None and room.axes == [axis]:
                    room.radius = _learnt_radius(axis, probe)
            self._fit_schedule_to_rooms()
        check_is_velocity(self.actuators[j], self.sensors, probe)  # once it has been learnt how to brake

    def _fit_schedule_to_rooms(self) -> None:
        for room in self.rooms:
            for axis in room.axes:
                if room.radius is not None and axis.steerable:
                    full = abs(axis.motion.gain) * axis.actuator.range.scale
                    self.experiment.reaches[axis.index] = PLANNED * room.usable / full

    def _begin_to_stop(self) -> None:
        self._leg = Leg.STOP
        rest = np.array([each.range.rest for each in self.actuators])
        is_position = [each.range.kind is Kind.POSITION for each in self.actuators]
        self._ramp = Ramp(np.where(is_position, self._sent, rest), rest, self.experiment.ranges)
        coasting = [axis for axis in self._axes.values() if axis.motion.coasts]
        self._brakes = [Brake(axis, trusted=self._gauges_trusted) for axis in coasting]


def _rooms(axes: Sequence[Axis]) -> list[Room]:
    """One for the linear axes together, and one for each other axis."""
    rooms = [Room([axis], axis.actuator.room) for axis in axes if not axis.actuator.translates]
    if linear := [axis for axis in axes if axis.actuator.translates]:
        turning = next((axis for axis in axes if axis.actuator.meaning.axis == "angular.z"), None)
        rooms.insert(0, Room(linear, linear[0].actuator.room, turning))
    return rooms


def _learnt_radius(axis: Axis, probe: Probe) -> float | None:
    """Where no room is promised, one that gives the schedule its usual reach still stops a drift."""
    own = axis.actuator.range
    if not (axis.answered and axis.steerable and (response := probe.slowest)):
        return None
    reach = REACH if travels(own, response) else _SLOW_REACH * response.settling
    return max(reach * own.scale * abs(axis.motion.gain), abs(axis.measured.stop)) / PLANNED
