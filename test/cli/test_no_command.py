"""No -u, through each command."""

import base64
import re
from pathlib import Path

import numpy as np
import pytest
import yaml

from sm_filter_ros import Filter, Model
from sm_filter_ros.identify import no_command

SPEED, GYRO = "speed=/odom:twist.twist.linear.x", "turn=/imu:angular_velocity.z"


def write(path, **columns):
    np.savetxt(
        path, np.column_stack([*columns.values()]), "%.17g", ",", header=",".join(columns), comments=""
    )
    return Path(path)


def result(path):
    return np.loadtxt(path, delimiter=",", skiprows=1)[:, 1:]


def parameters(path):
    return yaml.safe_load(Path(path).read_text())["/**"]["ros__parameters"]


def test_a_table_of_one_column_gives_the_librarys_numbers(cli, undriven):
    y = np.where(np.arange(400) == 200, np.nan, undriven.y)
    write("log.csv", force=y)
    assert "-u" not in cli("inspect", "log.csv").out
    assert "--period" in cli.fails("fit", "log.csv", "-y", "force", "-o", "m.smf")
    fitted = cli("fit", "log.csv", "-y", "force", "--period", 0.05, "-o", "m.smf", "--params", "m.yaml")
    assert "No -u is given" in fitted.out
    assert "inputs" not in parameters("m.yaml") and parameters("m.yaml")["outputs"] == ["force=/TOPIC:FIELD"]
    assert re.search(r"inputs +none", cli("inspect", "m.smf").out)

    cli("run", "m.smf", "log.csv", "-o", "out.csv")
    np.testing.assert_array_equal(result("out.csv"), np.hstack(Filter(Model.load("m.smf")).run(None, y)))
    cli("run", "m.smf", "log.csv", "-o", "out_bag")
    listed = cli("inspect", "out_bag").out
    assert "/sm_filter/measurements" in listed and "/sm_filter/inputs" not in listed


def test_a_bag_with_several_outputs_and_two_sensors_of_one(cli, logs):
    signals = ["-y", SPEED, "-y", GYRO, "-y", "turn=/odom:twist.twist.angular.z"]
    fitted = cli("fit", logs.bag, *signals, "-o", "m.smf", "--params", "m.yaml", "--jobs", 1)
    model = Model.load("m.smf")
    assert (model.n_inputs, model.sensors) == (0, (0, 1, 1)) and "filter.launch.py" in fitted.out
    assert "inputs" not in parameters("m.yaml") and parameters("m.yaml")["outputs"] == signals[1::2]
    cli("run", "m.smf", logs.bag, "-o", "out.csv")
    assert result("out.csv").shape == (300, 8) and np.isfinite(result("out.csv")[50:]).all()


def test_logs_and_their_segments_are_kept_apart(prepared, undriven, tmp_path):
    seconds, y = 0.05 * np.arange(400), undriven.y
    paused = write(tmp_path / "paused.csv", time=seconds + 60 * (seconds >= 10), force=y)
    other = write(tmp_path / "other.csv", time=seconds, force=y + 100)
    ready = prepared([paused, other], [], "force")
    (stream,) = ready.streams
    measured = np.isfinite(stream.y[:, 0])
    segments = np.cumsum(np.isnan(no_command.stand_in(stream.y)[:, 0]))
    assert np.unique(segments[measured], return_counts=True)[1].tolist() == [200, 200, 400]
    assert ready.moment(0, len(stream.y) - 1) == (ready.recordings[1].name, pytest.approx(19.95), y[-1] + 100)


def test_an_uneven_angle_is_fitted_and_reported(cli):
    seconds = np.cumsum(0.05 * (1 + 0.3 * np.sin(np.arange(600) / 40)))
    z = 40 * seconds + 30 * np.sin(0.5 * seconds)
    write("log.csv", time=seconds, angle=(z + np.random.default_rng(0).normal(0, 2, 600)) % 360)
    assert "comes unevenly" in cli("fit", "log.csv", "-y", "angle", "-o", "m.smf", "--jobs", 1).out
    cli("run", "m.smf", "log.csv", "-o", "out.csv")
    assert np.std((result("out.csv")[50:, 0] - z[50:] + 180) % 360 - 180) < 2
    cli("report", "m.smf", "log.csv", "-o", "r.html")
    assert "wrap every 360" in Path("r.html").read_text()


def test_the_report_shows_no_command(cli, undriven):
    undriven.model.save("m.smf")
    write("log.csv", force=undriven.y)
    assert "-y SIGNAL" in cli.fails("report", "m.smf", "log.csv", "-o", "r.html")
    cli("report", "m.smf", "log.csv", "-y", "force", "-o", "r.html")
    page = Path("r.html").read_text()
    assert "with no command" in page and "Noise over time" in page
    for words in ("knows the command", "logged commands", "zero command", "the gain is", "inputs:"):
        assert words not in page
    overview, _, changes, *_ = (base64.b64decode(data) for data in re.findall(r"base64,([\w+/=]+)", page))
    assert overview.count(b'id="axes_') == changes.count(b'id="axes_') == 1


def test_the_papers_method(cli, logs, quick):
    cli("fit", logs.table, "-y", "speed", "-o", "m.smf", *quick)
    cli("run", "m.smf", logs.table, "-o", "out.csv")
    y = np.loadtxt(logs.table, delimiter=",", skiprows=1)[:, 2]
    np.testing.assert_array_equal(result("out.csv"), np.hstack(Filter(Model.load("m.smf")).run(None, y)))


@pytest.mark.parametrize("option", ["--command-timeout", "--delay"])
def test_an_option_about_commands_is_refused(option, cli, logs):
    message = cli.fails("fit", logs.table, "-y", "speed", "-o", "m.smf", option, 1)
    assert f"{option} is about a command" in message


def test_a_command_is_refused_by_a_model_without_and_needed_to_record(cli, logs, undriven):
    undriven.model.save("m.smf")
    assert "fitted with no command" in cli.fails("run", "m.smf", logs.table, *logs.columns, "-o", "out.csv")
    assert "required: -u" in cli.fails("record", "-y", SPEED, "--range", 0, 1, "-o", "bag")
