"""The pipeline steps on the containers, gaps and weights that users bring."""

import pickle

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import config_context
from sklearn.base import BaseEstimator, clone
from sklearn.compose import make_column_transformer
from sklearn.ensemble import IsolationForest
from sklearn.exceptions import DataConversionWarning, NotFittedError, UnsetMetadataPassedError
from sklearn.linear_model import BayesianRidge, LinearRegression, LogisticRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted
from statsmodels.api import OLS, WLS, add_constant

from mvoutlier_sk import (
    HighBreakdownRegressionDetector,
    HotellingDeletionDetector,
    OutlierFilteredClassifier,
    OutlierFilteredRegressor,
    OutlierRemover,
    OutlierScoreTransformer,
    StudentizedResidualDetector,
)

from ..helpers.compose_support import FILTERS, MODELS, STEPS, data_for, kept_rows, two_classes
from ..helpers.support import MISFIT_EXPECTED, each, regression

NAMES = ["a", "b", "c"]


def quick(cls, **params):
    """The step around a least-squares detector of the same family as its default."""
    is_model_free = cls in (OutlierFilteredClassifier, OutlierScoreTransformer)
    detector = HotellingDeletionDetector if is_model_free else StudentizedResidualDetector
    return cls(detector=detector(alpha=0.01, cutoff="pointwise", **params))


def on_index(index):
    return lambda X, y: (pd.DataFrame(X, index, NAMES), pd.Series(y, index))


def read_only(X, y):
    X, y = np.asfortranarray(X), y.copy()
    X.flags.writeable = y.flags.writeable = False
    return X, y


CONTAINERS = {
    "lists": lambda X, y: (X.tolist(), y.tolist()),
    "read_only": read_only,
    "reversed_index": on_index(np.arange(60)[::-1]),
    "text_index": on_index([f"row{i}" for i in range(60)]),
    "date_index": on_index(pd.date_range("2020-01-01", periods=60)),
    "duplicated_index": on_index(np.arange(60) % 7),
    "multi_index": on_index(pd.MultiIndex.from_product([range(6), range(10)])),
    "nullable": lambda X, y: (pd.DataFrame(X).convert_dtypes(), pd.Series(y).convert_dtypes()),
    "arrow": lambda X, y: (pd.DataFrame(X).convert_dtypes(dtype_backend="pyarrow"), y),
    "polars": lambda X, y: (pl.DataFrame(X, schema=NAMES, orient="row"), pl.Series(y)),
    "csc": lambda X, y: (sparse.csc_matrix(X), y),
    "coo": lambda X, y: (sparse.coo_array(X), y),
}


def dense(data):
    return data.toarray() if sparse.issparse(data) else np.asarray(data, dtype=float)


def outcome(step, X, y):
    if isinstance(step, OutlierRemover):
        return np.column_stack([dense(part) for part in step.fit_resample(X, y)])
    method = next(m for m in ("transform", "predict_proba", "predict") if hasattr(step, m))
    return getattr(step.fit(X, y), method)(X)


@each(STEPS)
@pytest.mark.parametrize("container", CONTAINERS)
def test_container_changes_nothing_and_is_not_changed(cls, container):
    X, y = data_for(cls)
    given = CONTAINERS[container](X.copy(), y.copy())
    step, plain = quick(cls), quick(cls)
    assert_allclose(outcome(step, *given), outcome(plain, X, y), atol=1e-5)
    assert_array_equal(dense(given[0]), X)
    assert_array_equal(dense(given[1]), y)
    if cls in FILTERS:
        assert 5 not in kept_rows(step)
        assert_array_equal(kept_rows(step), kept_rows(plain))


@pytest.mark.parametrize("container", sorted(set(CONTAINERS) - {"coo"}))
def test_remover_returns_the_callers_containers(container):
    X, y = CONTAINERS[container](*data_for(OutlierRemover))
    remover = quick(OutlierRemover)
    for before, after in zip((X, y), remover.fit_resample(X, y), strict=True):
        assert type(after) is type(before)
        if isinstance(before, pd.DataFrame | pd.Series):
            assert after.equals(before.iloc[remover.sample_indices_])


