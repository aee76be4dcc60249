"""The paper's simulated example, for the demo, the tests and the benchmarks."""

import numpy as np
from numpy.typing import NDArray
from scipy import signal

Array = NDArray[np.float64]

PERIOD = 0.1


def paper_plant() -> tuple[Array, Array]:
    """Numerator and denominator of 160 / ((s + 10)(s² + 0.8 s + 16)), held and sampled at `PERIOD`."""
    numerator, denominator, _ = signal.cont2discrete(([160.0], np.polymul([1, 10], [1, 0.8, 16])), PERIOD)
    return numerator[0], denominator


def paper_example(
    samples: int, *, seed: int, scenario: str = "a", hold: int = 40
) -> tuple[Array, Array, Array]:
    """Command, measurement and true output. The command takes -1, 0 or 1 afresh every `hold` samples.

    Scenario "a" has uniform noise within ±0.2, "b" Gaussian noise of variance 0.01, and "c" adds to "b"
    an unmeasured disturbance of variance 0.001 on the command.
    """
    if scenario not in ("a", "b", "c"):
        raise ValueError(f"scenario must be 'a', 'b' or 'c', not {scenario!r}")
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.integers(-1, 2, samples // hold + 1), hold)[:samples].astype(float)
    noise = rng.uniform(-0.2, 0.2, samples) if scenario == "a" else rng.normal(0, 0.1, samples)
    push = rng.normal(0, np.sqrt(0.001), samples) if scenario == "c" else 0.0
    z = signal.lfilter(*paper_plant(), u + push)
    return u, z + noise, z
