"""The one sampler. Measurements drive it, and u(k-1) is the mean of the held command since the last.

The timeline makes a slot of each sampling interval. A slot waits here for the commands that belong in it, and
is then given out as a sample. A command that comes later still is not lost: the recent slots are averaged
again, and the next sample carries their `revised` inputs.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from sm_filter_ros.errors import SignalError
from sm_filter_ros.model.parts import Span
from sm_filter_ros.signals import waiting
from sm_filter_ros.signals.command import Command
from sm_filter_ros.signals.joining import STAND_IN, Joiner
from sm_filter_ros.signals.pace import ON_GRID
from sm_filter_ros.signals.skew import CLOCK_TICK
from sm_filter_ros.signals.slots import Reading, Slot
from sm_filter_ros.signals.timeline import Timeline

TIME_SOURCES = ("header", "receive")
REVISABLE = 32
"""How many samples back a late command is still put right."""

_RECORDED_WAIT, _RECORDED_WAIT_PERIODS = 1_000_000_000, 4  # for late commands, where there is no hurry
_COMMANDS_OF_A_LIVE_ROBOT = 3  # messages an input, on average, in a long gap: more than its two ends give
_ALL_AT_ONCE = 1e-6  # periods; a shorter mean interval is no rate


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
    """When it would have been received, had it not been held up."""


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
        self._commands_since_slot = 0
        self._recorded = recorded
        self._patience = waiting.patience(self.period)
        if recorded:
            self._patience = max(_RECORDED_WAIT, _RECORDED_WAIT_PERIODS * self.period)
        self._missing = (math.nan,) * (len(sensors) or n_outputs)
        self._now: int | None = None  # the latest receive time
        self._last_stamped: Reading | None = None  # the latest reading, if its time is a stamp
        self._waiting: deque[tuple[int, Slot]] = deque()  # with the time until which each may wait
        self._given: deque[tuple[Slot, tuple[float, ...]]] = deque(maxlen=REVISABLE)  # each with its u
        self._ready: list[Sample] = []

    def command(self, index: int, received: int, stamp: int | None, value: float) -> None:
        """Take a message of one input. Samples that waited for it come with the next `poll`."""
        self._set_clock(received)
        self._commands_since_slot += 1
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
        self._queue_slots(received)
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
        if self.joiner:
            self._admit_joined(self.joiner, now)
        self._expire(now)
        if self.timeline.slots:
            self._queue_slots(now)
        return self._collect(now)

    def flush(self) -> list[Sample]:
        """Return every sample still waiting, at the end of a stream."""
        if self.joiner:
            self._admit_joined(self.joiner, math.inf)
        self.timeline.expire()
        self._queue_slots(self._now or 0)
        return self._collect(math.inf)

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
        """The period that ends so long after the last sample given out."""
        last, period = self._given[-1][0], self.period
        end, arrival = last.end + ahead, last.arrival_end + ahead
        return Slot(end - period, end, arrival - period, arrival, last.stamped, None, False, last.wrong_rate)

    def wrong_rate(self) -> str | None:
        """Both rates in words, while they differ."""
        rate = self.timeline.rate
        if not rate.wrong:
            return None
        hertz = 1e9 / self.period
        found = f"at {hertz / rate.interval:.4g} Hz" if rate.interval > _ALL_AT_ONCE else "all at once"
        return f"comes {found}, but the model is for {hertz:.4g} Hz"

    def _admit_joined(self, joiner: Joiner, now: float) -> None:
        joiner.release(now)
        while joiner.ready:
            self._expire(joiner.ready[0].received)
            self.timeline.add(*joiner.ready.popleft())

    def _expire(self, now: int) -> None:
        due = self.timeline.due()
        if due is not None and now >= due:
            self.timeline.expire()

    def _set_clock(self, now: int) -> None:
        if self._now is None or now >= self._now:
            self._now = now
        elif now < self._now - max(self.period, CLOCK_TICK):  # less is two topics' receive times crossing
            self._start_receive_times_again(now)

    def _start_receive_times_again(self, now: int) -> None:
        """The receiver's clock has jumped back, so nothing can wait on it and the arrivals are void."""
        self._ready = self.flush()
        for command in self.commands:
            command.by_arrival.forget()
        self._now = now

    def _queue_slots(self, now: int) -> None:
        """Let the timeline's new slots begin to wait for their commands."""
        slots = self.timeline.slots
        while slots:
            slot = slots.popleft()
            if slot.is_leap and self._was_robot_silent():
                slot = slot._replace(restart=True)
                self.timeline.count_restart()
            self._commands_since_slot = 0
            if slot.reading:
                if slot.restart:
                    self._restart_commands(slot, slot.reading)
                self._compare_clocks(slot.reading if slot.stamped else None)
            self._waiting.append((now + self._patience, slot))

    def _was_robot_silent(self) -> bool:
        """Whether the commands paused with the sensor, so that the robot may have been restarted or moved."""
        sensor_is_only_slow = self.timeline.rate.wrong
        commands_went_on = self._commands_since_slot >= _COMMANDS_OF_A_LIVE_ROBOT * len(self.commands)
        return not sensor_is_only_slow and not commands_went_on

    def _restart_commands(self, slot: Slot, reading: Reading) -> None:
        before = self._last_stamped
        if before and slot.stamped and reading.time <= before.time:  # the stamps have jumped back
            while self._waiting:
                self._give_next()
            for command in self.commands:
                command.rewind(before.time, reading.time)
            self._last_stamped = None
        for command in self.commands:
            command.listen_from(slot)

    def _compare_clocks(self, stamped: Reading | None) -> None:
        if stamped:
            for command in self.commands:
                command.judge(self._last_stamped, stamped)
        self._last_stamped = stamped

    def _collect(self, now: float) -> list[Sample]:
        """The samples of the slots that need wait no longer."""
        while self._waiting:
            until, slot = self._waiting[0]
            if now >= until:
                self._stop_waiting(slot)
            elif self._recorded or self._awaits_a_command(slot):
                break
            self._give_next()
        ready, self._ready = self._ready, []
        return ready

    def _awaits_a_command(self, slot: Slot) -> bool:
        for command in self.commands:
            if command.is_overdue(slot.end):
                return slot.stamped
        return False

    def _stop_waiting(self, slot: Slot) -> None:
        if slot.stamped and not self._recorded:
            for command in self.commands:
                if command.is_overdue(slot.end):
                    command.stop_waiting()

    def _inputs(self, slot: Slot) -> tuple[float, ...]:
        return tuple([command.average(slot) for command in self.commands])

    def _give_next(self) -> None:
        """Make a sample of the slot that has waited longest."""
        _, slot = self._waiting.popleft()
        past_has_changed = self._take_earliest_change() < slot.start and slot.stamped
        revised = self._revise() if past_has_changed and not slot.restart else ()
        if slot.restart or (revised and not self._can_put_right(revised)):
            slot, revised = slot._replace(restart=True, timing=ON_GRID), ()
            u = (math.nan,) * len(self.commands)
            self._given.clear()
        else:
            u = self._inputs(slot)
        self._given.append((slot, u))
        self._ready.append(self._sample(slot, u, revised))
        if slot.reading and self.measurements % REVISABLE == 0:  # now and then is enough
            for command in self.commands:
                command.forget(oldest=self._given[0][0])

    def _sample(self, slot: Slot, u: tuple[float, ...], revised: tuple[tuple[float, ...], ...]) -> Sample:
        _, taken, _, arrived, stamped, reading, restart, wrong_rate, timing = slot
        if reading:
            time, y, tag = reading.stamp if stamped else taken, reading.y, reading.tag
        else:
            time, y, tag = taken, self._missing, None
        gap = not reading or tag is STAND_IN
        return Sample(time, u, y, restart, wrong_rate, gap, tag, revised, timing, taken, arrived)

    def _take_earliest_change(self) -> float:
        """The earliest time whose command has changed since the last call."""
        earliest = math.inf
        for command in self.commands:
            if command.changed_from < earliest:
                earliest = command.changed_from
            command.changed_from = math.inf
        return earliest

    def _can_put_right(self, revised: tuple[tuple[float, ...], ...]) -> bool:
        """A log's samples are final, and a change of all that are remembered may reach further back."""
        return not self._recorded and len(revised) < REVISABLE

    def _revise(self) -> tuple[tuple[float, ...], ...]:
        """Average the remembered intervals again, and return their u from the first that has changed."""
        revised: list[tuple[float, ...]] = []
        for index, (slot, old) in enumerate(list(self._given)):
            new = old if slot.restart else self._inputs(slot)
            if revised or not all(map(_is_same, old, new)):
                revised.append(new)
                self._given[index] = (slot, new)
        return tuple(revised)


def _is_same(old: float, new: float) -> bool:
    return old == new or (math.isnan(old) and math.isnan(new))
