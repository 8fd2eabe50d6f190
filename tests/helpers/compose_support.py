"""What the tests of the pipeline steps share."""

import numpy as np

from mvoutlier_sk import (
    OutlierFilteredClassifier,
    OutlierFilteredRegressor,
    OutlierRemover,
    OutlierScoreTransformer,
)

from .support import regression

MODELS = [OutlierFilteredRegressor, OutlierFilteredClassifier]
FILTERS = [*MODELS, OutlierRemover]
STEPS = [*FILTERS, OutlierScoreTransformer]


def two_classes(n=60):
    """The classes alternate, and row 5 is far from both."""
    y = np.arange(n) % 2
    X = np.random.default_rng(1).normal(size=(n, 3)) + y[:, None]
    X[5] += 15
    return X, y


def data_for(cls):
    """Data in which the step's detector should flag row 5."""
    if cls in (OutlierFilteredClassifier, OutlierScoreTransformer):
        return two_classes()
    X, Y = regression(m=1, outliers=[5])
    return X, Y[:, 0]


def kept_rows(step):
    if isinstance(step, OutlierRemover):
        return step.sample_indices_
    return np.flatnonzero(step.inlier_mask_)
