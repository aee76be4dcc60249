"""Rates in the node's messages, and a rate sensor among its outputs."""

import math
import time
from dataclasses import replace

import numpy as np
import pytest
from geometry_msgs.msg import TwistStamped
from sensor_msgs.msg import Imu, JointState
from std_msgs.msg import Float64

from sm_filter_ros import Filter, Model, Status
from sm_filter_ros.node.joint_velocity import fill_velocity
from sm_filter_ros.signals.names import Signal, columns

NAN = math.nan


def stamped(message, stamp):
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, 10**9)
    return message


def test_the_models_own_rate_sensor_and_a_republished_velocity(node, data, arm, robot, same):
    count, random = 120, np.random.default_rng(0)
    u, angle, rate = robot.swing(count, seed=3)
    y = np.column_stack([angle, angle, 1.1 * rate + 0.03]) + random.normal(0, [0.03, 0.005, 0.01], (count, 3))
    running = Filter(Model.load(arm.path), rates=True)
    expected = np.stack(running.run(u, y), axis=-1)
    options = {"rates": True, "republish": True, "publish_float64": True, "lookahead": 0.1, "deadline": 10.0}
    node.start(model=str(arm.path), inputs=["/cmd_vel:twist.linear.x"], **options)
    joints = node.peer.collect(JointState, f"{node.name}/filtered/joint_states")
    value = node.peer.collect(Float64, f"{node.name}/value/elbow/rate")
    ahead = node.peer.collect(JointState, f"{node.name}/prediction")
    node.commands = node.publisher(TwistStamped, "/cmd_vel", subscriptions=2)
    imus, encoders = node.publisher(Imu, "/imu"), node.publisher(JointState, "/joint_states")
    for k in range(count):
        stamp, imu = data.start + k * data.T, Imu()
        imu.orientation.y, imu.orientation.w = math.sin(y[k, 0] / 2), math.cos(y[k, 0] / 2)
        imu.angular_velocity.y = y[k, 2]
        node.command(u[k], stamp)
        imus.publish(stamped(imu, stamp))
        encoders.publish(stamped(JointState(name=["wrist", "elbow"], position=[0.5, y[k, 1]]), stamp))
        time.sleep(0.002)

    values = node.table(2 * count)[1].reshape(-1, 4, 4)
    assert node.estimates[0].name == columns(["pitch", "elbow", "pitch/rate", "elbow/rate"])
    for own, other in (([0, 2], [1, 3]), ([1, 3], [0, 2])):
        rows = values[values[:, own[0], 3] != Status.NO_SAMPLE]
        same(rows[:, own], expected[:, own])
        assert (rows[:, other, 3] == Status.NO_SAMPLE).all()
    predicted = node.table(2 * count, ahead)[1].reshape(-1, 4, 4)
    last = predicted[predicted[:, 1, 3] != Status.NO_SAMPLE][-1]
    same(last[[1, 3]], np.stack(running.predict([u[-1]] * 2), axis=-1)[-1, [1, 3]])

    node.until(lambda: len(joints) == count and value and value[-1].data == joints[-1].velocity[1])
    velocities = np.array([message.velocity for message in joints])
    assert np.isnan(velocities[:, 0]).all() and np.isnan(velocities[0, 1])
    same(velocities[10:, 1], expected[10:, 3, 0])
    report = node.diagnostics(lambda report: report["Measurements"] == str(2 * count))
    assert float(report["Bias of /imu:angular_velocity.y"]) == pytest.approx(running.bias[2], rel=1e-3)


def test_a_gyro_on_its_own_topic_carries_the_present_value_on(node, data, arm, robot, tmp_path):
    count, random = 160, np.random.default_rng(0)
    u, angle, rate = robot.swing(count, seed=3)
    Model.load(arm.path).select([0]).save(tmp_path / "pitch.smf")
    outputs = ["pitch=/odom:twist.twist.linear.x", "pitch=/gyro:angular_velocity.z"]
    signals = {"inputs": ["/cmd_vel:twist.linear.x"], "outputs": outputs}
    node.start(model=str(tmp_path / "pitch.smf"), rates=True, prediction_rate=50.0, **signals)
    ahead = node.peer.collect(JointState, f"{node.name}/prediction")
    gyro = node.connect().publisher(Imu, "/gyro")
    for k in range(count):
        stamp, imu = data.start + k * data.T, Imu()
        imu.angular_velocity.z = 1.1 * rate[k] + random.normal(0.02, 0.01)
        node.command(u[k], stamp)
        gyro.publish(stamped(imu, stamp))
        if k < 120:
            node.measure(angle[k] + random.normal(0, 0.03), stamp)
        time.sleep(0.002)
    values = node.table(count)[1]
    assert not values[120:, [3, 7]].any()
    assert ((values[:, 1] < angle) & (angle < values[:, 2]))[120:].all()
    assert np.abs(values[120:, 4] - rate[120:]).max() < 0.05
    assert node.until(lambda: ahead)[-1].name == columns(["pitch", "pitch/rate"])
    assert "pitch: /odom:twist.twist.linear.x is silent" in node.diagnostics()["message"]


def test_a_paper_model_has_no_rates(node, data, paper_model, tmp_path):
    replace(paper_model, source=data.model.source).save(tmp_path / "paper.smf")
    node.set(model=str(tmp_path / "paper.smf"), rates=True)
    assert not node.change("configure")
    node.says("Cannot configure", "'rates'", "--paper")


@pytest.mark.parametrize(
    ("signals", "before", "status", "after"),
    [
        (["/j:position[b]"], [], Status.OK, [NAN, 7, NAN]),
        (["/j:position[1]"], [1], Status.OUTLIER, [1, 7, NAN]),
        (["/j:position[b]"], [1, 2, 3], Status.MISMATCH, [1, NAN, 3]),
        (["/j:position[b]", "/j:velocity[1]"], [1, 2, 3], Status.OK, [1, 2, 3]),
        (["/j:position[b]", "/j:velocity[a]", "/j:velocity[z]"], [1, 2, 3], Status.OK, [1, 7, 3]),
        (["/j:position[b]", "/other:velocity[b]"], [1, 2, 3], Status.OK, [1, 7, 3]),
        (["/j:effort[b]"], [], Status.OK, []),
        (["/j:position[5]"], [], Status.OK, []),
    ],
)
def test_which_velocity_is_filled_in(signals, before, status, after):
    filtered = [Signal.parse(text) for text in signals]
    message = JointState(name=["a", "b", "c"], position=[0.0] * 3, velocity=[float(v) for v in before])
    fill_velocity(filtered[0], message, [7.0, 6.0, 8.0, float(status)], filtered=filtered)
    np.testing.assert_array_equal(message.velocity, after)
