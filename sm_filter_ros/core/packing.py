"""A channel as the flat array that kernel/setup.c reads."""

from dataclasses import astuple

import numpy as np
from numpy.typing import ArrayLike

from sm_filter_ros.arrays import Array
from sm_filter_ros.core import history, shaping
from sm_filter_ros.core.design import Design
from sm_filter_ros.core.intervals import input_ranges
from sm_filter_ros.model.parts import Channel, Hindsight, Secondary, Tracker


def pack_tracker(t: Tracker) -> Array:
    """The tracker's part of a channel."""
    sizes = [len(t.drift), t.noise, t.innovation]
    return _flat([sizes, t.transition, t.control, t.drift, t.measure, t.signal, t.shift, t.process, t.prior])


def pack(c: Channel) -> Array:
    """The order here is the order there. The windows' weights are those of the used inputs alone."""
    sensor, stages = c.sensor, shaping.pack(c.shaping) if c.shaping else np.zeros(0)
    pieces: list[ArrayLike] = [
        [c.commands, len(c.delays), len(c.used), history.length(c), len(c.horizons), len(sensor.levels)],
        [c.period, c.gamma, c.level, c.noise_bound, c.gate],
        [sensor.quantum, sensor.colour, sensor.given, sensor.turn, sensor.lowest, *sensor.span.limits],
        *(sensor.levels, sensor.variances),
        [len(c.secondaries)],
        *map(_pack_secondary, c.secondaries),
        [c.shaping.settling if c.shaping else 0, len(stages), *stages],
        *(c.input_levels, input_ranges(c), c.input_turns or np.zeros(c.commands), c.delays, c.used),
        *(
            [[0, 0, 0]]
            if c.tracker is None
            else [
                pack_tracker(c.tracker),
                _pack_design(Design.of(c, c.tracker)),
                _pack_hindsight(c.hindsight),
            ]
        ),
    ]
    for h in c.horizons:
        taps = (h.order + np.add.outer(np.array(c.used, int) * h.taps, np.arange(h.taps))).ravel()
        kept = np.concatenate([np.arange(h.order), taps, [-1]])
        pieces.append([h.steps, h.order, h.taps, len(h.guards), h.rows.shape[1], len(h.rows)])
        pieces.append([h.margin, h.radius, h.global_margin, h.coverage])
        pieces += [h.centre[kept], h.predictor[kept], h.guards.T[kept], h.axes[kept], h.rows, h.centres]
    return _flat(pieces)


def _pack_secondary(s: Secondary) -> Array:
    integration = astuple(s.integration) if s.integration else ()
    return _flat([[s.scale, s.offset, s.lag, s.variance], s.span.limits, [s.derivative], integration])


def _pack_design(d: Design) -> Array:
    figures = [
        len(d.members),
        d.noise,
        d.least_noise,
        d.least_share,
        d.headroom,
        d.floor,
        d.half_quantum,
        d.longest_run,
    ]
    watching = [
        d.watched,
        d.integrates,
        d.pull,
        d.leak,
        d.excitation,
        d.jump,
        d.rest,
        d.warm_up,
        d.largest_bias,
        d.rate_disturbance,
    ]
    plant = [d.increment, d.plant, d.load, d.feedback, d.command_variances, d.steady]
    members = [d.members, d.wander, d.first, d.caps, d.lows, d.highs, d.disturbance, d.colour, d.prior]
    return _flat([figures, watching, *plant, *members])


def _pack_hindsight(h: Hindsight | None) -> Array:
    if h is None:
        return np.zeros(1)
    figures = [1, h.removed_noise, h.kept_noise, h.shared_noise, h.underrated, h.headroom]
    return _flat([figures, h.correction, h.smoother, h.noise_filter])


def _flat(pieces: list[ArrayLike]) -> Array:
    return np.concatenate([np.asarray(piece, dtype=np.float64).ravel() for piece in pieces])
