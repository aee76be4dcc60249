"""Finding the robot on the graph, and all the reasons not to move it."""

import time
from collections.abc import Callable, Iterator
from typing import Any

from rclpy.exceptions import InvalidTopicNameException
from rclpy.validate_full_topic_name import validate_full_topic_name

from sm_filter_ros.errors import SmFilterError
from sm_filter_ros.node.recorder.controllers import ask_for_entries, confirmed_entries, confirmed_meaning
from sm_filter_ros.node.recorder.experiment import usual_duration
from sm_filter_ros.node.recorder.gauges import with_rooms
from sm_filter_ros.node.recorder.graph import UNNAMED, Graph, NodeName
from sm_filter_ros.node.recorder.kinds import Kind, Meaning
from sm_filter_ros.node.recorder.orders import Orders
from sm_filter_ros.node.recorder.rig import Actuator, Feedback
from sm_filter_ros.node.recorder.schedule import Range
from sm_filter_ros.node.recorder.sensors import SensorTopic, Watched
from sm_filter_ros.node.recorder.stamps import Stamps
from sm_filter_ros.node.recorder.standing import Vouched, with_starts
from sm_filter_ros.node.recorder.taps import Taps
from sm_filter_ros.node.recorder.topics import CommandTopic, Entry
from sm_filter_ros.signals.names import Signal

_DISCOVERY = 5.0  # seconds to wait for an endpoint or a sensor's message
_FIRST_CONTACT = 10.0  # and for the robot's node, which a busy computer may announce several times in vain
_OTHER_SUBSCRIBERS = 0.3  # seconds after the first
_LISTENING, _LISTENING_TO_RIVALS = 1.2, 2.5  # seconds


