"""What a log holds: its numeric signals, with their rate, jitter, gaps, range and clock skew."""

import math
from array import array
from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from sm_filter_ros.errors import LogError, SignalError
from sm_filter_ros.logs import timing
from sm_filter_ros.logs.bags.bag import Bag
from sm_filter_ros.logs.bags.signals import numeric_fields
from sm_filter_ros.logs.reading import open_log
from sm_filter_ros.logs.recording import TableOptions
from sm_filter_ros.logs.tables.clock import NoClockError
from sm_filter_ros.logs.tables.signals import TimedTable
from sm_filter_ros.logs.tables.table import Table
from sm_filter_ros.logs.ulog import ULog
from sm_filter_ros.signals.fields import header_stamp
from sm_filter_ros.signals.names import Signal
from sm_filter_ros.signals.recorded import Series

MAX_SIGNALS = 2000  # listed for one topic
MAX_SHAPES = 200
BATCH = 4096


@dataclass(kw_only=True)
class SignalSummary:
    """`signal` is ready to be given to `fit`. Times are in seconds, and None is not known.

    `skew` is the header stamp less the receive time.
    """

    signal: str
    samples: int
    minimum: float | None
    maximum: float | None
    rate: float | None = None
    jitter: float | None = None
    gaps: int | None = None
    skew: float | None = None
    note: str | None = None


@dataclass
class TopicSummary:
    """`problem` says why a topic's signals are not listed, or not all."""

    name: str
    type: str
    messages: int
    problem: str | None = None


@dataclass(kw_only=True)
class Survey:
    """`messages` counts the messages that were read from a bag, or the rows of a table."""

    kind: str
    path: str
    messages: int
    duration: float | None = None
    topics: list[TopicSummary] = field(default_factory=list)
    signals: list[SignalSummary] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def survey(path: Path, options: TableOptions) -> Survey:
    """Read the whole log and describe it."""
    with open_log(path) as log:
        if isinstance(log, Table):
            return _survey_table(log, options)
        return _survey_bag(log) if isinstance(log, Bag) else _survey_ulog(log)


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _add_timing(summary: SignalSummary, times: timing.Times, period: float | None = None) -> None:
    if found := timing.at_period(period, times) if period else timing.measure(times):
        summary.rate, summary.jitter, summary.gaps = 1 / found.period, found.jitter, found.gaps


class _Shape:
    """The messages of a topic that carry the same signals. Only their times, sums and ranges are kept."""

    def __init__(self, count: int) -> None:
        self.received, self.stamps = array("q"), array("q")
        self.sums = array("d")  # which tell a new sample from a message that is sent again
        self.low, self.high = np.full(count, np.inf), np.full(count, -np.inf)
        self.pending: list[tuple[float, ...]] = []

    def fold(self) -> None:
        values = np.array(self.pending, dtype=float).reshape(-1, len(self.low))
        self.low = np.minimum(self.low, values.min(axis=0, initial=np.inf, where=np.isfinite(values)))
        self.high = np.maximum(self.high, values.max(axis=0, initial=-np.inf, where=np.isfinite(values)))
        with np.errstate(over="ignore", invalid="ignore"):
            self.sums.extend(values.sum(axis=1, where=np.isfinite(values)).tolist())
        self.pending.clear()


def _survey_bag(bag: Bag) -> Survey:
    result = Survey(kind="bag", path=str(bag.path), messages=0)
    decoders, problems = {}, {}
    for name in bag.topics:
        try:
            decoders[name] = bag.decoder(name)
        except LogError as error:
            problems[name] = str(error)
    shapes: dict[str, dict[tuple[str, ...], _Shape]] = defaultdict(dict)
    read: Counter[str] = Counter()
    damaged: Counter[str] = Counter()
    start = None
    for topic, time, raw in bag.messages():
        read[topic] += 1
        start = time if start is None else start
        result.duration = (time - start) / 1e9
        try:
            message = decoders[topic].decode(raw) if topic in decoders else None
        except LogError:
            damaged[topic] += 1
            continue
        if message is None or not (fields := list(numeric_fields(message))[:MAX_SIGNALS]):
            continue
        paths, values = zip(*fields, strict=True)
        if (shape := shapes[topic].get(paths)) is None:
            if len(shapes[topic]) == MAX_SHAPES:
                problems[topic] = f"The messages on {topic} vary so much that only some were summarised."
                continue
            shape = shapes[topic][paths] = _Shape(len(paths))
        shape.received.append(time)
        if (stamp := header_stamp(message)) is not None:
            shape.stamps.append(stamp)
        shape.pending.append(values)
        if len(shape.pending) == BATCH:
            shape.fold()
    for name, about in bag.topics.items():
        result.topics.append(TopicSummary(name, about.type, read[name], problems.get(name)))
        result.signals += _topic_signals(name, shapes[name])
    result.messages = sum(read.values())
    result.warnings = bag.notes + [
        f"{count} messages on {topic} are damaged." for topic, count in damaged.items()
    ]
    return result


