"""The first moments of a command: Ctrl-C, and libraries that are missing."""

import os
import signal
import subprocess
import sys
import time
from importlib.util import find_spec
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
INTERRUPT_AT_IMPORT = """
import os, sys

class Finder:
    def find_spec(self, name, *_):
        if name == {module!r}:
            os.kill(os.getpid(), 2)

sys.meta_path.insert(0, Finder())
from sm_filter_ros.{folder}.main import main
sys.exit(main())
"""
FIT = ["fit", "absent.csv", "-u", "a", "-y", "b", "-o", "m.smf"]


def python(code, *arguments, **env):
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.run(command, capture_output=True, text=True, env={**os.environ, **env}, timeout=60)


@pytest.mark.parametrize("module", ["argparse", "sm_filter_ros.errors", "numpy"])
def test_ctrl_c_while_a_command_loads(module):
    done = python(INTERRUPT_AT_IMPORT.format(module=module, folder="cli"), "inspect", "absent")
    assert (done.returncode, done.stderr) == (
        130,
        "sm-filter: error: Interrupted. No file was left half written.\n",
    )


@pytest.mark.skipif(find_spec("rclpy") is None, reason="rclpy is not installed")
def test_ctrl_c_while_the_node_loads():
    done = python(INTERRUPT_AT_IMPORT.format(module="rclpy", folder="node"))
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize("delay", [0.003, 0.01, 0.02, 0.04, 0.07])
@pytest.mark.parametrize(
    "command", [["sm-filter", "inspect", "absent"], ["sm_filter_node"]], ids=lambda c: c[0]
)
def test_ctrl_c_while_python_starts_under_ros2_run_or_launch(tmp_path, command, delay):
    if not Path(sys.executable).with_name(command[0]).exists():
        pytest.skip("the commands are not beside this Python")
    (tmp_path / "bin").symlink_to(Path(sys.executable).parent)
    script = tmp_path / "lib" / "sm_filter_ros" / command[0]
    script.parent.mkdir(parents=True)
    script.symlink_to(ROOT / "scripts" / command[0])
    process = subprocess.Popen(["sh", script, *command[1:]], stderr=subprocess.PIPE, text=True)
    time.sleep(delay)
    process.send_signal(signal.SIGINT)
    try:
        assert "Traceback" not in process.communicate(timeout=30)[1]
    finally:
        process.kill()


def test_all_that_is_missing_is_named_before_the_log_is_opened():
    code = "import sys; sys.modules.update(highspy=None, rich=None)\n"
    code += "from sm_filter_ros.cli.main import main; sys.exit(main())"
    done = python(code, *FIT, VIRTUAL_ENV=sys.prefix)
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr.endswith(f"{sys.executable} -m pip install highspy rich\n")
    assert "colcon" not in done.stderr
    assert "python3 -m colcon build" in python(code, *FIT, VIRTUAL_ENV="/another/environment").stderr
