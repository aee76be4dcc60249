"""`--rates` and `--rate-sensor`."""

import re
from pathlib import Path

import numpy as np
import pytest

from sm_filter_ros import Model
from sm_filter_ros.logs.bags.bag import open_bag
from sm_filter_ros.signals.names import Signal, columns

RESULTS = columns(["pitch", "elbow", "pitch/rate", "elbow/rate"])


def read(path):
    names = Path(path).read_text().partition("\n")[0].split(",")
    return dict(zip(names, np.loadtxt(path, delimiter=",", skiprows=1).T, strict=True))


def holds(table, name, truth, rows=slice(50, None)):
    lower, upper, status = (table[f"{name}/{part}"][rows] for part in ("lower", "upper", "status"))
    missed = (status == 0) & ((truth[rows] < lower) | (truth[rows] > upper))
    return np.mean(status == 0) > 0.95 and missed.mean() < 0.02


def test_the_rates_follow_the_outputs_and_change_nothing_else(cli, arm):
    cli("run", arm.path, arm.fresh, "-o", "plain.csv")
    printed = cli("run", arm.path, arm.fresh, "--rates", "-o", "rates.csv").out
    plain, table = read("plain.csv"), read("rates.csv")
    assert list(table) == ["time", *RESULTS] and list(plain) == ["time", *RESULTS[:8]]
    np.testing.assert_array_equal([table[name] for name in plain], list(plain.values()))
    for name in ("pitch", "elbow"):
        assert holds(table, name, arm.angle) and holds(table, f"{name}/rate", arm.rate)
        assert np.std((table[f"{name}/rate"] - arm.rate)[50:]) < 0.03
    (bias,) = re.findall(r"Bias of /imu:angular_velocity.y at the log's end: (\S+)", printed)
    assert float(bias) == pytest.approx(arm.drift, abs=0.015) and "\nelbow/rate\n" in printed

    cli("run", arm.path, arm.fresh, "--rates", "-o", "bag")
    with open_bag(Path("bag")) as bag:
        *_, (topic, _, raw) = bag.messages(["/sm_filter/estimate"])
        message = bag.decoder(topic).store.deserialize_cdr(raw, "sensor_msgs/msg/JointState")
    assert message.name == RESULTS and message.position.tolist() == [table[name][-1] for name in RESULTS]


def test_a_rate_sensor_comes_after_the_outputs_and_is_shown(cli, arm):
    model = Model.load(arm.path)
    assert model.sensors == (0, 1, 0) and model.source.outputs[2] == "pitch=/imu:angular_velocity.y"
    printed = cli("inspect", arm.path).out
    assert re.search(r"rate sensor +pitch=/imu:angular_velocity.y", printed)
    scale = re.search(r"sensor 2 reads ([\d.]+) times the first's rate", printed)[1]
    assert float(scale) == pytest.approx(1.1, abs=0.05)


def heading_tables(name, seed, *, angle_every, gyro_every, silent=()):
    """A compass that wraps and a gyro in degrees, each in its own file. Returns the truth at the compass."""
    random, seconds = np.random.default_rng(seed), np.arange(6000) / 100
    rate = 0.6 + np.sin(0.7 * seconds + seed) + 0.5 * np.sin(1.9 * seconds)
    angle = np.cumsum(rate) / 100 - rate / 200
    compass = np.angle(np.exp(1j * (angle + random.normal(0, 0.03, 6000))))
    gyro = np.degrees(rate + 0.02 + random.normal(0, 0.02, 6000))
    for kind, values, every in (("angle", compass, angle_every), ("gyro", gyro, gyro_every)):
        rows = np.arange(0, 6000, every)
        rows = rows[(rows < 3000) | (rows >= 3300)] if kind in silent else rows
        table = np.column_stack([1 + seconds[rows], values[rows]])
        np.savetxt(f"{name}_{kind}.csv", table, delimiter=",", header=f"time,{kind}", comments="")
    return angle[::angle_every]


@pytest.mark.parametrize("gyro_every", [1, 10], ids=["faster", "slower"])
def test_a_gyro_at_its_own_rate_beside_a_heading_and_either_falls_silent(gyro_every, cli):
    paces = {"angle_every": 5, "gyro_every": gyro_every}
    heading_tables("fit", 0, **paces)
    signals = ["-y", "a=angle", "--rate-sensor", "a=gyro", "--valid-range", "a=-4:4", "--jobs", "1"]
    cli("fit", "fit_angle.csv", "fit_gyro.csv", *signals, "-o", "m.smf")
    assert Model.load("m.smf").channels[0].secondaries[0].scale == pytest.approx(np.degrees(1), rel=0.05)
    for silent in ("angle", "gyro"):
        truth = heading_tables(silent, 1, **paces, silent=[silent])
        printed = cli("run", "m.smf", f"{silent}_angle.csv", f"{silent}_gyro.csv", "-o", "out.csv")
        table = read("out.csv")
        truth = truth + 2 * np.pi * np.round((table["a"] - truth) / (2 * np.pi))
        assert f"{silent} is silent" in printed.err
        assert holds(table, "a", truth) and holds(table, "a", truth, slice(600, 660))
        widths = table["a/upper"] - table["a/lower"]
        assert widths[655] > np.median(widths) and np.std((table["a"] - truth)[50:600]) < 0.015


def test_each_joints_velocity_goes_with_its_position(prepared, tmp_path):
    rows = np.column_stack([np.arange(50) / 10, np.random.default_rng(0).normal(size=(50, 4))])
    header = "time,position[0],position[1],velocity[0],velocity[1]"
    np.savetxt(tmp_path / "log.csv", rows, delimiter=",", header=header, comments="")
    found = prepared(tmp_path / "log.csv", [], "q=position[*]", of_rates=[Signal.parse("q=velocity[*]")])
    assert (found.names, found.sensors, found.derivatives) == (["q/0", "q/1"], [0, 1, 0, 1], [0, 0, 1, 1])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--rate-sensor sped=true_speed", "--rate-sensor names 'sped', but the outputs are speed."),
        ("--rate-sensor true_speed", "Write --rate-sensor NAME=true_speed"),
        ("--rate-sensor speed=speed", "as the output and as its rate"),
        ("--rate-sensor speed=throttle", "both an input and an output"),
        ("--rate-sensor speed=true_speed --paper", "Leave out --rate-sensor, or --paper"),
    ],
)
def test_a_rate_sensor_that_makes_no_sense_is_refused(options, cause, cli, logs):
    assert cause in cli.fails("fit", logs.table, *logs.columns, *options.split(), "-o", "m.smf")


def test_rates_are_refused_for_a_paper_model_and_where_their_names_are_taken(cli, logs, arm):
    for command in ("run", "report"):
        assert "--paper model has no rates" in cli.fails(
            command, logs.table_model, logs.table, "--rates", "-o", "out.csv"
        )
    names = ["a=/imu:orientation.pitch", "a/rate=/joint_states:position[elbow]", "/imu:angular_velocity.y"]
    renamed = [word for name in names for word in ("-y", name)]
    assert "called 'a/rate'" in cli.fails("run", arm.path, arm.fresh, *renamed, "--rates", "-o", "out.csv")
