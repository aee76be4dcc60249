"""Which of several files a signal is taken from."""

import numpy as np
import pytest

from sm_filter_ros.errors import SmFilterError

U, Y = np.random.default_rng(0).normal(size=(2, 40)).round(3)


@pytest.fixture
def export(tmp_path):
    """Writes what `rostopic echo -p` gives for a JointState with one velocity."""

    def write(name, values, start=100):
        rows = (f"{(10 * start + k) * 10**8},hip,{value},{value + 1}\n" for k, value in enumerate(values))
        (tmp_path / name).write_text("%time,field.name0,field.velocity0,field.effort0\n" + "".join(rows))
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    ("files", "command", "sensor"),
    [
        (("a.csv", "b.csv"), "a.csv:field.velocity0", "b:velocity[0]"),
        (("a.csv", "b.csv"), "{}/a.csv:3", "{}/b.csv:velocity[hip]"),
        (("cmd.csv", "joint_states.csv"), "/cmd:velocity[0]", "/joint_states:velocity[*]"),
        (("run1-arm-cmd.csv", "_slash_state.csv"), "/arm/cmd:velocity[0]", "/arm/state:velocity[0]"),
        (("day_cmd_vel.csv", "day_vel.csv"), "/cmd_vel:velocity[0]", "/vel:velocity[0]"),
        (("odom_goal.csv", "odom.csv"), "/odom/goal:velocity[0]", "/odom:velocity[0]"),
        (("a.csv", "state.csv"), "/cmd:velocity[0]", "/state:velocity[0]"),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_a_signal_finds_its_file(files, command, sensor, order, export, tmp_path, prepared):
    paths = [export(files[0], U), export(files[1], Y)][::order]
    (stream,) = prepared(paths, command.format(tmp_path), sensor.format(tmp_path)).streams
    np.testing.assert_array_equal(stream.u[:-1, 0], U[:-1])
    np.testing.assert_array_equal(stream.y[:, 0], Y)


@pytest.mark.parametrize(
    ("files", "command", "sensor", "message"),
    [
        ("a b", "effort[0]", "velocity[0]", "a.csv or .*b.csv.*FILE:column"),
        ("a b", "/cmd:effort[0]", "/state:velocity[0]", "FILE:column"),
        ("a state", "/state:effort[0]", "/state:velocity[0]", "FILE:column"),
        ("a b", "a:effort[0]", "velocity[0]", "FILE:column"),
        ("a", "/cmd:effort[0]", "/state:velocity[0]", "export of one topic"),
        ("a b", "c.csv:effort[0]", "b:velocity[0]", "no file is called 'c.csv'"),
        ("a b", "a:efort[0]", "b:velocity[0]", "a.csv has no column"),
        ("a b c", "a:effort[0]", "b:velocity[0]", "None of the signals is taken from .*c.csv"),
        ("cmd one_state other_state", "/cmd:effort[0]", "/state:velocity[0]", "one_state.csv or"),
    ],
)
def test_what_stays_ambiguous_is_refused(files, command, sensor, message, export, prepared):
    with pytest.raises(SmFilterError, match=message):
        prepared([export(f"{name}.csv", U) for name in files.split()], command, sensor)


def test_exports_of_different_times_are_several_logs(export, prepared):
    result = prepared([export("a.csv", U), export("b.csv", Y, 200)], "/j:effort[0]", "/j:velocity[0]")
    np.testing.assert_array_equal(result.streams[0].y[:, 0], [*U, np.nan, *Y])


def test_a_file_without_times_is_not_joined_to_one_with(export, tmp_path, prepared):
    (tmp_path / "cmd.yaml").write_text("".join(f"data: {value}\n---\n" for value in U))
    with pytest.raises(SmFilterError, match=r"cmd\.yaml has no time column"):
        prepared([tmp_path / "cmd.yaml", export("j.csv", Y)], "/cmd:data", "/j:velocity[0]", period=0.1)
