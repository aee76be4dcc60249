"""The node, fed from a bag on the bag's own clock. It ends with the bag.

The bag's commands are published too, so keep this away from a robot that would obey them. Nothing is played
unless the node is active, and the launch fails if the node or the player does.
"""

import runpy
import signal
from pathlib import Path

from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    GroupAction,
    OpaqueFunction,
    RegisterEventHandler,
    SetLaunchConfiguration,
    Shutdown,
)
from launch.conditions import IfCondition
from launch.event_handlers import OnProcessExit
from launch.substitutions import LaunchConfiguration
from launch_ros.substitutions import ExecutableInPackage

from launch import LaunchDescription

FILTER = runpy.run_path(str(Path(__file__).with_name("filter.launch.py")))
CLEAN_EXITS = (0, 128 + signal.SIGINT, -signal.SIGINT)


def replay(context):
    (node,) = FILTER["node"](context)
    ending = RegisterEventHandler(OnProcessExit(target_action=node, on_exit=end))
    return [ending, node, OpaqueFunction(function=player, args=[node])]


def player(context, node):
    """The node's full name is known once it has been started."""
    name = node.node_name.replace(node.UNSPECIFIED_NODE_NAMESPACE, "")
    command = [ExecutableInPackage("sm-filter", "sm_filter_ros"), "play", LaunchConfiguration("bag")]
    command += ["--clock", "--rate", LaunchConfiguration("rate"), "--wait-for", name]
    if IfCondition(LaunchConfiguration("loop")).evaluate(context):
        command.append("--loop")
    return [ExecuteProcess(cmd=command, output="screen", on_exit=end)]


def end(event, context):
    if context.is_shutdown:  # after Ctrl-C, and launch_ros fails if it is told so twice
        return None
    if event.returncode not in CLEAN_EXITS:  # only an exception gives the launch an exit code
        raise RuntimeError(f"The replay failed: {event.process_name} exited with {event.returncode}.")
    return Shutdown(reason=f"{event.process_name} has ended")


def generate_launch_description():
    actions = [
        DeclareLaunchArgument("bag", description="The bag to play."),
        DeclareLaunchArgument("rate", default_value="1.0", description="Speed, relative to the recording."),
        DeclareLaunchArgument("loop", default_value="false", description="true to play until Ctrl-C."),
        SetLaunchConfiguration("use_sim_time", "true"),
        *(
            DeclareLaunchArgument(name, default_value="", description=text)
            for name, text in FILTER["ARGUMENTS"].items()
        ),
        OpaqueFunction(function=replay),
    ]
    # The group keeps use_sim_time and the defaults from a parent.
    return LaunchDescription([GroupAction(actions), OpaqueFunction(function=FILTER["mark_as_used"])])
