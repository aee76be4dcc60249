"""From messages to rows of `~/estimate`, for all of a model's outputs. The node adds only the wiring."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from sm_filter_ros.core.filter import Filter
from sm_filter_ros.model.model import Model
from sm_filter_ros.signals.fields import header_stamp
from sm_filter_ros.signals.limits import limited_reader
from sm_filter_ros.signals.names import Signal
from sm_filter_ros.signals.pipeline import NO_SAMPLE, columns_of, firsts, recorded_beats, streams
from sm_filter_ros.signals.rates import result_places
from sm_filter_ros.signals.sampler import Sampling
from sm_filter_ros.signals.stream import Result, Stream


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
        self.topics: dict[str, list[Signal]] = {}
        """The signals of each topic, measurements first."""
        places = []
        for signal in [*sensors, *inputs]:
            places.append(len(signals := self.topics.setdefault(str(signal.topic), [])))
            signals.append(signal)
        self._readers = {
            topic: [limited_reader(signal) for signal in signals] for topic, signals in self.topics.items()
        }
        self._commands: dict[str, list[tuple[int, int]]] = {topic: [] for topic in self.topics}
        self._sensors: dict[str, list[tuple[list[int], Stream, list[int]]]] = {
            topic: [] for topic in self.topics
        }
        self._others: dict[str, list[tuple[list[int], Stream, int, int]]] = {
            topic: [] for topic in self.topics
        }
        for index, signal in enumerate(inputs):
            self._commands[str(signal.topic)].append((index, places[len(sensors) + index]))
        beats = recorded_beats(model)
        for members in streams(model, sensors):
            part, columns = model.select(members), columns_of(model, members)
            running = Filter(part, mode, estimate=estimate, adapt=adapt, rates=rates)
            stream = Stream(part, sampling, running, [beats[i] for i in columns], silence_timeout, lookahead)
            leading = firsts(part, columns)
            self.streams.append((members, stream))
            self._sensors[str(sensors[columns[0]].topic)].append(
                (members, stream, [places[i] for i in leading])
            )
            for own, column in enumerate(columns):
                if column not in leading:
                    self._others[str(sensors[column].topic)].append((members, stream, own, places[column]))
        self._only = self.streams[0][1] if len(self.streams) == 1 else None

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
        if commands := self._commands[topic]:
            for members, stream in self.streams:
                for index, place in commands:
                    if (value := values[place]) is not None:
                        known = value if math.isfinite(value) else math.nan
                        stream.command(index, received, stamp, known, latched=latched)
                if stream.sampler.due() is not None:
                    self._add(rows, members, stream, stream.release(received))
        for members, stream, column, place in self._others[topic]:
            if values[place] is not None:
                self._add(rows, members, stream, stream.other(column, received, stamp, values[place]))
        for members, stream, places in self._sensors[topic]:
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
        if self._only:
            return self._only.due()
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
        if self._only:
            for time, values, message, variances, ahead in results:
                rows.append(Row(time, values, members, message, variances, ahead, stream.lead))
            return
        topic, count = self.outputs[members[0]].topic, self.result_count
        shared = {
            (row.time, id(row.message), row.lead): row
            for row in rows
            if self.outputs[row.outputs[0]].topic == topic
        }
        for time, values, message, variances, ahead in results:
            row = shared.pop((time, id(message), stream.lead), None)
            if row is None:
                empty = list(NO_SAMPLE) * count
                row = Row(time, empty, [], message, [math.nan] * count, ahead and empty[:], stream.lead)
                rows.append(row)
            row.outputs.extend(members)
            for place, index in enumerate(self.places(members)):
                row.values[4 * index : 4 * index + 4] = values[4 * place : 4 * place + 4]
                row.variances[index] = variances[place]
                if ahead and row.ahead:
                    row.ahead[4 * index : 4 * index + 4] = ahead[4 * place : 4 * place + 4]