class Recorder(BaseEstimator):
    def fit(self, X, y, sample_weight=None, tags=None, option=None):
        self.seen_ = {"X": X, "y": y, "weight": sample_weight, "tags": tags, "option": option}
        return self

    def predict(self, X):
        return X


@each(MODELS)
@pytest.mark.parametrize("option", ["x" * 60, [1, 2], dict.fromkeys(range(60)), np.float64(2)])
def test_model_gets_frames_and_per_row_parameters_cut_to_the_kept_rows(cls, routing, option):
    X, y = CONTAINERS["text_index"](*data_for(cls))
    weights, tags = pd.Series(np.linspace(1, 2, 60), X.index), list(X.index)
    inner = Recorder()
    if routing:
        inner.set_fit_request(sample_weight=True, tags=True, option=True)
    model = cls(inner, HotellingDeletionDetector()).fit(X, y, weights, tags=tags, option=option)
    seen, kept = getattr(model, f"{model._model}_").seen_, model.inlier_mask_
    assert not kept.all()
    assert seen["X"].equals(X[kept])
    assert seen["y"].equals(y[kept])
    assert seen["weight"].equals(weights[kept])
    assert seen["tags"] == list(X.index[kept])
    assert seen["option"] is option
    assert model.predict(X) is X


def weighted_data():
    """Row 0 is far off, but is known to be imprecise. Row 5 is an outlier."""
    X, Y = regression(m=1, outliers=[0, 5])
    weights = np.linspace(1, 2, 60)
    weights[0] = 1e-3
    return X, Y[:, 0], weights


def test_weights_are_precisions_for_the_detector_and_the_regressor(routing):
    X, y, weights = weighted_data()
    design, root = add_constant(X), np.sqrt(weights)
    expected = OLS(root * y, root[:, None] * design).fit().outlier_test()[:, 2] >= 0.05
    assert np.flatnonzero(~expected).tolist() == [5]
    fit = WLS(y[expected], design[expected], weights[expected]).fit()

    detector = StudentizedResidualDetector()
    if routing:
        detector.set_fit_request(sample_weight=True)
    model = OutlierFilteredRegressor(detector=detector).fit(X, y, sample_weight=weights)
    assert_array_equal(model.inlier_mask_, expected)
    assert_allclose(model.predict(X), fit.predict(design))
    assert_array_equal(OutlierRemover(detector).fit_resample(X, y, weights)[1], y[expected])
    assert not OutlierFilteredRegressor(detector=detector).fit(X, y).inlier_mask_[0]


def test_weights_reach_the_last_step_of_a_pipeline():
    X, y, weights = weighted_data()
    plain = quick(OutlierFilteredRegressor).fit(X, y, weights)
    nested = OutlierFilteredRegressor(
        make_pipeline(StandardScaler(), LinearRegression()),
        make_pipeline(StandardScaler(), plain.detector),
    ).fit(X, y, weights)
    assert nested.inlier_mask_[0]
    assert_allclose(nested.predict(X), plain.predict(X))


def test_each_class_gets_its_own_weights(routing):
    X, y = two_classes()
    weights, detector = np.linspace(1, 2, 60), StudentizedResidualDetector()
    weights[5] = 1e-4
    if routing:
        detector.set_fit_request(sample_weight=True)
    model = OutlierFilteredClassifier(detector=detector).fit(X, y, weights)
    by_hand = clone(detector).fit(X[1::2], sample_weight=weights[1::2])
    assert_allclose(model.detectors_[1].pvalues_, by_hand.pvalues_)
    kept = model.inlier_mask_
    assert kept[5]
    classifier = LogisticRegression().fit(X[kept], y[kept], weights[kept])
    assert_allclose(model.classifier_.coef_, classifier.coef_)


