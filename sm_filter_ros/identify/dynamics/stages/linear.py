"""The linear part of a draft: the rival that stages must beat, and its order and delays once they have."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from sm_filter_ros.identify.dynamics.delays import scan_delays
from sm_filter_ros.identify.dynamics.plant import Plant, Whitener
from sm_filter_ros.identify.dynamics.record import Record
from sm_filter_ros.identify.dynamics.stages.draft import Draft
from sm_filter_ros.identify.dynamics.stages.trials import Bench, Trial

_MOST_POLES = 6
_SEED_SAMPLES = 3000  # enough for a starting point
_FRUITLESS_ORDERS = 2  # in a row; one is not enough, since a resonance takes two poles
_LEAST_GAIN = 2  # in the loss, for which a delay is moved
QUICK = 1.5  # the rate of a pole that adds next to no lag


def best(trials: Iterable[Trial]) -> Trial:
    """By the criterion."""
    return min(trials, key=lambda trial: trial.criterion)


def _seeded(bench: Bench, draft: Draft, rates: list[complex]) -> Draft:
    """Poles and delays by Steiglitz-McBride steps, from a first filter with these rates."""
    log, order = bench.log, len(rates)
    edges = [*log.starts, len(log.y)]
    start, stop = max(pairwise(edges), key=lambda piece: piece[1] - piece[0])
    rows = slice(start, min(stop, start + _SEED_SAMPLES))
    prompt = replace(draft, delays=dict.fromkeys(draft.delays, -1))
    u = np.array([bench.term(prompt, term)[rows] for term in draft.delays]).T
    record = Record(u, log.y[rows], log.y[rows], skip=0, white_noise=True)
    terms = u.shape[1]
    plant = Plant(
        a=np.eye(order + 1)[-1],
        b=np.zeros((terms, order)),
        delays=tuple(draft.delays.values()),
        active=tuple(range(terms)),
    )
    poles = np.array(rates, complex)
    whitener = Whitener(-2 * poles / (2 + poles), poles[:0])  # from rates to roots in δ, and back below
    for step in range(4):
        if step == 2 or (step == 0 and order <= 2):
            plant = scan_delays(record, plant, whitener)
        plant = record.refit(plant, whitener)
        whitener = plant.whitener
    bench.work += 40 * (1 + terms)
    found = -2 * plant.poles / (2 + plant.poles + 1e-9)
    return replace(draft, delays=dict(zip(draft.delays, plant.delays, strict=True))).with_rates(found)


def ladder(bench: Bench, draft: Draft) -> list[Trial]:
    """The best plant of each order behind the draft's stages, until two orders in a row bring nothing."""
    found: list[Trial] = []
    for order in range(1, _MOST_POLES + 1):
        if found:
            last = found[-1].draft
            longer = [*last.rates, QUICK]
            starts = [
                last.with_rates(longer),
                _seeded(bench, last, longer),
                _seeded(bench, last, [0.3] * order),
            ]
            if lag := min(last.delays.values()):  # a delay may have stood in for the missing pole
                sooner = replace(last, delays={term: delay - lag for term, delay in last.delays.items()})
                starts.append(sooner.with_rates([*last.rates, 1 / lag]))
        else:
            starts = [_seeded(bench, draft, [rate]) for rate in (0.3, 0.03)]
        trials = [bench.solve(start, found[-1] if found else None) for start in starts]
        trial = best(trials) if found else best(map(bench.rewhitened, trials))
        found.append(bench.improve(trial, 4) if order > 2 else retimed(bench, bench.improve(trial, 6)))
        if order >= best(found).draft.order + _FRUITLESS_ORDERS:
            break
    return found


def retimed(bench: Bench, trial: Trial) -> Trial:
    """Walk each delay while that helps."""
    for term in trial.draft.delays:
        for direction in (-1, 1):
            step, start = 1, trial
            while step:
                delay = max(trial.draft.delays[term] + direction * step, 0)
                if delay == trial.draft.delays[term]:
                    break
                moved = bench.solve(replace(trial.draft, delays={**trial.draft.delays, term: delay}), trial)
                rival = bench.improve(moved, 2 if trial.draft.parts else 1)
                is_better = rival.loss < trial.loss - _LEAST_GAIN
                trial, step = (rival, 2 * step) if is_better else (trial, step // 4)
            if trial is not start:
                break
    return trial


def reordered(bench: Bench, trial: Trial) -> Trial:
    """With fewer poles or one more, if that is better."""
    while trial.draft.order > 1:
        rates, starts = list(trial.draft.rates), []
        for rate in rates:
            others = [other for other in rates if other not in (rate, rate.conjugate())]
            if rate.imag > 0:
                starts.append([*others, abs(rate)])
            if rate.imag >= 0 and others:
                starts.append(others)
        drafts = [trial.draft.with_rates(start) for start in starts or [rates[1:]]]
        rival = bench.improve(best(bench.solve(draft, trial) for draft in drafts), 4)
        if rival.criterion >= trial.criterion:
            break
        trial = rival
    if trial.draft.order < _MOST_POLES:
        drafts = [trial.draft.with_rates([*trial.draft.rates, rate]) for rate in (QUICK, 0.3, 0.05)]
        trial = best([trial, bench.improve(best(bench.solve(draft, trial) for draft in drafts), 4)])
    return trial
