"""What the filter that does not adapt does when the data or the plant misbehave."""

from itertools import product

import numpy as np
import pytest
from scipy.signal import lfilter

from sm_filter_ros import Filter, Status, fit
from sm_filter_ros.demo.plants import paper_example, paper_plant

U, Y, Z = paper_example(2500, seed=11)
TIME = np.arange(len(U))


@pytest.fixture(scope="module")
def model():
    return fit(*paper_example(4000, seed=10)[:2], period=0.1)


@pytest.fixture(params=["local", "global"])
def run(request, model):
    def flat(u, y):
        result = Filter(model, request.param, adapt=False).run(u, y)
        return type(result)(*(values[:, 0] for values in result))

    return flat


def misses(result, z):
    return (result.status == 0) & ((z < result.lower) | (z > result.upper))


def apart(first, second):
    """How far two results' bounds are from each other, at each sample."""
    return np.maximum(np.abs(first.lower - second.lower), np.abs(first.upper - second.upper))


# The bounds are about ±0.06. After a spike that might have been a jump, the bank stays alert for a while.
@pytest.mark.parametrize(
    ("size", "limits"), [(0.6, {505: 0.04, 1000: 0.002}), (-143.6, {501: 2e-4}), (1e308, {501: 5e-5})]
)
def test_a_spike_is_flagged_and_kept_out_of_the_history(run, size, limits):
    spiked, dropped = run(U, np.where(TIME == 500, Y + size, Y)), run(U, np.where(TIME == 500, np.nan, Y))
    assert np.flatnonzero(spiked.status[10:]).tolist() == [490]
    assert spiked.status[500] == Status.OUTLIER
    assert spiked.lower[500] <= Z[500] <= spiked.upper[500]
    np.testing.assert_allclose(spiked.estimate, dropped.estimate, atol=1e-9)
    assert not misses(spiked, Z).any()
    for start, limit in limits.items():
        assert apart(spiked, dropped)[start:].max() < limit


def test_it_coasts_through_a_gap_with_wider_bounds_and_recovers(run, model):
    whole, gapped = run(U, Y), run(U, np.where((TIME >= 500) & (TIME < 530), np.nan, Y))
    assert not gapped.status[10:].any()
    assert not misses(gapped, Z).any()
    assert (gapped.upper - gapped.lower)[500:530].mean() > (whole.upper - whole.lower)[500:530].mean()
    # The horizons have forgotten the gap. The bank has not, but it seldom sets a bound.
    later = apart(gapped, whole)[530 + model.channels[0].memory :]
    assert np.mean(later < 1e-9) > 0.85
    assert later.max() < 0.012 and later[-1000:].max() < 0.001


def test_after_a_long_silence_there_are_no_bounds_until_the_sensor_returns(run):
    result = run(U, np.where((TIME >= 500) & (TIME < 900), np.nan, Y))
    assert (result.status[800:900] == Status.NO_BOUNDS).all()
    assert np.isnan(result.estimate[800:900]).all() and np.isinf(result.lower[800:900]).all()
    assert not result.status[905:].any()


def test_an_unknown_command_is_not_invented(run):
    result = run(np.where(TIME == 500, np.nan, U), Y)
    assert result.status[501] == Status.WARMING_UP
    assert not result.status[520:].any()
    assert not misses(result, Z).any()


def test_spikes_and_drops_together(run):
    rng = np.random.default_rng(0)
    y = Y + (rng.random(len(Y)) < 0.01) * rng.normal(0, 2, len(Y))
    result = run(U, np.where(rng.random(len(Y)) < 0.1, np.nan, y))
    assert misses(result, Z).mean() <= 0.001
    assert np.mean(result.status == 0) > 0.97


