"""The path that samples a steady table all at once, against the sampler itself."""

from dataclasses import fields

import numpy as np
import pytest

from sm_filter_ros.signals import recorded, samples
from sm_filter_ros.signals.names import Signal
from sm_filter_ros.signals.sampler import Sampler, Sampling

T = 10_000_000


def series(name, periods, values):
    times = 10**9 + np.rint(periods * T).astype(np.int64)
    return recorded.Series(Signal(None, name), times, times, values)


@pytest.mark.parametrize("seed", range(100))
def test_it_gives_what_the_sampler_does_or_leaves_the_log_to_it(seed):
    rng = np.random.default_rng(seed)
    ticks = np.flatnonzero(rng.random(200) >= rng.choice([0, 0.1, 0.5]))
    jitter = rng.choice([0, 0.05, 0.11, 0.2])
    stretch = rng.choice([1, 1, 1.001, 1.03])
    ticks = ticks * stretch + rng.uniform(-jitter, jitter, len(ticks))
    sensor = series("y", ticks, rng.normal(size=(len(ticks), 2)))
    commands = [
        series("u", times, rng.choice([0.1, 0.1, 0.7, -3, np.nan], len(times)))
        for times in (ticks, np.unique(rng.integers(-300, 2300, rng.choice([1, 30, 900]))) / 10)
    ]

    def sampler():
        return Sampler(T / 1e9, 2, 2, Sampling(), max_gap=8, timed=seed % 2, recorded=True)

    quick = samples._at_once(sampler(), commands, sensor)
    if quick is None:
        assert jitter > 0.1 or stretch > 1.01 or len(ticks) < 150
        return
    slow = samples._one_by_one(sampler(), commands, sensor, {})
    np.testing.assert_allclose(quick.u, slow.u, rtol=0, atol=1e-12)
    for field in fields(slow):
        if field.name != "u":
            np.testing.assert_array_equal(getattr(quick, field.name), getattr(slow, field.name), field.name)
