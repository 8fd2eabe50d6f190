"""Shifts, rankings and leave-one-out measures, against the papers and against refits."""

import pickle
from itertools import combinations

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import LinearRegression

import mvoutlier_sk as mv
from mvoutlier_sk._checks import statistics
from mvoutlier_sk._checks.gathering import find_gathering
from mvoutlier_sk.datasets import load_longley, load_rohwer, load_stackloss

X, Y = load_rohwer(return_X_y=True)
WEIGHTS = np.random.default_rng(0).uniform(0.5, 3, 32)


def refit(X, Y, without, weights=None):
    rest = np.delete(np.arange(len(X)), list(without))
    return LinearRegression().fit(X[rest], Y[rest], None if weights is None else weights[rest])


def test_adq_finds_the_papers_pair():
    assert mv.top_groups(X, Y, 2, n=1, by="adq").rows.tolist() == [(4, 9)]


@pytest.mark.parametrize(
    ("by", "sign", "size", "calibration"),
    [
        ("adq", -1, 1, "asymptotic"),
        ("adq", -1, 3, "asymptotic"),
        ("ld_pvalue", 1, 1, "exact"),
        ("ld_pvalue", 1, 2, "exact"),
        ("ld_pvalue", 1, 3, "asymptotic"),
    ],
)
def test_the_ranking_is_that_of_enumeration(by, sign, size, calibration):
    groups = list(combinations(range(20), size))
    everyone = mv.group_statistics(X[:20], Y[:20], groups, calibration=calibration)
    best = np.argsort(sign * everyone[by])[:7]
    top = mv.top_groups(X[:20], Y[:20], size, n=7, by=by, calibration=calibration)
    assert top.rows.tolist() == everyone.rows[best].tolist()


def test_integrals_count_as_evaluations():
    settings = {"max_group_size": 3, "alpha": [0.3] * 3, "max_evaluations": 2e6}
    mv.MultivariateRegressionOutlierDetector(search="exhaustive", **settings).fit(X, Y)
    with pytest.raises(ValueError, match="max_evaluations"):
        mv.MultivariateRegressionOutlierDetector(statistic="ld", **settings).fit(X, Y)


@pytest.mark.parametrize("weights", [None, WEIGHTS], ids=["plain", "weighted"])
@pytest.mark.parametrize("wild", [0, 1e15])
def test_the_mean_shift_is_the_residual_from_the_fit_without_the_group(weights, wild):
    y, groups = Y.copy(), [[24], [13, 24], [*range(16, 27)]]
    y[24, 0] += wild
    shifts = mv.group_statistics(X, y, groups, sample_weight=weights).mean_shift
    for rows, shift in zip(groups, shifts, strict=True):
        assert_allclose(shift, y[rows] - refit(X, y, rows, weights).predict(X[rows]), rtol=1e-7)


def test_the_detector_and_top_groups_give_the_shift_too():
    expected = Y[[13, 24]] - refit(X, Y, [13, 24]).predict(X[[13, 24]])
    assert_allclose(mv.top_groups(X, Y, 2, n=1).mean_shift[0], expected)
    detector = mv.MultivariateRegressionOutlierDetector().fit(X, Y)
    assert_allclose(detector.mean_shifts_[0], expected)


def test_the_search_stops_once_a_size_finds_no_new_row():
    detector = mv.MultivariateRegressionOutlierDetector(max_group_size="auto")
    assert np.flatnonzero(detector.fit_predict(X, Y) == -1).tolist() == [13, 24]
    assert detector.max_group_size_ == 3  # where the paper stops

    x = np.r_[np.linspace(-1, 1, 20), 9, 9.01, 9.02][:, None]
    y = np.r_[np.cos(np.arange(20) * 2.0), 25, 25.1, 24.9]
    detector.set_params(alpha=0.01)
    assert np.flatnonzero(detector.fit_predict(x, y) == -1).tolist() == [20, 21, 22]
    assert detector.max_group_size_ == 4
    assert (detector.set_params(max_group_size=2).fit_predict(x, y) == 1).all()


def test_lees_confidence_of_cooks_distance():
    longley = mv.CooksDistanceDetector().fit(*load_longley(return_X_y=True))
    table_3_2 = [0.85, 0.02, 0, 3.82, 26.64, 0.21, 0.15, 0, 0, 3.48, 0, 0, 0.01, 0, 1.47, 16.37]
    assert_allclose(100 * longley.confidence_, table_3_2, atol=0.03)
    x, y = load_stackloss(return_X_y=True)
    found = mv.CooksDistanceDetector().fit(np.c_[x[:, :2], x[:, 0] ** 2], y).confidence_
    table_3_4 = {0: 4.54, 1: 6.15, 2: 2.88, 3: 12.88, 6: 0.36, 11: 0.78, 20: 39.70}
    assert_allclose(100 * found[list(table_3_4)], list(table_3_4.values()), atol=0.03)


