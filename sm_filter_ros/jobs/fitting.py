"""Fitting a model to logs: finding their time source and periods, sampling them, and calling `fit`."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sm_filter_ros.errors import FitError, LogError, SignalError
from sm_filter_ros.jobs import rate_sensors, regrid, sifting
from sm_filter_ros.jobs.named import Range, for_outputs
from sm_filter_ros.logs import timing
from sm_filter_ros.logs.reading import match_truths, read_logs
from sm_filter_ros.logs.recording import Recording, Request, TableOptions
from sm_filter_ros.model.limits import MAX_SAMPLES
from sm_filter_ros.model.model import Model, Source
from sm_filter_ros.model.parts import Span
from sm_filter_ros.signals import recorded
from sm_filter_ros.signals.names import Signal, columns
from sm_filter_ros.signals.rate_check import TOLERANCE
from sm_filter_ros.signals.sampler import Sampling

Floats = NDArray[np.float64]

_PARTING_ROWS = 21  # of NaN, which `fit` needs between segments if there is no command to be unknown there


class Moment(NamedTuple):
    """A sample of one of the logs: its time in seconds since that log's first, and its value."""

    log: str
    seconds: float
    value: float


@dataclass(frozen=True, kw_only=True)
class FitArrays:
    """Outputs that are sampled together, as `fit` takes them. `log` is -1 in a row between segments."""

    members: list[int]
    columns: list[int]
    """The sensor in each column of y, by its place among the logs' outputs."""
    period: float
    u: Floats
    y: Floats
    truth: Floats
    log: NDArray[np.int64]
    seconds: Floats


@dataclass(frozen=True, kw_only=True)
class Prepared:
    """Logs that are ready to be fitted, and what was decided and noticed on the way."""

    recordings: list[Recording]
    names: list[str]
    sensors: list[int]
    """The output that each of the logs' outputs measures."""
    derivatives: list[int]
    """1 for each of them that measures that output's rate, and otherwise 0."""
    valid_ranges: list[Range | None]
    """What was given for each of the logs' outputs."""
    streams: list[FitArrays]
    source: Source
    notes: list[str]
    warnings: list[str]

    def moment(self, output: int, row: int) -> Moment:
        """Where a row of an output's arrays came from."""
        stream = next(stream for stream in self.streams if output in stream.members)
        value = stream.y[row, stream.columns.index(self.sensors.index(output))]
        return Moment(self.recordings[stream.log[row]].name, float(stream.seconds[row]), float(value))


