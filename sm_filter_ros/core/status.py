"""The status that goes with every estimate. The numbers are published, so they never change."""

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
    objection: Status = Status.OK

    def widened(self, interval: tuple[float, float]) -> "Bounds":
        """With these lower and upper bounds."""
        return self._replace(lower=interval[0], upper=interval[1])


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
