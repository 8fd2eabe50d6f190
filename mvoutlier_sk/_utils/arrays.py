"""The array types that the package passes around, and a product that many modules need."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

FloatArray: TypeAlias = NDArray[np.floating[Any]]
IntArray: TypeAlias = NDArray[np.integer[Any]]
BoolArray: TypeAlias = NDArray[np.bool_]


def dot(left: FloatArray, right: FloatArray) -> FloatArray:
    """Dot products, column by column."""
    return np.einsum("ij,ij->j", left, right)
