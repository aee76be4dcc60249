"""Choosing the stages one idea at a time, and keeping those that pay on held-out blocks."""

import math
from dataclasses import replace

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.core import backend
from sm_filter_ros.core.shaped_logs import shape
from sm_filter_ros.identify.dynamics.stages.draft import Draft, Term
from sm_filter_ros.identify.dynamics.stages.excerpt import Excerpt, excerpt
from sm_filter_ros.identify.dynamics.stages.linear import best, ladder, reordered, retimed
from sm_filter_ros.identify.dynamics.stages.moves import moves, simplifications
from sm_filter_ros.identify.dynamics.stages.trials import Bench, Trial
from sm_filter_ros.model import limits
from sm_filter_ros.model.shaping import Shaping

_MOST_SAMPLES, _MOST_WITHOUT_KERNEL = 6000, 1500
_MOST_WORK = 45_000  # in `Bench.work`; the round that passes it is the last
# How many moves go on, and for how many steps. Until a stage has paid, the plant is most likely linear.
_FIRST_HEATS = ((1000, 1), (8, 2), (3, 12))
_HEATS = ((1000, 2), (14, 4), (5, 14))
_LEAST_GAIN = 0.03  # of the variance, for all stages together
_LEAST_STEP = 2  # in the criterion, for one move
_ONLY_ROUNDING = 1.3  # a misfit with up to this many times the variance of rounding is nothing else
_BLUR = 0.2  # the variance of added noise, as a share of the misfit or of the steps of the output
_NOTICEABLE_BLUR = 1 / 4  # of the one-step errors' variance; less would not change the search
_TO_CONVERGE = 8  # Levenberg-Marquardt steps
_SIMPLER_FINALISTS, _SIMPLER_STEPS = 3, 3  # as a heat, for the simplifications
_COLOUR_BY_CHANCE, _HINT_BY_CHANCE = 16, 12  # χ² that noise passes about once in a hundred logs
_SETTLED = 0.02  # of an effective input's range
_STARTS = 20  # places at which a start from rest is tried
_STARTS_SETTLED = 0.9  # the share of them that counts


def find_shaping(u: Array, y: Array) -> Shaping:
    """The stages between the commands `u` (samples, commands) and one output `y`. NaN marks a missing value.

    It is the identity unless stages predict held-out parts of the log better than any linear plant found.
    """
    commands = u.shape[1]
    log = excerpt(u, y, _MOST_WITHOUT_KERNEL if backend.kernel is None else _MOST_SAMPLES)
    if log is None:
        return Shaping.identity(commands)
    draft = _search(Bench(log), limits.MAX_INPUTS - commands + len(log.inputs))
    if draft.linear:
        return Shaping.identity(commands)
    shaping = draft.shaping(log, commands)
    return replace(shaping, settling=_settling(shaping, log))


