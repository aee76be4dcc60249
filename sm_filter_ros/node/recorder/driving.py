"""Driving the robot through an experiment, and bringing it to rest however that ends.

The commands have a thread of their own, so that no slow disk or blocked terminal can hold one up.
"""

import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from queue import SimpleQueue

from rclpy.duration import Duration

from sm_filter_ros.errors import SmFilterError
from sm_filter_ros.logs.bags.writer import write_bag
from sm_filter_ros.node.recorder.experiment import Experiment
from sm_filter_ros.node.recorder.robot import Robot
from sm_filter_ros.node.recorder.topics import Entry

RATE = 50
"""Commands a second."""

_POLL = 0.005  # seconds. Some middlewares give no arrival time, so this is its resolution
_RESTING = 0.5  # seconds for which the rest value is repeated
_LOOKING = 0.25  # seconds between looks at the graph
_LONGEST_STALL = 2.0  # seconds
_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGTSTP")  # Ctrl-Z would leave it driving


class Drive:
    """One run. Afterwards `failure` is what cut it short, and `interrupted` whether a signal did."""

    def __init__(self, robot: Robot, experiment: Experiment) -> None:
        self.robot, self.experiment = robot, experiment
        self.failure: BaseException | None = None
        self.interrupted = False
        self.elapsed = 0.0
        self._abandoned = False
        self._entries: SimpleQueue[list[Entry]] = SimpleQueue()

    @contextmanager
    def catching_signals(self) -> Iterator[None]:
        """Within this, a signal only asks to stop, so a second one can cut short neither rest nor bag."""

        def interrupt(*_: object) -> None:
            self.interrupted = True

        handlers: dict[str, Callable[..., None] | signal.Handlers] = dict.fromkeys(_STOP_SIGNALS, interrupt)
        handlers["SIGTTOU"] = signal.SIG_IGN  # or printing from the background could suspend it
        own = threading.current_thread() is threading.main_thread()
        before = {name: signal.signal(getattr(signal, name), new) for name, new in handlers.items() if own}
        try:
            yield
        finally:
            for name, handler in before.items():
                signal.signal(getattr(signal, name), handler)

    def record(self, target: Path, progress: Callable[[], None]) -> None:
        """Drive, and write the bag. Raises only if that cannot be written, and then after the robot rests."""
        thread = threading.Thread(target=self._run, name="commands")
        with write_bag(target) as bag:
            latest = 0
            thread.start()
            try:
                while (running := thread.is_alive()) or not self._entries.empty():
                    while not self._entries.empty():
                        for entry in sorted(self._entries.get(), key=lambda entry: entry.time):
                            latest, decoder = max(latest, entry.time), entry.decoder
                            bag.write_raw(entry.topic, decoder.type, latest, entry.data, decoder.store)
                    if running:
                        self._attempt(progress)
                        thread.join(0.1)
            finally:
                self._abandoned = True
                thread.join()

    def _attempt(self, action: Callable[..., object], *arguments: object) -> None:
        try:
            action(*arguments)
        except BaseException as error:
            self.failure = self.failure or error

    def _run(self) -> None:
        self._attempt(self._steer)
        rest = [each.rest for each in self.robot.ranges]
        for _ in range(round(_RESTING * RATE)):
            for index in range(len(self.robot.commands)):  # one topic's failure must not keep another moving
                self._attempt(self._send, index, rest)
            time.sleep(1 / RATE)
            self._attempt(self._take, 0)
        for topic in self.robot.commands:
            with suppress(Exception):  # not every middleware has it
                topic.publisher.wait_for_all_acked(Duration(seconds=1))

    def _steer(self) -> None:
        robot, experiment = self.robot, self.experiment
        began, epoch = time.monotonic(), time.time_ns()
        repeat = look = 0.0
        while not (self.interrupted or self._abandoned or self.failure):
            before, self.elapsed = self.elapsed, time.monotonic() - began
            if self.elapsed - before > _LONGEST_STALL:
                raise SmFilterError(f"This process was held up for {self.elapsed - before:.1f} s.")
            self._take(epoch)
            for sensor in robot.sensors:
                sensor.check(began + self.elapsed)
            for topic in robot.commands:
                topic.check_alone()
            if self.elapsed >= look:
                look = self.elapsed + _LOOKING
                for topic in robot.commands:
                    topic.check_obeyed()
            if self.elapsed >= min(repeat, experiment.next_change):
                if (values := experiment.command(self.elapsed)) is None:
                    return
                for index in range(len(robot.commands)):
                    self._send(index, values.tolist())
                repeat = self.elapsed + 1 / RATE
            time.sleep(min(max(began + min(repeat, experiment.next_change) - time.monotonic(), 0), _POLL))

    def _send(self, index: int, values: Sequence[float]) -> None:
        self._entries.put([self.robot.commands[index].send(values, self.robot.stamp())])

    def _take(self, epoch: int) -> None:
        entries = []
        for topic in self.robot.sensor_topics:
            for entry, values in topic.take():
                entries.append(entry)
                for output, value in values if epoch else ():
                    self.experiment.observe(output, (entry.time - epoch) / 1e9, value)
        if entries:
            self._entries.put(entries)
