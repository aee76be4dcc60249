"""Finding the robot on the graph, and all the reasons not to move it."""

import time
from collections.abc import Callable, Sequence
from typing import Any

from rcl_interfaces.srv import GetParameters
from rclpy.exceptions import InvalidTopicNameException
from rclpy.serialization import deserialize_message
from rclpy.validate_full_topic_name import validate_full_topic_name

from sm_filter_ros.errors import SmFilterError
from sm_filter_ros.node.middleware import message_class
from sm_filter_ros.node.recorder.schedule import Range
from sm_filter_ros.node.recorder.taps import Taps
from sm_filter_ros.node.recorder.topics import CommandTopic, SensorTopic, Watched, obeying
from sm_filter_ros.signals.names import Signal

_DISCOVERY = 5.0  # seconds to wait for an endpoint or a sensor's message
_FIRST_CONTACT = 10.0  # and for the robot's node, which a busy computer may announce several times in vain
_UNNAMED = "_NODE_NAME_UNKNOWN_"  # the middleware's name for a node that has not introduced itself
_ATTEMPTS = 10
_LISTENING, _LISTENING_TO_RIVALS = 1.2, 2.5  # seconds


class Robot:
    """Connects without sending anything. Raises SmFilterError if it would not be safe to drive."""

    def __init__(
        self, node: Any, inputs: Sequence[Signal], ranges: Sequence[Range], outputs: Sequence[Signal]
    ) -> None:
        self._node, self._taps = node, Taps(node)
        self._clock: Any = None
        self._simulated: int | None = None
        for signal in (*inputs, *outputs):
            try:
                validate_full_topic_name(signal.topic)
            except InvalidTopicNameException as error:
                raise SmFilterError(f"{signal.topic} is not a topic's full name: {error}") from error
        self.sensors = [Watched(index, signal) for index, signal in enumerate(outputs)]
        self.sensor_topics = [
            SensorTopic(self._taps, name, [sensor for sensor in self.sensors if sensor.signal.topic == name])
            for name in dict.fromkeys(str(signal.topic) for signal in outputs)
        ]
        self.commands: list[CommandTopic] = []
        for name in dict.fromkeys(str(signal.topic) for signal in inputs):
            self._add_command(name, {j: signal for j, signal in enumerate(inputs) if signal.topic == name})
        messages = {topic.name: topic.message for topic in self.commands}
        self.ranges = [
            messages[str(signal.topic)].fitted(signal, given)
            for signal, given in zip(inputs, ranges, strict=True)
        ]
        for sensor in self.sensors:
            self._await(sensor)
        for topic in self.commands:
            self._check_lengths(topic)
        self._listen()

    def check_again(self) -> None:
        """After a wait for the user, who may have driven the robot into place meanwhile."""
        for topic in self.commands:
            self._taps.taken(topic.echo)
        for sensor_topic in self.sensor_topics:
            self._taps.taken(sensor_topic.subscription)
        for sensor in self.sensors:
            sensor.arrivals.clear()
        for sensor in self.sensors:
            self._await(sensor)
        self._listen()

    def stamp(self) -> int:
        """The time (ns) for a command's header. A simulated base judges a command's age by /clock."""
        for _, data in self._taps.taken(self._clock) if self._clock else ():
            now = deserialize_message(data, self._clock.msg_type).clock
            self._simulated = now.sec * 10**9 + now.nanosec
        return time.time_ns() if self._simulated is None else self._simulated

    def _add_command(self, name: str, inputs: dict[int, Signal]) -> None:
        if not self._wait(lambda: bool(obeying(self._node, name)), _FIRST_CONTACT):
            raise SmFilterError(
                f"Nothing subscribes to {name}. Start the robot, and check the topic and ROS_DOMAIN_ID."
            )
        self._wait(lambda: False, 0.3)  # for the other subscribers
        # Without its name, a controller cannot be asked for its joints, nor an onlooker told from the robot.
        self._wait(
            lambda: all(each.node_name != _UNNAMED for each in obeying(self._node, name)), _FIRST_CONTACT
        )
        if not (subscribers := obeying(self._node, name)):
            raise SmFilterError(f"Nothing subscribes to {name} but a recorder or a filter. Start the robot.")
        self.commands.append(topic := CommandTopic(self._taps, name, inputs, subscribers))
        if not self._wait(lambda: topic.matched, _DISCOVERY):
            raise SmFilterError(f"The subscribers of {name} cannot be reached. Check the network.")

    def _await(self, sensor: Watched) -> None:
        heard = self._wait(lambda: bool(sensor.arrivals), _DISCOVERY)
        if not heard or not self._wait(lambda: len(sensor.arrivals) > 1, _DISCOVERY):
            published = self._node.count_publishers(sensor.signal.topic)
            cause = (
                f"no finite value came for {_DISCOVERY:g} s" if published else "its topic has no publisher"
            )
            raise SmFilterError(f"{sensor.signal.source} is silent: {cause}. Start the sensor, or check -y.")

    def _listen(self) -> None:
        self._wait(lambda: False, _LISTENING)
        if any(topic.rivals() for topic in self.commands):
            self._wait(lambda: False, _LISTENING_TO_RIVALS - _LISTENING)
        for topic in self.commands:
            topic.check_obeyed()
        for sensor in self.sensors:
            sensor.measure_period()
            sensor.check(time.monotonic())

    def _wait(self, condition: Callable[[], bool], seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while True:
            if not self._clock and self._node.count_publishers("/clock"):
                self._clock = self._taps.subscribe(message_class("rosgraph_msgs/Clock"), "/clock", depth=1)
            for sensor_topic in self.sensor_topics:
                sensor_topic.connect()
                list(sensor_topic.take())
            for topic in self.commands:
                topic.check_alone()
            if (met := condition()) or time.monotonic() > deadline:
                return met
            time.sleep(0.01)

    def _check_lengths(self, topic: CommandTopic) -> None:
        """A type does not say how long its array must be. The controller may, or else the sensors hint."""
        for attribute, length in topic.message.lengths.items():
            if joints := self._joints_of(topic):
                if len(joints) != length:
                    raise topic.message.incomplete(
                        f"{attribute} has {length} entries, for the joints {', '.join(joints)}"
                    )
            elif (most := max(self.sensors, key=lambda sensor: sensor.entries)).entries > length:
                raise topic.message.incomplete(
                    f"{attribute} has {length} entries, where {most.signal.topic} reports {most.entries}"
                )

    def _joints_of(self, topic: CommandTopic) -> list[str]:
        """The parameter `joints` of a subscriber, as the controllers of ros2_control have it."""
        for each in topic.subscribers:
            if joints := self._ask_for_joints(f"{each.node_namespace.rstrip('/')}/{each.node_name}"):
                return joints
        return []

    def _ask_for_joints(self, name: str) -> list[str]:
        """A node without parameters has none. One that has them and does not answer is not guessed at."""
        client = self._node.create_client(GetParameters, f"{name}/get_parameters")
        if not self._wait(client.service_is_ready, _FIRST_CONTACT):
            return []
        replies: list[Any] = []

        def answered() -> bool:
            self._taps.spin()
            return any(reply.done() for reply in replies)

        for _ in range(_ATTEMPTS):  # a reply is lost if the server has not yet discovered the client
            replies.append(client.call_async(GetParameters.Request(names=["joints"])))
            if self._wait(answered, _DISCOVERY / _ATTEMPTS):
                values = next(reply for reply in replies if reply.done()).result().values
                return [joint for value in values for joint in value.string_array_value]
        raise SmFilterError(f"{name} does not answer when asked for its joints. Check that it is running.")
