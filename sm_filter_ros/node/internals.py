"""Every use of rclpy's private parts, each with what to do on a release that lacks it."""

import time
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from std_msgs.msg import Empty

from sm_filter_ros.node.receiver import ExecutorReceiver, Receiver, Taken


def receiver(node: Any) -> Receiver:
    """The direct receiver, if a trial shows that all it needs is there."""
    try:
        return DirectReceiver(node)
    except (ImportError, AttributeError, TypeError) as error:
        node.get_logger().warning(
            f"This rclpy cannot be waited on directly ({error}), so messages go through its executor, "
            "which is slower."
        )
        return ExecutorReceiver(node)


def serialised_publishing(publisher: Any) -> Callable[[bytes], None]:
    """`publish` for bytes, without its checks. The caller must not destroy the publisher meanwhile."""
    publish: Callable[[bytes], None] = getattr(
        getattr(publisher, "handle", None), "publish_raw", publisher.publish
    )
    return publish


def parameter_overrides(node: Any) -> list[str]:
    """The names of the parameters that the command line and its files give, declared or not."""
    try:
        return list(node._parameter_overrides)
    except AttributeError:
        twin = Node(
            node.get_name(),
            context=node.context,
            enable_rosout=False,
            start_parameter_services=False,
            automatically_declare_parameters_from_overrides=True,
        )
        names = list(twin.get_parameters_by_prefix(""))
        twin.destroy_node()
        return names


def transitions(node: Any) -> tuple[str, dict[int, str]] | None:
    """A lifecycle node's state and the transitions out of it, or None if rclpy does not tell."""
    try:
        machine = node._state_machine
        return machine.current_state[1], {key: label for key, label, *_ in machine.available_transitions}
    except (AttributeError, TypeError, ValueError):
        return None


class _NotForTheExecutor(ReentrantCallbackGroup):
    def can_execute(self, entity: Any) -> bool:
        return False


class DirectReceiver:
    """Waits on the subscriptions in the caller's thread.

    An executor takes one message from each at a wake-up, which in a burst loses the order of commands and
    measurements, and it spends longer on that than the filter does on a step.
    """

    def __init__(self, node: Any) -> None:
        self._node, self._group = node, _NotForTheExecutor()
        self._library = import_module("rclpy.impl.implementation_singleton").rclpy_implementation
        self._waiter: Any = None
        self._watched: dict[int, Any] = {}
        self._handles: list[Any] = []
        trial = self.subscribe(Empty, "~/_trial", raw=True, qos_profile=1)
        try:
            self.watch([trial])
            self.wait(0)
            self.take(trial)
            self.close()
        finally:
            self.unsubscribe(trial)

    def subscribe(self, kind: Any, topic: str, **options: Any) -> Any:
        return self._node.create_subscription(
            kind, topic, lambda _: None, callback_group=self._group, **options
        )

    def unsubscribe(self, subscription: Any) -> None:
        self._node.destroy_subscription(subscription)

    def watch(self, subscriptions: Sequence[Any]) -> None:
        handles = [subscription.handle for subscription in subscriptions]
        if handles != self._handles:
            self.close()
            self._waiter = (
                self._library.WaitSet(len(handles), 0, 0, 0, 0, 0, self._node.context.handle)
                if handles
                else None
            )
            self._watched = {each.handle.pointer: each for each in subscriptions}
            self._handles = handles

    def wait(self, timeout: int) -> Any:
        waiter = self._waiter
        if waiter is None:
            time.sleep(timeout / 1e9)
            return None
        waiter.clear_entities()
        for handle in self._handles:
            waiter.add_subscription(handle)
        waiter.wait(timeout)
        ready = waiter.get_ready_entities("subscription")
        return self._watched[ready[0]] if len(ready) == 1 else None

    def take(self, subscription: Any) -> Taken | None:
        taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
        if taken is None:
            return None
        return taken[0], taken[1]["source_timestamp"] or 0, taken[1]["received_timestamp"] or 0

    def close(self) -> None:
        if self._waiter is not None:
            self._waiter.destroy_when_not_in_use()
        self._waiter, self._handles = None, []
