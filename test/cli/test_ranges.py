"""--valid-range, --bandwidth, and readings that are out of range in tables and bags."""

import math
import re
from pathlib import Path

import numpy as np
import pytest

from sm_filter_ros.cli.arguments import build_parser
from sm_filter_ros.jobs.named import for_sensors
from sm_filter_ros.logs.bags.signals import read_bag
from sm_filter_ros.logs.bags.writer import header, write_bag
from sm_filter_ros.signals.names import Signal

QUICK = ["--order", "1", "--horizon", "4", "--jobs", "1"]


def save(name, times, *columns):
    np.savetxt(name, np.column_stack([times, *columns]), header="time u y")
    return name


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-5:5", ("", (-5, 5))),
        ("-.5:", ("", (-0.5, math.inf))),
        ("-inf:1e3", ("", (-math.inf, 1000))),
        ("/a:b=:-2", ("/a:b", (-math.inf, -2))),
    ],
)
def test_a_range_may_be_negative_or_open(text, expected):
    arguments = build_parser().parse_args(["fit", "log", "--valid-range", text, "-y", "y", "-o", "m"])
    assert arguments.valid_ranges == [expected]


def test_sensors_of_one_name_get_one_value_or_each_its_own():
    names = ["a", "b", "a", "c"]
    assert for_sensors("--x", [("a", 1), ("", 3), ("a", 2)], names) == [1, 3, 2, 3]
    assert for_sensors("--x", [("a", 1)], names) == [1, None, 1, None]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--valid-range 5:1", "LOW below HIGH"),
        ("--valid-range 5", "is not LOW:HIGH"),
        ("--valid-range sped=0:1", "names 'sped'"),
        ("--valid-range speed=0:1 --valid-range speed=0:2", "2 times for 'speed'"),
        ("--valid-range 50:60", "valid range"),
        ("--bandwidth 0", "positive frequency"),
        ("--bandwidth 1 --bandwidth 2", "without a name"),
    ],
)
def test_bad_options_are_refused_by_their_cause(options, cause, cli, logs):
    assert cause in cli.fails("fit", logs.table, *logs.columns, "-o", "m.smf", *options.split())


def test_a_tables_statements_go_through_fit_inspect_run_and_report(cli, robot):
    u, y, _ = (each[:, 0] for each in robot.simulate(500))
    y[100:103], y[200], y[300:305] = -math.inf, math.inf, 8190
    log = save("log.txt", np.arange(500) / 20, u, y)
    options = ["--valid-range", "-5:5", "--bandwidth", "y=2", *QUICK]
    fitted = cli("fit", log, "-u", "u", "-y", "y", "-o", "m.smf", *options).out
    assert "9 reading(s) left out, outside the valid range" in fitted
    described = cli("inspect", "m.smf").out
    for line in ("Bandwidth 2 Hz.", "Valid range: from -5 up to 5. Rails: none.", "sensor are watched for"):
        assert line in described

    summary = cli("run", "m.smf", log, "-o", "out.csv").out
    assert re.search(r" 9 +1.8% +status 9", summary)
    assert re.search(r"miss in 0.00% of [1-9]\d\d checks", summary)
    rows, stated = np.loadtxt("out.csv", delimiter=",", skiprows=1), np.abs(y) > 5
    np.testing.assert_array_equal(rows[stated, 1:], [[each, -math.inf, math.inf, 9] for each in y[stated]])
    cli("run", "m.smf", log, "-o", "bag")
    (estimates,) = read_bag(Path("bag"), [], [Signal.parse("/sm_filter/estimate:position[y]")], []).outputs
    np.testing.assert_array_equal(estimates.values, rows[:, 1])

    report = cli("report", "m.smf", log, "-o", "r.html")
    assert "appears to help: it beats both" in report.out and "leave out 9 sample(s)" in report.out
    assert not re.search(r"\b(nan|inf)\b|encountered", report.out + report.err)


def test_a_bags_readings_are_held_to_their_messages_limits(tmp_path):
    readings = [1.0, 0.0, 8.0, -math.inf, math.nan, 4.0]
    with write_bag(tmp_path / "bag") as bag:
        for k, value in enumerate(readings, 1):
            fields = {"header": header(k * 10**9), "min_range": 0.05, "max_range": 4.0, "range": value}
            bag.write("/one", "sensor_msgs/msg/Range", k * 10**9, fields)
            fields = {"header": header(k * 10**9), "range_min": 0.05, "range_max": 4.0, "ranges": [2, value]}
            bag.write("/scan", "sensor_msgs/msg/LaserScan", k * 10**9, fields)
    signals = [Signal.parse("/one:range"), Signal.parse("/scan:ranges[1]")]
    recording = read_bag(tmp_path / "bag", signals[:1], signals, [])
    for series in recording.outputs:
        np.testing.assert_array_equal(series.values, [1, -math.inf, math.inf, -math.inf, math.nan, 4])
    np.testing.assert_array_equal(recording.inputs[0].values, [1, *[math.nan] * 4, 4])


def test_regridding_leaves_codes_as_they_are(cli, robot, prepared):
    u, y, _ = (each[:, 0] for each in robot.simulate(600))
    y[50::40], y[70::40] = 8190, -math.inf
    log = save("log.txt", np.cumsum(np.random.default_rng(0).uniform(0.02, 0.08, 600)), u, y)
    found = prepared(Path(log), "u", "y")
    assert any("comes unevenly" in note for note in found.notes)
    values = found.streams[0].y
    assert set(values[np.abs(values) > 5]) == {8190, -math.inf}
    cli("fit", log, "-u", "u", "-y", "y", "-o", "m.smf", *QUICK)
    assert "Valid range: below 8190." in cli("inspect", "m.smf").out


def test_thinning_passes_over_no_infinite_reading(cli, robot, prepared):
    u, y, _ = (each[:, 0] for each in robot.simulate(200))
    y[101] = -math.inf
    found = prepared(Path(save("log.txt", np.arange(200) / 20, u, y)), "u", "y", period=0.2)
    assert np.flatnonzero(np.isinf(found.streams[0].y)).tolist() == [26]
