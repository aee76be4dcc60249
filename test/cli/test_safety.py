"""No command loses a file: not by its arguments, not by Ctrl-C and not by a full disk."""

import os
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from sm_filter_ros.cli.main import main


def snapshot(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture
def copies(logs, tmp_path):
    shutil.copytree(logs.bag, tmp_path / "drives/bag")
    shutil.copy(logs.table, tmp_path / "log.csv")
    shutil.copy(logs.bag_model, tmp_path / "m.smf")
    (tmp_path / "link.csv").symlink_to("log.csv")
    (tmp_path / "hard.csv").hardlink_to(tmp_path / "log.csv")
    (tmp_path / "photos").mkdir()
    (tmp_path / "photos/robot.jpg").write_text("irreplaceable")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit log.csv -u throttle -y speed -o ./drives/../log.csv", "overwrite the input"),
        ("fit log.csv -u throttle -y speed -o link.csv", "overwrite the input"),
        ("fit log.csv -u throttle -y speed -o hard.csv", "overwrite the input"),
        ("fit log.csv -u throttle -y speed -o n.smf --params log.csv", "overwrite the input"),
        ("fit . -u throttle -y speed -o photos", "folder"),
        ("run m.smf log.csv -o log.csv", "overwrite the input"),
        ("run m.smf drives/bag -o drives/bag/", "overwrite the input"),
        ("run m.smf drives/bag -o drives", "overwrite the input"),
        ("run m.smf drives/bag/bag.mcap -o drives/bag", "overwrite the input"),
        ("run m.smf drives/bag -o m.smf", "overwrite the input"),
        ("run m.smf drives/bag -o photos", "not a bag that sm-filter wrote"),
        ("report m.smf drives/bag -o m.smf", "overwrite the input"),
        ("report m.smf drives/bag -o drives/bag/bag.mcap", "part of a bag"),
        ("report m.smf drives/bag/bag.mcap -o drives/bag/metadata.yaml", "part of a bag"),
    ],
)
def test_an_output_never_overwrites_an_input(command, message, cli, copies, tmp_path):
    before = snapshot(tmp_path)
    assert message in cli.fails(*command.split())
    assert snapshot(tmp_path) == before


def test_a_recording_is_never_replaced_by_a_result(cli, copies, logs):
    metadata = Path("drives/bag/metadata.yaml")
    metadata.write_text(metadata.read_text().replace("written_by", "note"))
    assert "not a bag that sm-filter wrote" in cli.fails("run", "m.smf", logs.bag, "-o", "drives/bag")


@pytest.fixture(params=["m2.smf", "out.csv", "out_bag", "report.html"])
def rewrite(request, logs, quick, tmp_path, monkeypatch):
    """The arguments of a command whose output exists already."""
    monkeypatch.chdir(tmp_path)
    target = request.param
    start = {"smf": ["fit", logs.bag, *logs.topics, *quick], "html": ["report", logs.bag_model, logs.bag]}
    arguments = [
        *map(str, start.get(target.rpartition(".")[2], ["run", logs.bag_model, logs.bag])),
        "-o",
        target,
    ]
    if target == "out_bag":
        shutil.copytree(logs.bag, target)
    else:
        Path(target).write_text("the earlier result")
    return arguments


def test_a_signal_while_writing_leaves_the_old_output(rewrite, tmp_path, monkeypatch, capsys):
    before = snapshot(tmp_path)
    number = signal.SIGTERM if "out.csv" in rewrite else signal.SIGINT
    monkeypatch.setattr(os, "fsync", lambda _: signal.raise_signal(number))  # the last step before the rename
    assert main(rewrite) == 130
    assert "Interrupted" in capsys.readouterr().err
    assert snapshot(tmp_path) == before


def test_a_full_disk_leaves_the_old_output(rewrite, tmp_path, capsys):
    import matplotlib.font_manager  # noqa: F401 - it writes its cache when first imported

    before = snapshot(tmp_path)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (500, limits[1]))
    try:
        code = main(rewrite)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert code == 1
    assert "space" in capsys.readouterr().err.splitlines()[-1]
    assert snapshot(tmp_path) == before


def test_a_missing_offline_package_is_named_and_models_can_still_be_inspected(logs):
    blocked = "dict.fromkeys(['rosbags', 'scipy', 'matplotlib', 'rich', 'rclpy'])"
    program = f"import sys; sys.modules.update({blocked}); "
    program += "from sm_filter_ros.cli.main import main; sys.exit(main())"
    model, bag = (
        subprocess.run([sys.executable, "-c", program, "inspect", path], capture_output=True, text=True)
        for path in (logs.bag_model, logs.bag)
    )
    assert (model.returncode, bag.returncode) == (0, 1)
    assert bag.stderr.endswith("pip install rosbags\n")


def test_the_module_runs_in_an_ascii_locale_and_into_a_closed_pipe(logs, quick, tmp_path):
    (tmp_path / "log.csv").write_text(
        logs.table.read_text().replace(",speed", ",vitesse é"), encoding="utf-8"
    )
    command = [sys.executable, "-m", "sm_filter_ros.cli"]
    arguments = ["fit", "log.csv", "-u", "throttle", "-y", "vitesse é".encode(), "-o", "m.smf", *quick]
    ascii_only = {**os.environ, "LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        [*command, *arguments], cwd=tmp_path, env=ascii_only, stdout=writer, stderr=subprocess.PIPE, text=True
    )
    os.close(writer)
    assert (done.returncode, "Traceback" in done.stderr, (tmp_path / "m.smf").exists()) == (0, False, True)
