"""What the caller of `fit` chose for one output. None leaves a choice to the fit."""

from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

from sm_filter_ros.errors import FitError
from sm_filter_ros.model import limits

_LARGEST_FACTOR = 1e6


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Checked on creation, so that a mistake is refused before any work."""

    name: str
    input_names: tuple[str, ...]
    period: float  # in seconds
    order: int | None
    horizon: int | None  # in samples
    delay: int | None  # in samples
    noise_bound: float | None
    bandwidth: float | None  # in Hz
    alpha: float  # the safety factor on the margin λ
    gamma: float  # that on the spread of a feasible set's predictions

    def __post_init__(self) -> None:
        whole("order", self.order, 1, limits.MAX_ORDER)
        whole("horizon", self.horizon, 1, limits.MAX_HORIZON)
        whole("delay", self.delay, 0, limits.MAX_DELAY)
        if not (_finite(self.period) and self.period > 0):
            raise FitError(f"period must be a positive number of seconds, not {self.period!r}")
        if self.noise_bound is not None and not (_finite(self.noise_bound) and self.noise_bound >= 0):
            raise FitError(f"the noise bound must be a finite number from 0, not {self.noise_bound!r}")
        if self.bandwidth is not None and not (_finite(self.bandwidth) and self.bandwidth > 0):
            raise FitError(f"the bandwidth must be a positive number of Hz, not {self.bandwidth!r}")
        for name, value in (("alpha", self.alpha), ("gamma", self.gamma)):
            if not (_finite(value) and 1 <= value <= _LARGEST_FACTOR):
                raise FitError(f"{name} is a safety factor, so it must be from 1 to 1e6, not {value!r}")

    @property
    def cycles(self) -> float | None:
        """The given bandwidth in cycles a sample."""
        return None if self.bandwidth is None else self.bandwidth * self.period


def whole(name: str, value: object, low: int, high: int) -> None:
    """Refuse anything but None or a whole number in the range."""
    if value is not None and not (isinstance(value, Integral) and low <= int(value) <= high):
        raise FitError(f"{name} must be a whole number from {low} to the limit of {high}, not {value!r}")


def _finite(value: object) -> bool:
    return isinstance(value, Real) and bool(np.isfinite(float(value)))
