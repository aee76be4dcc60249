"""A sensor with no command is fitted beside one that stays at zero, which is then taken out of the model.

The stand-in keeps one way to mark where a log is broken in two: there the command is unknown.
"""

from dataclasses import replace

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.model.parts import Channel, Horizon

_PARTING_GAP = 20  # samples without any measurement, beyond which two recordings are taken as separate


def stand_in(y: Array) -> Array:
    """One column of zeros for the measurements `y`, unknown from where a gap in all of them grows long."""
    rows = np.arange(len(y))
    latest_measured = np.maximum.accumulate(np.where(np.isfinite(y).any(axis=1), rows, 0))
    return np.where(rows - latest_measured > _PARTING_GAP, np.nan, 0.0)[:, None]


def without_stand_in(channel: Channel) -> Channel:
    """The same filter, reading no command."""
    tracker = channel.tracker and replace(channel.tracker, control=channel.tracker.control[:, :0])
    return replace(
        channel,
        delays=(),
        input_levels=np.zeros(0),
        input_ranges=None,
        input_turns=(),
        tracker=tracker,
        horizons=tuple(map(_without_taps, channel.horizons)),
    )


def _without_taps(horizon: Horizon) -> Horizon:
    kept = [*range(horizon.order), -1]
    guards = np.linalg.qr(horizon.guards[:, kept], mode="r")  # the same lengths, from fewer rows
    return replace(
        horizon,
        taps=0,
        centre=horizon.centre[kept],
        predictor=horizon.predictor[kept],
        guards=np.asarray(guards),
        axes=horizon.axes[kept],
    )
