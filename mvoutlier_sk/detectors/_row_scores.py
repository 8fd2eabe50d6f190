"""What a model says about some rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._data.dataset import Dataset
from .._utils.arrays import BoolArray, FloatArray


@dataclass(frozen=True)
class RowScores:
    """Per row: the method's own figure, and the score (higher is more normal).

    Whatever the cutoff, an ``untestable`` row is no outlier and an ``always_outlier`` is one.
    The arrays are the receiver's to change.
    """

    statistic: FloatArray
    score: FloatArray
    untestable: BoolArray
    always_outlier: BoolArray
    n_dimensions: int

    @classmethod
    def of(cls, statistic: FloatArray, score: FloatArray, n_dimensions: int = 1) -> RowScores:
        """For rows that the cutoff alone decides."""
        none = np.zeros(len(score), dtype=bool)
        return RowScores(statistic, score, none, none, n_dimensions)

    def at_full_length(self, data: Dataset, values: FloatArray) -> FloatArray:
        """Values at the caller's positions, NaN for untestable rows. It may reuse ``values``."""
        if self.untestable.any():
            values = values.copy()
            values[self.untestable] = np.nan
        return data.expand(values)
