"""All that a channel remembers, as in kernel/channel.h."""

from sm_filter_ros.core.bank import Bank
from sm_filter_ros.core.design import Design
from sm_filter_ros.core.fixed import Fixed
from sm_filter_ros.core.fusion import Fusion
from sm_filter_ros.core.hindsight import SelfCheck
from sm_filter_ros.core.history import History
from sm_filter_ros.core.rate import RateEstimator
from sm_filter_ros.core.readings import Readings
from sm_filter_ros.core.shaping import Shaper
from sm_filter_ros.core.statement import Statement
from sm_filter_ros.core.watchdog import Watchdog
from sm_filter_ros.model.parts import Channel, Tracker


class Past:
    """The paper's filter has no more than this."""

    def __init__(self, channel: Channel) -> None:
        self.readings, self.history = Readings(channel), History(channel)
        self.statement = Statement()
        self.mismatch = False  # status 4 has been given, and status 0 not since


class AdaptivePast(Past):
    """The default filter's."""

    def __init__(self, channel: Channel, tracker: Tracker, design: Design) -> None:
        super().__init__(channel)
        self.shaper = channel.shaping and Shaper(channel.shaping)
        self.shaped = 0.0  # the time for which the stages have had commands
        self.silence = 0.0  # the time since the latest measurement
        self.bank = Bank(channel, design)
        self.fixed = Fixed(channel, tracker)
        self.watchdog = Watchdog(self.bank)
        self.fusion = Fusion(self.bank)
        self.self_check = SelfCheck(channel.hindsight)
        self.rate = RateEstimator(self.bank)
