"""The scorers, against figures counted by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, OutlierMixin
from sklearn.ensemble import IsolationForest
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, StratifiedKFold, cross_validate
from sklearn.neighbors import LocalOutlierFactor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from mvoutlier_sk import StudentizedResidualDetector, make_outlier_scorer
from mvoutlier_sk.exceptions import LabelsAsResponseWarning, MissingResponsesWarning

from .helpers.support import REGRESSION_DETECTORS, each, ignoring, regression

# Most suspect first. The outliers rank 1st, 3rd and 6th, and the first four rows are flagged.
SCORES = np.arange(-3.5, 4)[:, None]
IS_OUTLIER = np.array([1, 0, 1, 0, 0, 1, 0, 0])
BY_HAND = {
    "average_precision": (1 + 2 / 3 + 3 / 6) / 3,
    "roc_auc": (5 + 4 + 2) / 15,
    "precision": 2 / 4,
    "recall": 2 / 3,
    "f1": 4 / 7,
}


class ScoreInX(OutlierMixin, BaseEstimator):
    def fit(self, X, y=None):
        return self

    def decision_function(self, X):
        return X[:, 0]

    def predict(self, X):
        return np.sign(X[:, 0])


@pytest.mark.parametrize("metric", BY_HAND)
@pytest.mark.parametrize("values", [(1, -1), (0, 1), (1, 0), (False, True), ("fine", "fraud")])
def test_outliers_are_the_class_of_interest(metric, values):
    scorer = pickle.loads(pickle.dumps(make_outlier_scorer(metric, outlier_label=values[1])))
    labels = np.array(values)[IS_OUTLIER]
    for given in (labels, labels.tolist(), pd.Series(labels, dtype="category")):
        assert scorer(ScoreInX(), SCORES, given) == pytest.approx(BY_HAND[metric])


def test_default_is_average_precision_with_minus_one():
    found = make_outlier_scorer()(ScoreInX(), SCORES, 1 - 2 * IS_OUTLIER)
    assert found == pytest.approx(BY_HAND["average_precision"])


@pytest.mark.parametrize("metric", BY_HAND)
def test_weights_count_rows_in_the_metric(metric, routing):
    scorer, counts = make_outlier_scorer(metric, outlier_label=1), np.arange(1, 9)
    expected = scorer(ScoreInX(), SCORES.repeat(counts, axis=0), IS_OUTLIER.repeat(counts))
    assert scorer(ScoreInX(), SCORES, IS_OUTLIER, sample_weight=counts) == pytest.approx(expected)
    if routing:
        result = cross_validate(
            ScoreInX(),
            SCORES,
            IS_OUTLIER,
            scoring={"ours": scorer.set_score_request(sample_weight=True)},
            cv=[(np.arange(8), np.arange(8))],
            params={"sample_weight": counts},
        )
        assert_allclose(result["test_ours"], expected)


def labelled_table():
    X, Y = regression(n=150, outliers=[10, 70, 130])
    labels = np.where(np.isin(np.arange(150), [10, 70, 130]), -1, 1)
    return pd.DataFrame(np.hstack([X, Y]), columns=list("abcuv")), labels


def test_search_tunes_a_pipeline_that_ends_in_a_detector(routing):
    table, labels = labelled_table()
    detector = StudentizedResidualDetector(responses=["u", "v"], cutoff="pointwise")
    search = GridSearchCV(
        make_pipeline(StandardScaler().set_output(transform="pandas"), detector),
        {"studentizedresidualdetector__alpha": [0.5, 1e-4, 0.2]},
        scoring={metric: make_outlier_scorer(metric) for metric in BY_HAND},
        refit="f1",
        cv=StratifiedKFold(3),
        error_score="raise",
    ).fit(table, labels)
    assert (search.best_index_, search.best_score_) == (1, 1)
    assert search.cv_results_["mean_test_precision"][0] < 0.2
    for metric in ("average_precision", "roc_auc", "recall"):
        assert_allclose(search.cv_results_[f"mean_test_{metric}"], 1)


@pytest.mark.parametrize(
    "detector", [IsolationForest(n_estimators=20, random_state=0), LocalOutlierFactor(novelty=True)]
)
def test_scikit_learns_detectors_get_the_same_signs(detector):
    table, labels = labelled_table()
    X = table.to_numpy()
    assert make_outlier_scorer("roc_auc")(detector.fit(X), X, labels) > 0.95


@each(REGRESSION_DETECTORS)
def test_labels_mistaken_for_the_response_are_pointed_out(cls):
    table, labels = labelled_table()
    with ignoring(), pytest.warns(LabelsAsResponseWarning, match="responses="):
        detector = cls().fit(table[:40], labels[:40])
    with pytest.warns(MissingResponsesWarning):
        make_outlier_scorer()(detector, table, labels)


@pytest.mark.parametrize("labels", [IS_OUTLIER, np.arange(-1, 7), SCORES[:, 0]])
def test_labels_that_cannot_be_read_are_refused(labels):
    with pytest.raises(ValueError, match="outlier_label=-1"):
        make_outlier_scorer()(ScoreInX(), SCORES, labels)


def test_bad_arguments_are_refused():
    with pytest.raises(ValueError, match="metric must be one of"):
        make_outlier_scorer("accuracy")
    with pytest.raises(ValueError, match="outlier_label"):
        make_outlier_scorer(outlier_label=[1, 2])
    regressor = LinearRegression().fit(SCORES, IS_OUTLIER)
    with pytest.raises(ValueError, match="must predict -1"):
        make_outlier_scorer("f1", outlier_label=1)(regressor, SCORES, IS_OUTLIER)
