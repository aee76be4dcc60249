"""The default filter on plants and sensors that are no longer as they were in the log."""

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.signal import lfilter

from sm_filter_ros import Filter, Status, fit
from sm_filter_ros.core.update import likelihood
from sm_filter_ros.demo import changing
from sm_filter_ros.demo.changing import CHANGES, NOISE, PLANTS, Alteration, recording

TIME = np.arange(3000)


def best_low_pass(y, z):
    smoothed = (lfilter([gain], [1, gain - 1], y - y[0]) + y[0] for gain in np.geomspace(0.01, 1, 40))
    return min(np.sqrt(np.mean((each - z)[100:] ** 2)) for each in smoothed)


@pytest.mark.parametrize("plant", PLANTS)
def test_an_unchanged_plant(plant, fitted, judged):
    run, (error, width) = (
        judged(fitted(plant), *recording(plant, 3000, seed=1)),
        (0.15, 1.35) if plant == "integrating" else (0.1, 1.1),
    )
    assert run.missed.mean() <= 0.0005 and not run.status[2:].any()
    assert run.error <= error * NOISE and run.width <= width * NOISE


@pytest.mark.parametrize("change", list(CHANGES)[1:])
@pytest.mark.parametrize("plant", PLANTS)
def test_a_changed_plant_is_followed(plant, change, fitted, judged):
    data = recording(plant, 3000, seed=2, change=CHANGES[change])
    run, wide = judged(fitted(plant), *data), judged(fitted(plant), *data, "global")
    assert run.missed.mean() <= 0.005 and run.good >= 0.95
    assert run.error <= 0.3 * NOISE and run.width <= 1.5 * NOISE
    assert 1 / 4 <= run.error**2 / run.variance[100:].mean() <= 3
    assert wide.missed.sum() <= run.missed.sum() and wide.width >= run.width


def test_the_bounds_widen_while_it_is_unsure_and_close_again(fitted, judged):
    run = judged(fitted("first-order"), *recording("first-order", 3000, seed=3, change=Alteration(load=0.5)))
    before, during, after = run.widths[700:1000], run.widths[1003:1030], run.widths[2500:]
    assert during.mean() > 2 * before.mean() and after.mean() < 1.2 * before.mean()


@pytest.mark.parametrize("plant", PLANTS)
def test_it_says_what_has_changed(plant, fitted):
    u, y, z = recording(plant, 6000, seed=4, change=Alteration(gain=0.7, load=0.2))
    running = Filter(fitted(plant))
    running.run(u[:2000], y[:2000])
    assert np.ravel(running.change) == pytest.approx([1, 0, 1], abs=0.1)
    running.run(u, z + 2 * (y - z))
    gain, offset, noise = np.ravel(running.change)
    assert (gain, noise) == pytest.approx((0.7, 2), rel=0.12)
    assert offset == pytest.approx(0.2 * (0.03 if plant == "integrating" else 1), rel=0.3)


@pytest.mark.parametrize("plant", PLANTS)
def test_the_first_variances_are_about_the_sensors(plant, fitted, judged):
    u, y, z = recording(plant, 200, seed=3)
    variances = judged(fitted(plant), u, y + 50 * (plant == "integrating"), z).variance[:10] / NOISE**2
    assert 1 < variances[0] < (3.5 if plant == "integrating" else 2.5)
    assert variances[1] < 2.5 and variances[2:].max() < 1


def test_the_variance_is_that_of_the_latest_step(fitted):
    u, y, _ = recording("first-order", 1500, seed=3, change=Alteration(load=0.5))
    running = Filter(fitted("first-order"))
    running.run(u[:500], y[:500])
    calm, saved = running.variance[0], running.checkpoint()
    running.feed(u[499:507], y[500:508])
    assert running.variance[0] > 10 * calm
    running.restore(saved)
    assert running.variance[0] == calm


@pytest.mark.parametrize("plant", PLANTS)
def test_in_a_loop_it_does_not_defeat_the_integrator(plant, fitted):
    noise, running = np.random.default_rng(0).normal(0, NOISE, 3000), Filter(fitted(plant))
    perfect, raw, ours = (
        np.array(changing.pi_loop(plant, sense, size * noise, load=0.05, seed=0))[:, 100:]
        for sense, size in (
            (lambda u, y: y, 0),
            (lambda u, y: y, 1),
            (lambda u, y: running.step(u, y).estimate[0], 1),
        )
    )
    assert np.std(ours[1] - perfect[1]) <= 0.8 * np.std(raw[1] - perfect[1])
    assert np.std(np.diff(ours[0] - perfect[0])) <= 0.15 * np.std(np.diff(raw[0] - perfect[0]))


