"""Installing outside the checkout, without a network: the dependencies are borrowed from this environment.

`make test-installs` does the same and more in environments that are clean.
"""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
from collections import Counter
from importlib.util import find_spec
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
USE = Path(__file__).with_name("use_installation.py")


def needs(*modules):
    absent = [module for module in modules if find_spec(module) is None]
    return pytest.mark.skipif(bool(absent), reason=f"{', '.join(absent)} not installed")


def run(*command, cwd, **env):
    done = subprocess.run(command, cwd=cwd, env={**os.environ, **env}, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def sdist(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sdist")
    leftovers = shutil.ignore_patterns(".*", "*.egg-info", "*.so", "build", "dist", "install", "log", "out")
    shutil.copytree(ROOT, folder / "source", ignore=leftovers)
    run(sys.executable, "setup.py", "--quiet", "sdist", "--dist-dir", folder, cwd=folder / "source")
    return next(folder.glob("*.tar.gz"))


def install(sdist, folder, *, hidden=(), **env):
    """Make an environment with the package from `sdist`, and return what runs the user's steps in it."""
    run(sys.executable, "-m", "venv", "--without-pip", "venv", cwd=folder)
    python = folder / "venv" / "bin" / "python"
    site = Path(sysconfig.get_path("purelib", "posix_prefix", {"base": folder / "venv"}))
    borrowed = [path for path in sys.path if path.endswith("-packages")]
    (site / "borrowed.pth").write_text("\n".join(borrowed) + "\n")
    options = ["--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir", "--ignore-installed"]
    run(python, "-m", "pip", "install", *options, sdist, cwd=folder, **env)
    (site / "hidden.pth").write_text(f"import sys; sys.modules.update(dict.fromkeys({list(hidden)}))\n")
    path = f"{python.parent}{os.pathsep}{os.environ['PATH']}"
    return lambda *arguments: run(python, USE, *arguments, cwd=folder, PATH=path, PYTHONPATH="")


@needs("rclpy", "pip", "wheel")
def test_fit_run_and_the_node_work_from_the_sdist(sdist, tmp_path):
    # Optimising takes most of a build's time, and the kernel that all other tests run has been through it.
    compiler = tmp_path / "cc"
    compiler.write_text(f'#!/bin/sh\nexec {os.environ.get("CC", sysconfig.get_config_var("CC"))} "$@" -O0\n')
    compiler.chmod(0o755)
    install(sdist, tmp_path, CC=str(compiler))("kernel", tmp_path / "venv/lib/sm_filter_ros/sm_filter_node")
    share = tmp_path / "venv" / "share"
    assert (share / "ament_index/resource_index/packages/sm_filter_ros").exists()
    assert (share / "sm_filter_ros/config/sm_filter.yaml").exists()
    assert len(list(share.glob("sm_filter_ros/launch/*.launch.py"))) == 3


@needs("pip", "wheel")
def test_without_a_compiler_or_rclpy_the_offline_tools_work_on_highs(sdist, tmp_path):
    install(sdist, tmp_path, hidden=["rclpy"], CC="no-such-compiler")("highs")


@needs("catkin_pkg")
def test_package_xml_is_valid_and_lists_the_ros_packages_in_use():
    from catkin_pkg.package import parse_package

    warnings = []
    package = parse_package(str(ROOT), warnings=warnings)
    assert (warnings, package.get_build_type()) == ([], "ament_python")
    assert f'version="{package.version}"' in (ROOT / "setup.py").read_text()
    code = "".join(
        path.read_text() for folder in ("sm_filter_ros", "launch") for path in (ROOT / folder).rglob("*.py")
    )
    used = re.findall(r"^ *(?:from|import) (\w+_msgs|\w+_srvs|rcl\w+|launch\w*|ament\w+)", code, re.M)
    assert set(used) <= {dependency.name for dependency in package.exec_depends}
    # Under PEP 668 one key that rosdep gives to pip makes the whole of `rosdep install` fail.
    assert "-pip<" not in (ROOT / "package.xml").read_text()


def test_no_two_test_files_share_a_name():
    """In a ROS installation launch_testing's plugin imports each by its name alone, and stops at a clash."""
    names = Counter(path.name for path in (ROOT / "test").rglob("test_*.py"))
    assert [name for name, count in names.items() if count > 1] == []
