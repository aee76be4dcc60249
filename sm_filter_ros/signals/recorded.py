"""Filtering whole recorded signals as the node would, for `run` and the report.

Other folders take `series` and `samples` through this file too.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sm_filter_ros.core.figures import FIGURES
from sm_filter_ros.core.filter import Filter
from sm_filter_ros.core.status import Status
from sm_filter_ros.core.wear import lasting
from sm_filter_ros.model.model import Model
from sm_filter_ros.signals.misses import Misses
from sm_filter_ros.signals.names import Signal
from sm_filter_ros.signals.pipeline import (
    CHANGES,
    CHECKS,
    FAULTS,
    MISSES,
    columns_of,
    firsts,
    sensor_alone,
    streams,
)
from sm_filter_ros.signals.rates import result_places
from sm_filter_ros.signals.sampler import Sampling
from sm_filter_ros.signals.samples import Samples, sample, sample_for
from sm_filter_ros.signals.series import Flags, Floats, Integers, Series
from sm_filter_ros.signals.values import NO_SAMPLE
from sm_filter_ros.signals.words import fault_words

__all__ = [
    "Filtered",
    "Floats",
    "Integers",
    "Samples",
    "Series",
    "fault_warnings",
    "run",
    "sample",
    "sample_for",
    "sound",
    "traced",
]

_FAULT_BITS = 2  # of each sensor in the figure "faults": stuck, and disagrees


@dataclass(frozen=True, kw_only=True)
class Filtered:
    """A filtered log. Outputs that have no sample in a row show Status.NO_SAMPLE there."""

    time: Integers
    values: Floats
    """Shaped (rows, outputs and then any rates, 4): estimate, lower, upper, status."""
    measured: Floats
    """Shaped (rows, outputs)."""
    message: Integers
    """Shaped (rows, outputs): the measurement's index in its Series, or -1."""
    received: Integers
    """When each row's measurement arrived or, for a gap, the next one."""
    changes: Floats
    """Shaped (outputs, 3): the gain, offset and noise that the log ends with, as `wear.lasting` has them."""
    misses: list[Misses]
    warnings: tuple[str, ...]
    biases: Floats
    """For each sensor, `Filter.bias` at the log's end."""


def traced(running: Filter, samples: Samples) -> tuple[Floats, Integers]:
    """`Filter.trace` through the samples, afresh at each restart."""
    status = np.empty((len(samples.y), len(running.variance)), np.int64)
    figures = np.empty((len(FIGURES), *status.shape))
    for first, stop in pairwise([*np.flatnonzero(samples.restart), len(status)]):
        running.reset()
        rows = slice(first, stop)
        figures[:, rows], status[rows] = running.trace(samples.u[rows], samples.y[rows], samples.timing[rows])
    return figures, status


def sound(running: Filter, samples: Samples, status: Integers) -> Flags:
    """Where no sensor is broken. A filter that does not adapt has status 4 for a changed plant too."""
    if not running.adapt and (status == Status.MISMATCH).any():
        status = traced(Filter(running.model, "global"), samples)[1]
    return np.asarray(status != Status.MISMATCH)


def fault_warnings(part: Model, sensors: Sequence[Signal], faults: Floats) -> list[str]:
    """A line for each sensor that was stuck or disagreed. `faults` is that figure, by sample and output."""
    warnings = []
    for column, output in enumerate(part.sensors if part.columns else ()):
        earlier_sensors = part.sensors[:column].count(output)
        bits = np.nan_to_num(faults[:, output]).astype(np.int64) >> (_FAULT_BITS * earlier_sensors)
        for bit, words in fault_words(part, column, sensors).items():
            if count := np.count_nonzero(bits & bit):
                warnings.append(f"{words} on {count} of {len(bits)} samples")
    return warnings


