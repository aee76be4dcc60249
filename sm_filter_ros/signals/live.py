"""From messages to rows of `~/estimate`, for all of a model's outputs. The node adds only the wiring."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sm_filter_ros.core.filter import Filter
from sm_filter_ros.model.model import Model
from sm_filter_ros.signals.fields import header_stamp
from sm_filter_ros.signals.limits import limited_reader
from sm_filter_ros.signals.names import Signal
from sm_filter_ros.signals.pipeline import columns_of, firsts, recorded_beats, streams
from sm_filter_ros.signals.rates import result_places
from sm_filter_ros.signals.sampler import Sampling
from sm_filter_ros.signals.stream import Result, Stream
from sm_filter_ros.signals.values import NO_SAMPLE, of_output


class Row(NamedTuple):
    time: int
    values: list[float]
    """Four columns for every output of the model, and then for any rates."""
    outputs: list[int]
    """The outputs whose sample this is."""
    message: Any
    """The measurement, or None where there was none."""
    variances: list[float]
    """Of each output's estimate, or NaN."""
    ahead: list[float] | None
    """As `values`, predicted for `lead` ns later, if there is a lookahead."""
    lead: int


@dataclass(slots=True)
class _Routes:
    """Where the values of one topic's messages go. A `place` is an index among the topic's signals."""

    commands: list[tuple[int, int]] = field(default_factory=list)
    """The input's index, and its place."""
    firsts: list[tuple[list[int], Stream, list[int]]] = field(default_factory=list)
    """A stream's outputs, the stream, and the places of its first sensors."""
    others: list[tuple[list[int], Stream, int, int]] = field(default_factory=list)
    """A stream's outputs, the stream, and one further sensor's column in it and its place."""


