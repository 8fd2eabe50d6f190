"""The null distributions of the group statistics."""

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

from mvoutlier_sk._distributions import displacement as ld_distribution
from mvoutlier_sk._distributions import wilks
from mvoutlier_sk._distributions.calibration import Asymptotic, Exact, Saddlepoint
from mvoutlier_sk._distributions.monte_carlo import Simulation
from mvoutlier_sk._distributions.wilks import GroupShape

N_SAMPLES = 40_000


def shape_of(size, dims, residual_df):
    return GroupShape(size, dims, residual_df, residual_df + 5)


def null_samples(odds, dims, residual_df):
    """Whole matrices of normal errors, with none of the library's short cuts."""
    errors = np.random.default_rng(0).normal(size=(N_SAMPLES, residual_df, dims))
    group, others = np.split(errors, [len(odds)], axis=1)

    def log_det(*blocks):
        return np.linalg.slogdet(sum(block.swapaxes(1, 2) @ block for block in blocks))[1]

    whole = log_det(errors)
    return whole - log_det(others), log_det(errors, np.sqrt(odds)[:, None] * group) - whole


@pytest.mark.parametrize(
    ("odds", "dims", "residual_df"),
    [
        ([0.3, 0], 2, 10),
        ([0.25, 0.1], 3, 26),
        ([2, 2], 1, 5),
        ([1e6, 0.3], 2, 4),
        ([1, 0.5, 0.3], 4, 12),
        ([2, 1, 0.5, 0.2, 0.1], 2, 14),
        ([1e6, 1e5, 1e4, 0], 1, 20),
        ([1] * 8, 3, 20),
    ],
    ids=str,
)
def test_the_finite_sample_laws_hold_their_level(odds, dims, residual_df):
    odds, shape = np.array([odds], dtype=float), shape_of(len(odds), dims, residual_df)
    neg_log_lambda, displacement = null_samples(odds[0], dims, residual_df)
    for laws in (Exact(), Simulation(N_SAMPLES, seed=0)):
        for alpha in (0.5, 0.05, 0.01):
            noise = pytest.approx(alpha, abs=5 * np.sqrt(alpha * (1 - alpha) / N_SAMPLES))
            assert np.mean(neg_log_lambda > laws.critical_neg_log_lambda(alpha, shape)) == noise
            assert np.mean(displacement > laws.critical_displacement(alpha, odds, shape)) == noise
            at = np.quantile(displacement, [1 - alpha])
            assert np.exp(laws.ld_log_pvalue(at, odds, shape))[0] == noise


@pytest.mark.parametrize("shape", [(2, 2, 4), (2, 3, 26), (2, 50, 10**6), (1000, 2, 5000)], ids=str)
def test_the_contour_integral_gives_the_f_law_where_that_exists(shape):
    shape, neg_log_lambda = shape_of(*shape), np.geomspace(1e-7, 2000, 60)
    inverted = wilks._BetaProduct(*shape.beta_factors).inverted_log_sf(neg_log_lambda)
    assert_allclose(inverted, wilks.exact_log_sf(neg_log_lambda, shape), rtol=1e-8, atol=1e-7)


@pytest.mark.parametrize("neg_log_lambda", [0.3, 2.0, 12.0])
def test_wilks_law_for_three_rows_and_three_responses(neg_log_lambda):
    """Λ is Beta(5.5, 1.5) × Beta(5, 1.5) × Beta(4.5, 1.5), whose law is a Meijer G-function."""
    first = [5.5, 5, 4.5]
    constant = mpmath.fprod(mpmath.gamma(a + 1.5) / mpmath.gamma(a) for a in first)
    tail = constant * mpmath.meijerg(
        [[1], [a + 1.5 for a in first]], [first, [0]], np.exp(-neg_log_lambda)
    )
    found = wilks.exact_log_sf(np.array([neg_log_lambda]), shape_of(3, 3, 14))
    assert found[0] == pytest.approx(float(mpmath.log(tail)), abs=1e-7)


@pytest.mark.parametrize("residual_df", [5, 30, 10**6])
@pytest.mark.parametrize("odds", [(0.3, 0.1), (0.3, 0.3), (1e6, 1e5)], ids=str)
def test_a_pair_with_one_response_against_another_integral(residual_df, odds):
    """The pair's share b is Beta(1, (ν - 2)/2), and its direction is uniform."""
    for alpha in (0.3, 1e-3, 1e-8):
        shape = shape_of(2, 1, residual_df)
        excess = np.expm1(ld_distribution.exact_critical(alpha, np.array([odds]), shape))[0]

        def tail(angle, excess=excess):
            mixed = odds[0] * np.cos(angle) ** 2 + odds[1] * np.sin(angle) ** 2
            return max(1 - excess / mixed, 0) ** (residual_df / 2 - 1)

        end = np.arccos(np.sqrt(max((excess - odds[1]) / (odds[0] - odds[1] + 1e-300), 0)))
        found = integrate.quad(tail, 0, end, epsabs=0, epsrel=1e-6)[0] * 2 / np.pi
        assert found == pytest.approx(alpha, rel=1e-3)