def prepare(
    paths: Sequence[Path],
    inputs: Sequence[Signal],
    outputs: Sequence[Signal],
    truths: Sequence[Signal] = (),
    *,
    period: float | None = None,
    time_column: str | None = None,
    time_unit: str | None = None,
    time_source: str | None = None,
    command_timeout: float = 0.0,
    settings: Mapping[str, Any] | None = None,
    valid_ranges: Sequence[tuple[str, Range]] = (),
    of_rates: Sequence[Signal] = (),
) -> Prepared:
    """Read and sample the logs. Those that are too long for a fit with these `settings` are refused early.

    The sensors `of_rates` each have the name of the output whose rate they measure.
    """
    _check_paths(paths)
    rate_sensors.check_given(outputs, of_rates, paper=bool((settings or {}).get("paper")))
    outputs = [*outputs, *of_rates]
    _check_distinct(inputs, outputs)
    if not inputs:
        _check_no_command_options(command_timeout, (settings or {}).get("delay"))
    options = TableOptions(time_column=time_column, time_unit=time_unit, periods=[period] if period else [])
    request = Request(inputs=inputs, outputs=outputs, truths=truths, options=options)
    recordings = read_logs(paths, request, partial(_check_size, settings or {}))
    for recording in recordings:
        sifting.sift_for_fit(recording, time_source or "header", period)
    first = recordings[0]
    inputs, outputs, truths = (
        [s.signal for s in group] for group in (first.inputs, first.outputs, first.truths)
    )
    _check_distinct(inputs, outputs)  # again, now that each [*] is spelled out
    derivatives = rate_sensors.derivatives(outputs, of_rates)
    names = list(dict.fromkeys(signal.name for signal in outputs))
    sensors = [names.index(signal.name) for signal in outputs]
    truth_of = match_truths(names, truths)
    ranges = rate_sensors.valid_ranges(valid_ranges, [signal.name for signal in outputs], derivatives)
    spans = _spans(recordings, ranges, search=not (settings or {}).get("paper"))
    _check_readings(recordings, spans)
    notes = [note for recording in recordings for note in recording.notes]
    if not inputs:
        notes.append("No -u is given, so each output is filtered from its own past alone.")
    warnings = [warning for recording in recordings for warning in recording.warnings]
    warnings += [
        f"{series.signal.source} is one component of a quaternion, which is no angle and follows no linear "
        f"plant. Use {series.signal.sibling('yaw').source}, or its .pitch or .roll."
        for series in (*first.inputs, *first.outputs)
        if series.signal.is_component
    ]

    bags = [recording for recording in recordings if recording.types]
    if bags and (time_column or time_unit) and len(bags) == len(recordings):
        raise LogError(
            "--time and --time-unit are for tables. For a bag, use --time-source header or receive."
        )
    reason = ""
    if bags:
        choices = [timing.choose_time_source(bag.inputs, bag.outputs) for bag in bags]
        time_source, reason = (time_source, "as given") if time_source else max(choices)
        notes.append(f"Time source: {time_source}; {reason}.")
    sampling = Sampling(time_source or "header", command_timeout)

    streams = []
    for leading in _together(recordings, [sensors.index(index) for index in range(len(names))]):
        members = [sensors[column] for column in leading]
        owners = {column: index for index in members for column, own in enumerate(sensors) if own == index}
        found, note = _period(recordings, leading[0], sampling.time_source, period)
        notes.append(f"Period of {', '.join(names[index] for index in members)}: {note}.")
        timed = not (settings or {}).get("paper")
        sampled = [
            _sample(each, owners, found, sampling, timed, notes, [spans[i] for i in owners], derivatives)
            for each in recordings
        ]
        warnings += [f"{warning}." for samples, _ in sampled for warning in samples.warnings]
        streams.append(_arrays(recordings, sampled, owners, found, truth_of))
    explained = reason.split()  # the topics whose stamps the note on the time source has dealt with
    warnings = [text for text in warnings if not ("receive time" in text and text.split()[0] in explained)]
    remembered: dict[str, Any] = {
        "thinned": sorted({index for recording in recordings for index in recording.thinned}),
        "beats": sifting.stored_beats(recordings),
        "command_timeout": command_timeout,
    }
    source = Source(
        inputs=tuple(str(series.signal) for series in first.inputs),
        outputs=tuple(str(series.signal) for series in first.outputs),
        time_source=sampling.time_source,
        types={
            topic: bag.types[topic]
            for bag in bags[:1]
            for topic in (str(series.signal.topic) for series in (*bag.inputs, *bag.outputs))
        },
        time_column=first.time_column,
        logs=tuple(recording.fingerprint for recording in recordings),
        options={key: value for key, value in remembered.items() if value},
    )
    return Prepared(
        recordings=recordings,
        names=names,
        sensors=sensors,
        derivatives=derivatives,
        valid_ranges=ranges,
        streams=streams,
        source=source,
        notes=list(dict.fromkeys(notes)),
        warnings=list(dict.fromkeys(warnings)),
    )


