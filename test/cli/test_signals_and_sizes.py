"""All joints at once, the angles of a quaternion, packed bags, and refusals that come before the work."""

import gzip
import math
import shutil

import numpy as np
import pytest

from sm_filter_ros import Model
from sm_filter_ros.jobs import fitting
from sm_filter_ros.logs import reading
from sm_filter_ros.logs.bags.message_types import standard_types
from sm_filter_ros.logs.bags.writer import header, write_bag

JOINT_STATE = "sensor_msgs/msg/JointState"
EVERY = ["-u", "/goal:effort[*]", "-y", "v=/joints:velocity[*]"]


def result(path):
    return np.loadtxt(path, delimiter=",", skiprows=1)


def record_arm(robot, path, names):
    u, y, _ = robot.simulate(200)
    columns = [["hip", "knee"].index(name) for name in names]
    with write_bag(path) as bag:
        for k in range(200):
            time = robot.START + k * robot.STEP
            named = {"header": header(time), "name": names}
            bag.write("/joints", JOINT_STATE, time, {**named, "velocity": y[k, columns]})
            bag.write("/joints", JOINT_STATE, time, {**named, "name": ["finger"], "position": [0.0]})
            bag.write("/goal", JOINT_STATE, time, {**named, "effort": u[k, columns]})


def test_a_star_stands_for_all_joints_in_the_models_order(cli, robot, quick):
    record_arm(robot, "one", ["hip", "knee"])
    record_arm(robot, "other", ["knee", "hip"])
    assert "stands for hip, knee" in cli("fit", "one", *EVERY, "-o", "arm.smf", *quick).out
    source = Model.load("arm.smf").source
    assert source.inputs == ("/goal:effort[hip]", "/goal:effort[knee]")
    assert source.outputs == ("v/hip=/joints:velocity[hip]", "v/knee=/joints:velocity[knee]")
    cli("run", "arm.smf", "one", "-o", "one.csv")
    cli("run", "arm.smf", "other", *EVERY, "-o", "other.csv")
    np.testing.assert_array_equal(result("one.csv"), result("other.csv"))
    record_arm(robot, "less", ["hip"])
    assert "2 inputs, and 1 are given" in cli.fails("run", "arm.smf", "less", *EVERY, "-o", "x.csv")
    assert "no entries" in cli.fails("fit", "one", "-u", "/goal:position[*]", *EVERY[2:], "-o", "x.smf")


@pytest.mark.parametrize(
    ("names", "signals", "expected"),
    [
        ("u[0],u[1],y[0],y[1]", "u[*] y[*]", ("y[0]", "y[1]")),
        ("u1,u2,y1,y2", "u[*] v=y[*]", ("v/1", "v/2")),
        ("pwm_l,pwm_r,rpm_l,rpm_r", "pwm[*] rpm[*]", ("rpm[l]", "rpm[r]")),
        (
            "/j/a_1/effort,/j/b/effort,/j/a_1/velocity,/j/b/velocity",
            "/j:effort[*] v=/j:velocity[*]",
            ("v/a_1", "v/b"),
        ),
    ],
)
def test_a_star_stands_for_a_tables_columns(names, signals, expected, robot, prepared, tmp_path):
    u, y, _ = robot.simulate(50)
    np.savetxt(
        tmp_path / "log.csv", np.column_stack([np.arange(50) / 20, u, y]), delimiter=",", header=f"t,{names}"
    )
    found = prepared(tmp_path / "log.csv", *signals.split())
    assert tuple(found.names) == expected
    np.testing.assert_array_equal(
        np.hstack([found.streams[0].u, found.streams[0].y])[:-1], np.hstack([u, y])[:-1]
    )


def test_a_bags_quaternion_has_angles(cli, robot, prepared, quick, tmp_path):
    u, y, _ = robot.simulate(100)
    with write_bag("bag") as bag:
        for k in range(100):
            time, turned = (
                robot.START + k * robot.STEP,
                {"z": math.sin(y[k, 0] / 2), "w": math.cos(y[k, 0] / 2)},
            )
            bag.write("/imu", "sensor_msgs/msg/Imu", time, {"header": header(time), "orientation": turned})
            bag.write("/q", "geometry_msgs/msg/Quaternion", time, turned)
            bag.write("/u", "std_msgs/msg/Float64", time, {"data": u[k, 0]})
    for signal in ("/imu:orientation.yaw", "/q:yaw"):
        (series,) = prepared(tmp_path / "bag", "/u:data", signal).recordings[0].outputs
        np.testing.assert_allclose(series.values, y[:, 0], atol=1e-14)
        assert series.signal.is_angle
        assert signal in cli("inspect", "bag").out
    printed = cli("fit", "bag", "-u", "/u:data", "-y", "/imu:orientation.z", "-o", "z.smf", *quick)
    assert "Use /imu:orientation.yaw" in printed.err


