"""The launch files inside other people's: what each side sees of the other, asked of the running nodes."""

import re
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import rclpy
from ament_index_python.packages import get_package_share_directory
from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
)
from launch.events import Shutdown
from launch.launch_description_sources import AnyLaunchDescriptionSource
from launch_ros.actions import PushRosNamespace, SetParameter
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rcl_interfaces.srv import GetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import parameter_value_to_python
from scipy.signal import lfilter

from launch import LaunchDescription, LaunchService
from sm_filter_ros import fit
from sm_filter_ros.demo.steps import record
from sm_filter_ros.model.model import Source
from sm_filter_ros.node.player import ros_node

GUIDE = (Path(__file__).resolve().parents[2] / "docs" / "guide.md").read_text()


def include(file="filter.launch.py", **arguments):
    path = Path(get_package_share_directory("sm_filter_ros")) / "launch" / file
    return IncludeLaunchDescription(AnyLaunchDescriptionSource(str(path)), launch_arguments=arguments.items())


class Asker:
    def __init__(self, node):
        self._node, self._executor = node, SingleThreadedExecutor(context=node.context)

    def call(self, kind, name, **fields):
        client = self._node.create_client(kind, name)
        assert client.wait_for_service(20), name
        for _ in range(10):  # Fast DDS drops the reply to a client that it has not discovered yet
            reply = client.call_async(kind.Request(**fields))
            rclpy.spin_until_future_complete(self._node, reply, self._executor, timeout_sec=2)
            if reply.done():
                return reply.result()
        raise AssertionError(f"no reply from {name}")

    def parameters(self, node, *names):
        values = self.call(GetParameters, f"{node}/get_parameters", names=names).values
        return [parameter_value_to_python(value) for value in values]

    def state(self, node):
        return self.call(GetState, f"{node}/get_state").current_state.label


def launched(actions, ask, **arguments):
    """Launch, and return what `ask` makes of the running nodes and what the parent's arguments came to."""
    found = {}

    def question():
        with ros_node("asker") as node:
            return ask(Asker(node))

    def finish(context):
        found["arguments"] = dict(context.launch_configurations)
        found["answer"] = context.asyncio_loop.run_in_executor(None, question)
        found["answer"].add_done_callback(
            lambda _: context.is_shutdown or context.emit_event_sync(Shutdown())
        )

    service = LaunchService(noninteractive=True)
    service.context.launch_configurations.update(arguments)
    service.include_launch_description(LaunchDescription([*actions, OpaqueFunction(function=finish)]))
    assert service.run(shutdown_when_idle=False) == 0
    return found["answer"].result(), found["arguments"]


@pytest.fixture(scope="module")
def model():
    """Of two inputs and two outputs, as the guide's are."""
    rng = np.random.default_rng(0)
    u = np.repeat(rng.uniform(-1, 1, (60, 2)), 5, axis=0)
    y = lfilter([0, 0.2], [1, -0.8], u, axis=0) + rng.uniform(-0.1, 0.1, u.shape)
    fitted = fit(u, y, period=0.05, paper=True, order=1, horizon=2, noise_bound=0.1, jobs=1)
    return replace(fitted, source=Source(inputs=("/u:x", "/u:y"), outputs=("/y:x", "/y:y")))


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch, model):
    monkeypatch.chdir(tmp_path)
    for name, text in re.findall(r"```(?:yaml|xml)\n(?:#|<!--) (\S+)[^\n]*\n(.*?)```", GUIDE, re.S):
        Path(name).write_text(text)
    for name in ("first", "drive", "joints"):
        model.save(f"{name}.smf")


def test_defaults_do_not_reach_the_parent():
    own = {"params_file": "nav2.yaml", "use_sim_time": "true", "autostart": "false", "name": "n", "mode": "m"}
    declared = [DeclareLaunchArgument(name, default_value=value) for name, value in own.items()]
    state, arguments = launched([include(model="first.smf"), *declared], lambda ask: ask.state("/sm_filter"))
    assert (state, arguments) == ("active", {"model": "first.smf", **own})


