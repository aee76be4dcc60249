"""The one sampler. Measurements drive it, and u(k-1) is the mean of the held command since the last."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from sm_filter_ros.errors import SignalError
from sm_filter_ros.model.parts import Span
from sm_filter_ros.signals.command import Command
from sm_filter_ros.signals.joining import STAND_IN, Joiner
from sm_filter_ros.signals.pace import ON_GRID
from sm_filter_ros.signals.timeline import Reading, Slot, Timeline

TIME_SOURCES = ("header", "receive")
REVISABLE = 32
"""How many samples back a late command is still put right."""

_LOOKAHEAD = 1_000_000_000
_ALIVE = 3  # messages of each input, more than the two ends of a gap account for


@dataclass(frozen=True)
class Sampling:
    """How messages become samples.

    With "header", stamps are used wherever they are usable and receive time elsewhere, topic by topic.
    With "receive" they are ignored. After `command_timeout` seconds without a message (0: never) an input
    takes its `command_timeout_value`: one for all inputs, or one each.
    """

    time_source: str = "header"
    command_timeout: float = 0.0
    command_timeout_value: tuple[float, ...] = (0.0,)

    def __post_init__(self) -> None:
        if self.time_source not in TIME_SOURCES:
            raise SignalError(f"time_source is {self.time_source!r}; it must be 'header' or 'receive'")
        if not 0 <= self.command_timeout < math.inf:
            raise SignalError(f"command_timeout is {self.command_timeout}; give seconds, or 0 for none")
        if not all(map(math.isfinite, self.command_timeout_value)):
            raise SignalError("command_timeout_value must be finite")


class Sample(NamedTuple):
    """y(k) at `time` (ns), NaN in a gap, and the u(k-1) that acted since the last sample, NaN if unknown."""

    time: int
    u: tuple[float, ...]
    y: tuple[float, ...]
    restart: bool
    """Nothing before this sample belongs to its history."""
    wrong_rate: bool
    gap: bool
    """It has no message of the first sensor."""
    tag: Any
    """Whatever was passed in with the measurement."""
    revised: tuple[tuple[float, ...], ...] = ()
    """The right u of so many samples before this one, which were given out before a late command came."""
    timing: tuple[float, float] = ON_GRID
    """As `Filter.trace` takes it."""
    taken: int = 0
    """When it was taken, as far as can be told. Within a burst that is not its stamp."""
    arrived: int = 0


class Sampler:
    """Samples the outputs that arrive together. Feed it messages in order of arrival; times are in ns.

    `max_gap` and `timed` are `Timeline`'s, and each input wraps after its entry in `turns`, unless that is 0.
    Where outputs have several sensors, `sensors`, `sensor_turns` and `spans` are `Joiner`'s.
    A `recorded` stream is in no hurry, so each sample waits for late commands. A live one waits only for what
    is known to be on its way, and `poll` must be called at `due()`.
    """

    def __init__(
        self,
        period: float,
        n_inputs: int,
        n_outputs: int,
        sampling: Sampling,
        *,
        max_gap: int,
        timed: bool = False,
        turns: Sequence[float] = (),
        recorded: bool = False,
        sensors: Sequence[int] = (),
        sensor_turns: Sequence[float] = (),
        spans: Sequence[Span] = (),
    ) -> None:
        idle = sampling.command_timeout_value
        if len(idle) not in (1, n_inputs):
            raise SignalError(
                f"command_timeout_value has {len(idle)} entries and there are {n_inputs} inputs; "
                "give one for all, or one each"
            )
        self.period = max(round(period * 1e9), 1)
        self._use_stamps = sampling.time_source == "header"
        self.timeline = Timeline(self.period, use_stamps=self._use_stamps, max_gap=max_gap, timed=timed)
        several = len(sensors) > n_outputs
        self.joiner = Joiner(self.timeline, self.period, sensors, sensor_turns, spans) if several else None
        timeout = round(sampling.command_timeout * 1e9) or None
        self.commands = [
            Command(self.period, timeout, idle[i % len(idle)], turns[i] if turns else 0.0)
            for i in range(n_inputs)
        ]
        self.max_gap, self.timed = max_gap, timed
        self.plain = self._use_stamps and not timeout and not any(turns) and not several
        """Whether u is no more than the mean of the stamped commands."""
        self.measurements = 0
        self._commanded = 0  # messages since the last slot
        self._recorded = recorded
        self._patience = max(_LOOKAHEAD, 4 * self.period) if recorded else max(self.period // 2, 10_000_000)
        self._missing = (math.nan,) * (len(sensors) or n_outputs)
        self._now: int | None = None
        self._reading: Reading | None = None
        self._waiting: deque[tuple[int, Slot]] = deque()  # with the time until which each may wait
        self._given: deque[tuple[Slot, tuple[float, ...]]] = deque(maxlen=REVISABLE)
        self._ready: list[Sample] = []

    def command(self, index: int, received: int, stamp: int | None, value: float) -> None:
        """Take a message of one input. Samples that waited for it come with the next `poll`."""
        self._set_clock(received)
        self._commanded += 1
        self.commands[index].add(received, stamp, value, use_stamps=self._use_stamps)

    def measure(self, received: int, stamp: int | None, y: Sequence[float], tag: Any = None) -> list[Sample]:
        """Take a measurement, and return the samples that are now complete."""
        self._set_clock(received)
        self.measurements += 1
        if self.joiner:
            self.joiner.first(received, stamp, y, tag)
            return self.poll(received)
        self._expire(received)
        self.timeline.add(received, stamp, tuple(y), tag)
        return self._collect(received)

    def other(self, column: int, received: int, stamp: int | None, value: float) -> list[Sample]:
        """As `measure`, for a sensor that is not its output's first."""
        assert self.joiner
        self._set_clock(received)
        self.joiner.other(column, received, stamp, value)
        return self.poll(received)

    def poll(self, now: int) -> list[Sample]:
        """Return the samples that have waited long enough at the receive time `now`."""
        self._set_clock(now)
        self._admit(now)
        self._expire(now)
        return self._collect(now)

    def flush(self) -> list[Sample]:
        """Return every sample still waiting, at the end of a stream."""
        self._admit(math.inf)
        self.timeline.expire()
        return self._collect(self._now or 0, everything=True)

    def due(self) -> int | None:
        """The receive time at which a waiting sample is to be given out, if there is one."""
        due = self._waiting[0][0] if self._waiting else self.timeline.due()
        if self.joiner and (joining := self.joiner.due()) is not None:
            return joining if due is None else min(due, joining)
        return due

    def foresee(self, steps: int) -> Sample:
        """The sample `steps` periods after the last one given out, should no measurement come for it."""
        slot = self._future(steps * self.period)
        y = self.joiner.foresee(slot.end) if self.joiner else self._missing
        return Sample(slot.end, self._inputs(slot), y, False, slot.wrong_rate, True, None, taken=slot.end)

    def planned(self, sample: Sample, steps: int) -> list[tuple[float, ...]]:
        """The u of so many periods after a recent sample, should no further command come."""
        start = sample.taken - self._given[-1][0].end
        return [self._inputs(self._future(start + step * self.period)) for step in range(1, steps + 1)]

    def commanded(self, start: int, end: int) -> tuple[float, ...]:
        """The u between two times after the last sample given out, should no further command come."""
        slot = self._future(end - self._given[-1][0].end)
        return self._inputs(slot._replace(start=start, arrival_start=slot.arrival_end - (end - start)))

    def _future(self, ahead: int) -> Slot:
        last, period = self._given[-1][0], self.period
        end, arrival = last.end + ahead, last.arrival_end + ahead
        return Slot(end - period, end, arrival - period, arrival, last.stamped, None, False, last.wrong_rate)

    def wrong_rate(self) -> str | None:
        """Both rates in words, while they differ."""
        rate = self.timeline.rate
        if not rate.wrong:
            return None
        found = f"at {1e9 / self.period / rate.interval:.4g} Hz" if rate.interval > 1e-6 else "all at once"
        return f"comes {found}, but the model is for {1e9 / self.period:.4g} Hz"

    def _admit(self, now: float) -> None:
        if joiner := self.joiner:
            joiner.release(now)
            while joiner.ready:
                self._expire(joiner.ready[0].received)
                self.timeline.add(*joiner.ready.popleft())

    def _expire(self, now: int) -> None:
        due = self.timeline.due()
        if due is not None and now >= due:
            self.timeline.expire()

    def _set_clock(self, now: int) -> None:
        if self._now is None or now > self._now:
            self._now = now
        elif now < self._now - max(self.period, 50_000_000):  # less is two topics' receive times crossing
            self._admit(math.inf)
            self.timeline.expire()
            self._ready = self._collect(self._now, everything=True)
            for command in self.commands:
                command.by_arrival.forget()
            self._now = now

    def _collect(self, now: int, *, everything: bool = False) -> list[Sample]:
        slots, waiting = self.timeline.slots, self._waiting
        while slots:
            slot, commanded, self._commanded = slots.popleft(), self._commanded, 0
            # If the commands fell silent too, the robot may have been restarted or moved.
            if slot.is_leap and commanded < _ALIVE * len(self.commands) and not self.timeline.rate.wrong:
                slot = slot._replace(restart=True)
                self.timeline.restarts += 1
            if slot.reading:
                self._compare_clocks(slot, slot.reading)
            waiting.append((now + self._patience, slot))
        while waiting:
            until, slot = waiting[0]
            if self._recorded:
                if now < until and not everything:
                    break
            elif slot.stamped and (overdue := [c for c in self.commands if c.overdue(slot.end)]):
                if now < until and not everything:
                    break
                for command in overdue:
                    command.give_up()
            self._give(waiting.popleft()[1])
        ready, self._ready = self._ready, []
        return ready

    def _compare_clocks(self, slot: Slot, reading: Reading) -> None:
        before, self._reading = self._reading, reading if slot.stamped else None
        if slot.restart and before and slot.stamped and reading.time <= before.time:
            while self._waiting:
                self._give(self._waiting.popleft()[1])
            for command in self.commands:
                command.rewind(before.time, reading.time)
            before = None
        for command in self.commands:
            if slot.restart:
                command.by_arrival.listen_from(slot.arrival_end)
                if slot.stamped:
                    command.by_stamp.listen_from(slot.end)
            if slot.stamped:
                command.judge(before, reading)

    def _inputs(self, slot: Slot) -> tuple[float, ...]:
        return tuple([command.average(slot) for command in self.commands])

    def _give(self, slot: Slot) -> None:
        given, restart, reading = self._given, slot.restart, slot.reading
        changed_from = math.inf
        for command in self.commands:
            if command.changed_from < changed_from:
                changed_from = command.changed_from
            command.changed_from = math.inf
        revised: tuple[tuple[float, ...], ...] = ()
        if not restart and changed_from < slot.start and slot.stamped:
            revised = self._revise()
            restart = len(revised) == REVISABLE or (self._recorded and bool(revised))
        if restart:
            given.clear()
            revised = ()
        u = (math.nan,) * len(self.commands) if restart else self._inputs(slot)
        given.append((slot._replace(restart=True) if restart else slot, u))
        time = reading.stamp if reading and slot.stamped else slot.end
        y, tag = (reading.y, reading.tag) if reading else (self._missing, None)
        timing = ON_GRID if restart else slot.timing
        gap = not reading or tag is STAND_IN
        self._ready.append(
            Sample(
                time, u, y, restart, slot.wrong_rate, gap, tag, revised, timing, slot.end, slot.arrival_end
            )
        )
        if reading and self.measurements % REVISABLE == 0:
            for command in self.commands:
                command.forget(given[0][0])

    def _revise(self) -> tuple[tuple[float, ...], ...]:
        """Average the remembered intervals again, and return their u from the first that has changed."""
        revised: list[tuple[float, ...]] = []
        for index, (slot, old) in enumerate(list(self._given)):
            new = old if slot.restart else self._inputs(slot)
            if revised or any(a != b and (a == a or b == b) for a, b in zip(old, new, strict=True)):
                revised.append(new)
                self._given[index] = (slot, new)
        return tuple(revised)
