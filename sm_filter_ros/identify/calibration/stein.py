"""An estimate's true error, from a noisy value of the signal: docs/method.md, "Hindsight".

The smoothed value h = z + n comes from the same sensor as an estimate a, and flatters one that follows the
noise. By Stein's lemma

    E (a − z)² = E (a − h)² − var n + 2 cov(a, n)

The last two terms are measured by adding a little more noise of the same spectrum, the *probe*, and taking
the derivative of a and of h along it: their *responses*. This assumes that both are about linear in the
noise.
"""

from dataclasses import dataclass

import numpy as np

from sm_filter_ros.arrays import Array, Mask


@dataclass(frozen=True)
class Probed:
    """A signal, and its response to a probe of the noise's full size."""

    values: Array
    response: Array

    def __add__(self, other: "Probed") -> "Probed":
        return Probed(self.values + other.values, self.response + other.response)


@dataclass(frozen=True)
class Target(Probed):
    """What is known of the signal at some `rows`: h, whose response stands for n, or a truth with none."""

    rows: Mask

    def squared_error(self, estimate: Probed) -> float:
        """E (a − z)². By chance it can come out below 0."""
        stein_terms = self.response * (2 * estimate.response - self.response)  # 2 cov(a, n) − var n
        return float(np.mean(((estimate.values - self.values) ** 2 + stein_terms)[self.rows]))
