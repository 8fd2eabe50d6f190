"""The shared model's parts, against refits, integrals and plain definitions."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from mvoutlier_sk import CellwiseDetector
from mvoutlier_sk._distributions.thresholds import step_up_level
from mvoutlier_sk._errors.significance import NullOdds
from mvoutlier_sk._errors.spelling import edit_distance
from mvoutlier_sk._models.table.groups import GroupEffect, OwnEffect
from mvoutlier_sk._models.table.residuals import ResidualLaw
from mvoutlier_sk._models.table.ridge import Prior, fit_ridge
from mvoutlier_sk._utils.hashing import hash_rows

from .tables import people


def refit(X, y, w, variances):
    """The coefficients, their covariance, and the penalised sum of squares."""
    covariance = np.linalg.inv(X.T * w @ X + np.diag(1 / variances))
    beta = covariance @ (X.T * w @ y)
    return beta, covariance, w @ (y - X @ beta) ** 2 + beta**2 @ (1 / variances)


@given(seed=st.integers(0, 1000))
def test_leaving_out_a_row_or_some_features_equals_a_refit(seed):
    rng = np.random.default_rng(seed)
    X, w = (
        np.c_[np.ones(40), rng.normal(size=(40, 5)) + rng.normal(size=(40, 1))],
        rng.uniform(0.1, 3, 40),
    )
    y, variances = X @ rng.normal(size=6) + rng.normal(size=40), rng.uniform(0.1, 5, 6)
    ridge = fit_ridge(
        X, y[:, None], w, Prior(np.arange(6), np.zeros(6, int), variances, 0 * variances), 0
    )[0]
    left_out = ridge.predict(X.copy(), None, ridge.own_share(X, y[:, None], w))
    masked = (rng.random(X.shape) < 0.4) & (np.arange(6) > 0)
    partial = ridge.predict(X.copy(), masked)
    few = ridge.predict(X[:3].copy(), masked[:3])  # so few are filled one by one
    assert_allclose(np.c_[few.features, few.lost], np.c_[partial.features, partial.lost][:3])
    for i in range(8):
        beta, covariance, _ = refit(X, y, w * (np.arange(40) != i), variances)
        assert_allclose(
            [left_out.mean[i, 0], left_out.variance[i]],
            [X[i] @ beta, X[i] @ covariance @ X[i]],
            rtol=1e-5,
            atol=1e-7,
        )
        kept = ~masked[i]
        beta, covariance, squares = refit(X[:, kept], y, w, variances[kept])
        lost = (squares - refit(X, y, w, variances)[2]) / w.sum()
        expected = [X[i, kept] @ beta, X[i, kept] @ covariance @ X[i, kept], lost]
        assert_allclose(
            [partial.mean[i, 0], partial.variance[i], partial.lost[i]],
            expected,
            rtol=1e-5,
            atol=1e-7,
        )


def test_a_random_effect_is_the_normal_posterior_from_the_other_rows():
    rng, levels = np.random.default_rng(0), np.repeat(np.arange(300), 4)
    residuals, weights = rng.normal(0, 3, 300)[levels] + rng.normal(size=1200), np.ones(1200)
    effect = GroupEffect.fit(0, levels, 300, residuals, weights)
    assert effect.variance == pytest.approx(9, rel=0.15)
    others = effect.variance + np.eye(3)
    slopes = np.linalg.solve(others, np.full(3, effect.variance))
    mean, variance = effect.predict(levels, OwnEffect(weights, residuals))
    assert_allclose(
        [mean[0], variance[0]], [slopes @ residuals[1:4], effect.variance * (1 - slopes.sum())]
    )


def test_each_side_of_the_residuals_gets_its_own_scale_and_tail():
    rng = np.random.default_rng(0)
    z = np.r_[-0.5 * np.abs(rng.normal(size=20_000)), np.abs(rng.standard_t(4, 20_000))]
    law = ResidualLaw.fit(z, np.full(len(z), -60.0))
    assert_allclose(law.scales, [0.5, 1], rtol=0.06)
    assert law.dofs[0] > 30
    assert law.dofs[1] == pytest.approx(4, abs=0.7)


def test_predictive_distributions_are_normalised_and_agree_with_their_quantiles():
    table = people()
    detector = CellwiseDetector().fit(table)
    model, values = (
        detector._model.posterior.model,
        detector._read_rows(table[:3], None, None).X.values,
    )
    rows, masked = model.basis.encode(values), np.zeros(values.shape, dtype=bool)
    weight, grid = model.conditional(rows, slice(None), 1, masked), np.arange(1, 300, 0.02)
    cumulative = integrate.cumulative_trapezoid(
        np.exp(weight.logpdf(np.tile(grid[:, None], 3))), grid, axis=0
    )
    assert_allclose(cumulative[-1], 1, atol=0.005)
    for level in 0.025, 0.5, 0.975:
        assert_allclose(grid[np.sum(cumulative < level, axis=0)], weight.quantile(level), atol=0.15)
    town = model.conditional(rows, slice(None), 3, masked)
    assert_allclose(np.exp(town.logpdf(np.tile(np.arange(4.0)[:, None], 3))).sum(axis=0), 1)


@given(st.text("abc", max_size=7), st.text("abc", max_size=7), st.integers(1, 3))
def test_the_edit_distance_is_that_of_its_definition(first, second, limit):
    @cache
    def distance(a, b):
        if not (a and b):
            return len(a + b)
        options = [
            distance(a[1:], b) + 1,
            distance(a, b[1:]) + 1,
            distance(a[1:], b[1:]) + (a[0] != b[0]),
        ]
        return min(options + [distance(a[2:], b[2:]) + 1] * (len(a) > 1 and a[:2] == b[:2][::-1]))

    assert edit_distance(first, second, limit) == min(distance(first, second), limit + 1)


@given(st.lists(st.floats(), min_size=1, max_size=6))
def test_a_lone_row_has_the_hash_that_it_has_among_others(row):
    assert hash_rows(np.c_[row])[0] == hash_rows(np.c_[row, row])[0]


def test_true_odds_give_uniform_pvalues_and_the_stated_false_discovery_rate():
    rng = np.random.default_rng(0)
    is_wrong = rng.random(100_000) < 0.03
    z = rng.normal(size=len(is_wrong)) + 4 * is_wrong
    log_odds = special.logit(0.03) + 4 * z - 8
    log_p = NullOdds.fit(log_odds).log_pvalue(log_odds)
    assert stats.kstest(np.exp(log_p[~is_wrong]), "uniform").statistic < 0.01
    flagged = log_p < step_up_level(log_p, 0.05, len(log_p))
    assert special.expit(-log_odds[flagged]).mean() == pytest.approx(0.05, abs=0.002)
    assert np.mean(~is_wrong[flagged]) == pytest.approx(0.05, abs=0.015)