def fit_prepared(
    prepared: Prepared,
    settings: Mapping[str, Any],
    noise_bounds: Sequence[float] = (),
    progress: Callable[[int, int, int], None] | None = None,
    wraps: Mapping[str, float] | None = None,
    bandwidths: Sequence[tuple[str, float]] = (),
) -> Model:
    """Fit each stream with the `settings` of `fit`. `progress` gets the stream's index, done and total.

    `wraps` has the turn of outputs by name, or of all under "". A quaternion's angle needs none.
    `bandwidths` are named likewise.
    """
    from sm_filter_ros.identify.fitting import fit

    count, sensors = len(prepared.names), prepared.sensors
    if len(noise_bounds) not in (0, 1, count):
        raise SignalError(
            f"There are {count} outputs and {len(noise_bounds)} noise bounds. Give --noise-bound once for "
            "all, or once for each output."
        )
    wraps, first = wraps or {}, prepared.recordings[0]
    for name in set(wraps) - {"", *prepared.names}:
        raise SignalError(f"--wrap names {name!r}, but the outputs are {', '.join(prepared.names)}.")
    turns = [
        wraps.get(name, wraps.get("", 2 * np.pi if first.outputs[sensors.index(i)].signal.is_angle else None))
        for i, name in enumerate(prepared.names)
    ]
    hertz = for_outputs("--bandwidth", bandwidths, prepared.names)
    models = [
        fit(
            stream.u,
            stream.y,
            period=stream.period,
            noise_bound=[noise_bounds[sensors[column] % len(noise_bounds)] for column in stream.columns]
            if noise_bounds
            else None,
            truth=stream.truth if np.isfinite(stream.truth).any() else None,
            names=[prepared.names[sensors[column]] for column in stream.columns],
            derivatives=[prepared.derivatives[column] for column in stream.columns],
            input_names=[series.signal.label or series.signal.source for series in first.inputs],
            wrap=[turns[sensors[column]] for column in stream.columns],
            bandwidth=[hertz[sensors[column]] for column in stream.columns] if bandwidths else None,
            valid_range=[prepared.valid_ranges[column] for column in stream.columns],
            progress=partial(progress, number) if progress else None,
            **settings,
        )
        for number, stream in enumerate(prepared.streams)
    ]
    fitted = [index for stream in prepared.streams for index in stream.members]
    return replace(
        Model.join(models).select([fitted.index(index) for index in range(count)]),
        source=prepared.source,
        columns=tuple(sensors) if len(sensors) > count else (),
    )


def _spans(recordings: Sequence[Recording], ranges: Sequence[Range | None], *, search: bool) -> list[Span]:
    """What each sensor can read, as `fit` will find it. Sampling must not blur the readings that show it."""
    from sm_filter_ros.identify.spans import Spanned

    logs = zip(*(recording.outputs for recording in recordings), strict=True)
    return [
        Spanned.of(np.concatenate([series.values for series in own]), given, search=search).span
        for own, given in zip(logs, ranges, strict=True)
    ]


def _check_readings(recordings: Sequence[Recording], spans: Sequence[Span]) -> None:
    for column, span in enumerate(spans):
        values = np.concatenate([recording.outputs[column].values for recording in recordings])
        if (span.excludes(values) | np.isnan(values)).all():
            raise LogError(
                f"{recordings[0].outputs[column].signal.source} has no reading within its valid range. "
                "Check --valid-range and any limits in its messages."
            )


def _check_size(settings: Mapping[str, Any], samples: int, inputs: int) -> None:
    if samples > MAX_SAMPLES:
        raise FitError(
            f"The log has {samples} samples, beyond the limit of {MAX_SAMPLES}. Fit a part of it; a few "
            "thousand samples are usually enough."
        )
    if settings.get("paper") and settings.get("order") and settings.get("horizon"):
        from sm_filter_ros.identify.sets.paper import check_limits

        order, horizon = settings["order"], settings["horizon"]
        check_limits(order, horizon, inputs, samples - horizon - order + 1)


def _check_paths(paths: Sequence[Path]) -> None:
    for path, count in Counter(path.resolve() for path in paths).items():
        if count > 1:
            raise LogError(
                f"{path} is given twice. A repeated log makes the bounds look better than they are."
            )


