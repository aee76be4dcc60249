"""The choice between the compiled kernel and HiGHS."""

import importlib
import warnings
from typing import Any, Protocol

import numpy as np

from sm_filter_ros.arrays import Array, Indices
from sm_filter_ros.core import tracker as plain_tracker
from sm_filter_ros.core.figures import Options
from sm_filter_ros.core.highs import Polytope
from sm_filter_ros.core.packing import pack, pack_polytope, pack_tracker
from sm_filter_ros.core.reference import ReferenceEngine
from sm_filter_ros.core.structs import filled, fingerprint
from sm_filter_ros.model.model import Model
from sm_filter_ros.model.parts import Tracker


def _load_kernel() -> Any:
    """None if there is none, or only one that is left from another version."""
    try:
        module = importlib.import_module("sm_filter_ros.core._kernel")
    except ImportError:
        return None
    return module if hasattr(module, "fingerprint") and module.fingerprint() == fingerprint() else None


kernel = _load_kernel()

MISSING_KERNEL = (
    "the compiled kernel of sm_filter_ros is missing, so HiGHS solves every LP, some hundred times more "
    "slowly: install a C compiler and Python's headers, then install the package again"
)


class Engine(Protocol):
    """Runs the steps of a model's channels."""

    def feed(
        self, u: Array, y: Array, timing: Array | None, values: Array, statuses: Indices, options: Options, /
    ) -> None:
        """Step through the rows, writing to `values` a plane for each of `figures.FIGURES`."""

    def reset(self) -> None:
        """Forget the history."""

    def checkpoint(self) -> Any:
        """A copy of all that decides later results."""

    def restore(self, checkpoint: Any, /) -> None:
        """Return to a checkpoint."""

    def counts(self) -> list[int]:
        """Totals, in the order of `figures.COUNTS`."""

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


def engine(model: Model) -> Engine:
    """The fastest engine at hand."""
    chosen: Engine = ReferenceEngine(model) if kernel is None else compiled_engine(model)
    return chosen


def compiled_engine(model: Model, *, single: bool = False, with_sets: bool = True) -> Any:
    """The kernel's Engine. In `single` precision its arrays of numbers are float32."""
    structs = tuple(filled("sm_model", part, single=single) for part in pack(model, with_sets=with_sets))
    return kernel.Engine(structs, model.n_inputs, len(model.sensors), single)


def support(rows: Array, centres: Array, queries: Array, cutoffs: Array | None = None) -> Array:
    """For each query, the greatest query·x with |rows @ x − centres| ≤ 1, and never less.

    Where that is at or below the query's cutoff, any upper bound at or below the cutoff may come back.
    """
    if cutoffs is None:
        cutoffs = np.full(len(queries), -np.inf)
    bounds = np.empty(len(queries))
    if kernel is not None:
        packed = filled("sm_polytope", pack_polytope(rows, centres))
        kernel.support(packed, np.ascontiguousarray(queries), np.ascontiguousarray(cutoffs), bounds, -1)
        return bounds
    polytope = Polytope(rows, centres)
    for i, query in enumerate(queries):
        bounds[i] = polytope.bound(query[None])[0]
        if bounds[i] > cutoffs[i]:
            bounds[i] = polytope.support(query)
    return bounds


def track(tracker: Tracker, commands: Array, y: Array) -> Array:
    """`tracker.track`, in the kernel where there is one."""
    if kernel is None:
        return plain_tracker.track(tracker, commands, y)
    out = np.empty((len(y), plain_tracker.TRACK_COLUMNS + len(tracker.drift)))
    kernel.track(filled("sm_tracker", pack_tracker(tracker)), *map(np.ascontiguousarray, (commands, y)), out)
    return out
