"""When a plant or its sensor has moved so far from the log that it is time to record again."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sm_filter_ros.arrays import Array, Mask
from sm_filter_ros.core import rules
from sm_filter_ros.core.design import Design
from sm_filter_ros.model import limits
from sm_filter_ros.model.parts import Channel

GAIN = 0.2  # the least change of gain that counts
NOISE = 1.75  # the least factor on the noise
_OFFSET_SHARE, _OFFSET_SIGMAS = 0.05, 2.0  # an offset must exceed both: of the output's range, and in σ
_SHORTEST, _LONGEST = 50, 2000  # samples over which a log's change is judged


class OffsetScale(NamedTuple):
    """The filter's offset times `factor` is in the output's units, or in those a second if it `integrates`.

    `limit` is the least offset that counts, in the same units.
    """

    factor: float
    limit: float
    integrates: bool


@lru_cache(limits.MAX_OUTPUTS)
def offset_scale(channel: Channel) -> OffsetScale:
    """How to read a channel's offset."""
    if channel.tracker is None:
        return OffsetScale(1.0, math.inf, False)
    design = Design.of(channel, channel.tracker)
    tracker = design.tracker
    steady, doubt = design.steady[:, :-1], math.sqrt(tracker.innovation + channel.sensor.colour)
    gains = tracker.signal @ (design.increment @ steady + tracker.control if design.integrates else steady)
    widths = np.sqrt(12 * design.command_variances / rules.PERSISTENCE)  # of an even spread
    if design.integrates:  # a slope shows only over the time that it is averaged
        doubt *= 1 - design.leak
    limit = max(_OFFSET_SHARE * float(np.linalg.norm(gains * widths)), _OFFSET_SIGMAS * doubt)
    factor = 1 / channel.period if design.integrates else 1.0
    return OffsetScale(factor, factor * limit if tracker.acts.any() else math.inf, design.integrates)


def wear(channel: Channel, gain: float, offset: float, noise: float) -> str | None:
    """A sentence on what has changed, if it is time to record again. The figures are `Filter.change`'s.

    Less noise is no reason: a sensor is often quieter at rest, and the bounds close in by themselves.
    """
    scale, changes = offset_scale(channel), []
    if abs(gain - 1) > GAIN:
        changes.append(f"the gain is {abs(gain - 1):.0%} {'higher' if gain > 1 else 'lower'}")
    if abs(shift := offset * scale.factor) > scale.limit:
        changes.append(
            f"the output drifts by {shift:+.3g} a second"
            if scale.integrates
            else f"the output is offset by {shift:+.3g}"
        )
    if noise > NOISE:
        changes.append(f"the noise is {noise:.1f} times as large")
    if not changes:
        return None
    return f"Time to record again: against the fitted log, {' and '.join(changes)}."


def lasting(changes: Array, sound: Mask) -> tuple[float, float, float]:
    """The gain, offset and noise that a log ends with: the medians of their rows over its last third.

    They are NaN if that is too short, or if the sensor is not `sound` for most of it.
    """
    length = min(len(sound) // 3, _LONGEST)
    rows = (sound & np.isfinite(changes).all(axis=0))[len(sound) - length :]
    if rows.sum() < max(_SHORTEST, length / 2):
        return math.nan, math.nan, math.nan
    gain, offset, noise = np.median(changes[:, -length:][:, rows], axis=1).tolist()
    return gain, offset, noise