class Robot:
    """Connects without sending anything. Raises SmFilterError if it would not be safe to drive.

    `actuators`, `feedback` and `duration` are what the pilot needs. The feedback is that of `sensors`: the
    outputs, and then the speeds that are read only to measure a distance.
    """

    def __init__(self, node: Any, orders: Orders) -> None:
        self._node, self._orders, self._taps = node, orders, Taps(node)
        inputs = [each.signal for each in orders.inputs]
        for signal in (*inputs, *orders.outputs, *(limit.signal for limit in orders.limits)):
            _check_topic_name(signal)
        self._graph = Graph(node, {str(signal.topic) for signal in orders.outputs}, orders.robots)
        self.stamps = Stamps(self._taps, orders.stamp)
        self.commands: list[CommandTopic] = []
        self._sensor_topics: dict[str, SensorTopic] = {}
        self.sensors = [self._watch(Watched(signal, index=k)) for k, signal in enumerate(orders.outputs)]
        self._limited = [self._watch(Watched(limit.signal, limit=limit)) for limit in orders.limits]
        for name in dict.fromkeys(str(signal.topic) for signal in inputs):
            self._add_command(name, {j: signal for j, signal in enumerate(inputs) if signal.topic == name})
        self._await_sensors()
        self._meanings: dict[int, Meaning] = {}
        for topic in self.commands:
            self._identify(topic)
        self._watch_body_speeds()
        self._watch_joint_states()
        self._get_ready()

    def check_again(self) -> None:
        """After a wait for the user, who may have driven the robot into place meanwhile."""
        for topic in self.commands:
            self._taps.taken(topic.echo)
        for sensor_topic in self._sensor_topics.values():
            sensor_topic.forget()
        self._get_ready()

    def take(self) -> Iterator[tuple[Entry, list[tuple[int, float]]]]:
        """Each new message of a sensor, with the index and value of the `sensors` that it carries."""
        self.stamps.read_clock()
        for topic in self._sensor_topics.values():
            yield from topic.take(self.stamps)

    def check(self) -> None:
        """Raises SmFilterError if what has been taken says that the robot must not be driven."""
        for sensor in (*self.sensors, *self._limited):
            sensor.check(time.monotonic())
        for topic in self.commands:
            topic.check_alone()
        if any(topic.message.is_stamped for topic in self.commands):
            self.stamps.check()

    def _watch(self, sensor: Watched) -> Watched:
        self._sensor_topic(str(sensor.signal.topic)).sensors.append(sensor)
        return sensor

    def _sensor_topic(self, name: str) -> SensorTopic:
        return self._sensor_topics.setdefault(name, SensorTopic(self._taps, name))

    def _add_command(self, name: str, inputs: dict[int, Signal]) -> None:
        def named() -> bool:
            subscriptions = self._graph.candidates(name)
            return bool(subscriptions) and all(each.node_name != UNNAMED for each in subscriptions)

        # Without its name, a controller cannot be asked for its joints, nor an onlooker told from the robot.
        if self._wait(named, _FIRST_CONTACT):
            self._wait(lambda: False, _OTHER_SUBSCRIBERS)
            self._wait(named, _DISCOVERY)
        if not (subscribers := self._graph.candidates(name)):
            raise self._no_robot(name)
        self.commands.append(topic := CommandTopic(self._taps, name, inputs, subscribers))
        if not self._wait(lambda: topic.matched, _DISCOVERY):
            raise SmFilterError(f"The subscribers of {name} cannot be reached. Check the network.")

    def _no_robot(self, topic: str) -> SmFilterError:
        nodes = {NodeName.of(each) for each in self._node.get_subscriptions_info_by_topic(topic)}
        if others := sorted(str(each) for each in nodes if each.name != self._node.get_name()):
            return SmFilterError(
                f"Nothing subscribes to {topic} that can be confirmed to be a robot: {', '.join(others)} "
                "may only listen, as a filter or a recorder does. Start the robot or, if that is it, give "
                "--robot with its name."
            )
        return SmFilterError(
            f"Nothing subscribes to {topic}. Start the robot, and check the topic and ROS_DOMAIN_ID."
        )

    def _await_sensors(self) -> None:
        for sensor in (*self.sensors, *self._limited):
            self._await(sensor)

    def _await(self, sensor: Watched) -> None:
        heard = self._wait(lambda: bool(sensor.arrivals), _DISCOVERY)
        if not heard or not self._wait(lambda: len(sensor.arrivals) > 1, _DISCOVERY):
            published = self._node.count_publishers(sensor.signal.topic)
            cause = (
                f"no finite value came for {_DISCOVERY:g} s" if published else "its topic has no publisher"
            )
            option = "--limit" if sensor.limit else "-y"
            raise SmFilterError(
                f"{sensor.signal.source} is silent: {cause}. Start the sensor, or check {option}."
            )

    def _identify(self, topic: CommandTopic) -> None:
        """Confirm which subscribers are the robot, and what each input on the topic commands."""
        told = self._ask_for_entries(topic) if topic.message.lengths else {}
        controllers = {node for node, entries in told.items() if entries}
        self._wait(lambda: bool(controllers or self._graph.robots(topic.name)), _DISCOVERY)
        topic.robots = (controllers | self._graph.robots(topic.name)) & topic.subscribers
        if not topic.robots:
            raise self._no_robot(topic.name)
        sensed = max(sensor.entries for sensor in self.sensors)
        entries = confirmed_entries(topic.message, told, sensed, self._orders.lengths)
        for j in topic.indices:
            self._meanings[j] = confirmed_meaning(self._orders.inputs[j], topic.message, entries)

    def _ask_for_entries(self, topic: CommandTopic) -> dict[NodeName, list[Meaning] | None]:
        patience = _LISTENING if self._orders.lengths else _FIRST_CONTACT
        return ask_for_entries(self._taps, topic.subscribers, self._wait, patience)

    def _watch_body_speeds(self) -> None:
        """Odometry has the speed along every commanded axis, whichever of them is an output."""
        twists = [(each.signal.topic, each.twist) for each in self.sensors if each.twist is not None]
        if self._orders.rooms:  # some odometry fills in only its pose, so this is not done unasked
            twists += [
                (each.signal.topic, ["twist", "twist"]) for each in self.sensors if each.type == "Odometry"
            ]
        for j, order in enumerate(self._orders.inputs):
            meaning = self._meanings[j]
            wanted = Meaning(Kind.VELOCITY, axis=meaning.axis)
            is_watched = any(sensor.meaning == wanted for sensor in self.sensors)
            is_driven = meaning.kind is not Kind.OTHER and (order.range.moves or order.range.low != 0)
            if twists and meaning.axis and is_driven and not is_watched:
                topic, path = twists[0]
                signal = Signal(topic, ".".join([*path, meaning.axis]))
                sensor = Watched(signal, index=len(self.sensors), requested=False)
                self.sensors.append(self._watch(sensor))
                self._await(sensor)

    def _watch_joint_states(self) -> None:
        """A joint that might jump, and is in no sensor's message, is looked for beside its controller."""
        for topic in self.commands:
            meanings = [self._meanings[j] for j in topic.indices]
            joints = {each.joint for each in meanings if each.kind in (Kind.POSITION, Kind.UNKNOWN)}
            for node in topic.robots:
                self._look_for_joints({joint for joint in joints if joint}, node.namespace)

    def _look_for_joints(self, joints: set[str], namespace: str) -> None:
        name = f"{namespace.rstrip('/')}/joint_states"
        if joints <= self._joints().keys() or name in self._sensor_topics:
            return
        if self._wait(lambda: bool(self._node.count_publishers(name)), _LISTENING):
            topic = self._sensor_topic(name)
            self._wait(lambda: topic.has_joint_states, _DISCOVERY)

    def _joints(self) -> dict[str, float]:
        return {name: at for topic in self._sensor_topics.values() for name, at in topic.positions().items()}

    def _get_ready(self) -> None:
        self._await_sensors()
        self._listen()
        self.feedback: list[Feedback] = [sensor.as_feedback() for sensor in self.sensors]
        self.duration = self._orders.duration or usual_duration(max(each.period for each in self.feedback))
        vouched = [Vouched(kind=each.kind is not None, rest=each.rest_given) for each in self._orders.inputs]
        started = with_starts(self._as_ordered(), vouched, self.feedback, self._joints())
        self.actuators = with_rooms(started, self.feedback, self._orders.rooms, self.duration)

    def _as_ordered(self) -> list[Actuator]:
        messages = {topic.name: topic.message for topic in self.commands}
        actuators = []
        for j, order in enumerate(self._orders.inputs):
            signal, meaning = order.signal, self._meanings[j]
            rest = order.range.rest if order.rest_given else None
            own = Range.checked(signal.source, order.range.low, order.range.high, rest, meaning.kind)
            fitted = messages[str(signal.topic)].fitted(signal, own)
            actuators.append(Actuator(name=signal.source, meaning=meaning, range=fitted))
        return actuators

    def _listen(self) -> None:
        self._wait(lambda: False, _LISTENING)
        if any(topic.rivals() for topic in self.commands):
            self._wait(lambda: False, _LISTENING_TO_RIVALS - _LISTENING)
        for topic in self.commands:
            topic.check_obeyed()
            # By now all of a node's endpoints have been discovered, and a filter can be told by them.
            topic.robots &= {NodeName.of(each) for each in self._graph.candidates(topic.name)}
            if not topic.robots:
                raise self._no_robot(topic.name)
        for sensor in (*self.sensors, *self._limited):
            sensor.measure_period()
        self.check()

    def _wait(self, condition: Callable[[], bool], seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while True:
            self.stamps.connect()
            for sensor_topic in self._sensor_topics.values():
                sensor_topic.connect()
            list(self.take())
            for topic in self.commands:
                topic.check_alone()
            if (met := condition()) or time.monotonic() > deadline:
                return met
            time.sleep(0.01)


def _check_topic_name(signal: Signal) -> None:
    try:
        validate_full_topic_name(signal.topic)
    except InvalidTopicNameException as error:
        raise SmFilterError(f"{signal.topic} is not a topic's full name: {error}") from error
