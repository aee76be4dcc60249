"""What the node makes of the filter's variance, changes, predictions, angles and second sensors."""

import math
import re
import shlex
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from scipy.signal import lfilter
from sensor_msgs.msg import Imu, JointState

from sm_filter_ros import Filter, Model
from sm_filter_ros.cli.main import main
from sm_filter_ros.demo.plants import paper_example
from sm_filter_ros.logs.bags.writer import header, write_bag
from sm_filter_ros.model.parts import Secondary


def table_of(path):
    return np.loadtxt(path, delimiter=",", skiprows=1)[:, 1:]


def imu(stamp):
    message = Imu()
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, 10**9)
    return message


def test_each_sample_has_its_own_variance_and_prediction(node, data, same):
    node.start(republish=True, lookahead=5.2 * data.T / 1e9, deadline=10.0)
    filtered = node.peer.collect(Odometry, f"{node.name}/filtered/odom")
    ahead = node.peer.collect(JointState, f"{node.name}/prediction")
    node.connect().send(data, range(80))
    running, variances, predictions = Filter(data.model), [], []
    for k in range(80):
        running.step(data.u[k - 1] if k else np.nan, data.y[k])
        variances.append(running.variance[0])
        predictions.append(np.hstack(running.predict([data.u[k]] * 5))[-1])
    stamps, values = node.table(80, ahead)
    assert stamps == [data.start + (k + 5) * data.T for k in range(80)]
    assert ahead[0].name == node.estimates[0].name
    same(values, predictions)
    same(node.table(80)[1], data.expected(80))
    node.until(lambda: len(filtered) == 80)
    same([message.twist.covariance[0] for message in filtered], variances)


def test_a_lookahead_is_off_by_default_and_cannot_be_absurd(node):
    assert "finite number from 0" in node.set(lookahead=-1.0)
    assert node.set(lookahead=1e6) == "" and not node.change("configure")
    node.says("'lookahead'", "at most 50 s")
    node.start(lookahead=0.0).connect()
    assert not node.peer.node.count_publishers(f"{node.name}/prediction")


def test_a_lasting_change_is_reported_but_a_broken_sensor_is_no_wear(node, data):
    u, y, z = paper_example(900, seed=5, hold=15)
    log = type(data)(u=u, y=np.where(np.arange(900) < 700, y - 0.35 * z, 0.1))
    node.start().connect().send(log, range(700))
    report = node.diagnostics(lambda report: report["Measurements"] == "700")
    assert report["level"] == 1 and re.search(
        r"speed: Time to record again.* gain is 3\d% lower", report["message"]
    )
    assert float(report["Gain of speed"]) == pytest.approx(0.65, abs=0.07)
    assert abs(float(report["Offset of speed"])) < 0.1 and 0.7 < float(report["Noise of speed"]) < 1.4
    node.send(log, range(700, 900))
    message = node.diagnostics(lambda report: report["Measurements"] == "900")["message"]
    assert "stuck, unplugged" in message and "record again" not in message and "adapt" not in message


def test_without_adapting_a_changed_plant_has_status_4(node, data, same):
    log = type(data)(u=data.u, y=data.y - 0.4 * data.z)
    node.start(adapt=False, deadline=10.0).connect().send(log, range(300))
    same(node.table(300)[1], data.expected(300, y=log.y, adapt=False))
    node.diagnostics(lambda report: "With 'adapt' false, a plant that has changed" in report["message"])


def test_with_no_command_yet_the_status_is_0_and_the_diagnostics_say_so(node, data):
    node.start().connect()
    for k in range(20):
        node.measure(data.y[k], data.start + k * data.T)
    assert node.table(20)[1][-1, 3] == 0
    assert "Waiting for /cmd_vel" in node.diagnostics()["message"]


