"""Choosing the order, the delays, the inputs and the disturbances, by an information criterion."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from sm_filter_ros.identify.dynamics.delays import scan_delays
from sm_filter_ros.identify.dynamics.plant import (
    DRIFT,
    HUMS,
    INPUT,
    RIPPLE,
    SLOWEST_HUM,
    TILT,
    Plant,
    Whitener,
    roots,
    shape,
)
from sm_filter_ros.identify.dynamics.record import Record, Score
from sm_filter_ros.identify.dynamics.refine import iterate, polish

MOST_POLES = 8


def _lowest(scores: list[Score]) -> Score:
    return min(scores, key=Score.criterion)


@dataclass(frozen=True)
class Search:
    """`order` is the caller's, if any. Quantisation with step `quantum` is noise, however correlated."""

    record: Record
    order: int | None
    fixed_delays: bool
    quantum: float

    def _rates(self, count: int) -> list[float]:
        """Pole speeds from a sample to a fair share of the log."""
        return list(np.geomspace(0.7, min(20 / self.record.size, 0.1), count))

    def _from_filter(self, plant: Plant, whitener: Whitener, *, scan: bool) -> Score:
        if scan and not self.fixed_delays:
            plant = scan_delays(self.record, plant, whitener)
        return iterate(self.record, plant, whitener)

    def _settle(self, score: Score) -> Score:
        """Alternate between the parameters and the delays."""
        score = polish(self.record, score)
        for _ in range(0 if self.fixed_delays else 4):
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
        for rate in self._rates(5 if thorough else 3):
            whitener = Whitener(np.concatenate([np.full(order, -rate + 0j), zeros]), zeros)
            scores.append(self._from_filter(blank, whitener, scan=thorough))
        if like.b.any() and order >= like.order:
            known, added = like.whitener, order - like.order
            for rate in (1.0, min(3 * np.abs(known.poles).min() + 1e-3, 0.5))[: 1 + (added > 0)]:
                whitener = Whitener(np.append(known.poles, np.full(added, -rate)), known.zeros)
                scores.append(self._from_filter(blank, whitener, scan=rate == 1))
        return self._settle(_lowest(scores))

    def dynamics(self, incumbent: Score) -> Score:
        """Climb through the orders until three in a row bring nothing."""
        inputs = len(incumbent.plant.active)
        most = min(self.order or MOST_POLES, MOST_POLES, max(self.record.size // (10 * (1 + inputs)), 1))
        best, like = None, incumbent.plant
        for order in range(1, most + 1):
            score = self.at_order(order, like, thorough=False)
            if order == incumbent.plant.order:
                score = _lowest([score, polish(self.record, incumbent)])
            if best is None or score.beats(best):
                best = score
            elif order >= max(best.plant.order + 2, incumbent.plant.order):
                break
            like = score.plant
        assert best is not None
        return best

    def nudge_delays(self, score: Score) -> Score:
        """Walk each delay while that helps: the scan's equation error can be a few samples off."""
        for j in () if self.fixed_delays else score.plant.active:
            for direction in (-1, 1):
                step = 1
                while step:
                    delays = list(score.plant.delays)
                    delays[j] += direction * step
                    rival = score
                    if 0 <= delays[j] <= self.record.size // 4:
                        moved = self.record.score(replace(score.plant, delays=tuple(delays)))
                        rival = polish(self.record, moved, rounds=3)
                    better = rival.criterion() < score.criterion() - 0.5
                    score, step = (rival, 2 * step) if better else (score, step // 4)
        return score

    def _with_term(self, score: Score, term: str) -> Score:
        """The best of a coarse grid, and then polished."""
        powers = np.log([0.1, 3, 100, 1e4])
        if term == TILT:
            grid = [[0.2], [0.7]]
        elif term == INPUT:
            grid = [[level + np.log(score.variance)] for level in np.log(np.geomspace(1e-3, 1e7, 8))]
        else:
            shapes = [[np.log(rate / 2), *([-1.0] if term == RIPPLE else [])] for rate in self._rates(4)]
            grid = [
                [level + 2 * np.log(shape(term, np.array([0, *s]))[0]), *s]
                for s in shapes
                for level in powers
            ]
        return self._best_of(score, term, grid)

    def _best_of(self, score: Score, term: str, grid: list[list[float]]) -> Score:
        plant = score.plant
        tried = [
            self.record.score(replace(plant, terms={**plant.terms, term: np.array(point)})) for point in grid
        ]
        return polish(self.record, min(tried, key=lambda s: s.variance), poles=False, rounds=6)

    def with_hums(self, score: Score) -> Score:
        """Give each sharp line in the errors' spectrum to the sensor, before the plant can take it."""
        for term in (name for name in HUMS if name not in score.plant.terms):
            count = len(score.errors)
            spectrum = np.abs(np.fft.rfft(score.errors, 2 * count)) ** 2 / count
            frequencies = np.pi * np.arange(count + 1) / count
            floor = ndimage.median_filter(spectrum, 101, mode="mirror") + 1e-12 * score.variance
            peak = int(np.argmax(spectrum / floor * (frequencies > SLOWEST_HUM)))
            if spectrum[peak] < 4 * np.log(count) * floor[peak] or frequencies[peak] <= SLOWEST_HUM:
                break
            line = np.log(frequencies[peak])
            grid = [[level, line, damping] for level in (-12, -8, -4, 0) for damping in (-9, -5)]
            rival = self._best_of(score, term, grid)
            if rival.criterion() >= score.criterion():
                break
            score = rival
        return score

    def disturbances(self, incumbent: Score) -> Score:
        """Add kinds of disturbance, one at a time, while each pays for its parameters."""
        moving = bool(incumbent.plant.active)
        best = plain = polish(
            self.record, self.record.score(replace(incumbent.plant, terms={})), poles=moving
        )
        if plain.variance <= 1.5 * self.quantum**2 / 12:
            return plain
        if (
            incumbent.plant.terms
        ):  # its poles were fitted under a noise model, which makes them the better start
            best = self.record.score(replace(incumbent.plant, terms={}))
        best = self.with_hums(best)
        kinds = [DRIFT, RIPPLE, TILT, *([INPUT] if moving else [])]
        while kinds:
            tried = {term: self._with_term(best, term) for term in kinds}
            # A kind that gains next to nothing now is not tried again.
            kinds = [
                term for term in kinds if len(best.errors) * np.log(best.variance / tried[term].variance) > 2
            ]
            leaders = sorted(kinds, key=lambda term: tried[term].criterion())[:2]
            rivals = {term: polish(self.record, tried[term], poles=moving) for term in leaders}
            winner = min(rivals, key=lambda term: rivals[term].criterion(), default=None)
            if winner is None or rivals[winner].criterion() >= best.criterion():
                break
            best = rivals[winner]
            kinds.remove(winner)
        return self._pruned(_lowest([best, plain, incumbent]))

    def _pruned(self, score: Score) -> Score:
        """Without the kinds that later ones have made needless."""
        for term in list(score.plant.terms):
            others = {name: values for name, values in score.plant.terms.items() if name != term}
            rival = self.record.score(replace(score.plant, terms=others))
            score = _lowest([score, polish(self.record, rival, poles=False, rounds=6)])
        return score

    def simplify(self, score: Score) -> Score:
        """Make a pole that the log cannot tell from 1 an integrator, and drop inputs that do nothing."""
        plant = score.plant
        poles = roots(plant.a)
        if not plant.integrating and np.abs(poles).min(initial=1) < 30 / self.record.size:
            forced = replace(plant, a=np.append(0, plant.a[1:]), integrating=True)
            starts = [self.record.score(forced), iterate(self.record, forced, plant.whitener)]
            rival = polish(self.record, _lowest(starts))
            score = rival if rival.beats(score) or plant.rate < 0 <= rival.plant.rate else score
        for j in plant.active:
            others = tuple(i for i in score.plant.active if i != j)
            if others:
                delays = tuple(
                    d if self.fixed_delays or i != j else 0 for i, d in enumerate(score.plant.delays)
                )
                rival = self.record.score(replace(score.plant, active=others, delays=delays))
                score = polish(self.record, rival) if rival.criterion(4) < score.criterion(4) else score
        return score

    def without_inputs(self, like: Plant) -> Score:
        """The best explanation in which the commands do nothing."""
        delays = like.delays if self.fixed_delays else (0,) * len(like.delays)
        return self.disturbances(self.record.score(Plant(np.ones(2), np.zeros((len(delays), 1)), delays, ())))
