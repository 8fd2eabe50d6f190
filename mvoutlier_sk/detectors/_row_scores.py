"""What a model says about some rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.dataset import Dataset
from .._models.linear import PartialTests
from .._storage import stored
from .._utils.arrays import BoolArray, FloatArray, IntArray
from ..cutoffs import Evidence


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


@stored("cutoff_inputs")
@dataclass(frozen=True)
class CutoffInputs:
    """Rows are positions in the caller's table."""

    facts: dict[str, Any]  # the evidence, but for its scores
    unshown: IntArray
    always_outliers: IntArray
    their_scores: FloatArray  # before a threshold moved them

    @classmethod
    def of(
        cls, data: Dataset, rows: RowScores, evidence: Evidence, unshown: BoolArray | np.bool_
    ) -> CutoffInputs:
        facts = {name: value for name, value in vars(evidence).items() if name != "scores"}
        hidden, always = (
            data.table.take(np.flatnonzero(mask)).positions
            for mask in (unshown, rows.always_outlier)
        )
        return cls(facts, hidden, always, rows.score[rows.always_outlier])

    def restore(self, scores: FloatArray, untestable: BoolArray) -> tuple[RowScores, Evidence]:
        """From the final scores of the training rows."""
        scores, shown, always = scores.copy(), ~untestable, np.zeros(len(scores), dtype=bool)
        scores[self.always_outliers] = self.their_scores
        always[self.always_outliers], shown[self.unshown] = True, False
        evidence = Evidence(scores=scores[shown], **self.facts)
        return RowScores(scores, scores, untestable, always, evidence.n_dimensions), evidence


def with_incomplete_rows(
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
