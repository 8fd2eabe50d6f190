"""scikit-learn's own checks, on every public estimator."""

from unittest import SkipTest

import pytest
from sklearn.base import clone
from sklearn.utils.estimator_checks import parametrize_with_checks

import mvoutlier_sk as mv
from mvoutlier_sk.cutoffs import QuantileCutoff

from ..helpers.support import DETECTORS, ESTIMATORS, ignoring

PRECISION_WEIGHTS = "weights are precisions, as in weighted least squares, not counts of rows"

# These two demand a flag on clean blobs, where a test at the 5% level rightly finds none.
NEED_A_FLAG = ("check_outliers_train", "check_outliers_fit_predict")
FLAG_NO_BLOB = (
    mv.AdaptiveRegressionDetector,
    mv.BayesianRealizedErrorDetector,
    mv.CellwiseDetector,
    mv.CooksDistanceDetector,
    mv.HighBreakdownRegressionDetector,
    mv.RobustDistanceDetector,
    mv.StudentizedResidualDetector,
)


def expected_failures(estimator):
    if type(estimator) not in (*DETECTORS, mv.OutlierRemover):
        return {}
    return {
        f"check_sample_weight_equivalence_on_{form}_data": PRECISION_WEIGHTS
        for form in ("dense", "sparse")
    }


@parametrize_with_checks([cls() for cls in ESTIMATORS], expected_failed_checks=expected_failures)
def test_estimator(estimator, check, request):
    name = getattr(check, "func", check).__name__
    if name != "check_fit_idempotent":
        request.getfixturevalue("shared_fits")
    if name in NEED_A_FLAG and type(estimator) in FLAG_NO_BLOB:
        estimator = clone(estimator).set_params(cutoff=QuantileCutoff(0.1))
    try:
        with ignoring():  # the checks omit y and use redundant columns, and we say so
            check(estimator)
    except SkipTest as reason:
        pytest.fail(f"no check may be skipped: {reason}")
