"""A fitted filter: one channel for each output, and where its signals come from."""

import os
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from sm_filter_ros.model import file, limits
from sm_filter_ros.model.parts import Channel, Findings, Horizon, Tracker, require
from sm_filter_ros.model.schema import FORMAT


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

    def __post_init__(self) -> None:
        count = len(self.channels)
        require(1 <= count <= limits.MAX_OUTPUTS, f"a model with {count} outputs is out of range")
        require(len({len(c.delays) for c in self.channels}) == 1, "the outputs have different inputs")
        require(len(self.source.inputs) in (0, self.n_inputs), "the input signals do not match the model")
        require(len(self.source.outputs) in (0, count), "the output signals do not match the model")
        history = (self.n_inputs + 1) * sum(c.memory for c in self.channels)
        require(history <= limits.MAX_HISTORY, f"the model would keep {history} past values")

    def __repr__(self) -> str:
        return f"<Model of {', '.join(self.names)} from {self.n_inputs} input(s), period {self.period:g} s>"

    @property
    def names(self) -> tuple[str, ...]:
        """The outputs' names."""
        return tuple(channel.name for channel in self.channels)

    @property
    def n_inputs(self) -> int:
        """The number of inputs."""
        return len(self.channels[0].delays)

    @property
    def period(self) -> float:
        """The first output's sampling period, in seconds."""
        return self.channels[0].period

    def select(self, indices: Iterable[int]) -> "Model":
        """The model of some of the outputs."""
        chosen = list(indices)
        outputs = tuple(self.source.outputs[i] for i in chosen) if self.source.outputs else ()
        return Model(tuple(self.channels[i] for i in chosen), replace(self.source, outputs=outputs))

    @staticmethod
    def join(models: Iterable["Model"]) -> "Model":
        """One model with the outputs of several, which must share their inputs. It has no source."""
        return Model(tuple(channel for model in models for channel in model.channels))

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


_CLASSES = {kind.__name__: kind for kind in (Model, Source, Channel, Horizon, Tracker, Findings)}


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
        "horizons": horizons,
        **asdict(channel.findings),
    }
