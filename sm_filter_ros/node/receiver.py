"""How the worker gets its messages, and the way to do so that needs only rclpy's public API."""

import threading
import time
from collections import deque
from collections.abc import Sequence
from typing import Any, Protocol

from sm_filter_ros.node.middleware import DEPTH

Taken = tuple[Any, int, int]
"""A message with the middleware's source and received timestamps in ns, each 0 where there is none."""

_QUIET, _LONGEST_BURST = 0.001, 0.1  # seconds


class Receiver(Protocol):
    """Subscriptions that one thread at a time waits on and takes from."""

    def subscribe(self, kind: Any, topic: str, **options: Any) -> Any:
        """The options are those of `create_subscription`."""

    def unsubscribe(self, subscription: Any) -> None: ...

    def watch(self, subscriptions: Sequence[Any]) -> None:
        """Say which must end a wait, before the first and after each change. Each one adds to the latency."""

    def wait(self, timeout: int) -> Any:
        """Wait so many ns for a message. Returns a subscription if that one alone has any, or else None."""

    def take(self, subscription: Any) -> Taken | None: ...

    def close(self) -> None: ...


class ExecutorReceiver:
    """The node's executor queues the messages. It takes the topics in turn, so a burst is waited out."""

    def __init__(self, node: Any) -> None:
        self._node = node
        self._queues: dict[Any, deque[Taken]] = {}
        self._news = threading.Event()

    def subscribe(self, kind: Any, topic: str, **options: Any) -> Any:
        queue: deque[Taken] = deque(maxlen=DEPTH)

        def keep(message: Any, *info: Any) -> None:
            # From here, a received timestamp cannot be told from the time of the executor's take.
            queue.append((message, (info[0]["source_timestamp"] or 0) if info else 0, 0))
            self._news.set()

        subscription = self._node.create_subscription(kind, topic, keep, **options)
        if hasattr(subscription, "CallbackType"):  # from Iron on, a callback can ask for the message's info
            subscription.callback = lambda message, info: keep(message, info)
        self._queues[subscription] = queue
        return subscription

    def unsubscribe(self, subscription: Any) -> None:
        del self._queues[subscription]
        self._node.destroy_subscription(subscription)

    def watch(self, subscriptions: Sequence[Any]) -> None:
        """Every subscription ends a wait."""

    def wait(self, timeout: int) -> Any:
        if any(self._queues.values()) or self._news.wait(timeout / 1e9):
            until = time.monotonic() + _LONGEST_BURST
            self._news.clear()
            while self._news.wait(_QUIET) and time.monotonic() < until:
                self._news.clear()

    def take(self, subscription: Any) -> Taken | None:
        queue = self._queues[subscription]
        return queue.popleft() if queue else None

    def close(self) -> None:
        self._queues.clear()
