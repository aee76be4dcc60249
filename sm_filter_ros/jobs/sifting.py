"""Leaving out a recording's repeats: for a fit by the whole log, and for a model as the node would."""

from collections.abc import Sequence

import numpy as np

from sm_filter_ros.logs import held
from sm_filter_ros.logs.recording import Recording
from sm_filter_ros.model.model import Model
from sm_filter_ros.signals.pipeline import columns_of, firsts, recorded_beats, streams
from sm_filter_ros.signals.recorded import Floats
from sm_filter_ros.signals.repeats import Sieve, sieves_for, sifted
from sm_filter_ros.signals.sampler import Sampling


def sift_for_fit(recording: Recording, time_source: str, period: float | None) -> None:
    """A `period` that is not that of the fresh values overrules them."""
    recording.written = recording.written or list(recording.outputs)
    for index, series in enumerate(recording.outputs):
        if index in recording.thinned or (found := held.find(series, time_source)) is None:
            continue
        if found.suits(period):
            recording.outputs[index], recording.held[index] = found.samples, found
            recording.notes.append(found.note)
        else:
            recording.warnings.append(
                f"{series.signal.source} has a fresh value only every {found.beat.interval / 1e9:.3g} s, but "
                "with this --period the fit takes each repeat for a sample, and will gain less."
            )


def stored_beats(recordings: Sequence[Recording]) -> list[list[float]]:
    """What `recorded_beats` reads from the model, or nothing if no sensor's values were held."""
    beats = {index: found.beat for recording in recordings for index, found in recording.held.items()}
    count = len(recordings[0].outputs) if beats else 0
    return [beats[index].in_seconds() if index in beats else [] for index in range(count)]


def sift_for_model(recording: Recording, model: Model, sampling: Sampling) -> None:
    """Each sensor goes through the sieve that it would in the node."""
    recording.written = recording.written or list(recording.outputs)
    beats = recorded_beats(model)
    for members in streams(model, [series.signal for series in recording.outputs]):
        part, columns = model.select(members), columns_of(model, members)
        for place, sieve in sieves_for(part, [beats[column] for column in columns], sampling).items():
            sharing = [columns[place]] if place else firsts(part, columns)
            if not set(sharing) & set(recording.thinned):
                _sift(recording, sharing, sieve)


def _sift(recording: Recording, columns: list[int], sieve: Sieve) -> None:
    sensors = [recording.outputs[column] for column in columns]
    if not any(_may_repeat(series.values) for series in sensors):
        return
    for column, series in zip(columns, sifted(sensors, sieve), strict=True):
        recording.outputs[column] = series
    if sieve.repeats:
        recording.notes.append(
            f"{sensors[0].signal.source} comes again before the sensor has a new value, so {sieve.repeats} "
            f"of its {len(sensors[0].values)} values are no samples."
        )


def _may_repeat(values: Floats) -> bool:
    return bool((values[1:] == values[:-1]).any() or np.isnan(values).any())