def _topic_signals(topic: str, shapes: dict[tuple[str, ...], _Shape]) -> list[SignalSummary]:
    carriers: dict[str, list[tuple[_Shape, int]]] = defaultdict(list)
    for paths, shape in shapes.items():
        shape.fold()
        for index, path in enumerate(paths):
            carriers[path].append((shape, index))
    summaries = []
    for path, places in carriers.items():
        received = np.concatenate([shape.received for shape, _ in places])
        stamps = np.concatenate([shape.stamps for shape, _ in places])
        sums = np.concatenate([shape.sums for shape, _ in places])
        order = np.argsort(received, kind="stable")
        series = Series(
            Signal(topic, path), received[order], stamps[order] if len(stamps) else None, sums[order]
        )
        low, high = min(shape.low[i] for shape, i in places), max(shape.high[i] for shape, i in places)
        summary = SignalSummary(
            signal=series.signal.source, samples=len(received), minimum=_finite(low), maximum=_finite(high)
        )
        _add_timing(summary, timing.times_of(series, "header"))
        if fault := timing.stamp_fault(series):
            summary.note = fault.removeprefix("has ")
        else:
            summary.skew = timing.skew(series)
        summaries.append(summary)
    return summaries


def _survey_ulog(log: ULog) -> Survey:
    result = Survey(kind="ULog", path=str(log.path), messages=0, warnings=log.warnings)
    ends = []
    for topic, data in sorted(log.topics.items()):
        result.topics.append(TopicSummary(topic, "uORB", len(data["timestamp"])))
        pace = None
        for name in log.fields(topic):
            series = log.series(Signal(topic, name))
            values = series.values[np.isfinite(series.values)]
            if pace is None:
                pace = SignalSummary(signal="", samples=len(series.values), minimum=None, maximum=None)
                _add_timing(pace, series.received)
                ends += [*series.received[:1], *series.received[-1:]]
            low, high = _finite(values.min(initial=np.inf)), _finite(values.max(initial=-np.inf))
            result.signals.append(replace(pace, signal=series.signal.source, minimum=low, maximum=high))
    result.messages = sum(topic.messages for topic in result.topics)
    result.duration = float(max(ends) - min(ends)) / 1e9 if ends else None
    return result


def _survey_table(table: Table, options: TableOptions) -> Survey:
    result = Survey(kind="table", path=str(table.path), messages=len(table.lines))
    timed = None
    try:
        timed = TimedTable(table, set(), options)
        result.duration = timed.duration
        result.notes += [f"Time: {timed.clock.reason}.", *timed.notes]
    except NoClockError as error:
        result.notes.append(str(error))
    for column in range(len(table.names)):
        clocks = (table.arrival, timed.clock.column, timed.clock.fraction) if timed else ()
        if not table.numeric[column] or column in clocks or column in table.aliased:
            continue
        try:
            values = table.numbers(column)[0]
        except LogError as error:
            result.warnings.append(str(error))
            continue
        if not len(values := values[np.isfinite(values)]):
            continue
        summary = SignalSummary(
            signal=_selector(table, column),
            samples=len(values),
            minimum=float(values.min()),
            maximum=float(values.max()),
        )
        if timed:
            try:
                timed.refine_clock(column, None)
                series, held, repeats = timed.sensor(Signal(None, summary.signal), column, None, thin=False)
                summary.samples = int(np.isfinite(series.values).sum())
                summary.note = f"held over {len(values) / summary.samples:.3g} rows" if held else None
                _add_timing(summary, series.received[np.isfinite(series.values)], repeats and repeats.period)
            except (NoClockError, SignalError):
                pass  # the signal is still listed, with its rate unknown
        if table.names[column] not in ("", summary.signal):
            summary.note = ", ".join(filter(None, [f"headed {table.names[column]!r}", summary.note]))
        result.signals.append(summary)
    result.warnings += table.warnings
    result.notes += table.notes
    return result


def _selector(table: Table, column: int) -> str:
    """The column's name, or its number where the name would be read as something else."""
    label = table.label(column)
    is_option = label.startswith("-") and not label.startswith("- ")
    try:
        plain = Signal.parse(label).source == label and not is_option
    except SignalError:
        plain = False
    return label if plain else str(column + 1)
