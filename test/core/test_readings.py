"""Readings that real sensors give: out of range, codes, clipped, and quiet at rest."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from sm_filter_ros import Filter, SmFilterError, Status, fit
from sm_filter_ros.demo import changing
from sm_filter_ros.demo.changing import NOISE, recording

TIME = np.arange(3000)
LOST = TIME % 200 > 194


def at_a_distance(plant, seed):
    u, y, z = recording(plant, 3000, seed=seed)
    return u, y + 3 - z.min(), z + 3 - z.min()


def clipping(seed, *, flips):
    u, y, z = recording("first-order", 3000, seed=seed)
    return u, np.clip(y, -0.6, 0.6) * np.where(flips & (np.abs(y) > 0.75), -1, 1), z


@cache
def clipping_model(flips):
    return fit(*clipping(0, flips=flips)[:2], period=0.02)


def test_too_close_holds_through_gaps_and_predictions_until_the_next_measurement(fitted, any_backend):
    u, y, _ = recording("first-order", 120, seed=1)
    y[80], y[81:84] = -np.inf, np.nan
    running = Filter(fitted("first-order"), rates=True)
    run = running.run(u[:84], y[:84])
    assert run.status[79:].tolist() == [[0, 0]] + [[Status.OUT_OF_RANGE] * 2] * 4
    assert (run.estimate[80:, 0] == -np.inf).all() and np.isnan(run.estimate[80:, 1]).all()
    assert (running.predict(u[83:88]).status == Status.OUT_OF_RANGE).all()
    assert (running.step(u[83], y[84]).status == Status.OK).all()
    running.step(u[84], np.inf)
    too_long = running.model.channels[0].coasting + 1
    silence = running.feed(np.zeros(too_long), np.full(too_long, np.nan))
    assert (silence.status[0, 0], silence.status[-1, 0]) == (Status.OUT_OF_RANGE, Status.NO_BOUNDS)


@pytest.mark.parametrize("side", [-1, 1])
def test_a_rail_leaves_its_side_open_through_a_gap(side, any_backend):
    running = Filter(clipping_model(False), rates=True)
    u, y, _ = clipping(1, flips=False)
    at_the_rail = 100 + np.argmax(y[100:] == 0.6 * side)
    running.run(u[: at_the_rail + 1], y[: at_the_rail + 1])
    _, lower, upper, status = running.step(u[at_the_rail], np.nan)
    assert status.tolist() == [Status.CLIPPED] * 2
    assert (np.isinf(lower).tolist(), np.isinf(upper).tolist()) == ([side < 0, True], [side > 0, True])


@pytest.mark.parametrize("reading", [-np.inf, np.inf])
def test_an_infinite_reading_is_passed_on(reading, fitted, paper_model, judged, any_backend):
    u, y, z = recording("first-order", 120, seed=1)
    y[80:90] = reading
    for model in (fitted("first-order"), paper_model):
        run = judged(model, u, y, z, "global")
        assert (run.estimate[80:90] == reading).all() and (run.status[80:90] == Status.OUT_OF_RANGE).all()
        assert (run.lower[80:90] == -np.inf).all() and np.isfinite(run.estimate[110:]).all()


@pytest.mark.parametrize(("reading", "status"), [(-np.inf, Status.OUT_OF_RANGE), (0.6, Status.CLIPPED)])
def test_a_prediction_does_not_forget_it(reading, status):
    running = Filter(clipping_model(False))
    running.run(np.full(100, 0.59), np.append(0.55 + 0.04 * np.cos(np.arange(99)), reading))
    ahead = running.predict(np.full(5, 0.59))
    assert (ahead.status == status).all() and (ahead.upper == np.inf).all()


@pytest.mark.parametrize("given", [None, (0.05, 20)])
@pytest.mark.parametrize("code", [0, 8190, 3.4e38])
def test_codes_in_the_log_are_left_out_and_named(code, given, judged):
    (u, y, _), (later, readings, z) = at_a_distance("first-order", 0), at_a_distance("first-order", 1)
    model = fit(u, np.where(LOST, code, y), period=0.02, valid_range=given)
    assert f"{LOST.sum()} reading(s) left out" in model.channels[0].findings.notes[0]
    run = judged(model, later, np.where(LOST, code, readings), z)
    assert (run.status[LOST] == Status.OUT_OF_RANGE).all() and (run.estimate[LOST] == code).all()
    assert np.std(run.errors[~LOST][100:]) < 0.15 * NOISE and np.mean(run.status[~LOST] == 0) > 0.99


def test_a_speed_that_drops_to_zero_is_neither_a_code_nor_a_rail():
    u = np.abs(changing.steps(3000, np.random.default_rng(0))) * (TIME % 500 < 350)
    z = changing.respond("first-order", u)
    y = (z + np.random.default_rng(1).normal(0, 0.002, 3000)) * (z > 0.25)
    assert fit(u, y, period=0.02).channels[0].sensor.span.limits == (-np.inf, np.inf, -np.inf, np.inf)


@pytest.mark.parametrize("length", [5, 40])
@pytest.mark.parametrize("code", [0, 8190, 3.4e38])
@pytest.mark.parametrize("plant", ["first-order", "integrating"])
def test_a_code_that_the_log_never_showed_is_not_believed(plant, code, length, fitted, judged):
    u, y, z = recording(plant, 3000, seed=1)
    u[900:1100] = 0.9
    y, z = (
        each + 3 * (plant == "integrating") for each in changing.respond(plant, u) + np.array([y - z, 0 * z])
    )
    y[1000 : 1000 + length] = code
    run = judged(fitted(plant), u, y, z)
    assert run.missed.sum() <= 2 and (run.variance >= 0).all()
    assert np.mean(run.status[1010 if length == 5 else 1300 :] == 0) > 0.99


@pytest.mark.parametrize("flips", [False, True])
def test_a_reading_at_the_rail_says_at_least_this_much(flips, judged):
    u, y, z = clipping(1, flips=flips)
    run, railed = judged(clipping_model(flips), u, y, z), np.abs(y) == 0.6
    assert clipping_model(flips).channels[0].shaping is None
    assert (run.status[railed][5:] == Status.CLIPPED).all() and np.mean(run.status[~railed] == 0) > 0.99
    assert np.mean((z < run.lower) | (z > run.upper)) <= 0.003 and run.error <= 0.3 * NOISE


def test_a_day_of_driving_parking_and_standing_still_leaves_it_as_good_as_new(fitted, judged):
    rng, spells = np.random.default_rng(0), []
    for quietness in (0.01, 0.0, 1.0, 0.1):  # 0 is a sensor that reads exactly nothing
        spells += [(changing.steps(2000, rng), 1.0), (np.zeros(100), 1.0), (np.zeros(30_000), quietness)]
    spells.append((changing.steps(2000, rng), 1.0))
    u, loudness = (
        np.concatenate(each) for each in zip(*((u, 0 * u + size) for u, size in spells), strict=True)
    )
    z = changing.respond("first-order", u) * (loudness > 0)
    run = judged(fitted("first-order"), u, z + loudness * rng.normal(0, NOISE, len(u)), z, "global")
    first, last = slice(200, 2000), slice(-2000, None)
    assert run.missed[u != 0].mean() <= 0.001 and np.mean(run.status[u != 0] == 0) > 0.995
    assert (
        run.widths[last].mean() <= 1.2 * run.widths[first].mean() and np.std(run.errors[last]) <= 0.15 * NOISE
    )


@pytest.mark.parametrize("size", [1.0, -30.0])
@pytest.mark.parametrize("plant", ["first-order", "integrating"])
def test_a_jump_of_level_in_the_log_costs_no_width(plant, size, fitted, judged):
    (u, y, _), fresh = recording(plant, 3000, seed=0), recording(plant, 3000, seed=1)
    model = fit(u, y + size * (TIME < 1234), period=0.02)
    assert any("another level 1 time" in note for note in model.channels[0].findings.notes)
    assert judged(model, *fresh).width <= 1.15 * judged(fitted(plant), *fresh).width


def test_without_adapting_an_uneven_step_gives_no_outlier_later(fitted, judged):
    u, y, z = recording("first-order", 1500, seed=1)
    timing = np.tile([1.0, 0.0], (1500, 1))
    timing[[500, 800], 0] = 1.05
    run = judged(fitted("first-order"), u, y, z, timing=timing, adapt=False)
    assert not run.status[200:].any() and not run.missed.any()


@pytest.mark.parametrize("deadline", [1e-4, 0.01])
def test_after_a_gap_that_the_deadline_leaves_no_time_for_it_starts_afresh(
    deadline, fitted, judged, any_backend
):
    (u, y, z), timing = recording("first-order", 200, seed=1), np.tile([1.0, 0.0], (200, 1))
    u[99], timing[100, 0] = 0.5, 10_000
    z[100:] = 0.5 + changing.respond("first-order", u[100:] - 0.5)
    y[100:] = z[100:] + np.random.default_rng(0).normal(0, NOISE, 100)
    run = judged(fitted("first-order"), u, y, z, "global", timing=timing, deadline=deadline)
    assert (run.status[100:102] == Status.WARMING_UP).all() and not run.status[102:].any()
    assert not run.missed.any()


def test_a_checkpoint_of_another_model_of_the_same_size_is_refused(fitted):
    model = fitted("first-order")
    other = replace(model, channels=(replace(model.channels[0], level=1.0),))
    with pytest.raises(SmFilterError, match="not a checkpoint of this filter"):
        Filter(model).restore(Filter(other).checkpoint())
