import numpy as np
import pytest

from sm_filter_ros import Filter, SmFilterError, Status
from sm_filter_ros.demo.plants import paper_example


def test_run_is_a_step_for_each_row_with_the_previous_command(stored_model, eventful):
    (u, y), runner = eventful, Filter(stored_model)
    steps = [runner.step(u[k - 1] if k else np.nan, y[k]) for k in range(len(u))]
    np.testing.assert_allclose(np.swapaxes(steps, 0, 1), runner.run(u, y), atol=1e-10)


def test_a_run_longer_than_one_chunk_is_seamless(stored_model):
    u, y, _ = paper_example(4100, seed=0)
    runner, y = Filter(stored_model, "global"), np.column_stack([y, y])
    whole = runner.feed(u, y)
    runner.reset()
    parts = [runner.feed(u[rows], y[rows]) for rows in np.array_split(np.arange(len(u)), 7)]
    np.testing.assert_array_equal(np.concatenate(parts, axis=1), whole)


def test_results_belong_to_the_caller(paper_model):
    runner = Filter(paper_model)
    results = [runner.step([1], [k / 10]) for k in range(6)]
    assert len({result.upper[0] for result in results[3:]}) == 3


def test_nothing_is_invented_before_there_is_a_history(paper_model):
    result = Filter(paper_model).run(np.zeros(5), np.zeros(5))
    assert result.status[:, 0].tolist() == [Status.WARMING_UP] * 3 + [Status.OK] * 2
    assert np.isnan(result.estimate[:3]).all()
    assert (result.lower[:3] == -np.inf).all() and (result.upper[:3] == np.inf).all()


def test_an_empty_intersection_is_shown(paper_model):
    u, y, _ = paper_example(100, seed=1, hold=8)
    result = Filter(paper_model).run(u, y + 5 * (np.arange(100) > 50))
    crossed = result.lower > result.upper
    assert crossed.any()
    np.testing.assert_array_equal(result.status == Status.CONTRADICTION, crossed)


def test_the_mode_changes_without_losing_the_history(paper_model):
    u, y, _ = paper_example(60, seed=1)
    runner = Filter(paper_model)
    runner.run(u[:-1], y[:-1])
    runner.mode = "global"
    assert runner.step(u[-2], y[-1]).upper == Filter(paper_model, "global").run(u, y).upper[-1]


def test_the_centre_is_selectable(stored_model):
    u, y, z = paper_example(800, seed=1)
    model = stored_model.select([0])
    best, centre = (Filter(model, estimate=name).run(u, y) for name in ("minimum_variance", "centre"))
    np.testing.assert_allclose(centre.estimate[10:], (centre.lower + centre.upper)[10:] / 2)
    assert ((best.lower <= best.estimate) & (best.estimate <= best.upper)).all()
    assert np.std(best.estimate[100:, 0] - z[100:]) < np.std(centre.estimate[100:, 0] - z[100:])


def test_an_empty_recording_gives_empty_results(paper_model):
    assert Filter(paper_model).run([], []).status.shape == (0, 1)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda model: Filter(model, "fast"), "mode must be"),
        (lambda model: Filter(model, estimate="mean"), "estimate must be"),
        (lambda model: Filter(model, estimate="minimum_variance"), "without --paper"),
        (lambda model: Filter(model, deadline=-1), "deadline"),
        (lambda model: Filter("model.smf"), "Model.load"),
        (lambda model: Filter(model).step([1, 2], 0), "u needs 1"),
        (lambda model: Filter(model).step(1, "fast"), "y must be an array of numbers"),
        (
            lambda model: Filter(model).run(np.ones((5, 2)), np.ones(5)),
            r"u must have the shape \(samples, 1\)",
        ),
        (lambda model: Filter(model).run(np.ones(5), np.ones(4)), "u has 5 rows and y has 4"),
    ],
)
def test_a_mistake_names_the_argument(mistake, message, paper_model):
    with pytest.raises(SmFilterError, match=message):
        mistake(paper_model)
