"""The part of a log on which the stages are sought: short, scaled, and free of gaps and spikes."""

from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np
from scipy import ndimage, signal

from sm_filter_ros.arrays import Array, Indices, Mask

LEAST_SAMPLES = 200
_MOST_INPUTS = 4
_MOST_PIECES = 6
_LONGEST_FILLED_GAP = 20
_LEAD_IN = 80  # samples in which the stages forget how they began
_SHORTEST_PIECE, _MOST_CANDIDATES = 40, 200  # samples in a piece, and the pieces that are looked at
_ENOUGH = 3000  # samples in the longest pieces; if unknown commands leave fewer, they are bridged
_WINDOWS = 4  # an excerpt is made of about so many
_ROOM = 1.1  # times the samples asked for, since the windows are of uneven length
_USUAL_COMMANDS, _GARBLED = (0.002, 0.998), 5  # quantiles, and how many times their range is no real command
_USUAL_STEPS, _SPIKE = 0.9, 3  # a quantile, and how many times that from its neighbours a spike is


@dataclass(frozen=True, eq=False, kw_only=True)
class Excerpt:
    """Pieces of a log, end to end. The commands begin earlier in each piece than the measurements."""

    inputs: tuple[int, ...]  # which of the log's commands these are
    x: Array  # a row for each: (command − centre) / scale, so within ±1
    centres: Array
    scales: Array
    rows: Indices  # for each measurement, its place in `x`
    y: Array  # of unit variance; straight lines bridge what is not `known`
    known: Mask
    starts: tuple[int, ...]  # of the pieces, in `y`
    rounding: float  # the variance of the sensor's quantisation

    @property
    def size(self) -> int:
        """The number of measurements."""
        return int(np.count_nonzero(self.known))


