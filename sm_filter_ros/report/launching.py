"""The parameter file and the launch line that run a model."""

import shlex
from pathlib import Path

import yaml

from sm_filter_ros.model.model import Model
from sm_filter_ros.signals.names import Signal

PLACEHOLDER = "/TOPIC:FIELD"


def names_topics(model: Model) -> bool:
    """Whether the model knows which topics its signals are on, as one fitted from a bag does."""
    signals = (*model.source.inputs, *model.source.outputs)
    return bool(model.source.outputs) and all(Signal.parse(text).topic for text in signals)


def parameter_file(
    model: Model,
    path: Path,
    mode: str = "local",
    estimate: str | None = None,
    adapt: bool = True,
    *,
    rates: bool = False,
) -> str:
    """The node's parameters for the model at `path`."""
    source = model.source
    parameters: dict[str, object] = {
        "model": str(path.resolve()),
        "mode": mode,
        "autostart": True,
        "time_source": source.time_source,
    }
    parameters |= {"estimate": estimate} if estimate else {}
    parameters |= {} if adapt else {"adapt": False}
    parameters |= {"rates": True} if rates else {}
    comment = "# Parameters of sm_filter_node. config/sm_filter.yaml describes these and the others.\n"
    if names_topics(model):
        parameters |= {"inputs": list(source.inputs), "outputs": list(source.outputs)}
    else:
        comment += f"# The model was not fitted from a bag: replace each {PLACEHOLDER}, keeping the order.\n"
        inputs = [Signal.parse(text).name for text in source.inputs]
        inputs = inputs or [f"u{index + 1}" for index in range(model.n_inputs)]
        for key, names in (("inputs", inputs), ("outputs", [model.names[i] for i in model.sensors])):
            parameters[key] = [
                f"{name.lstrip('/[(').replace(':', '/').replace('=', ' ')}={PLACEHOLDER}" for name in names
            ]
    if not model.n_inputs:
        del parameters["inputs"]  # ROS cannot tell the type of an empty list
    document = {"/**": {"ros__parameters": parameters}}
    return comment + yaml.safe_dump(document, sort_keys=False, allow_unicode=True, width=10_000)


def launch_line(model_path: Path, parameters: Path | None = None) -> str:
    """The command that starts the node."""
    arguments = [f"model:={model_path.resolve()}"] + ([f"params_file:={parameters}"] if parameters else [])
    return shlex.join(["ros2", "launch", "sm_filter_ros", "filter.launch.py", *arguments])
