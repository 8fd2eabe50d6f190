"""The engine's shortcuts and the tests of separation, against their plain definitions."""

import numpy as np
import pytest
from scipy import integrate, stats

from mvoutlier_sk._distributions.tails import inverse_consistency_factor
from mvoutlier_sk._robust.c_steps import (
    WhitenedData,
    concentrate,
    exchange,
    nearest,
    random_subsets,
)
from mvoutlier_sk._robust.split_tests import log_gap_pvalue, log_shift_pvalue, log_wilks_pvalue


def make_cloud(n_rows, n_given, n_free, seed=0):
    table = np.random.default_rng(seed).normal(size=(n_rows, n_given + n_free))
    table[:, 0] = 1
    return WhitenedData(np.linalg.qr(table)[0].T, n_given)


def residuals_and_scatter(whitened, subset):
    X, Y = np.hsplit(whitened.points.T, [whitened.n_given])
    residuals = Y - X @ np.linalg.lstsq(X[subset], Y[subset], rcond=None)[0]
    return residuals, residuals[subset].T @ residuals[subset]


@pytest.mark.parametrize(("n_rows", "count"), [(40, 1), (40, 30), (25_000, 2)])
def test_batched_fits_are_least_squares(n_rows, count):
    whitened = make_cloud(n_rows, 3, 2)
    subsets = random_subsets(n_rows, n_rows // 2, count, np.random.default_rng(0))
    fits = whitened.fit(subsets)
    residuals, scatter = residuals_and_scatter(whitened, subsets[-1])
    expected = np.sum(residuals @ np.linalg.inv(scatter) * residuals, axis=1)
    np.testing.assert_allclose(whitened.distances(fits)[-1], expected, rtol=1e-6)
    assert fits.log_dets[-1] == pytest.approx(np.linalg.slogdet(scatter)[1])


def test_nearest_takes_exactly_the_size_among_ties():
    masks = nearest(np.array([[2.0, 1, 1, 0, 1], [4, 3, 2, 1, 0]]), 3)
    assert masks.astype(int).tolist() == [[0, 1, 1, 1, 0], [0, 0, 1, 1, 1]]


def test_no_step_raises_the_determinant():
    whitened = make_cloud(80, 2, 3)
    start = whitened.fit(random_subsets(80, 43, 20, np.random.default_rng(0)))
    path = [start.log_dets] + [concentrate(whitened, start, 43, k)[1].log_dets for k in range(1, 6)]
    assert np.diff(path, axis=0).max() < 1e-12
    assert (path[-1] < path[0] - 1).all()


def test_no_single_swap_improves_an_exchanged_subset():
    whitened = make_cloud(24, 2, 2)
    subset = exchange(whitened, np.arange(24) < 14)
    least = np.linalg.det(residuals_and_scatter(whitened, subset)[1])
    assert subset.sum() == 14
    for leaving in np.flatnonzero(subset):
        for entering in np.flatnonzero(~subset):
            swapped = subset ^ np.isin(np.arange(24), [leaving, entering])
            assert np.linalg.det(residuals_and_scatter(whitened, swapped)[1]) > least


@pytest.mark.parametrize(
    ("ratio", "k", "dims", "dof"), [(1.0, 1, 1, 12), (0.9, 6, 3, 19), (0.1, 40, 5, 150)]
)
def test_the_gap_pvalue_is_its_integral(ratio, k, dims, dof):
    w = np.linspace(1e-9, 3 * dof, 100_001)
    integrand = stats.chi2.sf(ratio * w, dims) ** k * stats.chi2.pdf(w, dof - dims + 1)
    expected = np.log(integrate.trapezoid(integrand, w))
    assert log_gap_pvalue(ratio, k, dims, dof) == pytest.approx(expected, abs=0.03)


def test_a_named_group_has_uniform_shift_and_wilks_pvalues():
    group, pvalues = np.arange(25) < 6, []
    for seed in range(600):
        whitened = make_cloud(25, 3, 3, seed)
        wilks = log_wilks_pvalue(whitened.fit(~group[None]).log_dets[0], 6, 3, 25 - 6 - 3)
        pvalues.append(np.exp([log_shift_pvalue(whitened, group), wilks]))
    for column in np.transpose(pvalues):
        assert stats.kstest(column, "uniform").pvalue > 0.01


def test_the_truncation_factor_is_the_variance_that_is_kept():
    edge = stats.norm.isf(0.05)
    assert inverse_consistency_factor(0.1, 1) == pytest.approx(stats.truncnorm(-edge, edge).var())