class Pipeline:
    """Call `message` in order of arrival, and `poll` at `due()`. Times are ns on the receiver's clock.

    `sensors` has a signal for each of `model.sensors`.
    """

    def __init__(
        self,
        model: Model,
        inputs: Sequence[Signal],
        sensors: Sequence[Signal],
        sampling: Sampling,
        *,
        mode: str = "local",
        estimate: str | None = None,
        silence_timeout: float = 0.0,
        adapt: bool = True,
        lookahead: float = 0.0,
        rates: bool = False,
    ) -> None:
        self.rates = rates
        self.inputs, self.sensors, self.outputs = inputs, sensors, firsts(model, sensors)
        self.streams: list[tuple[list[int], Stream]] = []
        """Each with the indices of its outputs."""
        self.topics: dict[str, list[Signal]] = {}
        """The signals of each topic, measurements first."""
        self._routes: dict[str, _Routes] = {}
        sensor_places = [self._listen_to(signal) for signal in sensors]
        for index, signal in enumerate(inputs):
            routes, place = self._listen_to(signal)
            routes.commands.append((index, place))
        self._readers = {
            topic: [limited_reader(signal) for signal in signals] for topic, signals in self.topics.items()
        }
        beats = recorded_beats(model)
        for members in streams(model, sensors):
            part, columns = model.select(members), columns_of(model, members)
            running = Filter(part, mode, estimate=estimate, adapt=adapt, rates=rates)
            stream = Stream(part, sampling, running, [beats[i] for i in columns], silence_timeout, lookahead)
            self._add_stream(members, stream, [sensor_places[column] for column in columns])
        self._only_stream = self.streams[0][1] if len(self.streams) == 1 else None

    def _listen_to(self, signal: Signal) -> tuple[_Routes, int]:
        """Add a signal to its topic's, and return the topic's routes and the signal's place."""
        signals = self.topics.setdefault(str(signal.topic), [])
        signals.append(signal)
        return self._routes.setdefault(str(signal.topic), _Routes()), len(signals) - 1

    def _add_stream(self, members: list[int], stream: Stream, places: list[tuple[_Routes, int]]) -> None:
        self.streams.append((members, stream))
        first_columns = firsts(stream.part, range(len(places)))
        routes, _ = places[0]  # the first sensors share one topic
        routes.firsts.append((members, stream, [places[column][1] for column in first_columns]))
        for column, (routes, place) in enumerate(places):
            if column not in first_columns:
                routes.others.append((members, stream, column, place))

    def message(self, topic: str, message: Any, received: int) -> list[Row]:
        """Take a message of any of the signals' topics. Raises SignalError if its type lacks a field."""
        values = [read(message) for read in self._readers[topic]]
        return self.take(topic, header_stamp(message), values, received, message)

    def take(
        self,
        topic: str,
        stamp: int | None,
        values: list[Any],
        received: int,
        message: Any,
        *,
        latched: bool = False,
    ) -> list[Row]:
        """As `message`, given the value or None of each of the topic's signals.

        A `latched` command was sent some time before the listening began.
        """
        rows: list[Row] = []
        routes = self._routes[topic]
        if routes.commands:
            for members, stream in self.streams:
                for index, place in routes.commands:
                    if (value := values[place]) is not None:
                        known = value if math.isfinite(value) else math.nan
                        stream.command(index, received, stamp, known, latched=latched)
                if stream.sampler.due() is not None:
                    self._add(rows, members, stream, stream.release(received))
        for members, stream, column, place in routes.others:
            if values[place] is not None:
                self._add(rows, members, stream, stream.other(column, received, stamp, values[place]))
        for members, stream, places in routes.firsts:
            y = values if len(places) == len(values) else [values[place] for place in places]
            if y[0] is not None:
                self._add(rows, members, stream, stream.measure(received, stamp, y, message))
        return rows

    def poll(self, now: int) -> list[Row]:
        rows: list[Row] = []
        for members, stream in self.streams:
            self._add(rows, members, stream, stream.poll(now))
        return rows

    def flush(self) -> list[Row]:
        """The rows that are waiting for a command or the rest of a burst, at once."""
        rows: list[Row] = []
        for members, stream in self.streams:
            self._add(rows, members, stream, stream.flush())
        return rows

    def due(self) -> int | None:
        if self._only_stream:
            return self._only_stream.due()
        times = [due for _, stream in self.streams if (due := stream.due()) is not None]
        return min(times) if times else None

    @property
    def result_count(self) -> int:
        """Of the outputs and any rates."""
        return len(self.places(range(len(self.outputs))))

    def places(self, members: Sequence[int]) -> list[int]:
        """Where the results of a stream with these outputs stand in a row."""
        return result_places(members, len(self.outputs), rates=self.rates)

    def _add(self, rows: list[Row], members: list[int], stream: Stream, results: list[Result]) -> None:
        if self._only_stream:
            for time, values, message, variances, ahead in results:
                rows.append(Row(time, values, members, message, variances, ahead, stream.lead))
        else:
            self._merge(rows, members, stream.lead, results)

    def _merge(self, rows: list[Row], members: list[int], lead: int, results: list[Result]) -> None:
        """Add one stream's results. Those of a message that another stream has had too share its row."""
        topic = self.outputs[members[0]].topic
        of_this_topic = (row for row in rows if self.outputs[row.outputs[0]].topic == topic)
        shared = {(row.time, id(row.message), row.lead): row for row in of_this_topic}
        for result in results:
            row = shared.pop((result.time, id(result.message), lead), None)
            if row is None:
                rows.append(row := self._empty_row(result, lead))
            row.outputs.extend(members)
            for place, index in enumerate(self.places(members)):
                row.values[of_output(index)] = result.values[of_output(place)]
                row.variances[index] = result.variances[place]
                if result.ahead and row.ahead:
                    row.ahead[of_output(index)] = result.ahead[of_output(place)]

    def _empty_row(self, result: Result, lead: int) -> Row:
        count = self.result_count
        ahead = list(NO_SAMPLE) * count if result.ahead else None
        return Row(result.time, list(NO_SAMPLE) * count, [], result.message, [math.nan] * count, ahead, lead)
