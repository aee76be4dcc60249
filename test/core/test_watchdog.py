"""A broken sensor is never believed, and a robot at rest is not taken for one."""

from itertools import pairwise, product
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

from sm_filter_ros import Status, fit
from sm_filter_ros.core.health import Health, Reason
from sm_filter_ros.demo import changing
from sm_filter_ros.demo.changing import FAULTS, NOISE, PLANTS, Alteration, recording

TIME = np.arange(3000)


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("plant", PLANTS)
def test_a_broken_sensor_gets_status_4_until_it_follows_again(plant, fault, fitted, judged):
    u, y, z = recording(plant, 3000, seed=1)
    u[1900:2200] = u[1900]
    y, z = y - z + changing.respond(plant, u), changing.respond(plant, u)
    y[700:2000] = FAULTS[fault](y[700:2000], (y - z)[700:2000])
    run = judged(fitted(plant), u, y, z)
    assert run.missed.mean() <= 0.005
    assert (run.status[850:2200] == Status.MISMATCH).all()  # repaired at 2000, but the command rests
    assert not run.status[2700:].any() and np.std(run.errors[2700:]) < 0.2 * NOISE


@pytest.mark.parametrize("adapt", [False, True])
@pytest.mark.parametrize("plant", PLANTS)
def test_motors_that_are_off_get_status_4_and_the_sensor_is_followed(plant, adapt, fitted, judged):
    run = judged(fitted(plant), *recording(plant, 3000, seed=2, change=Alteration(gain=0)), adapt=adapt)
    assert (run.status[1400:] == Status.MISMATCH).all()
    assert np.std(run.errors[1400:]) < 0.5 * NOISE


@pytest.mark.parametrize("fault", ["reversed", "unplugged, with noise", "ten times"])
def test_a_sensor_that_is_broken_from_the_start(fault, fitted, judged):
    u, y, z = recording("first-order", 1000, seed=3)
    run = judged(fitted("first-order"), u, FAULTS[fault](y, y - z), z)
    assert (run.status[150:] == Status.MISMATCH).all()


def test_a_quick_plant_that_answers_later_is_not_broken(judged):
    def drive(seed, delay):
        rng = np.random.default_rng(seed)
        u = changing.steps(3000, rng, 20)
        z = lfilter([0, 0.3], [1, -0.7], np.where(TIME > 1000, np.roll(u, delay), u))
        return u, z + rng.normal(0, NOISE, 3000), z

    run = judged(fit(*drive(0, 0)[:2], period=0.02), *drive(1, 2))
    assert run.good >= 0.99 and run.missed.mean() <= 0.003 and run.error <= 0.3 * NOISE


def test_a_counter_that_is_reset_is_followed_within_a_few_samples(fitted, judged):
    u = 0.7 + 0.3 * changing.steps(3000, np.random.default_rng(0))
    z = changing.respond("integrating", u)
    z[1500:] -= z[1500]
    run = judged(fitted("integrating"), u, z + np.random.default_rng(1).normal(0, NOISE, 3000), z)
    assert not run.missed.any() and not run.status[1503:].any()
    assert np.abs(run.errors[1503:]).max() < 3 * NOISE and run.widths[1525:].max() < 5 * NOISE


@pytest.mark.parametrize("quantum", [0, 0.01])
def test_a_parked_robot_stays_parked(quantum, judged):
    def drive(seed):
        rng = np.random.default_rng(seed)
        u = (0.3 + 0.7 * changing.steps(3000, rng)) * (TIME % 1000 < 600)
        z = changing.respond("first-order", u - np.clip(u, -0.05, 0.05))
        z[np.abs(z) < 0.005] = 0
        y = z + rng.normal(0, 0.03, 3000) * (z != 0)
        return u, np.round(y / quantum) * quantum if quantum else y, z

    run = judged(fit(*drive(0)[:2], period=0.02), *drive(1))
    parked = TIME % 1000 > 700
    assert not run.estimate[parked].any() and not run.status[parked].any()
    assert run.missed.mean() <= 0.003 and run.good >= 0.98


@pytest.mark.parametrize(("plant", "silent"), [*product(PLANTS[:2], [False, True]), ("integrating", True)])
def test_an_emergency_stop_that_is_released_under_one_command(plant, silent, fitted, judged):
    u, stopped = np.full(1500, 0.8), (TIME[:1500] >= 500) & (TIME[:1500] < 700)
    rise = changing.respond(plant, u)
    held = rise[499] * (plant == "integrating")
    z = np.concatenate([rise[:500], np.full(200, held), held + rise[:800]])
    y = z + np.random.default_rng(0).normal(0, NOISE, 1500) * ~(stopped & silent)
    run = judged(fitted(plant), u, y, z)
    assert (run.status[620:700] == Status.MISMATCH).all() and not run.status[850:].any()
    assert Reason(run.reason[-1]) is Reason.AGREES_AGAIN and run.missed.mean() <= 0.005


@pytest.mark.parametrize("scale", [2.5, 0.1])
@pytest.mark.parametrize("plant", PLANTS)
def test_a_rescaled_sensor_misses_only_briefly(plant, scale, fitted, judged):
    missed = []
    for seed in range(4):
        u, y, z = recording(plant, 1200, seed=seed + 20)
        run = judged(fitted(plant), u, y * np.where(TIME[:1200] < 600, 1, scale), z, "global")
        assert (run.status[900:] == Status.MISMATCH).all()
        missed.append(run.missed.sum())
    assert np.mean(missed) <= 15


def with_faults(y, z, rng):
    """Several in a row, of any kind and length, within the first 2,500 samples."""
    kinds = [
        *FAULTS.values(),
        lambda y, noise: np.full_like(y, rng.choice([np.nan, np.inf, 8190, 3.4e38])),
        lambda y, noise: y + 20 * noise,
        lambda y, noise: y - 0.99 * noise,
        lambda y, noise: y + rng.normal(0, 5),
    ]
    edges = np.sort(rng.integers(100, 2500, 7))
    for start, stop in pairwise(edges):
        if stop > start:
            y[start:stop] = kinds[rng.integers(len(kinds))](y[start:stop], (y - z)[start:stop])
    return y


@pytest.mark.parametrize("plant", PLANTS)
def test_after_any_faults_a_healthy_sensor_brings_back_status_0_and_the_usual_width(plant, fitted, judged):
    transitions = set()
    for seed in range(25):
        rng, (u, y, z) = np.random.default_rng(seed), recording(plant, 5000, seed=seed)
        usual = judged(fitted(plant), u[4000:], y[4000:], z[4000:], "global").widths[500:].mean()
        start = rng.integers(2400)
        u[start : start + rng.integers(100)] = np.nan
        run = judged(fitted(plant), u, with_faults(y, z, rng), z, "global")
        assert not run.status[3200:].any() and run.missed[3200:].mean() <= 0.003, seed
        assert Health(run.health[-1]) is Health.TRUSTED and run.widths[4500:].mean() <= 1.5 * usual, seed
        changes = np.flatnonzero(np.diff(run.health)) + 1
        transitions |= {(Health(run.health[k]).name, Reason(run.reason[k]).name) for k in changes}
    method = (Path(__file__).parents[2] / "docs" / "method.md").read_text(encoding="utf-8").splitlines()
    assert len(transitions) >= 6
    for health, reason in transitions:
        assert any(f"| `{health}` | `{reason}` |" in line for line in method), (health, reason)
