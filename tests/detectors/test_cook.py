"""Cook's distance, against published values and refits."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from mvoutlier_sk import CooksDistanceDetector
from mvoutlier_sk._distributions.thresholds import cooks_confidence_limit
from mvoutlier_sk.datasets import load_longley

from ..helpers.refits import cooks_distances, with_ones
from ..helpers.support import regression

CONTRASTS = [
    [[0, 1, -1, 0]],
    [[1, 0.5, 2, -1], [0, 0, 0, 1]],
    [[1, 0, 0, 0]],
    np.eye(4),
    np.eye(4)[1:],
]


def test_longley_as_in_lees_table():
    X, y = load_longley(return_X_y=True, as_frame=True)
    detector = CooksDistanceDetector().fit(X, y)
    assert X.year[detector.labels_ == -1].tolist() == [1951, 1962]
    printed = [14, 4, 0, 24, 61, 9, 8, 0, 0, 24, 0, 0, 4, 0, 17, 47]
    assert_allclose(detector.statistic_, np.array(printed) / 100, atol=0.006)
    assert_allclose(-detector.offset_, stats.f.ppf(0.1, 7, 9))


@pytest.mark.parametrize("m", [1, 3])
@pytest.mark.parametrize("contrast", [None, *CONTRASTS])
def test_training_and_new_rows_match_refits(contrast, m):
    X, Y = regression(n=21, m=m)
    detector = CooksDistanceDetector(contrast=contrast).fit(X[:20], Y[:20])
    expected = cooks_distances(with_ones(X[:20]), Y[:20], contrast)
    assert_allclose(detector.statistic_, expected, rtol=1e-7, atol=1e-13)
    appended = cooks_distances(with_ones(X), Y, contrast)[-1]
    assert_allclose(-detector.score_samples(X, Y), [*expected, appended], rtol=1e-7, atol=1e-13)


def test_contrast_by_columns_and_without_an_intercept():
    X, Y = regression(n=20)
    frame = pd.DataFrame(np.c_[Y, X], columns=list("uvabc"))
    detector = CooksDistanceDetector(responses=["u", "v"], contrast=["c", "a"]).fit(frame)
    assert_allclose(detector.statistic_, cooks_distances(with_ones(X), Y, np.eye(4)[[1, 3]]))
    detector = CooksDistanceDetector(contrast=[[1, 1, 0]], fit_intercept=False).fit(X, Y)
    assert_allclose(detector.statistic_, cooks_distances(X, Y, [[1, 1, 0]]))
    one = CooksDistanceDetector(contrast=[1]).fit(X, Y[:, 0])
    assert_allclose(-one.offset_, stats.f.ppf(0.1, 1, 16))


def test_a_new_row_that_differs_only_in_the_contrast_is_new():
    X, Y = regression(n=20)
    x = X[[0]] + [0, 0, 1]
    expected = cooks_distances(with_ones(np.r_[X, x]), np.r_[Y, Y[[0]]], [[0, 0, 0, 1]])[-1]
    assert_allclose(
        -CooksDistanceDetector(contrast=[2]).fit(X, Y).score_samples(x, Y[[0]]), expected
    )


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"contrast": [[1, 0]]}, "5 columns"),
        ({"contrast": [[0] * 5]}, "not all zero"),
        ({"contrast": ["a"]}, "no column names"),
        ({"contrast": [7]}, "positions from 0 to 3"),
        ({"contrast": [3]}, "already span"),
        ({"contrast": [1], "responses": [1]}, "is a response"),
        ({"responses": "all", "fit_intercept": False}, "no coefficient"),
    ],
)
def test_a_useless_contrast_is_refused(params, message):
    X, Y = regression()
    with pytest.raises(ValueError, match=message):
        CooksDistanceDetector(**params).fit(np.c_[X, X[:, 0]], Y)


@pytest.mark.parametrize(("q", "m", "nu"), [(4, 3, 26), (2, 5, 12), (1, 3, 5), (3, 3, 6)])
def test_confidence_limit_for_several_responses_has_its_level(q, m, nu):
    rng = np.random.default_rng(0)
    change, errors = rng.normal(size=(40_000, q, m)), rng.normal(size=(40_000, nu, m))
    whitened = np.linalg.solve(errors.transpose(0, 2, 1) @ errors / nu, change.transpose(0, 2, 1))
    distances = np.einsum("nqm,nmq->n", change, whitened) / q
    assert abs(np.mean(distances < cooks_confidence_limit(0.1, q, m, nu)) - 0.1) < 0.01
