"""The real node, with a model that has no command."""

import time
from dataclasses import replace

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from sensor_msgs.msg import JointState

from sm_filter_ros import Filter, Model, Status
from sm_filter_ros.model.model import Source

FORCE = "force=/odom:twist.twist.linear.x"


@pytest.fixture
def from_arrays(undriven, tmp_path):
    undriven.model.save(tmp_path / "force.smf")
    return str(tmp_path / "force.smf")


def send(rig, data, values):
    rig.sensor = rig.publisher(Odometry, "/odom")
    for k, value in enumerate(values):
        rig.measure(value, data.start + k * data.T)
        time.sleep(0.001)


def test_it_gives_the_librarys_estimates_predictions_and_variances(node, data, undriven, from_arrays, same):
    node.start(model=from_arrays, outputs=[FORCE], republish=True, lookahead=0.15, deadline=10.0)
    filtered = node.peer.collect(Odometry, f"{node.name}/filtered/odom")
    ahead = node.peer.collect(JointState, f"{node.name}/prediction")
    send(node, data, undriven.y[:80])
    running, estimates, predictions, variances = Filter(undriven.model), [], [], []
    for value in undriven.y[:80]:
        estimates.append(np.hstack(running.step(None, value)))
        predictions.append(np.hstack(running.predict(np.empty((3, 0))))[-1])
        variances.append(running.variance[0])
    same(node.table(80)[1], estimates)
    same(node.table(80, ahead)[1], predictions)
    node.until(lambda: len(filtered) == 80)
    same([message.twist.twist.linear.x for message in filtered], np.array(estimates)[:, 0])
    same([message.twist.covariance[0] for message in filtered], variances)
    report = node.diagnostics(lambda report: report["Measurements"] == "80")
    assert report["level"] == 0 and "Noise of force" in report and "Gain of force" not in report


def test_an_empty_list_in_a_file_several_outputs_and_silence(spawn, data, undriven, tmp_path, same):
    (channel,) = undriven.model.channels
    source = Source(outputs=(FORCE, "torque=/odom:twist.twist.angular.z"), types=data.model.source.types)
    model = Model((channel, replace(channel, name="torque")), source)
    model.save(tmp_path / "two.smf")
    rig = spawn(model=str(tmp_path / "two.smf"), inputs=[], silence_timeout=1.0, deadline=10.0)
    rig.says("Active on /odom.")
    send(rig, data, undriven.y[:60])
    y = np.column_stack([undriven.y[:60], np.zeros(60)])
    expected = np.stack(Filter(model).run(None, np.vstack([y, np.full((3, 2), np.nan)])), axis=-1)
    same(rig.table(63)[1][:63], expected.reshape(63, 8))
    assert expected[-1, 0, 3] == Status.OK


def test_inputs_must_suit_the_model(node, data, from_arrays, tmp_path):
    assert node.set(model=from_arrays, inputs=["/cmd_vel:linear.x"], outputs=[FORCE]) == ""
    assert not node.change("configure")
    node.says("'inputs' has /cmd_vel:linear.x", "fitted with no command")
    replace(data.model, source=Source()).save(tmp_path / "driven.smf")
    assert node.set(model=str(tmp_path / "driven.smf"), inputs=[]) == ""
    assert not node.change("configure")
    node.says("set parameter 'inputs' to 1 signal")
