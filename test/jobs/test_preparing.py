"""From logs to the arrays of `fit`."""

import numpy as np
import pytest

from sm_filter_ros.errors import LogError, SignalError
from sm_filter_ros.jobs.fitting import fit_prepared
from sm_filter_ros.logs.bags import signals as bag_signals
from sm_filter_ros.logs.bags.writer import header, write_bag

COMMAND, SPEED, TRUTH = (
    "/cmd_vel:linear.x",
    "speed=/odom:twist.twist.linear.x",
    "/ground_truth:twist.twist.linear.x",
)
POINT = "geometry_msgs/msg/PointStamped"


@pytest.fixture(scope="module")
def drive(robot, tmp_path_factory):
    return robot.record(tmp_path_factory.mktemp("drive") / "bag", 200)


def test_a_bag_gives_the_rows_that_were_simulated(drive, robot, prepared):
    u, y, z = robot.simulate(200)
    result = prepared(drive, COMMAND, SPEED, TRUTH)
    (stream,) = result.streams
    assert stream.period == robot.PERIOD
    for found, expected in ((stream.u[:-1], u[:-1]), (stream.y, y), (stream.truth, z)):
        np.testing.assert_array_equal(found[:, 0], expected[:, 0])
    assert result.source.types == {"/cmd_vel": "geometry_msgs/msg/Twist", "/odom": robot.ODOMETRY}
    assert result.moment(0, 40) == (str(drive), 2.0, y[40, 0])
    assert not result.warnings


def test_several_logs_are_segments(robot, prepared, tmp_path):
    paths = [robot.tabulate(tmp_path / f"{seed}.csv", 100, seed) for seed in (1, 2)]
    result = prepared(paths, "throttle", "speed")
    (stream,) = result.streams
    expected = np.concatenate([robot.simulate(100, 1)[1][:, 0], [np.nan], robot.simulate(100, 2)[1][:, 0]])
    np.testing.assert_array_equal(stream.y[:, 0], expected)
    assert np.isnan(stream.u[100]).all()
    assert result.moment(0, 121)[:2] == (str(paths[1]), 1.0)
    assert len(set(result.source.logs)) == 2


@pytest.mark.parametrize("second_start", [0, 1, 1000])
def test_a_long_gap_or_a_jump_back_in_one_table_starts_a_segment(second_start, robot, prepared, tmp_path):
    u, y, z = robot.simulate(200)
    times = np.concatenate([np.arange(100), 20 * second_start + np.arange(100)]) / 20
    np.savetxt(tmp_path / "log.txt", np.column_stack([times, u[:, 0], y[:, 0], z[:, 0]]), header="t u y z")
    (stream,) = prepared(tmp_path / "log.txt", "u", "y", "z").streams
    np.testing.assert_array_equal(stream.y[:, 0], np.insert(y[:, 0], 100, np.nan))
    np.testing.assert_array_equal(stream.truth[:, 0], np.insert(z[:, 0], 100, np.nan))
    np.testing.assert_array_equal(stream.u[101:-1, 0], u[100:-1, 0])


def test_outputs_at_two_rates_are_fitted_apart_and_keep_their_order(robot, prepared, tmp_path):
    u, y, _ = robot.simulate(400)
    with write_bag(tmp_path / "bag") as bag:
        for k in range(400):
            time = robot.START + k * robot.STEP
            points = {
                "/u": {"x": u[k, 0]},
                "/fast": {"x": y[k, 0], "y": 2 * y[k, 0]},
                "/slow": {"x": y[k, 0]},
            }
            for topic, point in list(points.items())[: 3 - k % 2]:
                bag.write(topic, POINT, time, {"header": header(time), "point": point})
    result = prepared(
        tmp_path / "bag", "/u:point.x", ["a=/fast:point.x", "b=/slow:point.x", "c=/fast:point.y"]
    )
    assert [(stream.members, stream.period) for stream in result.streams] == [([0, 2], 0.05), ([1], 0.1)]
    model = fit_prepared(result, {"paper": True, "order": 1, "horizon": 2}, [0.05, 0.06, 0.1])
    assert [(c.name, c.period, c.noise_bound) for c in model.channels] == [
        ("a", 0.05, 0.05),
        ("b", 0.1, 0.06),
        ("c", 0.05, 0.1),
    ]
    assert model.source.outputs[1] == "b=/slow:point.x"


