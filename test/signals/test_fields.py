import math

import numpy as np
import pytest
from rosbags.typesys import Stores, get_typestore

from sm_filter_ros.errors import SignalError
from sm_filter_ros.signals.fields import header_stamp, reader, write
from sm_filter_ros.signals.names import Signal

TYPES = get_typestore(Stores.ROS2_JAZZY).types


@pytest.fixture(params=["rosbags", "rclpy"])
def joints(request):
    """Makes a JointState of either library."""
    if request.param == "rclpy":
        kind = pytest.importorskip("sensor_msgs.msg").JointState
        header = kind().header
        header.stamp.sec, header.stamp.nanosec = 2, 5
        numbers = list
    else:
        kind = TYPES["sensor_msgs/msg/JointState"]
        header = TYPES["std_msgs/msg/Header"](TYPES["builtin_interfaces/msg/Time"](2, 5), "")
        numbers = np.array
    return lambda names, velocity: kind(
        header=header, name=names, position=numbers([]), velocity=numbers(velocity), effort=numbers([])
    )


def read(field, message):
    return reader(Signal.parse(f"/t:{field}"))(message)


def test_joints_are_selected_by_name(joints):
    assert read("velocity[b]", joints(["a", "b"], [1.0, 2.0])) == 2.0
    assert read("velocity[b]", joints(["b", "a"], [2.0, math.nan])) == 2.0
    assert read("velocity[0]", joints(["b", "a"], [2.0, 1.0])) == 2.0


def test_a_message_without_the_joint_is_not_a_sample(joints):
    assert read("velocity[b]", joints(["a"], [1.0])) is None
    assert read("velocity[b]", joints(["b"], [])) is None


def test_a_bad_value_is_missing(joints):
    assert math.isnan(read("velocity[b]", joints(["b"], [math.inf])))
    assert math.isnan(read("velocity[b]", joints(["a", "b"], [1.0])))
    assert math.isnan(read("velocity[3]", joints([], [])))


@pytest.mark.parametrize(
    ("field", "complaint"),
    [
        ("velocty[a]", "JointState has no field 'velocty' .did you mean 'velocity'"),
        ("header.stmp", "did you mean 'stamp'"),
        ("velocity", "is an array"),
        ("velocity.x", "select an entry"),
        ("header[0]", "not an array"),
        ("header.stamp", "add one of its fields: sec, nanosec"),
        ("header.frame_id", "not a number"),
        ("header.stamp.sec.x", "after a plain value"),
    ],
)
def test_a_wrong_path_names_the_cause(joints, field, complaint):
    with pytest.raises(SignalError, match=complaint):
        read(field, joints(["a"], [1.0]))


def test_write_changes_only_the_selected_value(joints):
    message = joints(["a", "b"], [1.0, 2.0])
    write(Signal.parse("/t:velocity[b]"), message, 7.5)
    write(Signal.parse("/t:header.stamp.sec"), message, 3.6)
    assert list(message.velocity) == [1.0, 7.5]
    assert header_stamp(message) == 4_000_000_005
    assert header_stamp(message.header) is None
