"""Choosing the order, the delays and the inputs that matter, by an information criterion."""

from dataclasses import dataclass, replace

import numpy as np

from sm_filter_ros.identify.dynamics.delays import scan_delays
from sm_filter_ros.identify.dynamics.plant import Plant, Whitener, roots
from sm_filter_ros.identify.dynamics.record import SLOW_POLE, Record, Score
from sm_filter_ros.identify.dynamics.refine import iterate, lowest, polish, rates

MOST_POLES = 8
_SAMPLES_PER_PARAMETER = 10  # at least, which limits the order on a short log
_FRUITLESS_ORDERS = 2  # in a row; one is not enough, since a resonance takes two poles
_STARTS, _THOROUGH_STARTS = 3, 5  # first filters, of different bandwidths

_DELAY_ROUNDS = 4  # at most, of the delays and the parameters in turn
_LOG_PER_DELAY = 4  # a delay may be up to a quarter of the log
_LEAST_GAIN = 0.5  # in the criterion, for which a delay is moved

# A leak that the whole log hardly shows is more likely slip, or a rounding error that persists.
_FAINT_LEAK = 0.5  # time constants in the log
_SMALL_LOSS = 0.2  # in the logarithm of the variance, from taking it for an integrator

_MOST_BENEFIT, _SHARED_BENEFIT = 4, 8  # on the evidence for an input: for one alone, and for all together


@dataclass(frozen=True)
class Search:
    """`order` is the most poles that the caller allows, if any."""

    record: Record
    order: int | None
    fixed_delays: bool

    def _from_filter(self, plant: Plant, whitener: Whitener, *, scan: bool) -> Score:
        if scan and not self.fixed_delays:
            plant = scan_delays(self.record, plant, whitener)
        return iterate(self.record, plant, whitener)

    def _settle(self, score: Score) -> Score:
        """Alternate between the parameters and the delays."""
        score = polish(self.record, score)
        for _ in range(0 if self.fixed_delays else _DELAY_ROUNDS):
            moved = scan_delays(self.record, score.plant, score.plant.whitener)
            if moved.delays == score.plant.delays:
                break
            rival = polish(self.record, iterate(self.record, moved, moved.whitener))
            if rival.criterion() >= score.criterion():
                break
            score = rival
        return score

    def at_order(self, order: int, like: Plant, *, thorough: bool) -> Score:
        """Start from filters of several bandwidths, and from the poles of `like`."""
        blank = replace(like, a=np.eye(order + 1)[-1], integrating=False)
        zeros = like.whitener.zeros
        scores = []
        for rate in rates(self.record, _THOROUGH_STARTS if thorough else _STARTS):
            whitener = Whitener(np.concatenate([np.full(order, -rate + 0j), zeros]), zeros)
            scores.append(self._from_filter(blank, whitener, scan=thorough))
        if like.b.any() and order >= like.order:
            known, added = like.whitener, order - like.order
            instant = Whitener(np.append(known.poles, np.full(added, -1.0)), known.zeros)
            scores.append(self._from_filter(blank, instant, scan=True))
            if added:
                rate = min(3 * np.abs(known.poles).min() + 1e-3, 0.5)  # somewhat quicker than the slowest
                slow = Whitener(np.append(known.poles, np.full(added, -rate)), known.zeros)
                scores.append(self._from_filter(blank, slow, scan=False))
        return self._settle(lowest(scores))

    def dynamics(self, incumbent: Score) -> Score:
        """Climb through the orders until two in a row bring nothing."""
        inputs = len(incumbent.plant.active)
        affordable = max(self.record.size // (_SAMPLES_PER_PARAMETER * (1 + inputs)), 1)
        most = min(self.order or MOST_POLES, MOST_POLES, affordable)
        rivals = [polish(self.record, incumbent)] if incumbent.plant.order <= most else []
        best, like = None, incumbent.plant
        for order in range(1, most + 1):
            score = self.at_order(order, like, thorough=False)
            if order == incumbent.plant.order:
                score = lowest([score, rivals.pop()])
            if best is None or score.beats(best):
                best = score
            elif order >= best.plant.order + _FRUITLESS_ORDERS:
                break
            like = score.plant
        assert best is not None
        return next((rival for rival in rivals if rival.beats(best)), best)

    def nudge_delays(self, score: Score) -> Score:
        """Walk each delay while that helps: the scan's equation error can be a few samples off.

        The step doubles after a gain, and falls to a quarter after a loss.
        """
        for j in () if self.fixed_delays else score.plant.active:
            for direction in (-1, 1):
                step = 1
                while step:
                    delays = list(score.plant.delays)
                    delays[j] += direction * step
                    rival = score
                    if 0 <= delays[j] <= self.record.size // _LOG_PER_DELAY:
                        moved = self.record.score(replace(score.plant, delays=tuple(delays)))
                        rival = polish(self.record, moved, only=(), rounds=3)
                    better = rival.criterion() < score.criterion() - _LEAST_GAIN
                    score, step = (rival, 2 * step) if better else (score, step // 4)
        return score

    def simplify(self, score: Score) -> Score:
        """Make a pole that the log cannot tell from 1 an integrator, and drop inputs that do nothing."""
        plant = score.plant
        time_constants = np.abs(roots(plant.a)).min(initial=1) * self.record.size  # in the whole log
        if not plant.integrating and time_constants < SLOW_POLE:
            forced = replace(plant, a=np.append(0, plant.a[1:]), integrating=True)
            starts = [self.record.score(forced), iterate(self.record, forced, plant.whitener)]
            rival = polish(self.record, lowest(starts))
            loss = np.log(rival.variance / score.variance)
            by_chance = score.efficiency * self.record.size * loss < np.log(self.record.size)
            is_faint = time_constants < _FAINT_LEAK and loss < _SMALL_LOSS
            if by_chance or is_faint:
                score = rival
        return self.without_idle_inputs(score)

    def without_idle_inputs(self, score: Score) -> Score:
        """One of a few inputs gets the benefit of the doubt. Among many, some would then stay by chance."""
        weight = min(_MOST_BENEFIT, _SHARED_BENEFIT / len(score.plant.delays))
        for j in score.plant.active:
            others = tuple(i for i in score.plant.active if i != j)
            if others:
                delays = tuple(
                    d if self.fixed_delays or i != j else 0 for i, d in enumerate(score.plant.delays)
                )
                rival = self.record.score(replace(score.plant, active=others, delays=delays))
                if rival.criterion(weight) < score.criterion(weight):
                    score = polish(self.record, rival)
        return score
