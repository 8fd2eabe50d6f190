"""Tail probabilities, far past the point where they underflow."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mvoutlier_sk._distributions.tails import log_beta_sf, log_chi2_sf, log_ratio_sf


@pytest.mark.parametrize(("dims", "dof"), [(1, 1), (1, 12), (3, 3), (3, 25), (10, 400), (4, 5000)])
def test_ratio_tail_matches_mpmath_far_past_underflow(dims, dof):
    ratios = np.array([1e-9, 1e-3, 0.1, 0.5, 3, 1e4, 1e40, 1e250])
    with mpmath.workdps(60):
        a, b = mpmath.mpf(dof - dims + 1) / 2, mpmath.mpf(dims) / 2
        tails = [mpmath.betainc(a, b, 0, 1 / (1 + mpmath.mpf(t)), True) for t in ratios]
        expected = [float(mpmath.log(tail)) for tail in tails]
    assert_allclose(log_ratio_sf(ratios, dims, dof), expected, rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize(("dims", "dof"), [(1, 1), (1, 40), (3, 10**5), (13, 10**6), (300, 900)])
def test_a_large_batch_gets_what_small_ones_get(dims, dof):
    ratios = np.geomspace(1e-12, 1e6, 40_000) * dims / dof
    small = np.concatenate([log_ratio_sf(part, dims, dof) for part in np.split(ratios, 4)])
    large = log_ratio_sf(ratios, dims, dof)
    assert_allclose(large, small, rtol=1e-9, atol=1e-9)
    assert (np.diff(large[large < -1e-6]) < 0).all()


@pytest.mark.parametrize("df", [1, 2, 7, 300])
def test_chi2_tail_matches_mpmath(df):
    points = np.array([0.5, 30, 900, 2500, 1e9])
    tails = [mpmath.gammainc(df / 2, x / 2, mpmath.inf, regularized=True) for x in points]
    expected = [float(mpmath.log(tail)) for tail in tails]
    assert_allclose(log_chi2_sf(points, df), expected, rtol=1e-10, atol=1e-12)


def test_beta_tail_has_its_closed_form():
    x = np.array([0.0, 0.2, 0.9, 0.999])
    assert_allclose(log_beta_sf(x, 1, 500), 500 * np.log1p(-x), rtol=1e-10)
