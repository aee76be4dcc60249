"""The one rule for whether a topic's stamps can be trusted. Where they cannot, its receive time serves.

    What the stamps show                        They are given up         They are used again after
    none, zero twice, or one for six messages   at once                   10 in a row that advance
    a gross offset from the sensor's clock      at once                   a good one for each bad, up to 10
    a slight offset                             the third time in a row   the same

The callers only gather the evidence: `timeline` of the first sensor, `other_sensor` of the others, `skew` of
a command, and `logs.timing` of a whole log at once. Stamps that come in batches never advance ten times in
a row, so once given up they stay so. Times are in ns.
"""

NO_STAMPS = "has no stamps"
ZERO_STAMPS = "has stamps of zero"
FROZEN_STAMPS = "has stamps that stand still"

_LARGEST_BATCH = 5  # samples to which a driver that reads them together may give one stamp
_BATCH_FITTED_BY_ARRIVAL = 4  # if such batches are sent at once, a fit by stamps has five times the error
_DOUBTS_TO_DISTRUST = 3  # fewer slight offsets in a row are messages that were held up
_MOST_DOUBTS = 10  # so that a clock that is put right is soon used, and one that flickers is not
_LATENCY, _LATENCY_PERIODS = 250_000_000, 5  # a network's delay, and a slow sensor's own


def max_latency(period: int) -> int:
    """The most by which a sensor's message may be delayed. An offset beyond it is another clock's."""
    return max(_LATENCY, _LATENCY_PERIODS * period)


def is_slightly_behind(behind: float, period: int) -> bool:
    """Whether a command's stamp is older than it should be. Unlike a sensor, a command has no latency."""
    return behind > period


def is_within_limits(ahead: float, period: int) -> bool:
    """Whether a command's stamps that are so far ahead of the sensor's can be from its clock."""
    return not is_slightly_behind(-ahead, period) and ahead <= max_latency(period)


def standstill(stamp: int, messages: int) -> str | None:
    """Why a stamp that so many messages have is no clock's, or None. A simulation starts at zero, once."""
    if stamp == 0 and messages > 1:
        return ZERO_STAMPS
    return FROZEN_STAMPS if messages > _LARGEST_BATCH else None


def standstill_of_log(messages: int, zeros: int, advances: int) -> str | None:
    """The same for a whole log, of whose stamps so many are zero and so many later than the one before."""
    if 2 * zeros >= messages:
        return ZERO_STAMPS
    seldom_advance = messages > _LARGEST_BATCH and messages > _BATCH_FITTED_BY_ARRIVAL * advances
    return FROZEN_STAMPS if seldom_advance else None


class ClockTrust:
    """One topic's stamps, which are trusted until there is evidence against them."""

    def __init__(self) -> None:
        self.fault: str | None = None
        """Why they are not trusted, in words that follow the topic's name."""
        self._doubts = 0

    def reject(self, fault: str) -> None:
        """The stamps are no clock at all."""
        self.fault, self._doubts = fault, _MOST_DOUBTS

    def recheck(self, *, advanced: bool) -> None:
        """Take the next stamp of a topic that has been rejected."""
        if advanced:
            self.confirm()
        else:
            self._doubts = _MOST_DOUBTS

    def doubt(self, fault: str, *, gross: bool) -> None:
        """The stamps disagree with the sensor's clock. It is `gross` if no delay explains it."""
        self._doubts = min(self._doubts + 1, _MOST_DOUBTS)
        if self.fault is None and (gross or self._doubts >= _DOUBTS_TO_DISTRUST):
            self.fault = fault

    def confirm(self) -> None:
        """The stamps are as they should be."""
        self._doubts = self._doubts - 1 if self.fault else 0
        if self._doubts == 0:
            self.fault = None
