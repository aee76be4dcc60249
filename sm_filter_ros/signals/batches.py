"""Samples that share one stamp, as from a driver that reads several at once from the hardware's queue.

Each gets a time of its own, from its arrival. If they also arrive together, `grid` spreads them as a burst
over the time before the last one, so it matters whether the stamp is the first sample's or the last one's.
Times are in ns.
"""

from collections.abc import Sequence

from sm_filter_ros.signals.slots import Reading

LONGEST_BURST = 64
"""Samples. No queue is taken to be longer."""
HABIT_MEMORY = 200
"""The samples for which a sensor that has sent a batch or a burst is expected to do so again."""

_EARLIEST_ARRIVAL = -0.5  # periods after its stamp; a message that comes sooner is on another clock
_JITTER = 0.25  # periods by which a batch may seem to come before its last sample was taken
_UNKNOWN_STAMP_ERROR = 3  # the batch's length over the deviation of a stamp that is anywhere in it


class Batches:
    """One sensor's habit of giving several samples one stamp."""

    def __init__(self, period: int) -> None:
        self.expected_for = 0
        """The messages for which a repeated stamp is still taken for another sample's, and not as late."""
        self.shift = 0
        """From a batch's stamp to its last sample."""
        self._period = period

    def is_batch(self, first: Reading, repeats: Sequence[Reading], next_stamp: int) -> bool:
        """Whether the messages between `first` and the next stamp were samples, and not only sent again."""
        share_its_stamp = all(reading.time == first.time for reading in repeats)
        have_new_values = any(reading.y != first.y for reading in repeats)
        have_room = next_stamp - first.time > (len(repeats) + 0.5) * self._period
        return share_its_stamp and have_new_values and have_room

    def is_continued(self, stamp: int, newest: Reading) -> bool:
        """Whether a stamp lies within the times that the newest reading's batch has been given."""
        return stamp == newest.stamp or newest.stamp < stamp <= newest.time

    def after(self, newest: Reading, reading: Reading) -> Reading:
        """The reading with a time of its own, which is later than the newest."""
        since_newest = reading.received - newest.received if reading.stamp == newest.stamp else 0
        time = newest.time + max(since_newest, 1)
        stamp_stands_still = time - reading.stamp > LONGEST_BURST * self._period
        self.expected_for = 0 if stamp_stands_still else HABIT_MEMORY
        return reading._replace(time=time)

    def locate_stamp(self, newest: Reading, length: int) -> float:
        """Decide whose stamp a batch of `length` periods has, and return the error that this may leave.

        It is the last sample's if the batch came sooner after it than the first's would allow. Otherwise it
        is the first's, or the sensor is slow.
        """
        latency = (newest.received - newest.stamp) / self._period
        if _EARLIEST_ARRIVAL < latency < length - _JITTER:
            self.shift = 0
            return 0.0
        if 0 < latency < length + 1:
            self.shift = length * self._period
        return length / _UNKNOWN_STAMP_ERROR
