"""One horizon's interval, straight from its definition."""

from collections.abc import Callable

import numpy as np

from sm_filter_ros.core import rules
from sm_filter_ros.core.arrays import Array
from sm_filter_ros.core.packing import input_ranges
from sm_filter_ros.core.parts import Channel, Horizon

UNAVAILABLE = (np.nan, np.nan)
UNCOVERED = (-np.inf, np.inf)


def interval(
    channel: Channel, horizon: Horizon, history: Array, support: Callable[[Array], float] | None
) -> tuple[float, float]:
    """The bounds less the channel's level: local if a support function is given, otherwise global.

    `history` has a row for the output and one for each input, newest first and less their levels. The
    result is UNAVAILABLE if a sample is missing, and UNCOVERED if the log says nothing about this window.
    """
    h = horizon
    past = [history[1 + j, : delay + h.taps] for j, delay in enumerate(channel.delays)]
    measurements = history[0, h.steps - 1 : h.steps - 1 + h.order]
    if np.isnan(history[0, : h.steps]).all() or any(np.isnan(part).any() for part in (measurements, *past)):
        return UNAVAILABLE
    lows, highs = input_ranges(channel) - channel.input_levels
    if any(((part < low) | (part > high)).any() for part, low, high in zip(past, lows, highs, strict=True)):
        return UNCOVERED

    window = np.concatenate([measurements, *(part[len(part) - h.taps :] for part in past), [1.0]])
    query = window @ h.axes
    length = float(np.linalg.norm(query))
    novelty = 0.0 if channel.paper else length / h.coverage
    if not ((np.abs(h.guards @ window) <= 1).all() and length < np.inf and novelty <= rules.MAX_NOVELTY):
        return UNCOVERED
    if support is None:
        middle = window @ h.predictor
        below = above = h.margin + h.global_margin * max(novelty, 1)
    else:
        middle, high, low = window @ h.centre, support(query), -support(-query)
        allowance = (channel.gamma - 1) * (high - low) / 2 + h.margin
        below, above = max(allowance - low, h.radius), max(allowance + high, h.radius)
    if not np.isfinite(middle + below + above):
        return UNCOVERED
    return float(middle - below), float(middle + above)
