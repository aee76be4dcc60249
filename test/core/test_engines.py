"""The kernel's step against the plain one, and what a deadline may and may not cost."""

import re

import numpy as np
import pytest
from scipy.signal import lfilter

from sm_filter_ros import Filter, Model, Status
from sm_filter_ros.core import backend, headers, rules
from sm_filter_ros.core.figures import FIGURES, Options
from sm_filter_ros.core.health import Health
from sm_filter_ros.core.packing import pack
from sm_filter_ros.core.structs import KERNEL, filled
from sm_filter_ros.demo.plants import paper_example


@pytest.mark.parametrize("adapt", [False, True])
@pytest.mark.parametrize("mode", ["local", "global"])
def test_both_back_ends_agree_through_every_event(mode, adapt, stored_model, eventful, kernel, monkeypatch):
    compiled = Filter(stored_model, mode, adapt=adapt)
    monkeypatch.setattr(backend, "kernel", None)
    with pytest.warns(RuntimeWarning, match="compiled kernel"):
        plain = Filter(stored_model, mode, adapt=adapt)
    first, second = compiled.run(*eventful), plain.run(*eventful)
    assert set(first.status.ravel()) >= set(range(Status.NO_BOUNDS + 1)) - (
        {Status.OUTSIDE_LOG} if adapt else set()
    )
    for ours, theirs in zip(first, second, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-7, rtol=1e-9)
    assert compiled.counts == plain.counts


@pytest.mark.parametrize("uneven", [False, True])
def test_both_back_ends_agree_through_stages_wraps_and_second_sensors(uneven, fixtures, kernel, monkeypatch):
    rng, model = np.random.default_rng(0), Model.load(fixtures / "format-2.smf")
    u = np.repeat(rng.uniform(-1, 1, 30), 20)
    z = lfilter([0, 0.2], [1, -0.8], u - np.clip(u, -0.3, 0.3))
    y = np.column_stack([z, (np.cumsum(20 * u) + 100) % 360, 2 * z + 1]) + rng.normal(0, 0.03, (600, 3))
    y[100:130, 2] += 1
    y[200:250, 0], y[300:330, 0], y[400:450, 2], u[500:510] = y[200, 0], np.nan, y[400, 2], np.nan
    y[350:, 1] = (y[350:, 1] - y[350, 1]) % 360
    timing = rng.uniform(0, [2.2, 0.1], (600, 2)) if uneven else None
    compiled = Filter(model, "global")
    monkeypatch.setattr(backend, "kernel", None)
    with pytest.warns(RuntimeWarning, match="compiled kernel"):
        plain = Filter(model, "global")
    (ours, statuses), (theirs, plain_statuses) = (each.trace(u, y, timing) for each in (compiled, plain))
    assert len(set(ours[FIGURES.index("faults"), :, 0])) >= 3
    np.testing.assert_array_equal(statuses, plain_statuses)
    np.testing.assert_allclose(ours, theirs, atol=1e-6, rtol=1e-6)


@pytest.mark.parametrize("adapt", [False, True])
def test_both_back_ends_agree_through_hindsight_rails_and_each_state_of_health(
    adapt, fixtures, kernel, monkeypatch
):
    rng, model = np.random.default_rng(0), Model.load(fixtures / "format-3.smf")
    u = np.repeat(rng.uniform(-1, 1, 45), 25)
    speed = lfilter([0, 0.2], [1, -0.8], u)
    y = np.column_stack([speed, 3 + 0.05 * np.cumsum(speed)]) + rng.normal(0, 0.02, (len(u), 2))
    y[:, 0] = np.clip(y[:, 0] + 0.06 * np.sin(1.1 * np.arange(len(u))), -0.7, 0.7)
    y[150:155], y[200:203], y[300:400, 0], y[600:700, 0] = 8190, -np.inf, y[300, 0], -y[600:700, 0]
    y[450:, 1] -= y[450, 1]
    y[800:830, 1], u[950:960], y[950:960] = 0, np.nan, np.nan
    compiled = Filter(model, "global", adapt=adapt)
    monkeypatch.setattr(backend, "kernel", None)
    with pytest.warns(RuntimeWarning, match="compiled kernel"):
        plain = Filter(model, "global", adapt=adapt)
    (ours, statuses), (theirs, plain_statuses) = (each.trace(np.roll(u, 1), y) for each in (compiled, plain))
    assert model.channels[0].hindsight.correction.any() and {9, 10} < set(statuses.ravel())
    assert set(ours[FIGURES.index("health")].ravel()) == set(Health) - {Health.UNWATCHED}
    np.testing.assert_array_equal(statuses, plain_statuses)
    np.testing.assert_allclose(ours, theirs, atol=1e-6, rtol=1e-6)


@pytest.mark.parametrize(("name", "text"), headers.texts().items(), ids=headers.texts())
def test_the_kernels_headers_are_those_that_python_defines(name, text):
    assert (KERNEL / name).read_text() == text, "run `make headers`"


def test_every_rule_is_used():
    python, c = (
        "\n".join(path.read_text() for path in paths if path.stem != "rules")
        for paths in (KERNEL.parent.glob("*.py"), KERNEL.rglob("*.[ch]"))
    )
    names = set(filter(str.isupper, vars(rules)))
    in_python, in_c = (names & set(re.findall(r"\w+", text)) for text in (python, c))
    assert names == in_python and names - in_c == {"PERSISTENCE", "MOST_SHIFT"}


