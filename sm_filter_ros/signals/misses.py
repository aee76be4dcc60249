"""How often the filter's self-check has found its bounds to miss."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

_HIGH_RATE = 0.05  # several times the worst that sound bounds have on real sensors
_FEWEST_CHECKS = 200  # misses come in runs, so that one push would decide among fewer


class Misses(NamedTuple):
    """Of so many results with status 0 that hindsight has checked, so many had bounds that missed."""

    checks: int = 0
    missed: int = 0

    @staticmethod
    def of(checks: ArrayLike, misses: ArrayLike) -> "Misses":
        """Over a log, from the figures of each step. Those start again from 0 whenever the filter does."""
        return Misses(_total(checks), _total(misses))

    @property
    def rate(self) -> float:
        """NaN before the first check."""
        return self.missed / self.checks if self.checks else math.nan

    @property
    def is_high(self) -> bool:
        """Whether the bounds plainly miss too often."""
        return self.checks >= _FEWEST_CHECKS and self.rate > _HIGH_RATE

    @property
    def words(self) -> str:
        """A sentence."""
        if not self.checks:
            return "The self-check has made no check of the bounds."
        return f"The self-check has seen the bounds miss in {self.rate:.2%} of {self.checks} checks."


def _total(running_count: ArrayLike) -> int:
    increases = np.diff(np.nan_to_num(running_count), prepend=0)
    return int(increases.clip(0).sum())
