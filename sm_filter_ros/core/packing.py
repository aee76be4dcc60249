"""A model's channels as the structs of kernel/model.h. Other fields come from their attributes."""

from collections.abc import Sequence

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.core import history
from sm_filter_ros.core.design import Design
from sm_filter_ros.core.intervals import input_ranges
from sm_filter_ros.core.structs import Part
from sm_filter_ros.model.model import Model
from sm_filter_ros.model.parts import Channel, Horizon, Secondary, Sensor, Span, Tracker
from sm_filter_ros.model.shaping import KINDS, Shaping

PADDING = 4  # SM_PADDING
_INVARIANT = 1e-9  # a sum of weights that is within this of its value differs by rounding alone


def pack(model: Model, *, with_sets: bool = True) -> list[Part]:
    """An sm_model for each output. Without sets it runs in global mode only."""
    return [
        _channel(channel, model.columns_of(output), with_sets)
        for output, channel in enumerate(model.channels)
    ]


def pack_tracker(tracker: Tracker) -> Part:
    """An sm_tracker."""
    return Part(tracker, order=len(tracker.drift), n_inputs=tracker.control.shape[1])


def pack_polytope(rows: Array, centres: Array) -> Part:
    """An sm_polytope."""
    return Part(
        n_rows=len(rows),
        n_dimensions=rows.shape[1],
        rows=_padded(rows),
        columns=_padded(rows.T),
        centres=_padded(centres),
    )


def pack_stage(
    kind: str,
    sources: Sequence[int],
    parameters: Sequence[float] | Array,
    centre: float = 0.0,
    scale: float = 1.0,
) -> Part:
    """An sm_stage."""
    code = list(KINDS).index(kind)
    return Part(
        kind=code, first=sources[0], second=sources[-1], centre=centre, scale=scale, parameters=parameters
    )


def pack_stages(commands: int, stages: Sequence[Part], outputs: Sequence[int], settling: int = 0) -> Part:
    """An sm_shaping."""
    return Part(
        n_commands=commands,
        n_stages=len(stages),
        n_outputs=len(outputs),
        stages=stages,
        outputs=outputs,
        settling=settling,
    )


def pack_shaping(shaping: Shaping) -> Part:
    """The same, for a model's stages."""
    stages = [
        pack_stage(each.kind, each.sources, each.parameters, each.centre, each.scale)
        for each in shaping.stages
    ]
    return pack_stages(shaping.commands, stages, shaping.outputs, shaping.settling)


def roams(channel: Channel) -> bool:
    """Whether the output may rest anywhere, and a shift of it shifts each prediction by just as much."""
    if channel.tracker is None or not channel.tracker.shift.any() or any(channel.input_turns):
        return False
    for horizon in channel.horizons:
        weights = np.column_stack([horizon.centre, horizon.predictor, horizon.guards.T, horizon.axes])[
            : horizon.order
        ]
        wanted = np.arange(weights.shape[1]) < 2  # 1 for the two predictors, and 0 for the rest
        if (np.abs(weights.sum(axis=0) - wanted) > _INVARIANT * (wanted + np.abs(weights).sum(axis=0))).any():
            return False
    return True


def _channel(channel: Channel, columns: Sequence[int], with_sets: bool) -> Part:
    lows, highs = input_ranges(channel)
    return Part(
        channel,
        n_commands=channel.commands,
        n_inputs=len(channel.delays),
        n_used=len(channel.used),
        n_secondaries=len(channel.secondaries),
        n_horizons=len(channel.horizons),
        history_length=history.length(channel),
        roams=roams(channel),
        input_lows=lows,
        input_highs=highs,
        input_turns=channel.input_turns or np.zeros(channel.commands),
        sensor=_sensor(channel.sensor, columns[0]),
        secondaries=list(map(_secondary, channel.secondaries, columns[1:])),
        shaping=channel.shaping and pack_shaping(channel.shaping),
        tracker=channel.tracker and pack_tracker(channel.tracker),
        design=channel.tracker and _design(Design.of(channel, channel.tracker)),
        horizons=[_horizon(horizon, channel.used, with_sets) for horizon in channel.horizons],
    )


def _design(design: Design) -> Part:
    return Part(design, tracker=pack_tracker(design.tracker))


def _span(span: Span) -> Part:
    lowest, highest, floor, ceiling = span.limits
    return Part(lowest=lowest, highest=highest, floor=floor, ceiling=ceiling)


def _sensor(sensor: Sensor, column: int) -> Part:
    return Part(
        sensor,
        column=column,
        span=_span(sensor.span),
        n_levels=len(sensor.levels),
        furthest=np.abs(sensor.levels).max(),
        loudest=sensor.variances.max(),
    )


def _secondary(sensor: Secondary, column: int) -> Part:
    return Part(sensor, column=column, span=_span(sensor.span))


def _horizon(horizon: Horizon, used: Sequence[int], with_sets: bool) -> Part:
    taps = horizon.order + np.add.outer(np.array(used, int) * horizon.taps, np.arange(horizon.taps))
    kept = np.concatenate([np.arange(horizon.order), taps.ravel(), [-1]])
    return Part(
        horizon,
        n_guards=len(horizon.guards),
        weights=_padded(np.column_stack([horizon.centre, horizon.predictor, horizon.guards.T])[kept]),
        axes=_padded(horizon.axes[kept]) if with_sets else None,
        set=pack_polytope(horizon.rows, horizon.centres) if with_sets else None,
    )


def _padded(rows: Array) -> Array:
    length = rows.shape[-1]
    padded = np.zeros((*rows.shape[:-1], length + -length % PADDING))
    padded[..., :length] = rows
    return padded