def test_nor_do_those_of_a_replay():
    own = {"use_sim_time": "false", "rate": "7", "loop": "no"}
    declared = [DeclareLaunchArgument(name, default_value=value) for name, value in own.items()]
    record(Path("bag"), np.zeros(400), np.zeros(400))
    given = {"bag": "bag", "model": "first.smf"}
    _, arguments = launched([include("replay.launch.py", **given), *declared], lambda ask: None)
    assert arguments == {**given, **own}


def test_a_second_include_takes_nothing_of_the_first_filter_but_the_robots_arguments():
    first, second = include(model="first.smf", name="a", mode="global"), include(params_file="drive.yaml")
    values, _ = launched(
        [first, second],
        lambda ask: [ask.parameters(n, "model", "mode", "use_sim_time") for n in ("/r/a", "/r/sm_filter")],
        namespace="r",
        use_sim_time="true",
    )
    assert values == [["first.smf", "global", True], ["drive.smf", "local", True]]


def test_rates_and_a_prediction_rate_reach_their_own_filter_only():
    first = include(model="first.smf", name="a", rates="true", prediction_rate="50", autostart="false")
    values, _ = launched(
        [first, include(params_file="drive.yaml")],
        lambda ask: [ask.parameters(name, "rates", "prediction_rate") for name in ("/a", "/sm_filter")],
    )
    assert values == [[True, 50.0], [False, 0.0]]


def test_a_prediction_rate_that_is_no_number_is_named():
    path = Path(get_package_share_directory("sm_filter_ros")) / "launch" / "filter.launch.py"
    with pytest.raises(ValueError, match="prediction_rate is 'fast', but must be a number"):
        runpy.run_path(str(path))["typed"]("prediction_rate", "fast", float)


def test_a_parents_model_serves_two_robots_in_pushed_namespaces():
    groups = [
        GroupAction([PushRosNamespace("robot1"), include()]),
        GroupAction([PushRosNamespace("robot2"), include(namespace="left")]),
    ]
    states, _ = launched(
        groups,
        lambda ask: [ask.state(name) for name in ("/robot1/sm_filter", "/robot2/left/sm_filter")],
        namespace="robot1",
        model="first.smf",
    )
    assert states == ["active", "active"]


def test_a_parents_parameters_come_between_the_defaults_and_the_arguments():
    given = {"model": "first.smf", "republish": True, "autostart": False, "mode": "local"}
    actions = [*(SetParameter(name, value) for name, value in given.items()), include(mode="global")]
    values, _ = launched(actions, lambda ask: ask.parameters("/sm_filter", *given))
    assert values == ["first.smf", True, False, "global"]


def test_the_guides_two_filters():
    names = "/drive_filter", "/joint_filter"
    values, arguments = launched(
        [include(Path("robot.launch.xml").resolve())],
        lambda ask: [(ask.state(name), *ask.parameters(name, "model")) for name in names],
    )
    assert (values, arguments) == ([("active", "drive.smf"), ("active", "joints.smf")], {})


def test_the_guides_managed_filter_waits_for_the_managers_transitions():
    path = Path("managed.launch.xml").resolve()
    assert '"bond_timeout" value="0.0"' in path.read_text()
    path.write_text(re.sub(r'<node pkg="nav2.*</node>', "", path.read_text(), flags=re.S))

    def manage(ask):
        states = [ask.state("/sm_filter")]
        for step in (Transition.TRANSITION_CONFIGURE, Transition.TRANSITION_ACTIVATE):
            ask.call(ChangeState, "/sm_filter/change_state", transition=Transition(id=step))
            states.append(ask.state("/sm_filter"))
        return states

    assert launched([include(path)], manage)[0] == ["unconfigured", "inactive", "active"]
