"""Awkward tables through each pipeline step: it drops or marks just what its detector flags."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.dummy import DummyClassifier

from mvoutlier_sk import (
    AdaptiveRegressionDetector,
    OutlierFilteredClassifier,
    OutlierFilteredRegressor,
    OutlierRemover,
    OutlierScoreTransformer,
    RobustDistanceDetector,
)

from ..helpers.compose_support import kept_rows
from ..helpers.support import each, ignoring
from ..helpers.tied_tables import DUMMIES, X, Y, tied_tables

pytestmark = pytest.mark.usefixtures("shared_fits")


def awkward_tables():
    yield "redundant_x", np.c_[X, X[:, 0] - X[:, 1], DUMMIES, np.ones(80)], Y
    yield "redundant_y", X, np.c_[Y, 100 - Y.sum(axis=1)]
    yield "seen_once", np.c_[X, np.arange(80) == 9], Y
    yield "perfect", X, X @ [1, 2, 3]
    yield "perfect_but_one", X, X @ [1, 2, 3] + (np.arange(80) == 7)
    yield "scales", X * [1e-150, 1, 1e150], Y + 1e9
    yield "fill_in_x", np.where(np.eye(80, 3, -9), 9.97e36, X), Y
    yield "fill_in_y", X, np.where(np.eye(80, 2, -9), 1e15, Y)
    yield from tied_tables()


each_table = pytest.mark.parametrize(
    ("x", "y"), [pytest.param(x, y, id=name) for name, x, y in awkward_tables()]
)


@each([OutlierFilteredRegressor, OutlierRemover])
@each_table
def test_a_regression_step_keeps_the_unflagged_rows(cls, x, y):
    with ignoring():
        labels = AdaptiveRegressionDetector().fit_predict(x, y)
        assert_array_equal(kept_rows(cls().fit(x, y)), np.flatnonzero(labels == 1))


@each_table
def test_the_classifier_drops_no_row_that_is_ordinary_for_its_class(x, y):
    table, classes = np.c_[x, y], np.arange(len(x)) % 2
    with ignoring():
        kept = OutlierFilteredClassifier(DummyClassifier()).fit(table, classes).inlier_mask_
        for first in (0, 1):
            labels = RobustDistanceDetector(calibration="adaptive", cutoff="fdr").fit_predict(
                table[first::2]
            )
            assert kept[first::2][labels == 1].all()


@each_table
def test_the_transformer_gives_finite_scores_and_the_training_flags(x, y):
    table = np.c_[x, y]
    with ignoring():
        features = OutlierScoreTransformer().fit_transform(table)
        assert_array_equal(features[:, 1], RobustDistanceDetector().fit_predict(table) == -1)
    assert np.isfinite(features).all()
