"""The nonlinear stages over a whole log, for the fit and the report."""

import numpy as np
from numpy.typing import ArrayLike

from sm_filter_ros.arrays import Array, table
from sm_filter_ros.core import backend
from sm_filter_ros.core.packing import pack_shaping, pack_stage, pack_stages
from sm_filter_ros.core.shaping import Numbers, Shaper
from sm_filter_ros.core.structs import filled
from sm_filter_ros.model.shaping import Shaping, Stage


def shape(shaping: Shaping, u: ArrayLike, elapsed: ArrayLike | None = None) -> Array:
    """The effective inputs of a whole log. Row k acts with row k of `u`, for `elapsed[k]` periods or one."""
    commands = table("u", u, shaping.commands)
    if not shaping.stages:
        return np.ascontiguousarray(commands[:, list(shaping.outputs)])
    times = np.ascontiguousarray(np.broadcast_to(1.0 if elapsed is None else elapsed, len(commands)), float)
    out = np.empty((len(commands), len(shaping.outputs)))
    if backend.kernel is not None:
        backend.kernel.shape(filled("sm_shaping", pack_shaping(shaping)), commands, times, out)
    else:
        shaper = Shaper(shaping)
        for k, (row, time) in enumerate(zip(commands, times.tolist(), strict=True)):
            out[k] = shaper.step(row, time)
    return out


def through(kind: str, parameters: Numbers, sources: Array) -> Array:
    """One stage with no centre or scale, on a column for each source. It spares the fit `shape`'s checks."""
    places = tuple(range(sources.size // len(sources)))
    if backend.kernel is None:
        stage = Stage(kind=kind, sources=places, parameters=np.array(parameters, float))
        return shape(Shaping(commands=len(places), stages=(stage,), outputs=(len(places),)), sources)[:, 0]
    packed = pack_stages(len(places), [pack_stage(kind, places, parameters)], [len(places)])
    out = np.empty(len(sources))
    backend.kernel.shape(filled("sm_shaping", packed), sources, None, out)
    return out
