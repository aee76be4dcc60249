"""Message types by name, and the quality of service of the node's topics."""

import re
from collections.abc import Collection
from copy import copy
from importlib import import_module
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSPolicyKind, QoSProfile, ReliabilityPolicy
from rclpy.qos_overriding_options import QoSOverridingOptions
from rclpy.type_support import check_for_type_support

from sm_filter_ros.errors import SmFilterError

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks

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


def matching(profile: Any, offer: Any, *, keep: Collection[str]) -> dict[str, Any]:
    """The arguments of a subscription like `profile` with the reliability and durability on offer.

    The policies named in `keep` stay. Other publishers may well not match it, so that is not logged.
    """
    profile = copy(profile)
    if "reliability" not in keep and offer.reliability == ReliabilityPolicy.RELIABLE:
        profile.reliability = offer.reliability
    if "durability" not in keep and is_latched(offer):
        profile.durability = offer.durability
    return {
        "qos_profile": profile,
        "event_callbacks": SubscriptionEventCallbacks(use_default_callbacks=False),
    }


def is_latched(profile: Any) -> bool:
    """Whether messages are kept for subscriptions that come later."""
    return bool(profile.durability == DurabilityPolicy.TRANSIENT_LOCAL)