def excerpt(u: Array, y: Array, most: int) -> Excerpt | None:
    """About `most` samples at most. None if there is too little to find a stage in."""
    finite = np.isfinite(u)
    used = np.flatnonzero(finite.any(axis=0))
    commanded = np.asarray(finite[:, used].all(axis=1))
    pieces = _liveliest(_pieces(commanded, np.isfinite(y)), y, most)
    if not pieces or not len(used):
        return None
    x = np.vstack([_held(u[start:stop, used], commanded[start:stop]) for start, stop in pieces])
    low, high = np.quantile(x, _USUAL_COMMANDS, axis=0)
    garbled = ((np.abs(x - (low + high) / 2) > _GARBLED * (high - low)) & (high > low)).any(axis=1)
    x = _held(x, ~garbled)  # a few of them must not set the scale
    rows, parts, masks, first = [], [], [], 0
    for start, stop in pieces:
        lead = min(_LEAD_IN, (stop - start) // 10)
        part, known = _cleaned(np.where(commanded[start:stop], y[start:stop], np.nan))
        rows.append(np.arange(first + lead, first := first + stop - start))
        parts.append(part[lead:])
        masks.append(known[lead:])
    places, measured, known = np.concatenate(rows), np.concatenate(parts), np.concatenate(masks)
    low, high = x.min(axis=0), x.max(axis=0)
    moving = np.flatnonzero(high - low > 1e-100)
    if known.sum() < LEAST_SAMPLES or np.ptp(measured[known]) < 1e-100 or not len(moving):
        return None
    measured = (measured - measured.mean()) / measured.std()
    # A command that stays far from zero, like a servo's pulse width, has its neutral near the middle.
    centres = np.where(np.maximum(low, -high) > (high - low) / 2, (low + high) / 2, 0.0)[moving]
    scales = np.maximum(high[moving] - centres, centres - low[moving])
    x = ((x[:, moving] - centres) / scales).T
    chosen = _relevant(x[:, places], measured)
    return Excerpt(
        inputs=tuple(used[moving[chosen]].tolist()),
        x=np.ascontiguousarray(x[chosen]),
        centres=centres[chosen],
        scales=scales[chosen],
        rows=places,
        y=measured,
        known=known,
        starts=tuple(np.cumsum([0, *map(len, parts)])[:-1].tolist()),
        rounding=float(np.median(np.diff(np.unique(measured[known])))) ** 2 / 12,
    )


def _pieces(commanded: Mask, measured: Mask) -> list[tuple[int, int]]:
    """Unbroken stretches. Unknown commands break them too, unless that would leave only crumbs."""
    rows = np.flatnonzero(commanded & measured)
    if not len(rows):
        return []
    gaps = np.diff(rows) > _LONGEST_FILLED_GAP
    for breaks in (gaps | (np.diff(np.cumsum(~commanded)[rows]) > 0), gaps):
        ends = np.flatnonzero(breaks)
        starts, stops = rows[np.append(0, ends + 1)], rows[np.append(ends, -1)] + 1
        if np.sort(stops - starts)[-_MOST_PIECES:].sum() >= min(len(rows) / 2, _ENOUGH):
            break
    longest = np.argsort(starts - stops, kind="stable")[:_MOST_CANDIDATES]
    return [(int(starts[i]), int(stops[i])) for i in longest if stops[i] - starts[i] >= _SHORTEST_PIECE]


def _liveliest(pieces: list[tuple[int, int]], y: Array, most: int) -> list[tuple[int, int]]:
    """The windows in which the output moves most, joined where they meet."""
    windows = []
    for start, stop in pieces:
        edges = np.linspace(start, stop, -(-(stop - start) * _WINDOWS // most) + 1).astype(int).tolist()
        for begin, end in pairwise(edges):
            values = y[begin:end:4]
            if len(values := values[np.isfinite(values)]):
                windows.append((float(np.ptp(np.quantile(values, [0.03, 0.97]))) * (end - begin), begin, end))
    chosen, room = [], most * _ROOM
    for _, begin, end in sorted(windows, reverse=True)[:_MOST_PIECES]:
        if (room := room - (end - begin)) >= 0:
            chosen.append((begin, end))
    joined: list[tuple[int, int]] = []
    for begin, end in sorted(chosen):
        joined.append((joined.pop()[0] if joined and joined[-1][1] == begin else begin, end))
    return joined


def _held(u: Array, commanded: Mask) -> Array:
    latest = np.maximum.accumulate(np.where(commanded, np.arange(len(u)), np.argmax(commanded)))
    held: Array = u[latest]
    return held


def _cleaned(y: Array) -> tuple[Array, Mask]:
    """With lines across gaps and spikes, and where the measurement is its own."""
    steps, rows = np.arange(len(y)), np.flatnonzero(np.isfinite(y))
    off = np.abs(y[rows] - ndimage.median_filter(y[rows], 5, mode="mirror"))
    usual = np.quantile(np.abs(np.diff(y[rows], prepend=y[rows[0]])), _USUAL_STEPS)
    rows = rows[off <= _SPIKE * usual] if usual else rows
    return np.interp(steps, rows, y[rows]), np.isin(steps, rows)


def _relevant(x: Array, y: Array) -> list[int]:
    """Of many commands, the few whose lagged values or products explain most of the output or its change."""
    if len(x) <= _MOST_INPUTS:
        return list(range(len(x)))

    def lagged(values: Array) -> Array:
        rows = np.array([signal.lfilter([rate], [1, rate - 1], values) for rate in (0.5, 0.1, 0.02)])
        rows -= rows.mean(axis=1, keepdims=True)
        return rows

    change = y - signal.lfilter([0.05], [1, -0.95], y - y[0]) - y[0]
    rest = np.array([y, change / change.std()])
    offers: dict[tuple[int, ...], Array] = {(j,): np.linalg.qr(lagged(row).T)[0] for j, row in enumerate(x)}
    chosen: set[int] = set()
    while len(chosen) < _MOST_INPUTS:
        basis = offers.pop(term := max(offers, key=lambda t: float(np.sum((rest @ offers[t]) ** 2))))
        rest, new = rest - (rest @ basis) @ basis.T, set(term) - chosen
        chosen |= new
        if len(chosen) < _MOST_INPUTS:
            pairs = [pair for pair in combinations(range(len(x)), 2) if new & set(pair)]
            offers |= {(i, j): np.linalg.qr(lagged(x[i] * x[j]).T)[0] for i, j in pairs}
    return sorted(chosen)
