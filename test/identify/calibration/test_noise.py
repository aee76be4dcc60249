"""The noise is measured apart from the model, and stages that the fit finds are used by the filter."""

import numpy as np
import pytest

from sm_filter_ros import Filter, fit
from sm_filter_ros.demo import changing

TIME = np.arange(3000)


def test_a_poor_model_does_not_inflate_the_noise():
    rng = np.random.default_rng(0)
    u, hidden = changing.steps(3000, rng), changing.steps(3000, rng, 150)
    z = changing.respond("first-order", 4 * u * (1.2 + hidden))
    (channel,) = fit(u, z + rng.normal(0, 0.05, 3000), period=0.02).channels
    assert channel.findings.figures["sensor_error"] == pytest.approx(0.05, rel=0.2)
    assert channel.noise_bound < 8 * 0.05


def test_noise_that_grows_with_speed(judged):
    def drive(seed):
        rng = np.random.default_rng(seed)
        u = changing.steps(3000, rng) * (TIME % 500 < 350)
        z = changing.respond("first-order", u)
        return u, z + rng.normal(0, 0.005 + 0.1 * np.abs(z)), z

    model, (u, y, z) = fit(*drive(0)[:2], period=0.02), drive(1)
    run = judged(model, u, y, z)
    assert any("the noise depends on the signal" in note for note in model.channels[0].findings.notes)
    assert run.good >= 0.99 and run.missed.mean() <= 0.001 and run.error <= 0.3 * np.std(y - z)
    assert run.widths[np.abs(z) < 0.01].mean() <= 0.3 * run.widths[np.abs(z) > 0.6].mean()


def test_a_given_bound_is_respected_while_the_plant_changes():
    rng = np.random.default_rng(0)
    u, _, z = changing.recording("resonant", 6000, seed=0)
    z[4000:] = changing.respond("resonant", u, changing.CHANGES["gain −35 %"], 4000)[4000:]
    y = z + rng.uniform(-0.1, 0.1, 6000)
    model = fit(u[:3000], y[:3000], period=0.02, noise_bound=0.1)
    _, lower, upper, status = (values[:, 0] for values in Filter(model).run(u[3000:], y[3000:]))
    assert model.channels[0].noise_bound == 0.1 and np.mean(status == 0) > 0.98
    assert np.mean(((lower >= y[3000:] - 0.1001) & (upper <= y[3000:] + 0.1001))[status == 0]) > 0.99


def test_a_rate_limit_and_a_dead_band_are_named_and_make_the_filter_sharp(judged):
    def drive(seed):
        rng = np.random.default_rng(seed)
        u, limited = changing.steps(3000, rng, 60), np.zeros(3001)
        for k, target in enumerate(u - np.clip(u, -0.2, 0.2)):
            limited[k + 1] = limited[k] + np.clip(target - limited[k], -0.02, 0.02)
        z = changing.respond("first-order", limited[1:])
        return u, z + rng.normal(0, 0.04, 3000), z

    model = fit(*drive(0)[:2], period=0.02, input_names=["throttle"])
    words = " ".join(model.channels[0].findings.notes)
    assert "throttle: no motion between" in words and "a second" in words
    u, y, z = drive(1)
    u[1000:1020], y[2000:2010] = np.nan, np.nan
    for adapt in (False, True):
        run = judged(model, u, y, z, adapt=adapt)
        assert run.error <= 0.3 * 0.04 and run.missed.mean() <= 0.003 and run.good >= 0.95
