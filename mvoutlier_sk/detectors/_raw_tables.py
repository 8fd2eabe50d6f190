"""Text, dates and gaps, for the detectors that take a table as it comes."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from .._data.matrix import Matrix
from .._data.schema import apply_schema, learn_schema

RAW_NAN_POLICIES = ("use", "omit", "raise")


def read_raw_matrix(detector: Any, X: Any, *, reset: bool) -> Matrix:
    """Learn the detector's ``_schema``, or read by it."""
    if reset:
        matrix, detector._schema = learn_schema(X)
    else:
        matrix = apply_schema(X, detector._schema)
    return replace(matrix, source=X)
