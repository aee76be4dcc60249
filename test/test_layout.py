"""Data flows one way through the package, and a robot needs little of it."""

import ast
import subprocess
import sys
from collections import Counter
from importlib.util import find_spec
from pathlib import Path

import pytest

import sm_filter_ros

PACKAGE = Path(sm_filter_ros.__file__).parent
COMMON = ["errors", "files", "arrays"]
ORDER = [
    *COMMON,
    "model",
    "core",
    "export",
    "signals",
    "identify",
    "logs",
    "jobs",
    "node",
    "report",
    "demo",
    "cli",
]
IDENTIFY = [
    *("settings", "work", "seams", "spans", "no_command", "spectra", "bandwidth"),
    *("dynamics", "feedback", "sets", "calibration", "fitting"),
]


def imports():
    """(importer, imported) as tuples of names, wherever in a file the import stands."""
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                yield from ((own, (*node.module.split("."), alias.name)) for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from ((own, tuple(alias.name.split("."))) for alias in node.names)


EVERY = [(own, other) for own, other in imports() if own != ("__init__",)]
INTERNAL = [(own, other[1:]) for own, other in EVERY if other[0] == "sm_filter_ros"]


def test_a_folder_imports_only_from_those_above_it():
    assert len(INTERNAL) > 300
    assert [(own, other) for own, other in INTERNAL if other[0] not in ORDER[: ORDER.index(own[0]) + 1]] == []


def test_so_do_the_parts_of_the_fit():
    inside = [(own[1], other[1]) for own, other in INTERNAL if own[0] == other[0] == "identify"]
    assert [pair for pair in inside if IDENTIFY.index(pair[0]) < IDENTIFY.index(pair[1])] == []


def test_logs_know_nothing_of_models():
    assert [
        own for own, other in INTERNAL if own[0] == "logs" and other[0] in ("model", "core", "identify")
    ] == []


def test_only_the_node_imports_rclpy():
    assert {own[0] for own, other in EVERY if other[0] == "rclpy"} == {"node"}


@pytest.mark.skipif(find_spec("rclpy") is None, reason="rclpy is not installed")
def test_the_node_loads_no_library_but_ros_numpy_and_yaml():
    code = "import sys, sm_filter_ros.node.lifecycle, sm_filter_ros.node.main; print(*sys.modules)"
    loaded = set(
        subprocess.run(
            [sys.executable, "-c", code], capture_output=True, text=True, check=True
        ).stdout.split()
    )
    ours = [(own, other) for own, other in EVERY if ".".join(["sm_filter_ros", *own]) in loaded]
    assert ("core", "filter") in {own for own, _ in ours}
    libraries = {other[0] for _, other in ours if other[0] in loaded} - set(sys.stdlib_module_names)
    messages = {name for name in libraries if name.endswith(("_msgs", "_srvs", "_interfaces"))}
    assert libraries - messages <= {"sm_filter_ros", "rclpy", "numpy", "yaml"}
    assert not loaded & {"scipy", "highspy", "rosbags", "matplotlib", "rich"}


def test_a_class_name_has_one_meaning():
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in PACKAGE.rglob("*.py"))
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1 and not name.startswith("_")] == []
