"""A(δ) z = Σ B_j(δ) u_j + offset, and y = z + disturbances + noise.

Polynomials are in δ = q − 1, lowest power first, which stays accurate when the plant is sampled far faster
than it moves. Spectra are polynomials in t = |δ|² on the unit circle, in units of the white noise.
"""

from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import polynomial
from scipy.linalg import lapack

from sm_filter_ros.arrays import Array, Indices

# What may move the output besides the commands, and each one's parameters. They are slow by construction,
# because what is faster cannot be told from sensor noise.
INPUT = "input"  # white noise added to the commands: log power
DRIFT = "drift"  # first-order: log power, log rate
RIPPLE = "ripple"  # second-order: log power, log frequency, log damping

_SLOWEST_DRIFT, _FASTEST_DRIFT = 1e-5, 0.4  # the share by which it decays in a sample
_SLOWEST_RIPPLE, FASTEST_RIPPLE = 1e-4, 1.0  # radians a sample
_SHARPEST_RIPPLE = 0.05  # its damping ratio
_LEAST_POWER, _MOST_POWER = 1e-20, 1e12  # over the white noise's
_NEGLIGIBLE = 1e-14  # a leading coefficient, over the largest


def _bounded_exp(value: float, low: float, high: float) -> float:
    return float(np.exp(min(max(value, np.log(low)), np.log(high))))


def power(parameters: Array) -> float:
    """The variance of the noise that drives a disturbance."""
    return _bounded_exp(parameters[0], _LEAST_POWER, _MOST_POWER)


def shape(term: str, parameters: Array) -> Array:
    """The denominator of a drift or a ripple."""
    if term == DRIFT:
        return np.array([_bounded_exp(parameters[1], _SLOWEST_DRIFT, _FASTEST_DRIFT), 1.0])
    frequency = _bounded_exp(parameters[1], _SLOWEST_RIPPLE, FASTEST_RIPPLE)
    damping = _bounded_exp(parameters[2], _SHARPEST_RIPPLE, 1)
    root = np.exp(frequency * complex(-damping, np.sqrt(1 - damping**2))) - 1
    return np.array([abs(root) ** 2, -2 * root.real, 1.0])


def roots(coefficients: Array) -> Indices:
    """Complex roots, with conjugate pairs exact."""
    degree = int(np.flatnonzero(np.abs(coefficients) > _NEGLIGIBLE * np.abs(coefficients).max())[-1])
    if degree < 2:
        return np.asarray(-coefficients[:degree] / coefficients[degree], complex)
    companion = np.eye(degree, k=-1)
    companion[0] = -coefficients[degree - 1 :: -1] / coefficients[degree]
    # As np.roots, at a third of the cost
    real, imaginary, *_ = lapack.dgeev(companion, compute_vl=0, compute_vr=0)
    found: Indices = real + 1j * imaginary
    return found


@cache
def _squaring(size: int) -> Array:
    """Entry [i, j] is the real part of δ^i · conj(δ)^j, as a polynomial in t."""
    sums = [np.array([2.0]), np.array([0.0, -1.0])]  # δ^k + conj(δ)^k
    while len(sums) < size:
        sums.append(polynomial.polymul([0, -1], polynomial.polyadd(sums[-1], sums[-2])))
    table = np.zeros((size, size, size))
    for i in range(size):
        for j in range(size):
            table[i, j, min(i, j) : max(i, j) + 1] = sums[abs(i - j)] / 2
    return table


def _squared(coefficients: Array) -> Array:
    """|P(δ)|² in t, summed over the rows."""
    rows = np.atleast_2d(coefficients)
    size = rows.shape[1]
    squared: Array = (rows.T @ rows).ravel() @ _squaring(size).reshape(-1, size)
    return squared


def _sum(first: Array, second: Array) -> Array:
    total = np.zeros(max(len(first), len(second)))
    total[: len(first)] += first
    total[: len(second)] += second
    return total


def _stable_factor(spectrum: Array) -> Indices:
    """The roots in δ, inside the unit circle, of the factor whose square is the spectrum.

    On the unit circle t = −δ² / (1 + δ), so each root in t gives the two roots of δ² + t δ + t = 0.
    """
    t = roots(spectrum)
    radical = np.sqrt(t * (t - 4))
    large = -(t + np.where((t.conj() * radical).real < 0, -radical, radical)) / 2
    small = t / np.where(large == 0, 1, large)
    inside = np.where(np.abs(1 + small) <= np.abs(1 + large), small, large)
    return np.where(t.imag == 0, inside.real, inside)


@dataclass(frozen=True)
class Whitener:
    """The filter that turns the equation's error into innovations, as roots in δ."""

    poles: Indices
    zeros: Indices


@dataclass(frozen=True, eq=False, kw_only=True)
class Plant:
    """For signals scaled to unit variance."""

    a: Array  # with a leading 1
    b: Array  # a row for each input; zero for those that are not `active`
    delays: tuple[int, ...]
    active: tuple[int, ...]
    offset: float = 0.0
    integrating: bool = False  # a[0] is exactly 0
    terms: dict[str, Array] = field(default_factory=dict)

    @property
    def order(self) -> int:
        """The number of poles."""
        return len(self.a) - 1

    @cached_property
    def poles(self) -> Indices:
        """The roots of A, leaving out an integrator."""
        return roots(self.a[int(self.integrating) :])

    @property
    def rate(self) -> float:
        """`slowest_rate` of the plant, leaving out an integrator."""
        return slowest_rate(self.a[int(self.integrating) :])

    @cached_property
    def shapes(self) -> dict[str, Array]:
        """The denominators of the terms that have dynamics of their own."""
        return {term: shape(term, values) for term, values in self.terms.items() if term != INPUT}

    @cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        """The spectrum of D·A·(y − z), and D, the product of the disturbances' denominators."""
        plant = _squared(self.a)
        spectrum, common = plant, np.ones(1)
        if INPUT in self.terms:
            spectrum = _sum(spectrum, power(self.terms[INPUT]) * _squared(self.b))
        for term, own in self.shapes.items():
            driven = power(self.terms[term]) * np.convolve(plant, _squared(common))
            spectrum, common = (
                _sum(np.convolve(spectrum, _squared(own)), driven),
                np.convolve(common, own),
            )
        return spectrum, common

    @cached_property
    def whitener(self) -> Whitener:
        """By spectral factorisation, so it is stable even where the plant is not."""
        spectrum, common = self._spectrum
        poles = _stable_factor(spectrum)
        missing = self.order + len(common) - 1 - len(poles)
        return Whitener(np.append(poles, np.full(max(missing, 0), -1.0)), roots(common))

    @property
    def white_share(self) -> float:
        """The white noise's variance as a share of the innovations'.

        It is the monic factor's square over the spectrum, at any frequency. The median of three is safe from
        a zero of both.
        """
        t, poles = np.array([1.0, 2.0, 3.0]), self.whitener.poles
        factor = np.prod(poles**2 + np.outer(t, 1 + poles), axis=1).real
        return float(np.median(factor / polynomial.polyval(t, self._spectrum[0])))


def slowest_rate(denominator: Array) -> float:
    """How fast the slowest mode decays, per sample. Negative if it grows."""
    return float(-np.log(np.abs(1 + roots(denominator)).max(initial=0) + 1e-9))
