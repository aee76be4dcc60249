"""What to send when: small steps on one input at a time to find what follows it, then the schedule."""

import math
from collections.abc import Collection, Generator, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.node.recorder.kinds import Kind
from sm_filter_ros.node.recorder.schedule import REACH, Dwell, Range, excursions, undoing
from sm_filter_ros.node.recorder.settling import Response, estimates

FIRST_SHARE, _LAST_SHARE = 0.25, 0.5  # of the full command, while probing
SETTLING_TIMES = 30
"""How many a good log lasts."""

_FIRST_HOLD = 1.0  # seconds. No answer to a shorter one proves nothing
_HOLDS_TO_PROBE = 4  # a pair of steps with its pauses, and the time to think about them
_PROBING = 0.4  # of the duration, at most
_SEEN_TO_SETTLE = 1.5  # holds, within which a settling time is measured and not extrapolated
_QUICKEST = 0.4  # seconds. A quicker plant is stepped as if it took so long, to spare its gears
_LEAST_SAMPLES = 6  # in a settling time
_SLOWEST_VEHICLE = 5.0  # seconds. Whatever settles sooner might be one, so it keeps within reach
_THINKING = 0.008  # seconds between two pieces of an estimate
_SAMPLES, _DURATIONS = 2000, (60.0, 600.0)


def usual_duration(period: float) -> float:
    """The seconds to drive for if none are given, where the slowest sensor has this period."""
    return round(min(max(_SAMPLES * period, _DURATIONS[0]), _DURATIONS[1]), -1)


@dataclass(frozen=True, kw_only=True)
class Probe:
    """What probing one input has shown: the responses of the sensors that follow it, by their index.

    It was last stepped between `low` and `high`, for `hold` seconds. A `final` probe is its last.
    """

    responses: dict[int, Response]
    low: float
    high: float
    hold: float
    final: bool = False

    @property
    def slowest(self) -> Response | None:
        clear = [response for response in self.responses.values() if response.is_clear]
        return max(clear or self.responses.values(), key=lambda response: response.settling, default=None)


def travels(own: Range, response: Response | None) -> bool:
    """Whether holding this input may cover ground, so that its ways out have to be short."""
    if response and response.integrates:
        return True
    might_be_a_vehicle = own.velocity or response is None or response.settling <= _SLOWEST_VEHICLE
    return might_be_a_vehicle and own.balanced


