"""With no settings, on fresh data: the bounds hold, are not idly wide, and the estimate beats the sensor."""

import numpy as np
import pytest
from scipy.signal import cont2discrete, lfilter

from sm_filter_ros import Filter, fit
from sm_filter_ros.demo.plants import paper_example

N = 5000
TIME = np.arange(N)


def steps(rng, hold):
    return np.repeat(rng.uniform(-1, 1, N // hold + 1), hold)[:N]


def resonant(u, frequency=0.2):
    b, a, _ = cont2discrete(([frequency**2], [1, 0.8 * frequency, frequency**2]), 1)
    return lfilter(b[0], a, u)


def closed_loop(rng, pole, gain):
    u, z, noise, target, x, integral = (
        np.zeros(N),
        np.zeros(N),
        rng.uniform(-0.1, 0.1, N),
        steps(rng, 50),
        0,
        0,
    )
    for k in range(N):
        z[k], error = x, target[k] - x - noise[k]
        integral += 0.1 * error
        u[k] = gain * error + integral
        x = pole * x + 0.1 * u[k] + rng.normal(0, 0.003)
    return u, z + noise, z


def plant(name, rng):
    u, uniform, gaussian = steps(rng, 20), rng.uniform(-0.1, 0.1, N), rng.normal(0, 0.05, N)
    z = resonant(u)
    if name in ("a", "b", "c"):
        return paper_example(N, seed=1, scenario=name)
    if name in ("closed loop", "unstable"):
        return closed_loop(rng, *((0.9, 1.5) if name == "closed loop" else (1.05, 3)))
    if name == "offsets and scales":
        return 1e-3 * (u + 40), 1e4 * (z + uniform - 300), 1e4 * (z - 300)
    if name == "two inputs":
        u = np.column_stack([u, steps(rng, 7)])
        z = z + lfilter([0] * 9 + [0.3], [1, -0.7], u[:, 1])
    elif name == "idle and twin inputs":
        u = np.column_stack([u, np.full(N, 3.0), 2 * u])
    elif name == "one sine":
        u = np.sin(0.05 * TIME)
        z = resonant(u)
    elif name == "long delay":
        z = lfilter([0] * 151 + [0.1], [1, -0.9], u)
    elif name == "sampled fast":
        u = steps(rng, 100)
        z = resonant(u, 0.015)
    elif name == "integrator":  # with a bias, so that fresh data are far from the log's
        z = np.cumsum(lfilter([0, 0.02], [1, -0.8], u + 0.3))
    elif name == "slipping wheel":
        z = np.cumsum(lfilter([0, 0.02], [1, -0.8], u) * rng.normal(1, 0.1, N))
    elif name == "accelerometer":  # each step gives a spike, which is no outlier
        u = steps(rng, 80)
        z = lfilter([0, 5, -5], [1, -0.1], u)
    elif name == "random walk":
        z = z + np.cumsum(rng.normal(0, 0.004, N))
    elif name == "quantised at three levels":  # the rounding errors at rest look like a gain and an offset
        u = np.round(1.4 * steps(rng, 100))
        z = resonant(u, 0.5) + 0.02
    elif name == "echo":
        u = steps(rng, 3)
        z = lfilter([0] + [0.1] * 25, [1], u)
    noises = {
        "quantised": np.round(z / 0.25) * 0.25 - z,
        "quantised at three levels": np.round(z / 0.3) * 0.3 - z,
        "differenced encoder": np.diff(np.round(np.cumsum(z) / 0.2) * 0.2, prepend=0) - z,
        "heavy tails": rng.laplace(0, 0.05, N),
        "noise that grows with the signal": 2 * gaussian * np.abs(z),
        "hum": 0.1 * np.sin(1.9 * TIME) + gaussian / 3,
        "vibration": lfilter([1], [1, -1.98 * np.cos(1.3), 0.98], 0.4 * gaussian) + rng.normal(0, 0.05, N),
        "smooth noise": lfilter([1], [1, -0.85], gaussian),
        "almost no noise": 1e-4 * uniform,
    }
    return u, z + noises.get(name, uniform), z


# The greatest mean half-width as a share of the largest noise sample, and RMSE as a share of the sensor's.
LIMITS = {
    "a": (0.5, 0.1),
    "b": (0.5, 0.1),
    "c": (0.6, 0.3),
    "offsets and scales": (0.5, 0.1),
    "two inputs": (0.5, 0.12),
    "idle and twin inputs": (0.5, 0.1),
    "one sine": (0.5, 0.1),
    "long delay": (0.5, 0.1),
    "sampled fast": (0.6, 0.1),
    "integrator": (0.7, 0.15),
    "slipping wheel": (1.0, 0.4),
    "accelerometer": (0.7, 0.15),
    "random walk": (0.9, 0.35),
    "closed loop": (0.6, 0.2),
    "unstable": (1.0, 0.45),
    "quantised": (0.6, 0.12),
    "differenced encoder": (0.5, 0.1),
    "heavy tails": (0.5, 0.1),
    "noise that grows with the signal": (0.9, 0.1),
    "hum": (0.5, 0.1),
    "vibration": (0.5, 0.1),
    "almost no noise": (0.57, 0.05),
    # These cannot be filtered well, but must not get wrong bounds.
    "quantised at three levels": (1.5, 1.02),
    "smooth noise": (1.8, 1.02),
    "echo": (4, 1.3),
}
ADAPTING = {
    "quantised": (1.0, 0.15),  # the bounds hold the whole quantum while the sensor rests in one
    "quantised at three levels": (8, 1.02),
    "sampled fast": (0.8, 0.15),
    "almost no noise": (0.8, 0.25),
}


@pytest.mark.parametrize("name", LIMITS)
def test_fresh_data(name):
    u, y, z = plant(name, np.random.default_rng(7))
    half, (widest, worst) = N // 2, LIMITS[name]
    model = fit(u[:half], y[:half], period=0.01)
    u, y, z = u[half:], y[half:], z[half:]
    # Allowing for a change that has not shown yet costs width, and following one costs a little error.
    for adapt, (width, error) in {
        False: (widest, worst),
        True: ADAPTING.get(name, (max(widest, 0.8), max(worst, 0.12))),
    }.items():
        widths = []
        for mode in ("local", "global"):
            estimate, lower, upper, status = (
                values[:, 0] for values in Filter(model, mode, adapt=adapt).run(u, y)
            )
            assert np.mean((status == 0) & ((z < lower) | (z > upper))) <= 0.001
            assert np.mean(status[200:] == 0) >= 0.98
            assert np.sqrt(np.mean((estimate - z)[300:] ** 2)) <= error * np.sqrt(np.mean((y - z) ** 2))
            widths.append(np.mean((upper - lower)[300:]) / 2)
        assert widths[0] <= width * np.abs(y - z).max()
        assert widths[0] <= widths[1]
    assert model.channels[0].shaping is None
    assert len(model.channels[0].horizons) <= 12
    if name == "long delay":
        assert model.channels[0].delays == (150,)


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 9])  # the last needs the margins' allowance for rounding
def test_a_resting_encoder_is_followed_far_beyond_the_log(seed):
    u = (steps(np.random.default_rng(seed), 20) + 0.3) * (TIME % 600 > 250)
    z = np.cumsum(lfilter([0, 0.2], [1, -0.8], u))
    y = np.round(z / 0.4) * 0.4
    model = fit(u[:1200], y[:1200], period=0.01)
    assert model.channels[0].findings.verdict == "good"
    for adapt in (False, True):
        _, lower, upper, status = (values[:, 0] for values in Filter(model, adapt=adapt).run(u, y))
        assert np.mean(status == 0) >= 0.98
        assert np.mean((status == 0) & ((z < lower) | (z > upper))) <= 0.001