def test_a_sensor_that_sends_each_message_twice_has_its_true_period(robot, prepared, tmp_path):
    with write_bag(tmp_path / "bag") as bag:
        for k in range(200):
            time = robot.START + k // 2 * robot.STEP
            bag.write("/p", POINT, time + k % 2, {"header": header(time), "point": {"x": 1, "y": k // 2}})
    (stream,) = prepared(tmp_path / "bag", "/p:point.x", "/p:point.y").streams
    assert (stream.period, stream.y[:, 0].tolist()) == (0.05, list(range(100)))


def test_a_longer_period_thins_a_table_and_averages_its_command(robot, prepared, tmp_path):
    u, y, _ = robot.simulate(200)
    (stream,) = prepared(robot.tabulate(tmp_path / "log.csv", 200), "throttle", "speed", period=0.2).streams
    np.testing.assert_array_equal(stream.y[:, 0], y[::4, 0])
    np.testing.assert_allclose(stream.u[:-1, 0], u[:, 0].reshape(-1, 4).mean(axis=1)[:-1], atol=1e-12)


def test_a_truth_is_matched_to_its_output_by_name(drive, robot, prepared):
    (stream,) = prepared(drive, COMMAND, ["/odom:twist.twist.angular.z", SPEED], f"speed={TRUTH}").streams
    assert np.isnan(stream.truth[:, 0]).all()
    np.testing.assert_array_equal(stream.truth[:, 1], robot.simulate(200)[2][:, 0])


@pytest.mark.parametrize(
    ("outputs", "options", "message"),
    [
        ("/odometry:twist.twist.linear.x", {}, "no topic /odometry. The nearest are '/odom'"),
        ("/odom:twist.twist.liner.x", {}, "no field 'liner'.*'linear'"),
        ("/odom:twist.linear.x", {}, "nearest are '/odom:twist.twist.linear.x'"),
        (
            "/joint_states:velocity[left_joint]",
            {},
            r"nearest are '/joint_states:velocity\[wheel_left_joint\]'",
        ),
        ("/joint_states:velocity[7]", {}, "No message.*finite value"),
        ("/imu/angular_velocity/z", {}, "is a bag.*nearest are '/imu:angular_velocity.z'"),
        ([SPEED, "speed/lower=/imu:angular_velocity.z"], {}, "called 'speed/lower'"),
        ("time=/imu:angular_velocity.z", {}, "called 'time'"),
        (COMMAND, {}, "both an input and an output"),
        ([SPEED, "/imu:angular_velocity.z"], {"truths": TRUTH}, "2 outputs and 1 --truth"),
        (SPEED, {"period": 0.1}, "every 0.05 s.*--period is 0.1 s"),
        (SPEED, {"time_column": "t"}, "are for tables"),
    ],
)
def test_a_mistake_is_named(outputs, options, message, drive, prepared):
    with pytest.raises((SignalError, LogError), match=message):
        prepared(drive, COMMAND, outputs, **options)


def test_logs_that_cannot_be_fitted_together_are_refused(robot, prepared, tmp_path):
    fast = robot.tabulate(tmp_path / "fast.csv", 200)
    np.savetxt(
        slow := tmp_path / "slow.txt",
        np.loadtxt(fast, delimiter=",", skiprows=1)[::2],
        header="t throttle speed z",
    )
    with pytest.raises(LogError, match=r"every 0.1 s in .*slow.txt.*Fit them apart"):
        prepared([fast, slow], "throttle", "speed")
    with pytest.raises(LogError, match="given twice"):
        prepared([fast, fast], "throttle", "speed")


def test_a_sensor_without_a_steady_rate_is_refused_for_a_paper_model(prepared, tmp_path):
    random = np.random.default_rng(0)
    rows = np.column_stack(
        [np.cumsum(np.repeat(random.uniform(0.05, 0.2, 20), 30)), random.normal(size=(600, 2))]
    )
    np.savetxt(tmp_path / "log.txt", rows, header="t u y")
    with pytest.raises(LogError, match="without --paper"):
        prepared(tmp_path / "log.txt", "u", "y", settings={"paper": True})


def test_too_many_messages_are_refused_before_they_are_read(drive, prepared, monkeypatch):
    monkeypatch.setattr(bag_signals, "MAX_MESSAGES", 399)
    with pytest.raises(LogError, match="400 messages on these topics, and the limit is 399"):
        prepared(drive, COMMAND, SPEED)
