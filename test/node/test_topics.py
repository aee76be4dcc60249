"""Publishers that come, go, or do not fit, and outputs from several sources."""

import math
import time
from dataclasses import replace

import numpy as np
import pytest
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64

from sm_filter_ros import Model, Status

BEST_EFFORT = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)


def joint_state(stamp, **velocities):
    message = JointState(name=list(velocities), velocity=[float(value) for value in velocities.values()])
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, 10**9)
    return message


@pytest.fixture
def two_outputs(data, tmp_path):
    """Saves a model of the outputs `a` and `b`, with b's period a multiple of a's."""

    def save(multiple=1):
        channel = data.model.channels[0]
        channels = replace(channel, name="a"), replace(channel, name="b", period=multiple * channel.period)
        Model(channels, replace(data.model.source, outputs=())).save(tmp_path / "two.smf")
        return str(tmp_path / "two.smf")

    return save


def test_a_best_effort_publisher_that_starts_late_and_restarts(node, data, same):
    node.start()
    node.says("Waiting for /odom", "nav_msgs/msg/Odometry", "no publisher")
    node.connect(qos=BEST_EFFORT).send(data, range(30))
    node.table(30)
    node.peer.node.destroy_publisher(node.sensor)
    node.peer.node.destroy_publisher(node.commands)
    node.connect().send(data, range(100, 130))
    values = node.table(60)[1]
    same(values[:30], data.expected(30))
    same(values[30:], data.expected(130, 100))


def test_qos_overrides_apply_and_a_mismatch_is_named(spawn, data):
    node = spawn(qos_overrides={"/odom": {"subscription": {"reliability": "reliable", "depth": 7}}})
    node.peer.node.create_publisher(Odometry, "/odom", BEST_EFFORT)
    node.says("/odom", "QoS", "incompatible", "Best effort publisher and reliable subscription")
    node.connect().send(data, range(5), pause=0.01)
    node.table(5)
    assert "Unknown parameter" not in node.log


def test_another_type_is_named_with_the_expected_one(node):
    node.start().peer.node.create_publisher(Twist, "/cmd_vel", 10)
    node.says("/cmd_vel", "expected geometry_msgs/msg/TwistStamped", "found geometry_msgs/msg/Twist ")
    assert node.diagnostics()["level"] == 2


def test_a_field_that_the_type_lacks_is_named(node):
    node.start(outputs=["/odom:twist.twist.linaer.x"]).peer.node.create_publisher(Odometry, "/odom", 10)
    node.says("/odom", "no field 'linaer'", "did you mean 'linear'")


def test_joints_are_selected_by_name_from_any_publisher(node, data, two_outputs, same):
    node.start(
        model=two_outputs(), outputs=["/joints:velocity[left]", "/joints:velocity[right]"], republish=True
    )
    filtered = node.peer.collect(JointState, f"{node.name}/filtered/joints")
    wheels, arm = (node.publisher(JointState, "/joints") for _ in range(2))
    node.commands = node.publisher(TwistStamped, "/cmd_vel", subscriptions=2)
    left, right = data.y[:50].copy(), data.z[:50].copy()
    left[30] = math.nan
    for k in range(50):
        stamp = data.start + k * data.T
        node.command(data.u[k], stamp)
        arm.publish(joint_state(stamp + 7, elbow=5))
        arm.publish(JointState(name=["left", "right"]))
        velocities = [("left", left[k]), ("caster", math.nan), ("right", right[k])]
        wheels.publish(joint_state(stamp, **dict(velocities[:: 1 if k % 2 else -1])))
        time.sleep(0.002)
    values = node.table(50)[1]
    same(values, np.hstack([data.expected(50, y=left), data.expected(50, y=right)]))

    node.until(lambda: any(m.header.stamp == node.estimates[-1].header.stamp for m in filtered))
    assert list(filtered[-1].name) == ["left", "caster", "right"]
    same(filtered[-1].velocity, [values[-1, 0], math.nan, values[-1, 4]])
    assert list(filtered[-3].velocity) == [5]


