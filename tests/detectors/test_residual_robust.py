import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from mvoutlier_sk import ResidualRobustDistanceDetector
from mvoutlier_sk.exceptions import DegenerateDataWarning

from ..helpers.refits import least_squares, with_ones
from ..helpers.support import regression


def mahalanobis(rows, covariance):
    return np.array([row @ np.linalg.solve(covariance, row) for row in rows])


def the_papers_half(X, Y):
    design = with_ones(X)
    residuals = Y - design @ np.linalg.inv(design.T @ design) @ design.T @ Y
    distances = mahalanobis(residuals, residuals.T @ residuals / (len(Y) - design.shape[1]))
    count = max((distances <= stats.chi2.median(Y.shape[1])).sum(), int(np.ceil(len(Y) / 2)))
    return np.sort(np.argsort(distances)[:count])


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("n", "m", "outliers"), [(20, 2, [1, 2]), (61, 3, []), (60, 1, range(12))])
def test_equals_the_papers_six_steps(n, m, outliers, seed):
    X, Y = regression(n=n, m=m, seed=seed, outliers=outliers)
    half = the_papers_half(X, Y)
    location, covariance = Y[half].mean(axis=0), np.atleast_2d(np.cov(Y[half].T))
    squared = mahalanobis(Y - location, covariance)

    detector = ResidualRobustDistanceDetector().fit(X, Y)
    assert_array_equal(np.flatnonzero(detector.support_), half)
    assert_allclose(detector.location_, location)
    assert_allclose(detector.covariance_, covariance)
    assert_allclose(detector.statistic_, squared)
    assert_array_equal(detector.labels_ == -1, squared > 3 * stats.iqr(squared))
    assert_allclose(-detector.score_samples(X, Y + 1), mahalanobis(Y + 1 - location, covariance))


def test_residual_space_sees_a_row_that_is_wrong_only_for_its_x():
    X, Y = regression(n=100)
    Y += 10 * X[:, :2]
    wrong = np.argmax(X[:, 0])
    Y[wrong] = Y.mean(axis=0)
    assert ResidualRobustDistanceDetector().fit(X, Y).labels_[wrong] == 1
    detector = ResidualRobustDistanceDetector(space="residuals").fit(X, Y)
    assert detector.statistic_.argmax() == wrong

    half = the_papers_half(X, Y)
    coefficients, scatter = least_squares(with_ones(X[half]), Y[half])
    expected = mahalanobis(Y - with_ones(X) @ coefficients, scatter / (len(half) - 4))
    assert_allclose(detector.statistic_, expected)
    assert_allclose(detector.coef_, coefficients[1:].T)


def test_a_category_missed_by_the_half_is_brought_back():
    X, Y = regression(n=60)
    Y[:2] += [[4, 4], [-4, -4]]
    X = np.c_[X, np.arange(60) < 2]
    assert not {0, 1} & set(the_papers_half(X, Y))
    assert ResidualRobustDistanceDetector(space="residuals").fit(X, Y).support_[:2].any()


@pytest.mark.parametrize("space", ["responses", "residuals"])
def test_a_tied_half_is_widened(space):
    X, Y = regression(n=200, m=1)
    Y[:140] = 0
    with pytest.warns(DegenerateDataWarning):
        detector = ResidualRobustDistanceDetector(space=space).fit(X, Y)
    assert detector.support_.sum() > 170
    assert np.mean(detector.labels_[140:] == -1) < 0.8
