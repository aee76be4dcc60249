"""What a log shows to have changed since the fit."""

from typing import NamedTuple

from sm_filter_ros.arrays import Array, Mask
from sm_filter_ros.core.wear import lasting, wear
from sm_filter_ros.model.parts import Channel


class Changes(NamedTuple):
    """One output's rows of gain, offset and noise, and where they count: not while its sensor is broken."""

    figures: Array
    sound: Mask

    def warning(self, channel: Channel) -> str | None:
        """The sentence that says it is time to record again, if it is."""
        return wear(channel, *lasting(*self))