def test_routing_follows_the_requests():
    X, y, weights = weighted_data()
    with config_context(enable_metadata_routing=True):
        with pytest.raises(UnsetMetadataPassedError, match="Ridge"):
            OutlierFilteredRegressor(Ridge()).fit(X, y, weights)
        regressor = BayesianRidge().set_fit_request(sample_weight=False)
        detector = StudentizedResidualDetector().set_fit_request(sample_weight="precision")
        model = OutlierFilteredRegressor(regressor.set_predict_request(return_std=True), detector)
        found = model.fit(X, y, precision=weights).predict(X, return_std=True)
    kept = np.arange(60) != 5
    assert_allclose(found, BayesianRidge().fit(X[kept], y[kept]).predict(X, return_std=True))


def test_weights_are_never_dropped_in_silence(routing):
    X, y, weights = weighted_data()
    with pytest.raises((TypeError, ValueError), match="sample_weight"):
        OutlierRemover(HotellingDeletionDetector()).fit(X, y, weights)
    with pytest.raises(TypeError, match="sample_weight"):
        OutlierFilteredRegressor(KNeighborsRegressor(), HotellingDeletionDetector()).fit(
            X, y, weights
        )


@each(FILTERS)
def test_rows_that_do_not_pair_up_are_refused_whatever_the_detector(cls):
    X, y = CONTAINERS["text_index"](*data_for(cls))
    step, weights = cls(detector=IsolationForest(n_estimators=2)), pd.Series(1.0, X.index)
    for arguments, message in [
        ((y[::-1],), "X and y hold the same labels in another order"),
        ((y, weights[::-1]), "X and sample_weight hold the same labels in another order"),
        ((y[1:],), "inconsistent numbers of samples: 60 and 59"),
        ((y, np.ones(61)), "inconsistent numbers of samples: 60 and 61"),
    ]:
        with pytest.raises(ValueError, match=message):
            step.fit(X, *arguments)


@each([*MODELS, OutlierScoreTransformer])
def test_reordered_columns_are_refused(cls):
    X, y = CONTAINERS["text_index"](*data_for(cls))
    step = quick(cls).fit(X, y)
    assert step.feature_names_in_.tolist() == NAMES
    with pytest.raises(ValueError, match="same order"):
        getattr(step, "predict" if cls in MODELS else "transform")(X[NAMES[::-1]])


@each(STEPS)
def test_gaps_are_named_or_left_untested(cls):
    X, y = data_for(cls)
    X[8, 1] = np.nan
    with pytest.raises(ValueError, match=r"'b'.*detector__nan_policy"):
        cls().set_params(detector__nan_policy="raise").fit(pd.DataFrame(X, columns=NAMES), y)
    step = quick(cls, nan_policy="omit")
    if cls is OutlierFilteredRegressor:
        step.set_params(regressor=DecisionTreeRegressor())
    elif cls is OutlierFilteredClassifier:
        step.set_params(classifier=DecisionTreeClassifier())
    assert get_tags(step).input_tags.allow_nan
    assert get_tags(cls()).input_tags.allow_nan == (cls is OutlierRemover)

    found, complete = outcome(step, X, y), np.arange(60) != 8
    if cls is OutlierScoreTransformer:
        assert_allclose(found[complete], clone(step).fit_transform(X[complete]))
        assert found[8].tolist() == [0, 0]
    else:
        others = np.flatnonzero(complete)[kept_rows(clone(step).fit(X[complete], y[complete]))]
        assert kept_rows(step).tolist() == sorted([8, *others])


@pytest.mark.parametrize(
    "labels",
    [
        ["a", "b", None],
        [0.0, 1.0, np.nan],
        pd.Series(["a", "b", None], dtype="category"),
        pd.Series([0, 1, None], dtype="Int64"),
        pl.Series(["a", "b", None]),
        np.array(["a", "b", np.nan], dtype=object),
    ],
)
def test_missing_class_labels_are_refused(labels):
    with pytest.raises(ValueError, match="NaN"):
        OutlierFilteredClassifier().fit(np.eye(3), labels)


