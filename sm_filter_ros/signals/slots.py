"""What goes into the timeline and what comes out. Times are in ns."""

from typing import Any, NamedTuple

from sm_filter_ros.signals.pace import ON_GRID

_LONGEST_ORDINARY_STEP = 2  # periods; a longer interval is divided into gaps, unless it is very long


class Reading(NamedTuple):
    """A measurement message. `time` is its `stamp`, or its receive time where that has to serve.

    Messages that share a stamp each get a time of their own.
    """

    time: int
    received: int
    y: tuple[float, ...]
    tag: Any
    stamp: int = 0


class Slot(NamedTuple):
    """One sampling interval, on the sensor's clock and on the receiver's."""

    start: int
    end: int
    arrival_start: int
    arrival_end: int
    stamped: bool
    """Whether the sensor's clock is its stamps. If not, it is the receiver's."""
    reading: Reading | None
    """The measurement at its end, or None if that was lost."""
    restart: bool
    wrong_rate: bool
    timing: tuple[float, float] = ON_GRID
    """The interval's length and the standard deviation of the error in its end, in periods."""

    @property
    def is_leap(self) -> bool:
        """Whether it crosses a long gap, over which the mean of a command that changes says too little."""
        return self.timing[0] > _LONGEST_ORDINARY_STEP
