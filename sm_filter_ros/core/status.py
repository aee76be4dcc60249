"""The status that goes with every estimate. The numbers are published, so they never change.

A new one takes the next number and a MEANING here, and a row in docs/troubleshooting.md. `make headers` gives
it to the kernel. The step chooses among them in `step._choose_status` and its twin in kernel/step.c,
except for WRONG_RATE and NO_SAMPLE, which come from `signals`. Anything but OK also stops hindsight's
check and a rate sensor's narrowing of the bounds, and hides the sample from the fit (`Replay.taken`).
report/verdict.py says how the report counts it.
"""

import math
from enum import IntEnum
from typing import NamedTuple


class Status(IntEnum):
    """Zero when the bounds can be relied on, otherwise the reason why not."""

    OK = 0
    WARMING_UP = 1
    CONTRADICTION = 2
    OUTLIER = 3
    MISMATCH = 4
    OUTSIDE_LOG = 5
    NO_BOUNDS = 6
    WRONG_RATE = 7
    NO_SAMPLE = 8
    OUT_OF_RANGE = 9
    CLIPPED = 10


class Bounds(NamedTuple):
    """An estimate, and the reason if its bounds cannot be relied on."""

    estimate: float = math.nan
    lower: float = -math.inf
    upper: float = math.inf
    status: Status = Status.OK

    @property
    def are_finite(self) -> bool:
        """Whether both are numbers."""
        return self.upper - self.lower < math.inf

    def holding(self, lower: float, upper: float) -> "Bounds":
        """Widened so that they hold this interval too."""
        return self._replace(lower=min(self.lower, lower), upper=max(self.upper, upper))

    def extended_by(self, shift: float) -> "Bounds":
        """Widened so that they would also hold if everything were shifted by so much."""
        return self._replace(lower=self.lower + min(shift, 0), upper=self.upper + max(shift, 0))


class Belief(NamedTuple):
    """Bounds, and their estimate's mean squared error."""

    bounds: Bounds
    variance: float


MEANING = {
    Status.OK: "the bounds can be relied on",
    Status.WARMING_UP: "too little history to predict from",
    Status.CONTRADICTION: "the horizons' intervals have no point in common",
    Status.OUTLIER: "the measurement contradicts the prediction and was left out",
    Status.MISMATCH: "the sensor does not follow the commands as it did in the log",
    Status.OUTSIDE_LOG: "the commands or the output have left what the fitted log covered",
    Status.NO_BOUNDS: "the sensor has been silent for longer than the filter can coast",
    Status.WRONG_RATE: "the measurements do not come at the model's rate",
    Status.NO_SAMPLE: "this row of the table belongs to another output's sample",
    Status.OUT_OF_RANGE: "the reading is infinite or outside the valid range, and is passed on unchanged",
    Status.CLIPPED: "the reading is at the end of the sensor's range, so there is a bound on one side only",
}
