"""The ways to rest that take more than sending the rest value: a position's ramp, and braking."""

from collections.abc import Sequence

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.node.recorder.schedule import Range
from sm_filter_ros.node.recorder.travel import Axis

_RAMP, LONGEST_RAMP = 2.0, 10.0  # seconds: for a way as long as the range is wide, and for any
_LONGEST_STEP = 0.04  # seconds by which a ramp moves on at once, so that a stall makes no jump of it
_LEAST_FADE = 0.4  # seconds: the time constant with which braking takes out the last of a speed
_FADE_OVER_LAG = 3.0  # a loop that is so much slower than the plant's lag does not overshoot
_FADES = 5.0  # leave under 1 % of a speed
_PATIENCE = 0.7  # seconds in which the command before may still show
_NOTICEABLE = 0.15  # seconds at full command: the braking that a gauge has to show
_LEAST_SHOWN = 0.2  # the share of it, allowing for weak brakes
LONGEST_BRAKING = 15.0  # seconds
_BRAKING_MARGIN = 2.0  # on the time that full braking should take


class Ramp:
    """Straight from some values to others, and more slowly if that is far beside the inputs' ranges."""

    def __init__(self, start: Array, end: Array, ranges: Sequence[Range]) -> None:
        self._start, self._end = start, end
        widths = [abs(way) / (r.high - r.low) for way, r in zip(end - start, ranges, strict=True) if r.moves]
        self._seconds = min(_RAMP * max(1.0, *widths), LONGEST_RAMP)
        self._progress = 1.0 if np.array_equal(start, end) else 0.0

    @property
    def done(self) -> bool:
        return self._progress >= 1

    def advance(self, step: float) -> Array:
        self._progress += min(step, _LONGEST_STEP) / self._seconds
        return self._end.copy() if self.done else self._start + self._progress * (self._end - self._start)


class Brake:
    """Pushes against the speed of an axis that would coast on, for a limited time.

    It goes by the measured speed while the gauge is `trusted` and shows the braking, else by the reckoned.
    """

    def __init__(self, axis: Axis, *, trusted: bool) -> None:
        self.axis, self._trusted = axis, trusted
        motion, own = axis.motion, axis.actuator.range
        lag = motion.delay + motion.lag
        self._fade = max(_LEAST_FADE, _FADE_OVER_LAG * lag)
        self._low, self._high = own.level(-axis.authority), own.level(axis.authority)
        self._noticeable = _NOTICEABLE * abs(motion.gain) * own.scale
        self._patience = _PATIENCE + 2 * lag
        self._first_speed, self._speed_change = axis.measured.speed, 0.0  # the latter as commanded
        self._elapsed, self._end = 0.0, self._time_needed()

    @property
    def done(self) -> bool:
        return self._elapsed >= min(self._end, LONGEST_BRAKING)

    def advance(self, step: float) -> float:
        self._elapsed += step
        motion, rest = self.axis.motion, self.axis.actuator.range.rest
        if self.done:
            return rest
        if self._trusted and not self._gauge_shows_it():
            self._trusted = False
            self._end = self._elapsed + self._time_needed()
        command = min(max(rest + motion.drive(-self._speed() / self._fade), self._low), self._high)
        self._speed_change += motion.effect(command - rest) * step
        return command

    def _speed(self) -> float:
        return self.axis.measured.speed if self._trusted else self.axis.reckoned.speed

    def _time_needed(self) -> float:
        axis, speed = self.axis, self._speed()
        strongest = abs(axis.motion.effect(axis.push(-speed, axis.authority) - axis.actuator.range.rest))
        return _BRAKING_MARGIN * abs(speed) / strongest + _FADES * self._fade

    def _gauge_shows_it(self) -> bool:
        if not self.axis.has_news:
            return False
        if self._elapsed < self._patience or abs(self._speed_change) < self._noticeable:
            return True
        return (self.axis.measured.speed - self._first_speed) / self._speed_change > _LEAST_SHOWN
