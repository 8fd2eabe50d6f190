"""What the detectors that rest on a least-squares fit share."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._data.dataset import Dataset, warn_about_untestable, warn_without_responses
from .._least_squares.degeneracy import check_row_count
from .._least_squares.deleted_residuals import DeletedResiduals
from .._least_squares.fingerprints import RowIndex
from .._least_squares.fit import fit_linear
from .._least_squares.leave_one_out import LeaveOneOutFit, fit_leave_one_out
from .._storage import stored
from .._utils.arrays import BoolArray, FloatArray, IntArray
from .._utils.parallel import blas_threads_for
from ..cutoffs import Cutoff, Evidence
from ._base import BaseDetector
from ._row_scores import RowScores

_PREDICTOR_LEVEL = 0.05  # over all training rows, for rows that come without their responses

Scores = tuple[FloatArray, FloatArray]
"""Each row's statistic and score."""


@dataclass(frozen=True)
class TestedRows(RowScores):
    """Scores, with the deleted residuals that they follow from."""

    __test__ = False  # not for pytest

    tests: DeletedResiduals
    overridden: BoolArray | np.bool_ = np.False_

    @classmethod
    def of_tests(
        cls, tests: DeletedResiduals, statistic: FloatArray, score: FloatArray
    ) -> TestedRows:
        return cls(statistic, score, tests.untestable, tests.broken, tests.dims, tests)


@stored("pinned_rows")
@dataclass(frozen=True)
class ScoreOverrides:
    """Training rows whose score no formula gives, such as those flagged through a group."""

    index: RowIndex
    score: FloatArray


class LeastSquaresDetector(BaseDetector):
    """A detector supplies ``_compute_scores``, a formula in each row's deleted residual."""

    _reference: LeaveOneOutFit
    _pinned: ScoreOverrides | None

    @abstractmethod
    def _compute_scores(self, data: Dataset, tests: DeletedResiduals) -> Scores:
        """The statistic and the score of any rows, in arrays that the caller may change."""

    @abstractmethod
    def _uses_intercept(self) -> bool: ...

    def _check_row_count(self, data: Dataset) -> None:
        """Refuse, before any fit, a table with no more rows than columns."""
        check_row_count(data, self._uses_intercept())

    def _fit_rows(self, data: Dataset) -> DeletedResiduals:
        """Fit the model and test the training rows. By default, least squares on all rows."""
        return self._fit_reference(data)

    def _view(self, tests: DeletedResiduals) -> DeletedResiduals:
        """The tests as ``_compute_scores`` is to see them."""
        return tests

    # The contract's hooks.

    def _fit_in_place(self, data: Dataset, cutoff: Cutoff) -> None:
        with blas_threads_for(len(data.table.columns)):
            super()._fit_in_place(data, cutoff)

    def _fit_model(self, data: Dataset) -> RowScores:
        self._check_row_count(data)
        self._pinned = None
        return self._scores_of(data, self._fit_rows(data))

    def _score_rows(self, data: Dataset) -> RowScores:
        return self._scores_of(data, self._test_rows(data))

    def _evidence(self, rows: Any) -> Evidence:
        rank, n_rows = rows.tests.rank, rows.tests.n_rows
        return replace(super()._evidence(rows), n_coefficients=rank, residual_df=n_rows - rank)

    def _final_scores(self, data: Dataset) -> RowScores:
        return self._apply_overrides(super()._final_scores(data))

    def _score_predictors(self, data: Dataset, method: str) -> RowScores:
        warn_without_responses(type(self).__name__, method)
        weight = self._typical_weight()
        typical = None if weight is None else np.full(data.n_rows, weight)
        tests = self._reference.test_predictors(replace(data.table, source_weights=typical))
        level = np.log(_PREDICTOR_LEVEL / np.count_nonzero(~self.untestable_))
        score = self.offset_ + tests.log_pvalues() - level
        return TestedRows.of_tests(tests, tests.t2_over_df, score)

    def _warn_about_untestable(self, data: Dataset, rows: RowScores) -> None:
        warn_about_untestable(data, rows.untestable)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if hasattr(self, "_reference") and not hasattr(self, "_n_responses"):  # format 1
            fit = self._reference.fit
            self._n_responses = len(fit.scaling.center) - fit.n_predictors

    # Tools.

    def _typical_weight(self) -> float | None:
        return self._mean_weight

    def _fit_reference(self, data: Dataset, support: BoolArray | None = None) -> DeletedResiduals:
        """Make the support (all rows by default) what rows are judged against, and test them."""
        fit = None
        if support is None:
            fit = fit_linear(data.table, self._uses_intercept())
            check_row_count(data, self._uses_intercept(), fit)
        self._reference, tests = fit_leave_one_out(data.table, self._uses_intercept(), support, fit)
        return self._view(tests)

    def _test_rows(self, data: Dataset) -> DeletedResiduals:
        with blas_threads_for(len(data.table.columns)):
            return self._view(self._reference.test(data.table))

    def _scores_of(self, data: Dataset, tests: DeletedResiduals) -> TestedRows:
        return TestedRows.of_tests(tests, *self._compute_scores(data, tests))

    def _override(self, rows: TestedRows, which: IntArray, score: FloatArray) -> TestedRows:
        """Give these rows, and rows identical to them, these scores now and when scored later."""
        if len(which):
            self._pinned = ScoreOverrides(RowIndex.of(rows.tests.keys.take(which)), score)
        return self._apply_overrides(rows)

    def _apply_overrides(self, rows: Any) -> TestedRows:
        if self._pinned is None:
            return rows
        found = self._pinned.index.find(rows.tests.keys)
        overridden = found >= 0
        rows.score[overridden] = self._pinned.score[found[overridden]]
        return replace(rows, untestable=rows.untestable & ~overridden, overridden=overridden)
