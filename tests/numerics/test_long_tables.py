"""The quick ways that only long tables take, against the plain ones."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from mvoutlier_sk import StudentizedResidualDetector
from mvoutlier_sk._data.table import Table
from mvoutlier_sk._least_squares import fingerprints, triangle
from mvoutlier_sk._least_squares.fingerprints import RowIndex, RowKeys
from mvoutlier_sk._least_squares.scaling import Scaling

N = 50_000


def long_table(kind):
    rng = np.random.default_rng(0)
    Z, weights = rng.normal(size=(N, 4)), None
    unsampled = np.setdiff1d(np.arange(N), np.linspace(0, N - 1, 2_000).astype(int))
    if kind == "collinear":
        Z[:, 3] = Z[:, 0] + 1e-5 * Z[:, 3]
    elif kind == "exact":
        Z[:, 3] = Z[:, 0] - Z[:, 1]
    elif kind == "gross":
        Z[unsampled[7]] = 1e5
        Z[unsampled[-7], 0] = 1e30
    elif kind == "misleading":  # the sampled rows alone part two columns
        Z[unsampled, 3] = Z[unsampled, 0]
        Z[unsampled] *= 5
    elif kind == "weighted":
        weights = rng.lognormal(size=N)
    return Table.from_arrays(Z[:, :3], Z[:, 3:], weights)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("kind", ["plain", "collinear", "exact", "gross", "misleading", "weighted"])
def test_cross_products_give_the_triangle_of_a_qr_factorisation(kind, intercept):
    table = long_table(kind)
    scaling = Scaling.of(table, intercept)
    assert (triangle._CrossProducts.suited_to(table, scaling) is None) == (kind == "exact")
    found, huge = triangle.triangulate(table, scaling)
    assert len(huge) == (kind == "gross")
    rows = scaling.standardize(table)[0]
    rows = np.delete(
        (rows if kind != "weighted" else rows * scaling.root_weights(table)).T, huge, 0
    )
    columns = slice(not intercept, None)
    expected, found = (np.linalg.qr(one[:, columns], mode="r") for one in (rows, found))
    # A pivot's relative error is about the rounding times the condition, in either way.
    tolerance = {"collinear": 1e-10, "gross": 1e-11}.get(kind, 1e-13)
    assert_allclose(np.abs(found), np.abs(expected), rtol=tolerance, atol=1e-11)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([2, 8]), st.sampled_from([1e-3, 1.0, 3.0, 100.0]))
def test_the_grid_spares_no_row_that_a_search_would_find(seed, depth, spread):
    rng, count = np.random.default_rng(seed), fingerprints._MANY_QUERIES
    sketch = (spread * rng.normal(size=(depth, count))).astype(np.float32)
    others = rng.uniform(0, 100, (3, count)).astype(np.float32)
    index = RowIndex.of(RowKeys(*others, sketch))
    tolerance = fingerprints._FINE_TOLERANCE * (2 + np.abs(sketch).max(axis=0))
    moved = sketch + tolerance * rng.choice([-0.97, 0.97, 30], sketch.shape, p=[0.45, 0.45, 0.1])
    queries = RowKeys(*others, moved.astype(np.float32))
    halves = [index.find(queries.take(half)) for half in np.split(np.arange(count), 2)]
    assert_array_equal(index.find(queries), np.concatenate(halves))
    assert np.mean(halves[0] >= 0) > 0.3


def test_a_few_training_rows_among_many_new_ones_keep_their_own_pvalues():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(5_000, 2)), rng.normal(size=5_000)
    detector = StudentizedResidualDetector().fit(X[:20], y[:20])
    scores = detector.score_samples(X, y)
    assert_allclose(np.exp(scores[:20]), detector.pvalues_, rtol=1e-10)
    A = np.c_[np.ones(5_000), X]
    solution, (scatter,) = np.linalg.lstsq(A[:20], y[:20], rcond=None)[:2]
    leverage = np.sum(A @ np.linalg.inv(A[:20].T @ A[:20]) * A, axis=1)
    t = np.abs(y - A @ solution) / np.sqrt(scatter / 17 * (1 + leverage))
    assert_allclose(np.exp(scores[20:]), 2 * stats.t.sf(t[20:], 17), rtol=1e-9)
