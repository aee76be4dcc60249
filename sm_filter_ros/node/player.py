"""`sm-filter play`: publishing a bag where `ros2 bag` is not installed."""

import math
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from sm_filter_ros.errors import LogError, SmFilterError
from sm_filter_ros.logs.bags.bag import Bag, open_bag
from sm_filter_ros.node.main import NO_ROS

_FIRST_SUBSCRIBER = 4.0  # seconds to wait for one
_SETTLED = 0.8  # seconds without a new subscriber, after which discovery counts as done
_FILTER_START = 30.0  # seconds for which a filter may be silent, as it is while it loads its model
_ASKING = 0.5  # seconds between two questions to it
_CLOCK_INTERVAL = 0.01  # seconds between times on /clock while the bag has no message


def play(
    log_path: str | os.PathLike[str],
    *,
    rate: float = 1.0,
    loop: bool = False,
    clock: bool = False,
    wait_for: str | None = None,
) -> None:
    """Publish a bag's messages unchanged, at `rate` times their recorded pace, until its end or Ctrl-C.

    With `wait_for`, nothing is published unless the filter of that name becomes active.
    """
    if not 0 < rate < math.inf:
        raise SmFilterError(f"the rate is {rate}, but must be a positive number")
    with (
        suppress(KeyboardInterrupt),
        open_bag(log_path) as bag,
        ros_node("sm_filter_play") as node,
    ):
        if wait_for is not None:
            _Filter(node, wait_for).wait_until_active()
        player = _Player(node, bag, rate, clock)
        player.wait_for_subscribers()
        while True:
            count = player.play_once()
            if not (loop and count):
                break
        player.wait_for_delivery()
        for note in bag.notes:
            print(note, file=sys.stderr)
        print(f"Played {count} messages.")


@contextmanager
def ros_node(name: str) -> Iterator[Any]:
    """A plain node with an `executor` and a context of its own, which leaves Ctrl-C to Python."""
    try:
        import rclpy
        from rclpy.executors import SingleThreadedExecutor
        from rclpy.signals import SignalHandlerOptions
    except ImportError as error:
        raise SmFilterError(NO_ROS.format(error=error)) from error
    context = rclpy.Context()
    rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
    try:
        node = rclpy.create_node(name, context=context, start_parameter_services=False)
        executor = SingleThreadedExecutor(context=context)
        executor.add_node(node)
        try:
            yield node
        finally:
            executor.shutdown()  # left to the garbage collector, it can print a traceback
            node.destroy_node()
    finally:
        context.shutdown()


class _Filter:
    """The filter node that a bag is played to."""

    def __init__(self, node: Any, name: str) -> None:
        from lifecycle_msgs.srv import GetState
        from rcl_interfaces.srv import GetParameters
        from rclpy.exceptions import InvalidServiceNameException

        self._node, self._name = node, "/" + name.lstrip("/")
        try:
            self._state = node.create_client(GetState, f"{self._name}/get_state")
            self._parameters = node.create_client(GetParameters, f"{self._name}/get_parameters")
        except InvalidServiceNameException as error:
            raise SmFilterError(f"--wait-for takes a node's name, not {name!r}.") from error

    def wait_until_active(self) -> None:
        """A filter answers only once it has tried to start itself, so then its state is the outcome."""
        if not self._is_active():
            if any(value.bool_value for value in self._ask(self._parameters, names=["autostart"]).values):
                raise self._refusal("could not start", "Its log says why.")
            print(f"Waiting for {self._name} to be activated.", file=sys.stderr, flush=True)
            while not self._is_active():
                time.sleep(_ASKING)
        nodes = self._node.get_node_names_and_namespaces()
        if [f"{namespace.rstrip('/')}/{name}" for name, namespace in nodes].count(self._name) > 1:
            raise self._refusal("is the name of several nodes", "Stop the other, or choose another name.")

    def _is_active(self) -> bool:
        return bool(self._ask(self._state).current_state.label == "active")

    def _ask(self, client: Any, **fields: Any) -> Any:
        """A reply is lost if the server has not yet discovered the client, so the question is repeated."""
        replies, deadline = [], time.monotonic() + _FILTER_START
        while time.monotonic() < deadline:
            if client.wait_for_service(_ASKING):
                replies.append(client.call_async(client.srv_type.Request(**fields)))
                self._node.executor.spin_until_future_complete(replies[-1], _ASKING)
            if answered := [reply for reply in replies if reply.done()]:
                return answered[-1].result()
        raise self._refusal(f"has not answered for {_FILTER_START:g} s", "Check its name, and that it runs.")

    def _refusal(self, cause: str, remedy: str) -> SmFilterError:
        return SmFilterError(f"{self._name} {cause}, so nothing was played. {remedy}")


class _Player:
    def __init__(self, node: Any, bag: Bag, rate: float, clock: bool) -> None:
        from rclpy.exceptions import InvalidTopicNameException
        from rclpy.qos import DurabilityPolicy, QoSProfile

        from sm_filter_ros.node.middleware import DEPTH, message_class

        self._bag, self._rate = bag, rate
        self._publishers: dict[str, Any] = {}
        for name, topic in bag.topics.items():
            if not topic.count or (clock and name == "/clock"):
                continue
            profile = QoSProfile(depth=DEPTH)
            if name.endswith(("/tf_static", "/robot_description")):
                profile.durability = DurabilityPolicy.TRANSIENT_LOCAL
            try:
                self._publishers[name] = node.create_publisher(message_class(topic.type), name, profile)
            except (SmFilterError, InvalidTopicNameException) as error:
                print(f"Leaving out {name}: {error}.", file=sys.stderr)
        if not self._publishers:
            raise LogError(
                f"{bag.path} has no message of a type that is installed, so there is nothing to play."
            )
        kind = message_class("rosgraph_msgs/msg/Clock")
        self._clock = node.create_publisher(kind, "/clock", 10) if clock else None
        self._time = kind()

    def wait_for_subscribers(self) -> None:
        """What is published before a subscriber has been discovered never reaches it."""
        count, until = 0, time.monotonic() + _FIRST_SUBSCRIBER
        while time.monotonic() < until:
            found = sum(publisher.get_subscription_count() for publisher in self._publishers.values())
            if found > count:
                count, until = found, time.monotonic() + _SETTLED
            time.sleep(0.02)

    def wait_for_delivery(self) -> None:
        from rclpy.duration import Duration

        for publisher in self._publishers.values():
            publisher.wait_for_all_acked(Duration(seconds=1))
        # A best-effort subscriber acknowledges nothing, and drops what a departed writer sent.
        time.sleep(0.2)

    def play_once(self) -> int:
        count, first, started, told = 0, 0, 0.0, -1
        for topic, received, data in self._bag.messages(self._publishers):
            if not count:
                first, started = received, time.monotonic() + _CLOCK_INTERVAL
                self._tell_time(first)  # ahead of the messages, so that a loop is seen before they come
            due = started + (received - first) / 1e9 / self._rate
            while (wait := due - time.monotonic()) > 0:
                time.sleep(min(wait, _CLOCK_INTERVAL if self._clock else 1.0))
                if self._clock and count and (now := time.monotonic()) < due:
                    self._tell_time(received - round((due - now) * self._rate * 1e9))
            if received != told:
                self._tell_time(told := received)
            self._publishers[topic].publish(bytes(data))
            count += 1
        return count

    def _tell_time(self, now: int) -> None:
        if self._clock:
            self._time.clock.sec, self._time.clock.nanosec = divmod(now, 1_000_000_000)
            self._clock.publish(self._time)
