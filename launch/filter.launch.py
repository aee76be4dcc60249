"""The node alone.

An include is not scoped: it sees its parent's arguments, and those that it is given stay set after it. So
this file keeps its defaults to itself, and marks what it has used, so that the next include knows a leftover.
"""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, GroupAction, OpaqueFunction
from launch.logging import get_logger
from launch_ros.actions import LifecycleNode
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchDescription

ARGUMENTS = {
    "model": "The file that `sm-filter fit` wrote.",
    "params_file": "A parameter file such as config/sm_filter.yaml. The other arguments override it.",
    "name": "The node's name, sm_filter by default.",
    "namespace": "The node's namespace.",
    "mode": "local (the default) or global.",
    "adapt": "true (the default) to follow a plant that changes.",
    "rates": "true to publish each output's rate too.",
    "prediction_rate": "Hz at which a timer publishes the present value. 0 (the default) for no timer.",
    "autostart": "true (the default) to configure and activate at start-up.",
    "use_sim_time": "true to take the time from /clock.",
}
# The others are commonly a whole robot's.
OF_ONE_FILTER = ("model", "params_file", "name", "mode", "adapt", "rates", "prediction_rate")
PARAMETERS = {
    "model": str,
    "mode": str,
    "adapt": bool,
    "rates": bool,
    "prediction_rate": float,
    "autostart": bool,
    "use_sim_time": bool,
}


class Used(str):
    """An argument that a filter has been started with. Setting the argument again makes it plain text."""

    used = True


def mark_as_used(context):
    for name in OF_ONE_FILTER:
        if name in context.launch_configurations:
            context.launch_configurations[name] = Used(context.launch_configurations[name])


def own_arguments(context):
    """An include with a model or parameter file of its own is another filter, and takes no leftovers."""
    given = {name: context.launch_configurations[name] for name in ARGUMENTS}
    leftovers = [name for name in OF_ONE_FILTER if given[name] and hasattr(given[name], "used")]
    if any(given[name] and name not in leftovers for name in ("model", "params_file")):
        for name in leftovers:
            get_logger("sm_filter_ros").warning(
                f"Ignoring {name}:={given[name]}, which an earlier filter was started with. Pass it again if "
                "it is meant for this one too, or put each include in a group."
            )
            given[name] = ""
    return {name: str(text) for name, text in given.items()}


def namespace(context, wanted):
    """A parent that pushes its own `namespace` argument hands that down as well, and once is enough."""
    pushed = context.launch_configurations.get("ros_namespace") or ""
    return "" if f"/{wanted}/" in f"{pushed}/" and not wanted.startswith("/") else wanted


def node(context):
    given = own_arguments(context)
    # launch_ros would go on without a file that it cannot find.
    files = [Path(given["params_file"]).expanduser().resolve(strict=True)] if given["params_file"] else []
    overrides = {
        name: ParameterValue(typed(name, given[name], kind))
        for name, kind in PARAMETERS.items()
        if given[name]
    }
    return [
        LifecycleNode(
            package="sm_filter_ros",
            executable="sm_filter_node",
            name=given["name"] or "sm_filter",
            namespace=namespace(context, given["namespace"]),
            ros_arguments=["-p", "autostart:=true"],  # these come first, so that a parent's SetParameter wins
            parameters=[*files, overrides] if overrides else files,
            output="screen",
        )
    ]


def typed(name, text, kind):
    if kind is bool and text.lower() not in ("true", "false"):
        raise ValueError(f"{name} is '{text}', but must be true or false")
    if kind is bool:
        return text.lower() == "true"
    try:
        return kind(text)
    except ValueError:
        raise ValueError(f"{name} is '{text}', but must be a number") from None


def generate_launch_description():
    arguments = [
        DeclareLaunchArgument(name, default_value="", description=text) for name, text in ARGUMENTS.items()
    ]
    return LaunchDescription(
        [GroupAction([*arguments, OpaqueFunction(function=node)]), OpaqueFunction(function=mark_as_used)]
    )
