"""The thread that takes messages, filters them and publishes, while the node is active.

It waits on the subscriptions itself. An executor takes one message from each at a wake-up, which in a burst
loses the order of commands and measurements, and it spends longer on that than the filter does on a step.
"""

import threading
import time
from contextlib import ExitStack
from typing import Any

from rclpy.guard_condition import GuardCondition
from rclpy.impl.implementation_singleton import rclpy_implementation

from sm_filter_ros.errors import SignalError
from sm_filter_ros.node.configuration import Configuration
from sm_filter_ros.node.health import Health
from sm_filter_ros.node.inlet import Inlet
from sm_filter_ros.node.middleware import DEPTH
from sm_filter_ros.node.outlets import Outlets
from sm_filter_ros.signals.live import Row

_TICK = 100_000_000  # ns between chores
_TICKS_PER_REPORT = 10


class Worker:
    def __init__(self, node: Any, configuration: Configuration, outlets: Outlets) -> None:
        self._node, self._configuration, self._outlets = node, configuration, outlets
        self._pipeline = configuration.pipeline()
        self._inlets = [
            Inlet(node, topic, signals, configuration.recorded_type(topic))
            for topic, signals in configuration.topics.items()
        ]
        self.topic_names = [inlet.name for inlet in self._inlets]
        self._health = Health(node, configuration, self._pipeline, self._inlets)
        self._sim_clock = Inlet(node, "/clock", [], "rosgraph_msgs/msg/Clock")
        self._lock = threading.Lock()
        self._wake = GuardCondition(None, None, node.context)
        self._thread = threading.Thread(target=self._run, name="filter", daemon=True)
        self._stopping = False
        self._now = self._time_at_tick = self._ticks = 0

    def start(self) -> None:
        for inlet in self._inlets:
            inlet.open()
        self._follow_time_source()
        self._thread.start()

    def stop(self) -> None:
        """Nothing is published after this returns."""
        self._stopping = True
        self._wake.trigger()
        if self._thread.is_alive():
            self._thread.join()
        for inlet in [*self._inlets, self._sim_clock]:
            inlet.close()
        self._wake.destroy()

    def reset(self) -> None:
        with self._lock:
            for _, stream in self._pipeline.streams:
                stream.reset()

    def tune(self) -> None:
        with self._lock:
            self._configuration.tune(self._pipeline)

    def _run(self) -> None:
        with self._node.context.handle:
            waiter = rclpy_implementation.WaitSet(
                len(self._inlets) + 1, 1, 0, 0, 0, 0, self._node.context.handle
            )
        tick = time.monotonic_ns()
        while not self._stopping:
            tick = max(tick + _TICK, time.monotonic_ns())
            try:
                self._serve(waiter, until=tick)
            except Exception as error:
                self._recover(error)
                time.sleep(max(tick - time.monotonic_ns(), 0) / 1e9)
            try:
                if not self._stopping:
                    self._chores()
            except Exception as error:
                self._recover(error)
        waiter.destroy_when_not_in_use()

    def _recover(self, error: Exception) -> None:
        self._health.fault = f"Starting afresh after {error!r}."
        self._node.get_logger().error(self._health.fault, throttle_duration_sec=5.0)
        self.reset()

    def _serve(self, waiter: Any, until: int) -> None:
        simulated = self._follow_time_source()
        inlets = [inlet for inlet in [*self._inlets, self._sim_clock] if inlet.subscription is not None]
        handles = [inlet.subscription.handle for inlet in inlets]
        by_pointer = {handle.pointer: inlet for handle, inlet in zip(handles, inlets, strict=True)}
        with ExitStack() as in_use:
            for handle in [waiter, self._wake.handle, *handles]:
                in_use.enter_context(handle)
            due = self._pipeline.due()
            while not self._stopping and (timeout := until - time.monotonic_ns()) > 0:
                if due is not None and not simulated:
                    timeout = min(timeout, max(due - time.time_ns(), 0))
                waiter.clear_entities()
                waiter.add_guard_condition(self._wake.handle)
                for handle in handles:
                    waiter.add_subscription(handle)
                waiter.wait(timeout)
                ready = waiter.get_ready_entities("subscription")
                with self._lock:
                    self._take([by_pointer[ready[0]]] if len(ready) == 1 else inlets, simulated)
                    if (due := self._pipeline.due()) is not None and self._now >= due:
                        self._publish(self._pipeline.poll(self._now))
                        due = self._pipeline.due()

    def _follow_time_source(self) -> bool:
        """Take /clock here too. The executor sets the node's clock out of step with the messages."""
        simulated = bool(self._node.get_clock().ros_time_is_active)
        if not simulated:
            self._sim_clock.close()
        elif self._sim_clock.subscription is None:
            self._sim_clock.open()
        return simulated

    def _take(self, inlets: list[Inlet], simulated: bool) -> None:
        now = time.time_ns()
        arrived: list[tuple[int, Any, Inlet]] = []
        for inlet in inlets:  # measurements first, so that nothing that came before one is left behind
            inlet.take(arrived, DEPTH if len(inlets) > 1 else 1)  # alone, only its first is surely next
        if len(arrived) > 1:  # where the middleware gives no receive times, commands go first
            arrived.sort(key=lambda entry: (entry[0], -inlets.index(entry[2])))
        if simulated and not self._sim_clock.messages:
            self._set_time(self._node.get_clock().now().nanoseconds)
        elif not simulated and (not arrived or now < self._now):
            self._set_time(now)
        for received, message, inlet in arrived:
            if inlet is self._sim_clock:
                self._set_time(message.clock.sec * 1_000_000_000 + message.clock.nanosec)
                continue
            if not simulated:
                self._now = max(received or now, self._now)
            try:
                self._outlets.pass_on(inlet.topic, message)
                rows = self._pipeline.message(inlet.topic, message, self._now)
                inlet.unreadable = None
            except SignalError as error:
                inlet.unreadable = f"{error}."
                continue
            self._publish(rows)

    def _set_time(self, now: int) -> None:
        set_back = now < self._now - _TICK
        self._now = now if set_back else max(now, self._now)
        if set_back:
            self._publish(self._pipeline.poll(now))

    def _publish(self, rows: list[Row]) -> None:
        for row in rows:
            self._outlets.publish(row)

    def _chores(self) -> None:
        self._ticks += 1
        reporting = self._ticks % _TICKS_PER_REPORT == 0
        for inlet in self._inlets:
            if reporting or not inlet.messages:
                inlet.look()
        with self._lock:
            if self._now == self._time_at_tick:  # time stands still, so no wait would ever end
                self._publish(self._pipeline.flush())
            self._time_at_tick = self._now
            if reporting:
                self._outlets.diagnostics.publish(self._health.report())
