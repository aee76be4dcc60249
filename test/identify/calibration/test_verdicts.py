import re

import numpy as np
import pytest
from scipy.signal import lfilter

from sm_filter_ros import Filter, fit
from sm_filter_ros.demo.plants import paper_example, paper_plant

U, Y, Z = paper_example(1500, seed=3, hold=15)
NOISE, TIME, RNG = Y - Z, np.arange(len(U)), np.random.default_rng(0)


def driven(u):
    return u, lfilter(*paper_plant(), u) + NOISE


LOGS = {
    "good": (U, Y, "good", "helps"),
    "short": (*paper_example(120, seed=0, hold=3)[:2], "too_short", "too short"),
    "one step": (*driven(1.0 * (TIME > 500)), "good", "only about 1 large move"),
    "one sine": (*driven(np.sin(0.1 * TIME)), "good", "single sine"),
    "no command": (0 * U, Y, "too_dull", "no command ever changes"),
    "only noise": (U, NOISE, "unrelated", "does not follow the input"),
    "another command": (paper_example(1500, seed=4, hold=15)[0], Y, "unrelated", "does not follow the input"),
    "coarse encoder": (U * (TIME > 600), np.round(np.cumsum(U * (TIME > 600)) / 9 + 0.45), "good", "helps"),
    "clean sensor": (
        U,
        Z + np.cumsum(RNG.normal(0, 0.02, len(U))),
        "no_gain",
        "will not beat the raw sensor",
    ),
}


@pytest.mark.parametrize("name", LOGS)
def test_the_verdict(name):
    u, y, verdict, words = LOGS[name]
    findings = fit(u, y, period=0.1).channels[0].findings
    assert findings.verdict == verdict
    assert words in " ".join([findings.summary, *findings.advice])
    assert "Record" not in findings.summary
    assert any("Record at least" in line for line in findings.advice) == (
        name in ("short", "one step", "one sine", "no command")
    )


def test_a_truth_signal_widens_bounds_that_miss_it():
    truth = Z + 0.15  # the sensor has a bias, which nothing else can reveal
    model = fit(U, Y, period=0.1, truth=truth)
    _, lower, upper, _ = (values[:, 0] for values in Filter(model).run(U, Y))
    assert np.mean((truth < lower) | (truth > upper)) <= 0.001
    assert any("truth" in note and "widened" in note for note in model.channels[0].findings.notes)


@pytest.mark.parametrize(
    "options", [{}, {"order": 3, "horizon": 5, "noise_bound": 0.2, "paper": True}], ids=range(2)
)
def test_a_truth_signal_that_cannot_be_met_is_a_verdict(options):
    assert fit(U, Y, period=0.1, truth=Z + 10, **options).channels[0].findings.verdict == "bounds_miss"


@pytest.mark.parametrize("given", [0.0, 0.1, 0.17, 0.25])
def test_a_noise_bound_that_the_log_refutes_is_not_used(given):
    u, y, _ = paper_example(3000, seed=0, scenario="b")
    (channel,) = fit(u, y, period=0.1, noise_bound=given).channels
    assert channel.noise_bound > 0.4
    assert any("was not used" in note for note in channel.findings.notes)


def test_three_steps_a_heater_are_too_little(shared_data):
    log = np.loadtxt(shared_data / "tclab" / "steps.txt", delimiter=",", skiprows=1)
    (advice,) = fit(log[:, 1:3], log[:, 3], period=1, input_names=["Q1", "Q2"]).channels[0].findings.advice
    assert re.search(r"Q1 makes only .* Record at least [\d.]+ (h|min) .* about [\d.]+ (s|min)", advice)


def test_a_second_dull_log_does_not_spoil_the_verdict():
    dull = driven(3.0 * (TIME > 500))
    u, y = (np.concatenate([first, [np.nan], second]) for first, second in zip((U, Y), dull, strict=True))
    assert fit(u, y, period=0.1).channels[0].findings.verdict == "good"


def test_advice_can_be_driven_by_hand():
    (advice,) = fit(*driven(1.0 * (TIME > 500)), period=0.001).channels[0].findings.advice
    assert "held for about 0.5 s" in advice


def test_step_responses_that_the_model_misses_are_no_outliers():
    u = paper_example(1500, seed=5, hold=100)[0]
    z = lfilter([0, 0.7], [1, -0.3], u + 0.5 * np.abs(u) * (TIME % 400 < 200))
    outliers = fit(u, z + NOISE / 20, period=0.1).channels[0].findings.outliers
    assert set(outliers) <= {1001}  # there the plant changes while the command stays


def test_the_dryer_with_added_noise(shared_data):
    u, z = np.loadtxt(shared_data / "daisy" / "dryer.dat").T
    bound = z.std() / 2
    y = z + np.random.default_rng(0).uniform(-bound, bound, len(z))
    model = fit(u[:500], y[:500], period=0.08, noise_bound=bound)
    estimate, lower, upper, status = (values[20:, 0] for values in Filter(model).run(u[500:], y[500:]))
    assert np.mean((z[520:] < lower) | (z[520:] > upper)) <= 0.01
    assert np.mean(status == 0) >= 0.95
    assert np.mean(upper - lower) / 2 <= 0.9 * bound
    assert np.std(estimate - z[520:]) < 0.5 * np.std(y - z)
