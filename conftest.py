"""Set-up for the whole test run. Fixtures are in test/."""

import gc
import os
import signal
import sys
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path

import pytest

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

# Workers run nodes of the same name at the same time, so each asks for a network namespace of its own.
isolation = import_module("sm_filter_ros.demo.isolation")
if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ.pop(isolation._MARK, None)
ISOLATION = isolation.isolate()

# The tests have a process on each core, so BLAS's own threads would only fight them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# With launch_testing's plugin, skipping from inside a module would skip its whole folder.
NEEDS = {"test/node": "rclpy", "test/demo": "rclpy", "test/launch_files": "launch_ros"}
LEFT_OUT = {folder: module for folder, module in NEEDS.items() if find_spec(module) is None}
collect_ignore = list(LEFT_OUT)

# Workers take whole files in this order, and then the many short ones, which even out the end.
ORDER = (
    "test/core/test_kernel_builds.py",  # the longest computation, which keeps a core busy beside the next
    "test/node/",  # these three run in real time and mostly wait, so they overlap well
    "test/demo/",
    "test/launch_files/",
    "test/node/test_record_command.py",  # it starts a dozen processes at once, which would disturb those
    "test/install/",
    "test/report/",
    "test/identify/",
    "test/core/",
)
MOST_WORKERS = 6


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than there are cores, to use the time in which the others wait."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores + 1, MOST_WORKERS)


def pytest_collection_modifyitems(items):
    def rank(item):
        matches = [start for start in ORDER if item.nodeid.startswith(start)]
        return ORDER.index(max(matches, key=len)) if matches else len(ORDER)

    items.sort(key=rank)


def pytest_collection_finish():
    """The modules and the collected tests stay to the end, so the collector need not visit them again."""
    gc.freeze()


def pytest_report_header():
    return f"DDS is confined to {ISOLATION}"


def pytest_terminal_summary(terminalreporter):
    for folder, module in LEFT_OUT.items():
        terminalreporter.write_line(f"LEFT OUT: {folder}, because {module} is not installed", yellow=True)
