"""Set-up for the whole test run. Fixtures are in test/."""

import os
import signal
import sys
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path

# `colcon test` runs `python -m pytest` in the source tree, which would hide the package that it has built.
ROOT = Path(__file__).resolve().parent
ELSEWHERE = [entry for entry in sys.path if Path(entry).resolve() != ROOT]
if PathFinder.find_spec("sm_filter_ros", ELSEWHERE):
    sys.path[:] = ELSEWHERE
    os.environ["PYTHONSAFEPATH"] = "1"

# A run in the background starts with these ignored, which children would inherit. A handler they do not.
for number in (signal.SIGQUIT, signal.SIGHUP, signal.SIGTERM):
    if signal.getsignal(number) == signal.SIG_IGN:
        signal.signal(number, lambda *_: None)
signal.signal(signal.SIGINT, signal.default_int_handler)  # some tests interrupt their own process

ISOLATION = import_module("sm_filter_ros.demo.isolation").isolate()

# The tests have a process on each core, so BLAS's own threads would only fight them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# With launch_testing's plugin, skipping from inside a module would skip its whole folder.
NEEDS = {"test/node": "rclpy", "test/demo": "rclpy", "test/launch_files": "launch_ros"}
LEFT_OUT = {folder: module for folder, module in NEEDS.items() if find_spec(module) is None}
collect_ignore = list(LEFT_OUT)


def pytest_report_header():
    return f"DDS is confined to {ISOLATION}"


def pytest_terminal_summary(terminalreporter):
    for folder, module in LEFT_OUT.items():
        terminalreporter.write_line(f"LEFT OUT: {folder}, because {module} is not installed", yellow=True)
