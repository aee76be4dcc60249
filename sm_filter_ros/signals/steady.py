"""The sampler's result for a steady sensor on its commands' own clock, as in most tables, all at once.

This is only a quicker way, in numpy. It declines any log that comes near a decision of `grid`, `pace` or
`rate_check`, so a change to their limits needs one here.
"""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sm_filter_ros.signals.pace import FAINT_JITTER, LEAK, SETTLING, SLACK
from sm_filter_ros.signals.rate_check import GAPS_IN_A_ROW
from sm_filter_ros.signals.series import Floats, Integers, Series, arrival_order

_NEAR_THE_GRID = 0.96 * SLACK  # periods, with a margin for rounding and for the end of _LEAKING
_LEAKING = LEAK ** np.arange(100)  # how `Pace` weighs earlier intervals in the distance from the grid
_FAINT_VARIANCE = FAINT_JITTER**2 / 2  # of the intervals: a quarter of what faint jitter gives


def grid(times: Integers, period: int, max_gap: int) -> tuple[Integers, Integers] | None:
    """Each sample's time and its measurement (-1 in a gap), or None unless the sensor is plainly steady."""
    spans = np.diff(times)
    if len(spans) < GAPS_IN_A_ROW or times[0] <= 0:
        return None
    steps = np.rint(spans / period).astype(np.int64)
    if not _has_only_short_gaps(steps, max_gap) or not _keeps_to_the_grid(spans / period - steps, steps):
        return None
    before = np.repeat(np.arange(len(steps)), steps)  # the measurement before each sample
    step = np.arange(1, len(before) + 1) - (np.cumsum(steps) - steps)[before]  # its periods since
    ends = times[before] + spans[before] * step // steps[before]
    measurements = np.where(step == steps[before], before + 1, -1)
    return np.append(times[0], ends), np.append(0, measurements)


def _has_only_short_gaps(steps: Integers, max_gap: int) -> bool:
    """Whether there is no burst, no long gap, and no run of gaps that would be another rate."""
    seems_slow = sliding_window_view(steps > 1, GAPS_IN_A_ROW).all(axis=1).any()
    return bool(steps.min() >= 1 and steps.max() <= max_gap + 1 and not seems_slow)


def _keeps_to_the_grid(excess: Floats, steps: Integers) -> bool:
    """`excess` is each interval's over its whole `steps`, in periods."""
    variances = np.add.reduceat(excess**2, np.arange(0, len(excess), SETTLING)) / SETTLING
    if np.abs(excess).max() > _NEAR_THE_GRID or variances.max() > _FAINT_VARIANCE:
        return False
    without_gaps = excess[steps == 1]  # as `RateCheck` sees them
    distances = (np.abs(np.convolve(each, _LEAKING)).max() for each in (excess, without_gaps))
    return all(distance <= _NEAR_THE_GRID for distance in distances)


def held_means(times: Integers, values: Floats, ends: Integers) -> Floats:
    """As `Hold.average`, from each of `ends` to the next. Nothing is known before the first."""
    is_change = np.ones(len(values), bool)
    is_change[1:] = values[1:] != values[:-1]
    times, values = times[is_change], np.append(np.nan, values[is_change])
    # Cut the time into pieces that each have one value and lie in one interval.
    edges = np.union1d(ends, times[(times > ends[0]) & (times < ends[-1])])
    held = values[np.searchsorted(times, edges[:-1], side="right")]
    first_pieces = np.searchsorted(edges, ends)
    with np.errstate(invalid="ignore", over="ignore"):
        means = np.add.reduceat(held * np.diff(edges), first_pieces[:-1]) / np.diff(ends)
    is_constant = np.diff(first_pieces) == 1  # and so must not be rounded
    return np.append(np.nan, np.where(is_constant, held[first_pieces[:-1]], means))


def in_order(signals: Sequence[Series]) -> bool:
    """Whether each signal's times rise, and no message comes before one with an earlier time."""
    if not all((np.diff(series.received) > 0).all() for series in signals):
        return False
    times = np.concatenate([series.received for series in signals])
    return bool((np.diff(times[arrival_order(signals)]) >= 0).all())
