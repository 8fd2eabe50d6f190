import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal

from mvoutlier_sk import StudentizedResidualDetector, influence_measures
from mvoutlier_sk.exceptions import PerfectFitWarning, RedundantResponsesWarning

from ..helpers import refits
from ..helpers.support import regression


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("weighted", [True, False])
def test_one_response_matches_statsmodels(intercept, weighted):
    X, Y = regression(n=40, m=1, outliers=[3])
    weights = np.random.default_rng(1).uniform(0.2, 5, 40) if weighted else None
    root = np.sqrt(weights)[:, None] if weighted else 1
    fitted = sm.OLS((Y * root)[:, 0], (refits.with_ones(X) if intercept else X) * root).fit()
    theirs = fitted.get_influence()
    ours = influence_measures(X, Y[:, 0], sample_weight=weights, fit_intercept=intercept)
    expected = {
        "leverage": theirs.hat_matrix_diag,
        "standardized_residual": theirs.resid_studentized_internal,
        "studentized_residual": theirs.resid_studentized_external,
        "pvalue": fitted.outlier_test()[:, 1],
        "cooks_distance": theirs.cooks_distance[0],
        "dffits": theirs.dffits[0],
        "dfbetas": theirs.dfbetas,
        "covratio": theirs.cov_ratio,
    }
    assert list(ours) == [*expected, "loo_prediction", "loo_sigma"]
    for name, values in expected.items():
        assert_allclose(ours[name], values, rtol=1e-8, atol=1e-12, err_msg=name)
    assert pd.DataFrame({k: v for k, v in ours.items() if k != "dfbetas"}).shape == (40, 9)


def test_several_responses_match_refits():
    X, Y = regression(n=25, m=3)
    design, ours = refits.with_ones(X), influence_measures(X, Y)
    assert_allclose(ours.pvalue, refits.deletion_pvalues(design, Y), rtol=1e-9)
    assert_allclose(ours.cooks_distance, refits.cooks_distances(design, Y), rtol=1e-9)

    def log_det_covariance(design, Y):
        scatter = refits.least_squares(design, Y)[1] / (len(Y) - 4)
        return np.linalg.slogdet(np.kron(scatter, np.linalg.inv(design.T @ design)))[1]

    deleted = [log_det_covariance(np.delete(design, i, 0), np.delete(Y, i, 0)) for i in range(25)]
    assert_allclose(np.log(ours.covratio), deleted - log_det_covariance(design, Y), atol=1e-9)
    for j in range(3):
        alone = influence_measures(X, Y[:, j])
        for name in ("standardized_residual", "studentized_residual", "dffits", "dfbetas"):
            assert_allclose(ours[name][:, j], alone[name], rtol=1e-9)


def test_what_cannot_be_measured_is_nan():
    X, Y = regression()
    with pytest.warns(RedundantResponsesWarning):
        ours = influence_measures(np.c_[X, X[:, 0]], np.c_[Y, X.sum(axis=1), Y.sum(axis=1)])
    assert np.isnan(ours.dfbetas[:, :, 4]).all()
    assert np.isnan(ours.studentized_residual[:, 2]).all()
    summed = influence_measures(X, Y.sum(axis=1))
    assert_allclose(ours.dfbetas[:, 3, :4], summed.dfbetas, rtol=1e-8)
    with pytest.warns(PerfectFitWarning):
        assert_array_equal(influence_measures(X, X.sum(axis=1)).pvalue, 1)


def test_a_lone_departure_from_a_perfect_fit_is_finite_and_keeps_its_sign():
    X, _ = regression()
    y = X.sum(axis=1)
    y[4] -= 1
    assert -np.inf < influence_measures(X, y).studentized_residual[4] < -1e8


def test_studentized_detector_is_the_bonferroni_outlier_test():
    X, Y = regression(n=80, m=1, outliers=[5, 9])
    table = sm.OLS(Y[:, 0], refits.with_ones(X)).fit().outlier_test()
    detector = StudentizedResidualDetector().fit(X, Y[:, 0])
    assert_allclose(detector.statistic_, np.abs(table[:, 0]))
    assert_array_equal(np.flatnonzero(detector.labels_ == -1), np.flatnonzero(table[:, 2] < 0.05))
    assert detector.labels_[5] == -1


def test_level_is_alpha_for_training_rows_and_new_rows_at_sixteen_rows():
    training, new = [], []
    for seed in range(600):
        X, Y = regression(n=32, m=3, seed=seed)
        detector = StudentizedResidualDetector(cutoff="pointwise").fit(X[:16], Y[:16])
        training.append(np.mean(detector.labels_ == -1))
        new.append(np.mean(detector.predict(X[16:], Y[16:]) == -1))
    for shares in (training, new):
        assert abs(np.mean(shares) - 0.05) < 3.5 * np.std(shares) / np.sqrt(len(shares))
