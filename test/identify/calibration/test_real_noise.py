"""Noise that is not white is removed, whatever the inputs know of it, and the fit says what it gains."""

from functools import cache

import numpy as np
import pytest
from scipy import signal

from sm_filter_ros import Filter, fit

SIGMA, COUNT = 0.08, 4000
NOISES = {
    "ripple once a turn": lambda w, z: np.sin(np.cumsum(0.5 * z)) * z + 0.1 * w,
    "smoothed": lambda w, z: signal.lfilter([1], [1, -0.7], w),
    "vibration": lambda w, z: signal.lfilter(*signal.butter(2, [0.2, 0.3], "band"), w),
    "rotor": lambda w, z: np.sin(np.cumsum(0.9 + 0.4 * z)) + 0.15 * w,
    "white": lambda w, z: w,
}
MOST_ERROR = {"ripple once a turn": 0.45, "smoothed": 0.6, "vibration": 0.2, "rotor": 0.2, "white": 0.3}


def noise(name, rng, z):
    shaped = NOISES[name](rng.normal(size=COUNT), z)
    return SIGMA * shaped / shaped.std()


def driven(name, seed):
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.uniform(-1, 1, 80), 50)
    z = signal.lfilter([0, 0.08], [1, -0.92], u + signal.lfilter([0.01], [1, -0.98], rng.normal(size=COUNT)))
    return u, z + noise(name, rng, z), z


def in_a_loop(name, seed):
    rng = np.random.default_rng(seed)
    targets, errors = np.repeat(rng.uniform(-1, 1, 80), 50), noise(name, rng, np.full(COUNT, 0.5))
    (u, z), x, integral = np.zeros((2, COUNT)), 0.0, 0.0
    for k in range(COUNT):
        z[k], miss = x, targets[k] - x - errors[k]
        integral += 0.1 * miss
        u[k] = 2 * miss + integral
        x = 0.92 * x + 0.08 * u[k] + rng.normal(0, 0.002)
    return u, z + errors, z


def swaying(seed):
    rng = np.random.default_rng(seed)
    z = signal.lfilter(*signal.butter(3, 0.01), rng.normal(0, 5, COUNT))
    return np.empty((COUNT, 0)), z + noise("rotor", rng, z), z


@cache
def model_for(name):
    return fit(*driven(name, 11)[:2], period=0.01)


@pytest.mark.parametrize("name", NOISES)
def test_it_is_removed_and_the_verdict_says_by_how_much(name, judged):
    run, findings = judged(model_for(name), *driven(name, 12)), model_for(name).channels[0].findings
    assert run.error <= MOST_ERROR[name] * SIGMA and run.width <= 2.6 * SIGMA
    assert run.missed.mean() <= 0.003 and run.good >= 0.98
    assert findings.verdict == "good"
    assert findings.figures["sensor_error"] == pytest.approx(SIGMA, rel=0.25)
    assert findings.figures["estimate_error"] == pytest.approx(run.error, rel=0.45)
    assert any("not white" in note for note in findings.notes) == (name != "white")
    assert run.noise[200:].min() > 0.5  # the learnt noise does not collapse


@pytest.mark.parametrize("name", ["smoothed", "vibration", "rotor"])
def test_commands_that_are_computed_from_the_sensor_do_not_explain_its_noise(name, judged):
    run = judged(fit(*in_a_loop(name, 1)[:2], period=0.01), *in_a_loop(name, 2))
    assert run.error <= 0.55 * SIGMA and run.missed.mean() <= 0.003 and run.good >= 0.98


def test_an_input_that_shares_the_hum_is_left_out_and_named(judged):
    def with_gyro(seed):
        u, y, z = driven("rotor", seed)
        gyro = np.roll(y - z, -1) + np.random.default_rng(seed).normal(0, 0.01, COUNT)
        return np.column_stack([u, gyro]), y, z

    model = fit(*with_gyro(11)[:2], period=0.01, input_names=["throttle", "gyro"])
    assert "gyro is left out: it makes the estimate no better" in model.channels[0].findings.notes
    assert (
        judged(model, *with_gyro(12)).error <= 1.02 * judged(model_for("rotor"), *driven("rotor", 12)).error
    )


def test_a_sensor_with_no_command_loses_its_hum_and_is_told_that_faults_go_unseen(judged):
    model = fit(None, swaying(1)[1], period=0.01)
    run, findings = judged(model, *swaying(2)), model.channels[0].findings
    assert run.error <= 0.3 * SIGMA and run.missed.mean() <= 0.003 and run.good >= 0.99
    assert findings.verdict == "good" and any(
        "faults of the sensor will not be seen" in n for n in findings.notes
    )


