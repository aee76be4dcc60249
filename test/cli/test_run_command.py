import csv
from pathlib import Path

import numpy as np
import pytest
from rosbags.highlevel import AnyReader

from sm_filter_ros import Filter, Model, Status, fit
from sm_filter_ros.logs.bags.bag import open_bag


def read(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        names, *rows = csv.reader(file)
    return names, np.array(rows, dtype=float)


def expected(model, u, y, **options):
    return np.stack(Filter(model, **options).run(u, y), axis=-1).reshape(len(y), -1)


@pytest.mark.parametrize("mode", ["local", "global"])
@pytest.mark.parametrize("kind", ["bag", "table"])
def test_a_log_gives_exactly_the_librarys_numbers(kind, mode, cli, logs, robot):
    u, y, _ = (values[:, 0] for values in robot.simulate(300))
    model = fit(u, y, period=0.05, order=1, horizon=3, noise_bound=0.05, paper=True)
    printed = cli("run", getattr(logs, f"{kind}_model"), getattr(logs, kind), "-o", "out.CSV", "--mode", mode)
    names, rows = read("out.CSV")
    assert names == ["time", "speed", "speed/lower", "speed/upper", "speed/status"]
    np.testing.assert_array_equal(rows[:, 1:], expected(model, u, y, mode=mode))
    np.testing.assert_allclose(
        rows[:, 0] - (kind == "bag") * robot.START / 1e9, np.arange(300) / 20, atol=1e-6
    )
    assert "status 0: the bounds can be relied on" in printed.out


def test_a_default_model_from_arrays_filters_jittering_rows_with_holes(cli, robot):
    u, y, _ = robot.simulate(400)
    model = fit(u, y, period=0.05, order=1, horizon=4)
    model.save("m.smf")
    y[[0, 50, 51, 399], 0] = y[70, 1] = u[90, 0] = np.nan
    times = (np.arange(400) + np.random.default_rng(0).uniform(-0.08, 0.08, 400)) / 20
    np.savetxt("log.txt", np.column_stack([times, u, y]), header="t a b c d")
    assert "fitted from arrays" in cli.fails("run", "m.smf", "log.txt", "-o", "out.csv")
    assert "2 inputs, and 1 are given" in cli.fails("run", "m.smf", "log.txt", "-u", "a", "-o", "out.csv")
    for estimate in ("minimum_variance", "centre"):
        cli(
            "run",
            "m.smf",
            "log.txt",
            *["-u", "a", "-u", "b", "-y", "v=c", "-y", "d", "-o", "out.csv", "--estimate"],
            estimate,
        )
        names, rows = read("out.csv")
        assert names[1::4] == ["v", "y2"]
        np.testing.assert_array_equal(rows[:, 1:], expected(model, u, y, estimate=estimate))
        np.testing.assert_allclose(rows[:, 0], times, atol=1e-9)


def test_a_model_moves_between_tables_and_bags(cli, logs):
    cli("run", logs.table_model, logs.bag, *logs.topics, "-o", "a.csv")
    cli("run", logs.bag_model, logs.table, *logs.columns, "-o", "b.csv")
    np.testing.assert_array_equal(read("a.csv")[1][:, 1:], read("b.csv")[1][:, 1:])
    assert "-u" in cli.fails("run", logs.table_model, logs.bag, "-o", "a.csv")


def test_a_table_without_time_runs_at_the_models_period(cli, logs):
    np.savetxt("bare.dat", np.loadtxt(logs.table, delimiter=",", skiprows=1)[:, 1:3])
    cli("run", logs.table_model, "bare.dat", "-u", "1", "-y", "2", "-o", "a.csv")
    cli("run", logs.table_model, logs.table, "-o", "b.csv")
    assert Path("a.csv").read_text() == Path("b.csv").read_text()


@pytest.mark.parametrize("step", [0.01, 0.1, 1])
def test_a_table_at_another_rate_is_flagged(step, cli, logs):
    rows = np.loadtxt(logs.table, delimiter=",", skiprows=1)
    rows[:, 0] = np.arange(300) * step
    np.savetxt("log.txt", rows, header="time throttle speed z")
    printed = cli("run", logs.table_model, "log.txt", "-o", "out.csv")
    assert "the model is for 20 Hz" in printed.err
    assert not (read("out.csv")[1][40:, 4] == Status.OK).any()


def test_a_thinned_table_is_thinned_again(cli, logs, quick):
    cli("fit", logs.table, *logs.columns, "--period", "0.15", "-o", "m.smf", *quick)
    cli("run", "m.smf", logs.table, "-o", "out.csv")
    np.testing.assert_allclose(read("out.csv")[1][:, 0], np.arange(100) * 0.15)


def test_two_tables_with_one_kind_of_time_say_so_once(cli, logs):
    rows = np.loadtxt(logs.table, delimiter=",", skiprows=1)
    np.savetxt("u.csv", rows[:, :2], delimiter=",", header="time,throttle", comments="")
    np.savetxt("y.csv", rows[:, [0, 2]], delimiter=",", header="time,speed", comments="")
    assert cli("run", logs.table_model, "u.csv", "y.csv", "-o", "out.csv").out.count("Time:") == 1


def test_one_row_is_a_log(cli, logs):
    Path("one.csv").write_text("time,throttle,speed\n7.5,1,2\n")
    cli("run", logs.table_model, "one.csv", "-o", "out.csv")
    assert Path("out.csv").read_text().splitlines()[1] == "7.5,nan,-inf,inf,1"


def test_a_name_stays_text_in_the_csv(cli, logs):
    cli("run", logs.table_model, logs.table, "-y", '@SUM(1,2) "é"=speed', "-o", "out.csv")
    assert read("out.csv")[0][1:3] == ['\'@SUM(1,2) "é"', '\'@SUM(1,2) "é"/lower']


@pytest.mark.parametrize(
    ("kind", "sources"),
    [("bag", ["/cmd_vel", "/odom"]), ("table", ["/sm_filter/inputs", "/sm_filter/measurements"])],
)
def test_a_result_bag_holds_the_sources_and_the_estimate(kind, sources, cli, logs):
    arguments = "run", getattr(logs, f"{kind}_model"), getattr(logs, kind), "-o"
    for target in ("out.csv", "out_bag", "out_bag"):
        cli(*arguments, target)
    names, rows = read("out.csv")
    with AnyReader([Path("out_bag")]) as reader:  # another reader, which needs the definitions and the index
        assert {name: topic.msgcount for name, topic in reader.topics.items()} == dict.fromkeys(
            [*sources, "/sm_filter/estimate"], 300
        )
        connections = reader.topics["/sm_filter/estimate"].connections
        messages = [reader.deserialize(raw, c.msgtype) for c, _, raw in reader.messages(connections)]
    assert messages[0].name == names[1:]
    np.testing.assert_array_equal([message.position for message in messages], rows[:, 1:])
    np.testing.assert_allclose(
        [m.header.stamp.sec + m.header.stamp.nanosec / 1e9 for m in messages], rows[:, 0], rtol=1e-15
    )
    signals = ["-u", f"{sources[0]}:position[throttle]", "-y", f"{sources[1]}:position[speed]"] * (
        kind == "table"
    )
    cli("run", arguments[1], "out_bag", *signals, "-o", "again.csv")
    assert Path("again.csv").read_text() == Path("out.csv").read_text()


def test_a_result_bag_copies_the_source_messages_unchanged(cli, logs):
    cli("run", logs.bag_model, logs.bag, "-o", "out_bag")
    with open_bag("out_bag") as result, open_bag(logs.bag) as source:
        assert list(result.messages(["/odom", "/cmd_vel"])) == list(source.messages(["/odom", "/cmd_vel"]))


def test_the_car_is_filtered_at_its_sensors_rate(cli, shared_data, quick):
    log = shared_data / "dart_car/free_driving.csv"
    cli("fit", log, "-u", "steering", "-y", "yaw=W (IMU)", "-o", "m.smf", *quick)
    cli("run", "m.smf", log, "-o", "out.csv")
    assert (Model.load("m.smf").period, len(read("out.csv")[1])) == (0.1, 985)


@pytest.fixture(scope="module")
def default_model(robot, tmp_path_factory):
    u, y, _ = (values[:, 0] for values in robot.simulate(600))
    path = tmp_path_factory.mktemp("default") / "m.smf"
    fit(u, y, period=0.05, order=1, horizon=4, names=["speed"]).save(path)
    return path


def run_on(cli, model, u, y, *options):
    np.savetxt("log.txt", np.column_stack([np.arange(len(y)) / 20, u, y]), header="time u y")
    return cli("run", model, "log.txt", "-u", "u", "-y", "y", "-o", "out.csv", *options).err


@pytest.mark.parametrize("adapt", [True, False])
def test_it_warns_when_it_is_time_to_record_again(adapt, cli, robot, default_model):
    u, y, z = (values[:, 0] for values in robot.simulate(600, seed=1))
    options = [] if adapt else ["--no-adapt"]
    assert run_on(cli, default_model, u, y, *options) == ""
    warnings = run_on(cli, default_model, u, y + 0.3 * z, *options)
    assert "speed: Time to record again" in warnings
    assert ("a plant that has changed gives status 4" in warnings) != adapt
    wanted = expected(Model.load(default_model), u, y + 0.3 * z, adapt=adapt)
    np.testing.assert_allclose(read("out.csv")[1][:, 1:], wanted, atol=1e-9)


def test_a_change_is_not_forgotten_in_a_long_log_that_ends_parked(cli, robot, default_model):
    u, y, z = (values[:, 0] for values in robot.simulate(14_000, seed=1))
    moving = np.arange(14_000) < 7000
    assert "% lower" in run_on(cli, default_model, u * moving, y - z + 0.7 * z * moving)


@pytest.mark.parametrize("fault", [slice(300, None), slice(100, 550)])
def test_a_broken_sensor_is_no_reason_to_record_again(fault, cli, robot, default_model):
    u, y, _ = (values[:, 0] for values in robot.simulate(900, seed=1))
    y[fault] = y[fault.start]
    (warning,) = run_on(cli, default_model, u, y).splitlines()
    assert "speed: the status is 4" in warning
    assert "stuck, unplugged, reversed or rescaled, or the motors are off" in warning
