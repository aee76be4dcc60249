"""What the node and `sm-filter run` must do alike, so that their numbers agree.

A model's outputs are divided into streams, each with a sampler and a filter of its own. A `part` is the model
of one stream. A `column` counts sensors, of which an output has a first and may have others.
"""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sm_filter_ros.core.figures import FIGURES
from sm_filter_ros.core.status import Status
from sm_filter_ros.errors import SignalError
from sm_filter_ros.model.model import Model
from sm_filter_ros.signals.names import Signal
from sm_filter_ros.signals.rates import derivatives_of
from sm_filter_ros.signals.sampler import Sampler, Sampling
from sm_filter_ros.signals.statements import spans_of
from sm_filter_ros.signals.updates import Beat
from sm_filter_ros.signals.values import ESTIMATE, LOWER

_Item = TypeVar("_Item")
_SHORT_GAP = 16  # so many missing samples each get a row, however short the memory
VARIANCE, FAULTS = FIGURES.index("variance"), FIGURES.index("faults")
CHECKS, MISSES = FIGURES.index("checks"), FIGURES.index("misses")
HEALTH, REASON = FIGURES.index("health"), FIGURES.index("reason")
CHANGES = slice(FIGURES.index("gain"), FIGURES.index("noise") + 1)


def columns_of(model: Model, members: Sequence[int]) -> list[int]:
    """The sensors of some outputs, in the order that `Model.select` gives them."""
    return [column for index in members for column, output in enumerate(model.sensors) if output == index]


def firsts(model: Model, sensors: Sequence[_Item]) -> list[_Item]:
    """Of something that each sensor has, that of each output's first."""
    return [sensors[model.sensors.index(index)] for index in range(len(model.channels))]


def output_names(model: Model, sensors: Sequence[Signal]) -> list[str]:
    """The outputs' names, where these signals stand in for the model's own and may rename them."""
    names = [signal.label or name for signal, name in zip(firsts(model, sensors), model.names, strict=True)]
    for place, (signal, output) in enumerate(zip(sensors, model.sensors, strict=True), 1):
        if signal.label not in (None, names[output]):
            raise SignalError(
                f"{signal} is in place {place}, where the model has another sensor of '{names[output]}'. "
                "Give it that name, or none."
            )
    return names


def streams(model: Model, sensors: Sequence[Signal]) -> list[list[int]]:
    """The outputs that always arrive together.

    A named joint or a column may come without its neighbours, and a held value may be new without them.
    """
    groups: dict[object, list[int]] = {}
    beats = firsts(model, recorded_beats(model))
    for index, (signal, channel) in enumerate(zip(firsts(model, sensors), model.channels, strict=True)):
        is_column, is_held = signal.topic is None, beats[index] is not None
        alone = is_column or bool(signal.joints) or is_held
        groups.setdefault(index if alone else (signal.topic, channel.period), []).append(index)
    return list(groups.values())


def recorded_sampling(model: Model) -> Sampling:
    """How the model's own log was sampled."""
    options = model.source.options
    idle = np.atleast_1d(options.get("command_timeout_value", 0.0)).astype(float)
    return Sampling(
        model.source.time_source, float(options.get("command_timeout", 0.0)), tuple(idle.tolist())
    )


def recorded_beats(model: Model) -> list[Beat | None]:
    """The beat of each sensor whose values were held in the model's own log."""
    stored = model.source.options.get("beats")
    if not isinstance(stored, list) or len(stored) != len(model.sensors):
        return [None] * len(model.sensors)
    return [Beat.from_seconds(each) for each in stored]


def sampler_for(part: Model, sampling: Sampling, *, recorded: bool) -> Sampler:
    """The sampler of one stream. A paper model takes no uneven steps."""
    memory = max(channel.memory for channel in part.channels)
    timed = not any(channel.paper for channel in part.channels)
    turns = [channel.input_turns for channel in part.channels if channel.input_turns]
    return Sampler(
        part.period,
        part.n_inputs,
        len(part.channels),
        sampling,
        max_gap=max(memory, _SHORT_GAP) if timed else memory,
        timed=timed,
        turns=[max(own) for own in zip(*turns, strict=True)],
        recorded=recorded,
        sensors=part.sensors,
        sensor_turns=[
            0.0 if is_rate else part.channels[index].sensor.turn
            for index, is_rate in zip(part.sensors, derivatives_of(part), strict=True)
        ],
        spans=spans_of(part),
    )


def sensor_alone(part: Model, y: ArrayLike) -> NDArray[np.float64]:
    """A paper model's four columns (last axis) at a wrong rate, where only the sensor can be believed."""
    value = np.asarray(y, dtype=float)
    noise = np.array([channel.noise_bound for channel in part.channels])
    missing = np.isnan(value)
    lower, upper = np.where(missing, -np.inf, value - noise), np.where(missing, np.inf, value + noise)
    values = np.stack([value, lower, upper, np.full_like(value, Status.WRONG_RATE)], axis=-1)
    for place, channel in enumerate(part.channels):
        own = values[..., place, :]
        is_out_of_range = channel.sensor.span.excludes(own[..., ESTIMATE])
        own[is_out_of_range, LOWER:] = -np.inf, np.inf, Status.OUT_OF_RANGE
    return values
