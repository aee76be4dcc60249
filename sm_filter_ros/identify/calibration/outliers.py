"""The samples that the fit leaves out: docs/method.md, "Outliers" under "The default fit".

Gross ones are found before there is a model, by their distance from their neighbours. The others are found
by the model's innovations. Either way the plant's answer to a step of a command is no outlier.
"""

import numpy as np
from scipy import ndimage, signal, special

from sm_filter_ros.arrays import Array, Mask

_LEAST_SAMPLES = 30  # fewer show no tail
_LEAST_QUANTA = 1.5  # a coarse sensor that flickers by one step has no outlier
_NEIGHBOURS = 7  # samples in a running median, which a burst of three does not move

# The tail is an exponential through the sizes that these two shares of the errors pass.
_BULK_SHARE, _TAIL_SHARE = 0.15, 0.05
_LOGS_PER_FALSE_OUTLIER = 100

# The local size of the errors is a percentile of them, over a stretch.
_LOCAL_PERCENTILE, _LOCAL_SAMPLES = 75, 21
_OVER_LOCAL = 2.5

_GROSS_CAUTION = 2.0  # on both thresholds, since without a model quick motion looks like an error too
_LARGE_STEP = 1 / 20  # of a command's largest step
_ON_THE_RISE = 1 / 4  # a sample this much nearer to its neighbours than to the model is part of a response
_LONGEST_LAG = 5  # a response begins within one part in so many of the log
_SIGNIFICANCE = 0.001  # the chance that outliers line up with the steps by accident, at any lag


def gross_outliers(u: Array, y: Array, quantum: float) -> Mask:
    """Samples that are further from their neighbours than half of the output's range.

    Those that keep coming at the same lag after a step of a command are spared. They are the plant's
    answer, as an accelerometer's is to a step in speed.
    """
    high, low = np.quantile(y[np.isfinite(y)], [1 - _TAIL_SHARE, _TAIL_SHARE])
    least = max(_LEAST_QUANTA * quantum, float(high - low) / 2)
    outliers = _spikes(_from_neighbours(y), least, _GROSS_CAUTION)
    if outliers.any():
        for steps in _large_steps(u).T:
            outliers &= ~_at_a_common_lag(outliers, steps)
    return outliers


def model_outliers(commands: Array, y: Array, innovations: Array, quantum: float, least: float) -> Mask:
    """Spikes in a model's innovations of more than `least`, but for step responses that the model misses."""
    near_a_step = ndimage.maximum_filter(_large_steps(commands).any(axis=1), _NEIGHBOURS)
    on_the_rise = np.abs(_from_neighbours(y)) < _ON_THE_RISE * np.abs(innovations)
    spikes = _spikes(innovations, max(_LEAST_QUANTA * quantum, least), caution=1.0)
    return np.asarray(spikes & ~(near_a_step & on_the_rise))


def _spikes(errors: Array, least: float, caution: float) -> Mask:
    """Errors far beyond the tail of the bulk, and beyond their own neighbours.

    The second test spares a stretch that is noisier than the rest, and a transient that lasts: those are
    the plant's and the sensor's real behaviour, and the bounds must cover them.
    """
    known, spikes = np.isfinite(errors), np.zeros(len(errors), bool)
    sizes = np.abs(errors[known])
    if len(sizes) < _LEAST_SAMPLES:
        return spikes
    local_size = ndimage.percentile_filter(sizes, _LOCAL_PERCENTILE, size=_LOCAL_SAMPLES, mode="mirror")
    beyond_the_tail = sizes > caution * max(_end_of_tail(sizes), least)
    beyond_its_stretch = sizes > _OVER_LOCAL * caution * local_size
    is_brief = np.abs(_from_neighbours(errors[known])) > sizes / 2
    spikes[known] = beyond_the_tail & beyond_its_stretch & is_brief
    return spikes


def _end_of_tail(sizes: Array) -> float:
    """The size that one log in a hundred would pass. It rests on quantiles, which outliers do not move."""
    bulk, tail = np.quantile(sizes, [1 - _BULK_SHARE, 1 - _TAIL_SHARE])
    scale = (tail - bulk) / np.log(_BULK_SHARE / _TAIL_SHARE)
    return float(tail + scale * np.log(_TAIL_SHARE * len(sizes) * _LOGS_PER_FALSE_OUTLIER))


def _from_neighbours(values: Array) -> Array:
    """Each value less the running median of those that are known."""
    known, distances = np.isfinite(values), np.full(len(values), np.nan)
    distances[known] = values[known] - ndimage.median_filter(values[known], _NEIGHBOURS, mode="mirror")
    return distances


def _large_steps(commands: Array) -> Mask:
    """[sample, command]"""
    steps = np.nan_to_num(np.abs(np.diff(commands, axis=0, prepend=np.nan)))
    return np.asarray(steps > _LARGE_STEP * steps.max(axis=0))


def _at_a_common_lag(outliers: Mask, steps: Mask) -> Mask:
    """The samples that follow the steps by a lag which has more outliers than chance (a binomial test)."""
    count = len(outliers)
    correlation = signal.correlate(outliers.astype(float), steps.astype(float))
    hits_by_lag = np.round(correlation[count - 1 :][: count // _LONGEST_LAG])
    p_values = special.bdtrc(hits_by_lag - 1, int(outliers.sum()), steps.mean())
    responses = np.zeros(count, bool)
    for lag in np.flatnonzero(p_values < _SIGNIFICANCE / len(hits_by_lag)):
        responses[lag:] |= steps[: count - lag]
    return responses
