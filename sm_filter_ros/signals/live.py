"""From messages to rows of `~/estimate`, for all of a model's outputs. The node adds only the wiring."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from sm_filter_ros.core.filter import Filter
from sm_filter_ros.model.model import Model
from sm_filter_ros.signals.fields import header_stamp, reader
from sm_filter_ros.signals.names import Signal
from sm_filter_ros.signals.pipeline import NO_SAMPLE, streams
from sm_filter_ros.signals.sampler import Sampling
from sm_filter_ros.signals.stream import Result, Stream


class Row(NamedTuple):
    time: int
    values: list[float]
    """Four columns for every output of the model."""
    outputs: list[int]
    """The outputs whose sample this is."""
    message: Any
    """The measurement, or None where there was none."""


class Pipeline:
    """Call `message` in order of arrival, and `poll` at `due()`. Times are ns on the receiver's clock."""

    def __init__(
        self,
        model: Model,
        inputs: Sequence[Signal],
        outputs: Sequence[Signal],
        sampling: Sampling,
        *,
        mode: str = "local",
        estimate: str | None = None,
        silence_timeout: float = 0.0,
    ) -> None:
        self.inputs, self.outputs = inputs, outputs
        self.streams: list[tuple[list[int], Stream]] = []
        self.topics: dict[str, list[Signal]] = {}
        """The signals of each topic, measurements first."""
        places = []
        for signal in [*outputs, *inputs]:
            places.append(len(signals := self.topics.setdefault(str(signal.topic), [])))
            signals.append(signal)
        self._readers = {
            topic: [reader(signal) for signal in signals] for topic, signals in self.topics.items()
        }
        self._commands: dict[str, list[tuple[int, int]]] = {topic: [] for topic in self.topics}
        self._sensors: dict[str, list[tuple[list[int], Stream, list[int]]]] = {
            topic: [] for topic in self.topics
        }
        for index, signal in enumerate(inputs):
            self._commands[str(signal.topic)].append((index, places[len(outputs) + index]))
        for members in streams(model, outputs):
            part = model.select(members)
            stream = Stream(part, sampling, Filter(part, mode, estimate=estimate), silence_timeout)
            self.streams.append((members, stream))
            self._sensors[str(outputs[members[0]].topic)].append(
                (members, stream, [places[i] for i in members])
            )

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
                    if values[place] is not None:
                        stream.command(index, received, stamp, values[place], latched=latched)
                if stream.sampler.due() is not None:
                    self._add(rows, members, stream.release(received))
        for members, stream, places in self._sensors[topic]:
            y = values if len(places) == len(values) else [values[place] for place in places]
            if y[0] is not None:
                self._add(rows, members, stream.measure(received, stamp, y, message))
        return rows

    def poll(self, now: int) -> list[Row]:
        rows: list[Row] = []
        for members, stream in self.streams:
            self._add(rows, members, stream.poll(now))
        return rows

    def flush(self) -> list[Row]:
        """The rows that are waiting for a command or the rest of a burst, at once."""
        rows: list[Row] = []
        for members, stream in self.streams:
            self._add(rows, members, stream.flush())
        return rows

    def due(self) -> int | None:
        times = [due for _, stream in self.streams if (due := stream.due()) is not None]
        return min(times) if times else None

    def _add(self, rows: list[Row], members: list[int], results: list[Result]) -> None:
        if len(self.streams) == 1:
            for time, values, message in results:
                rows.append(Row(time, values, members, message))
            return
        topic = self.outputs[members[0]].topic
        shared = {
            (row.time, id(row.message)): row for row in rows if self.outputs[row.outputs[0]].topic == topic
        }
        for time, values, message in results:
            row = shared.pop((time, id(message)), None)
            if row is None:
                rows.append(row := Row(time, list(NO_SAMPLE) * len(self.outputs), [], message))
            row.outputs.extend(members)
            for place, index in enumerate(members):
                row.values[4 * index : 4 * index + 4] = values[4 * place : 4 * place + 4]
