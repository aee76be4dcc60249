"""Reading a log as a model's own was read, and filtering it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from sm_filter_ros.errors import LogError, SignalError
from sm_filter_ros.jobs.sifting import sift_for_model
from sm_filter_ros.logs.reading import match_truths, read_logs
from sm_filter_ros.logs.recording import Recording, Request, TableOptions
from sm_filter_ros.model.model import Model
from sm_filter_ros.signals.names import EVERY, Signal
from sm_filter_ros.signals.pipeline import output_names, recorded_sampling
from sm_filter_ros.signals.sampler import Sampling


@dataclass(frozen=True, kw_only=True)
class Job:
    """A model, and a log's signals for it. `truth_of` gives an output's index in `recording.truths`."""

    model: Model
    recording: Recording
    names: list[str]
    sampling: Sampling
    truth_of: dict[int, int]

    @property
    def sensor_names(self) -> list[str]:
        """The name of the output that each of `recording.outputs` measures."""
        return [self.names[index] for index in self.model.sensors]

    @property
    def is_fitted_log(self) -> bool:
        """Whether the model is known to have been fitted on this very log."""
        return self.recording.fingerprint in self.model.source.logs

    @property
    def deployed(self) -> Model:
        """The model with the signals that were read, if those are topics that a node could subscribe to."""
        if not self.recording.types:
            return self.model
        outputs = zip(self.recording.outputs, self.sensor_names, strict=True)
        source = replace(
            self.model.source,
            inputs=tuple(str(series.signal) for series in self.recording.inputs),
            outputs=tuple(
                str(series.signal if series.signal.name == name else replace(series.signal, label=name))
                for series, name in outputs
            ),
            time_source=self.sampling.time_source,
        )
        return replace(self.model, source=source)


def read_for(
    model: Model,
    paths: Sequence[Path],
    inputs: Sequence[Signal] = (),
    outputs: Sequence[Signal] = (),
    truths: Sequence[Signal] = (),
    *,
    time_column: str | None = None,
    time_unit: str | None = None,
    time_source: str | None = None,
) -> Job:
    """Read the model's signals, or those given in their place."""
    source = model.source
    usual_inputs, usual_outputs = ([*map(Signal.parse, texts)] for texts in (source.inputs, source.outputs))
    renamed = bool(outputs)
    inputs, outputs = inputs or usual_inputs, outputs or usual_outputs
    _check_counts(model, inputs, outputs)
    thinned = source.options.get("thinned")
    periods = [model.channels[index].period for index in model.sensors]
    thin = thinned if isinstance(thinned, list) else []
    options = TableOptions(
        time_column=time_column,
        time_unit=time_unit,
        periods=periods,
        thin=thin,
        usual_column=source.time_column,
    )
    request = Request(
        inputs=inputs,
        outputs=outputs,
        truths=truths,
        options=options,
        usual_inputs=usual_inputs,
        usual_outputs=usual_outputs,
    )
    recordings = read_logs(paths, request)
    if len(recordings) > 1:
        raise LogError("Give one log. Several are taken only where each is a table of some of the signals.")
    found = recordings[0]
    inputs, outputs, truths = (
        [s.signal for s in group] for group in (found.inputs, found.outputs, found.truths)
    )
    _check_counts(model, inputs, outputs)  # again, now that each [*] is spelled out
    names = output_names(model, outputs) if renamed else list(model.names)
    if len(set(names)) < len(names):
        raise SignalError("Two outputs have the same name. Write -y NAME=SIGNAL with different names.")
    truth_of = match_truths(names, truths)
    sampling = recorded_sampling(model)
    if time_source or not recordings[0].types:
        sampling = replace(sampling, time_source=time_source or "header")
    sift_for_model(found, model, sampling)
    return Job(model=model, recording=recordings[0], names=names, sampling=sampling, truth_of=truth_of)


def _check_counts(model: Model, inputs: Sequence[Signal], outputs: Sequence[Signal]) -> None:
    if inputs and not model.n_inputs:
        raise SignalError("The model was fitted with no command. Leave out -u, or fit again with it.")
    for signals, count, kind, flag in (
        (inputs, model.n_inputs, "input", "-u"),
        (outputs, len(model.sensors), "sensor" if model.columns else "output", "-y"),
    ):
        if count and not signals:
            raise SignalError(
                f"The model was fitted from arrays, so it names no {kind}. Give each with {flag} SIGNAL."
            )
        if len(signals) != count and not any(EVERY in signal.field for signal in signals):
            raise SignalError(
                f"The model has {count} {kind}s, and {len(signals)} are given. "
                f"Give {flag} once for each, in order."
            )