@pytest.mark.parametrize("n_rows", [12, 32])
def test_with_several_responses_the_confidence_agrees_with_the_flags(n_rows):
    detector = mv.CooksDistanceDetector().fit(X[:n_rows], Y[:n_rows])
    level = np.sort(detector.confidence_)[-4:-2].mean()
    assert (
        detector.set_params(confidence=level).fit_predict(X[:n_rows], Y[:n_rows]) < 0
    ).sum() == 3


def hotelling(row, others):
    offset, n = row - others.mean(axis=0), len(others)
    return n / (n + 1) * offset @ np.linalg.solve(np.atleast_2d(np.cov(others.T)), offset)


@pytest.mark.parametrize("wild", [0, 99999, 9.97e36])
def test_t2_without_some_columns(wild):
    Z = np.c_[X, Y]
    Z[3, 1] += wild
    detector = mv.HotellingDeletionDetector(include_y=True).fit(Z[:30, :5], Z[:30, 5:])
    kept = np.delete(Z, [1, 6], axis=1)
    expected = [hotelling(kept[i], kept[:30][np.arange(30) != i]) for i in range(32)]
    assert_allclose(detector.statistic_without([1, 6], Z[:, :5], Z[:, 5:]), expected, rtol=1e-6)
    for j in range(8):
        kept = np.delete(Z[:30], j, axis=1)
        expected = hotelling(kept[3], np.delete(kept, 3, axis=0))
        assert detector.variable_deletion_[3, j] == pytest.approx(expected, rel=1e-6)
    with pytest.raises(ValueError, match="nothing to test"):
        detector.statistic_without(range(8), X, Y)


def test_t2_without_a_column_in_lees_table_3_10():
    frame = load_stackloss(as_frame=True).frame.drop(columns="acid_concentration")
    t2 = mv.HotellingDeletionDetector().fit(frame).statistic_without("air_flow", frame)
    assert t2[20] == pytest.approx(0.13375, abs=1e-4)


@pytest.mark.parametrize("weights", [None, WEIGHTS], ids=["plain", "weighted"])
@pytest.mark.parametrize("wild", [0, 1e12])
def test_leave_one_out_measures(weights, wild):
    y, w = Y.copy(), np.ones(32) if weights is None else weights
    y[7, 0] += wild
    measures = mv.influence_measures(X, y, sample_weight=weights)
    whole = refit(X, y, [], w)
    for i in (0, 7, 24):
        fit = refit(X, y, [i], w)
        change = np.c_[whole.intercept_ - fit.intercept_, whole.coef_ - fit.coef_]
        squares = np.delete(w[:, None] * (y - fit.predict(X)) ** 2, i, axis=0).sum(axis=0)
        assert_allclose(measures.dfbeta[i], change, rtol=1e-6)
        assert_allclose(measures.loo_prediction[i], fit.predict(X[[i]])[0], rtol=1e-6)
        assert_allclose(measures.loo_sigma[i], np.sqrt(squares / 25), rtol=1e-6)


def test_one_response_agrees_with_statsmodels():
    ours = mv.influence_measures(X, Y[:, 0])
    theirs = sm.OLS(Y[:, 0], sm.add_constant(X)).fit().get_influence()
    assert_allclose(pickle.loads(pickle.dumps(ours))["dfbeta"], theirs.dfbeta)
    assert_allclose(ours.loo_sigma**2, theirs.sigma2_not_obsi)


@pytest.mark.parametrize("n_rows", [25, 400])
def test_the_single_checks_agree_with_scipy(n_rows):
    z = np.random.default_rng(0).gamma(8, 0.04, n_rows).round(2)
    drawn_in = statistics._winsorized(z)
    assert_allclose(statistics.ranks_of(z), (stats.rankdata(z) - 0.5) / n_rows)
    assert_allclose(statistics.skew_test(z)[1], stats.skewtest(drawn_in).pvalue)
    heavy = stats.kurtosistest(drawn_in, alternative="greater").pvalue
    assert_allclose(statistics.heavy_tail_test(z)[1], heavy)
    flagged, level = z > 0.4, z + np.random.default_rng(1).normal(0, 0.3, n_rows) > 0.4
    tail = stats.hypergeom.sf((flagged & level).sum() - 1, n_rows, flagged.sum(), level.sum())
    assert_allclose(find_gathering(flagged, level).pvalue, min(2 * tail, 1))
