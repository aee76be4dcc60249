"""A command's topic, which the recorder must have to itself."""

import time
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from rclpy.qos import (
    DurabilityPolicy,
    QoSCompatibility,
    QoSProfile,
    qos_check_compatible,
)
from rclpy.serialization import deserialize_message

from sm_filter_ros.errors import LogError, SmFilterError
from sm_filter_ros.logs.bags.message_types import Decoder
from sm_filter_ros.logs.bags.storage.base import Connection
from sm_filter_ros.logs.bags.writer import build
from sm_filter_ros.node.middleware import DEPTH, message_class
from sm_filter_ros.node.recorder.graph import NodeName
from sm_filter_ros.node.recorder.messages import CommandMessage, as_dictionary, as_received
from sm_filter_ros.node.recorder.taps import Taps
from sm_filter_ros.signals.names import Signal


class Entry(NamedTuple):
    """A message for the bag, with its time in ns."""

    time: int
    topic: str
    decoder: Decoder
    data: bytes


def decoder_of(topic: str, kind: str, example: bytes | None = None) -> Decoder:
    try:
        return Decoder(Connection(topic=topic, type=kind), Path(), example)
    except LogError as error:
        raise LogError(f"{topic} cannot be recorded: {error}.") from error


class CommandTopic:
    """Publishes the inputs with these indices, in the type and quality of service of the subscribers."""

    def __init__(self, taps: Taps, name: str, inputs: dict[int, Signal], subscribers: Sequence[Any]) -> None:
        self.name, self.indices, self._taps, self._node = name, list(inputs), taps, taps.node
        self.type, self.message = _choose_type(subscribers, list(inputs.values()))
        self._subscriptions = [each for each in subscribers if each.topic_type == self.type]
        self.subscribers = {NodeName.of(each) for each in self._subscriptions}
        self.robots: set[NodeName] = set()
        """The subscribers that have been confirmed to be the robot."""
        self._decoder = decoder_of(name, self.type)
        example = self.message.filled([0.0] * len(inputs), 0)
        try:
            deserialize_message(self._encoded(example), self.message.kind)
        except Exception as error:  # rosbags runs generated code, which can fail in any way
            raise LogError(f"{name} cannot be recorded: {self.type} is defined otherwise here.") from error
        profile = QoSProfile(depth=1)  # a command that is late is not worth sending again
        if any(
            each.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL for each in self._subscriptions
        ):
            profile.durability = DurabilityPolicy.TRANSIENT_LOCAL
        for policy in ("deadline", "liveliness_lease_duration"):
            setattr(profile, policy, min(getattr(each.qos_profile, policy) for each in self._subscriptions))
        for each in self._subscriptions:
            verdict, reason = qos_check_compatible(profile, each.qos_profile)
            if verdict == QoSCompatibility.ERROR:
                raise SmFilterError(f"{each.node_name} would not receive {name}: {reason}")
        self.publisher = taps.node.create_publisher(self.message.kind, name, profile)
        self.echo = taps.subscribe(self.message.kind, name)
        self._sent: deque[Any] = deque(maxlen=DEPTH)

    @property
    def matched(self) -> bool:
        """Whether the publisher has found the subscribers, beside its own echo."""
        return bool(self.publisher.get_subscription_count() > len(self._subscriptions))

    def send(self, values: Sequence[float], stamp: int) -> Entry:
        """Publish this topic's share of the values of all inputs."""
        message, now = self.message.filled([values[index] for index in self.indices], stamp), time.time_ns()
        self.publisher.publish(message)
        self._sent.append(as_received(message))
        return Entry(now, self.name, self._decoder, self._encoded(message))

    def _encoded(self, message: Any) -> bytes:
        """rclpy's own bytes can end in uninitialised memory, which readers of the bag would refuse."""
        store = self._decoder.store
        return bytes(store.serialize_cdr(build(store, self.type, as_dictionary(message)), self.type))

    def check_alone(self) -> None:
        """rclpy does not tell who sent a message, so each that comes is ticked off against those sent."""
        for _, data in self._taps.taken(self.echo):
            try:
                self._sent.remove(deserialize_message(data, self.message.kind))
            except ValueError:
                others = ", ".join(self.rivals()) or "it has left again"
                raise SmFilterError(
                    f"Another publisher is sending on {self.name} ({others}). Stop it first."
                ) from None

    def check_obeyed(self) -> None:
        subscriptions = self._node.get_subscriptions_info_by_topic(self.name)
        present = {NodeName.of(each) for each in subscriptions if each.topic_type == self.type}
        if not self.robots & present:
            raise SmFilterError(f"Nothing subscribes to {self.name} any more that is the robot.")

    def rivals(self) -> list[str]:
        """The other nodes that publish here, whether or not they are sending."""
        names = {each.node_name for each in self._node.get_publishers_info_by_topic(self.name)}
        return sorted(names - {self._node.get_name()})


def _choose_type(subscribers: Sequence[Any], signals: list[Signal]) -> tuple[str, CommandMessage]:
    usable, refusals = {}, []
    for name in sorted({each.topic_type for each in subscribers}):
        try:
            usable[name] = CommandMessage(message_class(name), signals)
        except SmFilterError as error:
            refusals.append(error)
    if len(usable) > 1:
        raise SmFilterError(
            f"The subscribers of {signals[0].topic} differ in type: {', '.join(usable)}. Stop the wrong one."
        )
    if not usable:
        raise refusals[0]
    return usable.popitem()
