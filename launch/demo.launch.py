"""The demo: simulate, record, fit, run the node on fresh data, score it and plot it."""

from launch.actions import DeclareLaunchArgument, ExecuteProcess, GroupAction
from launch.substitutions import LaunchConfiguration
from launch_ros.substitutions import ExecutableInPackage

from launch import LaunchDescription


def generate_launch_description():
    command = [ExecutableInPackage("sm-filter", "sm_filter_ros"), "demo", "-o", LaunchConfiguration("output")]
    actions = [
        DeclareLaunchArgument("output", default_value="out/demo", description="Where the results go."),
        ExecuteProcess(cmd=command, output="screen", additional_env={"PYTHONUNBUFFERED": "1"}),
    ]
    return LaunchDescription([GroupAction(actions)])  # so that no default reaches a parent
