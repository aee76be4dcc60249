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
from sm_filter_ros.logs.bags.writer import BagWriter, write_bag
from sm_filter_ros.node.recorder.pilot import Pilot
from sm_filter_ros.node.recorder.robot import Robot
from sm_filter_ros.node.recorder.space import Reserve, reserve_for
from sm_filter_ros.node.recorder.topics import Entry

RATE = 50
"""Commands a second."""

_POLL = 0.005  # seconds. Some middlewares give no arrival time, so this is its resolution
_RESTING = 0.5  # seconds for which the rest value is repeated
_WINDING_UP = 2.0  # seconds of messages that may still come after the way to rest
_WRITING = 0.1  # seconds between writes to the bag
_LOOKING = 0.25  # seconds between looks at the graph
_LONGEST_STALL = 2.0  # seconds
_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGTSTP")  # Ctrl-Z would leave it driving


class Drive:
    """One run. Afterwards `failure` is what cut it short, and `interrupted` whether a signal did."""

    def __init__(self, robot: Robot, pilot: Pilot) -> None:
        self.robot, self.pilot = robot, pilot
        self.failure: BaseException | None = None
        self.interrupted = False
        self.elapsed = 0.0
        self._abandoned = False
        self._began, self._epoch = 0.0, 0  # on the steady clock, and in ns on that of the arrivals
        self._latest = 0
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
        with write_bag(target) as bag, reserve_for(bag.file) as reserve:
            reserve.hold(0.0)
            thread.start()
            try:
                while (running := thread.is_alive()) or not self._entries.empty():
                    reserve.release()
                    self._write(bag, reserve)
                    if running:
                        self._attempt(reserve.hold, self.pilot.longest_stop + _WINDING_UP)
                        self._attempt(progress)
                        thread.join(_WRITING)
            finally:
                self._abandoned = True
                thread.join()

    def _write(self, bag: BagWriter, reserve: Reserve) -> None:
        while not self._entries.empty():
            for entry in sorted(self._entries.get(), key=lambda entry: entry.time):
                self._latest, decoder = max(self._latest, entry.time), entry.decoder
                bag.write_raw(entry.topic, decoder.type, self._latest, entry.data, decoder.store)
                reserve.count(len(entry.data))

    def _attempt(self, action: Callable[..., object], *arguments: object) -> None:
        try:
            action(*arguments)
        except BaseException as error:
            self.failure = self.failure or error

    def _run(self) -> None:
        self._began, self._epoch = time.monotonic(), time.time_ns()
        self._attempt(self._steer)
        self._attempt(self._stop)
        rest = [each.range.rest for each in self.pilot.actuators]
        for _ in range(round(_RESTING * RATE)):
            self._send_whatever_fails(rest)
        for topic in self.robot.commands:
            with suppress(Exception):  # not every middleware has it
                topic.publisher.wait_for_all_acked(Duration(seconds=1))

    def _steer(self) -> None:
        robot, pilot = self.robot, self.pilot
        repeat = look = 0.0
        while not (self.interrupted or self._abandoned or self.failure):
            before, self.elapsed = self.elapsed, self._now()
            if self.elapsed - before > _LONGEST_STALL:
                raise SmFilterError(f"This process was held up for {self.elapsed - before:.1f} s.")
            self._take()
            robot.check()
            if self.elapsed >= look:
                look = self.elapsed + _LOOKING
                for topic in robot.commands:
                    topic.check_obeyed()
            if self.elapsed >= min(repeat, pilot.next_change):
                if (values := pilot.command(self.elapsed)) is None:
                    return
                for index in range(len(robot.commands)):
                    self._send(index, values.tolist())
                repeat = self.elapsed + 1 / RATE
            time.sleep(min(max(min(repeat, pilot.next_change) - self._now(), 0), _POLL))

    def _stop(self) -> None:
        """Ramp positions back, and brake what would coast."""
        while (values := self.pilot.stopping_command(self._now())) is not None:
            self._send_whatever_fails(values.tolist())

    def _send_whatever_fails(self, values: Sequence[float]) -> None:
        """For one period. One topic's failure must not keep another moving."""
        for index in range(len(self.robot.commands)):
            self._attempt(self._send, index, values)
        time.sleep(1 / RATE)
        self._attempt(self._take)

    def _now(self) -> float:
        return time.monotonic() - self._began

    def _send(self, index: int, values: Sequence[float]) -> None:
        self._entries.put([self.robot.commands[index].send(values, self.robot.stamps.now())])

    def _take(self) -> None:
        entries = []
        for entry, values in self.robot.take():
            entries.append(entry)
            for sensor, value in values:
                self.pilot.observe(sensor, (entry.time - self._epoch) / 1e9, value)
        if entries:
            self._entries.put(entries)
