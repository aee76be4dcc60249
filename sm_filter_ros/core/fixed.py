"""The filter that does not adapt, as in kernel/fixed.c: docs/method.md, "Without adapting"."""

import math
from typing import NamedTuple

import numpy as np

from sm_filter_ros.core import rules
from sm_filter_ros.core.history import History
from sm_filter_ros.core.sets import Intersection
from sm_filter_ros.core.status import Bounds, Status
from sm_filter_ros.core.tracker import TrackerState
from sm_filter_ros.model.parts import Channel, Tracker


class Adapted(NamedTuple):
    """The result that adapting would give, with hindsight's correction in it, and its variance."""

    bounds: Bounds
    correction: float
    variance: float


class Fixed:
    """The bounds for the log's own plant while the bank agrees with them, and otherwise the bank's."""

    def __init__(self, channel: Channel, tracker: Tracker) -> None:
        self._channel, self._state = channel, TrackerState(tracker)
        self._agreement = rules.AGREEMENT  # samples in a row
        self._since_gated = rules.AGREEMENT  # measurements since one was beyond the innovation gate

    def skip(self) -> None:
        """A sample has passed at which this filter could not be used, so its state is stale."""
        self._state.forget()

    def step(
        self, history: History, sets: Intersection, y: float, adapted: Adapted, *, ahead: bool
    ) -> Bounds:
        """`y` is NaN if nothing was measured."""
        measured, gated = not math.isnan(y), self._predict(history, sets, y)
        if measured:
            self._count_agreement(sets, adapted, gated)
        is_doubted = self._agreement < rules.AGREEMENT or sets.outside
        refused = adapted.bounds.status == Status.OUTLIER if is_doubted else gated
        history.latest = math.nan if refused else y
        if measured and not refused:
            if gated:
                self._state.forget()
            self._state.update(y)

        if is_doubted and (measured or sets.exists or ahead):
            return adapted.bounds._replace(status=self._doubt(sets))
        if sets.exists:
            return self._within_sets(sets, y, adapted, refused)
        return self._without_sets(y, adapted, refused, ahead)

    def _predict(self, history: History, sets: Intersection, y: float) -> bool:
        """Move the Kalman filter on. True if y is beyond its gate, or no value in the sets could give it."""
        channel, state = self._channel, self._state
        delays, noise = np.array(channel.delays, float), channel.noise_bound
        is_unknown = (history.known <= delays) & state.tracker.acts
        state.predict(np.where(is_unknown, np.nan, history.command(delays)))
        expected, variance = state.expect()
        gate = channel.gate + rules.GATE_SIGMAS * math.sqrt(max(variance - state.tracker.innovation, 0))
        misses_the_sets = sets.lower <= sets.upper and (y - noise > sets.upper or y + noise < sets.lower)
        return misses_the_sets or (not state.fresh and abs(y - expected) > gate)

    def _room(self, adapted: Adapted) -> float:
        return rules.ROOM * math.sqrt(max(adapted.variance - self._channel.sensor.colour, 0))

    def _count_agreement(self, sets: Intersection, adapted: Adapted, gated: bool) -> None:
        """One gated measurement may be a spike. A second that the bank believes is a change."""
        if gated:
            has_changed = self._since_gated < rules.AGREEMENT and adapted.bounds.status != Status.OUTLIER
        else:
            slack = self._room(adapted) / 2
            has_changed = not sets.lower - slack <= adapted.bounds.estimate <= sets.upper + slack
        is_crossed = sets.lower > sets.upper
        self._agreement = 0 if has_changed or is_crossed else min(self._agreement + 1, rules.AGREEMENT)
        self._since_gated = 0 if gated else min(self._since_gated + 1, rules.AGREEMENT)

    def _doubt(self, sets: Intersection) -> Status:
        if sets.beyond or self._agreement >= rules.AGREEMENT:
            return Status.OUTSIDE_LOG
        return Status.CONTRADICTION if sets.lower > sets.upper else Status.MISMATCH

    def _within_sets(self, sets: Intersection, y: float, adapted: Adapted, refused: bool) -> Bounds:
        noise, room, state = self._channel.noise_bound, self._room(adapted), self._state
        lower = min(sets.lower, adapted.bounds.estimate - room)
        upper = max(sets.upper, adapted.bounds.estimate + room)
        if not math.isnan(y) and not refused:
            lower, upper = max(lower, y - noise), min(upper, y + noise)
        tracked = float(state.tracker.signal @ state.x) + adapted.correction
        estimate = min(upper, max(lower, tracked))
        if estimate != tracked:
            state.inflate(estimate - tracked)
        if refused:
            return Bounds(estimate, lower, upper, Status.OUTLIER).holding(y - noise, y + noise)
        return Bounds(estimate, lower, upper)

    def _without_sets(self, y: float, adapted: Adapted, refused: bool, ahead: bool) -> Bounds:
        """No window is whole."""
        if refused:
            return adapted.bounds._replace(status=Status.OUTLIER)
        if ahead:
            return adapted.bounds
        if math.isnan(y):
            return Bounds(status=Status.NO_BOUNDS)
        return Bounds(y, y - self._channel.noise_bound, y + self._channel.noise_bound, Status.WARMING_UP)
