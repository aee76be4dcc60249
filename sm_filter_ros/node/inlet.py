"""One subscribed topic: finding its type and QoS, taking its messages, and telling why none come."""

import time
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from rclpy.qos import QoSCompatibility, qos_check_compatible

from sm_filter_ros.errors import SmFilterError
from sm_filter_ros.node.internals import parameter_overrides
from sm_filter_ros.node.middleware import DEPTH, is_latched, matching, message_class, qos
from sm_filter_ros.node.receiver import Receiver
from sm_filter_ros.node.wire import Numbers, WireReader
from sm_filter_ros.signals.fields import header_stamp, reader
from sm_filter_ros.signals.limits import limited_reader
from sm_filter_ros.signals.names import Signal

Letter = tuple[int, "Inlet", Any, int, bool]
"""A message's arrival (0 if unknown), inlet, content and source timestamp, and whether it was latched."""

_REPLAY = 100_000_000  # ns within which a publisher's kept messages come


@dataclass
class _Replay:
    """When a subscription was made, and when it first gave a message that was sent before that."""

    subscribed: int
    began: int | None = None


def class_with(signals: list[Signal], type_name: str) -> Any:
    """The message class, if it is installed and has the signals' fields. Raises SmFilterError otherwise."""
    kind = message_class(type_name)
    for signal in signals:
        reader(signal)(kind())
    return kind


