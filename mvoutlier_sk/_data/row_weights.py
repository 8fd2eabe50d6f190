"""The weights of training rows that come back without them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._storage import stored
from .._utils.arrays import FloatArray, IntArray
from .._utils.hashing import hash_rows
from .._utils.messages import warn
from ..exceptions import MissingWeightsWarning
from .matrix import Matrix
from .table import Table

_DROPPED_BITS = np.uint64(22)  # of 52, so that float64 rounding in an earlier step does not count


@stored("row_weights")
@dataclass(frozen=True)
class RowWeights:
    codes: IntArray
    weights: FloatArray
    response_code: int  # of the whole first response, which no step of a Pipeline changes

    @classmethod
    def of(cls, X: Matrix, y: Matrix | None, weights: FloatArray) -> RowWeights | None:
        if not np.ptp(np.nan_to_num(weights)):
            return None
        return cls(_row_codes(X, y), np.nan_to_num(weights.astype(float)), _response_code(X, y))

    def recall(self, X: Matrix, y: Matrix | None, default: float) -> FloatArray:
        codes = _row_codes(X, y)
        if np.array_equal(codes, self.codes):
            return self.weights
        order = np.argsort(self.codes)
        first, last = (self.codes[order].searchsorted(codes, side) for side in ("left", "right"))
        found, weights = first < last, self.weights[order]
        first = np.minimum(first, len(order) - 1)
        changes = np.cumsum(np.diff(weights, prepend=weights[0]) != 0)
        is_ambiguous = found & (changes[first] != changes[last - 1])
        if is_ambiguous.any() or (not found.all() and _response_code(X, y) == self.response_code):
            warn(
                "These look like rows that were fitted with sample_weight, but some cannot be "
                "matched with their weights, and get the mean weight. Pass sample_weight.",
                MissingWeightsWarning,
            )
        return np.where(found & ~is_ambiguous, weights[first], default)


def _row_codes(X: Matrix, y: Matrix | None) -> IntArray:
    sources = (X.values,) if y is None else (X.values, y.values)
    table = Table(sources, tuple(range(sum(source.shape[1] for source in sources))), 0)
    codes = np.empty(len(table), dtype=np.uint64)
    for block in table.blocks():
        values = table.read(block) + 0.0
        values[np.isnan(values)] = np.inf
        bits = values.view(np.uint64)
        bits += np.uint64(1) << (_DROPPED_BITS - np.uint64(1))
        bits >>= _DROPPED_BITS
        codes[block] = hash_rows(values)
    return codes


def _response_code(X: Matrix, y: Matrix | None) -> int:
    column = X.values[:, -1] if y is None else y.values[:, 0]
    return int(hash_rows(np.array([np.arange(len(column)), column], dtype=float)).sum())
