"""Simulated plants that change after their log, for the tests and the benchmarks."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from sm_filter_ros.arrays import Array

PLANTS = ("first-order", "resonant", "integrating")
NOISE = 0.05  # the sensor's standard deviation; commands lie within ±1


@dataclass(frozen=True, kw_only=True)
class Alteration:
    """The plant after the change, which takes `samples`. The load acts as a command does."""

    gain: float = 1.0
    load: float = 0.0
    mass: float = 1.0
    delay: int = 0
    samples: int = 1


CHANGES = {
    "unchanged": Alteration(),
    "gain −35 %": Alteration(gain=0.65),
    "gain +35 %": Alteration(gain=1.35),
    "gain −35 %, slowly": Alteration(gain=0.65, samples=1500),
    "gain +35 %, slowly": Alteration(gain=1.35, samples=1500),
    "gain −5 %": Alteration(gain=0.95),
    "load of 5 %": Alteration(load=0.05),
    "load of 30 %": Alteration(load=-0.3),
    "mass +30 %": Alteration(mass=1.3),
    "delay +2": Alteration(delay=2),
}


def discretised(plant: str, mass: float = 1.0) -> tuple[Array, Array]:
    """A and B of x(k+1) = A x(k) + B u(k), whose first state is the output."""
    kinds: dict[str, list[list[float]]] = {
        "first-order": [[-0.1 / mass, 0.1 / mass]],
        "resonant": [[0, 1, 0], [-0.04 / mass, -0.1 / mass, 0.04 / mass]],
        "integrating": [[0, 0.03, 0], [0, -0.2 / mass, 0.2 / mass]],
    }
    rates = kinds[plant]
    both = scipy.linalg.expm(np.vstack([rates, np.zeros(len(rates) + 1)]))
    return both[:-1, :-1], both[:-1, -1]


def steps(samples: int, rng: np.random.Generator, hold: int = 40) -> Array:
    """Levels within ±1, each held for about `hold` samples."""
    count = 2 * samples // hold + 2
    return np.repeat(rng.uniform(-1, 1, count), rng.integers(hold // 2, 3 * hold // 2, count))[:samples]


def respond(plant: str, u: Array, change: Alteration = CHANGES["unchanged"], start: int = 0) -> Array:
    """The true output, with the change beginning at sample `start`."""
    share = np.clip((np.arange(len(u)) - start + 1) / change.samples, 0, 1)
    late = u[np.maximum(np.arange(len(u)) - np.round(share * change.delay).astype(int), 0)]
    drive = (1 + share * (change.gain - 1)) * late + share * change.load
    (a, b), (a_after, b_after) = discretised(plant), discretised(plant, change.mass)
    x, z = np.zeros(len(b)), np.empty(len(u))
    for k, part in enumerate(share):
        z[k] = x[0]
        x = (a + part * (a_after - a)) @ x + (b + part * (b_after - b)) * drive[k]
    return z


def recording(
    plant: str, samples: int, *, seed: int, change: Alteration = CHANGES["unchanged"], noise: float = NOISE
) -> tuple[Array, Array, Array]:
    """Command, measurement and true output. The change begins a third of the way in."""
    rng = np.random.default_rng(seed)
    u = steps(samples, rng)
    z = respond(plant, u, change, samples // 3)
    return u, z + rng.normal(0, noise, samples), z


# What a broken sensor reads, given what it should and its noise.
FAULTS: dict[str, Callable[[Array, Array], Array]] = {
    "stuck": lambda y, noise: np.full_like(y, y[0]),
    "unplugged": lambda y, noise: 0 * y,
    "unplugged, with noise": lambda y, noise: noise,
    "reversed": lambda y, noise: -y,
    "two and a half times": lambda y, noise: 2.5 * y,
    "ten times": lambda y, noise: 10 * y,
    "a tenth": lambda y, noise: y / 10,
}


def pi_loop(
    plant: str, sense: Callable[[float, float], float], noise: Array, *, load: float, seed: int
) -> tuple[Array, Array]:
    """Commands and true output of a PI loop that is fed `sense(previous command, measurement)`.

    The set point steps every 300 samples or so, and the load comes a tenth of the way in.
    """
    proportional, integral = {
        "first-order": (1.5, 0.15),
        "resonant": (0.2, 0.04),
        "integrating": (2.0, 0.03),
    }[plant]
    (a, b), targets = discretised(plant), 0.6 * steps(len(noise), np.random.default_rng(seed), 300)
    x, total, (u, z) = np.zeros(len(b)), 0.0, np.zeros((2, len(noise)))
    for k, target in enumerate(targets):
        z[k] = x[0]
        error = target - sense(u[k - 1] if k else 0.0, x[0] + noise[k])
        total += integral * error
        u[k] = proportional * error + total
        x = a @ x + b * (u[k] - load * (k >= len(noise) // 10))
    return u, z
