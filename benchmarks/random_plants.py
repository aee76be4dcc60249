"""Random stable plants with delays, offsets, any scale and three kinds of sensor noise."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

NOISES = ("uniform", "gaussian", "quantised")


@dataclass
class Case:
    u: np.ndarray
    y: np.ndarray
    z: np.ndarray
    order: int
    delays: list
    noise: str
    poles: np.ndarray


def _poles(rng, order):
    """Time constants from 1 to 30 samples; pairs have damping ratios from 0.1 to 0.9."""
    poles = []
    while len(poles) < order:
        rate = 10 ** rng.uniform(-1.5, 0)
        if order - len(poles) >= 2 and rng.random() < 0.6:
            damping = rng.uniform(0.1, 0.9)
            pole = np.exp(complex(-rate, min(rate * np.sqrt(1 - damping**2) / damping, 2.5)))
            poles += [pole, pole.conjugate()]
        else:
            poles.append(np.exp(-rate))
    return np.array(poles)


def _command(rng, samples):
    """Steps of random length, to three levels or to any."""
    lengths = rng.geometric(1 / rng.choice([2, 5, 15, 40]), samples)
    levels = rng.integers(-1, 2, samples) if rng.random() < 0.5 else rng.uniform(-1, 1, samples)
    return np.repeat(levels, lengths)[:samples].astype(float)


def random_case(seed, samples):
    rng = np.random.default_rng(seed)
    order, inputs = int(rng.integers(1, 7)), int(rng.integers(1, 4))
    poles = _poles(rng, order)
    delays = [int(rng.choice([0, 0, 1, 3, 8, 20])) for _ in range(inputs)]
    lead = 300  # the log starts in mid-motion
    u = np.column_stack([_command(rng, samples + lead) for _ in range(inputs)])
    z = np.zeros(samples + lead)
    for column, delay in zip(u.T, delays, strict=True):
        zeros = rng.uniform(-1, 1.2, rng.integers(0, order))
        part = signal.lfilter(np.append(np.zeros(delay + 1), np.poly(zeros)), np.poly(poles).real, column)
        z += part / part.std() * rng.uniform(0.3, 1) * rng.choice([-1, 1])
    u, z = u[lead:], z[lead:] / z.std()

    noise, sigma = NOISES[seed % 3], 10 ** rng.uniform(-1.7, -0.5)
    half = sigma * np.sqrt(3)
    z = z + rng.uniform(-20, 20)
    if noise == "quantised":
        y = np.round(z / (2 * half)) * 2 * half
    else:
        y = z + (rng.uniform(-half, half, samples) if noise == "uniform" else rng.normal(0, sigma, samples))
    scale = 10 ** rng.uniform(-3, 4)
    u = (u + rng.uniform(-5, 5, inputs)) * 10 ** rng.uniform(-3, 4, inputs)
    return Case(u, y * scale, z * scale, order, delays, noise, poles)