def test_skipping_horizons_changes_nothing(paper_model, kernel):
    u, y, _ = paper_example(150, seed=1, hold=8)
    runner = Filter(paper_model)
    runner.run(u[:20], y[:20])
    for k in range(20, 150):
        result, (each,) = runner.step(u[k - 1], y[k]), runner.intervals()
        assert (result.lower[0], result.upper[0]) == pytest.approx(
            (each[:, 1].max(), each[:, 2].min()), abs=1e-9
        )


@pytest.mark.parametrize("name", ["paper_model", "stored_model"])
@pytest.mark.parametrize("pivots", [0, 1, 4, 10])
def test_a_pivot_budget_gives_bounds_that_contain_the_exact_ones(name, pivots, request, kernel):
    model = request.getfixturevalue(name)
    u, y, _ = paper_example(500, seed=pivots, hold=20)
    y = np.tile(y[:, None], len(model.channels))
    hurried = Filter(model)
    hurried._options = hurried._options._replace(pivots=pivots)
    exact, loose = Filter(model).run(u, y), hurried.run(u, y)
    assert (loose.lower <= exact.lower + 1e-9).all()
    assert (loose.upper >= exact.upper - 1e-9).all()
    assert np.isfinite(loose.upper[10:]).all()
    assert (loose.upper > exact.upper + 1e-6).any()
    assert hurried.counts["deadlines"] > 0


def test_a_deadline_that_has_passed_still_gives_valid_bounds(paper_model, any_backend):
    u, y, _ = paper_example(30, seed=2, hold=8)
    hurried, relaxed = Filter(paper_model, deadline=0), Filter(paper_model, deadline=1000)
    loose, exact = hurried.run(u, y), relaxed.run(u, y)
    assert ((loose.lower <= exact.lower + 1e-9) & (loose.upper >= exact.upper - 1e-9)).all()
    assert np.isfinite(loose.upper[3:]).all()
    assert hurried.counts["deadlines"] > 20
    assert relaxed.counts["deadlines"] == 0


def test_a_long_run_does_not_drift_from_a_fresh_solve(paper_model, kernel):
    u, y, _ = paper_example(10_000, seed=3, hold=8)
    veteran, fresh = Filter(paper_model).run(u, y), Filter(paper_model).run(u[-200:], y[-200:])
    np.testing.assert_allclose(veteran.lower[-150:], fresh.lower[-150:], atol=1e-10)
    np.testing.assert_allclose(veteran.upper[-150:], fresh.upper[-150:], atol=1e-10)


def test_a_checkpoint_undoes_steps(stored_model, eventful, any_backend):
    (u, y), runner = eventful, Filter(stored_model, "global")
    runner.feed(u[:175], y[:175])
    saved, counts = runner.checkpoint(), runner.counts
    first = runner.feed(u[175:300], y[175:300])
    for _ in range(2):
        runner.restore(saved)
        assert runner.counts == counts
        np.testing.assert_array_equal(runner.feed(u[175:300], y[175:300]), first)


def test_a_checkpoint_serves_another_filter_of_the_same_file(fixtures, eventful, kernel):
    (u, y), (first, second) = eventful, (Filter(Model.load(fixtures / "format-1.smf")) for _ in range(2))
    first.feed(u[:175], y[:175])
    saved, expected = first.checkpoint(), first.feed(u[175:300], y[175:300])
    del first
    second.restore(saved)
    np.testing.assert_allclose(second.feed(u[175:300], y[175:300]), expected, atol=1e-9)


@pytest.mark.parametrize("single", [False, True])
def test_no_number_in_a_model_crashes_the_kernel(single, fixtures, kernel):
    """Sizes are the model's to check, as it is built. Any other number may be anything."""
    rng, kind = np.random.default_rng(0), np.float32 if single else np.float64
    models = [Model.load(fixtures / f"format-{number}.smf") for number in (1, 2, 3)]
    for trial in range(90):
        model = models[trial % 3]
        structs = tuple(filled("sm_model", part, single=single) for part in pack(model))
        arrays = [a for each in structs for a in each.arrays if getattr(a, "dtype", None) == kind and a.size]
        originals = [(array, array.copy()) for array in arrays]
        for place in rng.integers(0, len(arrays), 8):
            arrays[place].flat[rng.integers(arrays[place].size)] = rng.choice(
                [np.nan, np.inf, -1, 0, 1e30, 1e-30, 2**31]
            )
        engine = kernel.Engine(structs, 1, len(model.sensors), single)
        u, y = (
            np.repeat(rng.normal(size=10), 8).astype(kind),
            rng.normal(size=(80, len(model.sensors))).astype(kind),
        )
        values, statuses = (
            np.empty((len(FIGURES), 80, len(structs)), kind),
            np.empty((80, len(structs)), np.int64),
        )
        for local in (True, False):
            engine.feed(u, y, None, values, statuses, Options(local=local, adapt=trial % 4 < 2, rates=True))
            assert set(statuses.ravel()) <= set(Status)
        for array, original in originals:
            array[...] = original


def test_the_kernel_refuses_a_model_that_is_not_its_own(stored_model, kernel):
    structs = tuple(filled("sm_model", part) for part in pack(stored_model))
    for arguments in (
        (structs, 2, 2, False),
        (structs, 1, 1, False),
        (structs, 1, 2, True),
        ((b"",), 1, 2, False),
    ):
        with pytest.raises(ValueError, match="sizes"):
            kernel.Engine(*arguments)
