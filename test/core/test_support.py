"""Support queries against an independent solution, on sets meant to upset a simplex."""

import numpy as np
import pytest
from scipy.optimize import linprog

from sm_filter_ros.core.backend import support
from sm_filter_ros.core.packing import pack_polytope
from sm_filter_ros.core.structs import filled

KINDS = ["plain", "lattice", "repeated", "point", "flat", "ring", "scaled"]


def polytope(kind, seed):
    """Rows, centres and queries, and the column scales under which they are handed over."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 14))
    m = n + int(rng.integers(2 * n, 60))
    rows, centres, scales = rng.normal(size=(m, n)), rng.uniform(-1, 1, m), np.ones(n)
    if kind == "lattice":  # many rows through each vertex, and many ties among the multipliers
        rows, centres = rng.integers(-1, 2, (m, n)).astype(float), rng.integers(-1, 2, m) / 2
        rows[:n] = np.eye(n)
    elif kind == "repeated":
        rows, centres = np.tile(rows, (3, 1)), np.tile(centres, 3)
    elif kind == "point":
        centres = rng.choice([-1.0, 1.0], m)
    elif kind == "flat":
        rows[1], centres[:2] = rows[0], (1, -1)
    elif kind == "ring":
        rows, centres = rows / np.linalg.norm(rows, axis=1)[:, None], np.zeros(m)
    elif kind == "scaled":
        scales = 10 ** rng.uniform(-4, 4, n)
    queries = np.vstack([rng.normal(size=(4, n)), rows[:2], np.eye(1, n), np.zeros(n), rows[0] + rows[2]])
    return rows, centres, queries, scales


def truth(rows, centres, queries):
    sides, limits = np.vstack([rows, -rows]), np.concatenate([1 + centres, 1 - centres])
    return np.array(
        [-linprog(-query, sides, limits, bounds=(None, None), method="highs").fun for query in queries]
    )


@pytest.mark.parametrize("kind", KINDS)
def test_the_bound_is_the_optimum(kind, any_backend):
    for seed in range(6):
        rows, centres, queries, scales = polytope(kind, seed)
        bounds, exact = support(rows * scales, centres, queries * scales), truth(rows, centres, queries)
        np.testing.assert_allclose(bounds, exact, atol=1e-7, rtol=1e-7)
        assert (bounds >= exact - 1e-9).all()


@pytest.mark.parametrize("kind", KINDS)
def test_stopping_at_any_pivot_only_loosens_the_bound(kind, kernel):
    for seed in range(10):
        rows, centres, queries, _ = polytope(kind, seed)
        exact, never = support(rows, centres, queries), np.full(len(queries), -np.inf)
        for pivots in (0, 1, 2, 5):
            bounds = np.empty(len(queries))
            kernel.support(
                filled("sm_polytope", pack_polytope(rows, centres)), queries, never, bounds, pivots
            )
            assert np.isfinite(bounds).all()
            assert (bounds >= exact - 1e-9).all()


def test_a_cutoff_decides_rightly_on_which_side_the_optimum_is(any_backend):
    rows, centres, queries, _ = polytope("plain", 3)
    exact = truth(rows, centres, queries)
    above = support(rows, centres, queries, exact + 0.1)
    assert ((exact - 1e-9 <= above) & (above <= exact + 0.1 + 1e-9)).all()
    np.testing.assert_allclose(support(rows, centres, queries, exact - 0.1), exact, atol=1e-8)


def test_rows_that_do_not_span_the_space_give_no_bound(any_backend):
    rows = np.random.default_rng(0).normal(size=(20, 2)) @ [[1.0, 0, 1], [0, 1, 1]]
    assert support(rows, np.zeros(20), np.array([[1.0, 1, -1]]))[0] == np.inf


@pytest.mark.parametrize("condition", [1e6, 1e9, 1e12, 1e15])
def test_ill_conditioning_may_only_widen(condition, kernel):
    for seed in range(10):
        rows, centres, queries, _ = polytope("plain", seed)
        n, rng = rows.shape[1], np.random.default_rng(seed)
        left, right = (np.linalg.qr(rng.normal(size=(n, n)))[0] for _ in range(2))
        warp = left * np.geomspace(1, 1 / condition, n) @ right
        exact = support(rows, centres, queries)
        rounding = 1e-14 * condition * (1 + np.abs(exact))  # what warping the data itself loses
        assert (support(rows @ warp, centres, queries @ warp) >= exact - rounding).all()


def test_a_query_that_is_not_finite_gets_no_bound_and_spoils_no_later_one(kernel):
    rows, centres, queries, _ = polytope("plain", 1)
    bad = np.outer([np.nan, np.inf, 1e308], np.ones(rows.shape[1]))
    bounds = support(rows, centres, np.vstack([bad, queries]))
    assert (bounds[:3] > 1e300).all()
    np.testing.assert_allclose(bounds[3:], truth(rows, centres, queries), atol=1e-8)


def test_the_kernel_refuses_arrays_that_disagree(kernel):
    packed = filled("sm_polytope", pack_polytope(np.ones((4, 2)), np.ones(4)))
    with pytest.raises(ValueError, match="sizes"):
        kernel.support(packed, np.ones((1, 3)), np.ones(1), np.empty(1), -1)
