"""Rates: published, measured by a sensor, and a gyro's bias while the robot is parked."""

import numpy as np
import pytest
from scipy.signal import lfilter

from sm_filter_ros import Filter, Model, SmFilterError, Status, fit
from sm_filter_ros.core import backend
from sm_filter_ros.core.figures import FIGURES
from sm_filter_ros.core.fusion import DISAGREES, STUCK, faults_of

PERIOD, NOISE, SAMPLES = 0.02, 0.02, 4000
TIME = np.arange(SAMPLES)
SPELL = (TIME >= 1500) & (TIME < 2500)


def noise(seed, size=NOISE):
    return np.random.default_rng(seed + 100).normal(0, size, SAMPLES)


def joint(seed, parked_from=SAMPLES):
    """Commands, positions, and the rate at each sample's moment."""
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.choice([-0.5, -0.25, 0, 0.25, 0.5], 400), rng.integers(10, 60, 400))[:SAMPLES]
    u[parked_from:] = 0
    rate = lfilter([0, 0.1], [1, -0.9], u * (1 + noise(seed + 50, 0.05)))
    return u, PERIOD * (np.cumsum(rate) - rate / 2), rate


def rms(errors):
    return np.sqrt(np.nanmean(errors[60:] ** 2))


def best_difference(y, rate, period=PERIOD):
    moves = np.diff(y, prepend=y[0]) / period
    return min(rms(lfilter([a], [1, a - 1], moves) - rate) for a in np.geomspace(0.003, 1, 30))


def misses(result, entry, truth):
    outside = (truth < result.lower[:, entry]) | (truth > result.upper[:, entry])
    return np.mean(outside & (result.status[:, entry] == Status.OK))


U, Z, RATE = joint(2)
COMPASS, GYRO = Z + noise(2), RATE + noise(4)


@pytest.fixture(scope="module")
def encoder():
    u, z, _ = joint(1)
    return fit(u, (z + noise(1, 0.002) + 0.5) % 1, period=PERIOD, wrap=1)


@pytest.fixture(scope="module")
def imu():
    """A compass, and a gyro that reads degrees the other way round, two samples late."""
    _, z, rate = joint(1)
    y = np.column_stack([z + noise(1), in_degrees(rate + noise(3))])
    return fit(None, y, period=PERIOD, names=["yaw", "yaw"], derivatives=[0, 1])


def in_degrees(gyro):
    return 3 - np.degrees(np.roll(gyro, 2))


def fused(model, compass=COMPASS, gyro=GYRO):
    return Filter(model, rates=True).run(None, np.column_stack([compass, in_degrees(gyro)]))


def test_a_joints_rate_beats_a_low_passed_difference_across_wraps(encoder):
    y = Z + noise(2, 0.002)
    runner = Filter(encoder, rates=True)
    result = runner.run(U, (y + 0.5) % 1)
    assert np.ptp(Z) > 1 and rms(result.estimate[:, 1] - RATE) < 0.2 * best_difference(y, RATE)
    assert misses(result, 1, RATE) <= 0.003 and np.mean(result.status[:, 1] == 0) > 0.99
    assert np.median(result.upper[:, 1] - result.lower[:, 1]) / 2 < 6 * rms(result.estimate[:, 1] - RATE)
    assert 0.3 < runner.variance[1] / rms(result.estimate[:, 1] - RATE) ** 2 < 3
    np.testing.assert_array_equal(result.estimate[:, :1], Filter(encoder).run(U, (y + 0.5) % 1).estimate)


def test_the_rate_follows_a_weaker_motor_and_ignores_spikes(encoder):
    rate = RATE * np.where(TIME < 1500, 1, 0.6)
    y = PERIOD * (np.cumsum(rate) - rate / 2) + noise(2, 0.002)
    result = Filter(encoder, rates=True).run(U, (y + 0.3 * (TIME % 300 == 299)) % 1)
    assert rms(result.estimate[:, 1] - rate) < 0.4 * best_difference(y, rate)
    assert misses(result, 1, rate) <= 0.005


