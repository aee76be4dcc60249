"""The filter that users hold."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sm_filter_ros.arrays import Array, Indices, numbers, same_length, table
from sm_filter_ros.core import backend
from sm_filter_ros.core.intervals import interval
from sm_filter_ros.core.reference import COUNTS
from sm_filter_ros.errors import SmFilterError
from sm_filter_ros.model.model import Model
from sm_filter_ros.model.parts import Horizon

MODES = ("local", "global")
ESTIMATES = ("minimum_variance", "centre")
_CHUNK = 2000  # rows between chances for Ctrl-C


class Estimate(NamedTuple):
    """One entry for each output. The bounds can be relied on where the status is 0."""

    estimate: Array
    lower: Array
    upper: Array
    status: Indices


class Filter:
    """Bounds z(k) by the intersection of what every horizon predicts for it, and estimates it within them.

    The plant is taken to be linear and to behave as it did in the fitted log; docs/method.md says what
    then holds. `mode` is "local" (LPs at each step, tighter) or "global" (none). `estimate` is
    "minimum_variance" or "centre"; a paper model has only the latter. `deadline` is the processor time in
    seconds after which a step settles for looser bounds, which contain the exact ones.
    """

    def __init__(
        self, model: Model, mode: str = "local", *, estimate: str | None = None, deadline: float | None = None
    ) -> None:
        if not isinstance(model, Model):
            raise SmFilterError(
                f"model must come from fit() or Model.load(), not be a {type(model).__name__}"
            )
        if estimate not in (None, *ESTIMATES):
            raise SmFilterError(f"estimate must be 'minimum_variance' or 'centre', not {estimate!r}")
        if estimate == "minimum_variance" and any(channel.paper for channel in model.channels):
            raise SmFilterError("a --paper model has only the estimate 'centre': fit without --paper")
        self.model, self.mode, self.deadline = model, mode, deadline
        self._centre = estimate == "centre"
        self._inputs, self._outputs = model.n_inputs, len(model.channels)
        self._pivots = -1  # a repeatable stand-in for the deadline
        backend.warn_if_slow()
        self._engine = backend.engine(model.channels)

    @property
    def mode(self) -> str:
        """Either "local" or "global". Changing it keeps the history."""
        return "local" if self._local else "global"

    @mode.setter
    def mode(self, mode: str) -> None:
        if mode not in MODES:
            raise SmFilterError(f"mode must be 'local' or 'global', not {mode!r}")
        self._local = mode == "local"

    @property
    def deadline(self) -> float | None:
        """The processor time that a step may take, in seconds, or None."""
        return None if self._seconds == math.inf else self._seconds

    @deadline.setter
    def deadline(self, seconds: float | None) -> None:
        if seconds is not None and not seconds >= 0:
            raise SmFilterError(f"deadline must be a number of seconds from 0, or None, not {seconds!r}")
        self._seconds = math.inf if seconds is None else float(seconds)

    @property
    def backend(self) -> str:
        """Either "kernel" or "highs"."""
        return backend.name()

    @property
    def counts(self) -> dict[str, int]:
        """Steps taken, and events summed over the outputs, since the filter was made."""
        return dict(zip(COUNTS, self._engine.counts(), strict=True))

    @property
    def variance(self) -> Array:
        """Each estimate's mean squared error as judged by the fit, or NaN for a paper model."""
        figure = "centre_error" if self._centre else "estimate_error"
        return np.array([c.findings.figures.get(figure, math.nan) ** 2 for c in self.model.channels])

    def reset(self) -> None:
        """Forget the history."""
        self._engine.reset()

    def checkpoint(self) -> object:
        """The present history and counts, to `restore` any number of times."""
        return self._engine.checkpoint()

    def restore(self, checkpoint: object) -> None:
        """Undo the steps since this filter's `checkpoint`."""
        self._engine.restore(checkpoint)

    def step(self, u: ArrayLike, y: ArrayLike) -> Estimate:
        """Take y(k) and the input that acted since the previous sample, u(k−1). NaN marks a missing value."""
        u, y = numbers("u", u), numbers("y", y)
        if u.size != self._inputs or y.size != self._outputs:
            raise SmFilterError(
                f"u needs {self._inputs} value(s) and y {self._outputs}, but they have {u.size} and {y.size}"
            )
        values, status = np.empty((3, self._outputs)), np.empty(self._outputs, np.int64)
        self._engine.feed(u, y, values, status, self._local, self._centre, self._pivots, self._seconds)
        return Estimate(values[0], values[1], values[2], status)

    def feed(self, u: ArrayLike, y: ArrayLike) -> Estimate:
        """Take a `step` for each row, going on from the present history. Row k holds u(k−1) and y(k)."""
        u, y = table("u", u, self._inputs), table("y", y, self._outputs)
        same_length(u, y)
        values, status = np.empty((3, *y.shape)), np.empty(y.shape, np.int64)
        for start in range(0, len(y), _CHUNK):
            rows = slice(start, start + _CHUNK)
            part = np.empty((3, *y[rows].shape))
            self._engine.feed(
                u[rows], y[rows], part, status[rows], self._local, self._centre, self._pivots, self._seconds
            )
            values[:, rows] = part
        return Estimate(values[0], values[1], values[2], status)

    def run(self, u: ArrayLike, y: ArrayLike) -> Estimate:
        """Filter a whole recording from an empty history. Row k holds u(k) and y(k), as for `fit`."""
        u = table("u", u, self._inputs)
        self.reset()
        return self.feed(np.vstack([np.full(self._inputs, np.nan), u])[:-1], y)

    def intervals(self) -> list[Array]:
        """For each output, a row (steps, lower, upper) for each horizon at the latest step; NaN if unused."""
        tables = []
        for i, channel in enumerate(self.model.channels):
            history = np.frombuffer(self._engine.history(i)).reshape(self._inputs + 1, -1)
            bounds = np.array(
                [
                    interval(channel, h, history, partial(_support, h) if self._local else None)
                    for h in channel.horizons
                ]
            )
            bounds[~np.isfinite(bounds)] = np.nan
            tables.append(np.column_stack([[h.steps for h in channel.horizons], bounds + channel.level]))
        return tables


def _support(horizon: Horizon, query: Array) -> float:
    return float(backend.support(horizon.rows, horizon.centres, query[None])[0])
