"""What to send when: small steps on one input at a time to find its settling time, then the schedule."""

import math
from collections.abc import Generator, Iterator, Sequence

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.node.recorder.schedule import REACH, Dwell, Range, excursions, undoing
from sm_filter_ros.node.recorder.settling import Response, estimates

FIRST_SHARE, _LAST_SHARE = 0.25, 0.5  # of the full command, while probing
SETTLING_TIMES = 30
"""How many a good log lasts."""

_FIRST_HOLD = 1.0  # seconds
_PROBING = 0.4  # of the duration, at most
_CLEAR, _NOTICEABLE = 150.0, 30.0  # evidence enough to time a response, and to believe in one
_QUICKEST = 0.4  # seconds. A quicker plant is stepped as if it took so long, to spare its gears
_LEAST_SAMPLES = 6  # in a settling time
_SLOWEST_VEHICLE = 5.0  # seconds. Whatever settles sooner might be one, so it keeps within reach
_THINKING = 0.008  # seconds between two pieces of an estimate
_SAMPLES, _DURATIONS = 2000, (60.0, 600.0)


def usual_duration(period: float) -> float:
    """The seconds to drive for if none are given, where the slowest sensor has this period."""
    return round(min(max(_SAMPLES * period, _DURATIONS[0]), _DURATIONS[1]), -1)


class Experiment:
    """Time is in seconds from the start. `responses` gets an entry as each input has been probed, which is
    None if no sensor followed it."""

    def __init__(
        self, ranges: Sequence[Range], periods: Sequence[float], duration: float, seed: int | None = None
    ) -> None:
        self.ranges, self.duration = ranges, duration
        self.responses: dict[int, Response | None] = {}
        self.probing = True
        self.next_change = 0.0
        self._quickest = max(_QUICKEST, _LEAST_SAMPLES * max(periods))
        self._samples: list[list[tuple[float, float]]] = [[] for _ in periods]
        self._low, self._high, self._start = np.array([(r.low, r.high, r.start) for r in ranges], float).T
        self._values = self._start
        self._holds = self._script(np.random.default_rng(seed))

    def observe(self, output: int, time: float, value: float) -> None:
        if self.probing:
            self._samples[output].append((time, value))

    def command(self, time: float) -> Array | None:
        """The values to hold until `next_change`, or None once the time is up."""
        while self.next_change <= time < self.duration:
            values, seconds = next(self._holds, (self._start, math.inf))
            self._values = np.clip(values, self._low, self._high)
            self.next_change = self.next_change + seconds if seconds else time + _THINKING
        return self._values if time < self.duration else None

    def _script(self, random: np.random.Generator) -> Iterator[Dwell]:
        moving = [j for j, each in enumerate(self.ranges) if each.moves]
        for j in moving:
            self.responses[j] = yield from self._probe(j, _PROBING * self.duration / len(moving))
        self.probing = False
        paces = {j: self._pace(j) for j in moving}
        idle = max(paces.values())[0], math.inf
        settling, reach = zip(*(paces.get(j, idle) for j in range(len(self.ranges))), strict=True)
        yield from excursions(self.ranges, settling, reach, self.duration - self.next_change, random)

    def _pace(self, j: int) -> tuple[float, float]:
        """The settling time that an input's holds are made for, and its reach."""
        response = self.responses[j] or Response(_FIRST_HOLD, False, 0.0)
        settling = max(response.settling, _FIRST_HOLD * response.integrates)
        vehicle = self.ranges[j].velocity or settling <= _SLOWEST_VEHICLE
        travels = response.integrates or (vehicle and self.ranges[j].balanced)
        settling = max(min(settling, 2 * self.duration / SETTLING_TIMES), self._quickest)
        return settling, REACH if travels else math.inf

    def _probe(self, j: int, budget: float) -> Generator[Dwell, None, Response | None]:
        """Pairs of steps that grow until a response stands out, and lengthen until it is seen to settle."""
        began, velocity = self.next_change, self.ranges[j].velocity
        for samples in self._samples:
            samples.clear()
        share, seconds = FIRST_SHARE, min(max(_FIRST_HOLD, self._quickest), budget / 4)
        steps: list[tuple[float, float]] = []
        slowest: Response | None = None
        while True:
            travels = velocity or (slowest is not None and slowest.integrates)
            pause = Dwell(self._start, seconds / 2)
            holds = [pause, *self._pair(j, min(share, REACH / seconds) if travels else share, seconds), pause]
            if steps and self.next_change + sum(hold.seconds for hold in holds) > began + budget:
                return slowest
            for hold in holds:
                if change := hold.values[j] - self._values[j]:
                    steps.append((self.next_change, change))
                yield hold
            found = yield from self._responses(steps)
            clear = [response for response in found if response.evidence >= _CLEAR]
            slowest = max(clear or found, default=None)
            # Over a short time, a slow plant looks like an integrator.
            if (
                slowest
                and clear
                and slowest.settling <= 1.5 * seconds
                and (velocity or not slowest.integrates)
            ):
                return slowest
            share, seconds = share if clear else _LAST_SHARE, 2 * seconds

    def _pair(self, j: int, share: float, seconds: float) -> list[Dwell]:
        """A step towards the longer side of the range, and the step back."""
        own, values, back = self.ranges[j], self._start.copy(), self._start.copy()
        short, long = sorted((own.low - own.start, own.high - own.start), key=abs)
        size = min(share * abs(long), 2 * abs(short)) if own.balanced else share * abs(long)
        values[j] += math.copysign(size, long)
        if not own.balanced:
            return [Dwell(values, seconds), Dwell(back, seconds)]
        undone = undoing([own], Dwell(values[j : j + 1], seconds))
        back[j] = undone.values[0]
        return [Dwell(values, seconds), Dwell(back, undone.seconds)]

    def _responses(self, steps: list[tuple[float, float]]) -> Generator[Dwell, None, list[Response]]:
        """Those of the sensors that follow. The work is done in pieces, so that commands keep going out."""
        found = []
        for samples in self._samples:
            times, values = np.array(samples).reshape(-1, 2).T
            response = None
            for response in estimates(times, values, steps):  # noqa: B007 - the last is the best
                yield Dwell(self._start, 0.0)
            if response and response.evidence >= _NOTICEABLE:
                found.append(response)
        return found
