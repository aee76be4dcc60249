"""The choice between the compiled kernel and HiGHS."""

import importlib
import warnings
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from sm_filter_ros.arrays import Array, Indices
from sm_filter_ros.core import tracking
from sm_filter_ros.core.highs import Polytope
from sm_filter_ros.core.packing import pack, pack_tracker
from sm_filter_ros.core.reference import ReferenceEngine
from sm_filter_ros.core.step import Options
from sm_filter_ros.model.parts import Channel, Tracker

kernel: Any
try:
    kernel = importlib.import_module("sm_filter_ros.core._kernel")
except ImportError:
    kernel = None

MISSING_KERNEL = (
    "the compiled kernel of sm_filter_ros is missing, so HiGHS solves every LP, some hundred times more "
    "slowly: install a C compiler and Python's headers, then install the package again"
)


class Engine(Protocol):
    """Runs the steps of a model's channels."""

    def feed(
        self, u: Array, y: Array, timing: Array | None, values: Array, statuses: Indices, options: Options, /
    ) -> None:
        """Step through the rows, writing to `values` a plane for each of `step.FIGURES`."""

    def reset(self) -> None:
        """Forget the history."""

    def checkpoint(self) -> Any:
        """A copy of all that decides later results."""

    def restore(self, checkpoint: Any, /) -> None:
        """Return to a checkpoint."""

    def counts(self) -> list[int]:
        """Totals, in the order of `step.COUNTS`."""

    def history(self, channel: int, /) -> bytes:
        """`History.known` and then `History.values`, as floats, as the latest step saw them."""


def name() -> str:
    """'kernel' or 'highs'."""
    return "highs" if kernel is None else "kernel"


def describe() -> str:
    """The back end in use, for people."""
    return (
        "highs (the compiled kernel is missing)" if kernel is None else f"kernel ({kernel.vectors()} vectors)"
    )


def warn_if_slow() -> None:
    """Issue the warning about a missing kernel."""
    if kernel is None:
        warnings.warn(MISSING_KERNEL, RuntimeWarning, stacklevel=3)


def engine(channels: Sequence[Channel]) -> Engine:
    """The fastest engine at hand."""
    if kernel is None:
        return ReferenceEngine(channels)
    compiled: Engine = kernel.Engine(*map(pack, channels))
    return compiled


def support(rows: Array, centres: Array, queries: Array, cutoffs: Array | None = None) -> Array:
    """For each query, the greatest query·x with |rows @ x − centres| ≤ 1, and never less.

    Where that is at or below the query's cutoff, any upper bound at or below the cutoff may come back.
    """
    if cutoffs is None:
        cutoffs = np.full(len(queries), -np.inf)
    bounds = np.empty(len(queries))
    if kernel is not None:
        kernel.support(*map(np.ascontiguousarray, (rows, centres, queries, cutoffs)), bounds, -1)
        return bounds
    polytope = Polytope(rows, centres)
    for i, query in enumerate(queries):
        bounds[i] = polytope.bound(query[None])[0]
        if bounds[i] > cutoffs[i]:
            bounds[i] = polytope.support(query)
    return bounds


def track(tracker: Tracker, commands: Array, y: Array) -> Array:
    """`tracking.track`, in the kernel where there is one."""
    if kernel is None:
        return tracking.track(tracker, commands, y)
    out = np.empty((len(y), 5 + len(tracker.drift)))
    kernel.track(pack_tracker(tracker), commands.shape[1], *map(np.ascontiguousarray, (commands, y)), out)
    return out