@pytest.mark.parametrize("factor", [3, 10, 1 / 3])
def test_noise_that_grows_or_shrinks(factor, fitted, judged):
    u, y, z = recording("resonant", 3000, seed=5)
    run = judged(fitted("resonant"), u, z + (y - z) * np.where(TIME < 500, 1, factor), z)
    assert run.missed.mean() <= 0.002 and run.good >= 0.9
    assert np.std(run.errors[1000:]) <= 0.3 * factor * NOISE
    assert run.widths[2500:].mean() <= 1.6 * factor * NOISE


@pytest.mark.parametrize("seed", [5, 6, 7])
def test_noise_that_suddenly_drowns_the_signal_passes_for_a_fault_only_for_a_while(seed, fitted, judged):
    u, y, z = recording("resonant", 3000, seed=seed)
    run = judged(fitted("resonant"), u, z + (y - z) * np.where(TIME < 500, 1, 30), z)
    assert run.missed.mean() <= 0.005 and np.std(run.errors[1000:]) <= 0.3 * 30 * NOISE
    assert np.mean(run.status[1000:] == 0) >= 0.95


@pytest.mark.parametrize("plant", PLANTS)
def test_unknown_commands_only_widen_the_bounds(plant, fitted, judged):
    u, y, z = recording(plant, 3000, seed=6)
    run = judged(fitted(plant), np.where(TIME < 1500, np.nan, u), y, z)
    assert run.good >= 0.99 and run.missed.mean() <= 0.003
    assert np.std(run.errors[100:1500]) <= 1.05 * best_low_pass(y[:1500], z[:1500])
    assert run.widths[2500:].mean() < 0.7 * run.widths[100:1500].mean()


@pytest.mark.parametrize("seed", [1, 4])
def test_what_it_guessed_while_the_plant_was_shaken_is_not_kept(seed, fitted, judged):
    u, y, z = recording("first-order", 3000, seed=seed)
    shaking = lfilter([1], [1, -0.9], np.random.default_rng(seed).normal(0, 0.4, 3000))
    shaken = changing.respond("first-order", u + shaking * ((TIME > 500) & (TIME < 1000)))
    run = judged(fitted("first-order"), u, y - z + shaken, shaken)
    assert run.missed.mean() <= 0.003 and np.std(run.errors[1500:]) <= 0.15 * NOISE


def test_a_model_of_no_use_still_filters(fitted, judged):
    z = np.sin(TIME / 40) + 0.5 * np.sin(TIME / 13)
    y = z + np.random.default_rng(0).normal(0, NOISE, 3000)
    run = judged(fitted("first-order"), np.full(3000, 0.3), y, z)
    assert run.missed.mean() <= 0.003
    assert run.error <= best_low_pass(y, z)


def test_commands_far_beyond_the_log_are_filtered(fitted, judged):
    u, y, z = recording("resonant", 3000, seed=7)
    run = judged(fitted("resonant"), 5 * u, y + 4 * z, 5 * z)
    assert run.good >= 0.99 and run.missed.mean() <= 0.002 and run.error <= 0.3 * NOISE


@pytest.mark.parametrize("adapt", [False, True])
@pytest.mark.parametrize("broken", [False, True])
def test_spikes_stay_out_of_the_estimate_whatever_the_status(broken, adapt, fitted, judged):
    u, y, z = recording("first-order", 3000, seed=8, change=Alteration(gain=0 if broken else 0.6))
    spikes = np.array([400, 1500, 1501, 2000, 2001, 2002, 2500])
    y[spikes] += [124, -143, -143, 124, -124, 30, 1e308]
    run = judged(fitted("first-order"), u, y, z, adapt=adapt)
    assert np.abs(run.errors[spikes]).max() < 3 * NOISE and run.status[spikes].all()
    assert np.abs(run.errors[1400:]).max() < 4 * NOISE


