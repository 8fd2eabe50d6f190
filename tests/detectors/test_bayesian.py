"""Ekiz's posterior probabilities."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from mvoutlier_sk import BayesianRealizedErrorDetector
from mvoutlier_sk._distributions.realized_error import posterior_log_odds, sampled_log_odds
from mvoutlier_sk.cutoffs import BayesFactorCutoff

from ..helpers.refits import least_squares, with_ones
from ..helpers.support import regression

EMPLOYMENT = Path(__file__).parents[3] / "shared" / "data" / "longley_employment.csv"

# Ekiz (2002), Table 1. Row 5 is printed as 1.168e-4, but its Bayes factor shows 1.168e-6.
PRINTED = np.ravel(
    [
        [0.0039, 7.4338e-4, 0.0043, 0.0074, 1.168e-6, 1.0759e-6, 3.7271e-5, 3.0506e-6],
        [3.3058e-5, 1.158e-4, 2.8354e-5, 7.2055e-4, 6.189e-5, 3.1934e-7, 1.4678e-6, 0.0025],
    ]
)


@pytest.fixture
def employment():
    if not EMPLOYMENT.exists():
        pytest.skip("Longley's employment components (Hand et al. 1994) may not be redistributed")
    values = np.loadtxt(EMPLOYMENT, delimiter=",", skiprows=1)
    return values[:, :5], values[:, 7:10]


def test_seven_degrees_of_freedom_reproduce_ekizs_table(employment):
    detector = BayesianRealizedErrorDetector(posterior_df=7).fit(*employment)
    assert_allclose(detector.critical_value_, 13.7931, atol=5e-5)
    assert_allclose(detector.prior_probability_, 0.0032006977101885)
    largest = detector.posterior_probability_[[0, 2, 3, 15]]
    assert_allclose(largest, [0.00392, 0.00435, 0.00740, 0.00250], atol=5e-6)
    assert np.abs(np.log(detector.posterior_probability_ / PRINTED)).max() < np.log(1.4)
    assert_allclose(detector.bayes_factor_[[0, 2, 3]], [1.2171, 1.3244, 2.2888], rtol=0.03)
    assert np.flatnonzero(detector.labels_ == -1).tolist() == [0, 2, 3]


def test_default_is_the_posterior_that_the_prior_implies(employment):
    detector = BayesianRealizedErrorDetector().fit(*employment)
    largest = detector.posterior_probability_[[0, 2, 3, 15]]
    assert_allclose(largest, [0.0114, 0.0139, 0.0226, 0.00512], rtol=5e-3)
    assert np.flatnonzero(detector.labels_ == -1).tolist() == [0, 2, 3, 15]


def test_matches_the_posterior_sampled_from_its_definition():
    X, Y = regression(n=14, p=2)
    Y[0] += 4
    detector = BayesianRealizedErrorDetector(no_outlier_probability=0.5).fit(X, Y)
    rng, design, draws = np.random.default_rng(0), with_ones(X), 40_000
    coefficients, scatter = least_squares(design, Y)
    precision = stats.wishart(11, np.linalg.inv(scatter)).rvs(draws, random_state=rng)
    left = np.linalg.cholesky(np.linalg.inv(design.T @ design))
    right = np.linalg.cholesky(np.linalg.inv(precision)).transpose(0, 2, 1)
    errors = Y - design @ (coefficients + left @ rng.normal(size=(draws, 3, 2)) @ right)
    sampled = (((errors @ precision) * errors).sum(axis=2) > detector.critical_value_).mean(axis=0)
    p = detector.posterior_probability_
    assert (np.abs(sampled - p) < 4 * np.sqrt(p * (1 - p) / draws) + 1e-4).all()
    assert p[0] > 0.2


@pytest.mark.parametrize("m", [1, 2, 6])
@pytest.mark.parametrize(
    ("nu", "h"), [(3, 0.9), (10, 0.3), (200, 0.02), (10**4, 1e-3), (10**6, 2e-5)]
)
def test_integral_matches_the_negative_binomial_series(m, nu, h):
    k = stats.chi2.isf(0.05 / nu, m)
    spread = np.sqrt(h + k / nu / 2)
    r = np.minimum(np.maximum(np.sqrt(k) + spread * np.linspace(-9, 7, 12), 1e-4) ** 2 / nu, 1 - h)
    reach = 60 * np.sqrt(k / h) + 50 * k
    j = np.arange(max(int(k / h / 2 - reach), 0), int(k / h / 2 + reach))
    above = special.gammaincc(m / 2 + j, k / h / 2)
    expected = [
        stats.nbinom.pmf(j, nu / 2, h / (h + one)) @ above
        + stats.nbinom.sf(j[-1], nu / 2, h / (h + one))
        for one in r
    ]
    ours = special.expit(posterior_log_odds(np.full(12, h), r, m, nu, k))
    assert_allclose(ours, expected, rtol=1e-7)


@pytest.mark.parametrize("m", [1, 3])
def test_monte_carlo_agrees_within_its_sampling_error(m):
    X, Y = regression(n=25, m=m, outliers=[0])
    exact = BayesianRealizedErrorDetector().fit(X, Y).posterior_probability_
    detector = BayesianRealizedErrorDetector(method="monte_carlo").fit(X, Y)
    # Each draw lies in [0, 1], so its variance is at most p (1 - p).
    error = np.abs(detector.posterior_probability_ - exact)
    assert (error < 4 * np.sqrt(exact * (1 - exact) / detector.n_draws)).all()
    assert error.max() > 0
    assert_allclose(detector.outlier_probability(X, Y), detector.posterior_probability_)


def test_monte_carlo_does_not_depend_on_n_jobs():
    X, Y = regression(n=70)
    one, two = (BayesianRealizedErrorDetector(method="monte_carlo", n_jobs=j) for j in (1, 2))
    assert_array_equal(one.fit(X, Y).statistic_, two.fit(X, Y).statistic_)


def test_a_new_row_is_judged_as_if_it_alone_were_appended():
    X, Y = regression(n=23, outliers=[21])
    ours = BayesianRealizedErrorDetector().fit(X[:20], Y[:20]).outlier_probability(X[20:], Y[20:])
    for i, probability in zip(range(20, 23), ours, strict=True):
        rows = [*range(20), i]
        appended = BayesianRealizedErrorDetector().fit(X[rows], Y[rows])
        assert_allclose(probability, appended.posterior_probability_[-1])


@pytest.mark.parametrize("method", ["exact", "monte_carlo"])
def test_scores_stay_finite_and_ordered_where_the_probability_rounds_off(method):
    X, Y = regression(n=5000, m=1)
    detector = BayesianRealizedErrorDetector(method=method, n_draws=50).fit(X, Y)
    x, y = np.zeros((400, 3)), detector.intercept_ + np.geomspace(0.01, 300, 400)[:, None]
    scores, probabilities = detector.score_samples(x, y), detector.outlier_probability(x, y)
    assert np.isfinite(scores).all()
    assert (np.diff(scores) < 0).all()
    assert (probabilities[0], probabilities[-1]) == (0, 1)


def test_factor_cutoffs_agree_with_the_wording():
    X, Y = regression(n=30, m=1)
    Y[:4, 0] += [9, -6, 5, -4]
    evidence = BayesianRealizedErrorDetector().fit(X, Y).summary().evidence
    assert evidence[0] == "decisive"
    for factor, flagged in [(1, evidence != "none"), (10, evidence.isin(["strong", "decisive"]))]:
        labels = BayesianRealizedErrorDetector(cutoff=BayesFactorCutoff(factor)).fit_predict(X, Y)
        assert_array_equal(labels == -1, flagged)


@pytest.mark.parametrize("deviations", [-3, -0.02, 0, 1e-4, 0.02, 0.1, 3])
def test_sampled_odds_are_right_at_the_mean_of_a_large_shift(deviations):
    shift, dims = 2e4, 3
    limit = shift + dims + deviations * np.sqrt(2 * dims + 4 * shift)
    ours = sampled_log_odds(np.ones(1), np.array([shift]), dims, np.ones(1), limit)
    exact = stats.ncx2(dims, shift)
    assert_allclose(ours, exact.logsf(limit) - exact.logcdf(limit), atol=2e-5)
