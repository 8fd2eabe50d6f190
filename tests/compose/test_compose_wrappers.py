"""The pipeline steps around frozen, searched and routed detectors, and unusual containers."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import LocalOutlierFactor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from mvoutlier_sk import OutlierFilteredRegressor, OutlierRemover, StudentizedResidualDetector

from ..helpers.compose_support import MODELS, data_for

X, y = data_for(OutlierFilteredRegressor)
WEIGHTS = np.where(np.arange(60) == 5, 1e-4, 1.0)  # excuses the outlier


def dropped(detector):
    return np.flatnonzero(~OutlierFilteredRegressor(detector=detector).fit(X, y).inlier_mask_)


def test_a_frozen_detector_judges_the_rows_that_it_is_given(routing):
    neighbours = LocalOutlierFactor(novelty=True, contamination=0.1).fit(X[::-1])
    expected = np.flatnonzero(neighbours.predict(X) == -1)
    assert_array_equal(dropped(FrozenEstimator(neighbours)), expected)

    ours = StudentizedResidualDetector().fit(X[10:], y[10:])
    piped = make_pipeline(StandardScaler(), StudentizedResidualDetector()).fit(X[10:], y[10:])
    for detector in FrozenEstimator(ours), FrozenEstimator(piped):
        assert dropped(detector).tolist() == [5]


def test_a_searched_detector_sees_the_responses():
    def median_score(detector, X, y):
        return np.median(detector.score_samples(X, y))

    search = GridSearchCV(StudentizedResidualDetector(), {"alpha": [0.05]}, scoring=median_score)
    assert dropped(search).tolist() == [5]


def test_weights_are_routed_into_a_pipeline_or_under_an_alias():
    with config_context(enable_metadata_routing=True):
        scaler = StandardScaler().set_fit_request(sample_weight=False)
        last = StudentizedResidualDetector().set_fit_request(sample_weight=True)
        piped = OutlierRemover(make_pipeline(scaler, last))
        assert len(piped.fit(X, y).sample_indices_) == 59
        assert len(piped.fit(X, y, WEIGHTS).sample_indices_) == 60
        aliased = OutlierRemover(StudentizedResidualDetector().set_fit_request(sample_weight="w"))
        assert len(aliased.fit_resample(X, y, w=WEIGHTS)[0]) == 60
    with pytest.raises(TypeError, match="takes w only with metadata routing on"):
        aliased.fit(X, y, w=WEIGHTS)


def test_validation_rows_pass_whole():
    class Validated(LinearRegression):
        def fit(self, X, y, X_val):
            self.seen_ = len(X), len(X_val)
            return self

    step = OutlierFilteredRegressor(Validated(), StudentizedResidualDetector())
    assert step.fit(X, y, X_val=X).regressor_.seen_ == (59, 60)


def test_the_regressor_never_reads_under_a_mask():
    step = OutlierFilteredRegressor(detector=StudentizedResidualDetector(nan_policy="omit"))
    with pytest.raises(ValueError, match="y contains NaN"):
        step.fit(X, np.ma.masked_array(y, np.arange(60) == 7))


def test_an_arrow_table_stays_one():
    table = pa.table(dict(zip("abc", X.T, strict=True)))
    assert OutlierRemover().fit_resample(table, y)[0].column_names == list("abc")
    model = OutlierFilteredRegressor().fit(table, y)
    assert_allclose(model.predict(table), OutlierFilteredRegressor().fit(X, y).predict(X))
    with pytest.raises(ValueError, match="same order"):
        model.predict(table.select(["c", "b", "a"]))


@pytest.mark.parametrize("cls", MODELS)
def test_score_refuses_rows_in_another_order(cls):
    x, target = data_for(cls)
    x, target = pd.DataFrame(x), pd.Series(target)
    with pytest.raises(ValueError, match="same labels in another order"):
        cls().fit(x, target).score(x, target[::-1])


def test_score_refuses_swapped_responses():
    Y = pd.DataFrame({"u": y, "v": y[::-1]})
    with pytest.raises(ValueError, match=r"columns of y .* another order"):
        OutlierFilteredRegressor().fit(X, Y).score(X, Y[["v", "u"]])


def test_text_labels_point_to_the_classifier():
    with pytest.raises(ValueError, match="For class labels use OutlierFilteredClassifier"):
        OutlierRemover().fit(X, np.where(y > 0, "a", "b"))