@pytest.mark.parametrize("precision", [1e-2, 1e-5, 0])
def test_a_precise_sensor_is_not_locked_out_by_a_change(precision, judged):
    def data(seed, change):
        return recording("first-order", 1500, seed=seed, change=CHANGES[change], noise=precision * NOISE)

    run = judged(fit(*data(0, "unchanged")[:2], period=0.02), *data(1, "gain −35 %"))
    assert run.good >= 0.97 and run.missed.mean() <= 0.005
    assert np.quantile(np.abs(run.errors[700:]), 0.99) < 2e-3


def test_a_long_rest_loses_nothing(fitted, judged):
    u = np.concatenate([np.zeros(60_000), changing.steps(1000, np.random.default_rng(0))])
    z = lfilter([0, 1 - np.exp(-0.1)], [1, -np.exp(-0.1)], u)
    run = judged(fitted("first-order"), u, z + np.random.default_rng(1).normal(0, NOISE, len(u)), z, "global")
    assert run.good >= 0.999 and not run.missed[60_000:].any()
    assert np.std(run.errors[60_000:]) <= 0.2 * NOISE


def test_it_coasts_with_wider_bounds_and_then_gives_none(fitted, judged):
    u, y, z = recording("first-order", 3000, seed=9)
    run = judged(fitted("first-order"), u, np.where((TIME >= 1000) & (TIME < 1500), np.nan, y), z)
    assert not run.status[1000:1030].any() and run.widths[1029] > run.widths[999]
    assert (run.status[1200:1500] == Status.NO_BOUNDS).all() and not run.status[1500:].any()
    assert not run.missed.any()


@pytest.mark.parametrize("steps", [(0.5, 0.5), (2, 2), (0, 2.5)], ids=["twice the rate", "half", "uneven"])
def test_samples_may_come_at_any_time(steps, fitted, judged):
    rng = np.random.default_rng(0)
    ticks = np.round(10 * rng.uniform(*steps, 3000)).astype(int)  # of a tenth of a period
    u = changing.steps(3000, rng)
    fine = lfilter([0, 1 - np.exp(-0.01)], [1, -np.exp(-0.01)], np.append(np.repeat(u[:-1], ticks[1:]), 0))
    z = fine[np.cumsum(ticks) - ticks[0]]
    run = judged(
        fitted("first-order"),
        u,
        z + rng.normal(0, NOISE, 3000),
        z,
        timing=np.column_stack([ticks / 10, 0 * ticks]),
    )
    assert run.good >= 0.99 and not run.missed.any() and run.error <= 0.15 * NOISE


def test_unknown_timing_widens_the_bounds_where_the_output_moves(fitted, judged):
    u, y, z = recording("first-order", 1000, seed=9)
    exact, blurred = (
        judged(fitted("first-order"), u, y, z, timing=np.tile([1, jitter], (1000, 1))) for jitter in (0, 0.5)
    )
    moving = np.abs(np.diff(z, prepend=0)) > NOISE
    assert blurred.widths[moving].mean() > 2 * exact.widths[moving].mean()


@pytest.mark.parametrize("error", [0.0, 0.4, -1.3, 2.5])
def test_the_likelihood_of_a_rounded_measurement(error):
    def density(at):
        return integrate.quad(stats.norm(0, 0.3).pdf, at - 1, at + 1)[0] / 2

    logs, step = np.log([density(error + shift) for shift in (-1e-3, 0, 1e-3)]), 1e-3
    expected = density(error), (logs[0] - logs[2]) / (2 * step), -np.diff(logs, 2)[0] / step**2
    assert np.ravel(likelihood(np.array([error]), np.array([0.09]), 1.0)) == pytest.approx(
        expected, rel=1e-3, abs=1e-6
    )


@pytest.mark.parametrize("machine", ["boat", "car", "servo"])
def test_other_days_of_a_real_machine(machine, shared_data, judged):
    def read(path):
        table = np.loadtxt(path, delimiter=",", skiprows=1)
        return table[:, 1:-2], table[:, -2], table[:, -1]

    folder = shared_data / "other_days" / machine
    model = fit(*read(folder / "fit.csv")[:2], period=1)
    assert model.channels[0].findings.verdict == "good"
    for path in set(folder.glob("*.csv")) - {folder / "fit.csv"}:
        u, y, z = read(path)
        run = judged(model, u, y, z)
        assert run.error <= 1.05 * best_low_pass(y, z) and run.missed.mean() <= 0.01 and run.good >= 0.9