class Experiment:
    """Time is in seconds from the start. `probes` has the latest for each input that has been probed.

    `speeds` are the sensors that read one.
    Until probing ends, `reaches` may be given an input's longest way out, in seconds at full command, and
    `coasting` the inputs that turn out to act as accelerations.
    """

    def __init__(
        self,
        ranges: Sequence[Range],
        periods: Sequence[float],
        duration: float,
        seed: int | None = None,
        *,
        share: float = FIRST_SHARE,
        speeds: Collection[int] = (),
    ) -> None:
        self.ranges, self.duration, self.share = ranges, duration, share
        self.probes: dict[int, Probe] = {}
        self.reaches: dict[int, float] = {}
        self.coasting = {j for j, each in enumerate(ranges) if each.kind is Kind.ACCELERATION}
        self.probing = True
        self._speeds = speeds
        self.next_change = 0.0
        self._moving = [j for j, each in enumerate(ranges) if each.moves]
        self._quickest = max(_QUICKEST, _LEAST_SAMPLES * max(periods))
        self._fair_hold = max(_FIRST_HOLD, self._quickest)
        self._samples: list[list[tuple[float, float]]] = [[] for _ in periods]
        self._low, self._high, self._start = np.array([(r.low, r.high, r.start) for r in ranges], float).T
        self._values = self._sent = self._start
        self._steps: list[tuple[float, Array]] = []
        self._holds = self._script(np.random.default_rng(seed))

    @property
    def had_time_to_probe(self) -> bool:
        """Whether the run is long enough for the lack of any answer to mean something."""
        return self.duration >= _HOLDS_TO_PROBE * self._fair_hold * len(self._moving)

    def observe(self, output: int, time: float, value: float) -> None:
        if self.probing:
            self._samples[output].append((time, value))

    def note_sent(self, time: float, values: Array) -> None:
        """Responses are fitted to what was sent, which steering may have changed."""
        if self.probing and not np.array_equal(values, self._sent):
            self._steps.append((time, values - self._sent))
            self._sent = values

    def command(self, time: float) -> Array | None:
        """The values to hold until `next_change`, or None once the time is up."""
        while self.next_change <= time < self.duration:
            values, seconds = next(self._holds)
            self._values = np.clip(values, self._low, self._high)
            self.next_change = self.next_change + seconds if seconds else time + _THINKING
        return self._values if time < self.duration else None

    def _script(self, random: np.random.Generator) -> Iterator[Dwell]:
        budget = _PROBING * self.duration / len(self._moving)
        for j in self._moving:
            yield from self._probe(j, budget, min(self._fair_hold, budget / _HOLDS_TO_PROBE))
        for j in self._moving:
            if not self.probes[j].final:  # the run is so short that its steps were too brief to tell
                yield from self._probe(j, budget, self._fair_hold)
        self.probing = False
        yield Dwell(self._start, 0.0)  # for the caller to stop it here, if nothing has answered
        paces = {j: self._pace(j) for j in self._moving}
        idle = max(paces.values())[0], math.inf
        settling, reach = zip(*(paces.get(j, idle) for j in range(len(self.ranges))), strict=True)
        ranges = [self._allowed(j) for j in range(len(self.ranges))]
        yield from excursions(ranges, settling, reach, self.duration - self.next_change, random)
        held = [
            now if each.kind is Kind.POSITION else each.start
            for each, now in zip(self.ranges, self._values, strict=True)
        ]
        yield Dwell(np.array(held), math.inf)  # positions go back by a ramp

    def _allowed(self, j: int) -> Range:
        """An input that no sensor has followed gets no larger steps than it was probed with."""
        probe = self.probes.get(j)
        if probe is None or probe.responses:
            return self.ranges[j]
        return replace(self.ranges[j], low=probe.low, high=probe.high)

    def _pace(self, j: int) -> tuple[float, float]:
        """The settling time that an input's holds are made for, and its reach."""
        response = self.probes[j].slowest
        settling = max(response.settling, _FIRST_HOLD * response.integrates) if response else _FIRST_HOLD
        settling = max(min(settling, 2 * self.duration / SETTLING_TIMES), self._quickest)
        return settling, self.reaches.get(j, REACH if travels(self.ranges[j], response) else math.inf)

    def _probe(self, j: int, budget: float, seconds: float) -> Iterator[Dwell]:
        """Pairs of steps that lengthen until a response is seen to settle, and grow if it is faint."""
        deadline, share = self.next_change + budget, self.share
        self._steps.clear()
        for samples in self._samples:
            samples.clear()
        probe: Probe | None = None
        unseen = 0.0  # the ways out that no sensor has shown, in seconds at full command
        while True:
            way_out = self._way_out(j, probe, seconds)
            reach = self.reaches.get(j, REACH)
            size = min(share, reach / way_out) if way_out else share
            holds = self._pair(j, size, seconds)
            unseen = 0.0 if probe and probe.responses else unseen + size * way_out
            out_of_time = self.next_change + sum(hold.seconds for hold in holds) > deadline
            gets_second_chance = probe is not None and not probe.responses and probe.hold == self._fair_hold
            if probe and ((out_of_time and not gets_second_chance) or unseen > reach):
                break
            yield from holds
            levels = np.clip([hold.values[j] for hold in holds], self._low[j], self._high[j])
            responses = yield from self._responses(j)
            if seconds < self._fair_hold:  # over such brief steps, an answer that is late looks reversed
                responses = {k: each for k, each in responses.items() if each.gain > 0}
            probe = Probe(responses=responses, low=levels.min(), high=levels.max(), hold=seconds)
            if self._has_settled(j, probe):
                break
            yield from self._report(j, probe)
            if (faint := probe.slowest) and not faint.is_clear:
                share = max(share, _LAST_SHARE)
            seconds *= 2
        was_fair = self._all_have_answered(probe) or probe.hold >= self._fair_hold
        yield from self._report(j, replace(probe, final=was_fair))

    def _all_have_answered(self, probe: Probe) -> bool:
        return len(probe.responses) == len(self._samples)

    def _report(self, j: int, probe: Probe) -> Iterator[Dwell]:
        """The caller gets to see each probe before the next step."""
        self.probes[j] = probe
        yield Dwell(self._start, 0.0)

    def _way_out(self, j: int, probe: Probe | None, seconds: float) -> float:
        """How far a pair of steps at full command goes, in the unit of a reach. 0 if it is not known to."""
        if j in self.coasting:
            return seconds**2
        integrates = probe is not None and probe.slowest is not None and probe.slowest.integrates
        return seconds if self.ranges[j].velocity or integrates else 0.0

    def _has_settled(self, j: int, probe: Probe) -> bool:
        slowest = probe.slowest
        if slowest is None or not slowest.is_clear:
            return False
        holds = 1.0 if slowest.is_lopsided else _SEEN_TO_SETTLE  # a slow plant can pass for a lopsided one
        if slowest.settling > holds * probe.hold:
            return False
        # Over a short time, a slow plant looks like an integrator.
        kind = self.ranges[j].kind
        speed_grows = any(each.integrates for k, each in probe.responses.items() if k in self._speeds)
        may_integrate = kind is Kind.ACCELERATION or (kind is Kind.VELOCITY and not speed_grows)
        return may_integrate or not slowest.integrates

    def _pair(self, j: int, share: float, seconds: float) -> list[Dwell]:
        """A step towards the longer side of the range and the step back, between two pauses."""
        own, values, back = self.ranges[j], self._start.copy(), self._start.copy()
        short, long = sorted((own.low - own.start, own.high - own.start), key=abs)
        size = min(share * abs(long), 2 * abs(short)) if own.balanced else share * abs(long)
        values[j] += math.copysign(size, long)
        steps = [Dwell(values, seconds), Dwell(back, seconds)]
        if own.balanced:
            undone = undoing([own], Dwell(values[j : j + 1], seconds))
            back[j] = undone.values[0]
            steps[1] = Dwell(back, undone.seconds)
        if j in self.coasting:  # the pair has stopped it, and the reverse pair brings it back
            steps += steps[::-1]
        pause = Dwell(self._start, seconds / 2)
        return [pause, *steps, pause]

    def _responses(self, j: int) -> Generator[Dwell, None, dict[int, Response]]:
        """Those of the sensors that follow. The work is done in pieces, so that commands keep going out."""
        steps = [(time, change[j]) for time, change in self._steps if change[j]]
        found = {}
        for k, samples in enumerate(self._samples):
            times, values = np.array(samples).reshape(-1, 2).T
            response = None
            for response in estimates(times, values, steps):  # noqa: B007 - the last is the best
                yield Dwell(self._start, 0.0)
            if response and response.is_noticeable:
                found[k] = response
        return found