def test_a_given_bandwidth_makes_a_vibration_the_signal(judged):
    u, y, z = driven("vibration", 11)
    sensor = y + np.random.default_rng(0).normal(0, 0.005, COUNT)
    model = fit(u, sensor, period=0.01, bandwidth=40)
    assert "bandwidth 40 Hz: as given" in model.channels[0].findings.notes
    run = judged(model, u, sensor, y)
    assert run.error <= 0.2 * np.std(y - z) and run.missed.mean() <= 0.005


def test_a_truth_teaches_it_to_undo_a_drivers_smoothing(judged):
    def smoothed(seed):
        rng = np.random.default_rng(seed)
        z = signal.lfilter(*signal.butter(3, 0.03), rng.normal(0, 3, COUNT))
        return np.empty((COUNT, 0)), signal.lfilter([0.15], [1, -0.85], z + rng.normal(0, 0.02, COUNT)), z

    (_, y, z), fresh = smoothed(1), smoothed(2)
    run = judged(fit(None, y, period=0.01, truth=z), *fresh)
    assert run.error <= 0.25 * np.std(fresh[1] - fresh[2])
    assert run.missed.mean() <= 0.005 and np.median(run.widths) <= 8 * run.error and run.good >= 0.98


def test_rounding_the_log_hardly_changes_the_filter(judged):
    u, y, _ = driven("smoothed", 11)
    rounded, fresh = fit(u.round(6), y.round(6), period=0.01), driven("smoothed", 12)
    ours, theirs = judged(rounded, *fresh), judged(model_for("smoothed"), *fresh)
    assert np.abs(ours.estimate - theirs.estimate)[100:].max() < 0.05 * SIGMA


def test_a_model_that_would_call_its_own_sensor_broken_does_not_watch_it():
    u, y, z = driven("white", 11)
    y[2500:2900] -= 0.95 * z[2500:2900]  # the wheel was blocked
    model = fit(u, y, period=0.01)
    assert not model.channels[0].watched and np.mean(Filter(model).run(u, y).status == 0) > 0.98
    assert any("the model is too poor" in note for note in model.channels[0].findings.notes)


def read(path):
    log = np.genfromtxt(path, delimiter=",", names=True)
    commands = [log[name] for name in log.dtype.names if name.startswith("u")]
    return np.reshape(commands, (len(commands), len(log))).T, log["y"], log["truth"]


@pytest.mark.parametrize("sensor", ["drone_flow", "helicopter_elevation", "racing_drone"])
def test_real_sensors_with_their_own_noise(sensor, shared_data, judged):
    folder = shared_data / "own_noise" / sensor
    model = fit(*read(folder / "fit.csv")[:2], period=1)
    assert model.channels[0].findings.verdict == "good"
    for path in set(folder.glob("*.csv")) - {folder / "fit.csv"}:
        u, y, z = read(path)
        run = judged(model, u, y, z)
        assert run.error <= 0.5 * np.nanstd(y - z) and run.missed.mean() <= 0.02 and run.good >= 0.98


def test_a_truth_does_not_teach_it_to_follow_slow_errors(shared_data, judged):
    """This sensor's band is so narrow that its slow errors are much of what could be followed."""
    (u, y, z), fresh = (
        read(shared_data / f"own_noise/helicopter_elevation/{run}.csv") for run in ("fit", "slow")
    )
    plain, taught = (judged(fit(u, y, period=1, truth=truth), *fresh) for truth in (None, z))
    assert taught.error <= 1.01 * plain.error


def test_noise_that_hides_under_the_motion_is_allowed_for():
    """A slow sensor with no command: its spectrum falls all the way, and shows no floor."""

    def sampled(seed):
        rng = np.random.default_rng(seed)
        u = np.repeat(rng.uniform(-0.5, 0.5, 400), rng.integers(10, 60, 400))[:4000]
        z = signal.lfilter([0, 0.1], [1, -0.9], u)[::5]
        return z + rng.normal(0, 0.01, len(z)), z

    (y, z), model = sampled(2), fit(None, sampled(1)[0], period=0.1)
    _, lower, upper, status = (part[:, 0] for part in Filter(model).run(None, y))
    assert np.mean((status == 0) & ((z < lower) | (z > upper))) <= 0.003 and np.mean(status == 0) > 0.95
    assert np.median(upper - lower) / 2 < 10 * 0.01
