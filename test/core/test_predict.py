"""Bounds ahead of time."""

import numpy as np
import pytest

from sm_filter_ros import Filter, SmFilterError, Status
from sm_filter_ros.demo.changing import CHANGES, NOISE, recording
from sm_filter_ros.demo.plants import paper_example


@pytest.mark.parametrize(
    ("change", "adapt"), [("unchanged", False), ("unchanged", True), ("gain −35 %, slowly", True)]
)
@pytest.mark.parametrize("plant", ["first-order", "resonant"])
def test_25_steps_ahead(plant, change, adapt, fitted):
    u, y, z = recording(plant, 3000, seed=1, change=CHANGES[change])
    running, rows = Filter(fitted(plant), adapt=adapt), []
    running.run(u[:100], y[:100])
    for k in range(100, 2950, 10):
        ahead = running.predict(u[k - 1 : k + 24])
        assert not ahead.status.any()
        rows.append((ahead.lower[-1, 0], z[k + 24], ahead.upper[-1, 0]))
        running.feed(u[k - 1 : k + 9], y[k : k + 10])
    lower, truth, upper = np.transpose(rows)
    assert np.mean((truth < lower) | (truth > upper)) <= 0.01
    assert np.mean(upper - lower) / 2 <= 2.5 * NOISE


def test_it_leaves_the_filter_as_it_was(stored_model, any_backend):
    u, y, _ = paper_example(40, seed=0, hold=5)
    y, (plain, curious) = np.column_stack([y, y]), (Filter(stored_model, "global") for _ in range(2))
    for k in range(1, 40):
        np.testing.assert_array_equal(plain.step(u[k - 1], y[k]), curious.step(u[k - 1], y[k]))
        assert curious.predict(np.ones(3)).lower.shape == (3, 2)
    assert plain.counts == curious.counts
    np.testing.assert_array_equal(plain.variance, curious.variance)


def test_the_first_row_is_the_next_sample(fitted):
    running = Filter(fitted("first-order"))
    running.run(np.zeros(200), np.random.default_rng(0).normal(0, NOISE, 200))
    assert running.predict([1, 0, 0]).estimate[:, 0] == pytest.approx(
        0.095 * np.exp(-0.1 * np.arange(3)), abs=0.015
    )


def test_it_reaches_further_than_a_silence_may_last_but_a_paper_model_stops_at_its_horizon(
    fitted, paper_model
):
    for model, reach in ((fitted("first-order"), 300), (paper_model, 12)):
        running = Filter(model)
        running.run(np.zeros(100), np.random.default_rng(0).normal(0, NOISE, 100))
        status = running.predict(np.zeros(300)).status[:, 0]
        assert not status[:reach].any() and (status[reach:] == Status.NO_BOUNDS).all()


def test_without_a_measurement_there_is_nothing_to_predict_from(fitted):
    running = Filter(fitted("first-order"))
    assert (running.predict(np.zeros(3)).status == Status.NO_BOUNDS).all()
    assert running.predict([]).status.shape == (0, 1)
    with pytest.raises(SmFilterError, match="u must have the shape"):
        running.predict(np.zeros((3, 2)))
