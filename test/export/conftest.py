import shutil

import numpy as np
import pytest
from scipy.signal import lfilter

from sm_filter_ros import fit


def wheel(seed, samples=3000):
    """Commands as `Filter.feed` takes them, and the speed on an uneven floor."""
    rng = np.random.default_rng(seed)
    u = np.repeat(
        rng.choice([-0.5, -0.25, 0, 0.25, 0.5], samples // 10), rng.integers(10, 60, samples // 10)
    )[:samples]
    return u, lfilter([0.1], [1, -0.9], u * (1 + rng.normal(0, 0.05, samples)))


@pytest.fixture(scope="session")
def drive():
    return wheel


@pytest.fixture(scope="session")
def speed_model():
    u, z = wheel(1)
    return fit(
        np.roll(u, -1), z + np.random.default_rng(0).normal(0, 0.02, len(z)), period=0.02, names=["speed"]
    )


@pytest.fixture(scope="session")
def compilers():
    if missing := [name for name in ("gcc", "g++") if not shutil.which(name)]:
        pytest.skip(f"not installed: {', '.join(missing)}")
