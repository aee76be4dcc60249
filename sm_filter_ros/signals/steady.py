"""The sampler's result for a steady sensor on its commands' own clock, as in most tables, all at once."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from sm_filter_ros.signals.pace import FAINT, LEAK, SLACK
from sm_filter_ros.signals.rate import GAPS_IN_A_ROW

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

_STEADY = 0.96 * SLACK  # periods off the grid that are too few for `Pace`, `RateCheck` or `Timeline` to mind
_FADING = LEAK ** np.arange(100)


def grid(times: Integers, period: int, max_gap: int) -> tuple[Integers, Integers] | None:
    """Each sample's time and its measurement (-1 in a gap), or None unless the sensor is plainly steady."""
    spans = np.diff(times)
    if len(spans) < GAPS_IN_A_ROW or times[0] <= 0:
        return None
    steps = np.rint(spans / period).astype(np.int64)
    excess = spans / period - steps
    if (
        steps.min() < 1
        or steps.max() > max_gap + 1
        or np.abs(excess).max() > _STEADY
        or np.add.reduceat(excess**2, np.arange(0, len(excess), 16)).max() > 16 * FAINT**2 / 2
        or sliding_window_view(steps > 1, GAPS_IN_A_ROW).all(axis=1).any()
    ):
        return None
    if any(np.abs(np.convolve(each, _FADING)).max() > _STEADY for each in (excess, excess[steps == 1])):
        return None
    before = np.repeat(np.arange(len(steps)), steps)
    step = np.arange(1, len(before) + 1) - (np.cumsum(steps) - steps)[before]
    ends = times[before] + spans[before] * step // steps[before]
    return np.append(times[0], ends), np.append(0, np.where(step == steps[before], before + 1, -1))


def held_means(times: Integers, values: Floats, ends: Integers) -> Floats:
    """As `Hold.average`, from each of `ends` to the next. Nothing is known before the first."""
    changes = np.flatnonzero(np.append(True, values[1:] != values[:-1])[: len(values)])
    times, values = times[changes], np.append(np.nan, values[changes])
    edges = np.union1d(ends, times[(times > ends[0]) & (times < ends[-1])])
    held, firsts = values[np.searchsorted(times, edges[:-1], side="right")], np.searchsorted(edges, ends)
    with np.errstate(invalid="ignore", over="ignore"):
        means = np.add.reduceat(held * np.diff(edges), firsts[:-1]) / np.diff(ends)
    return np.append(np.nan, np.where(np.diff(firsts) == 1, held[firsts[:-1]], means))


def in_order(times: Sequence[Integers], orders: Sequence[Integers | None]) -> bool:
    """Whether each signal's times rise, and no message comes before one with an earlier time."""
    if not all((np.diff(each) > 0).all() for each in times):
        return False
    keys = np.concatenate(
        [time if order is None else order for time, order in zip(times, orders, strict=True)]
    )
    return bool((np.diff(np.concatenate(times)[np.argsort(keys, kind="stable")]) >= 0).all())