def test_a_heading_that_wraps_is_republished_as_run_has_it(node, data, same, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, count = np.random.default_rng(0), 500
    u = np.repeat(rng.uniform(-1, 3, count // 10), 10)
    y = np.cumsum(lfilter([0, 0.3], [1, -0.7], u)) * 0.05 + rng.normal(0, 0.02, count)
    turns = [{"z": math.sin(yaw / 2), "w": math.cos(yaw / 2)} for yaw in y]
    with write_bag(Path("bag")) as bag:
        for k, stamp in enumerate(range(data.start, data.start + count * data.T, data.T)):
            command = {"header": header(stamp), "twist": {"linear": {"x": u[k]}}}
            bag.write("/cmd_vel", "geometry_msgs/msg/TwistStamped", stamp, command)
            bag.write(
                "/imu", "sensor_msgs/msg/Imu", stamp, {"header": header(stamp), "orientation": turns[k]}
            )
    fit = "fit bag -u /cmd_vel:twist.linear.x -y /imu:orientation.yaw -o m.smf --order 2 --horizon 4 --jobs 1"
    assert main(fit.split()) == main(["run", "m.smf", "bag", "-o", "run.csv"]) == 0
    node.start(model=str(tmp_path / "m.smf"), republish=True, deadline=10.0)
    filtered = node.peer.collect(Imu, f"{node.name}/filtered/imu")
    node.commands = node.publisher(TwistStamped, "/cmd_vel", subscriptions=2)
    sensor = node.publisher(Imu, "/imu")
    for k in range(count):
        node.command(u[k], data.start + k * data.T)
        message = imu(data.start + k * data.T)
        message.orientation.z, message.orientation.w = turns[k].values()
        sensor.publish(message)
        time.sleep(0.001)
    values = node.table(count)[1]
    same(values, table_of("run.csv"))
    assert np.mean(values[:, 3] == 0) > 0.98 and np.count_nonzero(np.abs(np.diff(values[:, 0])) > 5) >= 3
    node.until(lambda: len(filtered) == count)
    z, w = np.array([(message.orientation.z, message.orientation.w) for message in filtered]).T
    same((w + 1j * z) ** 2, np.exp(1j * values[:, 0]))
    assert 0 < filtered[-1].orientation_covariance[8] < 0.02**2


def test_a_raw_component_is_normalised_and_points_to_yaw(node, data):
    node.start(outputs=["/odom:pose.pose.orientation.z"], republish=True)
    filtered = node.peer.collect(Odometry, f"{node.name}/filtered/odom")
    node.says("one component of a quaternion", "/odom:pose.pose.orientation.yaw")
    node.connect()
    message = Odometry(header=imu(data.start).header)
    message.pose.pose.orientation.z = message.pose.pose.orientation.w = 0.5
    node.sensor.publish(message)
    turn = node.until(lambda: filtered)[0].pose.pose.orientation
    assert math.hypot(turn.z, turn.w) == pytest.approx(1) and turn.z > 0.5


def test_the_guides_two_sensors_on_a_turtlebot(spawn, shared_data, sm_filter, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("drive").symlink_to(shared_data / "turtlebot3/drive")
    guide = (Path(__file__).resolve().parents[2] / "docs/guide.md").read_text().replace("\\\n", "")
    block = re.search(r"## Two sensors.*?```text\n(.*?)```", guide, re.S)[1]
    for command in re.findall(r"^sm-filter ((?:fit|run) .*)$", block, re.M):
        assert main(shlex.split(command)) == 0
    offline = table_of("yaw.csv")
    assert np.mean(offline[:, 3] == 0) > 0.99 and np.abs(offline[:, 0]).max() < 3  # odometry once says -143.6
    node = spawn(model=str(tmp_path / "yaw.smf"), republish=True, use_sim_time=True)
    node.says("Active")
    filtered = node.peer.collect(Imu, f"{node.name}/filtered/imu")
    sm_filter("play", "drive", "--rate", 12, "--clock")
    node.until(lambda: len(filtered) == len(offline))
    live = node.table(len(offline))[1][: len(offline)]
    assert np.mean(live[:, 3] == 0) > 0.98 and np.median(np.abs(live[:, 0] - offline[:, 0])) < 0.003
    assert not node.peer.node.count_publishers(f"{node.name}/filtered/odom")


def test_a_second_sensor_carries_on_and_the_silent_one_is_named(node, data, same, tmp_path):
    second = Secondary(scale=2.0, offset=0.0, lag=0.0, variance=0.2**2 / 3)
    model = Model((replace(data.model.channels[0], secondaries=(second,)),), columns=(0, 0))
    model.save(tmp_path / "two.smf")
    outputs = ["speed=/odom:twist.twist.linear.x", "speed=/imu:angular_velocity.z"]
    node.start(
        model=str(tmp_path / "two.smf"), inputs=["/cmd_vel:twist.linear.x"], outputs=outputs, deadline=10.0
    )
    other = node.connect().publisher(Imu, "/imu")
    y = np.column_stack([data.y, 2 * (2 * data.z - data.y)])
    y[100:, 0] = np.nan
    for k in range(200):
        node.command(data.u[k], data.start + k * data.T)
        message = imu(data.start + k * data.T)
        message.angular_velocity.z = y[k, 1]
        other.publish(message)
        if k < 100:
            node.measure(y[k, 0], data.start + k * data.T)
        time.sleep(0.002)
    stamps, values = node.table(200)
    assert stamps == [data.start + k * data.T for k in range(200)] and not values[100:, 3].any()
    same(values, data.expected(200, y=y, model=model))
    assert node.diagnostics()["message"] == "speed: /odom:twist.twist.linear.x is silent."
