from types import SimpleNamespace

import pytest

from sm_filter_ros.cli.main import main


@pytest.fixture(scope="session")
def quick():
    """Settings with which a fit takes no time."""
    return ["--paper", "--order", "1", "--horizon", "3", "--noise-bound", "0.05"]


@pytest.fixture(scope="session")
def logs(robot, quick, tmp_path_factory):
    """One drive as a bag and as a table, and a model of its speed from each. Tests only read these."""
    folder = tmp_path_factory.mktemp("logs")
    made = SimpleNamespace(
        bag=robot.record(folder / "bag", 300),
        table=robot.tabulate(folder / "log.csv", 300),
        bag_model=folder / "bag.smf",
        table_model=folder / "table.smf",
        topics=["-u", "/cmd_vel:linear.x", "-y", "speed=/odom:twist.twist.linear.x"],
        columns=["-u", "throttle", "-y", "speed"],
    )
    assert main(["fit", str(made.bag), *made.topics, "-o", str(made.bag_model), *quick]) == 0
    assert main(["fit", str(made.table), *made.columns, "-o", str(made.table_model), *quick]) == 0
    return made


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run `sm-filter` in an empty folder, and return what it printed. `cli.fails` returns its one message."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        capsys.readouterr()
        return main([str(argument) for argument in arguments]), capsys.readouterr()

    def succeeds(*arguments):
        code, printed = call(*arguments)
        assert code == 0, printed.err
        return printed

    def fails(*arguments):
        code, printed = call(*arguments)
        assert code != 0
        (message,) = printed.err.splitlines()
        assert message.startswith("sm-filter: error: ")
        return message

    succeeds.fails = fails
    return succeeds
