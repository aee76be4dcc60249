"""How long the live sampler waits, in ns. Each time goes by the period, with a floor for fast sensors."""

LONGEST_PAUSE = 20
"""The periods of silence that a sensor's habit of pausing or bursting can excuse."""

_SCHEDULING_DELAY = 10_000_000  # by which a busy computer may hold a message up
_NETWORK_STALL = 100_000_000  # a shorter silence may be a wireless link's, and ends by itself


def patience(period: int) -> int:
    """How long a sample waits for a message that is due: a command's, or another sensor's."""
    return max(period // 2, _SCHEDULING_DELAY)


def silence_timeout(period: int) -> int:
    """After how long a sensor is silent: two samples in a row are each half a period overdue."""
    return max(5 * period // 2, _NETWORK_STALL)