def test_a_packed_bag_gives_the_same_result(cli, logs, tmp_path):
    shutil.make_archive("bag", "zip", logs.bag.parent, logs.bag.name)
    (tmp_path / "bag.mcap.gz").write_bytes(gzip.compress(next(logs.bag.glob("*.mcap")).read_bytes()))
    plain = cli("run", logs.bag_model, logs.bag, "-o", "plain.csv")
    for packed in ("bag.zip", "bag.mcap.gz"):
        assert cli("run", logs.bag_model, packed, "-o", "packed.csv").err == plain.err
        np.testing.assert_array_equal(result("packed.csv"), result("plain.csv"))
    cli("run", logs.bag_model, "bag.zip", "-o", "result")
    assert "/sm_filter/estimate" in cli("inspect", "result").out


@pytest.mark.parametrize("name", ["a", "wheel", "left_wheel"])
def test_a_bag_that_rclpy_serialised_is_read(name, robot, prepared, tmp_path):
    serialise = pytest.importorskip("rclpy.serialization").serialize_message
    kind = pytest.importorskip("sensor_msgs.msg").JointState
    with write_bag(tmp_path / "bag") as bag:
        for k in range(20):
            raw = serialise(kind(name=[name], position=[float(k)], velocity=[-float(k)]))
            bag.write_raw("/j", JOINT_STATE, robot.START + k * robot.STEP, raw, standard_types())
    found = prepared(tmp_path / "bag", "/j:velocity[0]", f"/j:position[{name}]")
    assert (found.streams[0].y[:, 0].tolist(), found.warnings) == (list(range(20)), [])


def test_a_model_of_named_files_runs_on_others(cli, logs, quick):
    cli("fit", logs.table, "-u", "log.csv:throttle", "-y", "speed=log.csv:speed", "-o", "m.smf", *quick)
    cli("run", "m.smf", shutil.copy(logs.table, "other.csv"), "-o", "a.csv")
    cli("run", logs.table_model, logs.table, "-o", "b.csv")
    np.testing.assert_array_equal(result("a.csv"), result("b.csv"))


def test_a_log_that_is_too_long_is_refused_from_its_first_lines(cli, logs, quick, monkeypatch, tmp_path):
    monkeypatch.setattr(reading, "PREVIEW_LINES", 50)
    monkeypatch.setattr(fitting, "MAX_SAMPLES", 300)
    fit = ["fit", "-o", "m.smf", *logs.columns, *quick]
    cli(*fit, logs.table)
    (tmp_path / "long.csv").write_text(logs.table.read_text() + "15,this line,is never,read\n")
    assert "301 samples, beyond the limit of 300" in cli.fails(*fit, "long.csv")
    cli(*fit, "--period", "0.1", shutil.copy(logs.table, "thinned.csv"))
    monkeypatch.setattr(fitting, "MAX_SAMPLES", 299)
    assert "beyond the limit" in cli.fails("fit", logs.bag, *logs.topics, "-o", "m.smf")


def test_an_oversized_paper_fit_is_refused_before_the_log_is_sampled(cli, logs, monkeypatch):
    monkeypatch.delattr(fitting.recorded, "sample")
    monkeypatch.setattr("sm_filter_ros.model.limits.MAX_REGRESSOR_CELLS", 1000)
    settings = ["--paper", "--order", "2", "--horizon", "10", "--noise-bound", "1"]
    assert "13 parameters over 289 samples" in cli.fails(
        "fit", logs.table, *logs.columns, "-o", "m.smf", *settings
    )


def test_run_gives_the_same_for_lost_rows_as_for_rows_of_nan(cli, logs, tmp_path):
    lines = list(enumerate(logs.table.read_text().splitlines(keepends=True)))
    lost = {50, *range(100, 130)}
    (tmp_path / "lost.csv").write_text("".join(line for k, line in lines if k not in lost))
    (tmp_path / "nan.csv").write_text(
        "".join(f"{(k - 1) / 20},nan,,\n" if k in lost else line for k, line in lines)
    )
    for name in ("lost", "nan"):
        cli("run", logs.table_model, f"{name}.csv", "-o", f"{name}.out.csv")
    np.testing.assert_array_equal(result("lost.out.csv"), result("nan.out.csv"))


def test_a_model_of_two_files_does_not_take_both_signals_from_one(cli, logs, quick):
    files = [shutil.copy(logs.table, name) for name in ("a.csv", "b.csv")]
    cli("fit", *files, "-u", "a.csv:throttle", "-y", "b.csv:speed", "-o", "m.smf", *quick)
    cli("run", "m.smf", *files, "-o", "out.csv")
    assert "no file is called 'a.csv'" in cli.fails("run", "m.smf", "b.csv", "-o", "out.csv")
