import csv
import signal
import subprocess
import sys

import numpy as np
import pytest
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState

from sm_filter_ros.errors import SmFilterError
from sm_filter_ros.logs.bags.bag import open_bag
from sm_filter_ros.logs.bags.writer import header, write_bag
from sm_filter_ros.node.player import play, ros_node


def test_the_node_and_run_agree_on_a_bag_with_jitter_drops_and_a_slower_command(
    node, data, sm_filter, tmp_path, same
):
    rng = np.random.default_rng(0)
    events = []
    for k in range(300):
        time = data.start + round((k + rng.uniform(-0.2, 0.2)) * data.T)
        if k % 3 == 0:
            twist = {"twist": {"linear": {"x": data.u[k]}}}
            events.append((time + k % 2 * data.T // 4, "/cmd_vel", "geometry_msgs/msg/TwistStamped", twist))
        if k < 20 or k > 290 or rng.random() > 0.05:
            odometry = {"twist": {"twist": {"linear": {"x": data.y[k]}}}}
            events.append((time, "/odom", "nav_msgs/msg/Odometry", odometry))
    with write_bag(tmp_path / "bag") as bag:
        for time, topic, kind, fields in sorted(events, key=lambda event: (event[0], rng.random())):
            bag.write(topic, kind, time, {"header": header(time), **fields})

    node.start()
    sm_filter("play", tmp_path / "bag", "--rate", 15)
    sm_filter("run", data.path, tmp_path / "bag", "-o", tmp_path / "out.csv")
    names, *rows = csv.reader((tmp_path / "out.csv").read_text().splitlines())
    stamps, live = node.table(300)
    assert list(node.estimates[0].name) == names[1:]
    same(live, np.array(rows, float)[:, 1:])
    np.testing.assert_allclose(np.array(stamps) / 1e9, np.array(rows, float)[:, 0], rtol=0, atol=1e-6)


def test_the_turtlebot_from_fit_to_live_estimates(node, shared_data, sm_filter, tmp_path):
    drive, model = shared_data / "turtlebot3" / "drive", tmp_path / "speed.smf"
    sm_filter(
        "fit", drive, "-u", "/cmd_vel:twist.linear.x", "-y", "speed=/odom:twist.twist.linear.x", "-o", model
    )
    node.start(model=str(model))
    assert "Leaving out /sensor_state" in sm_filter("play", drive, "--rate", 12)
    with open_bag(drive) as bag:
        odometry = [bag.decoder("/odom").decode(raw) for _, _, raw in bag.messages(["/odom"])]
    measured = {m.header.stamp.sec * 10**9 + m.header.stamp.nanosec: m.twist.twist.linear.x for m in odometry}
    stamps, values = node.table(0.99 * len(measured))
    answered = np.array([stamp in measured for stamp in stamps])
    assert answered.sum() >= 0.99 * len(measured)
    node.says("/cmd_vel is stamped by another clock")

    raw, (speed, _, _, status) = np.array([measured[s] for s in stamps if s in measured]), values[answered].T
    assert np.mean(status == 0) > 0.9
    assert np.nanmean(np.abs(np.diff(speed))) < 0.3 * np.mean(np.abs(np.diff(raw)))
    at_rest = np.flatnonzero(np.abs(raw) > 0.1 * np.median(np.abs(raw)))[-1] + 1
    assert np.abs(speed[at_rest + 2 :]).max() < 0.2 * np.nanmax(speed)


def test_loop_and_clock_until_ctrl_c(peer, tmp_path, data):
    times = [data.start + k * data.T for k in range(4)]
    with write_bag(tmp_path / "bag") as bag:
        for k, time in enumerate(times):
            bag.write("/joints", "sensor_msgs/msg/JointState", time, {"position": [k]})
    joints, clock = peer.collect(JointState, "/joints"), peer.collect(Clock, "/clock")
    command = [sys.executable, "-m", "sm_filter_ros.cli", "play", tmp_path / "bag", "--loop", "--clock"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as player:
        try:
            peer.until(lambda: len(joints) >= 10)
        finally:
            player.send_signal(signal.SIGINT)
        assert (player.communicate(timeout=10)[1], player.returncode) == ("", 0)
    assert [message.position[0] for message in joints[:10]] == [0, 1, 2, 3, 0, 1, 2, 3, 0, 1]
    told = {message.clock.sec * 10**9 + message.clock.nanosec for message in clock}
    assert told > set(times)
    assert (min(told), max(told)) == (times[0], times[-1])


@pytest.mark.parametrize("rate", [0, -1, float("nan")])
def test_the_rate_must_be_positive(rate):
    with pytest.raises(SmFilterError, match="positive"):
        play("bag", rate=rate)


def test_a_helper_nodes_executor_is_shut_down_even_after_an_error():
    with pytest.raises(SmFilterError), ros_node("helper") as node:
        executor = node.executor
        assert executor.get_nodes() == [node]
        raise SmFilterError("refused")
    assert executor.get_nodes() == []


def test_nothing_is_played_to_a_filter_that_could_not_start(spawn, peer, tmp_path, data):
    with write_bag(tmp_path / "bag") as bag:
        bag.write("/joints", "sensor_msgs/msg/JointState", data.start, {"position": [1]})
    joints = peer.collect(JointState, "/joints")
    name = spawn(model="mistyped.smf", namespace="/replayed").name
    with pytest.raises(SmFilterError, match="/replayed/sm_filter could not start, so nothing was played"):
        play(tmp_path / "bag", wait_for=name)
    assert joints == []
