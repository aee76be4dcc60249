"""What a step is asked for, and what it gives. The kernel's codes.h is written from this: `make headers`."""

import math
from typing import NamedTuple

FIGURES = (
    "estimate",
    "lower",
    "upper",
    "expected",  # the bank's estimate before the measurement
    "variance",
    "gain",  # these three are `Filter.change`
    "offset",
    "noise",
    "faults",  # `Fusion.faults`
    "checks",  # these two give `Filter.miss_rate`
    "misses",
    "health",  # the watchdog's state, and the reason for it
    "reason",
    "bank_variance",  # these two are from before hindsight's correction
    "bank",
    "rate",  # these five are per second, and NaN unless they are asked for
    "rate_lower",
    "rate_upper",
    "rate_variance",
    "rate_status",
    "bias",  # of the first sensor and of a rate sensor, in their own units
    "rate_bias",
)
COUNTS = ("samples", "missing", "outliers", "contradictions", "mismatches", "outside", "deadlines")


class Options(NamedTuple):
    """kernel/binding/engine.c reads them in this order."""

    local: bool = True
    centre: bool = False
    adapt: bool = True
    ahead: bool = False  # the samples are yet to come, so their absence is no silence
    rates: bool = False
    pivots: int = -1  # the most that a step may take; a repeatable stand-in for the deadline
    seconds: float = math.inf  # the deadline