def test_steps_and_predictions_have_rates_too(encoder):
    runner, y = Filter(encoder, rates=True), (Z + noise(2, 0.002)) % 1
    whole = runner.run(U[:500], y[:500])
    runner.run(U[:499], y[:499])
    np.testing.assert_allclose(runner.step(U[498], y[499]), [part[-1] for part in whole])
    ahead = runner.predict(U[499:519])
    assert (ahead.status == 0).all() and misses(ahead, 1, RATE[500:520]) == 0
    assert np.abs(ahead.estimate[:, 1] - RATE[500:520]).max() < 0.02


def test_a_rate_is_never_vouched_for_where_its_output_is_not(encoder):
    y = (Z + noise(2, 0.002)) % 1
    y[1000:1005], y[2000:3000], y[3300:] = np.inf, np.nan, y[3300]
    result = Filter(encoder, rates=True).run(U, y)
    assert {Status.OUT_OF_RANGE, Status.NO_BOUNDS, Status.MISMATCH} < set(result.status[:, 1])
    np.testing.assert_array_equal(result.status[:, 0], result.status[:, 1])
    assert misses(result, 1, RATE) <= 0.003 and np.isnan(result.estimate[1000:1005, 1]).all()


def test_a_released_model_has_rates_and_a_paper_model_refuses(fixtures, paper_model):
    u = np.repeat(np.random.default_rng(0).uniform(-1, 1, 30), 20)
    z = lfilter([0, 0.2], [1, -0.8], u - np.clip(u, -0.3, 0.3))
    y = np.column_stack([z, (np.cumsum(20 * u) - 20 * u) % 360, 2 * z + 1]) + noise(0, 0.03)[:600, None]
    model = Model.load(fixtures / "format-2.smf")
    result, true = Filter(model, rates=True).run(u, y), 20 * np.roll(u, 1) / model.period
    assert rms(result.estimate[:, 3] - true) < 0.1 * rms(true)
    with pytest.raises(SmFilterError, match="--paper model has no rates"):
        Filter(paper_model, rates=True)


def test_a_rate_sensors_scale_offset_lag_and_noise_are_learnt(imu):
    (gyro,) = imu.channels[0].secondaries
    assert gyro.derivative == 1 and gyro.scale == pytest.approx(-np.degrees(1), rel=0.01)
    assert gyro.offset == pytest.approx(3, abs=0.1) and gyro.lag == pytest.approx(2, abs=0.3)
    assert gyro.variance**0.5 == pytest.approx(NOISE, rel=0.15)


def test_a_fine_gyro_in_a_short_log_of_regular_steps(robot):
    """Their harmonics make a bump in its spectrum, which is no noise."""
    _, angle, rate = robot.swing()
    y = np.column_stack([angle + noise(0, 0.03)[:800], rate + noise(1, 0.01)[:800]])
    model = fit(None, y, period=0.05, names=["a", "a"], derivatives=[0, 1])
    errors = Filter(model, rates=True).run(None, y).estimate - np.column_stack([angle, rate])
    assert rms(errors[:, 0]) < 0.2 * 0.03 and rms(errors[:, 1]) < 1.3 * 0.01


def test_its_drift_is_followed_and_reported(imu):
    drift, runner = np.linspace(0, 0.015, SAMPLES), Filter(imu, rates=True)
    result = runner.run(None, np.column_stack([COMPASS, in_degrees(GYRO + drift)]))
    assert rms(result.estimate[:, 0] - Z) < 0.25 * NOISE and misses(result, 0, Z) <= 0.002
    assert abs(np.mean((result.estimate[:, 1] - RATE)[-1000:])) < 0.005 and misses(result, 1, RATE) <= 0.003
    assert runner.bias == pytest.approx([0, -np.degrees(0.015)], abs=np.degrees(0.005))


