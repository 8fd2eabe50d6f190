"""Outlying cells."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._data.dataset import Dataset
from .._data.matrix import Matrix
from .._legacy_fit.cellwise import learn_cells
from .._legacy_fit.chain import FEWEST_VALUES
from .._models import workloads
from .._models.gaussian.training import Training
from .._models.results import CellEstimates, CellTests, log_sidak
from .._utils.arrays import BoolArray, FloatArray, IntArray
from .._utils.parallel import blas_threads_for
from .._utils.parameters import check_verbose
from .._utils.workload import Workload
from ..cutoffs import ConformalCutoff, Cutoff, Evidence, QuantileCutoff
from ..exceptions import TooFewRowsError
from ._base import BaseDetector
from ._plot_data import PlotData
from ._raw_tables import RAW_NAN_POLICIES, read_raw_matrix
from ._row_scores import RowScores

_MOST_COLUMNS = 1_000  # the fit inverts five matrices of that size in each of eight rounds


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
    _nan_policies = RAW_NAN_POLICIES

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

    def _read_matrix(self, X: Any, *, reset: bool) -> Matrix:
        return read_raw_matrix(self, X, reset=reset)

    def _workload(self, data: Dataset) -> Workload:
        width = len(self._schema.numbers)
        return workloads.cells(data.table, width if width <= _MOST_COLUMNS else 0)

    def _fit_model(self, data: Dataset) -> RowScores:
        width, n_rows = len(self._schema.numbers), len(data.table)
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
        training = Training.of(data.table.read(), self._schema) if n_rows >= FEWEST_VALUES else None
        if training is None or not training.columns.numbers:
            raise TooFewRowsError(
                f"Too few rows: a column needs values in at least {FEWEST_VALUES} distinct rows, "
                f"and none has them among these {n_rows} sample(s). Add rows."
            )
        with blas_threads_for(width):
            self._model = learn_cells(training, int(self.verbose))
        tests = self._model.test_cells(data)
        self._cell_scores = data.expand(tests.log_pvalues)
        return _row_scores(tests)

    def _score_rows(self, data: Dataset) -> RowScores:
        return _row_scores(self._model.test_cells(data))

    def _evidence_scores(self, data: Dataset) -> FloatArray:
        if _counts_rows(self.cutoff):
            return super()._evidence_scores(data)
        log_p = self._model.test_cells(data).log_pvalues
        return log_p[~np.isnan(log_p)]

    def _set_threshold(self, cutoff: Cutoff, evidence: Evidence) -> None:
        if not _counts_rows(cutoff):
            scores = self._cell_scores[~np.isnan(self._cell_scores)]
            evidence = replace(evidence, scores=scores, n_tests=len(scores))
        super()._set_threshold(cutoff, evidence)

    def _describe(self, data: Dataset, rows: RowScores) -> None:
        counts = np.maximum(np.sum(~np.isnan(self._cell_scores), axis=1), 1.0)
        adjusted = np.exp(log_sidak(self._training_scores, counts))
        self.pvalues_ = np.where(self.untestable_, np.nan, adjusted)

    def _describe_other_rows(self, data: Dataset, rows: RowScores) -> None:
        self._cell_scores = data.expand(self._model.test_cells(data).log_pvalues)
        self._describe(data, rows)

    def _summary_columns(self) -> dict[str, Any]:
        return {"n_outlying_cells": np.sum(self._cell_scores < self.offset_, axis=1)}

    def _locate_errors(self, data: Dataset) -> CellEstimates:
        return self._model.locate_errors(data, self.offset_)


def _counts_rows(cutoff: str | Cutoff) -> bool:
    """A share is one of the rows. Every other cutoff is applied to the cells."""
    return cutoff == "conformal" or isinstance(cutoff, ConformalCutoff | QuantileCutoff)


def _row_scores(tests: CellTests) -> RowScores:
    scores = RowScores.of(
        np.abs(tests.distances).max(axis=1), np.nan_to_num(tests.log_pvalues).min(axis=1)
    )
    return replace(scores, untestable=np.isnan(tests.log_pvalues).mean(axis=1) == 1)
