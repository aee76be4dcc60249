"""The libraries that only some formats need."""

from importlib import import_module
from pathlib import Path
from typing import Any

from sm_filter_ros.errors import LogError


def library(package: str, path: Path, kind: str) -> Any:
    """The module of an optional package. Raises LogError, with the way to get it, if it is missing."""
    try:
        return import_module(package.replace("-", "_"))
    except ImportError as error:
        raise LogError(
            f"{path} is {kind}, and reading one needs the Python package {package}. "
            f"Install it: pip install {package}"
        ) from error
