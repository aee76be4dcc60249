"""Whether a command is stamped by the sensor's clock: the evidence for the rule in `clocks`. Times are in ns.

On one clock, a command that arrives between two measurements is stamped between them, give or take latency:

    stamps    ── behind ──▶ before ············ after ── ahead ──▶

A sensor's latency makes commands seem ahead, so a lead within `max_latency` is only reported.
"""

from sm_filter_ros.signals.clocks import ZERO_STAMPS, ClockTrust, is_slightly_behind, max_latency
from sm_filter_ros.signals.slots import Reading

CLOCK_TICK = 50_000_000
"""By so much the receiver's clock may lag, where it is simulated."""

_OTHER_EPOCH = 60_000_000_000  # no backlog or latency puts two stamps of one clock so far apart
_SYNCHRONISED = 2_000_000  # by which the clocks of two computers may differ, and count as one
_LEAD_MEMORY = 10  # intervals over which the lead is averaged

Arrivals = tuple[int, int, int, bool]
"""Of the commands since the last measurement: the first one's stamp and receive time, the last one's stamp,
and whether any of them was more than a late or repeated message."""


class SkewCheck:
    """One command's stamps against the sensor's."""

    def __init__(self, period: int, trust: ClockTrust) -> None:
        self._period, self._latency, self._trust = period, max_latency(period), trust
        self._lead = 0.0

    @property
    def lead(self) -> float:
        """The seconds by which the stamps in use are ahead, if that matters. A slow sensor does it too."""
        matters = self._lead > max(self._period, CLOCK_TICK)
        return self._lead / 1e9 if matters and not self._trust.fault else 0.0

    def judge_before(self, first: Reading, commands: Arrivals) -> None:
        """Commands that came before the first measurement may be of any age, short of another epoch."""
        oldest, _, newest, any_new = commands
        ahead, behind = oldest - first.time, first.time - newest
        if ahead > _OTHER_EPOCH:
            self._doubt(newest, ahead, gross=True)
        elif behind > max(_OTHER_EPOCH, self._period):
            self._doubt(newest, -behind, gross=any_new and behind > self._latency)

    def judge_between(self, before: Reading, after: Reading, commands: Arrivals) -> None:
        """Commands that came between two measurements."""
        oldest, received, newest, any_new = commands
        behind = before.time - newest
        by_arrival = before.time + received - before.received  # it is the later if the sensor was held up
        ahead = oldest - (by_arrival if by_arrival > after.time else after.time)
        # In a burst or a backlog, the order of arrival says little about what is ahead.
        in_backlog = 2 * (after.received - before.received) < self._period
        if not in_backlog:
            self._lead += ((min(ahead, self._latency) if ahead > 0 else 0) - self._lead) / _LEAD_MEMORY
        is_far_behind = any_new and behind > self._latency
        if ahead > (_OTHER_EPOCH if in_backlog else self._latency):
            self._doubt(newest, ahead, gross=True)
        elif oldest > received and self._came_before_its_stamp(before, after, oldest - received, ahead):
            self._doubt(newest, oldest - received, gross=is_far_behind)
        elif is_slightly_behind(behind, self._period):
            self._doubt(newest, -behind, gross=is_far_behind)
        elif not self._trust.fault or self._is_well_within_limits(ahead, behind):
            self._trust.confirm()

    def _came_before_its_stamp(self, before: Reading, after: Reading, early: int, ahead: int) -> bool:
        """Latency cannot make a command do that, while the measurements do not."""
        slack = max(self._period // 4, _SYNCHRONISED) if ahead > 0 else CLOCK_TICK
        sensor_early = max(before.time - before.received, after.time - after.received, 0)
        is_on_the_receivers_clock = sensor_early <= slack
        return is_on_the_receivers_clock and early - sensor_early > slack

    def _is_well_within_limits(self, ahead: int, behind: int) -> bool:
        """Only that speaks for stamps that were given up, or an offset near a limit would flicker."""
        return 4 * behind <= self._period and 2 * ahead <= self._latency

    def _doubt(self, stamp: int, offset: int, *, gross: bool) -> None:
        skew = f"{abs(offset) / 1e9:.3g} s {'ahead of' if offset > 0 else 'behind'}"
        fault = ZERO_STAMPS if stamp == 0 else f"is stamped by another clock, {skew} the measurements"
        self._trust.doubt(fault, gross=gross)
