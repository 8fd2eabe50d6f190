"""What many test files share: the public estimators, found by discovery, and plain data."""

import inspect
import warnings
from contextlib import contextmanager

import numpy as np
import pytest
from sklearn.base import BaseEstimator, OutlierMixin

import mvoutlier_sk
from mvoutlier_sk.exceptions import OutlierDetectionWarning

ESTIMATORS = [
    value
    for value in (getattr(mvoutlier_sk, name) for name in mvoutlier_sk.__all__)
    if inspect.isclass(value) and issubclass(value, BaseEstimator)
]
ALL_DETECTORS = [cls for cls in ESTIMATORS if issubclass(cls, OutlierMixin)]
# Those that judge whole rows, and have a least-squares fit.
DETECTORS = [cls for cls in ALL_DETECTORS if cls is not mvoutlier_sk.CellwiseDetector]
REGRESSION_DETECTORS = [cls for cls in DETECTORS if "responses" in cls().get_params()]


def each(classes):
    return pytest.mark.parametrize("cls", classes, ids=lambda cls: cls.__name__)


def build(cls, **params):
    """A detector that takes y into account, whichever family it belongs to."""
    if "include_y" in cls().get_params():
        params = {"include_y": True, **params}
    return cls(**params)


def regression(n=60, p=3, m=2, seed=0, outliers=()):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    Y = X @ rng.normal(size=(p, m)) + rng.normal(size=m) + rng.normal(size=(n, m))
    Y[list(outliers)] += 15
    return X, Y


@contextmanager
def ignoring(category=OutlierDetectionWarning):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", category)
        yield


# For tests of what the robust detectors do on tables that are neither linear nor normal.
MISFIT_EXPECTED = pytest.mark.filterwarnings(
    "ignore::mvoutlier_sk.exceptions.ModelMisfitWarning",
    "ignore::mvoutlier_sk.exceptions.SharedValueWarning",
)
