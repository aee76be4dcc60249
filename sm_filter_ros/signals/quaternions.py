"""Roll, pitch and yaw as ROS has them: turns about the fixed x, y and z axes, in that order, in radians."""

import math

import numpy as np
from numpy.typing import NDArray

ANGLES = ("roll", "pitch", "yaw")
COMPONENTS = ("x", "y", "z", "w")

_GIMBAL_LOCK = 1e-8  # the cosine of the pitch below which rounding decides between roll and yaw


def to_angles(x: float, y: float, z: float, w: float) -> tuple[float, float, float]:
    """Roll, pitch and yaw of a quaternion of any length. NaN if it is zero, as an unset one is."""
    length = math.hypot(x, y, z, w)
    if not 0 < length < math.inf:
        return math.nan, math.nan, math.nan
    x, y, z, w = x / length, y / length, z / length, w / length
    east, north = w * w + x * x - y * y - z * z, 2 * (w * z + x * y)  # where the body's x axis points
    level = math.hypot(east, north)
    pitch = math.atan2(2 * (w * y - x * z), level)
    if level < _GIMBAL_LOCK:
        return 0.0, pitch, math.remainder(2 * math.atan2(z, w), math.tau)
    return math.atan2(2 * (w * x + y * z), w * w - x * x - y * y + z * z), pitch, math.atan2(north, east)


def angles_of(angle: str, *components: NDArray[np.float64]) -> NDArray[np.float64]:
    """One angle of many quaternions, given as x, y, z and w, to the same bits as a live message gives."""
    which = ANGLES.index(angle)
    return np.fromiter(
        (to_angles(*map(float, parts))[which] for parts in zip(*components, strict=True)), float
    )


def from_angles(roll: float, pitch: float, yaw: float) -> tuple[float, float, float, float]:
    """The unit quaternion x, y, z, w."""
    (cr, sr), (cp, sp), (cy, sy) = ((math.cos(a / 2), math.sin(a / 2)) for a in (roll, pitch, yaw))
    return (
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
        cr * cp * cy + sr * sp * sy,
    )
