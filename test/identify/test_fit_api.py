import numpy as np
import pytest

from sm_filter_ros import Filter, SmFilterError, fit
from sm_filter_ros.demo.changing import recording
from sm_filter_ros.demo.plants import paper_example

U, Y, Z = paper_example(1000, seed=0, hold=15)
PAPER = {"order": 3, "horizon": 4, "noise_bound": 0.2, "paper": True}


@pytest.mark.parametrize(
    ("u", "y", "options", "message"),
    [
        (U[:-1], Y, {}, "u has 999 rows and y has 1000"),
        (U[None], Y[None], {}, "a row is a sample"),
        (U, [["a"]], {}, "y must be an array of numbers"),
        ([], [], {}, "0 samples"),
        (U[:20], Y[:20], {}, "too short"),
        (U, Y * np.nan, {}, "too short"),
        (U, 0 * Y, {}, "never changes"),
        (U, Y, {"period": 0}, "period"),
        (U, Y, {"period": None}, "period"),
        (U, Y, {"order": 2.5}, "order must be a whole number"),
        (U, Y, {"order": 10**6}, "limit of 50"),
        (U, Y, {"horizon": 10**9}, "limit of 10000"),
        (U, Y, {"horizon": 990}, "too short"),
        (U, Y, {"delay": 5000}, "too short"),
        (U, Y, {"bandwidth": 0}, "positive number of Hz"),
        (U, Y, {"bandwidth": [1, 2]}, "one bandwidth"),
        (U, Y, {"valid_range": (2, 1)}, "LOW < HIGH"),
        (U, Y, {"valid_range": 3}, "LOW < HIGH"),
        (U, Y, {"valid_range": [(0, 1), (0, 1)]}, "for each of the 1"),
        (U, Y, {"noise_bound": -1}, "noise bound"),
        (U, Y, {"noise_bound": [1, 2]}, "one noise bound"),
        (U, Y, {"gamma": 0.9}, "gamma"),
        (U, Y, {"jobs": 0}, "jobs"),
        (U, Y, {"truth": Z[:5]}, "truth must have the shape"),
        (U, Y, {"names": ["a", "b"]}, "names"),
        (U, Y, {"paper": True}, "give the order"),
        (U, Y, PAPER | {"horizon": 600}, "limit on the horizon"),
        (U[:10], Y[:10], PAPER, "too short"),
    ],
)
def test_a_mistake_is_refused_with_its_cause(u, y, options, message):
    with pytest.raises(SmFilterError, match=message):
        fit(u, y, **{"period": 0.1} | options)


def test_given_settings_are_kept_and_said_to_be_given():
    (channel,) = fit(U, Y, period=0.1, order=3, horizon=15, delay=0, noise_bound=0.2).channels
    assert (channel.order, channel.horizons[-1].steps, channel.delays, channel.noise_bound) == (
        3,
        15,
        (0,),
        0.2,
    )
    assert channel.memory == 15 + 3 - 1
    assert sum("given" in note for note in channel.findings.notes) == 4


@pytest.mark.parametrize("options", [PAPER, {}], ids=["paper", "default"])
def test_outputs_are_independent_and_the_number_of_jobs_changes_nothing(options):
    seen, y = [], np.column_stack([Y, Y[::-1] - Z[::-1] - Z])
    together = fit(
        U, y, period=0.1, names=["a", "b"], progress=lambda *state: seen.append(state), jobs=2, **options
    )
    alone = fit(U, y[:, 1], period=0.1, jobs=1, **options)
    assert together.names == ("a", "b")
    np.testing.assert_allclose(Filter(together).run(U, y).upper[:, 1:], Filter(alone).run(U, y[:, 1]).upper)
    assert seen == sorted(seen) and seen[0][0] == 0 and seen[-1][0] == seen[-1][1]


def test_the_callers_arrays_are_left_alone():
    u, y = U.copy(), Y.copy()
    y[500] = 99
    fit(u, y, period=0.1)
    assert y[500] == 99 and (u == U).all()


def test_each_of_many_joints_reads_only_its_own_command():
    u, y = np.transpose([recording("first-order", 600, seed=seed)[:2] for seed in range(6)], (1, 2, 0))
    assert [channel.used for channel in fit(u, y[:, 3:5], period=0.02).channels] == [(3,), (4,)]
