"""What ROS passes over without a word: a file keyed for another node, and a model that is overridden."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from sm_filter_ros.errors import SmFilterError
from sm_filter_ros.node.parameters import PARAMETERS


def check_node_name(argv: Sequence[str], node_name: str, *, has_model: bool) -> None:
    """Raise if a file on the command line is meant for this node and has no section that applies to it.

    A file of other nodes' settings may be shared with this one, so while there is a model only a section of
    nothing but this node's parameters counts as meant for it.
    """
    for path, sections in _files(argv):
        if any(_applies(key, node_name) for key in sections):
            continue
        for key, values in sections.items():
            names = {str(name).partition(".")[0] for name in values}
            ours = names & PARAMETERS.keys() - {"autostart"}
            foreign = names - PARAMETERS.keys() - {"use_sim_time", "qos_overrides"}
            if ours and not (has_model and foreign):
                raise SmFilterError(
                    f"{path} sets parameters for the node '{key}', but this node is '{node_name}', "
                    f"so not even its model would be read. Key the file '/**' or '{node_name}'"
                )


def overridden_models(argv: Sequence[str], node_name: str, model: object) -> list[str]:
    """A line for each file on the command line that gives this node another model than the one in force."""
    warnings = []
    for path, sections in _files(argv):
        named = [
            each["model"] for key, each in sections.items() if _applies(key, node_name) and each.get("model")
        ]
        if named and model not in named:
            warnings.append(
                f"The model is '{model}', which overrides '{named[-1]}' of {path}. If that is not meant, "
                "look for a launch argument 'model': an include inherits its parent's."
            )
    return warnings


def _files(argv: Sequence[str]) -> Iterator[tuple[str, dict[str, dict[Any, Any]]]]:
    for path in (path for flag, path in pairwise(argv) if flag == "--params-file"):
        try:
            yield path, dict(_sections(yaml.safe_load(Path(path).read_bytes()), ""))
        except (OSError, yaml.YAMLError):
            continue  # ROS has read it at start-up, which is what counts


def _sections(tree: Any, prefix: str) -> Iterator[tuple[str, dict[Any, Any]]]:
    for key, branch in tree.items() if isinstance(tree, dict) else ():
        if key != "ros__parameters":
            yield from _sections(branch, f"{prefix}/{str(key).strip('/')}".rstrip("/"))
        elif isinstance(branch, dict):
            yield prefix, branch


def _applies(key: str, node_name: str) -> bool:
    wildcards = {"**": r"(/\w+)*", "*": r"/\w+"}
    pattern = "".join(wildcards.get(part, f"/{re.escape(part)}") for part in key.split("/")[1:])
    return re.fullmatch(pattern, node_name) is not None
