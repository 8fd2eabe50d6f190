"""Conditioning a normal distribution on the values that each row has."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._utils.arrays import BoolArray, FloatArray, IntArray

_BLOCK_CELLS = 2**20


def missing_patterns(
    precision: FloatArray, missing: BoolArray
) -> Iterator[tuple[IntArray, IntArray, FloatArray]]:
    """Blocks of rows that miss equally many values, those columns, and their covariance.

    ``missing`` has shape (columns, rows). The covariance is given the rest of the row.
    """
    counts = missing.sum(axis=0)
    for count in np.unique(counts[counts > 0]).tolist():
        alike, size = np.flatnonzero(counts == count), max(_BLOCK_CELLS // count**2, 1)
        for start in range(0, len(alike), size):
            rows = alike[start : start + size]
            columns = np.nonzero(missing[:, rows].T)[1].reshape(len(rows), count)
            yield rows, columns, np.linalg.inv(precision[columns[:, :, None], columns[:, None, :]])
