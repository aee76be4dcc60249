"""Sampling and filtering whole recorded signals, for `fit`, `run` and the report."""

from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sm_filter_ros.core.filter import Filter
from sm_filter_ros.core.status import Status
from sm_filter_ros.core.step import FIGURES
from sm_filter_ros.core.wear import lasting
from sm_filter_ros.model.model import Model
from sm_filter_ros.model.parts import Span
from sm_filter_ros.signals import steady
from sm_filter_ros.signals.joining import STAND_IN
from sm_filter_ros.signals.misses import Misses
from sm_filter_ros.signals.names import Signal
from sm_filter_ros.signals.pace import ON_GRID
from sm_filter_ros.signals.pipeline import (
    CHANGES,
    CHECKS,
    FAULTS,
    MISSES,
    NO_SAMPLE,
    columns_of,
    fault_words,
    firsts,
    recorded_sampling,
    sampler_for,
    sensor_alone,
    stamp_warnings,
    streams,
)
from sm_filter_ros.signals.rates import result_places
from sm_filter_ros.signals.sampler import Sample, Sampler, Sampling
from sm_filter_ros.signals.statements import uphold_all

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]

_CHUNK = 16384
_FIT_MAX_GAP = 100
_WORTH_A_WARNING = 0.05  # the share of measurements at another rate, where that does no harm


class Series(NamedTuple):
    """The messages that carry one signal, in order of arrival. Times are in ns.

    A table passes its time as both `received` and `stamps`, and its row numbers as `order`, because its time
    may jump back.
    """

    signal: Signal
    received: Integers
    stamps: Integers | None
    values: Floats
    order: Integers | None = None

    def at(self, messages: NDArray[np.intp]) -> "Series":
        """Some of the messages."""
        stamps, order = (None if each is None else each[messages] for each in (self.stamps, self.order))
        return Series(self.signal, self.received[messages], stamps, self.values[messages], order)

    def finite(self) -> "Series":
        """As a command or a truth, of which an infinite value says only that it is not known."""
        return self._replace(values=np.where(np.isinf(self.values), np.nan, self.values))


@dataclass(frozen=True, kw_only=True)
class Samples:
    """One stream's samples. Row k holds u(k-1) and y(k), as for `Filter.step`."""

    time: Integers
    taken: Integers
    """When each was taken, as far as can be told. Within a burst that is not its `time`."""
    u: Floats
    y: Floats
    """A column for each sensor."""
    timing: Floats
    """Shaped (rows, 2), as `Filter.trace` takes it."""
    restart: Flags
    wrong_rate: Flags
    message: Integers
    """The index of each sample's measurement in its Series, or -1 in a gap."""
    late: int
    warnings: tuple[str, ...]
    stood_in: Integers | None = None
    """When the other sensors' stand-in for a sample arrived, or 0."""

    def for_fit(self) -> tuple[Floats, Floats, Integers]:
        """u(k) and y(k) as `fit` takes them, and the sample in each row: -1 in a row between segments."""
        u = np.full_like(self.u, np.nan)
        u[:-1] = self.u[1:]
        cuts = np.flatnonzero(self.restart)[1:]
        rows = np.insert(np.arange(len(u), dtype=np.int64), cuts, -1)
        return np.insert(u, cuts, np.nan, axis=0), np.insert(self.y, cuts, np.nan, axis=0), rows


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
    biases: Floats
    """For each sensor, `Filter.bias` at the log's end."""
    warnings: tuple[str, ...]


def sample(
    inputs: Sequence[Series],
    outputs: Sequence[Series],
    period: float,
    sampling: Sampling,
    *,
    timed: bool = True,
    turns: Sequence[float] = (),
    sensors: Sequence[int] = (),
    sensor_turns: Sequence[float] = (),
    spans: Sequence[Span] = (),
) -> Samples:
    """Sample for a fit, where a long gap starts a segment. The first sensors must share their messages."""
    sampler = Sampler(
        period,
        len(inputs),
        len(set(sensors)) or len(outputs),
        sampling,
        max_gap=_FIT_MAX_GAP,
        timed=timed,
        turns=turns,
        recorded=True,
        sensors=sensors,
        sensor_turns=sensor_turns,
        spans=spans,
    )
    samples = _sample(sampler, inputs, outputs, sensors, any_rate=timed)
    leaps = samples.timing[:, 0] > _FIT_MAX_GAP
    samples.restart[leaps], samples.u[leaps], samples.timing[leaps] = True, np.nan, ON_GRID
    return samples


