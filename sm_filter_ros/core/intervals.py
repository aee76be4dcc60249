"""One horizon's interval, straight from its definition."""

from collections.abc import Callable

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.core import rules
from sm_filter_ros.core.packing import input_ranges
from sm_filter_ros.model.parts import Channel, Horizon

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
    window = np.concatenate([measurements, *(part[len(part) - h.taps :] for part in past), [1.0]])
    novelty = float(np.linalg.norm(h.guards @ window))
    if out_of_range(channel, h, history) or not novelty <= rules.MAX_NOVELTY * h.coverage:
        return UNCOVERED
    middle, least = window @ h.centre, h.radius * max(novelty, 1)
    if not np.linalg.norm(window @ h.axes) < np.inf:
        return UNCOVERED
    if support is None:
        half = h.margin + h.global_margin * max(novelty / h.coverage, 1)
        lower, upper = window @ h.predictor - half, window @ h.predictor + half
    else:
        high, low = support(window @ h.axes), -support(-window @ h.axes)
        allowance = (channel.gamma - 1) * (high - low) / 2 + h.margin
        lower, upper = middle + low - allowance, middle + high + allowance
    if least:
        lower, upper = min(lower, middle - least), max(upper, middle + least)
    return (float(lower), float(upper)) if np.isfinite(upper - lower) else UNCOVERED


def out_of_range(channel: Channel, horizon: Horizon, history: Array) -> bool:
    """Whether a command in or after the horizon's window lies beyond the range that the log covered."""
    lows, highs = input_ranges(channel) - channel.input_levels
    past = (history[1 + j, : delay + horizon.taps] for j, delay in enumerate(channel.delays))
    return any(
        ((part < low) | (part > high)).any() for part, low, high in zip(past, lows, highs, strict=True)
    )
