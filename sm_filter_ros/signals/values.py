"""The layout of a result's `values`: four for each output in turn, and then for any of their rates."""

import math
from collections.abc import Sequence

from sm_filter_ros.core.status import Status

ESTIMATE, LOWER, UPPER, STATUS = range(4)
PER_OUTPUT = 4
LOWER_BOUNDS, STATUSES = slice(LOWER, None, PER_OUTPUT), slice(STATUS, None, PER_OUTPUT)

NO_BOUNDS = (math.nan, -math.inf, math.inf, float(Status.NO_BOUNDS))
NO_SAMPLE = (math.nan, -math.inf, math.inf, float(Status.NO_SAMPLE))
"""An output's values in a row that belongs to another output."""


def of_output(place: int) -> slice:
    """Selects the values of one output, or rate."""
    return slice(PER_OUTPUT * place, PER_OUTPUT * (place + 1))


def count_of(values: Sequence[float]) -> int:
    """Of the outputs and rates that these values are for."""
    return len(values) // PER_OUTPUT
