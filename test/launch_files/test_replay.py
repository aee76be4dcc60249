"""How a replay ends, and what it has published by then."""

import threading
from contextlib import contextmanager
from pathlib import Path

import pytest
from ament_index_python.packages import get_package_share_directory
from launch.actions import GroupAction, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import PushRosNamespace
from rclpy.executors import SingleThreadedExecutor

from launch import LaunchDescription, LaunchService
from sm_filter_ros.cli.main import main
from sm_filter_ros.demo.plants import paper_example
from sm_filter_ros.demo.steps import SIGNALS, record
from sm_filter_ros.logs.bags.bag import open_bag
from sm_filter_ros.node.middleware import message_class
from sm_filter_ros.node.player import ros_node

SAMPLES = 200


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("replay")
    record(folder / "bag", *paper_example(SAMPLES, seed=0, hold=10)[:2])
    settings = ["--paper", "--order", "3", "--horizon", "4", "--noise-bound", "0.2"]
    assert main(["fit", str(folder / "bag"), *SIGNALS, *settings, "-o", str(folder / "model.smf")]) == 0
    return folder


@contextmanager
def spinning(node):
    """Messages are taken as they come, since those of a publisher that has left are dropped."""
    executor, done = SingleThreadedExecutor(context=node.context), threading.Event()
    executor.add_node(node)

    def spin():
        while not done.is_set():
            executor.spin_once(timeout_sec=0.1)

    thread = threading.Thread(target=spin)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def replay(**arguments):
    """A launch that is yet to be run, in the namespace of a parent."""
    path = Path(get_package_share_directory("sm_filter_ros")) / "launch" / "replay.launch.py"
    arguments = {"bag": "bag", "model": "model.smf", "rate": "20", **arguments}
    include = IncludeLaunchDescription(
        PythonLaunchDescriptionSource(str(path)), launch_arguments=arguments.items()
    )
    service = LaunchService(noninteractive=True)
    service.include_launch_description(LaunchDescription([GroupAction([PushRosNamespace("robot"), include])]))
    return service


def test_it_ends_with_the_bag(folder, monkeypatch):
    monkeypatch.chdir(folder)
    assert replay(name="mine", namespace="left").run() == 0


@pytest.mark.parametrize("mistyped", [None, "model", "mode", "bag"])
def test_with_anything_mistyped_it_plays_nothing_and_fails(mistyped, folder, monkeypatch):
    """It loops until a message is heard, so that none can be missed while the player is discovered."""
    monkeypatch.chdir(folder)
    service, heard = replay(loop="true", **({mistyped: "mistyped"} if mistyped else {})), []

    def hear(message):
        heard.append(message)
        if len(heard) == 1:
            service.shutdown()

    with open_bag("bag") as bag, ros_node("robot") as node:
        for name, topic in bag.topics.items():
            node.create_subscription(message_class(topic.type), name, hear, 10)
        with spinning(node):
            code = service.run()
    assert (code, bool(heard)) == ((1, False) if mistyped else (0, True))