@pytest.mark.parametrize("gain", [0.5, 1.5])
def test_a_changed_gain_is_reported_and_the_bank_takes_over(run, gain):
    z = Z + lfilter(*paper_plant(), (gain - 1) * U * (TIME >= 600))
    y, old = z + Y - Z, run(U, Y)
    result = run(U, y)
    left = np.argmax((z < old.lower) | (z > old.upper))
    assert result.status[left : left + 20].any()
    fallen_back = np.isin(result.status, (Status.MISMATCH, Status.CONTRADICTION))
    assert fallen_back[left:].mean() > 0.7
    assert np.std((result.estimate - z)[fallen_back]) < 0.3 * np.std(y - z)
    assert ((result.lower <= z) & (z <= result.upper))[fallen_back].all()
    assert misses(result, z).mean() < 0.005


@pytest.mark.parametrize("size", [0.25, 1, 50])
def test_a_right_sensor_is_never_locked_out_and_the_filter_returns(run, size):
    push = size * ((TIME >= 600) & (TIME < 900))
    result, z = run(U, Y + push), Z + push
    assert result.status[615:900].all()
    errors = np.abs(result.estimate - z)[615:900]
    assert np.sqrt(np.mean(errors**2)) < 0.5 * np.std(Y - Z)
    assert np.mean(errors <= 0.2) > 0.99 and errors.max() < 0.35  # the sensor's own is within 0.2
    assert ((result.lower <= z) & (z <= result.upper))[615:900].all()
    assert not result.status[1300:].any()
    assert np.std((result.estimate - z)[1300:]) < 0.02


def test_commands_beyond_the_log_are_reported(run):
    u = np.where(TIME >= 600, 3 * U, U)
    z = lfilter(*paper_plant(), u)
    result = run(u, z + Y - Z)
    assert (result.status[1:][np.abs(u[:-1]) == 3] == Status.OUTSIDE_LOG).all()
    assert not misses(result, z).any()


@pytest.mark.parametrize(
    "u", [paper_example(len(U), seed=1, hold=1)[0], np.sin(0.4 * TIME), (-1.0) ** TIME], ids=range(3)
)
def test_commands_of_another_kind_get_no_wrong_bounds(run, u):
    z = lfilter(*paper_plant(), u)
    assert misses(run(u, z + Y - Z), z).mean() <= 0.001


def test_a_model_from_one_sine_knows_nothing_of_steps():
    u = np.sin(0.05 * TIME)
    model = fit(u, lfilter(*paper_plant(), u) + Y - Z, period=0.1)
    for mode, adapt in product(("local", "global"), (False, True)):
        _, lower, upper, status = (values[:, 0] for values in Filter(model, mode, adapt=adapt).run(U, Y))
        assert np.mean((status == 0) & ((lower > Z) | (upper < Z))) <= 0.001


def test_wild_samples_in_the_log_are_reported_and_set_no_bound():
    y, wild = Y.copy(), [3, 700, 701, 1500, 2200]
    y[wild] += [1e9, -143.6, 20, 0.9, -1.2]
    (channel,), (clean,) = fit(U, y, period=0.1).channels, fit(U, Y, period=0.1).channels
    assert channel.findings.outliers == tuple(wild)
    assert clean.findings.outliers == ()
    assert channel.noise_bound == pytest.approx(clean.noise_bound, rel=0.1)


def test_the_wildest_outlier_is_the_furthest_from_the_readings():
    y = Y[:800] + 1000
    y[[200, 500]] = 12, 1010
    assert "2 outlier(s) left out, the wildest 12" in fit(U[:800], y, period=0.1).channels[0].findings.notes


def test_a_noisy_stretch_in_the_log_has_no_outliers_and_sets_the_bound():
    u, y, z = paper_example(1500, seed=0, scenario="b")
    y[600:660] += 7 * (y - z)[600:660]
    (channel,) = fit(u, y, period=0.1).channels
    assert channel.findings.outliers == ()
    assert channel.noise_bound > np.abs(y - z).max()


def test_no_regressor_spans_two_recordings():
    order = np.random.default_rng(0).permutation(5)
    u, y = (np.column_stack([x.reshape(5, -1)[order], np.full(5, np.nan)]).ravel() for x in (U, Y))
    (channel,) = fit(u, y, period=0.1).channels
    assert (channel.order, channel.findings.verdict, channel.findings.outliers) == (3, "good", ())
    assert channel.noise_bound < 0.3
