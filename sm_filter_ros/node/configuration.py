"""The model and the parameters, checked against each other."""

from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from sm_filter_ros.errors import SmFilterError
from sm_filter_ros.model.model import Model
from sm_filter_ros.signals.forecast import Forecaster
from sm_filter_ros.signals.live import Pipeline
from sm_filter_ros.signals.names import Signal
from sm_filter_ros.signals.pipeline import firsts, output_names, recorded_sampling
from sm_filter_ros.signals.rates import result_names

_DEADLINE_SHARE = 0.5
_FURTHEST = 1000  # periods of lookahead
_PREDICTION_RATES = 0.001, 10_000.0  # Hz; a value outside them is taken for a mistake


@dataclass(frozen=True, kw_only=True)
class Configuration:
    model: Model
    values: dict[str, Any]
    inputs: list[Signal]
    sensors: list[Signal]
    outputs: list[Signal]
    """Each output's first sensor."""
    names: list[str]

    @classmethod
    def load(cls, values: dict[str, Any]) -> "Configuration":
        """Raises SmFilterError unless a filter can run with these parameter values."""
        if not values["model"]:
            raise SmFilterError(
                "parameter 'model' is not set. Give the file that `sm-filter fit` wrote; if a parameter "
                "file does, check that it is keyed '/**' or with this node's name"
            )
        model = Model.load(Path(values["model"]).expanduser())
        inputs = _signals("inputs", values["inputs"], model.source.inputs, model.n_inputs)
        sensors = _signals("outputs", values["outputs"], model.source.outputs, len(model.sensors))
        names = output_names(model, sensors)
        name, count = Counter(names).most_common(1)[0]
        if count > 1:
            raise SmFilterError(f"parameter 'outputs' has the name '{name}' {count} times; give each its own")
        order = [model.names[index] for index in model.sensors]
        for place, signal in enumerate(sensors):
            if signal.label in order and order[place] != signal.label:
                raise SmFilterError(
                    f"parameter 'outputs' has '{signal.label}' in place {place + 1}, but the model's order "
                    f"is {', '.join(order)}"
                )
        _check_rates(model, names, wanted=values["rates"])
        _check_lookahead(model, values["lookahead"])
        _check_prediction_rate(model, values["prediction_rate"])
        configuration = cls(
            model=model,
            values=values,
            inputs=inputs,
            sensors=sensors,
            outputs=firsts(model, sensors),
            names=names,
        )
        configuration.pipeline()
        return configuration

    @property
    def results(self) -> list[str]:
        """The names of the outputs, and then of any rates."""
        return result_names(self.names, rates=self.values["rates"])

    @property
    def topics(self) -> dict[str, list[Signal]]:
        """The signals of each topic, measurements first."""
        topics: dict[str, list[Signal]] = {}
        for signal in [*self.sensors, *self.inputs]:
            topics.setdefault(str(signal.topic), []).append(signal)
        return topics

    def recorded_type(self, topic: str) -> str | None:
        """The type that the topic, or the one that it stands in for, had in the fitted log."""
        source = self.model.source
        for now, then in ((self.sensors, source.outputs), (self.inputs, source.inputs)):
            for signal, text in zip(now, then, strict=False):
                if signal.topic == topic and (kind := source.types.get(str(Signal.parse(text).topic))):
                    return kind
        return source.types.get(topic)

    def pipeline(self) -> Pipeline:
        """A pipeline with an empty history."""
        values = self.values
        sampling = recorded_sampling(self.model)
        if values["time_source"]:
            sampling = replace(sampling, time_source=values["time_source"])
        if values["command_timeout"] >= 0:
            idle = tuple(values["command_timeout_value"])
            sampling = replace(
                sampling, command_timeout=values["command_timeout"], command_timeout_value=idle
            )
        pipeline = Pipeline(
            self.model,
            self.inputs,
            self.sensors,
            sampling,
            estimate=values["estimate"] or None,
            silence_timeout=values["silence_timeout"],
            adapt=values["adapt"],
            rates=values["rates"],
            lookahead=0.0 if values["prediction_rate"] else values["lookahead"],
        )
        self.tune(pipeline)
        return pipeline

    def forecaster(self, pipeline: Pipeline) -> Forecaster | None:
        """The timer of `~/prediction`, if there is to be one."""
        rate = self.values["prediction_rate"]
        return Forecaster(pipeline, rate, self.values["lookahead"]) if rate else None

    def tune(self, pipeline: Pipeline) -> None:
        """Apply the parameters that can change at run time."""
        for members, stream in pipeline.streams:
            budget = self.values["deadline"] or _DEADLINE_SHARE * stream.part.period
            stream.filter.mode = self.values["mode"]
            stream.filter.deadline = budget * len(members) / len(self.outputs)


def _check_rates(model: Model, names: list[str], *, wanted: bool) -> None:
    if wanted and any(channel.paper for channel in model.channels):
        raise SmFilterError(
            "parameter 'rates' is true, but a --paper model has no rates. Fit without --paper"
        )
    result_names(names, rates=wanted)


def _check_lookahead(model: Model, seconds: float) -> None:
    furthest = _FURTHEST * min(channel.period for channel in model.channels)
    if seconds > furthest:
        raise SmFilterError(
            f"parameter 'lookahead' is {seconds:g} s, but must be at most {furthest:g} s, "
            f"which is {_FURTHEST} of the model's periods"
        )


def _check_prediction_rate(model: Model, rate: float) -> None:
    if not rate:
        return
    lowest, highest = _PREDICTION_RATES
    if not lowest <= rate <= highest:
        raise SmFilterError(
            f"parameter 'prediction_rate' is {rate:g} Hz, but must be from {lowest:g} to {highest:g} Hz, or 0"
        )
    if any(channel.paper for channel in model.channels):
        raise SmFilterError(
            "parameter 'prediction_rate' is set, but a --paper model has no bounds between its samples. "
            "Fit without --paper, or use 'lookahead' alone"
        )


def _signals(parameter: str, given: list[str], recorded: tuple[str, ...], count: int) -> list[Signal]:
    texts = [text for text in given if text]
    if not count:
        if texts:
            raise SmFilterError(
                f"parameter '{parameter}' has {', '.join(texts)}, but the model was fitted with no command. "
                "Leave the parameter out, or fit again with -u"
            )
        return []
    if texts and len(texts) != count:
        raise SmFilterError(
            f"parameter '{parameter}' has {len(texts)} signal(s), but the model has {count}"
            + (f": {', '.join(recorded)}" if recorded else "")
        )
    signals = [Signal.parse(text, relative=bool(texts)) for text in texts or recorded]
    columns = [signal.field for signal in signals if signal.topic is None]
    if columns and texts:
        raise SmFilterError(f"parameter '{parameter}' has '{columns[0]}', but needs [name=]/topic:field.path")
    if columns or not signals:
        raise SmFilterError(
            f"the model was not fitted from topics, so set parameter '{parameter}' to {count} signal(s) "
            f"of the form /topic:field.path" + (f", for {', '.join(columns)}" if columns else "")
        )
    return signals
