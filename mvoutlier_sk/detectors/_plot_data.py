"""What a detector hands a Display."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils.validation import has_fit_parameter

from .._utils.arrays import BoolArray, FloatArray


@dataclass(frozen=True)
class PlottedRows:
    """What every picture shows of the caller's rows. An untestable row has a score of NaN."""

    score: FloatArray
    flagged: BoolArray
    via_group: BoolArray
    index: Any
    has_pvalues: bool = False

    @property
    def untestable(self) -> BoolArray:
        return np.isnan(self.score)


class PlotData:
    """Rows scored as ``predict`` scores them, which is all that any detector must offer.

    A subclass adds optional parts as methods, and a Display asks whether its part is there. Every
    array that comes out has the caller's length, with NaN for an untestable row.
    """

    def __init__(
        self, display: str, detector: Any, X: Any, y: Any, sample_weight: Any, index: Any
    ) -> None:
        if sample_weight is not None and not has_fit_parameter(detector, "sample_weight"):
            raise ValueError(f"{type(detector).__name__} takes no sample_weight; leave it out.")
        self._detector = detector
        self._data = data = detector._read_rows(X, y, sample_weight)
        detector._require_responses(y, display)
        self._scores: Any = detector._final_scores(data) if len(data.table) else None
        if self._scores is None or self._scores.untestable.all():
            raise ValueError(
                f"{display} has no row to draw: each has a missing value or a weight of zero, or "
                "is untestable."
            )
        self.kind: str = detector._kind
        self.threshold: float = detector.offset_
        self.dims = max(self._scores.n_dimensions, 1)
        self._testable = ~self._scores.untestable
        self._flagged = self._scores.score < self.threshold
        self.rows = PlottedRows(
            self._spread(self._scores.score),
            data.expand(self._flagged, False),
            data.expand(self._flagged_via_group(), False),
            data.index if index is None else index,
            self.kind == "pvalue",
        )

    @classmethod
    def offers(cls, part: str, detector_class: Any) -> bool:
        """The part "distances" is a score that can be read as a squared distance."""
        if part == "distances":
            return detector_class._kind in ("pvalue", "distance")
        return part == "scores" or hasattr(cls, part)

    def _linear_view(self) -> None:
        """Turn to the rows and the tests of the linear fit, where those are not the detector's."""

    def _flagged_via_group(self) -> BoolArray:
        return np.zeros(len(self._flagged), dtype=bool)

    def _spread(self, values: Any) -> FloatArray:
        return self._data.expand(np.where(self._testable, values, np.nan))
