"""Finding the parameter file that ROS ignores without a word because it is keyed for another node."""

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
    for path in (path for flag, path in pairwise(argv) if flag == "--params-file"):
        try:
            sections = dict(_sections(yaml.safe_load(Path(path).read_bytes()), ""))
        except (OSError, yaml.YAMLError):
            continue  # ROS has read it at start-up, which is what counts
        if any(_applies(key, node_name) for key in sections):
            continue
        for key, names in sections.items():
            ours = names & PARAMETERS.keys() - {"autostart"}
            foreign = names - PARAMETERS.keys() - {"use_sim_time", "qos_overrides"}
            if ours and not (has_model and foreign):
                raise SmFilterError(
                    f"{path} sets parameters for the node '{key}', but this node is '{node_name}', "
                    f"so not even its model would be read. Key the file '/**' or '{node_name}'"
                )


def _sections(tree: Any, prefix: str) -> Iterator[tuple[str, set[str]]]:
    for key, branch in tree.items() if isinstance(tree, dict) else ():
        if key != "ros__parameters":
            yield from _sections(branch, f"{prefix}/{str(key).strip('/')}".rstrip("/"))
        elif isinstance(branch, dict):
            yield prefix, {str(name).partition(".")[0] for name in branch}


def _applies(key: str, node_name: str) -> bool:
    wildcards = {"**": r"(/\w+)*", "*": r"/\w+"}
    pattern = "".join(wildcards.get(part, f"/{re.escape(part)}") for part in key.split("/")[1:])
    return re.fullmatch(pattern, node_name) is not None
