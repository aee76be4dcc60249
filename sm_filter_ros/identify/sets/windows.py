"""The log cut into the windows that a horizon reads."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sm_filter_ros.arrays import Array, Indices

_CHUNK_CELLS = 2_000_000


@dataclass(frozen=True)
class Window:
    """`order` measurements from `steps` back, `taps` commands of each input from its delay back, and a 1."""

    steps: int
    order: int
    taps: int
    delays: tuple[int, ...]

    @property
    def size(self) -> int:
        """The number of values."""
        return self.order + len(self.delays) * self.taps + 1

    def rows(self, u: Array, y: Array) -> Indices:
        """Every k for which y(k) and the whole window exist."""
        known = np.isfinite(y) & _complete(y, self.steps, self.order)
        for column, delay in zip(u.T, self.delays, strict=True):
            known &= _complete(column, 1, delay + self.taps)
        return np.flatnonzero(known)

    def project(self, u: Array, y: Array, rows: Indices, basis: Array) -> Array:
        """window @ basis for each of `rows`, without ever holding all the windows."""
        parts = [(y, self.steps, self.order)] if self.order else []
        parts += [(column, 1 + delay, self.taps) for column, delay in zip(u.T, self.delays, strict=True)]
        result = np.empty((len(rows), basis.shape[1]))
        chunk = _CHUNK_CELLS // self.size + 1
        for start in range(0, len(rows), chunk):
            some = rows[start : start + chunk]
            values = [sliding_window_view(x, count)[some - lag - count + 1, ::-1] for x, lag, count in parts]
            result[start : start + chunk] = np.hstack(values) @ basis[:-1] + basis[-1]
        return result


def _complete(values: Array, lag: int, count: int) -> Indices:
    """For each k, whether the `count` values from k − lag backwards all exist."""
    good = np.concatenate([np.zeros(lag + count, int), np.cumsum(np.isfinite(values))])
    complete: Indices = good[count : count + len(values)] - good[: len(values)] == count
    return complete
