"""Which command messages the recorder makes, and which it refuses to make up."""

import pytest

from sm_filter_ros.errors import SmFilterError
from sm_filter_ros.node.middleware import message_class
from sm_filter_ros.node.recorder.messages import CommandMessage, as_received
from sm_filter_ros.node.recorder.schedule import Range
from sm_filter_ros.signals.names import Signal


def command(kind, *fields):
    return CommandMessage(message_class(kind), [Signal("/cmd", field) for field in fields])


def sent(kind, **values):
    message = command(kind, *values)
    return as_received(message.filled(list(values.values()), 3_000_000_004))


def test_a_twist_is_zero_elsewhere_and_stamped():
    message = sent("geometry_msgs/TwistStamped", **{"twist.angular.z": 0.5})
    assert (message.twist.angular.z, message.twist.linear.x) == (0.5, 0)
    assert (message.header.stamp.sec, message.header.stamp.nanosec) == (3, 4)


def test_an_array_holds_the_entries_given():
    assert list(sent("std_msgs/Float64MultiArray", **{"data[1]": 2.0, "data[0]": 1.0}).data) == [1, 2]
    assert list(sent("std_msgs/Int16MultiArray", **{"data[0]": 1.6}).data) == [2]


def test_joints_by_name_leave_the_others_unmentioned():
    message = sent("sensor_msgs/JointState", **{"velocity[b]": 1.0, "velocity[a]": 2.0})
    assert (message.name, list(message.velocity), list(message.position)) == (["b", "a"], [1, 2], [])


@pytest.mark.parametrize(
    ("kind", "fields", "words"),
    [
        ("std_msgs/Float64MultiArray", ["data[1]"], r"invent.*data\[0\]"),
        ("std_msgs/Float64MultiArray", ["data[99999999999]"], "invent"),
        ("std_msgs/Float64MultiArray", ["data[left]"], "by index"),
        ("std_msgs/Float64MultiArray", ["data"], "is an array"),
        ("std_msgs/Float64MultiArray", ["data[0]", "data[00]"], "same number"),
        ("sensor_msgs/JointState", ["position[0]"], "by name"),
        ("sensor_msgs/JointState", ["position[a]", "velocity[b]"], r"invent.*position\[b\], velocity\[a\]"),
        ("sensor_msgs/JointState", ["velocity[a]", "position[b]"], r"invent.*position\[a\], velocity\[b\]"),
        ("nav_msgs/Path", ["poses[0].pose.position.x"], "invent.*entries of poses"),
        ("geometry_msgs/PoseStamped", ["pose.position.x"], r"invent.*pose\.position\.y"),
        ("geometry_msgs/TwistStamped", ["linear.x"], "no field 'linear'"),
        ("geometry_msgs/TwistStamped", ["header.stamp.sec"], "no set point"),
        ("std_msgs/String", ["data"], "not a number"),
    ],
)
def test_what_is_refused(kind, fields, words):
    with pytest.raises(SmFilterError, match=words):
        command(kind, *fields)


@pytest.mark.parametrize(
    ("kind", "low", "high"),
    [("UInt8", -1, 10), ("Int16", 0, 40000), ("Int32", -0.6, 0.6), ("Float32", 0, 1e39)],
)
def test_a_range_that_the_field_cannot_hold_is_refused(kind, low, high):
    message = command(f"std_msgs/{kind}", "data")
    with pytest.raises(SmFilterError, match="cannot hold"):
        message.fitted(message.signals[0], Range(low=low, high=high, rest=0))


def test_rounding_to_float32_does_not_leave_the_range():
    message = command("std_msgs/Float32", "data")
    fitted = message.fitted(message.signals[0], Range(low=-0.3, high=0.3, rest=0))
    low, high = (sent("std_msgs/Float32", data=end).data for end in (fitted.low, fitted.high))
    assert -0.3 <= low < -0.29999 < 0.29999 < high <= 0.3
