"""Checking that a command has its libraries before it starts to work, and saying how to get them."""

import os
import shlex
import sys
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from sm_filter_ros.errors import SmFilterError

_FIT = ("numpy", "scipy", "highspy", "rich")
NEEDS = {
    "fit": _FIT,
    "run": ("numpy",),
    "report": ("numpy", "scipy", "matplotlib"),
    "export": ("numpy",),
    "inspect": ("numpy",),
    "play": ("numpy", "rosbags"),
    "record": ("numpy", "rosbags"),
    "demo": (*_FIT, "rosbags", "matplotlib"),
}
"""What a command needs whatever its log. A log's own reader is loaded first thing, when the log is opened."""

_PACKAGES = {"lz4": "rosbags", "backports": "rosbags", "yaml": "pyyaml"}  # that bring these modules


def check(command: str) -> None:
    """Raise SmFilterError, naming all that the command lacks."""
    if absent := [module for module in NEEDS.get(command, ()) if find_spec(module) is None]:
        raise SmFilterError(advice(absent))


def advice(modules: Sequence[str]) -> str:
    """How to install these for the Python that is running, which need not be the one that `pip` serves."""
    packages = [_PACKAGES.get(top := module.partition(".")[0], top) for module in modules]
    many = len(packages) > 1
    text = f"This command needs the Python package{'s' * many} {', '.join(packages)}."
    active = os.environ.get("VIRTUAL_ENV")
    if active and Path(active).resolve() != Path(sys.prefix).resolve():
        text += (
            f" It runs on {sys.executable}, which does not see the active environment {active}. In a ROS "
            "workspace, remove build/sm_filter_ros and install/sm_filter_ros, and build with "
            "`python3 -m colcon build` in place of `colcon build`."
        )
    pip = f"{shlex.quote(sys.executable)} -m pip install {' '.join(packages)}"
    return f"{text} To install {'them' if many else 'it'} for this Python: {pip}"
