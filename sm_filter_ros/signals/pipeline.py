"""What the node and `sm-filter run` must do alike, so that their numbers agree."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sm_filter_ros.core.status import Status
from sm_filter_ros.model.model import Model
from sm_filter_ros.signals.names import Signal
from sm_filter_ros.signals.sampler import Sampler, Sampling

_SHORT_GAP = 16  # so many missing samples each get a row, however short the memory
MAY_BE_SLOW = "If the sensor is not that slow, their clocks differ"
NO_SAMPLE = (np.nan, -np.inf, np.inf, float(Status.NO_SAMPLE))
"""An output's four columns in a row that belongs to another output."""


def streams(model: Model, outputs: Sequence[Signal]) -> list[list[int]]:
    """The outputs that always arrive together. A named joint or a column may come without its neighbours."""
    groups: dict[object, list[int]] = {}
    for index, (signal, channel) in enumerate(zip(outputs, model.channels, strict=True)):
        alone = signal.topic is None or bool(signal.joints)
        groups.setdefault(index if alone else (signal.topic, channel.period), []).append(index)
    return list(groups.values())


def recorded_sampling(model: Model) -> Sampling:
    """How the model's own log was sampled."""
    options = model.source.options
    idle = np.atleast_1d(options.get("command_timeout_value", 0.0)).astype(float)
    return Sampling(
        model.source.time_source, float(options.get("command_timeout", 0.0)), tuple(idle.tolist())
    )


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
    )


def sensor_alone(part: Model, y: ArrayLike) -> NDArray[np.float64]:
    """A paper model's four columns (last axis) at a wrong rate, where only the sensor can be believed."""
    value = np.asarray(y, dtype=float)
    noise = np.array([channel.noise_bound for channel in part.channels])
    missing = np.isnan(value)
    lower, upper = np.where(missing, -np.inf, value - noise), np.where(missing, np.inf, value + noise)
    return np.stack([value, lower, upper, np.full_like(value, Status.WRONG_RATE)], axis=-1)


def stamp_warnings(sampler: Sampler, inputs: Sequence[Signal], output: Signal) -> list[str]:
    """A line for each topic whose stamps were asked for, but are not in use or are in doubt."""
    faults = {output.topic or output.field: sampler.timeline.stamp_fault}
    doubts = {}
    for signal, command in zip(inputs, sampler.commands, strict=True):
        if command.lead:
            doubts[signal.topic or signal.field] = command.lead
        if command.stamp_fault:
            faults[signal.topic or signal.field] = command.stamp_fault
    return [f"{topic} {fault}: using its receive time" for topic, fault in faults.items() if fault] + [
        f"{topic} is stamped about {lead:.1g} s ahead of the measurements that arrive with it. "
        f"{MAY_BE_SLOW}: synchronise them, or use the time source receive"
        for topic, lead in doubts.items()
    ]
