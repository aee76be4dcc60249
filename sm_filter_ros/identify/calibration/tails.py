"""How large errors get: their tail, the wild samples beyond it, and a sensor's quantisation."""

import numpy as np
from scipy import ndimage, signal, special

from sm_filter_ros.arrays import Array, Mask

EXCEEDANCE = 1e-5


def tail_bound(errors: Array) -> float:
    """A size that one error in 1/EXCEEDANCE passes, and none of those given does.

    The largest hundredth are extended as an exponential tail. That is close for bounded noise, whose tail
    is short, and generous for Gaussian noise, whose tail falls faster.
    """
    sizes = np.sort(np.abs(errors))[::-1]
    count = min(max(len(sizes) // 100, 20), len(sizes) - 1)
    scale = float(np.mean(sizes[:count] - sizes[count])) if count else 0.0
    return float(
        max(sizes[count] + scale * np.log(max(count, 1) / len(sizes) / EXCEEDANCE), sizes[0] + scale)
    )


def wild(errors: Array, least: float, factor: float = 1.0) -> Mask:
    """Errors far beyond the tail of the bulk, and beyond their own neighbours.

    The second test spares a stretch that is noisier than the rest, and a transient that lasts: those are
    the plant's and the sensor's real behaviour, and the bounds must cover them.
    """
    known = np.isfinite(errors)
    sizes = np.abs(errors[known])
    flags = np.zeros(len(errors), bool)
    if len(sizes) >= 30:
        lower, upper = np.quantile(sizes, [0.85, 0.95])
        limit = max(
            upper + (upper - lower) / np.log(3) * np.log(0.05 * len(sizes) * 100), 1.25 * upper, least
        )
        around = ndimage.percentile_filter(sizes, 75, size=21, mode="mirror")
        apart = np.abs(errors[known] - ndimage.median_filter(errors[known], 7, mode="mirror"))
        peak = sizes >= ndimage.maximum_filter(sizes, 7) / 2  # a spike also spoils the predictions after it
        flags[known] = (sizes > factor * limit) & (sizes > 2.5 * factor * around) & (apart > sizes / 2) & peak
    return flags


def _from_neighbours(y: Array) -> Array:
    known, errors = np.isfinite(y), np.full(len(y), np.nan)
    errors[known] = y[known] - ndimage.median_filter(y[known], 7, mode="mirror")
    return errors


def step_responses(commands: Array, y: Array, errors: Array) -> Mask:
    """Samples close to a large move of the commands that stand out from the model, but not from the rise."""
    moves = np.nan_to_num(np.abs(np.diff(commands, axis=0, prepend=np.nan)))
    near = ndimage.maximum_filter((moves > moves.max(axis=0) / 20).any(axis=1), 7)
    responses: Mask = near & (np.abs(_from_neighbours(y)) < np.abs(errors) / 4)
    return responses


def gross(u: Array, y: Array, least: float) -> Mask:
    """Samples so far from their neighbours that no model is needed to see it.

    Those that keep coming at the same lag after a step of a command are spared. They are the plant's
    answer, as an accelerometer's is to a step in speed.
    """
    known, errors = np.isfinite(y), _from_neighbours(y)
    spread = float(np.subtract(*np.quantile(y[known], [0.95, 0.05])))
    flags = wild(errors, max(least, spread / 2), factor=2)
    for command in u.T if flags.any() else ():
        moves = np.nan_to_num(np.abs(np.diff(command, prepend=np.nan)))
        flags &= ~_answers(flags, moves > moves.max() / 20)
    return flags


def _answers(flags: Mask, steps: Mask) -> Mask:
    """The samples that follow the steps by a lag at which more are flagged than chance explains."""
    count = len(flags)
    hits = np.round(signal.correlate(flags * 1.0, steps * 1.0)[count - 1 :][: count // 5])
    chances = special.bdtrc(hits - 1, int(flags.sum()), steps.mean())
    answers = np.zeros(count, bool)
    for lag in np.flatnonzero(chances < 0.001 / len(hits)):
        answers[lag:] |= steps[: count - lag]
    return answers


def quantum(y: Array) -> float:
    """The step between the values that the sensor can report, or 0 if it shows none."""
    y = y[np.isfinite(y)]
    gaps = np.diff(np.unique(y))
    gaps = gaps[gaps > 1e-9 * np.abs(y).max()]
    if not 0 < len(gaps) < 0.9 * len(y):
        return 0.0
    step = float(np.sort(gaps)[len(gaps) // 10])
    whole = np.abs(gaps / step - np.round(gaps / step)) < 0.1
    return step if whole.mean() >= 0.9 else 0.0


def spectrum_floor(y: Array) -> float:
    """The variance of the white noise that the quietest frequencies leave room for."""
    y = y[np.isfinite(y)]
    densities = signal.welch(y, 2, nperseg=min(32, len(y) // 4))[1]
    return float(np.quantile(densities[1:-1], 0.25))