def _check_no_command_options(command_timeout: float, delay: int | None) -> None:
    for option, value in (("--command-timeout", command_timeout), ("--delay", delay)):
        if value:
            raise SignalError(f"{option} is about a command, and there is none. Give -u, or leave it out.")


def _check_distinct(inputs: Sequence[Signal], outputs: Sequence[Signal]) -> None:
    for signal, count in Counter(outputs).items():
        if count > 1:
            raise SignalError(f"-y {signal} is given twice. Give it once, or each time with another name.")
    for name, count in Counter(["time", *columns([*{signal.name for signal in outputs}])]).items():
        if count > 1:
            raise SignalError(
                f"Two columns of the result would be called {name!r}. Write -y NAME=SIGNAL with another name."
            )
    for source in {signal.source for signal in inputs} & {signal.source for signal in outputs}:
        raise SignalError(
            f"{source} is given as both an input and an output. -u is the command, -y the sensor."
        )


def _together(recordings: Sequence[Recording], columns: Sequence[int]) -> list[list[int]]:
    """Of these sensors, those that come in the same messages or rows."""

    def same(one: int, other: int) -> bool:
        pairs = [(recording.outputs[one], recording.outputs[other]) for recording in recordings]
        return all(
            a.signal.topic == b.signal.topic and np.array_equal(a.received, b.received) for a, b in pairs
        )

    groups: list[list[int]] = []
    for index in columns:
        group = next((group for group in groups if same(group[0], index)), None)
        if group is None:
            groups.append(group := [])
        group.append(index)
    return groups


def _period(
    recordings: Sequence[Recording], output: int, time_source: str, given: float | None
) -> tuple[float, str]:
    source = recordings[0].outputs[output].signal.source
    times = [timing.times_of(recording.outputs[output], time_source) for recording in recordings]
    found = _timing(recordings, output, times)
    if found is None:
        raise LogError(
            f"{source} has no two samples at different times in {recordings[0].name}. Record for longer."
        )
    period = given or found.period
    for recording, stretch in zip(recordings, times, strict=True):
        own = _timing([recording], output, [stretch])
        if own and abs(own.period - period) > (TOLERANCE + 0.5 / len(stretch)) * period:
            other, remedy = (
                ("--period is", "Leave it out") if given else ("the logs together give", "Fit them apart")
            )
            if recording.time_column:
                remedy += ", or check the unit of time with --time-unit"
            raise LogError(
                f"{source} comes every {own.period:g} s in {recording.name}, but {other} {period:g} s. "
                f"{remedy}."
            )
    spread = "in bursts" if found.bursty else f"jitter {1e3 * found.jitter:.2g} ms"
    how = "as given" if given else "the mean step between samples"
    count = sum(map(len, times))
    return period, f"{period:g} s ({1 / period:.4g} Hz), {how}; {count} samples, {spread}, {found.gaps} gaps"


def _timing(recordings: Sequence[Recording], output: int, times: list[timing.Times]) -> timing.Timing | None:
    """A held sensor's samples lie on the grid of its messages, which would hide their own period."""
    periods = [recording.held[output].period for recording in recordings if output in recording.held]
    return timing.at_period(float(np.median(periods)), *times) if periods else timing.measure(*times)


def _turn(series: recorded.Series) -> float:
    """After which a signal wraps, or 0. A command that is sent again says nothing of how it moves."""
    from sm_filter_ros.identify.seams import find_turn

    if series.signal.is_angle:
        return 2 * np.pi
    values = series.values[np.isfinite(series.values)]
    return find_turn(values[np.diff(values, prepend=np.nan) != 0])