def _search(bench: Bench, most_terms: int) -> Draft:
    log = bench.log
    linear, plain = _linear(bench)
    misfit = float(np.mean(bench.residual(linear)[log.known] ** 2))
    # Rounding repeats itself whenever a command does, so it would pass for a curve.
    if misfit < _ONLY_ROUNDING * log.rounding:
        return linear.draft
    # The quick verdict: errors that are white, and unrelated to any distortion, leave a stage nothing to do.
    colour = bench.solve(linear.draft).loss - linear.loss
    if colour < _COLOUR_BY_CHANCE and bench.strongest_hint(linear) < _HINT_BY_CHANCE:
        return linear.draft
    trial, blur = linear, _BLUR * min(misfit, bench.liveliness)
    if blur > _NOTICEABLE_BLUR * np.mean(linear.errors**2):
        # A precise sensor rewards only a stage that is nearly right already. Noise widens the way there.
        noise = np.random.default_rng(0).normal(0, math.sqrt(blur), len(log.y))
        rough = Bench(replace(log, y=log.y + noise))
        start, plain = _linear(rough)
        draft = _grown(rough, start, plain, most_terms, _MOST_WORK // 2).draft
        bench.work += rough.work
        sharpened = bench.improve(bench.rewhitened(bench.solve(draft)), _TO_CONVERGE)
        trial = best([linear, _tidied(bench, sharpened)])
    trial = _grown(bench, trial, plain, most_terms, _MOST_WORK)
    if trial.draft.linear:
        return trial.draft
    # The search may have come upon a better linear plant on its way.
    bare = replace(trial.draft, parts={}).with_terms(
        {(j,): delay for term, delay in trial.draft.delays.items() for j in term}
    )
    linear = best([linear, reordered(bench, bench.improve(bench.solve(bare, trial), _TO_CONVERGE))])
    gain = min(linear.loss, bench.autoregressive_loss(linear)) - trial.loss
    return trial.draft if gain > _LEAST_GAIN * log.size and _pays(bench, trial, linear) else linear.draft


def _linear(bench: Bench) -> tuple[Trial, list[Draft]]:
    """The best linear plant, and that of each order."""
    delays: dict[Term, int] = {(j,): 0 for j in range(len(bench.log.inputs))}
    rungs = ladder(bench, Draft(parts={}, delays=delays, sections=((1.0,),)))
    return bench.improve(retimed(bench, best(rungs)), 6), [rung.draft for rung in rungs]


def _grown(bench: Bench, trial: Trial, plain: list[Draft], most_terms: int, most_work: int) -> Trial:
    """After all the moves that pay."""
    while bench.work < most_work and (rival := _advance(bench, trial, plain, most_terms)):
        trial = _tidied(bench, rival)
        if any(len(term) == 2 for term in trial.draft.delays):
            plain = [trial.draft]  # without the product, the poles meant nothing
    return trial


def _advance(bench: Bench, trial: Trial, plain: list[Draft], most_terms: int) -> Trial | None:
    """The best move that pays. All get a step, and the more promising get more."""
    field = [
        best(bench.solve(draft, trial) for draft in move)
        for move in moves(trial.draft, bench.log, plain, most_terms)
    ]
    for count, rounds in _FIRST_HEATS if trial.draft.linear else _HEATS:
        field.sort(key=lambda rival: rival.criterion)
        field = [bench.improve(rival, rounds) for rival in field[:count]]
    field.sort(key=lambda rival: rival.criterion)
    better = (rival for rival in field if rival.criterion < trial.criterion - _LEAST_STEP)
    return next((rival for rival in better if _pays(bench, rival, trial)), None)


def _pays(bench: Bench, rival: Trial, trial: Trial) -> bool:
    """Whether the rival is better on held-out blocks, and not thanks to one of them alone."""
    theirs, ours = bench.held_out(trial), bench.held_out(rival)
    gains = theirs - ours
    costs_no_more = rival.criterion - rival.loss <= trial.criterion - trial.loss
    if not trial.draft.linear and costs_no_more:
        return bool(gains.sum() > 0)  # one idea in place of another
    gain = bench.log.size * math.log(theirs.sum() / ours.sum())
    return bool(gain > bench.price / 2 and gains.sum() > gains.max())


def _tidied(bench: Bench, trial: Trial) -> Trial:
    """With the linear part refitted, and without what the latest move has made needless."""
    trial = retimed(bench, reordered(bench, trial))
    while field := [bench.solve(draft, trial) for draft in simplifications(trial.draft)]:
        field.sort(key=lambda rival: rival.criterion)
        rival = best(bench.improve(rival, _SIMPLER_STEPS) for rival in field[:_SIMPLER_FINALISTS])
        if rival.criterion >= trial.criterion:
            break
        trial = rival
    return bench.improve(trial, _TO_CONVERGE)


def _settling(shaping: Shaping, log: Excerpt) -> int:
    """How long the effective inputs take to forget a start from rest, at nine in ten places of the log."""
    u = np.zeros((log.x.shape[1], shaping.commands))
    u[:, list(log.inputs)] = log.x.T * log.scales + log.centres
    rest = np.zeros(shaping.commands)
    rest[list(log.inputs)] = np.clip(0, log.x.min(axis=1), log.x.max(axis=1)) * log.scales + log.centres
    tolerance, length = _SETTLED * np.ptp(shape(shaping, u), axis=0), len(u) // 4
    times = []
    for start in np.linspace(0, len(u) - length, _STARTS).astype(int):
        part = u[start : start + length]
        apart = np.abs(shape(shaping, np.vstack([rest, part]))[1:] - shape(shaping, part)) > tolerance
        times.append(np.flatnonzero(apart.any(axis=1)).max(initial=-1) + 1)
    return int(np.quantile(times, _STARTS_SETTLED))
