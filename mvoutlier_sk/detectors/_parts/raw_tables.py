"""Text, dates and gaps, for the detectors that take a table as it comes."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..._adaptive.design import PartialTests
from ..._data.matrix import Matrix
from ..._data.schema import apply_schema, learn_schema
from ..._utils.arrays import BoolArray
from .._row_scores import RowScores

RAW_NAN_POLICIES = ("use", "omit", "raise")


def read_raw_matrix(detector: Any, X: Any, *, reset: bool) -> Matrix:
    """Learn the detector's ``_schema``, or read by it."""
    if reset:
        matrix, detector._schema = learn_schema(X)
    else:
        matrix = apply_schema(X, detector._schema)
    return replace(matrix, source=X)


def with_gap_rows(
    rows: RowScores | None, complete: BoolArray, gaps: PartialTests, n_dimensions: int
) -> RowScores:
    """The scores of the complete rows and the tests of the others, in the order of the table."""
    parts = {
        "statistic": gaps.distances,
        "score": gaps.log_pvalues,
        "untestable": gaps.untestable,
        "always_outlier": np.zeros(len(gaps.untestable), dtype=bool),
    }
    merged = {name: np.empty(len(complete), part.dtype) for name, part in parts.items()}
    for name, part in parts.items():
        merged[name][~complete] = part
        merged[name][complete] = () if rows is None else getattr(rows, name)
    return RowScores(**merged, n_dimensions=n_dimensions)
