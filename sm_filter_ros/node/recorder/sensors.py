"""The topics that the recorder listens to, and the numbers that it reads in them."""

import math
import statistics
import time
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from rclpy.qos import ReliabilityPolicy
from rclpy.serialization import deserialize_message

from sm_filter_ros.errors import SmFilterError
from sm_filter_ros.logs.bags.message_types import Decoder
from sm_filter_ros.node.middleware import message_class
from sm_filter_ros.node.recorder.kinds import Kind, Meaning, meaning_of
from sm_filter_ros.node.recorder.orders import SensorLimit
from sm_filter_ros.node.recorder.rig import Feedback
from sm_filter_ros.node.recorder.stamps import Stamps
from sm_filter_ros.node.recorder.taps import Taps
from sm_filter_ros.node.recorder.topics import Entry, decoder_of
from sm_filter_ros.signals.fields import header_stamp, locate, stored_reader
from sm_filter_ros.signals.names import Signal

_SILENCE, _SILENT_PERIODS = 1.0, 5
_KEPT = 200  # samples, for a sensor's period and offset
_LATEST = 5  # samples, whose median is a reading that one wild value does not spoil
_JOINT_MESSAGES = 20  # kept of a topic, on which several nodes may each publish some joints
_LEAST_SAMPLES = 8
_STANDARD_ERRORS = 4.0  # which noise alone all but never reaches
_MOST_CORRELATION = 0.95  # a steady value with no noise at all must still count


def offset_of(values: Sequence[float]) -> float:
    """The mean, or 0 if noise could explain it. Noise that is smooth averages out more slowly."""
    if len(values) < _LEAST_SAMPLES:
        return 0.0
    mean = float(np.mean(values))
    deviations = np.array(values) - mean
    if not (squares := float(deviations @ deviations)):
        return mean
    correlation = min(max(float(deviations[1:] @ deviations[:-1]) / squares, 0.0), _MOST_CORRELATION)
    standard_error = math.sqrt(squares * (1 + correlation) / (1 - correlation)) / len(values)
    return mean if abs(mean) > _STANDARD_ERRORS * standard_error else 0.0


class Watched:
    """One number. Only a finite value counts as a sign of life, unless it is watched for its limit.

    It has an `index` if the pilot reads it, and a `limit` if the user has bounded it.
    """

    def __init__(
        self,
        signal: Signal,
        *,
        index: int | None = None,
        requested: bool = True,
        limit: SensorLimit | None = None,
    ) -> None:
        self.signal, self.index, self.requested, self.limit = signal, index, requested, limit
        self.arrivals: deque[int] = deque(maxlen=_KEPT)
        self.period = math.inf
        self.meaning = Meaning(Kind.UNKNOWN)
        self.type = ""
        self.entries = 0
        """The length of the array that the value is in, such as the number of joints."""
        self._read = stored_reader(signal)
        self._values: deque[float] = deque(maxlen=_KEPT)
        self._heard = -math.inf
        self._beyond_limit: float | None = None

    @property
    def twist(self) -> list[str] | None:
        """The path of the Twist that this is a part of."""
        is_in_one = self.meaning.kind is Kind.VELOCITY and self.meaning.axis and self.type != "Imu"
        return self.signal.field.split(".")[:-2] if is_in_one else None

    def read(self, message: Any, arrival: int) -> float | None:
        """Its value in a new message, if that has one. A range finder's −inf is "too close" (REP 117)."""
        value = self._read(message)
        if value is None or math.isnan(value) or (math.isinf(value) and not self.limit):
            return None
        if not self.arrivals:
            self._get_to_know(message)
        self.arrivals.append(arrival)
        self._values.append(value)
        self._heard = time.monotonic()
        if self.limit and not self.limit.low <= value <= self.limit.high:
            self._beyond_limit = value
        return value

    def forget(self) -> None:
        self.arrivals.clear()
        self._values.clear()
        self._beyond_limit = None

    def measure_period(self) -> None:
        steps = [later - earlier for earlier, later in pairwise(self.arrivals)]
        self.period = max(statistics.mean(steps), statistics.median(steps), 1000) / 1e9

    def check(self, now: float) -> None:
        if now - self._heard > max(_SILENCE, _SILENT_PERIODS * self.period):
            raise SmFilterError(f"{self.signal.source} has been silent for {now - self._heard:.1f} s.")
        if self.limit and self._beyond_limit is not None:
            raise SmFilterError(
                f"{self.signal.source} reads {self._beyond_limit:.4g}, outside its --limit of "
                f"{self.limit.low:g} to {self.limit.high:g}."
            )

    def as_feedback(self) -> Feedback:
        values = list(self._values)
        return Feedback(
            name=self.signal.source,
            meaning=self.meaning,
            period=self.period,
            requested=self.requested,
            reading=statistics.median(values[-_LATEST:]),
            offset=offset_of(values),
            inertial=self.type == "Imu",
            is_angle=self.signal.is_angle or self.meaning.joint is not None,
        )

    def _get_to_know(self, message: Any) -> None:
        self.meaning = meaning_of(self.signal, message)
        self.type = type(message).__name__
        if self.signal.steps[-1][1] is not None:
            self.entries = len(getattr(*locate(self.signal, message)[:2]))


class SensorTopic:
    """Subscribes once there is a publisher to take the type from."""

    def __init__(self, taps: Taps, name: str) -> None:
        self.name = name
        self.sensors: list[Watched] = []
        self._taps, self._node, self._type = taps, taps.node, ""
        self._subscription: Any = None
        self._decoder: Decoder | None = None
        self._joint_states: deque[Any] = deque(maxlen=_JOINT_MESSAGES)

    @property
    def has_joint_states(self) -> bool:
        return bool(self._joint_states)

    def connect(self) -> None:
        if self._subscription or not (publishers := self._node.get_publishers_info_by_topic(self.name)):
            return
        self._type = publishers[0].topic_type
        reliable = all(each.qos_profile.reliability == ReliabilityPolicy.RELIABLE for each in publishers)
        self._subscription = self._taps.subscribe(message_class(self._type), self.name, reliable=reliable)

    def forget(self) -> None:
        """Drop what has come so far."""
        if self._subscription:
            self._taps.taken(self._subscription)
        self._joint_states.clear()
        for sensor in self.sensors:
            sensor.forget()

    def take(self, stamps: Stamps) -> Iterator[tuple[Entry, list[tuple[int, float]]]]:
        """Each new message, with the index and value of the numbers that the pilot reads in it."""
        tells_the_time = any(sensor.index is not None for sensor in self.sensors)
        for arrival, data in self._taps.taken(self._subscription) if self._subscription else ():
            self._decoder = self._decoder or decoder_of(self.name, self._type, data)
            message, values = deserialize_message(data, self._subscription.msg_type), []
            for sensor in self.sensors:
                if (value := sensor.read(message, arrival)) is not None and sensor.index is not None:
                    values.append((sensor.index, value))
            if tells_the_time and (stamp := header_stamp(message)):
                stamps.observe(self.name, arrival, stamp)
            if self._type == "sensor_msgs/msg/JointState":
                self._joint_states.append(message)
            yield Entry(arrival, self.name, self._decoder, data), values

    def positions(self) -> dict[str, float]:
        """Where the joints stand that its latest messages name."""
        readings: dict[str, list[float]] = {}
        for message in self._joint_states:
            for name, position in zip(message.name, message.position, strict=False):
                if math.isfinite(position):
                    readings.setdefault(name, []).append(position)
        return {name: statistics.median(values[-_LATEST:]) for name, values in readings.items()}
