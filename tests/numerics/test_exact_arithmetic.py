"""With typing slips and fill values, every statistic equals its value in exact arithmetic."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mvoutlier_sk import (
    CooksDistanceDetector,
    HotellingDeletionDetector,
    StudentizedResidualDetector,
    influence_measures,
)

from ..helpers.refits import exact_diagnostics, with_ones
from ..helpers.support import ignoring, regression

# Rows and columns of [X Y], which has three predictors and two responses.
PLACES = {
    "one_in_y": [(2, 3)],
    "one_in_x": [(2, 1)],
    "both_responses": [(2, 3), (2, 4)],
    "two_predictors": [(2, 0), (2, 1)],
    "x_and_y": [(2, 0), (2, 4)],
    "whole_row": [(2, j) for j in range(5)],
    "two_whole_rows": [(i, j) for i in (2, 5) for j in range(5)],
    "same_column_twice": [(2, 1), (5, 1)],
    "same_pair_twice": [(2, 0), (2, 2), (5, 0), (5, 2)],
    "chained": [(2, 1), (2, 4), (0, 0)],
    "scattered": [(2, 0), (5, 3), (7, 2)],
}
ROWS = [0, 2, 5, 7]

each_fill = pytest.mark.parametrize("fill", [3e4, 1e8, 1e15, 9.97e36])
each_place = pytest.mark.parametrize("place", PLACES)


def spoiled(place, fill):
    Z = np.hstack(regression(n=16))
    for cell in PLACES[place]:
        Z[cell] = fill
    return Z[:, :3], Z[:, 3:]


@each_fill
@each_place
def test_regression_statistics(place, fill):
    X, Y = spoiled(place, fill)
    exact = exact_diagnostics(with_ones(X), Y, ROWS)
    detector, measures = StudentizedResidualDetector().fit(X, Y), influence_measures(X, Y)
    assert not detector.untestable_.any()
    for ours, name in [
        (detector.statistic_**2, "t2"),
        (detector.score_samples(X, Y), "log_p"),
        (detector.leverage_, "leverage"),
        (CooksDistanceDetector().fit(X, Y).statistic_, "cook"),
        (measures.studentized_residual, "studentized"),
        (measures.dfbetas, "dfbetas"),
    ]:
        expected = [getattr(row, name) for row in exact]
        assert_allclose(ours[ROWS], expected, rtol=1e-6, atol=1e-8, err_msg=name)
    assert_allclose(detector.coef_, exact[0].coef, rtol=1e-6)


@pytest.mark.parametrize("fill", [1e8, 9.97e36])
@each_place
def test_hotelling_statistics(place, fill):
    Z = np.hstack(spoiled(place, fill))
    detector, ones = HotellingDeletionDetector().fit(Z), np.ones((len(Z), 1))
    expected = [row.t2 for row in exact_diagnostics(ones, Z, ROWS)]
    assert_allclose(detector.statistic_[ROWS], expected, rtol=1e-6)
    for j in range(5):
        expected = [row.t2 for row in exact_diagnostics(ones, np.delete(Z, j, 1), ROWS[:2])]
        assert_allclose(detector.variable_deletion_[ROWS[:2], j], expected, rtol=1e-6)


@each_place
def test_new_row_with_the_same_fill(place):
    X, Y = spoiled(place, 9.97e36)
    x, y = X[[2]].copy(), Y[[2]].copy()
    for values in (x, y):
        values[values < 1e30] += 0.5
    if not place.endswith(("row", "rows")):
        (exact,) = exact_diagnostics(with_ones(np.vstack([X, x])), np.vstack([Y, y]), [len(X)])
    else:  # nothing is left to change, so it is the training row
        (exact,) = exact_diagnostics(with_ones(X), Y, [2])
    score = StudentizedResidualDetector().fit(X, Y).score_samples(x, y)
    assert_allclose(score, exact.log_p, rtol=1e-6, atol=1e-8)


def test_one_enormous_weight():
    X, Y = regression(n=16)
    weights = np.ones(16)
    weights[2] = 4.0**40
    root = np.sqrt(weights)[:, None]
    expected = [row.log_p for row in exact_diagnostics(with_ones(X) * root, Y * root, ROWS)]
    detector = StudentizedResidualDetector().fit(X, Y, weights)
    assert_allclose(detector.score_samples(X, Y, weights)[ROWS], expected, rtol=1e-6)


def test_a_whole_site_is_filled_in_one_predictor():
    X, Y = regression(n=24)
    site = np.arange(24) % 3
    X[site == 0, 0] = 9.97e36
    X = np.column_stack([X, site == 1, site == 2])
    detector = StudentizedResidualDetector().fit(X, Y)
    assert detector.rank_ == 6
    expected = [row.log_p for row in exact_diagnostics(with_ones(X), Y, ROWS)]
    assert_allclose(np.log(detector.pvalues_[ROWS]), expected, rtol=1e-6)


def test_the_rank_is_never_more_than_the_distinct_rows():
    X = np.array([[0, 0], [1e30, 1e30], [0.7, 0.6], [0, 0], [0, 0], [0, 0]])
    Y = np.array([[0, 0], [-0.9, 0.8], [1.7, 1.3], [0, 0], [0, 0], [0, 0]])
    with ignoring():
        detector = StudentizedResidualDetector().fit(X, Y)
    assert detector.rank_ == 3
    assert (detector.labels_ == 1).all()