def sample_for(
    part: Model, inputs: Sequence[Series], outputs: Sequence[Series], sampling: Sampling | None = None
) -> Samples:
    """Sample as `run` does for one stream of a model."""
    sampler = sampler_for(part, sampling or recorded_sampling(part), recorded=True)
    return _sample(sampler, inputs, outputs, part.sensors)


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
        bits = np.nan_to_num(faults[:, output]).astype(np.int64) >> 2 * part.sensors[:column].count(output)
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
    rates: bool = False,
    sampling: Sampling | None = None,
) -> Filtered:
    """What the node would publish for these messages. `outputs` has a series for each sensor."""
    parts, count = [], len(model.channels)
    warnings: list[str] = []
    changes, misses = np.empty((count, 3)), [Misses()] * count
    biases = np.zeros(len(outputs))
    for members in streams(model, [series.signal for series in outputs]):
        part, sensors = model.select(members), [outputs[column] for column in columns_of(model, members)]
        samples = sample_for(part, inputs, sensors, sampling)
        running = Filter(part, mode, estimate=estimate, adapt=adapt, rates=rates)
        figures, status = traced(running, samples)
        biases[columns_of(model, members)] = running.bias
        values, y = np.stack([*figures[:3], status], axis=-1), np.column_stack(firsts(part, [*samples.y.T]))
        values[samples.wrong_rate, : len(members)] = sensor_alone(part, y[samples.wrong_rate])
        uphold_all(part, samples.y, values)
        for place, own in enumerate(sound(running, samples, status[:, : len(members)]).T):
            changes[members[place]] = lasting(figures[CHANGES, :, place], own)
            misses[members[place]] = Misses.of(figures[CHECKS, :, place], figures[MISSES, :, place])
        parts.append((members, replace(samples, y=y), values, _revealed(samples, sensors[0])))
        warnings += samples.warnings
        warnings += fault_warnings(part, [series.signal for series in sensors], figures[FAULTS])

    rows, length = _merge([samples.time for _, samples, _, _ in parts], [received for *_, received in parts])
    table = Filtered(
        time=np.empty(length, np.int64),
        values=np.tile(NO_SAMPLE, (length, 2 * count if rates else count, 1)),
        measured=np.full((length, count), np.nan),
        message=np.full((length, count), -1, np.int64),
        received=np.empty(length, np.int64),
        changes=changes,
        misses=misses,
        biases=biases,
        warnings=tuple(dict.fromkeys(warnings)),
    )
    for row, (members, samples, values, received) in zip(rows, parts, strict=True):
        table.time[row], table.received[row] = samples.time, received
        table.values[row[:, None], result_places(members, count, rates=rates)] = values
        table.measured[row[:, None], members] = samples.y
        table.message[row[:, None], members] = samples.message[:, None]
    return table


def _revealed(samples: Samples, sensor: Series) -> Integers:
    """`Filtered.received`."""
    message = np.where(samples.message < 0, samples.message.max(initial=0), samples.message)
    received = sensor.received[np.minimum.accumulate(message[::-1])[::-1]]
    return received if samples.stood_in is None else np.where(samples.stood_in, samples.stood_in, received)


def _merge(times: list[Integers], received: list[Integers]) -> tuple[list[Integers], int]:
    """The row of each stream's samples. Samples of one moment share a row."""
    if all(np.array_equal(time, times[0]) for time in times):
        return [np.arange(len(times[0]), dtype=np.int64)] * len(times), len(times[0])
    if all((np.diff(time) > 0).all() for time in times):
        moments = np.unique(np.concatenate(times))
        return [np.searchsorted(moments, time).astype(np.int64) for time in times], len(moments)
    rows = np.empty(sum(map(len, times)), np.int64)  # time jumps back, so only arrival gives an order
    rows[np.argsort(np.concatenate(received), kind="stable")] = np.arange(len(rows))
    return np.split(rows, np.cumsum([len(time) for time in times])[:-1]), len(rows)


def _events(series: Sequence[Series]) -> Iterator[tuple[int, int, int, int | None, Any]]:
    """(which series, index in it, received, stamp, value), in order of arrival."""
    keys = [each.received if each.order is None else each.order for each in series]
    starts = np.cumsum([0, *map(len, keys)])
    order = np.argsort(np.concatenate(keys), kind="stable")
    for first in range(0, len(order), _CHUNK):
        chunk = order[first : first + _CHUNK]
        owners = np.searchsorted(starts, chunk, side="right") - 1
        queues = []
        for which, each in enumerate(series):
            index = chunk[owners == which] - starts[which]
            stamps = [None] * len(index) if each.stamps is None else each.stamps[index].tolist()
            columns = index.tolist(), each.received[index].tolist(), stamps, each.values[index].tolist()
            queues.append(zip([which] * len(index), *columns, strict=True))
        for which in owners.tolist():
            yield next(queues[which])


