"""The array types that the package passes around, and what many modules need beside them."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

FloatArray: TypeAlias = NDArray[np.floating[Any]]
IntArray: TypeAlias = NDArray[np.integer[Any]]
BoolArray: TypeAlias = NDArray[np.bool_]

LARGEST_STATISTIC = 1e290
"""Statistics are capped here, so that multiplying one by a count of rows cannot overflow."""


def dot(left: FloatArray, right: FloatArray) -> FloatArray:
    """Dot products, column by column."""
    return np.einsum("ij,ij->j", left, right)


def places_with_any(marked: BoolArray, axis: int = 1) -> IntArray:
    """The rows that have a mark, or with ``axis=0`` the columns."""
    return np.asarray(marked.any(axis=axis)).nonzero()[0]


def typical_size(deviations: FloatArray) -> float:
    """A robust standard deviation, which ties do not bring to zero."""
    sizes = np.abs(deviations)
    return float(np.median(sizes) or np.median(sizes[sizes > 0] if sizes.any() else 1.0)) / 0.6745