def test_either_may_fall_silent_and_the_bounds_then_grow(imu):
    both = fused(imu)
    no_gyro = fused(imu, gyro=np.where(SPELL, np.nan, GYRO))
    no_compass = fused(imu, compass=np.where(SPELL, np.nan, COMPASS))
    usual, without_gyro, without_compass = (
        each.upper[:, 0] - each.lower[:, 0] for each in (both, no_gyro, no_compass)
    )
    for result in (no_gyro, no_compass):
        assert (
            np.mean(result.status == 0) > 0.99 and max(misses(result, 0, Z), misses(result, 1, RATE)) <= 0.003
        )
    assert without_gyro[SPELL].mean() > 1.5 * usual[SPELL].mean()
    assert (np.diff(without_compass[SPELL]) > 0).all() and without_compass[2499] > 5 * usual[2499]
    assert max(without_gyro[3000:].mean(), without_compass[3000:].mean()) < 1.1 * usual[3000:].mean()
    neither = fused(imu, np.where(SPELL, np.nan, COMPASS), np.where(SPELL, np.nan, GYRO))
    assert (neither.status[2000:2500] == Status.NO_BOUNDS).all()


FAULTS = {
    "a stuck gyro": (COMPASS, np.where(SPELL, GYRO[1500], GYRO), 1, STUCK),
    "a dead gyro": (COMPASS, np.where(SPELL, noise(5), GYRO), 1, DISAGREES),
    "a stuck compass": (np.where(SPELL, COMPASS[1500], COMPASS), GYRO, 0, STUCK),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_one_that_fails_is_named_and_left_out_until_it_works_again(fault, imu):
    compass, gyro, sensor, bits = FAULTS[fault]
    result = fused(imu, compass, gyro)
    faults = Filter(imu).trace(None, np.column_stack([compass, in_degrees(gyro)]))[0][
        FIGURES.index("faults"), :, 0
    ]
    assert np.mean([faults_of(each, sensor) == bits for each in faults[SPELL]]) > 0.7
    assert not faults[:1500].any() and not faults[3300:].any()
    assert misses(result, 0, Z) <= 0.005 and rms(result.estimate[:, 0] - Z) < NOISE


def test_there_are_no_bounds_once_the_gyro_that_stood_in_for_a_stuck_compass_dies(imu):
    result = fused(imu, np.where(TIME >= 1500, COMPASS[1500], COMPASS), np.where(TIME >= 2500, np.nan, GYRO))
    assert (result.status[2000:2500] == Status.OK).all() and (result.status[2510:] == Status.NO_BOUNDS).all()


def test_a_gyros_spikes_do_not_throw_the_angle(imu):
    result = fused(imu, gyro=GYRO + 10 * (TIME % 500 == 250))
    assert rms(result.estimate[:, 0] - Z) < 0.3 * NOISE and misses(result, 0, Z) <= 0.002


@pytest.mark.parametrize(
    ("second", "options", "message"),
    [
        (GYRO, {"derivatives": [1, 0]}, "first sensor of a must measure it"),
        (GYRO, {"derivatives": [0, 2]}, "a 0 or a 1 for each of the 2"),
        (GYRO, {"derivatives": [0, 1], "names": ["a", "b"]}, "first sensor of b"),
        (noise(9, 1), {"derivatives": [0, 1]}, "does not move with the first's rate"),
        (noise(9), {"derivatives": [0, 1]}, "does not move with the first's rate"),
        (np.where(TIME < 50, GYRO, np.nan), {"derivatives": [0, 1]}, "needs to move in 200 samples"),
    ],
    ids=range(6),
)
def test_what_is_no_rate_sensor_is_refused(second, options, message):
    with pytest.raises(SmFilterError, match=message):
        fit(
            None,
            np.column_stack([COMPASS, second])[:800],
            **{"period": PERIOD, "names": ["a", "a"]} | options,
        )


@pytest.fixture(scope="module")
def base():
    """A gyro, and wheel odometry."""
    u, _, rate = joint(1)
    return fit(u, np.column_stack([rate + noise(1), rate + noise(5)]), period=PERIOD, names=["w", "w"])


def parked(bias, by_hand=0.0):
    """It drives, stands from 1000 to 3000, is turned by hand from 2000 to 2500, and drives on."""
    u = np.where((TIME >= 1000) & (TIME < 3000), 0, U)
    driven = lfilter([0, 0.1], [1, -0.9], u)
    true = driven + by_hand * ((TIME >= 2000) & (TIME < 2500))
    wheels = np.where((TIME > 1060) & (TIME < 3000), 0, driven + noise(6))
    return u, np.column_stack([true + bias + noise(2), wheels]), true


@pytest.mark.parametrize("by_hand", [0.4, -0.04])
def test_a_parked_gyros_bias_is_learnt_and_kept_off_but_a_turn_by_hand_is_seen(by_hand, base):
    u, y, true = parked(0.03, by_hand)
    runner = Filter(base)
    errors = runner.run(u, y).estimate[:, 0] - true
    for stretch in (slice(1500, 2000), slice(2100, 2500), slice(2600, 3000), slice(3100, None)):
        assert abs(errors[stretch].mean()) < 0.004
    assert runner.bias == pytest.approx([0.03, 0], abs=0.003)


@pytest.mark.parametrize("case", ["no bias", "the wheels turn", "a command acts", "it is too large"])
def test_nothing_else_is_taken_for_a_bias(case, base):
    u, y, _ = parked({"no bias": 0, "it is too large": 0.3}.get(case, 0.03))
    runner = Filter(base)
    runner.run(u + 0.01 * (case == "a command acts"), y + np.array([0, 0.03]) * (case == "the wheels turn"))
    assert not runner.bias.any()


def test_both_back_ends_agree(imu, base, encoder, kernel, monkeypatch):
    compass, gyro = COMPASS[:900].copy(), GYRO[:900].copy()
    compass[100:150], compass[300:400], gyro[180:200], gyro[250] = np.nan, compass[300], np.nan, 5
    gyro[450:] += 0.3
    gyro[780:] = gyro[780]
    u, y, _ = parked(0.03, 0.1)
    rows = np.r_[950:1350, 1950:2050, 2950:3050]
    timing = np.random.default_rng(0).uniform(0, [2.2, 0.1], (200, 2))
    runs = [
        (imu, None, np.column_stack([compass, in_degrees(gyro)]), None),
        (base, u[rows], y[rows], None),
        (encoder, U[:200], COMPASS[:200] % 1, timing),
    ]
    compiled = [Filter(model, "global", rates=True).trace(*signals) for model, *signals in runs]
    monkeypatch.setattr(backend, "kernel", None)
    monkeypatch.setattr(backend, "warn_if_slow", lambda: None)
    for (model, *signals), (ours, statuses) in zip(runs, compiled, strict=True):
        theirs, plain_statuses = Filter(model, "global", rates=True).trace(*signals)
        np.testing.assert_array_equal(statuses, plain_statuses)
        np.testing.assert_allclose(ours, theirs, atol=1e-6, rtol=1e-6)
    assert compiled[1][0][FIGURES.index("bias"), -1, 0] > 0.02


def test_a_rate_sensor_is_saved_with_its_model(imu, tmp_path):
    imu.save(tmp_path / "imu.smf")
    assert Model.load(tmp_path / "imu.smf").channels[0].secondaries == imu.channels[0].secondaries


def test_real_joints_and_a_real_imu(shared_data):
    def log(sensor, name):
        return np.genfromtxt(shared_data / f"own_noise/{sensor}/{name}.csv", delimiter=",", names=True)

    first, later = log("surgical_arm", "fit")[:3000], log("surgical_arm", "load")
    result = Filter(fit(None, first["x0"], period=0.005), rates=True).run(None, later["x0"])
    assert rms(result.estimate[:, 1] - later["truth"]) < 0.6 * best_difference(
        later["x0"], later["truth"], 0.005
    )
    assert misses(result, 1, later["truth"]) <= 0.01

    first, later = (log("helicopter_pitch", name) for name in ("fit", "slow"))
    model = fit(
        None, np.column_stack([first["y"], first["x0"]]), period=0.002, names=["a", "a"], derivatives=[0, 1]
    )
    result, y, turn = (
        Filter(model).run(None, np.column_stack([later["y"], later["x0"]])),
        later["y"],
        later["x0"],
    )
    rival = min(
        rms(
            lfilter([1], [1, a - 1], a * (y - y[0]) + (1 - a) * 0.002 * (turn - turn.mean()))
            + y[0]
            - later["truth"]
        )
        for a in np.geomspace(0.003, 1, 30)
    )
    assert (
        rms(result.estimate[:, 0] - later["truth"]) < 1.1 * rival
        and misses(result, 0, later["truth"]) <= 0.01
    )