def test_outputs_on_two_topics_at_two_rates_do_not_wait_for_each_other(node, data, two_outputs, same):
    node.start(model=two_outputs(2), outputs=["/odom:twist.twist.linear.x", "/joints:velocity[0]"]).connect()
    joints = node.publisher(JointState, "/joints")
    node.send(data, range(30))
    node.table(30)
    for k in range(30, 90):
        node.send(data, [k])
        if k % 2 == 0:
            joints.publish(joint_state(data.start + k * data.T, j=data.y[k // 2]))
    values = node.table(120)[1]
    fast = values[:, 7] == Status.NO_SAMPLE
    same(values[fast, :4], data.expected(90))
    same(values[~fast, 4:], data.expected(30, u=data.u[30:90].reshape(-1, 2).mean(axis=1), y=data.y[15:]))
    assert set(values[~fast, 3]) == {Status.NO_SAMPLE}


def test_republished_messages_carry_the_estimate_and_its_variance(node, data, same):
    node.start(republish=True, publish_float64=True)
    filtered = node.peer.collect(Odometry, f"{node.name}/filtered/odom")
    plain = node.peer.collect(Float64, f"{node.name}/value/speed")
    node.connect().send(data, range(40))
    message = Odometry(child_frame_id="base")
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(data.start + 40 * data.T, 10**9)
    message.twist.twist.linear.x, message.twist.twist.angular.z = data.y[40], 0.25
    message.twist.covariance = np.full(36, 9.0)
    node.sensor.publish(message)
    estimate, lower, upper, _ = node.table(41)[1][-1]
    node.until(lambda: len(filtered) == 41 and plain and plain[-1].data == estimate)

    twist = filtered[-1].twist
    assert (filtered[-1].header, filtered[-1].child_frame_id) == (message.header, "base")
    assert (twist.twist.linear.x, twist.twist.angular.z) == (estimate, 0.25)
    assert 0 < twist.covariance[0] < (upper - lower) ** 2
    assert (twist.covariance[1], twist.covariance[6], twist.covariance[35]) == (0, 0, 9)


def test_diagnostics(node, data):
    node.start().connect()
    y = data.y.copy()
    y[20] = 50.0
    for k in range(80):
        node.command(data.u[k], data.start + k * data.T)
        if k != 45:
            node.measure(y[k], data.start + k * data.T)
    _, lower, upper, _ = node.table(80)[1][-1]
    report = node.diagnostics(lambda report: report["Measurements"] == "79")
    assert (report["level"], report["Gaps"], report["Late messages"]) == (0, "1", "0")
    assert int(report["Outliers"]) + int(report["Contradictions"]) >= 1
    assert float(report["Bound width of speed"]) == pytest.approx(upper - lower, rel=1e-3)
    assert report["Back end"].startswith("kernel")
    assert report["Model rate of speed (Hz)"] == "20"
    node.send(data, range(80, 90), pause=0)
    report = node.diagnostics(lambda report: float(report["Rate of /odom (Hz)"]) > 0)
    assert 0 < float(report["Step time, median (us)"]) <= float(report["Step time, longest (us)"])


def test_instances_in_namespaces_keep_apart(spawn, data, same):
    signals = {"inputs": ["cmd_vel:twist.linear.x"], "outputs": ["odom:twist.twist.linear.x"]}
    left = spawn(namespace="/left", **signals)
    right = spawn("-r", "/odom:=odom", "-r", "/cmd_vel:=cmd_vel", namespace="/right")
    left.connect(prefix="/left").send(data, range(30))
    right.connect(prefix="/right").send(data, range(100, 140))
    same(left.table(30)[1], data.expected(30))
    same(right.table(40)[1], data.expected(140, 100))
    assert right.diagnostics()["Measurements"] == "40"
