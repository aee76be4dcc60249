"""The guide's commands and parameter files, as they stand there, on a simulated two-wheeled robot."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from scipy.signal import lfilter
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64

from sm_filter_ros.cli.main import main
from sm_filter_ros.logs.bags.writer import header, write_bag

GUIDE = (Path(__file__).resolve().parents[2] / "docs" / "guide.md").read_text()
SAMPLES, NOISE = 400, 0.1
WHEELS = ["wheel_left_joint", "wheel_right_joint"]


def drive(path, seed, data, prefix=""):
    """Record a drive, and return the true speed, yaw rate and wheel velocities."""
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.choice([-1.0, 0.0, 1.0], (SAMPLES // 8, 2)), 8, axis=0)
    body = lfilter([0, 0.2], [1, -0.8], u, axis=0)
    z = np.hstack([body, body @ [[1, 1], [-0.5, 0.5]]])
    y = z + rng.uniform(-NOISE, NOISE, z.shape)
    with write_bag(path) as bag:
        for k in range(SAMPLES):
            time = data.start + k * data.T
            twist = {"twist": {"twist": {"linear": {"x": y[k, 0]}, "angular": {"z": y[k, 1]}}}}
            joints = {"name": WHEELS, "velocity": y[k, 2:]}
            command = {"linear": {"x": u[k, 0]}, "angular": {"z": u[k, 1]}}
            bag.write(f"{prefix}/odom", "nav_msgs/msg/Odometry", time, {"header": header(time), **twist})
            bag.write(
                f"{prefix}/joint_states",
                "sensor_msgs/msg/JointState",
                time,
                {"header": header(time), **joints},
            )
            bag.write(f"{prefix}/cmd_vel", "geometry_msgs/msg/Twist", time + data.T // 10, command)
    return z


@pytest.fixture
def follow(spawn, data, tmp_path, monkeypatch):
    """Fits and starts as the guide says, with settings that keep the fit short."""
    monkeypatch.chdir(tmp_path)

    def follow(name, namespace=""):
        drive("my_bag", 0, data)
        commands = re.findall(r"^sm-filter (fit .*)$", GUIDE.replace("\\\n", ""), re.M)
        command = next(command for command in commands if command.endswith(f"{name}.smf"))
        assert main([*shlex.split(command), "--order", "2", "--horizon", "4", "--jobs", "1"]) == 0
        tree = yaml.safe_load(re.search(rf"```yaml\n# {name}.yaml\n(.*?)```", GUIDE, re.S)[1])
        return spawn(namespace=namespace, **tree["/**"]["ros__parameters"]), drive(
            "fresh", 1, data, namespace
        )

    return follow


def better_than_the_sensor(estimate, truth):
    return np.median(np.abs(np.array(estimate) - truth)) < 0.7 * NOISE / 2


def test_differential_drive(follow, sm_filter):
    node, z = follow("drive")
    filtered = node.peer.collect(Odometry, "/sm_filter/filtered/odom")
    node.publisher(Twist, "/cmd_vel")
    sm_filter("play", "fresh", "--rate", 8)
    node.until(lambda: len(filtered) == SAMPLES)
    twists = [message.twist for message in filtered]
    assert better_than_the_sensor([(t.twist.linear.x, t.twist.angular.z) for t in twists], z[:, :2])
    assert all(0 < np.median([t.covariance[entry] for t in twists]) < NOISE**2 / 3 for entry in (0, 35))
    assert "Unknown parameter" not in node.log


def test_joint_velocities(follow, sm_filter):
    node, z = follow("joints", "/robot1")
    filtered = node.peer.collect(JointState, "/robot1/sm_filter/filtered/joint_states")
    left = node.peer.collect(Float64, "/robot1/sm_filter/value/left")
    node.publisher(Twist, "/robot1/cmd_vel")
    sm_filter("play", "fresh", "--rate", 8)
    node.until(lambda: len(filtered) == len(left) == SAMPLES)
    assert better_than_the_sensor([message.velocity for message in filtered], z[:, 2:])
    assert [message.data for message in left] == [message.velocity[0] for message in filtered]
    assert "Unknown parameter" not in node.log
