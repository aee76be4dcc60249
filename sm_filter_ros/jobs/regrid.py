"""Putting an uneven log on the regular grid that `fit` needs.

Interpolation would shrink and colour the noise. So each point of the grid takes the one measurement nearest
to it, and adds how far the output moved in between, by a rough linear response to the commands. With no
command, that leaves only the mean drift.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from sm_filter_ros.model.parts import Span
from sm_filter_ros.signals.recorded import Floats, Integers, Samples, Series

_RUN = 16  # samples over which unevenness must add up, as jitter does not
_LAGS = np.array([0, 1, 2, 3, 4, 5, 6, 8, 10, 13, 17, 23, 32, 48, 72, 128])  # periods
_ROWS = 20_000  # at most so many teach the response
_ROWS_A_WEIGHT = 5


def is_uneven(samples: Samples, period: float) -> bool:
    """Whether the times drift from the grid by more than errors in the stamps would make them."""
    excess = (np.diff(samples.taken) / (1e9 * period) - 1)[~samples.restart[1:]]
    if len(excess) <= _RUN or np.mean(samples.timing[:, 0] != 1) < 0.05:
        return False
    drift = np.convolve(excess, np.ones(_RUN), "valid")
    return bool(np.mean(drift**2) > max(4 * np.mean(excess**2), 0.25))


def nearest(
    sensors: Sequence[Series], samples: Samples, period: float
) -> tuple[list[Series], Integers, Floats]:
    """The sensors as if sampled on a grid: their series, the messages kept, and the periods each is moved."""
    step = round(period * 1e9)
    sensor, parts = sensors[0], []
    for first, stop in pairwise([*np.flatnonzero(samples.restart), len(samples.time)]):
        rows = first + np.flatnonzero(samples.message[first:stop] >= 0)
        taken = samples.taken[rows]
        points = taken[:1] + (taken - taken[:1] + step // 2) // step * step
        order = np.lexsort((np.abs(points - taken), points))
        best = order[np.unique(points[order], return_index=True)[1]]
        rows, shifts = rows[best], (points - taken)[best]
        arrivals = np.maximum.accumulate(sensor.received[samples.message[rows]] + shifts)
        parts.append((rows, points[best], arrivals, shifts))
    rows, times, received, shifts = map(np.concatenate, zip(*parts, strict=True))
    messages = samples.message[rows]
    stamped = sensor.stamps is not None and np.mean(sensor.stamps[messages] == samples.time[rows]) > 0.5
    moved = sensor._replace(
        received=received if stamped else times,
        stamps=times if stamped else None,
        order=None if sensor.order is None else sensor.order[messages],
    )
    series = [moved._replace(signal=each.signal, values=each.values[messages]) for each in sensors]
    return series, messages, shifts / step


def corrected(samples: Samples, messages: Integers, shifts: Floats, spans: Sequence[Span]) -> Samples:
    """The samples of `nearest`'s series, as they would have been at the grid's times.

    A reading that is out of range or clipped stays as it is, and no other is moved so far as to become one.
    """
    rows = np.flatnonzero(samples.message >= 0)
    shift = shifts[samples.message[rows]]
    u = samples.u.copy()
    for column in u.T:  # an unknown command counts as held
        known = np.isfinite(column)
        column[:] = column[known][np.maximum(np.cumsum(known) - 1, 0)] if known.any() else 0
    integrals = np.cumsum(u - u.mean(axis=0), axis=0)
    lags = _LAGS[: len(rows) // (_ROWS_A_WEIGHT * max(u.shape[1], 1))]

    def response(places: Floats) -> Floats:
        """Time, and each command's integral at each lag. A plant's output is a mix of them."""
        axis = np.arange(len(u))
        return np.column_stack(
            [places, *(np.interp(places - lag, axis, column) for column in integrals.T for lag in lags)]
        )

    y = _measurements(samples.y, spans)
    pairs = np.flatnonzero(np.diff(np.cumsum(samples.restart)[rows]) == 0)
    pairs = pairs[:: len(pairs) // _ROWS + 1]
    moves = response((rows - shift)[pairs + 1]) - response((rows - shift)[pairs])
    weights = np.column_stack([_regress(moves, np.diff(column[rows])[pairs]) for column in y.T])
    for part in np.array_split(np.arange(len(rows)), len(rows) // _ROWS + 1):
        y[rows[part]] += (response(rows[part].astype(float)) - response((rows - shift)[part])) @ weights
    y = np.where(np.isnan(_measurements(y, spans)), samples.y, y)
    return replace(samples, y=y, message=np.where(samples.message < 0, -1, messages[samples.message]))


def _measurements(y: Floats, spans: Sequence[Span]) -> Floats:
    """With NaN for each reading that is out of range or clipped."""
    stated = [span.excludes(column) | span.clips(column) for span, column in zip(spans, y.T, strict=True)]
    return np.where(np.transpose(stated), np.nan, y)


def _regress(regressors: Floats, values: Floats) -> Floats:
    """Least squares, without the jumps of outliers and of values that wrap."""
    weights = np.zeros(regressors.shape[1])
    for _ in range(3 if np.isfinite(values).any() else 0):
        errors = np.abs(values - regressors @ weights)
        good = errors <= 4 * np.nanquantile(errors, 0.9)
        weights = np.linalg.lstsq(regressors[good], values[good], rcond=1e-6)[0]
    return weights
