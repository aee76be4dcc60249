"""A channel as the flat array that kernel/setup.c reads."""

import numpy as np
from numpy.typing import ArrayLike

from sm_filter_ros.arrays import Array
from sm_filter_ros.model.parts import Channel, Tracker


def input_ranges(channel: Channel) -> Array:
    """The lowest and the highest trusted value of each input."""
    if channel.input_ranges is None:
        return np.outer([-np.inf, np.inf], np.ones(len(channel.delays)))
    return channel.input_ranges


def pack_tracker(t: Tracker) -> Array:
    """The tracker's part of a channel."""
    sizes = [len(t.drift), t.noise, t.innovation]
    return _flat([sizes, t.transition, t.control, t.drift, t.measure, t.signal, t.shift, t.process, t.prior])


def pack(c: Channel) -> Array:
    """The order here is the order there."""
    pieces: list[ArrayLike] = [
        [len(c.delays), c.memory + 1, len(c.horizons), c.paper],  # one slot more, for `Engine.history`
        [c.gamma, c.level, c.noise_bound, c.noise_scale, c.gate],
        *(c.input_levels, input_ranges(c), c.delays),
        [0, 0, 0] if c.tracker is None else pack_tracker(c.tracker),
    ]
    for h in c.horizons:
        pieces.append([h.steps, h.order, h.taps, len(h.guards), h.rows.shape[1], len(h.rows)])
        pieces.append([h.margin, h.radius, h.global_margin, h.coverage])
        pieces += [h.centre, h.predictor, h.guards.T, h.axes, h.rows, h.centres]
    return _flat(pieces)


def _flat(pieces: list[ArrayLike]) -> Array:
    return np.concatenate([np.asarray(piece, dtype=np.float64).ravel() for piece in pieces])
