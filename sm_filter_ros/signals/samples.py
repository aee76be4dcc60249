"""Sampling whole recorded signals, by replaying their messages through the node's sampler."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sm_filter_ros.model.model import Model
from sm_filter_ros.model.parts import Span
from sm_filter_ros.signals import steady
from sm_filter_ros.signals.joining import STAND_IN
from sm_filter_ros.signals.pace import ON_GRID
from sm_filter_ros.signals.pipeline import recorded_sampling, sampler_for
from sm_filter_ros.signals.sampler import Sample, Sampler, Sampling
from sm_filter_ros.signals.series import Flags, Floats, Integers, Series, replay
from sm_filter_ros.signals.words import stamp_warnings

_FIT_MAX_GAP = 100  # lost samples after which a fit starts a segment, since no model is there to say
_WORTH_A_WARNING = 0.05  # the share of measurements at another rate, where that does no harm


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


def _sample(
    sampler: Sampler,
    inputs: Sequence[Series],
    outputs: Sequence[Series],
    sensors: Sequence[int],
    *,
    any_rate: bool = False,
) -> Samples:
    """With `any_rate`, a rate that differs from the period is no cause for a warning."""
    others = {column: outputs[column] for column, output in enumerate(sensors) if output in sensors[:column]}
    firsts = [series.values for column, series in enumerate(outputs) if column not in others]
    sensor = outputs[0]._replace(values=np.column_stack(firsts))
    samples = _at_once(sampler, inputs, sensor)
    if samples is None:
        samples = _one_by_one(sampler, inputs, sensor, others, any_rate=any_rate)
    silences = [
        f"{outputs[column].signal.source} is silent on {count} of {len(samples.y)} samples"
        for column, count in enumerate(sampler.joiner.silences if sampler.joiner else ())
        if count
    ]
    return replace(samples, warnings=(*samples.warnings, *silences))


def _at_once(sampler: Sampler, inputs: Sequence[Series], sensor: Series) -> Samples | None:
    """What `_one_by_one` gives, where the times leave nothing to decide."""
    signals = [*inputs, sensor]
    if not sampler.plain or not all(map(_has_one_clock, signals)):
        return None
    found = steady.grid(sensor.received, sampler.period, sampler.max_gap)
    if not found or not steady.in_order(signals):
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


def _has_one_clock(series: Series) -> bool:
    return series.stamps is not None and np.array_equal(series.stamps, series.received)


def _one_by_one(
    sampler: Sampler,
    inputs: Sequence[Series],
    sensor: Series,
    others: dict[int, Series],
    *,
    any_rate: bool = False,
) -> Samples:
    rows = _Rows(len(inputs), sensor.values.shape[1] + len(others), has_stand_ins=bool(others))
    rate_words, off_rate = None, 0  # the latest words for a wrong rate, and the measurements that had one
    other_columns, first_sensor = list(others), len(inputs) + len(others)
    for which, index, received, stamp, value in replay([*inputs, *others.values(), sensor]):
        if which < len(inputs):
            sampler.command(which, received, stamp, value)
        elif which < first_sensor:
            rows.extend(sampler.other(other_columns[which - len(inputs)], received, stamp, value))
        else:
            rows.extend(sampler.measure(received, stamp, value, index))
            if sampler.timeline.rate.wrong:
                rate_words, off_rate = sampler.wrong_rate(), off_rate + 1
    rows.extend(sampler.flush())
    samples = rows.samples(sampler.timeline.late)

    topic = sensor.signal.topic or sensor.signal.field
    warnings = stamp_warnings(sampler, [series.signal for series in inputs], sensor.signal)
    if samples.wrong_rate.any():
        warnings.append(f"{topic} {rate_words} ({samples.wrong_rate.sum()} of {len(samples.y)} samples)")
    elif off_rate > _WORTH_A_WARNING * sampler.measurements and not any_rate:
        warnings.append(f"{topic} {rate_words} ({off_rate} of {sampler.measurements} measurements)")
    if samples.late:
        warnings.append(f"{topic}: dropped {samples.late} late, repeated or reordered messages")
    return replace(samples, warnings=tuple(warnings))


class _Rows:
    """Gathers samples in flat arrays, which take a fraction of the memory of their tuples."""

    def __init__(self, n_inputs: int, n_sensors: int, *, has_stand_ins: bool) -> None:
        self._n_inputs, self._n_sensors, self._has_stand_ins = n_inputs, n_sensors, has_stand_ins
        self._u, self._y, self._timing = array("d"), array("d"), array("d")
        self._integers, self._stood_in = array("q"), array("q")

    def extend(self, samples: list[Sample]) -> None:
        for one in samples:
            self._u.extend(one.u)
            self._y.extend(one.y)
            self._timing.extend(one.timing)
            message = -1 if one.gap else one.tag
            self._integers.extend((one.time, one.taken, one.restart, one.wrong_rate, message))
            if self._has_stand_ins:
                self._stood_in.append(one.arrived if one.tag is STAND_IN else 0)

    def samples(self, late: int) -> Samples:
        time, taken, restart, wrong_rate, message = np.array(self._integers, np.int64).reshape(-1, 5).T
        return Samples(
            time=time.copy(),
            taken=taken.copy(),
            u=np.array(self._u).reshape(len(time), self._n_inputs),
            y=np.array(self._y).reshape(len(time), self._n_sensors),
            timing=np.array(self._timing).reshape(-1, 2),
            restart=restart.astype(bool),
            wrong_rate=wrong_rate.astype(bool),
            message=message.copy(),
            late=late,
            warnings=(),
            stood_in=np.array(self._stood_in, np.int64) if self._has_stand_ins else None,
        )
