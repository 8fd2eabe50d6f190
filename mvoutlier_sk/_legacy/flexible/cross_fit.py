"""Each row's prediction by the model that lacks its fold."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas

from ..._storage import stored
from ..._utils.arrays import FloatArray, IntArray


@stored("cross_fit")
@dataclass(frozen=True)
class CrossFit:
    """For each fold: coefficients, and a triangular root of their posterior covariance."""

    coefficients: FloatArray
    roots: NDArray[Any] | None

    def mean(self, features: FloatArray, folds: IntArray) -> FloatArray:
        """``features`` has shape (features, rows), and ``folds`` is sorted."""
        mean = np.empty(len(folds))
        for fold, rows in enumerate(fold_slices(folds, len(self.coefficients))):
            mean[rows] = self.coefficients[fold] @ features[:, rows]
        return mean

    def variance(self, features: FloatArray, folds: IntArray) -> FloatArray:
        """How little the other folds know about the mean."""
        variance = np.zeros(len(folds))
        for fold, rows in enumerate(fold_slices(folds, len(self.coefficients))):
            if self.roots is not None and rows.start < rows.stop:
                part = features[:, rows].T.astype(np.float32)  # as coarse as the roots are
                spread = blas.strmm(1.0, self.roots[fold].T, part, side=1, overwrite_b=True)
                variance[rows] = np.einsum("ij,ij->i", spread, spread)
        return variance


def fold_slices(folds: IntArray, count: int) -> Iterator[slice]:
    bounds = np.searchsorted(folds, np.arange(count + 1))
    return map(slice, bounds[:-1], bounds[1:])
