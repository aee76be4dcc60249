"""The thread that takes messages, filters them and publishes, while the node is active.

It waits on the subscriptions itself. An executor takes one message from each at a wake-up, which in a burst
loses the order of commands and measurements, and it spends longer on that than the filter does on a step.
"""

import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from rclpy.guard_condition import GuardCondition
from rclpy.impl.implementation_singleton import rclpy_implementation

from sm_filter_ros.errors import SignalError
from sm_filter_ros.node.configuration import Configuration
from sm_filter_ros.node.health import Health
from sm_filter_ros.node.inlet import Inlet
from sm_filter_ros.node.outlets import Outlets
from sm_filter_ros.signals.live import Row

_TICK = 100_000_000  # ns between chores
_TICKS_PER_REPORT = 10
_SHORTEST_SIM_WAIT = 2_000_000  # simulated time may stand still just short of what is waited for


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
        self._clock = node.get_clock()
        self._lock = threading.Lock()
        self._wake = GuardCondition(None, None, node.context)
        self._thread = threading.Thread(target=self._run, name="filter", daemon=True)
        self._stopping = False
        self._now = self._time_at_tick = self._ticks = 0

    def start(self) -> None:
        for inlet in self._inlets:
            inlet.open()
        self._thread.start()

    def stop(self) -> None:
        """Nothing is published after this returns."""
        self._stopping = True
        self._wake.trigger()
        if self._thread.is_alive():
            self._thread.join()
        for inlet in self._inlets:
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
            waiter = rclpy_implementation.WaitSet(len(self._inlets), 1, 0, 0, 0, 0, self._node.context.handle)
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
        inlets = [inlet for inlet in self._inlets if inlet.subscription is not None]
        handles = [inlet.subscription.handle for inlet in inlets]
        simulated = self._clock.ros_time_is_active
        clock: Callable[[], int] = (lambda: self._clock.now().nanoseconds) if simulated else time.time_ns
        with ExitStack() as in_use:
            for handle in [waiter, self._wake.handle, *handles]:
                in_use.enter_context(handle)
            while not self._stopping and (timeout := until - time.monotonic_ns()) > 0:
                due = self._pipeline.due()
                if due is not None:
                    timeout = min(timeout, max(due - clock(), _SHORTEST_SIM_WAIT if simulated else 0))
                waiter.clear_entities()
                waiter.add_guard_condition(self._wake.handle)
                for handle in handles:
                    waiter.add_subscription(handle)
                waiter.wait(timeout)
                now = clock()
                with self._lock:
                    self._take(inlets, now, simulated)
                    if (due := self._pipeline.due()) is not None and now >= due:
                        self._publish(self._pipeline.poll(max(now, self._now)))

    def _take(self, inlets: list[Inlet], now: int, simulated: bool) -> None:
        arrived: list[tuple[int, Any, Inlet]] = []
        for inlet in inlets:  # measurements first, so that no command that came before one is left behind
            inlet.take(arrived)
        if len(arrived) > 1:  # where the middleware gives no receive times, commands go first
            arrived.sort(key=lambda entry: (entry[0], -inlets.index(entry[2])))
        if now < self._now - _TICK:
            self._now = 0  # the clock has been set back
            self._publish(self._pipeline.poll(now))
        for received, message, inlet in arrived:
            self._now = max(now if simulated or not received else received, self._now)
            try:
                self._outlets.pass_on(inlet.topic, message)
                rows = self._pipeline.message(inlet.topic, message, self._now)
                inlet.unreadable = None
            except SignalError as error:
                inlet.unreadable = f"{error}."
                continue
            self._publish(rows)
        if not arrived:
            self._now = max(now, self._now)

    def _publish(self, rows: list[Row]) -> None:
        for row in rows:
            self._outlets.publish(row)

    def _chores(self) -> None:
        self._ticks += 1
        reporting = self._ticks % _TICKS_PER_REPORT == 0
        for inlet in self._inlets:
            if reporting or not inlet.messages:
                inlet.look()
        now = self._clock.now().nanoseconds
        with self._lock:
            if now == self._time_at_tick:  # time stands still, so no wait would ever end
                self._publish(self._pipeline.flush())
            self._time_at_tick = now
            if reporting:
                self._outlets.diagnostics.publish(self._health.report())
