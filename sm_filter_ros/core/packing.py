"""A channel as the flat array that kernel/setup.c reads."""

import numpy as np
from numpy.typing import ArrayLike

from sm_filter_ros.core.arrays import Array
from sm_filter_ros.core.parts import Channel


def input_ranges(channel: Channel) -> Array:
    """The lowest and the highest trusted value of each input."""
    if channel.input_ranges is None:
        return np.outer([-np.inf, np.inf], np.ones(len(channel.delays)))
    return channel.input_ranges


def pack(channel: Channel) -> Array:
    """The order here is the order there."""
    c, t = channel, channel.tracker
    pieces: list[ArrayLike] = [
        [len(c.delays), c.memory + 1, len(c.horizons), c.paper],  # one slot more, for `Engine.history`
        [c.gamma, c.level, c.noise_bound, c.noise_scale, c.surprise],
        *(c.input_levels, input_ranges(c), c.delays),
    ]
    if t is None:
        pieces.append([0, 0, 0])
    else:
        pieces.append([len(t.drift), t.noise, t.innovation])
        pieces += [t.transition, t.control, t.drift, t.measure, t.signal, t.process, t.prior]
    for h in c.horizons:
        pieces.append([h.steps, h.order, h.taps, len(h.guards), h.rows.shape[1], len(h.rows)])
        pieces.append([h.margin, h.global_margin, h.coverage])
        pieces += [h.centre, h.predictor, h.guards, h.axes, h.rows, h.centres]
    return np.concatenate([np.asarray(piece, dtype=np.float64).ravel() for piece in pieces])
