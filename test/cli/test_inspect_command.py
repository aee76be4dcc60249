import json
import shlex
from pathlib import Path

import pytest

from sm_filter_ros.core import backend
from sm_filter_ros.logs.bags.writer import header, write_bag


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_a_model_is_described_with_the_back_end(cli, logs):
    text = cli("inspect", logs.bag_model).out
    for expected in (
        "speed=/odom:twist.twist.linear.x",
        "Period 0.05 s, order 1",
        backend.describe(),
        "Verdict",
    ):
        assert expected in text
    Path("renamed").write_bytes(logs.bag_model.read_bytes())
    about = strict(cli("inspect", "renamed", "--json").out)
    assert (about["kind"], about["period"], about["backend"]) == ("model", 0.05, backend.name())
    assert [horizon["steps"] for horizon in about["outputs"][0]["horizons"]] == [1, 2, 3]


def test_a_bags_signals_come_with_rate_jitter_gaps_range_and_skew(cli, robot):
    with write_bag("bag") as bag:
        for k in (k for k in range(200) if k not in (50, 51, 120)):
            time = robot.START + k * robot.STEP + (k % 2) * 2_000_000
            wheels = {
                "header": header(time + 774_000_000),
                "name": ["left", "2"],
                "velocity": [k, float("nan")],
            }
            bag.write("/joint_states", "sensor_msgs/msg/JointState", time, wheels)
            if k % 10 == 5:
                bag.write(
                    "/joint_states", "sensor_msgs/msg/JointState", time, {"name": ["arm"], "effort": [1]}
                )
                bag.write("/forces", "std_msgs/msg/Float64MultiArray", time, {"data": [0, -k]})
                bag.write("/scan", "std_msgs/msg/Float64MultiArray", time, {"data": range(360)})
                bag.write("/talk", "std_msgs/msg/String", time, {"data": "hello"})
    signals = {
        signal.pop("signal"): signal for signal in strict(cli("inspect", "bag", "--json").out)["signals"]
    }
    assert signals.pop("/joint_states:velocity[left]") == {
        "samples": 197,
        "minimum": 0,
        "maximum": 199,
        "rate": 20,
        "jitter": pytest.approx(0.002, rel=0.02),
        "gaps": 2,
        "skew": 0.774,
        "note": None,
    }
    assert signals.pop("/joint_states:velocity['2']")["minimum"] is None
    arm = signals.pop("/joint_states:effort[arm]")
    assert (arm["rate"], arm["skew"], arm["note"]) == (2, None, "stamps of zero")
    assert {name: signal["minimum"] for name, signal in signals.items()} == {
        "/forces:data[0]": 0,
        "/forces:data[1]": -195,
    }
    assert "rate 20 Hz, jitter 2 ms, gaps 2, clock skew +0.774 s" in cli("inspect", "bag").out


def test_what_is_listed_can_be_pasted_into_fit(cli, logs, quick):
    line = next(line for line in cli("inspect", logs.bag).out.splitlines() if "wheel_left_joint" in line)
    cli("fit", logs.bag, "-u", "/cmd_vel:linear.x", "-y", shlex.split(line)[0], "-o", "m.smf", *quick)
    rows = logs.table.read_text().partition("\n")[2]
    Path("odd.csv").write_text("time,a=b,it's (m/s),\x1b[2Jx\n" + rows)
    text = cli("inspect", "odd.csv").out
    listed = [shlex.split(line)[0] for line in text.splitlines() if " Hz" in line]
    assert listed == ["2", "it's (m/s)", "4"]
    assert "\x1b" not in text
    cli("fit", "odd.csv", "-u", listed[0], "-y", listed[1], "-o", "m.smf", *quick)


def test_a_header_that_begins_with_a_dash_is_shown(cli, logs, quick):
    Path("dash.csv").write_text("time,- throttle,- 5 m/s,-x\n" + logs.table.read_text().partition("\n")[2])
    lines = [line for line in cli("inspect", "dash.csv").out.splitlines() if " Hz" in line]
    listed = [shlex.split(line)[0] for line in lines]
    assert listed == ["- throttle", "- 5 m/s", "4"]
    assert "headed '-x'" in lines[2]  # which would be taken for an option
    cli("fit", "dash.csv", "-u", listed[0], "-y", listed[1], "-o", "m.smf", *quick)


def test_a_table_without_time_is_listed_without_rates(cli):
    Path("bare.dat").write_text("1 5\n0 4\n1 7\n")
    about = strict(cli("inspect", "bare.dat", "--json").out)
    assert [(s["signal"], s["maximum"], s["rate"]) for s in about["signals"]] == [
        ("1", 1, None),
        ("2", 7, None),
    ]
    assert "--period" in about["notes"][0]
    assert "10 Hz" in cli("inspect", "bare.dat", "--period", "0.1").out


def test_what_cannot_be_inspected_is_explained(cli, logs):
    assert "does not exist" in cli.fails("inspect", "nothing")
    assert "not a bag" in cli.fails("inspect", ".")
    Path("cut.smf").write_bytes(logs.bag_model.read_bytes()[:-9])
    assert "cut.smf" in cli.fails("inspect", "cut.smf")
    assert "is a model" in cli.fails("run", logs.bag_model, logs.bag_model, "-o", "out.csv")
