"""The node's publishers."""

import math
import re
import struct
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.serialization import serialize_message
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64

from sm_filter_ros.core.filter import rate_name
from sm_filter_ros.core.status import Status
from sm_filter_ros.errors import SmFilterError
from sm_filter_ros.node.configuration import Configuration
from sm_filter_ros.node.covariance import interval_variance, set_variance
from sm_filter_ros.node.inlet import class_with
from sm_filter_ros.node.internals import serialised_publishing
from sm_filter_ros.node.joint_velocity import fill_velocity
from sm_filter_ros.node.middleware import qos
from sm_filter_ros.signals.fields import normalise, reader, write
from sm_filter_ros.signals.forecast import Forecast
from sm_filter_ros.signals.live import Row
from sm_filter_ros.signals.names import columns
from sm_filter_ros.signals.rates import result_places


class Outlets:
    """`~/estimate`, `/diagnostics`, and on request `~/prediction`, `~/filtered/...` and `~/value/...`."""

    def __init__(self, node: Any, configuration: Configuration) -> None:
        self._node, self._configuration = node, configuration
        self._publishers: list[Any] = []
        self._serialise = _serialiser(columns(configuration.results))
        self._values: list[Any] = []
        self._filtered: dict[str, Any] = {}
        self._republish = configuration.values["republish"]
        self._rates = configuration.values["rates"]
        self._readers = [reader(signal) for signal in configuration.outputs]

    def open(self) -> None:
        configuration = self._configuration
        self._publish_estimate = serialised_publishing(self._advertise(JointState, "~/estimate"))
        if configuration.values["lookahead"] or configuration.values["prediction_rate"]:
            self._publish_prediction = serialised_publishing(self._advertise(JointState, "~/prediction"))
        self.diagnostics = self._node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._publishers.append(self.diagnostics)
        if configuration.values["publish_float64"]:
            topics = [f"~/value/{_token(name)}" for name in configuration.names]
            if self._rates:
                topics += map(rate_name, topics[:])
            if len(set(topics)) < len(topics):
                raise SmFilterError(f"two outputs would share one of {topics}; rename them in 'outputs'")
            self._values = [self._advertise(Float64, topic) for topic in topics]
        if self._republish:
            for topic in {str(signal.topic) for signal in configuration.outputs}:
                if self._node.resolve_topic_name(_filtered(topic)) == self._node.resolve_topic_name(topic):
                    raise SmFilterError(
                        f"{_filtered(topic)} is remapped to {topic}, which it filters; remap that too"
                    )
                with suppress(SmFilterError):  # then the first message will tell the type
                    kind = class_with(configuration.topics[topic], configuration.recorded_type(topic) or "")
                    self._filtered_publisher(topic, kind)

    def close(self) -> None:
        while self._publishers:
            self._node.destroy_publisher(self._publishers.pop())

    def publish(self, row: Row) -> None:
        self._publish_estimate(self._serialise(row.time, row.values))
        if row.ahead:
            self._publish_prediction(self._serialise(row.time + row.lead, row.ahead))
        if self._values:
            for index in result_places(row.outputs, len(self._readers), rates=self._rates):
                if not math.isnan(estimate := row.values[4 * index]):
                    self._values[index].publish(Float64(data=estimate))
        if self._republish and row.message is not None:
            self._publish_filtered(row)

    def publish_forecast(self, forecast: Forecast) -> None:
        self._publish_prediction(self._serialise(forecast.stamp, forecast.values))

    def pass_on(self, topic: str, message: Any) -> None:
        """Republish, as it is, a message on a measurement's topic that carries none of the outputs."""
        outputs = zip(self._configuration.outputs, self._readers, strict=True)
        if all(read(message) is None for signal, read in outputs if signal.topic == topic):
            self._filtered_publisher(topic, type(message)).publish(message)

    def _publish_filtered(self, row: Row) -> None:
        outputs, message = self._configuration.outputs, row.message
        written = []
        for index in row.outputs:
            estimate, lower, upper, status = row.values[4 * index : 4 * index + 4]
            if status == Status.OUT_OF_RANGE or not math.isfinite(estimate):
                continue
            variance = row.variances[index]
            if math.isnan(variance):
                variance = interval_variance(estimate, lower, upper)
            with suppress(IndexError):  # the array is too short to hold the value
                write(outputs[index], message, estimate)
                set_variance(outputs[index], message, variance)
                written.append(outputs[index])
        for signal in written:
            normalise(signal, message)
        if self._rates:
            self._fill_velocities(row)
        self._filtered_publisher(str(outputs[row.outputs[0]].topic), type(message)).publish(message)

    def _fill_velocities(self, row: Row) -> None:
        outputs = self._configuration.outputs
        for index in row.outputs:
            start = 4 * (len(outputs) + index)
            fill_velocity(outputs[index], row.message, row.values[start : start + 4], filtered=outputs)

    def _filtered_publisher(self, topic: str, kind: Any) -> Any:
        publisher = self._filtered.get(topic)
        if publisher is None or publisher.msg_type is not kind:
            if publisher is not None:
                self._publishers.remove(publisher)
                self._node.destroy_publisher(publisher)
            publisher = self._filtered[topic] = self._advertise(kind, _filtered(topic))
        return publisher

    def _advertise(self, kind: Any, topic: str) -> Any:
        self._publishers.append(self._node.create_publisher(kind, topic, **qos(reliable=True)))
        return self._publishers[-1]


def _serialiser(names: list[str]) -> Callable[[int, list[float]], bytes]:
    """Fills a serialised `~/estimate` in, which takes a fraction of the time that converting one does."""
    marker = [math.pi] * len(names)
    template = bytearray(serialize_message(JointState(name=names, position=marker)))
    order = "<" if template[1] & 1 else ">"  # CDR's four-byte preamble, after which the stamp comes
    stamp, position = struct.Struct(f"{order}iI"), struct.Struct(f"{order}{len(names)}d")
    offset = template.rindex(position.pack(*marker))

    def serialise(time: int, values: list[float]) -> bytes:
        stamp.pack_into(template, 4, *divmod(time, 1_000_000_000))
        position.pack_into(template, offset, *values)
        return bytes(template)

    return serialise


def _filtered(topic: str) -> str:
    return f"~/filtered/{topic.lstrip('~/')}"


def _token(name: str) -> str:
    """A name as one part of a topic's."""
    token = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")
    return token if token[:1].isalpha() else f"y{token}"
