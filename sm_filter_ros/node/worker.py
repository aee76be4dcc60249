"""The thread that takes messages, filters them in their order of arrival and publishes, while active."""

import threading
import time
from operator import itemgetter
from typing import Any

from sm_filter_ros.errors import SignalError
from sm_filter_ros.node import internals
from sm_filter_ros.node.arrival import SenderClocks
from sm_filter_ros.node.configuration import Configuration
from sm_filter_ros.node.health import Diagnostics
from sm_filter_ros.node.inlet import Inlet, Letter
from sm_filter_ros.node.middleware import DEPTH
from sm_filter_ros.node.outlets import Outlets
from sm_filter_ros.node.wire import Numbers
from sm_filter_ros.signals.forecast import Forecast
from sm_filter_ros.signals.live import Row
from sm_filter_ros.signals.names import Signal

_CLOCK = [Signal.parse(f"/clock:clock.{field}") for field in ("sec", "nanosec")]
_TICK = 100_000_000  # ns between chores
_TICKS_PER_REPORT = 10


class Worker:
    def __init__(self, node: Any, configuration: Configuration, outlets: Outlets) -> None:
        self._node, self._configuration, self._outlets = node, configuration, outlets
        self._pipeline = configuration.pipeline()
        self._forecaster = configuration.forecaster(self._pipeline)
        self._receiver = receiver = internals.receiver(node)
        measured = {signal.topic for signal in configuration.sensors}
        self._republished = {
            signal.topic for signal in configuration.outputs if configuration.values["republish"]
        }
        self._inlets = [
            Inlet(
                node,
                receiver,
                topic,
                signals=signals,
                expected=configuration.recorded_type(topic),
                match=topic not in measured,
                whole=topic in self._republished,
            )
            for topic, signals in self._pipeline.topics.items()
        ]
        self.topic_names = [inlet.name for inlet in self._inlets]
        self._health = Diagnostics(node, configuration, self._pipeline, self._inlets)
        self._sim_clock = Inlet(node, receiver, "/clock", signals=_CLOCK, expected="rosgraph_msgs/msg/Clock")
        self._lock = threading.RLock()
        self._senders = SenderClocks(time.time_ns())
        self._thread = threading.Thread(target=self._run, name="filter", daemon=True)
        self._stopping = False
        self._now = self._time_at_tick = self._ticks = 0

    def start(self) -> None:
        for inlet in self._inlets:
            inlet.open()
            inlet.look()
        self._follow_time_source()
        self._thread.start()

    def stop(self) -> None:
        """Takes up to a tick. Nothing is published after this returns."""
        self._stopping = True
        if self._thread.is_alive():
            self._thread.join()
        for inlet in [*self._inlets, self._sim_clock]:
            inlet.close()
        self._receiver.close()

    def reset(self) -> None:
        with self._lock:
            for _, stream in self._pipeline.streams:
                stream.reset()

    def tune(self) -> None:
        with self._lock:
            self._configuration.tune(self._pipeline)

    def _run(self) -> None:
        tick = time.monotonic_ns()
        while not self._stopping:
            tick = max(tick + _TICK, time.monotonic_ns())
            try:
                self._serve(until=tick)
            except Exception as error:
                self._recover(error)
                time.sleep(max(tick - time.monotonic_ns(), 0) / 1e9)
            try:
                if not self._stopping:
                    self._chores()
            except Exception as error:
                self._recover(error)

    def _recover(self, error: Exception) -> None:
        """After an error that may have left a filter halfway through a step."""
        self._health.fault = f"Starting afresh after {error!r}."
        self._node.get_logger().error(self._health.fault, throttle_duration_sec=5.0)
        self.reset()

    def _leave_out(self, what: str, error: Exception) -> None:
        """After an error in reading or publishing one message, which costs nothing but that message."""
        self._health.fault = f"Left out {what} after {error!r}."
        self._node.get_logger().error(self._health.fault, throttle_duration_sec=5.0)

    def _serve(self, until: int) -> None:
        simulated = self._follow_time_source()
        listening = [inlet for inlet in [self._sim_clock, *self._inlets[::-1]] if inlet.subscriptions]
        inlets = {subscription: inlet for inlet in listening for subscription in inlet.subscriptions}
        # The further subscriptions of a command give copies, but for a message that was latched or lost.
        further = [(inlet, subscription) for inlet in listening for subscription in inlet.subscriptions[1:]]
        self._receiver.watch([inlet.subscriptions[0] for inlet in listening])
        due = self._pipeline.due()
        while not self._stopping and (timeout := until - time.monotonic_ns()) > 0:
            if due is not None and not simulated:
                timeout = min(timeout, max(due - time.time_ns(), 0))
            if self._forecaster and not simulated:
                timeout = min(timeout, max(self._forecaster.due - time.time_ns(), 0))
            alone = self._receiver.wait(timeout)
            with self._lock:
                letters: list[Letter] = []
                if alone is not None:  # only its first message is surely the next of all
                    self._take(inlets[alone], alone, letters)
                    if letters:
                        self._handle(letters, simulated)
                        letters = []
                    for inlet, subscription in further:
                        self._take(inlet, subscription, letters)
                if alone is None or letters:
                    self._drain(inlets, letters)
                    self._handle(letters, simulated)
                if (due := self._pipeline.due()) is not None and self._now >= due:
                    self._publish(self._pipeline.poll(self._now))
                    due = self._pipeline.due()
                if self._forecaster and (forecast := self._forecaster.poll(self._now)):
                    self._publish_forecast(forecast)

    def _follow_time_source(self) -> bool:
        """Take /clock here too. The executor sets the node's clock out of step with the messages."""
        simulated = bool(self._node.get_clock().ros_time_is_active)
        if not simulated:
            self._sim_clock.close()
        elif not self._sim_clock.subscriptions:
            self._sim_clock.open()
        return simulated

    def _take(self, inlet: Inlet, subscription: Any, letters: list[Letter]) -> bool:
        try:
            return inlet.take(subscription, letters)
        except Exception as error:  # rclpy could not convert it
            self._leave_out(f"a message on {inlet.name}", error)
            return True

    def _drain(self, inlets: dict[Any, Inlet], letters: list[Letter]) -> None:
        """Take until every queue is empty at once, so that no earlier message is left behind."""
        for _ in range(DEPTH):
            if not sum(self._take(inlet, subscription, letters) for subscription, inlet in inlets.items()):
                return

    def _handle(self, letters: list[Letter], simulated: bool) -> None:
        now = time.time_ns()
        if len(letters) != 1 or not letters[0][0]:
            letters = self._in_order(letters, now)
        if simulated:
            if not self._sim_clock.messages:
                self._set_time(self._node.get_clock().now().nanoseconds)
        elif not letters or now < self._now:
            self._set_time(now)
        for received, inlet, message, _, latched in letters:
            if not simulated and received > self._now:
                self._now = received
            if numbers := self._read(inlet, message):
                try:
                    self._use(inlet, message, numbers, latched=latched)
                except Exception as error:
                    self._recover(error)

    def _read(self, inlet: Inlet, message: Any) -> Numbers | None:
        try:
            if inlet.topic in self._republished:
                self._outlets.pass_on(inlet.topic, message)
            numbers = inlet.numbers(message)
        except SignalError as error:
            inlet.unreadable = f"{error}."
            return None
        except Exception as error:
            self._leave_out(f"a message on {inlet.name}", error)
            return None
        inlet.unreadable = None
        return numbers

    def _use(self, inlet: Inlet, message: Any, numbers: Numbers, *, latched: bool) -> None:
        stamp, values = numbers
        if inlet is self._sim_clock:
            seconds, nanoseconds = values
            self._set_time(int(seconds or 0) * 1_000_000_000 + int(nanoseconds or 0))
        else:
            rows = self._pipeline.take(inlet.topic, stamp, values, self._now, message, latched=latched)
            self._publish(rows)

    def _in_order(self, letters: list[Letter], now: int) -> list[Letter]:
        """The messages by arrival, each with its time. With no times at all, they stay as they were taken."""
        unknown = [(inlet, source) for received, inlet, _, source, _ in letters if not received]
        estimates = iter(self._senders.arrivals(unknown, now) if unknown else ())
        keyed = []
        for letter in letters:
            key, arrival = (letter[0], letter[0]) if letter[0] else next(estimates)
            keyed.append((key, (arrival, *letter[1:])))
        return [letter for _, letter in sorted(keyed, key=itemgetter(0))]

    def _set_time(self, now: int) -> None:
        set_back = now < self._now - _TICK
        self._now = now if set_back else max(now, self._now)
        if set_back:
            self._publish(self._pipeline.poll(now))
            if self._forecaster:
                self._forecaster.set_back()

    def _publish(self, rows: list[Row]) -> None:
        for row in rows:
            try:
                self._outlets.publish(row)
            except Exception as error:
                self._leave_out("a result", error)

    def _publish_forecast(self, forecast: Forecast) -> None:
        try:
            self._outlets.publish_forecast(forecast)
        except Exception as error:
            self._leave_out("a prediction", error)

    def _chores(self) -> None:
        self._ticks += 1
        reporting = self._ticks % _TICKS_PER_REPORT == 0
        for inlet in self._inlets:
            if reporting or not inlet.messages or inlet.has_new_publishers():
                inlet.look()
        with self._lock:
            if self._now == self._time_at_tick:  # time stands still, so no wait would ever end
                self._publish(self._pipeline.flush())
            self._time_at_tick = self._now
            if reporting:
                self._outlets.diagnostics.publish(self._health.report(self._now))
