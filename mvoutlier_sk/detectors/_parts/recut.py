"""What a fitted detector keeps so that another cutoff needs no other fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._data.dataset import Dataset
from ..._storage import stored
from ..._utils.arrays import BoolArray, FloatArray, IntArray
from ...cutoffs import Evidence
from .._row_scores import RowScores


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
