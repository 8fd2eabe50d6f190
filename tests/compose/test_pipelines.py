"""The steps and the detectors inside real pipelines and searches, with routing off and on."""

import joblib
import numpy as np
import pandas as pd
import pytest
from imblearn.over_sampling import SMOTE
from imblearn.pipeline import make_pipeline as make_imbalanced_pipeline
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.metrics import get_scorer, median_absolute_error, r2_score
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score, cross_validate
from sklearn.pipeline import FeatureUnion, Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from mvoutlier_sk import (
    HotellingDeletionDetector,
    OutlierFilteredClassifier,
    OutlierFilteredRegressor,
    OutlierRemover,
    OutlierScoreTransformer,
    StudentizedResidualDetector,
)
from mvoutlier_sk.cutoffs import Cutoff, HolmCutoff, IQRCutoff, QuantileCutoff

from ..helpers.compose_support import MODELS, data_for, two_classes
from ..helpers.support import DETECTORS, build, each, regression

FOLDS = KFold(3)
NO_METADATA = {"params": {}}  # with routing on, scikit-learn 1.6.0 trips over params=None


class WorstRows(Cutoff):
    """A user's own rule: flag a fixed number of rows."""

    def __init__(self, count=1):
        self.count = count

    def threshold(self, evidence):
        return np.sort(evidence.scores)[self.count]


def sites(n=120, dirty=slice(None, None, 6)):
    """A frame with a text column, and two responses of which some are far off."""
    X, Y = regression(n, p=2)
    site = np.arange(n) // 6 % 3
    Y += 4 * site[:, None]
    Y[dirty] += 12
    frame = pd.DataFrame(X * [1e3, 1e-2], columns=["a", "b"], index=[f"r{i}" for i in range(n)])
    frame["site"] = np.array(["east", "north", "west"])[site]
    return frame, pd.DataFrame(Y, frame.index, ["u", "v"])


def encoded(last):
    columns = [("scale", StandardScaler(), ["a", "b"]), ("code", OneHotEncoder(), ["site"])]
    return Pipeline([("columns", ColumnTransformer(columns)), ("last", last)])


def design(frame):
    return pd.get_dummies(frame, dtype=float).to_numpy()


@pytest.mark.filterwarnings("ignore::mvoutlier_sk.exceptions.ManyRowsDroppedWarning")
def test_stock_pipeline_scores_as_a_fit_to_the_clean_rows_does(routing):
    X, Y = sites()
    clean = np.arange(len(X)) % 6 != 0
    pipeline = encoded(OutlierFilteredRegressor())
    pipeline.set_params(last__detector__alpha=1e-6, last__detector__model="linear")
    expected = []
    for train, test in FOLDS.split(X):
        train = train[clean[train]]
        coefficients = np.linalg.lstsq(design(X)[train], Y.iloc[train], rcond=-1)[0]
        expected.append(r2_score(Y.iloc[test], design(X)[test] @ coefficients))
    assert_allclose(cross_val_score(pipeline, X, Y, cv=FOLDS, **NO_METADATA), expected)
    assert_array_equal(pipeline.fit(X, Y)[-1].inlier_mask_, clean)


def test_parallel_grid_search_over_every_way_to_set_a_cutoff(routing):
    X, Y = sites(dirty=slice(None, None, 20))
    detector = StudentizedResidualDetector(cutoff="pointwise")
    grid = [
        {"alpha": [1e-30, 0.05]},
        {"cutoff": ["bonferroni", "fdr", "chi2_plot"]},
        {"cutoff": [HolmCutoff(), QuantileCutoff(0.1)]},
        {"cutoff": [IQRCutoff()], "cutoff__c": [3, 1000]},
        {"cutoff": [WorstRows()], "cutoff__count": [1, 6]},
    ]
    search = GridSearchCV(
        encoded(OutlierFilteredRegressor(detector=detector)),
        [{f"last__detector__{key}": values for key, values in part.items()} for part in grid],
        scoring="neg_median_absolute_error",
        cv=FOLDS,
        n_jobs=2,
        error_score="raise",
    ).fit(X, Y)

    matrix, responses, expected = design(X), Y.to_numpy(), []
    for params in search.cv_results_["params"]:
        own = {key.removeprefix("last__detector__"): value for key, value in params.items()}
        candidate, errors = clone(detector).set_params(**clone(own, safe=False)), []
        for train, test in FOLDS.split(X):
            kept = train[candidate.fit_predict(matrix[train], responses[train]) == 1]
            coefficients = np.linalg.lstsq(matrix[kept], responses[kept], rcond=-1)[0]
            errors.append(median_absolute_error(responses[test], matrix[test] @ coefficients))
        expected.append(-np.mean(errors))
    scores = search.cv_results_["mean_test_score"]
    assert_allclose(scores, expected)
    assert scores[0] < scores[1]  # alpha
    assert scores[7] > scores[8]  # cutoff__c
    assert scores[9] < scores[10]  # cutoff__count
    assert not search.best_estimator_[-1].inlier_mask_[::20].any()


