"""Whether a sensor's driver holds each value until the hardware has a new one, and for how long.

A sensor that rounds also reads the same value again, but by chance: then it moves by its least step at least
as often, at any message. So a run of equal values speaks for a driver that holds them if the steps into it
and out of it are larger than that. Where nearly all steps are the least, what is left to go by is that they
come only at every n-th message.

Each run is weighed once, when it ends, so that a log and the node come to the same verdict. Times are in ns.
"""

import math
from collections import deque
from collections.abc import Collection
from statistics import fmean, median
from typing import NamedTuple

# The evidence is a score, to which each run adds one of these.
_UNEXPLAINED_REPEAT, _NO_REPEAT, _ODD_LENGTH, _FLICKER = 1.0, -1 / 32, -1.0, -2.0
_CONVINCED, _MOST_EVIDENCE = 12.0, 48.0  # a sensor that rounds gets to the first once in 100,000 tries
_LATTICE_RUNS = 24  # in a row, whose lengths share a factor: by chance once in 2²⁴
_LEAST_STEP_GROWTH = 1.01  # with each run, since a sensor's resolution may differ along its range
_REMEMBERED = 64  # runs that the beat is measured over
_SAME_BEAT = 0.1  # the share by which it may differ from the fitted log's, which is known better


class Beat(NamedTuple):
    """The mean time between the hardware's updates, and the longest that is usual."""

    interval: float
    longest: float

    def in_seconds(self) -> list[float]:
        """As a model's file has it."""
        return [self.interval / 1e9, self.longest / 1e9]

    @staticmethod
    def from_seconds(stored: object) -> "Beat | None":
        """The reverse, and None for anything else."""
        match stored:
            case [float(interval), float(longest)] if all(1e-9 <= each <= 1e9 for each in stored):
                return Beat(interval * 1e9, longest * 1e9)
        return None


class Run(NamedTuple):
    """So many messages had one value, for so long, until it changed by `step`."""

    value: float
    messages: int
    duration: float
    step: float


class Updates:
    """Learns the `beat` from runs. The fitted log's counts until there is evidence against it."""

    def __init__(self, fitted: Beat | None = None) -> None:
        self.held = fitted is not None
        self._fitted = fitted
        self._evidence = _MOST_EVIDENCE if fitted else 0.0
        self._least_step = math.inf
        self._previous = Run(math.nan, 0, 0.0, 0.0)
        self._repeated: deque[float] = deque(maxlen=2)  # the latest values that came again, such as a rail
        self._lattice = self._on_lattice = 0  # the factor that the latest lengths share, and how many do
        self._lively: deque[Run] = deque(maxlen=_REMEMBERED)  # runs that rounding has not made longer
        self._beat: Beat | None = None

    @property
    def beat(self) -> Beat | None:
        """None unless the values are held."""
        if self.held and self._beat is None:
            self._beat = self._measure()
        return self._beat

    def add(self, run: Run) -> None:
        """Weigh a run that has ended."""
        before, size = self._previous, abs(run.step)
        self._least_step = min(self._least_step * _LEAST_STEP_GROWTH, size)
        rounding = 1.5 * self._least_step
        steps_back = abs(run.step + before.step) < 0.5 * self._least_step
        least = size < rounding or steps_back
        lively = not least and abs(before.step) >= rounding
        self._follow_lattice(run, staircase=least and abs(run.step - before.step) < 0.5 * size)
        if self._on_lattice >= _LATTICE_RUNS:
            self._evidence = _MOST_EVIDENCE
            self._lively.append(
                Run(run.value, self._lattice, run.duration * self._lattice / run.messages, run.step)
            )
        else:
            weight = self._weigh(run, least=least, lively=lively)
            self._evidence = min(max(self._evidence + weight, 0.0), _MOST_EVIDENCE)
            if lively:
                self._lively.append(run)
        self.held = self._evidence > 0 if self.held else self._evidence >= _CONVINCED
        self._previous, self._beat = run, None
        if run.messages > 1:
            self._repeated.append(run.value)

    def _weigh(self, run: Run, *, least: bool, lively: bool) -> float:
        if run.messages == 1:
            return _FLICKER if least else _NO_REPEAT
        if not lively or run.value in self._repeated:
            return 0.0
        like_the_last = abs(run.messages - self._previous.messages) <= max(2, run.messages / 4)
        return _UNEXPLAINED_REPEAT if like_the_last else _ODD_LENGTH

    def _follow_lattice(self, run: Run, *, staircase: bool) -> None:
        """A sensor that rounds a steady slope keeps a beat too, but climbs by one step after another."""
        self._lattice = math.gcd(self._lattice, run.messages)
        if self._lattice == 1:
            self._lattice, self._on_lattice = run.messages, 0
        elif not staircase:
            self._on_lattice += 1

    def _measure(self) -> Beat | None:
        if not self._lively or (self._fitted and len(self._lively) < _CONVINCED):
            return self._fitted
        durations = _usual_durations(self._lively)
        interval = fmean(durations)
        if self._fitted and abs(interval - self._fitted.interval) < _SAME_BEAT * self._fitted.interval:
            return Beat(self._fitted.interval, max(self._fitted.longest, durations[-1]))
        return Beat(interval, durations[-1])


def _usual_durations(runs: Collection[Run]) -> list[float]:
    """In rising order, without those that stand apart from the rest: they span two updates, or a rest."""
    durations, upper = sorted(run.duration for run in runs), 3 * len(runs) // 4
    spacing = median(run.duration / run.messages for run in runs)
    apart = 1.5 * max(durations[upper] - durations[len(runs) // 4], spacing)
    ends = (end for end in range(upper + 1, len(runs)) if durations[end] - durations[end - 1] > apart)
    return durations[: next(ends, len(runs))]
