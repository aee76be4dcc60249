"""Telling the robot from the other subscribers of a command, by what the graph shows of them."""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

UNNAMED = "_NODE_NAME_UNKNOWN_"
"""The middleware's name for a node that has not introduced itself."""

_ONLOOKERS = ("_ros2cli_", "rosbag2_recorder", "sm_filter_record_")  # they subscribe, but move nothing
_EVERY_NODES = ("rosout", "parameter_events", "diagnostics", "transition_event")  # topics that tell nothing
_ODOMETRY, _JOINT_STATE = "nav_msgs/msg/Odometry", "sensor_msgs/msg/JointState"  # what a driver publishes
_PARTICIPANT = 12  # leading bytes of an endpoint's identifier, which DDS gives all of one process


class NodeName(NamedTuple):
    name: str
    namespace: str

    @classmethod
    def of(cls, endpoint: Any) -> "NodeName":
        return cls(endpoint.node_name, endpoint.node_namespace)

    def __str__(self) -> str:
        return f"{self.namespace.rstrip('/')}/{self.name}"

    def is_among(self, names: Collection[str]) -> bool:
        """Whether it is named, in full or without its namespace."""
        return self.name in names or str(self) in names


class Graph:
    """`vouched` are the nodes that the user says are the robot."""

    def __init__(self, node: Any, sensor_topics: Collection[str], vouched: Collection[str]) -> None:
        self._node, self._sensor_topics, self._vouched = node, sensor_topics, vouched

    def candidates(self, topic: str) -> list[Any]:
        """The subscriptions that might be the robot's."""
        subscriptions = self._node.get_subscriptions_info_by_topic(topic)
        if vouched := [each for each in subscriptions if NodeName.of(each).is_among(self._vouched)]:
            return vouched
        return [each for each in subscriptions if not self._is_onlooker(NodeName.of(each))]

    def robots(self, topic: str) -> set[NodeName]:
        """The subscribers that are vouched for, or that drive whatever reports the robot's state."""
        return {
            NodeName.of(each)
            for each in self.candidates(topic)
            if NodeName.of(each).is_among(self._vouched) or self._drives(each)
        }

    def _drives(self, subscription: Any) -> bool:
        return any(
            self._reports(each) and not self._estimates(NodeName.of(each))
            for each in (subscription, *self._downstream(subscription))
        )

    def _estimates(self, node: NodeName) -> bool:
        """Whether it takes the robot's state from elsewhere, as a Kalman filter that reads commands does."""
        own = self._published(node)
        taken = _endpoints(self._node.get_subscriber_names_and_types_by_node, node)
        return any(
            name in self._sensor_topics or _ODOMETRY in kinds
            for name, kinds in taken.items()
            if name not in own
        )

    def _downstream(self, subscription: Any) -> Iterator[Any]:
        """The subscriptions that its node can reach, as a multiplexer reaches a base."""
        waiting, seen = [subscription], {NodeName.of(subscription)}
        while waiting:
            for topic in self._published(NodeName.of(waiting.pop())):
                for following in self.candidates(topic):
                    if NodeName.of(following) not in seen:
                        seen.add(NodeName.of(following))
                        waiting.append(following)
                        yield following

    def _reports(self, subscription: Any) -> bool:
        """A controller of ros2_control publishes nothing, but shares a process with the broadcaster."""
        node, process = NodeName.of(subscription), bytes(subscription.endpoint_gid[:_PARTICIPANT])
        if any(_ODOMETRY in kinds or _JOINT_STATE in kinds for kinds in self._published(node).values()):
            return True
        return any(
            NodeName.of(each) == node or (any(process) and bytes(each.endpoint_gid[:_PARTICIPANT]) == process)
            for topic in self._sensor_topics
            for each in self._node.get_publishers_info_by_topic(topic)
        )

    def _is_onlooker(self, node: NodeName) -> bool:
        return node.name == "sm_filter" or node.name.startswith(_ONLOOKERS) or self._is_filter(node)

    def _is_filter(self, node: NodeName) -> bool:
        """Under any name, by its estimate or, where that is remapped, by its services."""
        if _JOINT_STATE in self._published(node).get(f"{node}/estimate", ()):
            return True
        services = _endpoints(self._node.get_service_names_and_types_by_node, node)
        return "std_srvs/srv/Trigger" in services.get(f"{node}/reset", ()) and f"{node}/get_state" in services

    def _published(self, node: NodeName) -> dict[str, list[str]]:
        topics = _endpoints(self._node.get_publisher_names_and_types_by_node, node)
        return {name: kinds for name, kinds in topics.items() if name.rpartition("/")[2] not in _EVERY_NODES}


def _endpoints(query: Any, node: NodeName) -> dict[str, list[str]]:
    try:
        return dict(query(node.name, node.namespace))
    except Exception:  # it has left or has no name yet. The class of that error is private to rclpy
        return {}