def test_class_labels_may_be_categories_or_a_column():
    X, y = two_classes()
    names = np.array(["no", "yes"])
    expected = names[quick(OutlierFilteredClassifier).fit(X, y).predict(X)]
    for labels in (pd.Series(names[y], dtype="category"), pl.Series(names[y]), list(names[y])):
        assert_array_equal(quick(OutlierFilteredClassifier).fit(X, labels).predict(X), expected)
    with pytest.warns(DataConversionWarning):
        model = quick(OutlierFilteredClassifier).fit(X, pd.DataFrame(names[y]))
    assert_array_equal(model.predict(X), expected)


@each(STEPS)
def test_text_columns_are_named_unless_the_parts_encode_them(cls):
    X, y = data_for(cls)
    frame = pd.DataFrame(X, columns=NAMES).assign(site=np.repeat(["north", "south"], 30))
    if cls is not OutlierRemover:
        with pytest.raises(ValueError, match=r"'site'.*OneHotEncoder"):
            cls().fit(frame, y)
    encoder = make_column_transformer((OneHotEncoder(), ["site"]), (StandardScaler(), NAMES))
    step = quick(cls)
    for name in cls._defaults:
        step.set_params(**{name: make_pipeline(encoder, step._part(name))})
    step.fit(frame, y)
    plain = quick(cls).fit(encoder.fit_transform(frame), y)
    if cls in FILTERS:
        assert_array_equal(kept_rows(step), kept_rows(plain))
    else:
        assert_allclose(step.transform(frame), plain.transform(encoder.transform(frame)))


@MISFIT_EXPECTED
def test_fill_values_and_wild_scales_do_not_reach_the_regressor():
    X, Y = regression(n=100)
    dirty = Y.copy()
    dirty[:10, 0] = 9.97e36
    expected = OutlierFilteredRegressor().fit(X[10:], Y[10:])
    assert_allclose(OutlierFilteredRegressor().fit(X, dirty).predict(X), expected.predict(X))
    scaled = OutlierRemover().fit(X * [1e-150, 1, 1e150] + [0, 1e9, 0], dirty)
    assert_array_equal(scaled.sample_indices_, 10 + kept_rows(expected))


@each(STEPS)
def test_failed_fit_leaves_the_step_as_it_was(cls):
    X, y = data_for(cls)
    gaps = pd.DataFrame({"a": X[:, 0], "b": np.where(np.arange(60) == 9, np.nan, X[:, 1])})
    # With "omit" the detector succeeds, and it is the model that fails.
    step = quick(cls, nan_policy="omit" if cls in MODELS else "raise")
    with pytest.raises(ValueError, match="NaN"):
        step.fit(gaps, y)
    with pytest.raises(NotFittedError):
        check_is_fitted(step)
    before = dict(vars(step.fit(X, y)))
    with pytest.raises(ValueError, match="NaN"):
        step.fit(gaps, y)
    assert vars(step).keys() == before.keys()
    assert all(vars(step)[name] is value for name, value in before.items())


@each(STEPS)
def test_joblib_round_trip(cls, routing, tmp_path):
    X, y = CONTAINERS["text_index"](*data_for(cls))
    step = quick(cls).fit(X, y)
    if routing and cls in MODELS:
        step.set_score_request(sample_weight=True)
    joblib.dump(step, tmp_path / "step.joblib")
    loaded = joblib.load(tmp_path / "step.joblib")
    if cls is OutlierRemover:
        assert loaded.detector_.summary().equals(step.detector_.summary())
        assert_array_equal(loaded.sample_indices_, step.sample_indices_)
    else:
        method = "predict" if cls in MODELS else "transform"
        assert_array_equal(getattr(loaded, method)(X), getattr(step, method)(X))
    assert X.iloc[0, 0].tobytes() not in pickle.dumps(step)


def test_responses_may_stand_in_x():
    X, y = data_for(OutlierRemover)
    table = pd.DataFrame(X, columns=NAMES).assign(price=y)
    kept, nothing = OutlierRemover(
        HighBreakdownRegressionDetector(responses=["price"])
    ).fit_resample(table)
    assert nothing is None
    assert kept.equals(table.iloc[OutlierRemover().fit(X, y).sample_indices_])