def _sample(
    recording: Recording,
    owners: Mapping[int, int],
    period: float,
    sampling: Sampling,
    timed: bool,
    notes: list[str],
    spans: Sequence[Span],
    derivatives: Sequence[int],
) -> tuple[recorded.Samples, Floats]:
    """One log's samples on a regular grid, and what was added to each measurement to put it there."""
    sensors, outputs = [recording.outputs[column] for column in owners], list(owners.values())
    further = [output in outputs[:place] for place, output in enumerate(outputs)]
    sample = partial(
        recorded.sample,
        recording.inputs,
        period=period,
        sampling=sampling,
        timed=timed,
        turns=[*map(_turn, recording.inputs)],
        sensors=outputs,
        spans=spans,
        sensor_turns=[
            _turn(series) if other and not derivatives[column] else 0.0
            for column, series, other in zip(owners, sensors, further, strict=True)
        ],
    )
    samples = sample(sensors)
    _check_usable(recording, sensors[0], samples, period)
    warnings, added = samples.warnings, np.zeros_like(samples.y)
    if regrid.is_uneven(samples, period):
        leading = [series for series, other in zip(sensors, further, strict=True) if not other]
        moved, messages, shifts = regrid.nearest(leading, samples, period)
        notes.append(
            f"{sensors[0].signal.source} comes unevenly in {recording.name}, so the fit takes the "
            f"{len(messages)} of its {len(sensors[0].values)} samples that are nearest to a regular grid."
        )
        on_grid = sample(
            [each if other else moved.pop(0) for each, other in zip(sensors, further, strict=True)]
        )
        samples = regrid.corrected(on_grid, messages, shifts, spans)
        added = np.subtract(samples.y, on_grid.y, out=np.zeros_like(samples.y), where=~np.isinf(samples.y))
    return replace(samples, warnings=warnings), added


def _arrays(
    recordings: Sequence[Recording],
    sampled: Sequence[tuple[recorded.Samples, Floats]],
    owners: Mapping[int, int],
    period: float,
    truth_of: Mapping[int, int],
) -> FitArrays:
    parts: list[list[NDArray[Any]]] = []
    for number, (recording, (samples, added)) in enumerate(zip(recordings, sampled, strict=True)):
        sensors = [recording.outputs[column] for column in owners]
        u, y, rows = samples.for_fit()
        y[samples.wrong_rate[rows]] = np.nan
        truth = np.full_like(y, np.nan)
        message = np.where(rows < 0, -1, samples.message[rows])
        for place, index in enumerate(owners.values()):
            if index in truth_of:
                reference = recording.truths[truth_of[index]]
                truth[:, place] = np.where(
                    message < 0, np.nan, timing.resample(reference, sensors[0])[message] + added[rows, place]
                )
        seconds = (samples.time[rows] - samples.time[0]) / 1e9
        part = [u, y, truth, np.where(rows < 0, -1, number), seconds]
        if parts:
            parts.append(
                [np.full_like(values[:1], np.nan if values.dtype == float else -1) for values in part]
            )
        parts.append(part)
    u, y, truth, log, seconds = (np.concatenate(values) for values in zip(*parts, strict=True))
    if not recordings[0].inputs:
        copies = np.where(log < 0, _PARTING_ROWS, 1)
        u, y, truth, log, seconds = (np.repeat(each, copies, axis=0) for each in (u, y, truth, log, seconds))
    members = list(dict.fromkeys(owners.values()))
    return FitArrays(
        members=members, columns=list(owners), period=period, u=u, y=y, truth=truth, log=log, seconds=seconds
    )


def _check_usable(
    recording: Recording, sensor: recorded.Series, samples: recorded.Samples, period: float
) -> None:
    source = sensor.signal.source
    if samples.wrong_rate.mean() > 0.5:
        raise LogError(
            f"{source} does not come at a steady {1 / period:.4g} Hz in {recording.name}, and --paper "
            "needs a steady rate. Fit without --paper, or record at a fixed rate."
        )
    for series, known in zip(recording.inputs, np.isfinite(samples.u).T, strict=True):
        if not known.any() and len(samples.u) > 1:
            raise LogError(
                f"In {recording.name}, {series.signal.source} has no value before {source} ends. "
                "Record both at the same time."
            )
