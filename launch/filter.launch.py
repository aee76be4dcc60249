"""The node alone."""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import LifecycleNode
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchDescription

ARGUMENTS = {
    "model": "The file that `sm-filter fit` wrote.",
    "params_file": "A parameter file such as config/sm_filter.yaml. The other arguments override it.",
    "namespace": "The node's namespace.",
    "mode": "local (the default) or global.",
    "autostart": "true (the default) to configure and activate at start-up.",
    "use_sim_time": "true to take the time from /clock.",
}


def node(context):
    given = {name: context.launch_configurations[name] for name in ARGUMENTS}
    files = [Path(get_package_share_directory("sm_filter_ros")) / "config" / "sm_filter.yaml"]
    if given["params_file"]:
        # launch_ros would go on without a file that it cannot find.
        files.append(Path(given["params_file"]).expanduser().resolve(strict=True))
    kinds = {"model": str, "mode": str, "autostart": bool, "use_sim_time": bool}
    overrides = {
        name: ParameterValue(typed(name, given[name], kind)) for name, kind in kinds.items() if given[name]
    }
    return [
        LifecycleNode(
            package="sm_filter_ros",
            executable="sm_filter_node",
            name="sm_filter",
            namespace=given["namespace"],
            parameters=[*files, overrides] if overrides else files,
            output="screen",
        )
    ]


def typed(name, text, kind):
    if kind is bool and text.lower() not in ("true", "false"):
        raise ValueError(f"{name} is '{text}', but must be true or false")
    return text.lower() == "true" if kind is bool else text


def generate_launch_description():
    arguments = [
        DeclareLaunchArgument(name, default_value="", description=text) for name, text in ARGUMENTS.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=node)])
