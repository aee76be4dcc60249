import math
from types import SimpleNamespace

import numpy as np
import pytest
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation

from sm_filter_ros.errors import SignalError
from sm_filter_ros.signals.fields import header_stamp, is_angle, normalise, reader, write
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
        ("velocity[*]", "Name each joint"),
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


@pytest.fixture(params=["rosbags", "rclpy"])
def posed(request):
    """Makes a message whose `orientation` is a Quaternion of either library."""
    kind = TYPES["geometry_msgs/msg/Quaternion"]
    if request.param == "rclpy":
        kind = pytest.importorskip("geometry_msgs.msg").Quaternion
    return lambda parts: SimpleNamespace(
        orientation=kind(**dict(zip("xyzw", map(float, parts), strict=True)))
    )


def angles(message):
    return [read(f"orientation.{name}", message) for name in ("roll", "pitch", "yaw")]


def components(message):
    return np.array([read(f"orientation.{name}", message) for name in "xyzw"])


def test_a_quaternion_of_any_length_has_fixed_axis_angles(posed):
    for turn in np.random.default_rng(0).uniform(-1, 1, (50, 3)) * [3.1, 1.55, 3.1]:
        assert angles(posed(-3 * Rotation.from_euler("xyz", turn).as_quat())) == pytest.approx(turn)
    upright = Rotation.from_euler("xyz", [0, math.pi / 2, 1]).as_quat()
    assert angles(posed(upright)) == pytest.approx([0, math.pi / 2, 1])
    assert np.isnan(angles(posed([0, 0, 0, 0]))).all()


@pytest.mark.parametrize(("index", "name"), enumerate(["roll", "pitch", "yaw"]))
def test_writing_an_angle_keeps_the_others_and_the_sign(posed, index, name):
    turn = [0.3, -0.4, 2.0]
    before = -2 * Rotation.from_euler("xyz", turn).as_quat()
    write(Signal.parse(f"/t:orientation.{name}"), message := posed(before), 0.9)
    turn[index] = 0.9
    assert angles(message) == pytest.approx(turn)
    assert np.linalg.norm(components(message)) == pytest.approx(1)
    assert components(message) @ before > 0


def test_an_unset_quaternion_can_be_written(posed):
    write(Signal.parse("/t:orientation.yaw"), message := posed([0, 0, 0, 0]), 1.0)
    assert components(message) == pytest.approx([0, 0, math.sin(0.5), math.cos(0.5)])


def test_normalise_touches_only_quaternions(posed):
    normalise(Signal.parse("/t:orientation.z"), message := posed([0, 0, 3, 4]))
    assert components(message) == pytest.approx([0, 0, 0.6, 0.8])
    normalise(Signal.parse("/t:z"), vector := SimpleNamespace(x=0.0, y=3.0, z=4.0))
    assert vector.z == 4


def test_a_real_field_called_yaw_is_read_as_it_is(posed):
    signal, own = Signal.parse("/t:orientation.yaw"), SimpleNamespace(orientation=SimpleNamespace(yaw=270.0))
    assert (reader(signal)(own), is_angle(signal, own)) == (270, False)
    assert is_angle(signal, posed([0, 0, 0, 1]))
