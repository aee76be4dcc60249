"""The time that commands are stamped with, held against the robot's own.

A watchdog such as that of `diff_drive_controller` takes a command's age from its stamp. It would obey one
from its future until that time has come, and would ignore one from its past.
"""

import time
from collections import deque
from typing import Any

from rclpy.serialization import deserialize_message

from sm_filter_ros.errors import SmFilterError
from sm_filter_ros.node.middleware import message_class
from sm_filter_ros.node.recorder.orders import StampSource
from sm_filter_ros.node.recorder.taps import Taps

_TOLERANCE = 0.5  # seconds: the usual timeout of a base, and more than a sensor's usual latency
_WINDOW = 10**9  # ns in which one message has surely come promptly
_REMEDY = "Give --stamp sensor to stamp by the sensors' clock, or --stamp local if this one is right."


class Stamps:
    """Times are in ns. The local clock is /clock where that is published, and else this computer's."""

    def __init__(self, taps: Taps, source: StampSource | None) -> None:
        self._taps, self._source = taps, source
        self._clock: Any = None
        self._simulated: int | None = None
        self._leads: dict[str, deque[tuple[int, int]]] = {}  # arrival, and the local clock less the stamp

    @property
    def description(self) -> str:
        if self._source == "sensor":
            return "the sensors' clock"
        return "this computer's clock" if self._simulated is None else "/clock"

    def connect(self) -> None:
        if self._source != "sensor" and not self._clock and self._taps.node.count_publishers("/clock"):
            self._clock = self._taps.subscribe(message_class("rosgraph_msgs/Clock"), "/clock", depth=1)

    def observe(self, topic: str, arrival: int, stamp: int) -> None:
        """Take in the stamp of a sensor's message."""
        local = arrival if self._simulated is None else self._simulated
        leads = self._leads.setdefault(topic, deque())
        while leads and leads[-1][1] >= local - stamp:  # so the first is the least in the window
            leads.pop()
        leads.append((arrival, local - stamp))
        while arrival - leads[0][0] > _WINDOW:
            leads.popleft()

    def read_clock(self) -> None:
        for _, data in self._taps.taken(self._clock) if self._clock else ():
            if self._simulated is None:
                self._leads.clear()
            now = deserialize_message(data, self._clock.msg_type).clock
            self._simulated = now.sec * 10**9 + now.nanosec

    def now(self) -> int:
        if self._source == "sensor":  # by the one that is furthest behind, since too old is the safe side
            return time.time_ns() - max((leads[0][1] for leads in self._leads.values()), default=0)
        return time.time_ns() if self._simulated is None else self._simulated

    def check(self) -> None:
        """Raises SmFilterError unless the stamps are known to suit the robot."""
        if self._source == "local":
            return
        if not self._leads and self._simulated is None:
            raise SmFilterError(
                "The commands are stamped but no sensor is, so the robot's clock cannot be checked. Give a "
                "stamped sensor as -y, or --stamp local if the robot's clock agrees with this computer's."
            )
        for topic, leads in self._leads.items() if self._source is None else ():
            self._check_lead(topic, leads[0][1] / 1e9)

    def _check_lead(self, topic: str, lead: float) -> None:
        if lead > _TOLERANCE:
            raise SmFilterError(
                f"The clock of {topic} is {lead:.1f} s behind {self.description}, so after a lost link the "
                f"robot's watchdog could let it drive on. Synchronise the clocks. {_REMEDY}"
            )
        # A simulator may stamp its sensors by the wall clock, and still judge commands by /clock.
        if lead < -_TOLERANCE and self._simulated is None:
            raise SmFilterError(
                f"The clock of {topic} is {-lead:.1f} s ahead of {self.description}, so the robot could "
                f"drop the commands as too old. Synchronise the clocks. {_REMEDY}"
            )
