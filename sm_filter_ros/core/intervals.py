"""One horizon's interval, straight from its definition."""

from collections.abc import Callable

import numpy as np

from sm_filter_ros.arrays import Array, Indices
from sm_filter_ros.core import rules
from sm_filter_ros.model.parts import Channel, Horizon

UNAVAILABLE = (np.nan, np.nan)
UNCOVERED = (-np.inf, np.inf)


def interval(
    channel: Channel,
    horizon: Horizon,
    history: Array,
    known: Indices,
    support: Callable[[Array], float] | None,
    *,
    relative: bool = False,
) -> tuple[float, float]:
    """The bounds less the channel's level: local if a support function is given, otherwise global.

    `history` and `known` are as in `History`. The result is UNAVAILABLE if a sample is missing, and
    UNCOVERED if the log says nothing about this window. A `relative` interval is the feasible set's
    predictions alone, with no margin, less its central one.
    """
    h = horizon
    past = [history[1 + j, delay : delay + h.taps] for j, delay in enumerate(channel.delays)]
    measurements = history[0, h.steps - 1 : h.steps - 1 + h.order]
    unknown = any(known[j] < channel.delays[j] + h.taps for j in channel.used)
    if unknown or np.isnan(history[0, : h.steps]).all() or np.isnan(measurements).any():
        return UNAVAILABLE
    window = np.concatenate([measurements, *past, [1.0]])
    novelty = float(np.linalg.norm(h.guards @ window))
    if out_of_range(channel, h, history) or not novelty <= rules.MAX_NOVELTY * h.coverage:
        return UNCOVERED
    middle, least, margin = window @ h.centre, h.radius * max(novelty, 1), h.margin
    if not np.linalg.norm(window @ h.axes) < np.inf:
        return UNCOVERED
    if relative:
        least = margin = 0.0
    if support is None:
        half = margin + h.global_margin * max(novelty / h.coverage, 1)
        lower, upper = window @ h.predictor - half, window @ h.predictor + half
    else:
        high, low = support(window @ h.axes), -support(-window @ h.axes)
        allowance = (channel.gamma - 1) * (high - low) / 2 + margin
        lower, upper = middle + low - allowance, middle + high + allowance
    if least:
        lower, upper = min(lower, middle - least), max(upper, middle + least)
    origin = middle if relative else 0.0
    return (float(lower - origin), float(upper - origin)) if np.isfinite(upper - lower) else UNCOVERED


def out_of_range(channel: Channel, horizon: Horizon, history: Array) -> bool:
    """Whether a command in or after the horizon's window lies beyond the range that the log covered."""
    lows, highs = input_ranges(channel)
    past = (history[1 + j, : delay + horizon.taps] for j, delay in enumerate(channel.delays))
    return any(
        ((part < low) | (part > high)).any() for part, low, high in zip(past, lows, highs, strict=True)
    )


def input_ranges(channel: Channel) -> Array:
    """The lowest and the highest trusted value of each input, less its level. The level is always trusted."""
    if channel.input_ranges is None:
        return np.outer([-np.inf, np.inf], np.ones(len(channel.delays)))
    lows, highs = channel.input_ranges - channel.input_levels
    return np.array([np.minimum(lows, 0), np.maximum(highs, 0)])