def _sample(
    sampler: Sampler,
    inputs: Sequence[Series],
    outputs: Sequence[Series],
    sensors: Sequence[int],
    *,
    any_rate: bool = False,
) -> Samples:
    others = {column: outputs[column] for column, output in enumerate(sensors) if output in sensors[:column]}
    leading = [series.values for column, series in enumerate(outputs) if column not in others]
    sensor = outputs[0]._replace(values=np.column_stack(leading))
    samples = _at_once(sampler, inputs, sensor) or _one_by_one(
        sampler, inputs, sensor, others, any_rate=any_rate
    )
    silences = [
        f"{outputs[column].signal.source} is silent on {count} of {len(samples.y)} samples"
        for column, count in enumerate(sampler.joiner.silences if sampler.joiner else ())
        if count
    ]
    return replace(samples, warnings=(*samples.warnings, *silences))


def _at_once(sampler: Sampler, inputs: Sequence[Series], sensor: Series) -> Samples | None:
    """What `_one_by_one` gives, where the times leave nothing to decide."""
    signals = [*inputs, sensor]
    if not sampler.plain or not all(
        each.stamps is not None and np.array_equal(each.stamps, each.received) for each in signals
    ):
        return None
    found = steady.grid(sensor.received, sampler.period, sampler.max_gap)
    if not found or not steady.in_order(
        [each.received for each in signals], [each.order for each in signals]
    ):
        return None
    time, message = found
    u = np.empty((len(time), len(inputs)))
    for column, command in enumerate(inputs):
        u[:, column] = steady.held_means(command.received, command.values, time)
    return Samples(
        time=time,
        taken=time,
        u=u,
        y=np.where(message[:, None] < 0, np.nan, sensor.values[message]),
        timing=np.tile(ON_GRID, (len(time), 1)),
        restart=np.arange(len(time)) == 0,
        wrong_rate=np.zeros(len(time), bool),
        message=message,
        late=0,
        warnings=(),
    )


def _one_by_one(
    sampler: Sampler,
    inputs: Sequence[Series],
    sensor: Series,
    others: dict[int, Series],
    *,
    any_rate: bool = False,
) -> Samples:
    topic = sensor.signal.topic or sensor.signal.field
    u, y, timing, integers = array("d"), array("d"), array("d"), array("q")
    wrong_rate, off_rate, stood_in = None, 0, array("q")

    def keep(samples: list[Sample]) -> None:
        for one in samples:
            u.extend(one.u)
            y.extend(one.y)
            timing.extend(one.timing)
            integers.extend((one.time, one.taken, one.restart, one.wrong_rate, -1 if one.gap else one.tag))
            if others:
                stood_in.append(one.arrived if one.tag is STAND_IN else 0)

    columns, measurement = list(others), len(inputs) + len(others)
    for which, index, received, stamp, value in _events([*inputs, *others.values(), sensor]):
        if which == measurement:
            keep(sampler.measure(received, stamp, value, index))
            if sampler.timeline.rate.wrong:
                wrong_rate, off_rate = sampler.wrong_rate(), off_rate + 1
        elif which >= len(inputs):
            keep(sampler.other(columns[which - len(inputs)], received, stamp, value))
        else:
            sampler.command(which, received, stamp, value)
    keep(sampler.flush())

    time, taken, restart, wrong, message = np.array(integers, np.int64).reshape(-1, 5).T
    warnings = stamp_warnings(sampler, [series.signal for series in inputs], sensor.signal)
    if wrong.any():
        warnings.append(f"{topic} {wrong_rate} ({wrong.sum()} of {len(wrong)} samples)")
    elif off_rate > _WORTH_A_WARNING * sampler.measurements and not any_rate:
        warnings.append(f"{topic} {wrong_rate} ({off_rate} of {sampler.measurements} measurements)")
    if sampler.timeline.late:
        warnings.append(f"{topic}: dropped {sampler.timeline.late} late, repeated or reordered messages")
    return Samples(
        time=time.copy(),
        taken=taken.copy(),
        u=np.array(u).reshape(len(time), len(inputs)),
        y=np.array(y).reshape(len(time), sensor.values.shape[1] + len(others)),
        timing=np.array(timing).reshape(-1, 2),
        restart=restart.astype(bool),
        wrong_rate=wrong.astype(bool),
        message=message.copy(),
        late=sampler.timeline.late,
        warnings=tuple(warnings),
        stood_in=np.array(stood_in, np.int64) if others else None,
    )