class Inlet:
    """Subscribes best-effort, which matches every publisher. The type is the model's or else the graph's.

    With `match`, a subscription with the reliability and durability of each publisher that offers more stands
    beside that one. No single QoS both gets a latched message and hears a later publisher that offers less.
    With `whole`, messages are always converted to Python; otherwise they may stay serialised.
    """

    def __init__(
        self,
        node: Any,
        receiver: Receiver,
        topic: str,
        *,
        signals: list[Signal],
        expected: str | None,
        match: bool = False,
        whole: bool = False,
    ) -> None:
        self.topic, self.name = topic, node.resolve_topic_name(topic)
        self.subscriptions: list[Any] = []
        """The one that matches every publisher comes first."""
        self.messages = 0
        self.mismatch: str | None = None
        """What is wrong with a publisher's type or QoS."""
        self.unreadable: str | None = None
        """What was wrong with the latest message."""
        self.numbers: Callable[[Any], Numbers] = self._numbers
        """The stamp and the signals' values of a message that `take` gave."""
        self._node, self._receiver, self._signals, self._expected = node, receiver, signals, expected
        self._readers = [limited_reader(signal) for signal in signals]
        self._match, self._whole = match, whole
        prefix = f"qos_overrides.{self.name}.subscription."
        given = parameter_overrides(node) if match else []
        self._overridden = {name.removeprefix(prefix) for name in given if name.startswith(prefix)}
        self._type: str | None = None
        self._publishers: list[Any] = []
        self._seen: OrderedDict[int, Any] = OrderedDict()  # the subscription that gave each source timestamp
        self._newest = 0
        self._replays: dict[Any, _Replay] = {}
        self._timed = False

    def open(self) -> None:
        if self._expected:
            self._subscribe(self._expected)

    def close(self) -> None:
        while self.subscriptions:
            self._drop(self.subscriptions[-1])
        self._type = None

    def take(self, subscription: Any, into: list[Letter]) -> bool:
        """Append the next message, unless another subscription has given it. False if none was waiting."""
        before = time.time_ns()
        taken = self._receiver.take(subscription)
        if taken is None:
            return False
        message, source, received = taken
        # Cyclone DDS gives 0 or the time of the take. One late value among true ones arrived just now.
        timed, self._timed = self._timed, 0 < received < before
        latched = False
        if self._match and source:
            latched = self._was_kept(subscription, source, before)
            if self._is_stale(subscription, source, latched=latched):
                return True
        self.messages += 1
        into.append((received if timed or self._timed else 0, self, message, source, latched))
        return True

    def _was_kept(self, subscription: Any, source: int, now: int) -> bool:
        """Whether this is a latched message. Cyclone DDS hands those to a volatile subscription too.

        Every message of a computer whose clock is behind looks old, but only the first come all at once.
        """
        replay = self._replays[subscription]
        if source >= replay.subscribed:
            return False
        if replay.began is None and self._may_have_latched_publisher():
            replay.began = now
        return replay.began is not None and now - replay.began < _REPLAY

    def _may_have_latched_publisher(self) -> bool:
        """A message can come before its publisher shows in the graph."""
        publishers = self._publishers
        if self.has_new_publishers():
            publishers = self._node.get_publishers_info_by_topic(self.topic)
        return not publishers or any(is_latched(publisher.qos_profile) for publisher in publishers)

    def _is_stale(self, subscription: Any, source: int, *, latched: bool) -> bool:
        """Whether this is a copy, or was sent again after a later command had come."""
        if self._seen.get(source, subscription) is not subscription:
            return True
        if source < self._newest and (latched or subscription is not self.subscriptions[0]):
            return True
        self._seen[source], self._newest = subscription, source
        if len(self._seen) > 2 * DEPTH:
            self._seen.popitem(last=False)
        return False

    def _numbers(self, message: Any) -> Numbers:
        return header_stamp(message), [read(message) for read in self._readers]

    def has_new_publishers(self) -> bool:
        """A quick check of whether it is time to `look`."""
        return bool(self._node.count_publishers(self.name) != len(self._publishers))

    def look(self) -> None:
        """Compare the subscription with the publishers, and follow them if their type will do."""
        self._publishers = publishers = self._node.get_publishers_info_by_topic(self.topic)
        self.mismatch = None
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
        offers = []
        for publisher in publishers:
            if publisher.topic_type != self._type:
                self.mismatch = (
                    f"{self.name}: expected {self._type}, found {publisher.topic_type} from "
                    f"{publisher.node_name}, whose messages are not received."
                )
                continue
            verdict, reason = qos_check_compatible(publisher.qos_profile, self.subscriptions[0].qos_profile)
            if verdict == QoSCompatibility.ERROR:
                cause = " ".join(part for part in reason.split(";") if "ERROR" in part).replace("ERROR: ", "")
                self.mismatch = (
                    f"{self.name}: the QoS of {publisher.node_name} is incompatible ({cause}). "
                    f"Change the publisher or qos_overrides.{self.name}.subscription."
                )
            else:
                offers.append(publisher.qos_profile)
        if self._match and offers:
            self._follow(offers)

    def _follow(self, offers: list[Any]) -> None:
        first, *others = self.subscriptions
        wanted = [matching(first.qos_profile, offer, keep=self._overridden) for offer in offers]
        for options in wanted:
            if all(options["qos_profile"] != each.qos_profile for each in self.subscriptions):
                self._add(first.msg_type, raw=first.raw, **options)
        for subscription in others:
            if all(options["qos_profile"] != subscription.qos_profile for options in wanted):
                self._drop(subscription)

    def waiting(self) -> str:
        """Why nothing has come, where no mismatch explains it."""
        state = "nothing has come since the node subscribed" if self._publishers else "it has no publisher"
        kept = any(is_latched(publisher.qos_profile) for publisher in self._publishers)
        asked_for = any(is_latched(subscription.qos_profile) for subscription in self.subscriptions)
        if kept and "durability" in self._overridden and not asked_for:
            state += ", and qos_overrides keeps it from getting a latched message"
        return f"Waiting for {self.name} ({self._type or self._expected or 'any type'}): {state}."

    def _subscribe(self, type_name: str) -> str | None:
        try:
            kind = class_with(self._signals, type_name)
        except SmFilterError as error:
            return str(error)
        self.close()
        decoder = None if self._whole else WireReader.of(kind, self._signals)
        self.numbers = decoder or self._numbers
        self._add(kind, raw=decoder is not None, **qos(reliable=False))
        self._type = type_name
        return None

    def _add(self, kind: Any, **options: Any) -> None:
        made = time.time_ns()
        self.subscriptions.append(subscription := self._receiver.subscribe(kind, self.topic, **options))
        self._replays[subscription] = _Replay(made)

    def _drop(self, subscription: Any) -> None:
        self.subscriptions.remove(subscription)
        del self._replays[subscription]
        self._receiver.unsubscribe(subscription)
