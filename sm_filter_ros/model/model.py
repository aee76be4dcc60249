"""A fitted filter: one channel for each output, and where its signals come from."""

import os
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from sm_filter_ros.model import file, limits
from sm_filter_ros.model.checking import require
from sm_filter_ros.model.parts import (
    Channel,
    Findings,
    Hindsight,
    Horizon,
    Integration,
    Secondary,
    Sensor,
    Span,
    Tracker,
)
from sm_filter_ros.model.schema import FORMAT
from sm_filter_ros.model.shaping import Shaping, Stage


@dataclass(frozen=True, kw_only=True)
class Source:
    """How the fitted logs were read, so that `run` and the node can do the same. Empty for bare arrays."""

    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()
    time_source: str = "header"
    types: dict[str, str] = field(default_factory=dict)
    time_column: str | None = None
    logs: tuple[str, ...] = ()
    options: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """What `fit` learns and `Filter` runs."""

    channels: tuple[Channel, ...]
    source: Source = field(default_factory=Source)
    columns: tuple[
        int, ...
    ] = ()  # each sensor's channel, in the order of y and `source.outputs`; () if one each

    def __post_init__(self) -> None:
        count = len(self.channels)
        require(1 <= count <= limits.MAX_OUTPUTS, f"a model with {count} outputs is out of range")
        require(len({c.commands for c in self.channels}) == 1, "the outputs have different inputs")
        require(len(self.source.inputs) in (0, self.n_inputs), "the input signals do not match the model")
        owners = [i for i, c in enumerate(self.channels) for _ in range(1 + len(c.secondaries))]
        require(sorted(self.sensors) == owners, "the sensors do not match the outputs")
        require(len(self.source.outputs) in (0, len(owners)), "the output signals do not match the model")
        history = sum((len(c.delays) + 1) * c.memory for c in self.channels)
        require(history <= limits.MAX_HISTORY, f"the model would keep {history} past values")

    def __repr__(self) -> str:
        return f"<Model of {', '.join(self.names)} from {self.n_inputs} input(s), period {self.period:g} s>"

    @property
    def names(self) -> tuple[str, ...]:
        """The outputs' names."""
        return tuple(channel.name for channel in self.channels)

    @property
    def sensors(self) -> tuple[int, ...]:
        """For each column of y, the output that it measures. An output's first column is its first sensor."""
        return self.columns or tuple(range(len(self.channels)))

    def columns_of(self, output: int) -> list[int]:
        """Internal: an output's columns of y, its first sensor's first."""
        return [column for column, owner in enumerate(self.sensors) if owner == output]

    @property
    def n_inputs(self) -> int:
        """The number of inputs."""
        return self.channels[0].commands

    @property
    def period(self) -> float:
        """The first output's sampling period, in seconds."""
        return self.channels[0].period

    def select(self, indices: Iterable[int]) -> "Model":
        """The model of some of the outputs. Each one's sensors then stand together."""
        chosen = list(indices)
        kept = [column for i in chosen for column in self.columns_of(i % len(self.channels))]
        outputs = tuple(self.source.outputs[column] for column in kept) if self.source.outputs else ()
        return _in_order([self.channels[i] for i in chosen], replace(self.source, outputs=outputs))

    @staticmethod
    def join(models: Iterable["Model"]) -> "Model":
        """One model with the outputs of several, which must share their inputs. It has no source."""
        return _in_order([channel for model in models for channel in model.channels], Source())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model. An existing file is replaced only by a complete one."""
        file.save(self, path)

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Model":
        """Read a model, or raise ModelError."""
        model: Model = file.load(path, _CLASSES)
        return model

    def describe(self) -> dict[str, Any]:
        """Everything but the arrays, as plain values."""
        return {
            "format": FORMAT,
            "period": self.period,
            "inputs": self.n_inputs,
            "source": asdict(self.source),
            "outputs": [_describe(channel) for channel in self.channels],
        }


def _in_order(channels: list[Channel], source: Source) -> Model:
    columns = tuple(i for i, channel in enumerate(channels) for _ in range(1 + len(channel.secondaries)))
    return Model(tuple(channels), source, columns if len(columns) > len(channels) else ())


_CLASSES = {
    kind.__name__: kind
    for kind in (
        Model,
        Source,
        Channel,
        Horizon,
        Tracker,
        Sensor,
        Span,
        Secondary,
        Integration,
        Hindsight,
        Shaping,
        Stage,
        Findings,
    )
}


def _describe(channel: Channel) -> dict[str, Any]:
    names = ("name", "period", "paper", "order", "delays", "noise_bound", "alpha", "gamma", "memory")
    horizons = [
        {
            "steps": h.steps,
            "measurements": h.order,
            "lambda": h.margin,
            "least_half_width": h.radius,
            "global_bound": h.margin + h.global_margin,
            "dimensions": h.rows.shape[1],
            "facets": len(h.rows),
        }
        for h in channel.horizons
    ]
    return {
        **{name: getattr(channel, name) for name in names},
        "bandwidth": channel.hindsight and channel.hindsight.bandwidth / channel.period,
        "span": asdict(channel.sensor.span),
        "watched": channel.watched,
        "wrap": channel.sensor.turn or None,
        "stages": [stage.kind for stage in channel.shaping.stages] if channel.shaping else [],
        "other_sensors": [
            asdict(sensor) | {"derivative": sensor.derivative} for sensor in channel.secondaries
        ],
        "horizons": horizons,
        **asdict(channel.findings),
    }
