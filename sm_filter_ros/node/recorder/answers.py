"""Whether the sensors answer the commands: after each probe, and for as long as the robot is driven."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto

from sm_filter_ros.arrays import Array
from sm_filter_ros.errors import SmFilterError
from sm_filter_ros.node.recorder.experiment import Probe
from sm_filter_ros.node.recorder.kinds import Kind
from sm_filter_ros.node.recorder.rig import Actuator, Feedback
from sm_filter_ros.node.recorder.settling import Response, Shape

LATENCY = 0.5
"""Seconds by which a busy computer or network may hold up an answer."""

_REMEDIES = (
    "Check the sensor, and that the motors are on and the controller is active. A dead band needs a larger "
    "--probe, and a slow plant a longer --duration."
)
_LEAST_SAMPLES = 15
_LEAST_SLOPE, _MOST_SLOPE = 0.05, 5.0  # of readings over those expected. Beyond these, the match is chance
_LOOSE = 0.15  # the share of their variance that is explained
_SIGNIFICANT = 60.0  # an F statistic. It is high because noise is seldom white
_TELLING_HOLD = 2.0  # seconds. In a shorter one, an acceleration limit looks like an integrator
_OVERSPEED = 1.5  # of the commanded speed
_LEAST_SMOOTHING = 0.1  # seconds
# The share of its swing in the probe within which a sensor counts as flat. Only a response that settles is
# sure to show most of that swing again.
_FLAT = {Shape.SETTLES: 0.25, Shape.INTEGRATES: 0.1, Shape.TRANSIENT: 0.05}


class Match(Enum):
    """How far some readings rise and fall with those expected."""

    NONE = auto()
    LOOSE = auto()
    """As under an acceleration limit, or by chance. It is no answer, and no sign of a fault either."""
    CLEAR = auto()


def match(readings: Array, expected: Array) -> Match:
    x, y = expected - expected.mean(), readings - readings.mean()
    xx, xy, yy = float(x @ x), float(x @ y), float(y @ y)
    if not _LEAST_SLOPE * xx < xy < _MOST_SLOPE * xx:
        return Match.NONE
    explained = xy**2 / xx
    if len(x) >= _LEAST_SAMPLES and explained * (len(x) - 2) > _SIGNIFICANT * (yy - explained):
        return Match.CLEAR
    return Match.LOOSE if explained > _LOOSE * yy else Match.NONE


def lost_answer(sensor: Feedback, actuator: Actuator, when: str) -> SmFilterError:
    return SmFilterError(
        f"{sensor.name} does not follow {actuator.name} {when}. The sensor is stuck, or the robot is "
        "blocked, disabled or at a limit, such as one on backing up."
    )


def check_probe(actuator: Actuator, sensors: Sequence[Feedback], probe: Probe) -> None:
    """Raises SmFilterError if a sensor is reversed, or one that must answer has not."""
    for k, sensor in enumerate(sensors):
        response = probe.responses.get(k)
        # After one pair of steps, a base with an acceleration limit can look like a falling integrator.
        falls = response is not None and response.gain < 0 and (probe.final or not response.integrates)
        if falls and actuator.is_measured_by(sensor):
            raise SmFilterError(
                f"{sensor.name} falls as {actuator.name} rises, so one of them is reversed. Mend that or, "
                "if it is meant, give --kind other."
            )
        bears_a_promise = actuator.promised and actuator.gauge is not None and actuator.gauge.sensor == k
        reads_the_command = actuator.is_measured_by(sensor) and sensor.meaning.kind is actuator.range.kind
        must_answer = bears_a_promise or (reads_the_command and sensor.requested)
        if response is None and probe.final and must_answer:
            raise SmFilterError(f"{sensor.name} does not follow {actuator.name}. {_REMEDIES}")


def outgrows(response: Response, probe: Probe) -> bool:
    """Whether a speed has grown on past the velocity that was commanded."""
    is_telling = response.integrates and probe.hold >= _TELLING_HOLD
    return is_telling and response.gain * (probe.hold - response.lag) > _OVERSPEED


def check_is_velocity(actuator: Actuator, sensors: Sequence[Feedback], probe: Probe) -> None:
    """Raises SmFilterError if a velocity acts as an acceleration, as where a Twist stands for a thrust."""
    for k, response in probe.responses.items():
        is_its_speed = sensors[k].reads_speed and actuator.is_measured_by(sensors[k])
        if actuator.range.velocity and is_its_speed and outgrows(response, probe):
            raise SmFilterError(
                f"{sensors[k].name} keeps growing while {actuator.name} is held, so that is no velocity. "
                "Give --kind acceleration or --kind effort."
            )


def unanswering(sensors: Sequence[Feedback], probes: Mapping[int, Probe]) -> list[Feedback]:
    """The requested sensors that have followed no input."""
    following = {k for probe in probes.values() for k in probe.responses}
    return [sensor for k, sensor in enumerate(sensors) if sensor.requested and k not in following]


def check_any_answer(sensors: Sequence[Feedback], probes: Mapping[int, Probe]) -> None:
    """Raises SmFilterError if no requested sensor has followed any input."""
    silent = unanswering(sensors, probes)
    if len(silent) == sum(sensor.requested for sensor in sensors):
        names = " and ".join(sensor.name for sensor in silent)
        verb = "does" if len(silent) == 1 else "do"
        raise SmFilterError(f"{names} {verb} not follow the commands. {_REMEDIES}")


@dataclass
class _Flat:
    """A stretch in which a sensor has stayed within a band, with the commands that were held in it."""

    since: float
    least: float = math.inf
    most: float = -math.inf
    lowest_command: float = math.inf
    highest_command: float = -math.inf
    answer_due: float = math.inf


class SwingCheck:
    """A sensor that followed the probe must not stay flat while the input covers the probe's span again.

    Levels within that span may lie in a dead band, and steps beyond it at a limit, so those prove nothing.
    Only a position has to follow a step of that size anywhere in its range.
    """

    def __init__(self, actuator: Actuator, sensor: Feedback, probe: Probe, response: Response) -> None:
        self._sensor, self._actuator = sensor, actuator
        self._low, self._high = probe.low, probe.high
        self._band = _FLAT[response.shape] * response.swing
        rise = (
            probe.hold / 2
            if response.integrates
            else min(probe.hold, (response.settling - response.delay) / 2)
        )
        self._dwell = response.delay + rise + sensor.period
        self._smoothing = max(rise / 2, _LEAST_SMOOTHING)
        self._patience = response.delay + sensor.period + LATENCY
        self._time = self._level = math.nan
        self._command, self._held_since = math.nan, 0.0
        self._flat = _Flat(since=0.0)

    def observe(self, time: float, value: float) -> None:
        if math.isnan(self._level):
            self._time, self._level = time, value
        step = max(time - self._time, 0.0)
        self._time, self._level = time, self._level + (value - self._level) * step / (self._smoothing + step)
        flat = self._flat
        flat.least, flat.most = min(flat.least, self._level), max(flat.most, self._level)
        if flat.most - flat.least > self._band:
            self._flat = _Flat(since=time)

    def advance(self, time: float, command: float) -> None:
        """Take in the command that has acted until now."""
        if command != self._command:
            self._command, self._held_since = command, time
        flat = self._flat
        if time - max(self._held_since, flat.since) >= self._dwell:
            flat.lowest_command = min(flat.lowest_command, command)
            flat.highest_command = max(flat.highest_command, command)
            if self._covers_span(flat.lowest_command, flat.highest_command):
                flat.answer_due = min(flat.answer_due, time + self._patience)

    def check(self) -> None:
        if self._time > self._flat.answer_due:
            raise lost_answer(self._sensor, self._actuator, "any more")

    def _covers_span(self, low: float, high: float) -> bool:
        if self._actuator.range.kind is Kind.POSITION:
            return high - low >= self._high - self._low
        return low <= self._low and high >= self._high
