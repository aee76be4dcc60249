"""Subscriptions that the recorder reads when it chooses, with the time at which each message arrived."""

import time
from typing import Any

from rclpy.qos import QoSProfile, ReliabilityPolicy

from sm_filter_ros.node import internals
from sm_filter_ros.node.arrival import SenderClocks
from sm_filter_ros.node.middleware import DEPTH
from sm_filter_ros.node.receiver import ExecutorReceiver

_SPINS = 20  # callbacks for each poll, where the messages have to go through an executor


class Taps:
    """All those of a `ros_node`."""

    def __init__(self, node: Any) -> None:
        self.node, self._receiver = node, internals.receiver(node)
        self._senders = SenderClocks(time.time_ns())

    def subscribe(self, kind: Any, topic: str, *, reliable: bool = False, depth: int = DEPTH) -> Any:
        """A subscription to read with `taken`."""
        reliability = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        profile = QoSProfile(depth=depth, reliability=reliability)
        return self._receiver.subscribe(kind, topic, qos_profile=profile, raw=True)

    def spin(self) -> None:
        """Serve one of the node's callbacks, if any is ready."""
        self.node.executor.spin_once(timeout_sec=0)

    def taken(self, subscription: Any) -> list[tuple[int, bytes]]:
        """The arrival time (ns) and bytes of each message that is waiting."""
        for _ in range(_SPINS if isinstance(self._receiver, ExecutorReceiver) else 0):
            self.spin()
        before = time.time_ns()
        found: list[tuple[Any, int, int]] = []
        while len(found) < DEPTH and (one := self._receiver.take(subscription)):
            found.append(one)
        # Cyclone DDS gives 0 or the time of the take. One late value after true ones arrived just now.
        if not found or 0 < found[0][2] < before:
            return [(received, bytes(data)) for data, _, received in found]
        now = time.time_ns()
        arrivals = self._senders.arrivals([(subscription, source) for _, source, _ in found], now)
        return [(min(key, now), bytes(one[0])) for (key, _), one in zip(arrivals, found, strict=True)]
