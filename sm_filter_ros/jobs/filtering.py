"""Reading a log as a model's own was read, and filtering it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from sm_filter_ros.errors import LogError, SignalError
from sm_filter_ros.logs.reading import match_truths, read_logs
from sm_filter_ros.logs.recording import Recording, TableOptions
from sm_filter_ros.model.model import Model
from sm_filter_ros.signals.names import Signal
from sm_filter_ros.signals.pipeline import recorded_sampling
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
    def deployed(self) -> Model:
        """The model with the signals that were read, if those are topics that a node could subscribe to."""
        if not self.recording.types:
            return self.model
        outputs = zip(self.recording.outputs, self.names, strict=True)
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
    names = [signal.label or name for signal, name in zip(outputs, model.names, strict=False)] or list(
        model.names
    )
    inputs = _signals(inputs, source.inputs, model.n_inputs, "input", "-u")
    outputs = _signals(outputs, source.outputs, len(model.names), "output", "-y")
    if len(set(names)) < len(names):
        raise SignalError("Two outputs have the same name. Write -y NAME=SIGNAL with different names.")
    truth_of = match_truths(names, truths)
    thinned = source.options.get("thinned")
    periods = [channel.period for channel in model.channels]
    thin = thinned if isinstance(thinned, list) else []
    options = TableOptions(
        time_column=time_column,
        time_unit=time_unit,
        periods=periods,
        thin=thin,
        usual_column=source.time_column,
    )
    recordings = read_logs(paths, inputs, outputs, truths, options)
    if len(recordings) > 1:
        raise LogError("Give one log. Several are taken only where each is a table of some of the signals.")
    sampling = recorded_sampling(model)
    if time_source or not recordings[0].types:
        sampling = replace(sampling, time_source=time_source or "header")
    return Job(model=model, recording=recordings[0], names=names, sampling=sampling, truth_of=truth_of)


def _signals(given: Sequence[Signal], own: Sequence[str], count: int, kind: str, flag: str) -> list[Signal]:
    if not (given or own) and count:
        raise SignalError(
            f"The model was fitted from arrays, so it names no {kind}. Give each with {flag} SIGNAL."
        )
    if given and len(given) != count:
        raise SignalError(
            f"The model has {count} {kind}s, and {len(given)} are given. Give {flag} once for each, in order."
        )
    return list(given) or [Signal.parse(text) for text in own]
