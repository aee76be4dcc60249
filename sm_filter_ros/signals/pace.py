"""How long each step of a sensor took, and how well that is known. All times are in periods.

A sensor that keeps to a grid takes steps of exactly 1, and what its times differ from that is their jitter.
Any other's steps are as long as its times say.

An error of variance σ² in each time lengthens one interval and shortens the next, so it shows as a covariance
of −σ² between neighbours. Intervals that really vary have none.
"""

import math

ON_GRID = (1.0, 0.0)
"""The timing of a steady sensor's sample: one period after the last, at a known time."""
OFF_GRID = 1e-9
"""Added to a whole number of periods, it keeps the filter from bounds that only hold on the grid."""
SLACK = 0.25
"""By so much a sensor without jitter may stray from its grid."""
LEAK = 0.9
"""Of the distance from the grid, with each step. The grid follows a rate that is SLACK · (1 − LEAK) off."""
FAINT_JITTER = 0.1
"""Up to this σ, jitter counts as a part of the sensor's noise."""
UNEVEN_STEP_ERROR = 0.2
"""The filter only approximates a step of another length, about as well as this error in its time would."""
SETTLING = 16
"""The intervals after which the jitter is known, or a sensor that had left its grid is back on it."""

_MEMORY = 32  # intervals over which the jitter is measured
_LARGEST_JITTER = 0.3  # σ of a sensor that keeps to its grid; times anywhere within a period have 0.29
_LEAST_CORRELATION = 0.25  # between neighbours, and negative: half of what pure jitter has
_SCATTER_SIGMAS, _BURST_SIGMAS = 2, 3  # by which jitter widens the slack; that of bursts has longer tails


class Pace:
    """One sensor's recent intervals."""

    def __init__(self) -> None:
        self._count = 0
        self._mean = self._variance = 0.0  # of the intervals' excess over whole periods
        self._jitter_variance = 0.0  # minus the covariance of neighbours
        self._deviation = 0.0  # the latest interval's, from the mean
        self._distance = 0.0  # from the grid
        self._uneven_for = 0  # intervals until the sensor counts as on its grid again

    def take(self, span: float, steps: int, *, bursty: bool, spread: bool) -> tuple[float, float]:
        """The length of each of the `steps` that took `span` together, and σ.

        A `bursty` sensor has sent bursts lately. If these steps are one, and so were `spread` evenly, all
        unevenness counts as error.
        """
        self._learn(span - steps)
        scatter = math.sqrt(self._variance / 2)  # σ, if all unevenness is jitter
        is_jitter = self._jitter_variance > _LEAST_CORRELATION * self._variance
        jitter = math.sqrt(self._jitter_variance) if is_jitter else 0.0
        distance = abs(self._distance)
        if distance > SLACK and distance > SLACK + self._slack_for_jitter(scatter, jitter, bursty=bursty):
            self._uneven_for = SETTLING
        elif self._uneven_for:
            self._uneven_for -= 1
        error = scatter if spread else jitter
        if self._uneven_for:
            return span / steps, max(error, UNEVEN_STEP_ERROR)
        if error <= FAINT_JITTER:
            return ON_GRID
        if bursty or error > _LARGEST_JITTER:
            return 1 + OFF_GRID, error
        return (1.0, error) if self._count >= SETTLING else ON_GRID

    def _learn(self, excess: float) -> None:
        if self._count < _MEMORY:
            self._count += 1
        count = self._count
        self._mean += (excess - self._mean) / count
        deviation = excess - self._mean
        self._variance += (deviation * deviation - self._variance) / count
        self._jitter_variance += (-deviation * self._deviation - self._jitter_variance) / count
        self._deviation, self._distance = deviation, LEAK * self._distance + excess

    def _slack_for_jitter(self, scatter: float, jitter: float, *, bursty: bool) -> float:
        slack = _LARGEST_JITTER
        if self._count >= SETTLING:
            slack = min(_SCATTER_SIGMAS * scatter, _LARGEST_JITTER)
        return max(slack, _BURST_SIGMAS * jitter) if bursty else slack
