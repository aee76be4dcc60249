"""`paper=True` against the paper's own formulas, solved literally on every row."""

import numpy as np
import pytest
from scipy import signal
from scipy.optimize import linprog

from sm_filter_ros import Filter, Status, fit
from sm_filter_ros.core import backend
from sm_filter_ros.identify.sets.facets import reduce_to_facets

ALPHA, GAMMA, ORDER, LONGEST, SAMPLES = 1.2, 1.1, 2, 3, 70
FREE = (None, None)


def recording(kind, seed):
    rng = np.random.default_rng(seed)
    count = SAMPLES + 8
    u = rng.integers(-1, 2, (count, 2 if kind == "two inputs" else 1)).astype(float)
    if kind == "sine":  # only two directions of the commands are excited
        u = np.sin(0.4 * np.arange(count))[:, None]
    elif kind == "twin inputs":
        u = np.hstack([u, -2 * u])
    y = signal.lfilter([0, 0.5, 0.2], [1, -0.9, 0.3], u @ [1, 0.3][: u.shape[1]]) + rng.uniform(
        -0.1, 0.1, count
    )
    return u, np.round(y * 4) / 4 if kind == "quantised" else y


def regressor(u, y, k, p):
    return np.concatenate([y[k - p - np.arange(ORDER)], u[k - 1 - np.arange(p + ORDER - 1)].ravel()])


class Literal:
    def __init__(self, u, y, p, noise):
        times = range(p + ORDER - 1, len(y))
        self.regressors, targets = np.array([regressor(u, y, k, p) for k in times]), y[times]
        self.sides, signed = (
            np.vstack([self.regressors, -self.regressors]),
            np.concatenate([targets, -targets]),
        )
        self.n = self.sides.shape[1]
        slack = np.column_stack([self.sides, -np.ones(len(signed))])
        bounds = [FREE] * self.n + [(0, None)]
        self.margin = ALPHA * linprog(np.eye(self.n + 1)[-1], slack, signed + noise, bounds=bounds).fun
        self.limits = signed + self.margin + noise

    def greatest(self, direction):
        return -linprog(-direction, self.sides, self.limits, bounds=FREE).fun

    def least_with_distance(self, cost, directions, reaches):
        """Minimise cost·(θ, τ) over θ in the set, with τ ≥ reach − direction·θ for each pair."""
        rows = np.block(
            [[self.sides, np.zeros((len(self.sides), 1))], [-directions, -np.ones((len(reaches), 1))]]
        )
        return linprog(cost, rows, np.concatenate([self.limits, -np.array(reaches)]), bounds=FREE).fun

    def local(self, phi):
        both = np.array([phi, -phi])
        reaches = [self.greatest(direction) for direction in both]
        upper, lower = (
            self.least_with_distance(np.append(d, GAMMA), both, reaches) + self.margin for d in both
        )
        return -lower, upper

    def global_bound(self):
        reaches = [self.greatest(side) for side in self.sides]
        return GAMMA * self.least_with_distance(np.eye(self.n + 1)[-1], self.sides, reaches) + self.margin


def fitted(u, y, noise):
    return fit(
        u[:SAMPLES], y[:SAMPLES], period=1, order=ORDER, horizon=LONGEST, noise_bound=noise, paper=True
    )


@pytest.mark.parametrize(
    ("kind", "noise", "u_scale", "y_scale"),
    [
        ("plain", 0.1, 1, 1),
        ("plain", 1.0, 1, 1),  # λ = 0
        ("plain", 0.0, 1, 1),
        ("plain", 0.1, 1e-6, 1e5),
        ("two inputs", 0.1, 1e4, 1e-4),
        ("quantised", 0.2, 1, 1),
        ("sine", 0.1, 1, 1),
        ("twin inputs", 0.1, 1, 1),
    ],
)
def test_the_local_filter_is_the_four_lp_form(kind, noise, u_scale, y_scale):
    u, y = recording(kind, 0)
    model = fitted(u * u_scale, y * y_scale, noise * y_scale)
    sets = [Literal(u[:SAMPLES], y[:SAMPLES], p, noise) for p in range(1, LONGEST + 1)]
    margins = [horizon.margin / y_scale for horizon in model.channels[0].horizons]
    assert margins == pytest.approx([each.margin for each in sets], abs=1e-7)
    result = Filter(model).run(u * u_scale, y * y_scale)
    for k in range(SAMPLES + 4, len(y)):
        lowers, uppers = zip(
            *(each.local(regressor(u, y, k, p)) for p, each in enumerate(sets, 1)), strict=True
        )
        expected = (max(lowers) + min(uppers)) / 2, max(lowers), min(uppers)
        assert [values[k, 0] / y_scale for values in result[:3]] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("kind", ["plain", "sine"])
def test_the_global_bound_is_the_minimax_one_and_its_predictor_attains_it(kind):
    u, y = recording(kind, 1)
    horizon, literal = fitted(u, y, 0.1).channels[0].horizons[1], Literal(u[:SAMPLES], y[:SAMPLES], 2, 0.1)
    bound, theta = horizon.margin + horizon.global_margin, horizon.predictor[:-1]
    assert bound == pytest.approx(literal.global_bound(), abs=1e-6)
    assert (literal.sides @ theta <= literal.limits + 1e-7).all()
    attained = max(literal.greatest(side) - side @ theta for side in literal.sides)
    assert GAMMA * attained + literal.margin == pytest.approx(bound, abs=1e-6)


@pytest.mark.parametrize("mode", ["local", "global"])
def test_a_regressor_outside_the_logs_span_gets_no_bounds(mode):
    u, y = recording("twin inputs", 0)
    result = Filter(fitted(u, y, 0.1), mode).run(u + np.array([0, 0.01]), y)
    assert (result.status[5:] == Status.OUTSIDE_LOG).all()
    assert np.isinf(result.upper).all()


def test_highs_alone_fits_the_same_model(monkeypatch):
    u, y = recording("plain", 2)
    expected = Filter(fitted(u, y, 0.1)).run(u, y)
    monkeypatch.setattr(backend, "kernel", None)
    with pytest.warns(RuntimeWarning, match="compiled kernel"):
        model = fitted(u, y, 0.1)
    monkeypatch.undo()
    np.testing.assert_allclose(Filter(model).run(u, y), expected, atol=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_exactly_the_facets_are_kept(seed):
    rng = np.random.default_rng(seed)
    rows, centres = rng.normal(size=(3000, 5)), rng.uniform(-0.95, 0.95, 3000)
    kept = reduce_to_facets(rows, centres, 10_000)
    reaches = [backend.support(rows, centres, sign * rows) - sign * centres for sign in (1, -1)]
    assert set(kept.indices) == set(np.flatnonzero(np.maximum(*reaches) > 1 - 1e-9))
    queries = rng.normal(size=(50, 5))
    whole = backend.support(rows, centres, queries)
    np.testing.assert_allclose(backend.support(*kept.unit(), queries), whole, atol=1e-9)
    assert (backend.support(*reduce_to_facets(rows, centres, 20).unit(), queries) >= whole - 1e-9).all()
