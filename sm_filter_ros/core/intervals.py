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
    window = _window(channel, horizon, history, known)
    if window is None:
        return UNAVAILABLE
    novelty = float(np.linalg.norm(horizon.guards @ window))
    is_like_the_log = novelty <= rules.MAX_NOVELTY * horizon.coverage and not out_of_range(
        channel, horizon, history
    )
    query, centre = window @ horizon.axes, window @ horizon.centre
    if not is_like_the_log or not np.linalg.norm(query) < np.inf:
        return UNCOVERED

    margin = 0.0 if relative else horizon.margin
    if support is None:
        half_width = margin + horizon.global_margin * max(novelty / horizon.coverage, 1)
        lower, upper = window @ horizon.predictor - half_width, window @ horizon.predictor + half_width
    else:
        high, low = support(query), -support(-query)
        allowance = (channel.gamma - 1) * (high - low) / 2 + margin
        lower, upper = centre + low - allowance, centre + high + allowance
    if relative:
        lower, upper = lower - centre, upper - centre
    elif horizon.radius:
        radius = horizon.radius * max(novelty, 1)
        lower, upper = min(lower, centre - radius), max(upper, centre + radius)
    return (float(lower), float(upper)) if np.isfinite(upper - lower) else UNCOVERED


def _window(channel: Channel, horizon: Horizon, history: Array, known: Indices) -> Array | None:
    """The regressor φ. None if a sample is missing, or if the sensor was silent for the whole horizon."""
    measurements = history[0, horizon.steps - 1 : horizon.steps - 1 + horizon.order]
    commands = [history[1 + j, delay : delay + horizon.taps] for j, delay in enumerate(channel.delays)]
    lacks_a_command = any(known[j] < channel.delays[j] + horizon.taps for j in channel.used)
    if lacks_a_command or np.isnan(history[0, : horizon.steps]).all() or np.isnan(measurements).any():
        return None
    return np.concatenate([measurements, *commands, [1.0]])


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