def run(
    model: Model,
    inputs: Sequence[Series],
    outputs: Sequence[Series],
    *,
    mode: str = "local",
    estimate: str | None = None,
    adapt: bool = True,
    sampling: Sampling | None = None,
    rates: bool = False,
) -> Filtered:
    """What the node would publish for these messages. `outputs` has a series for each sensor."""
    filtered = []
    for members in streams(model, [series.signal for series in outputs]):
        part, sensors = model.select(members), [outputs[column] for column in columns_of(model, members)]
        samples = sample_for(part, inputs, sensors, sampling)
        running = Filter(part, mode, estimate=estimate, adapt=adapt, rates=rates)
        filtered.append((members, _filter_stream(running, samples, sensors)))
    return _merged(model, filtered, rates=rates)


def _filter_stream(running: Filter, samples: Samples, sensors: Sequence[Series]) -> Filtered:
    part, outputs = running.model, len(running.model.channels)
    figures, status = traced(running, samples)
    measured = np.column_stack(firsts(part, [*samples.y.T]))
    values = np.stack([*figures[:3], status], axis=-1)
    values[samples.wrong_rate, :outputs] = sensor_alone(part, measured[samples.wrong_rate])
    is_sound, places = sound(running, samples, status[:, :outputs]), range(outputs)
    faults = fault_warnings(part, [series.signal for series in sensors], figures[FAULTS])
    return Filtered(
        time=samples.time,
        values=values,
        measured=measured,
        message=np.broadcast_to(samples.message[:, None], measured.shape),
        received=_received(samples, sensors[0]),
        changes=np.array([lasting(figures[CHANGES, :, place], is_sound[:, place]) for place in places]),
        misses=[Misses.of(figures[CHECKS, :, place], figures[MISSES, :, place]) for place in places],
        warnings=(*samples.warnings, *faults),
        biases=np.array(running.bias),
    )


def _received(samples: Samples, sensor: Series) -> Integers:
    """`Filtered.received`. A gap is only known when the next measurement comes."""
    message = np.where(samples.message < 0, samples.message.max(initial=0), samples.message)
    next_message = np.minimum.accumulate(message[::-1])[::-1]
    received = sensor.received[next_message]
    return received if samples.stood_in is None else np.where(samples.stood_in, samples.stood_in, received)


def _merged(model: Model, filtered: list[tuple[list[int], Filtered]], *, rates: bool) -> Filtered:
    """One table for the model's outputs, of the streams that each have some of them."""
    count = len(model.channels)
    own_tables = [own for _, own in filtered]
    rows, length = _rows_of([own.time for own in own_tables], [own.received for own in own_tables])
    table = Filtered(
        time=np.empty(length, np.int64),
        values=np.tile(NO_SAMPLE, (length, 2 * count if rates else count, 1)),
        measured=np.full((length, count), np.nan),
        message=np.full((length, count), -1, np.int64),
        received=np.empty(length, np.int64),
        changes=np.empty((count, 3)),
        misses=[Misses()] * count,
        warnings=tuple(dict.fromkeys(warning for own in own_tables for warning in own.warnings)),
        biases=np.zeros(len(model.sensors)),
    )
    for row, (members, own) in zip(rows, filtered, strict=True):
        cells = row[:, None], members
        table.time[row], table.received[row] = own.time, own.received
        table.values[row[:, None], result_places(members, count, rates=rates)] = own.values
        table.measured[cells], table.message[cells] = own.measured, own.message
        table.changes[members], table.biases[columns_of(model, members)] = own.changes, own.biases
        for index, misses in zip(members, own.misses, strict=True):
            table.misses[index] = misses
    return table


def _rows_of(times: list[Integers], received: list[Integers]) -> tuple[list[Integers], int]:
    """The row of each stream's samples, and the number of rows. Samples of one moment share a row."""
    if all(np.array_equal(time, times[0]) for time in times):
        return [np.arange(len(times[0]), dtype=np.int64)] * len(times), len(times[0])
    if all((np.diff(time) > 0).all() for time in times):
        moments = np.unique(np.concatenate(times))
        return [np.searchsorted(moments, time).astype(np.int64) for time in times], len(moments)
    rows = np.empty(sum(map(len, times)), np.int64)  # time jumps back, so only arrival gives an order
    rows[np.argsort(np.concatenate(received), kind="stable")] = np.arange(len(rows))
    return np.split(rows, np.cumsum([len(time) for time in times])[:-1]), len(rows)
