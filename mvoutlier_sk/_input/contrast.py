"""Reading the ``contrast`` of Cook's distance."""

from typing import Any

import numpy as np

from .._stats.arrays import FloatArray
from .dataset import Dataset, find_columns
from .matrix import read_matrix


def read_contrast(contrast: Any, data: Dataset, intercept: bool) -> FloatArray:
    """A matrix over the coefficients, from such a matrix or from a list of columns of X."""
    predictors = list(data.table.columns[: data.table.n_predictors])
    width = len(predictors) + intercept
    if np.ndim(np.array(contrast, dtype=object)) < 2:
        columns = find_columns("contrast", contrast, data.X)
        for column in set(columns) - set(predictors):
            raise ValueError(
                f"contrast lists {data.X.label(column)}, which is a response. List predictors only."
            )
        return np.eye(width)[[intercept + predictors.index(column) for column in columns]]
    matrix = read_matrix(contrast, "contrast").values.astype(float)
    if matrix.shape[1] != width or not np.isfinite(matrix).all() or not matrix.any():
        order = "the intercept, then each predictor" if intercept else "each predictor"
        raise ValueError(
            f"A contrast matrix must be finite, not all zero, and have {width} columns ({order}); "
            f"got one of shape {matrix.shape}."
        )
    return matrix
