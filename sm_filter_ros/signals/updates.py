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
from enum import Enum
from statistics import fmean, median
from typing import NamedTuple

# The evidence for held values is a score, to which each run adds one of these.
_UNEXPLAINED_REPEAT = 1.0  # between large steps, and about as long as the run before
_ODD_LENGTH = -1.0  # the same, but of another length, so it keeps no beat
_NO_REPEAT = -1 / 32  # slight, as a driver may repeat only one value in ten
_FLICKER = -2.0  # a single message, and then the least step: that is rounding
_CONVINCED = 12.0  # a sensor that rounds gets so far once in 100,000 tries
_MOST_EVIDENCE = 48.0  # so that a driver that stops holding is soon noticed

_RUNS_WITH_A_FACTOR = 24  # in a row, whose lengths share a factor: by chance once in 2²⁴
_SIMILAR_MESSAGES, _SIMILAR_SHARE = 2, 0.25  # the lengths of two runs of one beat differ by either at most
_RUNS_FOR_A_BEAT = 12  # fewer say less than the fitted log did
_FENCE = 1.5  # interquartile ranges by which a duration stands apart, as Tukey has it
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
            case [float(interval), float(longest)] if all(map(_is_a_duration, (interval, longest))):
                return Beat(interval * 1e9, longest * 1e9)
        return None


def _is_a_duration(seconds: float) -> bool:
    """From a nanosecond to thirty years, so that a damaged file overflows nothing."""
    return 1e-9 <= seconds <= 1e9


class Run(NamedTuple):
    """So many messages had one value, for so long, until it changed by `step`."""

    value: float
    messages: int
    duration: float
    step: float


class _Bounded(Enum):
    """The steps into a run and out of it."""

    BY_LARGE_STEPS = "both are larger than the least, so rounding has not made it longer"
    BY_THE_LEAST_STEP = "it ends with the least step, or by going back to the value before"
    OTHERWISE = "only the step into it is the least"


class _CommonFactor:
    """The greatest common divisor of the latest runs' lengths."""

    def __init__(self) -> None:
        self.factor = self.runs = 0

    def add(self, length: int, *, counts: bool) -> None:
        self.factor = math.gcd(self.factor, length)
        if self.factor == 1:
            self.factor, self.runs = length, 0
        elif counts:
            self.runs += 1


class Updates:
    """Learns the `beat` from runs. The fitted log's counts until there is evidence against it."""

    def __init__(self, fitted: Beat | None = None) -> None:
        self.held = fitted is not None
        self._fitted = fitted
        self._evidence = _MOST_EVIDENCE if fitted else 0.0
        self._least_step = math.inf
        self._previous = Run(math.nan, 0, 0.0, 0.0)
        self._repeated: deque[float] = deque(maxlen=2)  # the latest values that came again, such as a rail
        self._lengths = _CommonFactor()
        self._holds: deque[Run] = deque(maxlen=_REMEMBERED)  # runs that each last one update
        self._beat: Beat | None = None

    @property
    def beat(self) -> Beat | None:
        """None unless the values are held."""
        if self.held and self._beat is None:
            self._beat = self._measure()
        return self._beat

    def add(self, run: Run) -> None:
        """Weigh a run that has ended."""
        self._least_step = min(self._least_step * _LEAST_STEP_GROWTH, abs(run.step))
        bounded = self._bounded(run)
        self._lengths.add(run.messages, counts=not self._is_staircase(run, bounded))
        if self._lengths.runs >= _RUNS_WITH_A_FACTOR:
            factor, self._evidence = self._lengths.factor, _MOST_EVIDENCE
            self._holds.append(Run(run.value, factor, run.duration * factor / run.messages, run.step))
        else:
            self._evidence = min(max(self._evidence + self._weigh(run, bounded), 0.0), _MOST_EVIDENCE)
            if bounded is _Bounded.BY_LARGE_STEPS:
                self._holds.append(run)
        self.held = self._evidence > 0 if self.held else self._evidence >= _CONVINCED
        self._previous, self._beat = run, None
        if run.messages > 1:
            self._repeated.append(run.value)

    def _bounded(self, run: Run) -> _Bounded:
        """Steps are whole multiples of the least, so they are told apart halfway between two."""
        step_in, step_out, least = self._previous.step, run.step, self._least_step
        goes_back = abs(step_in + step_out) < 0.5 * least
        if abs(step_out) < 1.5 * least or goes_back:
            return _Bounded.BY_THE_LEAST_STEP
        return _Bounded.BY_LARGE_STEPS if abs(step_in) >= 1.5 * least else _Bounded.OTHERWISE

    def _is_staircase(self, run: Run, bounded: _Bounded) -> bool:
        """A sensor that rounds a steady slope keeps a beat too, but climbs by one step after another."""
        if bounded is not _Bounded.BY_THE_LEAST_STEP:
            return False
        return abs(run.step - self._previous.step) < 0.5 * abs(run.step)

    def _weigh(self, run: Run, bounded: _Bounded) -> float:
        if run.messages == 1:
            return _FLICKER if bounded is _Bounded.BY_THE_LEAST_STEP else _NO_REPEAT
        if bounded is not _Bounded.BY_LARGE_STEPS or run.value in self._repeated:
            return 0.0
        difference = abs(run.messages - self._previous.messages)
        is_like_the_last = difference <= max(_SIMILAR_MESSAGES, _SIMILAR_SHARE * run.messages)
        return _UNEXPLAINED_REPEAT if is_like_the_last else _ODD_LENGTH

    def _measure(self) -> Beat | None:
        if len(self._holds) < (_RUNS_FOR_A_BEAT if self._fitted else 1):
            return self._fitted
        durations = _usual_durations(self._holds)
        interval = fmean(durations)
        if self._fitted and abs(interval - self._fitted.interval) < _SAME_BEAT * self._fitted.interval:
            return Beat(self._fitted.interval, max(self._fitted.longest, durations[-1]))
        return Beat(interval, durations[-1])


def _usual_durations(runs: Collection[Run]) -> list[float]:
    """In rising order, without those that stand apart from the rest: they span two updates, or a rest."""
    durations = sorted(run.duration for run in runs)
    lower, upper = len(runs) // 4, 3 * len(runs) // 4  # the quartiles
    spacing = median(run.duration / run.messages for run in runs)
    apart = _FENCE * max(durations[upper] - durations[lower], spacing)
    for end in range(upper + 1, len(runs)):
        if durations[end] - durations[end - 1] > apart:
            return durations[:end]
    return durations
