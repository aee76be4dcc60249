"""The filter that does not adapt, as in kernel/fixed.c: docs/method.md, "Without adapting"."""

import math
from typing import NamedTuple

import numpy as np

from sm_filter_ros.core import rules
from sm_filter_ros.core.bank import Bank
from sm_filter_ros.core.history import History
from sm_filter_ros.core.sets import Intersection
from sm_filter_ros.core.status import Bounds, Status
from sm_filter_ros.core.tracking import TrackerState


class Doubt(NamedTuple):
    """What hindsight adds to the bank's estimate, and the variance of the result."""

    correction: float
    variance: float


class Fixed:
    """The bounds for the log's own plant while the bank agrees with them, and otherwise the bank's."""

    def __init__(self, bank: Bank) -> None:
        self._bank, self._state = bank, TrackerState(bank.tracker)
        self._agreement = rules.AGREEMENT  # samples in a row
        self._since_gated = rules.AGREEMENT  # measurements since one was beyond the innovation gate

    def skip(self) -> None:
        """A sample has passed at which this filter could not be used, so its state is stale."""
        self._state.forget()

    def step(
        self, history: History, sets: Intersection, y: float, bank: Bounds, doubt: Doubt, *, ahead: bool
    ) -> Bounds:
        """`bank` is the result that adapting would give."""
        state, noise, (lower, upper) = self._state, self._bank.channel.noise_bound, sets[:2]
        measured, predicted = not math.isnan(y), math.isfinite(lower)
        gated, room = (
            self._predict(history, sets, y),
            rules.ROOM * math.sqrt(max(doubt.variance - self._bank.channel.sensor.colour, 0)),
        )
        if measured:
            near = lower - room / 2 <= bank.estimate <= upper + room / 2
            gated_again = self._since_gated < rules.AGREEMENT and bank.objection != Status.OUTLIER
            moved = gated_again if gated else not near
            self._agreement = 0 if moved or lower > upper else min(self._agreement + 1, rules.AGREEMENT)
            self._since_gated = 0 if gated else min(self._since_gated + 1, rules.AGREEMENT)
        agreed = self._agreement >= rules.AGREEMENT
        doubted = not agreed or sets.outside
        refused = bank.objection == Status.OUTLIER if doubted else gated
        history.latest = math.nan if refused else y
        if measured and not refused:
            if gated:
                state.forget()
            state.update(y)

        if doubted and (measured or predicted or ahead):
            changed = Status.CONTRADICTION if lower > upper else Status.MISMATCH
            return bank._replace(objection=Status.OUTSIDE_LOG if sets.beyond or agreed else changed)
        if not predicted and (refused or ahead):
            return bank._replace(objection=Status.OUTLIER) if refused else bank
        if not predicted:
            return Bounds(y, y - noise, y + noise, Status.WARMING_UP) if measured else Bounds()
        lower, upper = min(lower, bank.estimate - room), max(upper, bank.estimate + room)
        if measured and not refused:
            lower, upper = max(lower, y - noise), min(upper, y + noise)
        tracked = float(state.tracker.signal @ state.x) + doubt.correction
        estimate = min(upper, max(lower, tracked))
        if estimate != tracked:
            state.inflate(estimate - tracked)
        if refused:
            return Bounds(estimate, min(lower, y - noise), max(upper, y + noise), Status.OUTLIER)
        return Bounds(estimate, lower, upper)

    def _predict(self, history: History, sets: Intersection, y: float) -> bool:
        """Move the Kalman filter on. True if y is beyond its gate, or no value in the sets could give it."""
        channel, state = self._bank.channel, self._state
        delays, noise = np.array(channel.delays, int), channel.noise_bound
        unknown = (history.known <= delays) & state.tracker.acts
        state.predict(np.where(unknown, np.nan, history.command(delays * 1.0)))
        expected, variance = state.expect()
        gate = channel.gate + rules.GATE_SIGMAS * math.sqrt(max(variance - state.tracker.innovation, 0))
        apart = sets.lower <= sets.upper and (y - noise > sets.upper or y + noise < sets.lower)
        return apart or (not state.fresh and abs(y - expected) > gate)
