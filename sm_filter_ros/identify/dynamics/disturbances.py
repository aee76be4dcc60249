"""Choosing what acts on the output besides the commands."""

from dataclasses import replace

import numpy as np
from scipy import ndimage, special

from sm_filter_ros.arrays import Array
from sm_filter_ros.identify.dynamics.plant import (
    DRIFT,
    FASTEST_RIPPLE,
    HARMONICS,
    INPUT,
    RIPPLE,
    SLOWEST_HARMONIC,
    TILT,
    is_slow,
    shape,
)
from sm_filter_ros.identify.dynamics.record import Record, Score
from sm_filter_ros.identify.dynamics.refine import lowest, polish, rates


def choose_terms(record: Record, incumbent: Score, quantum: float) -> Score:
    """The kinds that pay for their parameters.

    Rounding to steps of `quantum` is noise, however correlated it is.
    """
    bare = record.score(replace(incumbent.plant, terms={}))
    plain = polish(record, bare)
    if plain.variance <= 1.5 * quantum**2 / 12:
        return plain
    # Poles that were fitted under a noise model make the better start.
    harmonics = {term: values for term, values in incumbent.plant.terms.items() if term in HARMONICS}
    best = with_harmonics(
        record, record.score(replace(incumbent.plant, terms=harmonics)) if incumbent.plant.terms else plain
    )
    best = _add_kinds(record, best)
    slow = [term for term in HARMONICS if term in best.plant.terms and is_slow(best.plant.terms[term])]
    if slow:  # it may be standing in for a drift, and would then keep real motion out of the estimate
        others = {term: values for term, values in best.plant.terms.items() if term not in slow}
        rival = _add_kinds(record, polish(record, record.score(replace(best.plant, terms=others))))
        best = lowest([best, rival])

    best = polish(record, lowest([best, plain, incumbent]), rounds=6)
    for term in list(best.plant.terms):  # a later kind may have made an earlier one needless
        others = {name: values for name, values in best.plant.terms.items() if name != term}
        rival = record.score(replace(best.plant, terms=others))
        best = lowest([best, polish(record, rival, poles=False, only=(DRIFT, RIPPLE, INPUT), rounds=4)])
    return best


def _add_kinds(record: Record, best: Score) -> Score:
    """One at a time, the most helpful first."""
    kinds = [DRIFT, RIPPLE] + [TILT] * (not record.white_noise) + [INPUT] * bool(best.plant.active)
    kinds = [term for term in kinds if term not in best.plant.terms]
    while kinds:
        tried = {term: _best_of(record, best, term, _grid(record, term, best.variance)) for term in kinds}
        # A kind that gains next to nothing now is not tried again.
        kinds = [term for term in kinds if record.size * np.log(best.variance / tried[term].variance) > 2]
        leaders = sorted(kinds, key=lambda term: tried[term].criterion())[:2]
        rivals = {term: polish(record, tried[term], only=(DRIFT, RIPPLE, TILT, INPUT)) for term in leaders}
        winner = min(rivals, key=lambda term: rivals[term].criterion(), default=None)
        if winner is None or rivals[winner].criterion() >= best.criterion():
            break
        best = rivals[winner]
        kinds.remove(winner)
    return best


def with_harmonics(record: Record, score: Score) -> Score:
    """Give each peak of the errors' spectrum to the sensor, before a pole of the plant can take it."""
    for term in [name for name in HARMONICS if name not in score.plant.terms]:
        peak = _spectral_peak(score.errors)
        if peak is None or record.white_noise:
            break
        grid = [[level, np.log(peak), damping] for level in (-12, -8, -4, 0) for damping in (-9, -5, -3)]
        rival = _best_of(record, score, term, grid)
        if rival.criterion() >= score.criterion():
            break
        score = rival
    return score


def _grid(record: Record, term: str, variance: float) -> list[list[float]]:
    if term == TILT:
        return [[0.2], [0.7]]
    if term == INPUT:
        return [[level] for level in np.log(variance * np.geomspace(1e-3, 1e7, 8))]
    shapes = [[np.log(rate / 2), *([-1.0] if term == RIPPLE else [])] for rate in rates(record, 4)]
    gains = [2 * np.log(shape(term, np.array([0, *values]))[0]) for values in shapes]
    levels = np.log([0.1, 3, 100, 1e4])  # of the spectrum at rest
    grid = [[level + gain, *values] for values, gain in zip(shapes, gains, strict=True) for level in levels]
    walks = [[np.log(step), -np.log(record.size)] for step in (1e-3, 0.03, 1, 30)]  # as of a slipping wheel
    return grid + walks * (term == DRIFT)


def _best_of(record: Record, score: Score, term: str, grid: list[list[float]]) -> Score:
    plant = score.plant
    tried = [record.score(replace(plant, terms={**plant.terms, term: np.array(point)})) for point in grid]
    return polish(record, min(tried, key=lambda s: s.variance), poles=False, only=(term,), rounds=6)


def _spectral_peak(errors: Array) -> float | None:
    """The frequency, in radians a sample, of a line or a narrow band that chance does not explain."""
    count = len(errors)
    spectrum = np.abs(np.fft.rfft(errors, 2 * count)) ** 2 + 1e-100
    frequencies = np.pi * np.arange(count + 1) / count
    best, peak = 1.0, None
    for bins in (1, 4, 16, 64):
        stride = max(bins // 2, 1)
        smooth = ndimage.uniform_filter1d(spectrum, 2 * bins - 1, mode="mirror")[::stride]
        floor = ndimage.median_filter(smooth, 101, mode="mirror")
        by_chance = special.gammainccinv(bins, 0.01 / count) / special.gammainccinv(bins, 0.5)
        lowest = max(
            SLOWEST_HARMONIC, 40 * bins * frequencies[1]
        )  # lower down, a band is a slope or a ripple
        ratios = smooth / floor / (1.5 * by_chance) * (frequencies[::stride] > min(lowest, FASTEST_RIPPLE))
        if ratios.max() > best:
            best, peak = ratios.max(), float(frequencies[::stride][ratios.argmax()])
    return peak
