"""How long each step of a sensor took, and how well that is known. All times are in periods."""

import math

ON_GRID = (1.0, 0.0)
"""The timing of a steady sensor's sample: one period after the last, at a known time."""
OFF_GRID = 1e-9
"""Added to a whole number of periods, it keeps the filter from bounds that only hold on the grid."""

_MEMORY = 32  # intervals over which the jitter is measured
SLACK = 0.25  # by which a sensor without jitter may stray from its grid
LEAK = 0.9  # the grid follows a sensor whose rate is up to SLACK · (1 − LEAK) off
_SETTLED = 16  # intervals on the grid before it is believed again
_JITTER = 0.3  # so much is usual for a sensor that keeps to its grid
FAINT = 0.1  # and so much counts as its noise
_INEXACT = 0.2  # the filter only approximates a step of another length, about as well as this error would


class Pace:
    """A sensor that keeps to a grid takes steps of exactly 1. Any other's are as long as its times say.

    An error of variance σ² in each time lengthens one interval and shortens the next, so it shows as a
    covariance of −σ² between neighbours. Intervals that really vary have none.
    """

    def __init__(self) -> None:
        self._count = self._uneven = 0
        self._mean = self._variance = self._opposed = self._previous = self._lag = 0.0

    def take(self, span: float, steps: int, *, bursty: bool, spread: bool) -> tuple[float, float]:
        """The length of each of the `steps` that took `span` together, and σ.

        If they were `spread` evenly, as a `bursty` sensor's are, all unevenness counts as error.
        """
        excess = span - steps
        self._count += self._count < _MEMORY
        self._mean += (excess - self._mean) / self._count
        deviation = excess - self._mean
        self._variance += (deviation * deviation - self._variance) / self._count
        self._opposed += (-deviation * self._previous - self._opposed) / self._count
        self._previous, self._lag = deviation, LEAK * self._lag + excess
        scatter = math.sqrt(self._variance / 2)
        jitter = math.sqrt(self._opposed) if 4 * self._opposed > self._variance else 0.0
        slack = _JITTER if self._count < _SETTLED else min(2 * scatter, _JITTER)
        if abs(self._lag) > SLACK + max(slack, 3 * jitter * bursty):
            self._uneven = _SETTLED
        elif self._uneven:
            self._uneven -= 1
        if spread:
            jitter = scatter
        if self._uneven:
            return span / steps, max(jitter, _INEXACT)
        if jitter > (FAINT if bursty else _JITTER):
            return 1 + OFF_GRID, jitter
        return (1.0, jitter) if jitter > FAINT and self._count >= _SETTLED else ON_GRID