@pytest.mark.parametrize("dims", [2, 5, 40])
@pytest.mark.parametrize("residual_df", [50, 10**6])
def test_huge_odds_give_the_law_of_a_determinant(dims, residual_df):
    """Then LD is log det B plus a constant, and √det B is Beta(m - 1, ν - m)."""
    odds, alpha = np.full((3, 2), 1e70), np.array([0.5, 1e-3, 1e-12])
    displacement = 2 * np.log(1e70 * stats.beta.isf(alpha, dims - 1, residual_df - dims))
    found = ld_distribution.exact_log_sf(displacement, odds, shape_of(2, dims, residual_df))
    assert_allclose(found, np.log(alpha), atol=5e-3)


@pytest.mark.parametrize("size", [2, 3, 6])
def test_long_tables_reach_the_limit_far_into_the_tail(size):
    shape, alpha = shape_of(size, 3, 10**8), np.array([0.05, 1e-4, 1e-12])
    displacement = 1e-8 * stats.chi2.isf(alpha, 3 * size) / 10**8
    found = ld_distribution.exact_log_sf(displacement, np.full((3, size), 1e-8), shape)
    assert_allclose(found, np.log(alpha), atol=1e-3 if size == 2 else 0.15)


def test_the_saddlepoint_approximations_are_close_to_their_laws():
    shape, alpha = shape_of(3, 4, 12), np.array([0.9, 0.5, 0.05, 1e-6])
    neg_log_lambda = np.array([Exact().critical_neg_log_lambda(level, shape) for level in alpha])
    assert_allclose(np.exp(Saddlepoint().lr_log_pvalue(neg_log_lambda, shape)), alpha, rtol=0.03)

    # With two responses the limit is a sum of exponentials, which has a closed form.
    shape, odds, x = shape_of(2, 2, 95), np.tile([1.0, 0.5], (4, 1)), np.array([2, 5.5, 20, 60])
    limit = (4 * np.exp(-x / 4) - 1.5 * np.exp(-x / 1.5)) / 2.5
    assert_allclose(np.exp(Saddlepoint().ld_log_pvalue(x / 100, odds, shape)), limit, rtol=0.07)


def test_jensen_and_solomon_with_a_negative_power():
    odds, alpha, shape = np.array([[1.0] + [0.15] * 20]), 0.01, shape_of(21, 1, 95)
    first, second, third = (((odds * (1 + odds)) ** order).sum() for order in (1, 2, 3))
    power = 1 - 2 * first * third / (3 * second**2)
    assert power < 0
    base = stats.norm.ppf(alpha) * np.sqrt(2 * second * power**2) / first
    printed = first * (base + second * power * (power - 1) / first**2 + 1) ** (1 / power)
    assert 100 * Asymptotic().critical_displacement(alpha, odds, shape)[0] == pytest.approx(printed)


@given(
    size=st.integers(1, 4),
    dims=st.integers(1, 4),
    spare=st.sampled_from([0, 3, 100, 10**6]),
    major=st.sampled_from([1e-8, 0.1, 5, 1e72]),
    decay=st.sampled_from([1, 0.5, 1e-6]),
)
def test_log_pvalues_are_finite_ordered_and_above_their_bound(size, dims, spare, major, decay):
    shape, odds = shape_of(size, dims, size + dims + spare), major * decay ** np.arange(size)
    neg_log_lambda = np.r_[0, np.geomspace(1e-12, 3000, 12)]
    shares = np.array([0, 1e-9, 1e-6, 1e-3, 0.1, 0.5, 0.9, 0.99, 1, 1.01])
    displacement, odds = shares * np.log1p(odds[:dims]).sum(), np.tile(odds, (len(shares), 1))
    for laws in (Exact(), Asymptotic(), Saddlepoint()):
        ld_log_p = laws.ld_log_pvalue(displacement, odds, shape)
        for log_p in (laws.lr_log_pvalue(neg_log_lambda, shape), ld_log_p):
            assert np.isfinite(log_p).all()
            assert (log_p <= 0).all()
            assert (np.diff(log_p) < 2e-3).all()
        assert (laws.least_ld_log_pvalue(displacement, odds, shape) <= ld_log_p).all()
