"""Redundant columns, perfect fits, ties, wild scales and fill values."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mvoutlier_sk import StudentizedResidualDetector
from mvoutlier_sk.exceptions import (
    DegenerateDataWarning,
    PerfectFitWarning,
    RedundantResponsesWarning,
    UntestableRowsWarning,
)

from ..helpers.refits import prediction_pvalue
from ..helpers.subjects import ALL, each_of
from ..helpers.support import (
    DETECTORS,
    MISFIT_EXPECTED,
    REGRESSION_DETECTORS,
    build,
    each,
    ignoring,
    regression,
)
from ..helpers.tied_tables import DUMMIES, X, Y, tied_tables

# Beside the rows off a perfect fit, the model-free detectors flag two that are far out in X. The
# half-sample detector measures the responses alone, and so misses rows that are ordinary in them.
PLANTED = ([7], [7, 20, 41])
OFF_A_PERFECT_FIT = {
    "AdaptiveRegressionDetector": PLANTED,
    "BayesianRealizedErrorDetector": PLANTED,
    "CooksDistanceDetector": PLANTED,
    "HighBreakdownRegressionDetector": PLANTED,
    "HotellingDeletionDetector": ([7, 73, 79], [7, 20, 41, 73, 79]),
    "MultivariateRegressionOutlierDetector": PLANTED,
    "ResidualRobustDistanceDetector": ([7, 26, 70, 79], [13, 20, 26, 67, 70, 79]),
    "RobustDistanceDetector": ([7, 73, 79], [7, 20, 41, 73, 79]),
    "StudentizedResidualDetector": PLANTED,
}
# The most flags among the 200 rows of each tied table, in which 60 are off the tie.
TIED = {name: (x, y) for name, x, y in tied_tables()}
MOST_FLAGS_AMONG_TIES = {
    "AdaptiveRegressionDetector": (0, 0, 0, 0, 0, 0),
    "BayesianRealizedErrorDetector": (12, 0, 4, 3, 4, 0),
    "CooksDistanceDetector": (0, 0, 0, 0, 0, 0),
    "HighBreakdownRegressionDetector": (11, 0, 8, 3, 1, 0),
    "HotellingDeletionDetector": (44, 22, 19, 21, 13, 16),
    "MultivariateRegressionOutlierDetector": (30, 9, 14, 16, 11, 8),
    "ResidualRobustDistanceDetector": (40, 11, 18, 18, 8, 16),
    "RobustDistanceDetector": (34, 9, 14, 10, 5, 4),
    "StudentizedResidualDetector": (8, 0, 2, 2, 1, 0),
}
# Where a fill value gets its row flagged. In X it pulls a plane through its row, which then has
# a small realized error; in y alone it inflates the variance, which Cook's D divides by.
FILLED = {"x": [0], "y": [3], "all": [0, 1, 2, 3, 4]}
FILLS_FLAGGED = {
    "AdaptiveRegressionDetector": set(FILLED),
    "BayesianRealizedErrorDetector": {"y"},
    "CooksDistanceDetector": {"x", "all"},
    "HighBreakdownRegressionDetector": set(FILLED),
    "HotellingDeletionDetector": set(FILLED),
    "MultivariateRegressionOutlierDetector": set(FILLED),
    "ResidualRobustDistanceDetector": {"y", "all"},
    "RobustDistanceDetector": set(FILLED),
    "StudentizedResidualDetector": set(FILLED),
}


def assert_same(ours, expected, rtol=1e-6):
    assert_allclose(ours, expected, rtol=rtol, atol=1e-8)


@each_of(ALL)
@pytest.mark.parametrize(
    ("redundant", "reduced"),
    [
        (np.c_[X, X[:, 0] - 0.3 * X[:, 2]], X),
        (np.c_[X[:, 1], X], X),
        (np.c_[X, np.full(80, 7.1), np.zeros(80)], X),
        (np.c_[np.ones(80), X], X),
        (np.c_[X, DUMMIES], np.c_[X, DUMMIES[:, 1:]]),
    ],
    ids=["collinear", "duplicated", "constant", "ones", "one_hot"],
)
def test_redundant_predictors_give_the_reduced_design(subject, redundant, reduced):
    assert_same(subject(redundant, Y), subject(reduced, Y))


@each(REGRESSION_DETECTORS)
def test_rank_counts_the_intercept(cls):
    assert cls().fit(np.c_[X, DUMMIES, X[:, 0]], Y).rank_ == 6


def test_own_column_of_ones_without_an_intercept():
    ours = StudentizedResidualDetector(fit_intercept=False).fit(np.c_[X + 1e9, np.ones(80)], Y)
    assert_allclose(ours.pvalues_, StudentizedResidualDetector().fit(X, Y).pvalues_, atol=1e-5)


@each_of(ALL)
@pytest.mark.parametrize(
    ("third", "named"), [(100 - Y.sum(axis=1), "'u', 'v', 'w'"), (np.full(80, 2.5), "s, 'w':")]
)
def test_redundant_responses_use_their_true_rank(subject, third, named):
    with pytest.warns(RedundantResponsesWarning, match=named):
        ours = subject(X, pd.DataFrame(np.c_[Y, third], columns=list("uvw")))
    assert_same(ours, subject(X, Y))


@each(DETECTORS)
def test_a_new_row_that_breaks_the_constraint_is_an_outlier(cls):
    with pytest.warns(RedundantResponsesWarning):
        detector = build(cls).fit(X, np.c_[Y, 100 - Y.sum(axis=1)])
    x, y = np.tile(X.mean(axis=0), (2, 1)), np.tile(Y.mean(axis=0), (2, 1))
    y = np.c_[y, 100 - y.sum(axis=1) + [0, 1e-4]]
    assert detector.predict(x, y).tolist() == [1, -1]
    assert np.isfinite(detector.score_samples(x, y)).all()


@each(DETECTORS)
@pytest.mark.parametrize("n_alone", [1, 3])
def test_a_category_seen_once_is_untestable_and_changes_nothing_else(cls, n_alone):
    wide, rest = np.c_[X, np.eye(80)[:, -n_alone:]], slice(80 - n_alone)
    with pytest.warns(UntestableRowsWarning, match="79") as caught:
        detector = build(cls).fit(wide, Y)
    assert len(caught) == 1
    assert_array_equal(detector.untestable_, np.arange(80) >= 80 - n_alone)
    assert detector.labels_[-1] == 1
    assert np.isnan(getattr(detector, "pvalues_", detector.statistic_)[-1])
    with pytest.warns(UntestableRowsWarning):
        scores = detector.score_samples(wide, Y)
    assert detector.offset_ <= scores[-1] < np.inf

    without = build(cls).fit(X[rest], Y[rest])
    assert_same(detector.offset_, without.offset_)
    assert_same(scores[rest], without.score_samples(X[rest], Y[rest]))


def test_a_new_row_of_a_rare_category_is_tested_and_of_an_unseen_one_is_not():
    wide = np.c_[X, np.eye(80)[:, -1], np.zeros(80)]
    with pytest.warns(UntestableRowsWarning):
        detector = StudentizedResidualDetector().fit(wide, Y)
    new = np.array([[0, 0, 0, 1, 0], [0, 0, 0, 0, 1]])
    with pytest.warns(UntestableRowsWarning, match="row 1 "):
        scores = detector.score_samples(new, Y[:2])
    design = np.c_[np.ones(80), wide[:, :4]]
    assert_same(np.exp(scores), [prediction_pvalue(design, Y, np.r_[1, new[0, :4]], Y[0]), 1])


@each(REGRESSION_DETECTORS)
@pytest.mark.parametrize("y", [X @ [0.1, -7, 3] + 1e6, np.c_[X[:, 0], X @ [1, 2, 3]], np.ones(80)])
def test_a_perfect_fit_flags_nothing(cls, y):
    with pytest.warns(PerfectFitWarning):
        detector = cls().fit(X, y)
    assert (detector.labels_ == 1).all()
    assert (detector.predict(X, y) == 1).all()
    assert (detector.predict(X, y + 1) == -1).all()


@each(DETECTORS)
@pytest.mark.parametrize("rows", PLANTED)
def test_a_perfect_fit_but_for_a_few_rows(cls, rows):
    y = X @ [0.1, -7, 3]
    y[rows] += 5
    with ignoring():
        detector = build(cls).fit(X, y)
    assert np.isfinite(detector.score_samples(X, y)).all()
    assert_array_equal(detector.predict(X, y), detector.labels_)
    expected = OFF_A_PERFECT_FIT[cls.__name__][PLANTED.index(rows)]
    assert np.flatnonzero(detector.labels_ == -1).tolist() == expected


@each(DETECTORS)
@pytest.mark.parametrize("name", TIED)
@MISFIT_EXPECTED
def test_ties_give_finite_answers_and_spare_rows_off_the_tie(cls, name):
    x, y = TIED[name]
    with ignoring(DegenerateDataWarning):
        detector = build(cls).fit(x, y)
    scores = detector.score_samples(x, y)
    assert np.isfinite(scores).all()
    assert np.isfinite(detector.statistic_).all()
    assert_array_equal(detector.predict(x, y), detector.labels_)
    most = MOST_FLAGS_AMONG_TIES[cls.__name__][list(TIED).index(name)]
    assert np.sum(detector.labels_ == -1) <= most
    _, first, twin = np.unique(np.c_[x, y], axis=0, return_index=True, return_inverse=True)
    assert_same(detector.summary().score, detector.summary().score.to_numpy()[first[twin.ravel()]])


@each_of(ALL)
@pytest.mark.parametrize(
    ("x", "y"),
    [
        (X * [1e-150, 1, 1e150], Y * [1e150, 1e-150]),
        (X * 1e-150, Y * 1e-150),
        (X + np.array([1e9, 0, -1e9]), Y + 1e9),
    ],
    ids=["mixed", "tiny", "offset"],
)
def test_units_do_not_matter(subject, x, y):
    assert_allclose(subject(x, y), subject(X, Y), rtol=1e-5, atol=1e-5)


@each(DETECTORS)
@pytest.mark.parametrize("fill", [1e15, 9.97e36, -np.finfo(float).max])
@pytest.mark.parametrize("place", FILLED)
def test_a_fill_value_is_tested_and_gets_a_finite_score(cls, fill, place):
    Z = np.c_[regression(n=80)]
    Z[9, FILLED[place]] = fill
    with ignoring(DegenerateDataWarning):
        detector = build(cls).fit(Z[:, :3], Z[:, 3:])
    assert not detector.untestable_.any()
    assert np.isfinite(detector.score_samples(Z[:, :3], Z[:, 3:])).all()
    assert_array_equal(detector.predict(Z[:, :3], Z[:, 3:]), detector.labels_)
    assert (detector.labels_[9] == -1) == (place in FILLS_FLAGGED[cls.__name__])
