"""The node, fed from a bag on the bag's own clock. It ends with the bag.

The bag's commands are published too, so keep this away from a robot that would obey them.
"""

import runpy
from pathlib import Path

from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
    Shutdown,
)
from launch.conditions import IfCondition
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.substitutions import ExecutableInPackage

from launch import LaunchDescription


def player(context):
    command = [
        ExecutableInPackage("sm-filter", "sm_filter_ros"),
        "play",
        LaunchConfiguration("bag"),
        "--clock",
    ]
    command += ["--rate", LaunchConfiguration("rate")]
    if IfCondition(LaunchConfiguration("loop")).evaluate(context):
        command.append("--loop")
    return [ExecuteProcess(cmd=command, output="screen", on_exit=end)]


def end(event, context):
    """After Ctrl-C the launch is ending already, and launch_ros fails if it is told so twice."""
    return None if context.is_shutdown else Shutdown(reason="the bag has ended")


def generate_launch_description():
    path = str(Path(__file__).with_name("filter.launch.py"))
    node = PythonLaunchDescriptionSource(path)
    actions = [
        DeclareLaunchArgument("bag", description="The bag to play."),
        DeclareLaunchArgument("model", default_value="", description="The file that `sm-filter fit` wrote."),
        DeclareLaunchArgument("rate", default_value="1.0", description="Speed, relative to the recording."),
        DeclareLaunchArgument("loop", default_value="false", description="true to play until Ctrl-C."),
        IncludeLaunchDescription(node, launch_arguments=[("use_sim_time", "true")]),
        OpaqueFunction(function=player),
    ]
    # The group keeps use_sim_time and the defaults from a parent, and with them the include's marks.
    return LaunchDescription(
        [GroupAction(actions), OpaqueFunction(function=runpy.run_path(path)["mark_as_used"])]
    )
