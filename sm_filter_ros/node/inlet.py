"""One subscribed topic: finding its type, taking its messages, and telling why none come."""

from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.qos import QoSCompatibility, qos_check_compatible

from sm_filter_ros.errors import SmFilterError
from sm_filter_ros.node.middleware import DEPTH, message_class, qos
from sm_filter_ros.signals.fields import reader
from sm_filter_ros.signals.names import Signal


class _NotForTheExecutor(ReentrantCallbackGroup):
    def can_execute(self, entity: Any) -> bool:
        return False


def class_with(signals: list[Signal], type_name: str) -> Any:
    """The message class, if it is installed and has the signals' fields. Raises SmFilterError otherwise."""
    kind = message_class(type_name)
    for signal in signals:
        reader(signal)(kind())
    return kind


class Inlet:
    """Subscribes best-effort, which matches every publisher. The type is the model's or else the graph's."""

    def __init__(self, node: Any, topic: str, signals: list[Signal], expected: str | None) -> None:
        self.topic, self.name = topic, node.resolve_topic_name(topic)
        self.subscription: Any = None
        self.messages = 0
        self.mismatch: str | None = None
        """What is wrong with a publisher's type or QoS."""
        self.unreadable: str | None = None
        """What was wrong with the latest message."""
        self._node, self._signals, self._expected = node, signals, expected
        self._group = _NotForTheExecutor()
        self._type: str | None = None
        self._publishers = 0

    def open(self) -> None:
        if self._expected:
            self._subscribe(self._expected)

    def close(self) -> None:
        if self.subscription is not None:
            self._node.destroy_subscription(self.subscription)
        self.subscription = self._type = None

    def take(self, into: list[tuple[int, Any, "Inlet"]], most: int = DEPTH) -> None:
        """Append what has arrived, with the middleware's receive time, which some give as 0."""
        subscription = self.subscription
        for _ in range(most):
            taken = subscription.handle.take_message(subscription.msg_type, False)
            if taken is None:
                return
            self.messages += 1
            into.append((taken[1]["received_timestamp"], taken[0], self))

    def look(self) -> None:
        """Compare the subscription with the publishers, and follow them if their type will do."""
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        self._publishers, self.mismatch = len(publishers), None
        found = sorted({publisher.topic_type for publisher in publishers})
        if found and self._type not in found:
            refusals = []
            for kind in found:
                if (refusal := self._subscribe(kind)) is None:
                    break
                refusals.append(refusal)
            else:
                expected = self._type or self._expected or f"a type with {self._signals[0].field}"
                self.mismatch = (
                    f"Waiting for {self.name}: expected {expected}, found {', '.join(found)} "
                    f"({refusals[0]}). Change the publisher, or the fields in 'inputs' or 'outputs'."
                )
                return
        for publisher in publishers:
            if publisher.topic_type != self._type:
                self.mismatch = (
                    f"{self.name}: expected {self._type}, found {publisher.topic_type} from "
                    f"{publisher.node_name}, whose messages are not received."
                )
                continue
            verdict, reason = qos_check_compatible(publisher.qos_profile, self.subscription.qos_profile)
            if verdict == QoSCompatibility.ERROR:
                cause = " ".join(part for part in reason.split(";") if "ERROR" in part).replace("ERROR: ", "")
                self.mismatch = (
                    f"{self.name}: the QoS of {publisher.node_name} is incompatible ({cause}). "
                    f"Change the publisher or qos_overrides.{self.name}.subscription."
                )

    def waiting(self) -> str:
        """Why nothing has come, where no mismatch explains it."""
        state = "its publisher has sent nothing" if self._publishers else "it has no publisher"
        return f"Waiting for {self.name} ({self._type or self._expected or 'any type'}): {state}."

    def _subscribe(self, type_name: str) -> str | None:
        try:
            kind = class_with(self._signals, type_name)
        except SmFilterError as error:
            return str(error)
        self.close()
        self.subscription = self._node.create_subscription(
            kind, self.topic, lambda _: None, callback_group=self._group, **qos(reliable=False)
        )
        self._type = type_name
        return None
