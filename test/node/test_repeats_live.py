"""A driver that publishes five times as fast as its hardware updates, in a table, in a bag and live."""

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from scipy.signal import lfilter

from sm_filter_ros import Model
from sm_filter_ros.cli.main import main
from sm_filter_ros.logs.bags.writer import header, write_bag

COMMAND, SENSOR = "/cmd_vel:twist.linear.x", "/odom:twist.twist.linear.x"
STEP, START, HELD, NOISE = 10_000_000, 1_700_000_000 * 10**9, 5, 0.02
PARKED = slice(600, 900)


def drive(count, seed):
    """The robot is parked for a while, and its sensor then reads exactly zero."""
    random = np.random.default_rng(seed)
    u = np.repeat(random.uniform(-1, 1, count // 50), 50)
    u[PARKED.start - 150 : PARKED.stop] = 0
    z = lfilter([0, 0.05], [1, -0.95], u)
    y = z + random.normal(0, NOISE, count)
    y[PARKED] = 0
    return u, np.repeat(y[::HELD], HELD), z


def save(folder, name, u, y):
    times = (START + STEP * np.arange(len(u))).tolist()
    rows = list(zip(times, u.tolist(), y.tolist(), strict=True))
    lines = [f"time_ns,{COMMAND},{SENSOR}", *(",".join(map(str, row)) for row in rows)]
    (folder / f"{name}.csv").write_text("\n".join(lines))
    with write_bag(folder / name) as bag:
        for time, command, value in rows:
            sent, measured = ({"linear": {"x": each}} for each in (command, value))
            stamped = {"header": header(time)}
            bag.write("/odom", "nav_msgs/msg/Odometry", time, {**stamped, "twist": {"twist": measured}})
            bag.write("/cmd_vel", "geometry_msgs/msg/TwistStamped", time, {**stamped, "twist": sent})


def test_all_three_take_the_fresh_values_and_go_on_while_the_robot_stands(node, tmp_path, same):
    def sm_filter(*arguments):
        assert main([str(argument) for argument in arguments]) == 0

    u, y, z = drive(1200, seed=2)
    save(tmp_path, "fit", *drive(4000, seed=1)[:2])
    save(tmp_path, "run", u, y)
    model = tmp_path / "speed.smf"
    sm_filter("fit", tmp_path / "fit", "-u", COMMAND, "-y", f"speed={SENSOR}", "-o", model, "--jobs", 1)
    assert Model.load(model).period == pytest.approx(HELD * STEP / 1e9)
    results = []
    for log in ("run", "run.csv"):
        sm_filter("run", model, tmp_path / log, "-o", tmp_path / "out.csv")
        results.append(np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1)[:, 1:])
    same(*results)
    estimate, lower, upper, status = results[0][20:].T
    truth = z[::HELD][20:]
    assert np.std(estimate - truth) < 0.5 * NOISE
    assert (status == 0).all()
    assert np.mean((truth < lower) | (truth > upper)) < 0.01

    node.start(model=str(model), republish=True, deadline=1.0).connect()
    filtered = node.peer.collect(Odometry, f"{node.name}/filtered/odom")
    node.until(lambda: node.peer.node.count_publishers(f"{node.name}/filtered/odom"))
    for k in range(len(u)):
        node.measure(y[k], START + k * STEP)
        node.command(u[k], START + k * STEP)
        if k % 50 == 0:
            node.table(k // HELD + 1)
    stamps, values = node.table(len(truth) + 20)
    assert stamps == list(range(START, START + len(u) * STEP, HELD * STEP))
    same(values, results[0])
    node.until(lambda: filtered and filtered[-1].twist.twist.linear.x == values[-1, 0])
