import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal

from mvoutlier_sk import StudentizedResidualDetector
from mvoutlier_sk.exceptions import MissingWeightsWarning

from ..helpers.refits import deletion_pvalues, prediction_pvalue, with_ones
from ..helpers.subjects import PER_ROW, REGRESSIONS, WEIGHTED_AS_GIVEN, each_of
from ..helpers.support import REGRESSION_DETECTORS, each, regression

X, Y = regression(n=50, outliers=[4])
WEIGHTS = np.random.default_rng(1).uniform(0.3, 3, 50)
ROOT = np.sqrt(WEIGHTS)[:, None]


def test_weights_are_those_of_weighted_least_squares():
    detector = StudentizedResidualDetector().fit(X, Y, WEIGHTS)
    assert_allclose(detector.pvalues_, deletion_pvalues(with_ones(X) * ROOT, Y * ROOT))
    theirs = sm.WLS(Y[:, 1], with_ones(X), weights=WEIGHTS).fit().params
    assert_allclose([detector.intercept_[1], *detector.coef_[1]], theirs)


@pytest.mark.parametrize("fitted_with", [WEIGHTS, None])
def test_a_training_row_with_another_weight_still_faces_only_the_others(fitted_with):
    root = 1 if fitted_with is None else ROOT
    design, y = with_ones(X) * root, Y * root
    expected = [
        prediction_pvalue(
            np.delete(design, i, 0), np.delete(y, i, 0), 3 * with_ones(X)[i], 3 * Y[i]
        )
        for i in range(50)
    ]
    scores = StudentizedResidualDetector().fit(X, Y, fitted_with).score_samples(X, Y, 9.0)
    assert_allclose(scores, np.log(expected), rtol=1e-8)


@each(REGRESSION_DETECTORS)
def test_a_training_row_keeps_its_own_weight_and_a_new_row_gets_the_mean(cls):
    weights = np.r_[0, WEIGHTS[1:]]
    detector = cls().fit(X, Y, weights)
    assert_array_equal(detector.predict(X, Y), detector.labels_)
    x, y = np.r_[X[20:10:-1], X[:5]], np.r_[Y[20:10:-1], Y[:5] + 0.5]
    expected = np.r_[weights[20:10:-1], np.full(5, WEIGHTS[1:].mean())]
    assert_allclose(detector.score_samples(x, y), detector.score_samples(x, y, expected))


def test_training_rows_that_cannot_be_matched_with_their_weights_draw_a_warning():
    detector = StudentizedResidualDetector().fit(X, Y, WEIGHTS)
    with pytest.warns(MissingWeightsWarning, match="Pass sample_weight"):
        detector.predict(X.astype(np.float32), Y)


@each(REGRESSION_DETECTORS)
def test_equal_rows_of_different_weights_are_told_apart(cls):
    x, y, weights = np.r_[X, X], np.r_[Y, Y], np.r_[WEIGHTS, WEIGHTS[::-1]]
    detector = cls().fit(x, y, weights)
    assert_allclose(detector.score_samples(x, y, weights), detector.summary().score, rtol=1e-8)


@each_of(WEIGHTED_AS_GIVEN)
def test_rescaling_changes_nothing(subject):
    expected = subject(X, Y, sample_weight=WEIGHTS)
    assert not np.allclose(expected, subject(X, Y))
    for factor in (1e-200, 7, 1e200):
        assert_allclose(subject(X, Y, sample_weight=WEIGHTS * factor), expected, rtol=1e-7)
    assert_allclose(subject(X, Y, sample_weight=np.full(50, 3)), subject(X, Y), rtol=1e-7)


@each_of({name: subject for name, subject in PER_ROW.items() if name in REGRESSIONS})
def test_a_zero_weight_leaves_the_row_out(subject):
    result = subject(X, Y, sample_weight=np.r_[0, WEIGHTS[1:]])
    assert np.isnan(result[0, 1])
    assert_allclose(result[1:], subject(X[1:], Y[1:], sample_weight=WEIGHTS[1:]), rtol=1e-8)


@each(REGRESSION_DETECTORS)
def test_a_zero_weight_is_untestable(cls):
    weights = (np.arange(50) != 4).astype(int)
    detector = cls().fit(X, Y, weights)
    assert_array_equal(detector.untestable_, weights == 0)
    assert detector.labels_[4] == detector.predict(X, Y, weights)[4] == 1


@each_of(REGRESSIONS)
@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (np.r_[1, -1, WEIGHTS[2:]], "negative in row 1"),
        (np.r_[np.nan, WEIGHTS[1:]], "sample_weight has missing"),
        (np.r_[np.inf, WEIGHTS[1:]], "sample_weight contains infinity"),
        (np.zeros(50), "weight of zero"),
        (WEIGHTS[1:], "50 and 49"),
        (np.c_[WEIGHTS, WEIGHTS], "1-D"),
        (pd.Series(WEIGHTS)[::-1], "another order"),
    ],
)
def test_bad_weights_are_named(subject, weights, message):
    with pytest.raises(ValueError, match=message):
        subject(pd.DataFrame(X), Y, sample_weight=weights)
