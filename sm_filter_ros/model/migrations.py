"""From the document of an older format to that of the present one, a format at a time."""

from collections.abc import Callable
from typing import Any

from sm_filter_ros.model.schema import FORMAT

Document = dict[str, Any]

_STEPS: dict[int, Callable[[Document], Document]] = {}  # each by the format that it reads


def migrate(document: Document, version: int) -> Document:
    """The document as the present format has it."""
    for older in range(version, FORMAT):
        document = _STEPS[older](document)
    return document
