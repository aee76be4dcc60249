"""Two sensors of one quantity."""

import numpy as np
import pytest
from scipy.signal import lfilter

from sm_filter_ros import Filter, Model, SmFilterError, fit
from sm_filter_ros.core.fusion import DISAGREES, STUCK, faults_of
from sm_filter_ros.demo import changing
from sm_filter_ros.demo.changing import NOISE

TIME = np.arange(3000)
LATER = TIME >= 1000


def drive(seed, lag=0):
    rng = np.random.default_rng(seed)
    u = changing.steps(3000, rng)
    z = changing.respond("first-order", u + lfilter([1], [1, -0.9], rng.normal(0, 0.05, 3000)))
    y = np.column_stack([z, np.interp(TIME - lag, TIME, z)]) + rng.normal(0, NOISE, (3000, 2))
    return u, y * [1, -3] + [0, 2], z


U, Y, Z = drive(1)


@pytest.fixture(scope="module")
def model():
    return fit(*drive(0)[:2], period=0.02, names=["yaw", "yaw"])


def test_scale_offset_lag_and_noise_are_learnt_from_a_slower_sensor_that_slips_at_times():
    u, y, _ = drive(2, lag=2.5)
    y[TIME % 3 > 0, 1] = np.nan
    y[500:700, 1] += 2
    (sensor,) = fit(u, y, period=0.02, names=["yaw", "yaw"]).channels[0].secondaries
    assert (sensor.scale, sensor.offset) == pytest.approx((-3, 2), rel=0.03)
    assert sensor.lag == pytest.approx(2.5, abs=0.4)
    assert sensor.variance**0.5 == pytest.approx(NOISE, rel=0.2)


def test_two_equal_sensors_beat_one(model, judged):
    both, one = (
        judged(model, U, Y, Z),
        judged(fit(drive(0)[0], drive(0)[1][:, 0], period=0.02), U, Y[:, 0], Z),
    )
    assert model.names == ("yaw",) and both.error <= 0.9 * one.error
    assert both.missed.mean() <= 0.001 and np.mean(both.faults > 0) < 0.02


@pytest.mark.parametrize("adapt", [False, True])
@pytest.mark.parametrize("sensor", [0, 1])
@pytest.mark.parametrize("fault", ["silent", "stuck"])
def test_the_other_carries_on(fault, sensor, adapt, model, judged):
    y = Y.copy()
    y[LATER, sensor] = np.nan if fault == "silent" else y[1000, sensor]
    run = judged(model, U, y, Z, adapt=adapt)
    assert run.good >= 0.98 and run.missed.mean() <= 0.003 and run.error <= 0.6 * NOISE
    if fault == "stuck":
        assert all(
            faults_of(bits, sensor) == STUCK and not faults_of(bits, 1 - sensor) for bits in run.faults[1100:]
        )


@pytest.mark.parametrize("size", [1, 4, 20])
def test_when_wheels_slip_the_estimate_keeps_to_the_first_although_the_second_obeys_the_commands(
    size, model, judged
):
    slip = size * NOISE * lfilter([0.2], [1, -0.8], LATER & (TIME % 400 < 200))
    z, y = Z - slip, Y - np.outer(slip, [1, 0])
    run, slipping = judged(model, U, y, z), slip > 0.95 * size * NOISE
    assert run.missed.mean() <= 0.003
    assert abs(run.errors[slipping].mean()) < (0.25 if size > 1 else 0.4) * NOISE
    if size > 1:
        assert np.mean([faults_of(bits, 1) == DISAGREES for bits in run.faults[slipping]]) > 0.95
        assert np.mean((run.upper >= Z)[slipping] | (run.status[slipping] != 0)) > 0.98


@pytest.mark.parametrize("lost", [0.2, 1])
def test_one_that_disagrees_does_not_take_over_when_the_first_lacks_samples(lost, model, judged):
    y = Y + np.outer(LATER, [0, -3 * 10 * NOISE])
    y[(TIME >= 1200) & (np.random.default_rng(0).random(3000) < lost), 0] = np.nan
    run = judged(model, U, y, Z)
    assert run.missed.mean() <= 0.003 and abs(np.nanmean(run.errors[1200:])) < NOISE


def test_one_that_is_at_fault_does_not_take_over_when_the_first_comes_to_rest(model, judged):
    u, z = np.where(TIME < 1500, U, 0), np.where(TIME < 1500, Z, Z[1499] * 0.9 ** np.maximum(TIME - 1499, 0))
    y = Y + np.outer(z - Z, [1, -3]) + np.outer(LATER, [0, -3 * 10 * NOISE])
    y[1600:, 0] = 0
    run = judged(model, u, y, z)
    assert not run.missed[1600:].any() and np.abs(run.errors[1700:]).max() < NOISE
    assert faults_of(run.faults[-1], 0) == 0 and faults_of(run.faults[-1], 1) == DISAGREES


def test_a_lag_is_a_time_and_not_a_number_of_samples():
    model, (u, y, z) = fit(*drive(2, lag=4)[:2], period=0.02, names=["yaw", "yaw"]), drive(3, lag=4)
    y[:, 0] = np.nan
    mean_commands = (np.roll(u, 1) + np.roll(u, 2))[::2] / 2
    estimates = Filter(model).trace(mean_commands, y[::2], np.tile([2.0, 0.0], (1500, 1)))[0][0, :, 0]
    slope = np.gradient(z)[::2]
    assert abs(np.polyfit(slope[50:], (estimates - z[::2])[50:], 1)[0]) < 0.5  # samples by which it leads


def test_one_that_errs_and_then_dies_is_forgotten(model, judged):
    y = Y + np.outer(LATER, [0, 60 * NOISE])
    y[1200:, 1] = np.nan
    run = judged(model, U, y, Z)
    assert run.widths[1100:1200].mean() > 8 * NOISE and run.widths[1400:].mean() < 2.5 * NOISE


def test_sensors_of_one_name_need_not_stand_together(tmp_path):
    y = np.column_stack([Y[:800, 0], Z[:800] + 0.01 * Y[:800, 0] + 5, Y[:800, 1]])
    fit(U[:800], y, period=0.02, names=["yaw", "other", "yaw"]).save(tmp_path / "model.smf")
    model = Model.load(tmp_path / "model.smf")
    whole, running = Filter(model).run(U[:800], y), Filter(model)
    assert model.names == ("yaw", "other")
    np.testing.assert_array_equal(
        whole.estimate[:, :1], Filter(model.select([0])).run(U[:800], y[:, ::2]).estimate
    )
    steps = [running.step(U[k - 1] if k else np.nan, y[k]).estimate for k in range(50)]
    np.testing.assert_allclose(steps, whole.estimate[:50])


@pytest.mark.parametrize(
    ("second", "options", "message"),
    [
        (np.random.default_rng(0).normal(size=500), {}, "does not move with the first"),
        (np.where(TIME[:500] < 100, np.sin(TIME[:500] / 3), 0), {}, "does not move with the first"),
        (np.full(500, np.nan), {}, "has 0 there"),
        (Y[:500, 1], {"paper": True, "order": 1, "horizon": 2, "noise_bound": 0.2}, "--paper takes one"),
    ],
    ids=range(4),
)
def test_what_cannot_be_fused_is_refused(second, options, message):
    with pytest.raises(SmFilterError, match=message):
        fit(U[:500], np.column_stack([Y[:500, 0], second]), period=0.02, names=["yaw", "yaw"], **options)
