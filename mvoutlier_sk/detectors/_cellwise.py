"""Outlying cells."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from .._data.dataset import Dataset
from .._legacy_fit.cellwise import fit_cellwise
from .._models import workloads
from .._models.results import CellEstimates, CellTests, log_sidak
from .._utils.arrays import BoolArray, FloatArray, IntArray
from .._utils.parameters import check_verbose
from .._utils.workload import Workload
from ..cutoffs import Cutoff
from ._base import BaseDetector
from ._plot_data import PlotData
from ._reading import InputSpec
from ._row_scores import RowScores

_MOST_COLUMNS = 1_000  # the fit inverts five matrices of that size in each of eight rounds


class CellwiseModel(Protocol):
    """All that the detector asks of its model. Columns count those of ``data.table``."""

    def test_cells(self, data: Dataset) -> CellTests: ...

    def locate_errors(self, data: Dataset, log_level: float) -> CellEstimates:
        """The cells whose log p is below ``log_level``."""


class CellPlotData(PlotData):
    def cells(self) -> tuple[FloatArray, BoolArray, list[str]]:
        """Each cell's signed distance (NaN if it has no test), its flag, and the columns' names."""
        detector, data = self._detector, self._data
        tests = detector._model.test_cells(data)
        log_p, distances = data.expand(tests.log_pvalues), data.expand(tests.distances)
        names = [data.name(column) for column in range(log_p.shape[1])]
        return np.where(np.isnan(log_p), np.nan, distances), log_p < self.threshold, names

    @classmethod
    def offers(cls, part: str, detector_class: Any) -> bool:
        return part != "distances" and super().offers(part, detector_class)


class CellwiseDetector(BaseDetector):
    """Find the cells that disagree with the rest of their row, in a table as it comes.

    Each column of numbers is put on the scale where it is nearest to normal. Each cell is then
    predicted from the row's other cells, less those that are themselves in doubt, by a model that
    was fitted to other rows. The tail of the prediction errors is learned for each column. Text
    and dates help to predict, and are not judged. There may be more columns than rows.

    A row is an outlier if one of its cells is, and its score is its cells' least log p.

    Parameters
    ----------
    alpha : float, default=0.05
        The level, in the sense that ``cutoff`` gives it.
    cutoff : str or Cutoff, default="fdr"
        See :mod:`mvoutlier_sk.cutoffs`. It applies to the cells, so by default about a share
        alpha of the flagged cells are false. "conformal" and ``QuantileCutoff`` count rows.
    nan_policy : {"use", "omit", "raise"}, default="use"
        With "use", a row's other cells are judged. With "omit", a row with a gap is untestable.
    verbose : int, default=0
        Show the progress on standard error.

    Attributes
    ----------
    cell_labels_ : ndarray of shape (n_samples, n_features)
        -1 for an outlying cell and +1 for any other, such as a gap or a text.
    cell_pvalues_ : ndarray of shape (n_samples, n_features)
        The unadjusted p-values; NaN for a cell that has no test.
    labels_ : ndarray of shape (n_samples,)
        -1 for a row with an outlying cell and +1 for any other row.
    statistic_ : ndarray of shape (n_samples,)
        The largest standardized residual among a row's cells.
    pvalues_, untestable_ : ndarray of shape (n_samples,)
        A row's least p-value, adjusted for its number of cells, and a mask of the rows with none.
    offset_ : float
        The threshold on a cell's log p.

    Examples
    --------
    >>> import numpy as np
    >>> from mvoutlier_sk import CellwiseDetector
    >>> rng = np.random.RandomState(0)
    >>> X = rng.normal(10, 2, size=(200, 1)) + rng.normal(0, 0.2, size=(200, 5))
    >>> X[7, 2] += 2
    >>> np.argwhere(CellwiseDetector().fit(X).cell_labels_ == -1).tolist()
    [[7, 2]]
    """

    _plot_data = CellPlotData

    _model: CellwiseModel

    def __init__(
        self,
        *,
        alpha: float = 0.05,
        cutoff: str | Cutoff = "fdr",
        nan_policy: str = "use",
        verbose: int = 0,
    ) -> None:
        self.alpha = alpha
        self.cutoff = cutoff
        self.nan_policy = nan_policy
        self.verbose = verbose

    @property
    def cell_labels_(self) -> IntArray:
        return self._label(self._cell_scores)

    @property
    def cell_pvalues_(self) -> FloatArray:
        return np.exp(self._cell_scores)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_verbose(self.verbose)

    def _input_spec(self) -> InputSpec:
        return InputSpec(raw=True)

    def _workload(self, data: Dataset) -> Workload:
        width = len(self._schema.numbers)
        return workloads.cells(data.table, width if width <= _MOST_COLUMNS else 0)

    def _fit_model(self, data: Dataset) -> RowScores:
        width = len(self._schema.numbers)
        if not 0 < width <= _MOST_COLUMNS:
            raise ValueError(
                f"CellwiseDetector takes from 1 to {_MOST_COLUMNS:,} columns of numbers, and X has "
                f"{width:,}. "
                + (
                    "Fit one to each block of related columns."
                    if width
                    else "Text and dates are not judged."
                )
            )
        self._model = fit_cellwise(data, self._schema, int(self.verbose))
        return self._score_rows(data)

    def _score_rows(self, data: Dataset) -> RowScores:
        tests = self._model.test_cells(data)
        log_p = tests.log_pvalues
        rows = RowScores.of(np.abs(tests.distances).max(axis=1), np.nan_to_num(log_p).min(axis=1))
        return replace(rows, untestable=np.isnan(log_p).mean(axis=1) == 1, cell_scores=log_p)

    def _describe(self, data: Dataset, rows: RowScores) -> None:
        counts = np.maximum(np.sum(~np.isnan(self._cell_scores), axis=1), 1.0)
        adjusted = np.exp(log_sidak(self._training_scores, counts))
        self.pvalues_ = np.where(self.untestable_, np.nan, adjusted)

    def _describe_other_rows(self, data: Dataset, rows: RowScores) -> None:
        self._describe(data, rows)

    def _summary_columns(self) -> dict[str, Any]:
        return {"n_outlying_cells": np.sum(self._cell_scores < self.offset_, axis=1)}

    def _locate_errors(self, data: Dataset) -> CellEstimates:
        return self._model.locate_errors(data, self.offset_)