@each(MODELS)
def test_no_held_out_row_influences_what_is_dropped(cls, routing):
    X, y = data_for(cls)
    train, test = np.arange(40), np.arange(40, 60)
    model = make_pipeline(StandardScaler(), cls(detector=HotellingDeletionDetector()))

    def kept_in_fold(X, y):
        result = cross_validate(
            model, X, y, cv=[(train, test)], return_estimator=True, **NO_METADATA
        )
        return result["estimator"][0][-1].inlier_mask_

    other_X, other_y = X.copy(), y.copy()
    other_X[test] *= 30
    other_y[test] = y[test][::-1]
    kept = kept_in_fold(X, y)
    assert not kept.all()
    assert_array_equal(kept, kept_in_fold(other_X, other_y))
    assert_array_equal(kept, clone(model).fit(X[train], y[train])[-1].inlier_mask_)
    # Cleaning before the split would have let those rows decide.
    assert (kept != clone(model).fit(other_X, other_y)[-1].inlier_mask_[train]).any()


def test_weights_travel_through_a_search_and_a_pipeline(routing):
    X, Y = regression(m=1, outliers=[0, 5])
    weights = np.where(np.arange(60) == 0, 1e-3, 1.0)
    scaler, regressor, detector = StandardScaler(), Ridge(), StudentizedResidualDetector()
    model = OutlierFilteredRegressor(regressor, detector)
    scorer = get_scorer("r2")
    params = {"sample_weight" if routing else "model__sample_weight": weights}
    if routing:
        scaler.set_fit_request(sample_weight=False)
        regressor.set_fit_request(sample_weight=True)
        detector.set_fit_request(sample_weight=True)
        scorer.set_score_request(sample_weight=True)
    pipeline = Pipeline([("scale", scaler), ("model", model)])
    search = GridSearchCV(
        pipeline, {"model__regressor__alpha": [2]}, scoring=scorer, cv=FOLDS, error_score="raise"
    )
    search.fit(X, Y, **params)
    kept, scaled = np.arange(60) != 5, StandardScaler().fit_transform(X)
    by_hand = Ridge(2).fit(scaled[kept], Y[kept], weights[kept])
    assert_allclose(search.predict(X), by_hand.predict(scaled))


@each(DETECTORS)
def test_each_detector_ends_a_pipeline(cls, routing):
    X, Y = sites(n=48, dirty=[7])
    X.loc["r7", "a"] = 2.5e3  # Cook's distance needs some leverage
    pipeline = encoded(build(cls))
    labels = pipeline.fit_predict(X, Y)
    assert labels[7] == -1
    assert_array_equal(labels, build(cls).fit_predict(pipeline[0].transform(X), Y))
    assert_array_equal(pipeline.predict(X, y=Y), labels)
    new = X[:6].assign(a=3e3)
    assert_array_equal(pipeline.predict(new, y=Y[:6] + 50), -1)
    if routing:
        assert_array_equal(pipeline.decision_function(X, y=Y) < 0, labels == -1)


def test_remover_in_imbalanced_learns_pipeline(routing):
    X, Y = regression(outliers=[5])
    remover = OutlierRemover(StudentizedResidualDetector())
    pipeline = make_imbalanced_pipeline(StandardScaler(), remover, LinearRegression())
    by_hand = LinearRegression().fit(np.delete(X, 5, 0), np.delete(Y, 5, 0))
    assert_allclose(pipeline.fit(X, Y).predict(X), by_hand.predict(X))
    model = OutlierFilteredRegressor(detector=remover.detector)
    assert_allclose(*(cross_val_score(either, X, Y, **NO_METADATA) for either in (pipeline, model)))
    if routing:
        remover.detector.set_fit_request(sample_weight=True)
        weights = np.where(np.arange(60) == 5, 1e-3, 1.0)
        alone = make_imbalanced_pipeline(remover)
        assert len(alone.fit_resample(X, Y, sample_weight=weights)[0]) == 60


def test_classes_are_cleaned_before_they_are_oversampled(routing):
    X, y = two_classes()
    inner = make_imbalanced_pipeline(SMOTE(random_state=0), LogisticRegression())
    model = OutlierFilteredClassifier(inner, HotellingDeletionDetector()).fit(X, y)
    by_hand = clone(inner).fit(X[model.inlier_mask_], y[model.inlier_mask_])
    assert_allclose(model.predict_proba(X), by_hand.predict_proba(X))


def test_transformer_in_a_column_transformer_and_a_feature_union(routing):
    X, Y = sites()
    step = OutlierScoreTransformer(HotellingDeletionDetector())
    alone = clone(step).fit_transform(X[["a", "b"]])
    columns = ColumnTransformer([("odd", step, ["a", "b"]), ("keep", "passthrough", ["site"])])
    union = FeatureUnion([("odd", step), ("keep", "passthrough")])
    for parent, given in ((columns, X), (union, X[["a", "b"]])):
        features = clone(parent).set_output(transform="pandas").fit_transform(given, Y)
        assert features.index.equals(X.index)
        assert_allclose(features[["odd__detector_score", "odd__is_outlier"]], alone)


def test_fitted_search_survives_joblib(tmp_path):
    X, Y = sites()
    pipeline = encoded(OutlierFilteredRegressor(detector=StudentizedResidualDetector()))
    search = GridSearchCV(pipeline, {"last__detector__cutoff": [WorstRows(3)]}, cv=2).fit(X, Y)
    joblib.dump(search, tmp_path / "search.joblib")
    loaded = joblib.load(tmp_path / "search.joblib")
    assert_array_equal(loaded.predict(X), search.predict(X))
    assert np.count_nonzero(~loaded.best_estimator_[-1].inlier_mask_) == 3
