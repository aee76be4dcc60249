"""Filling in the velocity of a republished joint from the rate of its position."""

import math
from collections.abc import Sequence
from typing import Any

from sensor_msgs.msg import JointState

from sm_filter_ros.core.status import Status
from sm_filter_ros.signals.fields import locate
from sm_filter_ros.signals.names import Signal

_USABLE = (Status.OK, Status.OUTLIER)  # an outlier was left out, so the rate is that of the samples before


def fill_velocity(
    position: Signal, message: Any, rate: Sequence[float], *, filtered: Sequence[Signal]
) -> None:
    """Set the joint's velocity, unless that is among the `filtered` signals. Other signals have none.

    `rate` is its estimate, bounds and status. The message has no place for a status, so a velocity that is
    not known is NaN, as in ros2_control. So are those that lengthen the array to that of the positions.
    """
    joint = _joint(position, message, "position")
    if joint is None or joint >= len(message.position):
        return
    if any(each.topic == position.topic and _joint(each, message, "velocity") == joint for each in filtered):
        return
    estimate, _, _, status = rate
    message.velocity.extend([math.nan] * (len(message.position) - len(message.velocity)))
    message.velocity[joint] = estimate if status in _USABLE else math.nan


def _joint(signal: Signal, message: Any, array: str) -> int | None:
    """The signal's index in this array of a JointState, if it is there."""
    if not isinstance(message, JointState) or signal.steps[0][0] != array:
        return None
    if any(name not in message.name for name in signal.joints):
        return None
    return locate(signal, message)[2]
