"""Message types by name, and the quality of service of the node's topics."""

import re
from importlib import import_module
from typing import Any

from rclpy.qos import QoSPolicyKind, QoSProfile, ReliabilityPolicy
from rclpy.qos_overriding_options import QoSOverridingOptions
from rclpy.type_support import check_for_type_support

from sm_filter_ros.errors import SmFilterError

DEPTH = 1000
"""Messages that a queue holds: a second's worth at 1 kHz, so that a burst or a stall loses none."""

_POLICIES = ("HISTORY", "DEPTH", "RELIABILITY", "DURABILITY", "DEADLINE", "LIVELINESS")


def message_class(name: str) -> Any:
    """The class of `package/msg/Type`. The name may come from a file, so nothing else is imported."""
    parts = re.fullmatch(r"([a-z][a-z0-9_]*)/(?:msg/)?([A-Z][A-Za-z0-9]*)", name)
    if not parts:
        raise SmFilterError(f"{name!r} is not the name of a message type")
    try:
        kind = getattr(import_module(f"{parts[1]}.msg"), parts[2])
        check_for_type_support(kind)
    except Exception as error:  # a missing type support library raises a plain Exception
        raise SmFilterError(f"the type {name} is not installed; install or source {parts[1]}") from error
    return kind


def qos(*, reliable: bool) -> dict[str, Any]:
    """The arguments of a publisher or subscription that honours the standard `qos_overrides`."""
    reliability = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
    return {
        "qos_profile": QoSProfile(depth=DEPTH, reliability=reliability),
        "qos_overriding_options": QoSOverridingOptions([getattr(QoSPolicyKind, name) for name in _POLICIES]),
    }
