"""Random effects, for categories and identifiers with too many levels for dummies."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._storage import stored
from ..._utils.arrays import FloatArray, IntArray

_UPDATES = 4


@dataclass(frozen=True)
class OwnEffect:
    """Each training row's terms in the sums of its level."""

    weights: FloatArray
    residuals: FloatArray


@stored("group_effect")
@dataclass(frozen=True)
class GroupEffect:
    """The last entry of the sums is for unknown levels, and is 0."""

    column: int
    weights: FloatArray
    sums: FloatArray
    variance: float

    @classmethod
    def fit(
        cls, column: int, levels: IntArray, count: int, residuals: FloatArray, weights: FloatArray
    ) -> GroupEffect:
        """``levels`` are below ``count``, or equal to it where unknown. Weights are precisions."""
        totals, sums = (
            np.bincount(levels, w, count + 1).astype(float) for w in (weights, weights * residuals)
        )
        totals[count] = sums[count] = 0.0
        used = totals > 0
        precisions, means = totals[used], sums[used] / totals[used]
        variance = float(np.mean(means**2)) + 1e-12 if used.any() else 1e-12
        for _ in range(_UPDATES * used.any()):
            shrinkage = precisions / (precisions + 1 / variance)
            variance = float(np.sum((shrinkage * means) ** 2) / shrinkage.sum()) + 1e-12
        return cls(column, totals, sums, variance)

    def predict(
        self, levels: IntArray, own: OwnEffect | None = None, rows: IntArray | slice = slice(None)
    ) -> tuple[FloatArray, FloatArray]:
        """The mean and the variance of each row's effect, from the other rows of its level."""
        totals, sums = self.weights[levels], self.sums[levels]
        if own is not None:
            weights = own.weights[rows] * (levels < len(self.weights) - 1)
            totals, sums = np.maximum(totals - weights, 0), sums - weights * own.residuals[rows]
        variance = 1 / (totals + 1 / self.variance)
        return sums * variance, variance


def group_evidence(levels: IntArray, count: int, residuals: FloatArray) -> float:
    """How many standard errors more alike the bounded residuals of one level are than others."""
    known = (levels < count) & ~np.isnan(residuals)
    levels, residuals = levels[known], residuals[known]
    if len(levels) < 4:
        return 0.0
    z = (residuals - residuals.mean()) / (residuals.std() or 1.0)
    sizes, sums, squares = (np.bincount(levels, part) for part in (None, z, z**2))
    repeats = sizes > 1
    # Each level has one vote, and the sum over its pairs has a variance of 1.
    pairs = (sums**2 - squares)[repeats] / np.sqrt(2 * sizes * (sizes - 1))[repeats]
    return float(pairs.sum() / np.sqrt(max(len(pairs), 1)))
