"""The filter checks its own bounds, and mends them."""

from dataclasses import replace

import numpy as np
import pytest

from sm_filter_ros import Filter, Model
from sm_filter_ros.core.hindsight import RESIDUAL, SelfCheck
from sm_filter_ros.demo.changing import NOISE, recording
from sm_filter_ros.identify.calibration.series import BankSeries


def with_hindsight(model, **changes):
    (channel,) = model.channels
    return Model((replace(channel, hindsight=replace(channel.hindsight, **changes)),))


def test_the_fit_sees_the_same_past_as_the_step(fitted):
    rng, hindsight = np.random.default_rng(0), fitted("first-order").channels[0].hindsight
    weights, values = rng.normal(size=hindsight.correction.shape), rng.normal(size=(3, 200))
    check, corrections = SelfCheck(replace(hindsight, correction=weights)), []
    for residual, update, move in values.T:
        check.advance(move)
        check.measure(residual, update)
        corrections.append(check.correction())
    regressors = BankSeries(values).correction_regressors()
    np.testing.assert_allclose(corrections, np.einsum("ksw,sw->k", regressors, weights))


def test_bounds_that_hold_show_few_misses(fitted):
    running = Filter(fitted("first-order"))
    assert np.isnan(running.miss_rate).all()
    running.run(*recording("first-order", 3000, seed=1)[:2])
    assert running.miss_rate[0] < 0.005


def test_an_estimate_that_is_worse_than_its_variance_gets_a_larger_one(fitted, judged):
    harmful = np.zeros_like(fitted("first-order").channels[0].hindsight.correction)
    harmful[RESIDUAL, 3] = 0.8
    run = judged(
        with_hindsight(fitted("first-order"), correction=harmful), *recording("first-order", 3000, seed=1)
    )
    assert run.variance[1000:].mean() == pytest.approx(np.mean(run.errors[1000:] ** 2), rel=0.3)


def test_bounds_that_are_far_too_wide_close_in(fitted, judged):
    model = with_hindsight(fitted("first-order"), underrated=NOISE**2)
    run = judged(model, *recording("first-order", 3000, seed=1))
    assert run.widths[1500:].mean() < 0.5 * run.widths[10:50].mean() and not run.missed.any()


def test_a_vibration_that_begins_is_seen_as_misses_and_widens_the_bounds(fitted, judged):
    u, y, z = recording("first-order", 3000, seed=1)
    (channel,) = fitted("first-order").channels
    sway = 2 * NOISE * np.sin(0.2 * np.arange(3000)) * (np.arange(3000) > 1000)
    checked, unchecked = (
        judged(Model((each,)), u, y + sway, z + sway) for each in (channel, replace(channel, hindsight=None))
    )
    assert checked.missed[1300:].mean() <= min(unchecked.missed[1300:].mean(), 0.01)
    assert checked.checks[-1] > 2800 and unchecked.checks[-1] == 0
