"""From the document of an older format to that of the present one, a format at a time."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from sm_filter_ros.model.schema import FORMAT

Document = dict[str, Any]


def _channel_from_1(channel: Document) -> Document:
    """Format 1 kept what it knew of the sensor in its notes. The scale of its cumulative sums has no use."""
    findings, tracker = channel["findings"], channel["tracker"]
    notes = "\n".join(findings["notes"])
    quantum = re.search(r"^the sensor is quantised in steps of ([\d.e+-]+)$", notes, re.MULTILINE)
    # Its note on correlated errors also covers a poor model, which leaves more of the noise white.
    coloured = (
        "the errors are correlated" in notes and tracker and tracker["noise"] < 0.15 * tracker["innovation"]
    )
    sensor = {
        "quantum": float(quantum[1]) if quantum else 0.0,
        "colour": findings["figures"].get("estimate_error", 0.0) ** 2 if coloured else 0.0,
        "given": bool(re.search(r"^noise bound \S+: as given$", notes, re.MULTILINE)),
        "levels": np.zeros(1),
        "variances": np.ones(1),
        "turn": 0.0,
        "lowest": 0.0,
    }
    return channel | {
        "findings": findings | {"advice": ()},
        "gate": channel["surprise"],
        "input_turns": (),
        "shaping": None,
        "sensor": sensor,
        "secondaries": (),
    }


def _from_1(document: Document) -> Document:
    return document | {"channels": tuple(map(_channel_from_1, document["channels"])), "columns": ()}


def _channel_from_2(channel: Document) -> Document:
    """Hindsight is taught by the log, which the file does not hold. So these filters run without it."""
    unlimited = {"span": dict.fromkeys(("lowest", "highest", "floor", "ceiling"))}
    return channel | {
        "hindsight": None,
        "watched": True,
        "sensor": channel["sensor"] | unlimited,
        "secondaries": tuple(other | unlimited | {"integration": None} for other in channel["secondaries"]),
    }


def _from_2(document: Document) -> Document:
    return document | {"channels": tuple(map(_channel_from_2, document["channels"]))}


_STEPS: dict[int, Callable[[Document], Document]] = {
    1: _from_1,
    2: _from_2,
}  # each by the format that it reads


def migrate(document: Document, version: int) -> Document:
    """The document as the present format has it."""
    for older in range(version, FORMAT):
        document = _STEPS[older](document)
    return document
