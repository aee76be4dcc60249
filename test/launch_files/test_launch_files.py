"""Each launch file, as installed, under launch_testing."""

import tempfile
import time
import unittest
from pathlib import Path

import launch_testing
import pytest
import rclpy
from ament_index_python.packages import get_package_share_directory
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_testing.actions import ReadyToTest
from launch_testing.asserts import assertExitCodes
from launch_testing.markers import keep_alive
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rcl_interfaces.srv import GetParameters
from rclpy.executors import SingleThreadedExecutor
from sensor_msgs.msg import JointState

from launch import LaunchDescription
from sm_filter_ros.cli.main import main
from sm_filter_ros.demo.plants import paper_example
from sm_filter_ros.demo.steps import SIGNALS, record
from sm_filter_ros.node.player import ros_node

SAMPLES = 400


@pytest.mark.launch_test
@launch_testing.parametrize("case", ["filter", "managed", "replay", "managed replay", "demo"])
@keep_alive
def generate_test_description(case):
    scratch = tempfile.TemporaryDirectory()
    folder = Path(scratch.name)
    bag, model, parameters = folder / "bag", folder / "my model.smf", folder / "parameters.yaml"
    record(bag, *paper_example(SAMPLES, seed=0, hold=10)[:2])
    settings = ["--paper", "--order", "3", "--horizon", "4", "--noise-bound", "0.2"]
    assert main(["fit", str(bag), *SIGNALS, *settings, "-o", str(model)]) == 0
    parameters.write_text("/**:\n  ros__parameters: {model: absent.smf, autostart: false, mode: global}\n")
    name, arguments = {
        "filter": (
            "filter",
            {"model": model, "namespace": "robot", "use_sim_time": "true", "adapt": "false"},
        ),
        "managed": ("filter", {"model": model, "params_file": parameters}),
        "replay": ("replay", {"model": model, "bag": bag, "rate": 10, "loop": "true"}),
        "managed replay": ("replay", {"model": model, "bag": bag, "loop": "true", "autostart": "false"}),
        "demo": ("demo", {"output": folder / "demo"}),
    }[case]
    path = Path(get_package_share_directory("sm_filter_ros")) / "launch" / f"{name}.launch.py"
    include = IncludeLaunchDescription(
        PythonLaunchDescriptionSource(str(path)),
        launch_arguments=[(key, str(value)) for key, value in arguments.items()],
    )
    return LaunchDescription([include, ReadyToTest()]), {"folder": folder, "scratch": scratch}


def call(node, executor, kind, name, **fields):
    client = node.create_client(kind, name)
    assert client.wait_for_service(20)
    reply = client.call_async(kind.Request(**fields))
    rclpy.spin_until_future_complete(node, reply, executor, timeout_sec=20)
    return reply.result()


def plays_only_once_activated(node, executor, proc_output):
    proc_output.assertWaitFor("Waiting for /sm_filter to be activated", timeout=60)
    assert node.count_publishers("/demo/command") == 0
    for step in (Transition.TRANSITION_CONFIGURE, Transition.TRANSITION_ACTIVATE):
        assert call(node, executor, ChangeState, "/sm_filter/change_state", transition=Transition(id=step))
    deadline = time.monotonic() + 60
    while not node.count_publishers("/demo/command"):
        assert time.monotonic() < deadline
        time.sleep(0.1)


class TestRunning(unittest.TestCase):
    def test_it_does_what_its_arguments_say(self, case, folder, proc_output, proc_info):
        if case == "demo":
            proc_output.assertWaitFor("The plot is", timeout=300, stream="stdout")
            proc_info.assertWaitForShutdown("sm-filter", timeout=20)
            assert (folder / "demo" / "demo.png").stat().st_size > 10_000
            return
        with ros_node("check") as node:
            executor = SingleThreadedExecutor(context=node.context)
            if case == "managed replay":
                plays_only_once_activated(node, executor, proc_output)
            name = "/robot/sm_filter" if case == "filter" else "/sm_filter"
            state = call(node, executor, GetState, f"{name}/get_state").current_state.label
            assert state == ("unconfigured" if case == "managed" else "active")
            names = ["model", "mode", "use_sim_time", "adapt"]
            model, mode, sim, adapt = call(
                node, executor, GetParameters, f"{name}/get_parameters", names=names
            ).values
            assert model.string_value == str(folder / "my model.smf")
            assert mode.string_value == ("global" if case == "managed" else "local")
            assert adapt.bool_value == (case != "filter")
            assert sim.bool_value == (case != "managed")
            if case == "managed":
                proc_output.assertWaitFor("which overrides 'absent.smf'", timeout=20)
            if case == "replay":
                statuses = []
                node.create_subscription(
                    JointState, f"{name}/estimate", lambda message: statuses.append(message.position[3]), 1000
                )
                deadline = time.monotonic() + 40
                while len(statuses) < 1.5 * SAMPLES and time.monotonic() < deadline:
                    rclpy.spin_once(node, executor=executor, timeout_sec=0.1)
                assert statuses.count(0) > 1.3 * SAMPLES


@launch_testing.post_shutdown_test()
class TestEnded(unittest.TestCase):
    def test_every_process_exits_cleanly(self, proc_info):
        assertExitCodes(proc_info)
