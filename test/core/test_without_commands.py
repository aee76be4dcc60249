"""The library, for a sensor that has no command."""

import numpy as np
import pytest

from sm_filter_ros import Filter, Model, SmFilterError, Status, fit
from sm_filter_ros.core import backend


@pytest.fixture(scope="module")
def both_methods(undriven):
    paper = fit(None, undriven.y, period=0.05, order=2, horizon=3, noise_bound=0.35, paper=True, jobs=1)
    return Model.join([undriven.model, paper])


@pytest.mark.parametrize("adapt", [False, True])
@pytest.mark.parametrize("mode", ["local", "global"])
def test_both_back_ends_agree(mode, adapt, both_methods, undriven, kernel, monkeypatch):
    y = np.column_stack([undriven.y[:160]] * 2)
    y[70] += 5
    y[90:100] = np.nan
    y[120:] += 1
    compiled = Filter(both_methods, mode, adapt=adapt)
    monkeypatch.setattr(backend, "kernel", None)
    with pytest.warns(RuntimeWarning, match="compiled kernel"):
        plain = Filter(both_methods, mode, adapt=adapt)
    ours, theirs = ([*each.run(None, y), *each.predict(np.empty((5, 0)))] for each in (compiled, plain))
    assert set(ours[3].ravel()) >= {Status.OK, Status.OUTLIER}
    for one, other in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(one, other, atol=1e-7, rtol=1e-9)


def test_a_saved_model_removes_noise_and_bounds_the_truth(undriven, tmp_path):
    undriven.model.save(tmp_path / "force.smf")
    model = Model.load(tmp_path / "force.smf")
    estimate, lower, upper, status = (part[:, 0] for part in Filter(model).run(None, undriven.y))
    reliable, z = status == Status.OK, undriven.z
    assert model.n_inputs == 0 and reliable.mean() > 0.9
    assert np.std((estimate - z)[reliable]) < 0.8 * np.std(undriven.y - z)
    assert np.mean(((z < lower) | (z > upper))[reliable]) < 0.01


def test_none_and_no_columns_are_the_same_everywhere(undriven):
    y, running = undriven.y[:50], Filter(undriven.model)
    whole = np.hstack(running.run(None, y))
    np.testing.assert_array_equal(np.hstack(running.run(np.empty((50, 0)), y)), whole)
    running.reset()
    np.testing.assert_array_equal(np.hstack(running.feed(None, y[:48])), whole[:48])
    np.testing.assert_array_equal(np.hstack(running.step(None, y[48])), whole[48])
    np.testing.assert_array_equal(np.hstack(running.step([], y[49])), whole[49])
    np.testing.assert_array_equal(running.predict(None), running.predict(np.empty((1, 0))))


def test_commands_must_suit_the_model(undriven, paper_model):
    with pytest.raises(SmFilterError, match="u needs 0 value"):
        Filter(undriven.model).step(1.0, 1.0)
    with pytest.raises(SmFilterError, match="fitted with 1 command"):
        Filter(paper_model).run(None, undriven.y)
