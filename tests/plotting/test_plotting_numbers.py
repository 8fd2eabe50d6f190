"""The drawn numbers, against the papers, statsmodels and direct matrix algebra."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.linalg import orthogonal_procrustes
from scipy.spatial.distance import cdist, pdist

import mvoutlier_sk as mv
from mvoutlier_sk._distributions.tails import chi2_equivalent, log_chi2_sf
from mvoutlier_sk.cutoffs import BayesFactorCutoff, FixedCutoff
from mvoutlier_sk.datasets import load_rohwer, load_stackloss, make_contaminated_regression
from mvoutlier_sk.plotting import (
    ChiSquarePlotDisplay,
    DeletionDiagnosticsDisplay,
    InfluenceDisplay,
    MDSDisplay,
    OutlierMapDisplay,
    ScoreDisplay,
)

from ..helpers.plotting_support import (
    close_figures,  # noqa: F401
    flagged_points,
    height,
    labels,
    legend,
    lines,
    ordered,
    points,
)
from ..helpers.support import ignoring, regression

ROHWER = load_rohwer(return_X_y=True)
STACKLOSS = load_stackloss(return_X_y=True)


def ols_influence(X, y):
    return sm.OLS(y, sm.add_constant(X)).fit().get_influence()


def mahalanobis(rows, metric_rows):
    return pdist(rows, "mahalanobis", VI=np.linalg.inv(np.cov(metric_rows.T)))


def test_scores_are_the_weighted_outlier_test_of_statsmodels():
    X, y = STACKLOSS
    weights = np.linspace(0.5, 2, 21)
    root = np.sqrt(weights)
    expected = sm.OLS(y * root, sm.add_constant(X) * root[:, None]).fit().outlier_test()[:, 1]
    detector = mv.StudentizedResidualDetector().fit(X, y, weights)
    ax = ScoreDisplay.from_estimator(detector, X, y, sample_weight=weights).ax_
    assert_allclose(points(ax), np.c_[np.arange(21), -np.log(expected)])
    assert height(ax) == pytest.approx(-np.log(0.05 / 21))


def test_the_bayesian_picture_has_the_posterior_against_the_prior():
    X, y = STACKLOSS
    detector = mv.BayesianRealizedErrorDetector(cutoff=BayesFactorCutoff(10)).fit(X, y)
    ax = ScoreDisplay.from_estimator(detector, X, y).ax_
    prior = 1 - 0.95 ** (1 / 21)
    assert_allclose(points(ax)[:, 1], detector.posterior_probability_)
    assert height(ax, "Prior") == pytest.approx(prior)
    assert height(ax) == pytest.approx(10 * prior / (1 + 9 * prior))

    new = ScoreDisplay.from_estimator(detector, X, y + 3.3)
    assert_allclose(new.posterior, detector.outlier_probability(X, y + 3.3))
    assert height(new.ax_, "Prior") == pytest.approx(1 - 0.95 ** (1 / 22))


def test_the_chi_square_plot_of_classical_distances_is_garretts():
    X = regression(n=50)[0]
    detector = mv.RobustDistanceDetector(method="classical", calibration="chi2").fit(X)
    squared = cdist(X, [X.mean(axis=0)], "mahalanobis", VI=np.linalg.inv(np.cov(X.T)))[:, 0] ** 2
    ax = ChiSquarePlotDisplay.from_estimator(detector, X).ax_
    quantiles = stats.chi2.ppf((np.arange(50) + 0.5) / 50, 3)
    assert_allclose(points(ax), np.c_[quantiles, np.sort(squared)])
    assert height(ax) == pytest.approx(stats.chi2.ppf(0.975, 3))


def test_the_chi_square_plot_keeps_the_p_value_of_a_studentized_residual():
    X, y = STACKLOSS
    t = ols_influence(X, y).resid_studentized_external
    display = ChiSquarePlotDisplay.from_estimator(mv.StudentizedResidualDetector().fit(X, y), X, y)
    assert_allclose(display.squared_distance, stats.chi2.isf(2 * stats.t.sf(np.abs(t), 16), 1))


def test_the_chi_square_plot_of_half_sample_distances_has_its_line_through_the_median():
    detector = mv.ResidualRobustDistanceDetector().fit(*ROHWER)
    ax = ChiSquarePlotDisplay.from_estimator(detector, *ROHWER).ax_
    assert_allclose(points(ax)[:, 1], np.sort(detector.statistic_))
    assert height(ax) == pytest.approx(3 * stats.iqr(detector.statistic_))
    at_median = np.interp(stats.chi2.median(3), *lines(ax, "Line")[0].get_data())
    assert at_median == pytest.approx(np.median(detector.statistic_))


@pytest.mark.parametrize("dims", [1, 2, 7, 300])
def test_chi_square_equivalents_hold_past_underflow(dims):
    values = dims + np.array([0.5, 30, 1100, 1400, 3e3, 1e5, 1e70])
    assert_allclose(chi2_equivalent(log_chi2_sf(values, dims), dims), values, rtol=1e-9)


def test_the_embedding_is_classical_scaling_of_the_full_distance_matrix():
    X, y = STACKLOSS
    Z, centring = np.c_[X, y], np.eye(21) - 1 / 21
    squared = cdist(Z, Z, "mahalanobis", VI=np.linalg.inv(np.cov(Z.T))) ** 2
    values, vectors = np.linalg.eigh(-centring @ squared @ centring / 2)
    classical = vectors[:, -4:] * np.sqrt(values[-4:])

    detector = mv.HotellingDeletionDetector(include_y=True).fit(X, y)
    display = MDSDisplay.from_estimator(detector, X, y, components=(3, 1))
    rotation = orthogonal_procrustes(classical, display.embedding)[0]
    assert_allclose(classical @ rotation, display.embedding, atol=1e-9)
    assert_array_equal(points(display.ax_), ordered(display.embedding[:, [3, 1]]))
    assert_array_equal(
        points(display.plot(components=(0, 2)).ax_), ordered(display.embedding[:, [0, 2]])
    )
    assert display.ax_.get_aspect() == 1


def test_the_first_axis_points_at_the_outlier_whatever_the_units():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 6))
    X[17] = 4
    first, second = (
        MDSDisplay.from_estimator(mv.HotellingDeletionDetector().fit(Z), Z).embedding
        for Z in (X, X @ rng.normal(size=(6, 6)) * 1e3 + 5)
    )
    assert_allclose(first, second, atol=1e-7)
    assert first[17, 0] > 0.99 * np.linalg.norm(first[17])


def test_new_rows_are_placed_in_the_metric_of_the_support():
    X = regression(n=90)[0]
    X[:12] += 8
    detector = mv.RobustDistanceDetector().fit(X[:80])
    assert not detector.support_[:12].any()
    embedding = MDSDisplay.from_estimator(detector, X[80:]).embedding
    assert_allclose(pdist(embedding), mahalanobis(X[80:], X[:80][detector.support_]))


def test_neither_a_fill_value_nor_a_lone_category_takes_over_the_metric():
    X = regression()[0]
    X[[4, 5], 0] = -9999
    lone = np.c_[X, np.arange(60) == 59]
    with ignoring():
        display = MDSDisplay.from_estimator(mv.HotellingDeletionDetector().fit(lone), lone)
    kept = X[:59][~display.flagged[:59]]
    assert display.embedding.shape == (60, 3)
    assert_allclose(pdist(display.embedding[:59]), mahalanobis(X[:59], kept))
    assert "Metric without the extreme rows" in legend(display.ax_)


@pytest.mark.parametrize("components", [(0, 0), (0, 3), (0, 1, 2), 1, (0.0, 1.0), (-1, 0)])
def test_bad_components_are_refused(components):
    X = regression()[0]
    with pytest.raises(ValueError, match="two different axes from 0 to 2"):
        MDSDisplay.from_estimator(mv.HotellingDeletionDetector().fit(X), X, components=components)


def test_a_map_needs_two_things_to_draw():
    X = regression()[0]
    with pytest.raises(ValueError, match="two independent columns"):
        MDSDisplay.from_estimator(mv.HotellingDeletionDetector().fit(X[:, :1]), X[:, :1])
    with pytest.raises(ValueError, match="needs predictors"):
        OutlierMapDisplay.from_estimator(mv.HighBreakdownRegressionDetector().fit(X), X)


def test_the_influence_plot_is_that_of_statsmodels():
    X, y = STACKLOSS
    expected = ols_influence(X, y)
    ax = InfluenceDisplay.from_estimator(mv.StudentizedResidualDetector().fit(X, y), X, y).ax_
    (rows,) = ax.collections
    distances, cook = np.abs(expected.resid_studentized_external), expected.cooks_distance[0]
    assert_allclose(rows.get_offsets(), np.c_[expected.hat_matrix_diag, distances])
    areas, visible = rows.get_sizes(), cook > 0.04
    assert_allclose(areas[visible] / areas.max(), cook[visible] / cook.max())
    assert height(ax) == pytest.approx(stats.t.isf(0.025 / 21, 16))
    assert lines(ax, "Twice")[0].get_xdata()[0] == pytest.approx(8 / 21)


def test_cooks_cutoff_is_a_contour_of_the_textbook_formula():
    X, y = STACKLOSS
    detector = mv.CooksDistanceDetector(cutoff=FixedCutoff(0.1)).fit(X, y)
    h, t = lines(InfluenceDisplay.from_estimator(detector, X, y).ax_, "Cutoff")[0].get_data()
    drawn = np.isfinite(t) & (h < 0.99)
    internal = 17 * t**2 / (16 + t**2)
    assert drawn.sum() > 50
    assert_allclose((internal * h / 4)[drawn] / (1 - h[drawn]), 0.1)


def test_the_legend_admits_to_a_cutoff_that_is_out_of_view():
    X, Y = regression(n=500)
    ax = InfluenceDisplay.from_estimator(mv.CooksDistanceDetector().fit(X, Y), X, Y).ax_
    assert any(text.endswith("out of view") for text in legend(ax))


def test_the_regions_of_the_outlier_map_are_the_kinds_of_the_summary():
    X, Y, _ = make_contaminated_regression(kind="good_leverage", random_state=0)
    X[:3] += 9
    detector = mv.HighBreakdownRegressionDetector().fit(X, Y)
    display = OutlierMapDisplay.from_estimator(detector, X, Y)
    ax, xy = display.ax_, np.c_[detector.robust_leverage_, detector.statistic_]
    assert_allclose(points(ax), ordered(xy))

    corner = np.array([lines(ax, "Far out")[0].get_xdata()[0], height(ax)])
    kinds, regions = detector.summary()["kind"], ax.texts[:4]
    assert {text.get_text().lower() for text in regions} == set(kinds)
    for text in regions:
        place = ax.transData.inverted().transform(ax.transAxes.transform(text.get_position()))
        beside = ((xy > corner) == (place > corner)).all(axis=1)
        assert_array_equal(beside, kinds == text.get_text().lower())


def test_robust_leverage_of_new_rows_is_a_distance_from_the_training_predictors():
    X, Y = regression(n=110)
    detector = mv.HighBreakdownRegressionDetector().fit(X[:100], Y[:100])
    display = OutlierMapDisplay.from_estimator(detector, X[100:] * 3, Y[100:])
    inverse = np.linalg.inv(np.cov(X[:100].T) * (1 + 1 / 100))  # clean rows are all in the bulk
    expected = cdist(X[100:] * 3, [X[:100].mean(axis=0)], "mahalanobis", VI=inverse)[:, 0]
    assert_allclose(display.robust_leverage, expected)


def test_figure_1_of_xu_abraham_and_steiner():
    detector = mv.MultivariateRegressionOutlierDetector(calibration="asymptotic").fit(*ROHWER)
    display = DeletionDiagnosticsDisplay.from_estimator(detector, *ROHWER, n_simulations=100_000)
    ld, lr, adq = display.ax_
    assert_allclose([points(ax)[24, 1] for ax in display.ax_], [1.8652, 9.1310, 0.1571], atol=5e-5)
    assert lines(ld, "Cutoff")[0].get_ydata()[24] == pytest.approx(1.7196, abs=5e-5)
    assert height(lr) == pytest.approx(7.8147, abs=5e-5)
    assert height(adq, "Twice") == 0.375
    # The paper's simulated cutoffs rest on 2,000 draws.
    assert lines(ld, "Simulated")[0].get_ydata()[24] == pytest.approx(1.62, abs=0.06)
    assert height(lr, "Simulated") == pytest.approx(7.69, abs=0.3)
    assert [label.get_text() for label in labels(adq)] == ["4", "9", "24", "13"]
    assert flagged_points(lr)[:, 0].tolist() == [13, 24]


@pytest.mark.parametrize("calibration", ["exact", "asymptotic", "saddlepoint"])
def test_deletion_cutoffs_are_those_of_group_statistics(calibration):
    detector = mv.MultivariateRegressionOutlierDetector(
        calibration=calibration, cutoff="bonferroni"
    )
    display = DeletionDiagnosticsDisplay.from_estimator(detector.fit(*ROHWER), *ROHWER)
    rows = np.arange(32)[:, None]
    table = mv.group_statistics(*ROHWER, rows, alpha=0.05 / 32, calibration=calibration)
    for name in "ld", "lr", "adq", "ld_critical", "lr_critical":
        assert_allclose(getattr(display, name), table[name], rtol=1e-6)
    assert display.ld_simulated is None


@pytest.mark.parametrize("statistic", ["ld", "lr"])
@pytest.mark.parametrize("calibration", ["exact", "asymptotic", "saddlepoint", "simulation"])
def test_a_row_is_flagged_exactly_when_it_is_above_its_cutoff(calibration, statistic):
    X, Y = regression(n=4000)
    detector = mv.MultivariateRegressionOutlierDetector(
        statistic=statistic, calibration=calibration, n_simulations=199, max_group_size=1
    )
    display = DeletionDiagnosticsDisplay.from_estimator(detector.fit(X[:25], Y[:25]), X, Y)
    above = getattr(display, statistic) > getattr(display, f"{statistic}_critical")
    assert above.any()
    assert_array_equal(above, detector.predict(X, Y) == -1)
