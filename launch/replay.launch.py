"""The node, fed from a bag on the bag's own clock. It ends with the bag.

The bag's commands are published too, so keep this away from a robot that would obey them.
"""

from pathlib import Path

from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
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
    return [ExecuteProcess(cmd=command, output="screen", on_exit=Shutdown(reason="the bag has ended"))]


def generate_launch_description():
    node = PythonLaunchDescriptionSource(str(Path(__file__).with_name("filter.launch.py")))
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="The bag to play."),
            DeclareLaunchArgument(
                "model", default_value="", description="The file that `sm-filter fit` wrote."
            ),
            DeclareLaunchArgument(
                "rate", default_value="1.0", description="Speed, relative to the recording."
            ),
            DeclareLaunchArgument("loop", default_value="false", description="true to play until Ctrl-C."),
            IncludeLaunchDescription(node, launch_arguments=[("use_sim_time", "true")]),
            OpaqueFunction(function=player),
        ]
    )
