"""The detector contract: fitting, thresholding, scoring and the summary."""

from __future__ import annotations

from abc import ABCMeta, abstractmethod
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, OutlierMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .. import cutoffs
from .._data import dataset
from .._data.dataset import Dataset, warn_about_untestable, warn_without_responses
from .._data.index import keep_index, make_frame
from .._data.matrix import Matrix
from .._least_squares.degeneracy import check_row_count
from .._least_squares.deleted_residuals import DeletedResiduals
from .._least_squares.fingerprints import RowIndex
from .._least_squares.fit import fit_linear
from .._least_squares.leave_one_out import LeaveOneOutFit, fit_leave_one_out
from .._storage import StoredMixin, stored
from .._utils.arrays import BoolArray, FloatArray, IntArray
from .._utils.parallel import blas_threads_for
from .._utils.parameters import check_probability
from ..cutoffs import Cutoff, Evidence

_PREDICTOR_LEVEL = 0.05  # over all training rows, for rows that come without their responses


@dataclass(frozen=True)
class RowScores:
    """Per row: the method's own figure, and the score (higher is more normal)."""

    statistic: FloatArray
    score: FloatArray


@stored("pinned_rows")
@dataclass(frozen=True)
class PinnedRows:
    """Training rows whose score no formula gives, such as those flagged through a group."""

    index: RowIndex
    score: FloatArray


class BaseDetector(StoredMixin, OutlierMixin, BaseEstimator, metaclass=ABCMeta):
    """A detector supplies its parameters and ``_compute_scores``; the other hooks are optional.

    ``fit`` calls the hooks in the order in which they stand here. They see only usable rows:
    ``data.table`` has no gaps and no zero weights, and ``data.expand`` restores the length.
    """

    __metadata_request__predict: ClassVar = {"y": True}
    __metadata_request__decision_function: ClassVar = {"y": True}

    _kind: ClassVar[str] = "pvalue"  # what the score is; see Evidence.kind

    cutoff: str | Cutoff
    nan_policy: str

    offset_: float
    labels_: IntArray
    statistic_: FloatArray
    pvalues_: FloatArray
    untestable_: BoolArray
    _training_scores: FloatArray
    _reference: LeaveOneOutFit
    _pinned: PinnedRows | None

    def _check_parameters(self) -> None:
        if hasattr(self, "alpha"):
            check_probability("alpha", self.alpha)

    def _check_row_count(self, data: Dataset) -> None:
        """Refuse, before any fit, a table with no more rows than columns."""
        check_row_count(data, self._uses_intercept())

    def _fit_rows(self, data: Dataset) -> DeletedResiduals:
        """Fit the model and test the training rows. By default, least squares on all rows."""
        return self._fit_reference(data)

    @abstractmethod
    def _compute_scores(self, data: Dataset, tests: DeletedResiduals) -> RowScores:
        """The statistic and the score of any rows, in arrays that the caller may change."""

    def _evidence(self, scores: FloatArray, tests: DeletedResiduals) -> Evidence:
        alpha = getattr(self, "alpha", None)
        return Evidence(
            scores=scores,
            alpha=float(alpha) if isinstance(alpha, Real) else 0.05,
            n_tests=len(scores),
            kind=self._kind,
            n_dimensions=tests.dims,
            n_coefficients=tests.rank,
            residual_df=tests.n_rows - tests.rank,
        )

    def _refine(
        self, data: Dataset, tests: DeletedResiduals, verdict: RowScores
    ) -> tuple[DeletedResiduals, RowScores]:
        """Work that needs ``offset_``. It may refit the reference, and may ``_pin`` rows."""
        return tests, verdict

    def _describe(self, data: Dataset, tests: DeletedResiduals, verdict: RowScores) -> None:
        """Set fitted attributes beyond the common ones, which are set by now."""

    def _summary_columns(self) -> dict[str, Any]:
        """Further columns for ``summary``."""
        return {}

    # What the two families, with and without a regression, fill in.

    @abstractmethod
    def _find_responses(self, X: Matrix, y: Any) -> tuple[bool, list[int]]:
        """Whether y holds the responses, and otherwise which columns of X do."""

    @abstractmethod
    def _uses_intercept(self) -> bool: ...

    def _view(self, tests: DeletedResiduals) -> DeletedResiduals:
        """The tests as ``_compute_scores`` is to see them."""
        return tests

    @abstractmethod
    def _describe_model(self, data: Dataset, tests: DeletedResiduals) -> None:
        """Set the family's fitted attributes, and warn about what the fit found."""

    # Tools for the hooks.

    def _fit_reference(self, data: Dataset, support: BoolArray | None = None) -> DeletedResiduals:
        """Make the support (all rows by default) what rows are judged against, and test them."""
        fit = None
        if support is None:
            fit = fit_linear(data.table, self._uses_intercept())
            check_row_count(data, self._uses_intercept(), fit)
        self._reference, tests = fit_leave_one_out(data.table, self._uses_intercept(), support, fit)
        return self._view(tests)

    def _pin(
        self, tests: DeletedResiduals, verdict: RowScores, rows: IntArray, score: FloatArray
    ) -> None:
        """Give these rows, and rows identical to them, these scores now and when scored later."""
        if len(rows):
            self._pinned = PinnedRows(RowIndex.of(tests.keys.take(rows)), score)
            self._apply_pins(tests, verdict.score)

    def _per_row(self, data: Dataset, tests: DeletedResiduals, values: FloatArray) -> FloatArray:
        """A fitted attribute at full length, NaN for untestable rows. It may reuse ``values``."""
        if tests.untestable.any():
            values = values.copy()
            values[tests.untestable] = np.nan
        return data.expand(values)

    # Fitting.

    def _fit(self, X: Any, y: Any, sample_weight: Any) -> Self:
        # Work on a copy, so that a failure leaves this estimator as it was.
        fresh: Any = object.__new__(type(self))
        stale = {*getattr(self, "_fitted_names", ()), "_fitted_names"}
        vars(fresh).update({k: v for k, v in vars(self).items() if k not in stale})
        unfitted = set(vars(fresh))
        fresh._check_parameters()
        cutoff = cutoffs._resolve(self.cutoff, self._kind, type(self).__name__)
        data = fresh._read_training_data(X, y, sample_weight)
        with blas_threads_for(len(data.table.columns)):
            fresh._fit_in_place(data, cutoff)
        fresh._fitted_names = sorted(set(vars(fresh)) - unfitted)
        self.__dict__ = vars(fresh)
        return self

    def _fit_in_place(self, data: Dataset, cutoff: Cutoff) -> None:
        self._pinned = None
        tests = self._fit_rows(data)
        verdict = self._compute_scores(data, tests)

        scores = verdict.score[~tests.untestable] if tests.untestable.any() else verdict.score[:]
        scores.flags.writeable = False
        offset = cutoff.threshold(self._evidence(scores, tests))
        if not (isinstance(offset, Real) and np.isfinite(float(offset))):
            raise ValueError(f"{cutoff!r}.threshold must return a finite number; got {offset!r}.")
        self.offset_ = float(offset)
        self._settle(tests, verdict.score)
        tests, verdict = self._refine(data, tests, verdict)

        self._training_scores = data.expand(verdict.score, self._neutral_score)
        self.labels_ = self._label(self._training_scores)
        self.untestable_ = data.expand(tests.untestable, True)
        self.statistic_ = self._per_row(data, tests, verdict.statistic)
        if self._kind == "pvalue":
            self.pvalues_ = self._per_row(data, tests, np.exp(verdict.score))
        self._describe_model(data, tests)
        self._describe(data, tests, verdict)
        warn_about_untestable(data, tests.untestable)

    def _read_training_data(self, X: Any, y: Any, sample_weight: Any) -> Dataset:
        features = self._read_features(X, reset=True)
        self._takes_y, self._response_columns = self._find_responses(features, y)
        responses = dataset.read_responses(y, features) if self._takes_y else None
        weights = None if sample_weight is None else dataset.read_weights(sample_weight, features)
        data = dataset.assemble(
            features, responses, weights, self.nan_policy, self._response_columns
        )
        self._check_row_count(data)
        self._response_names = None if responses is None else dataset.text_names(responses.names)
        self._index = keep_index(data.index)
        used = data.table.weights
        self._mean_weight = None if used is None else float(np.mean(used / used.max()) * used.max())
        return data

    def _read_features(self, X: Any, *, reset: bool) -> Matrix:
        features = dataset.read_features(X)
        named = features.values if features.names is None else X
        validate_data(self, named, reset=reset, skip_check_array=True)
        return features

    # Scoring.

    def _read_rows(self, X: Any, y: Any, sample_weight: Any) -> Dataset:
        """Rows to be scored. If y is needed and not given, a placeholder stands in for it."""
        check_is_fitted(self)
        features, fit = self._read_features(X, reset=False), self._reference.fit
        responses = None
        if self._takes_y:
            typical = fit.scaling.center[fit.n_predictors :]
            if y is None:
                responses = dataset.placeholder_responses(typical, len(features.values))
            else:
                responses = dataset.read_responses(y, features)
                dataset.check_same_responses(responses, len(typical), self._response_names)
        sample_weight = self._mean_weight if sample_weight is None else sample_weight
        weights = None if sample_weight is None else dataset.read_weights(sample_weight, features)
        return dataset.assemble(
            features, responses, weights, self.nan_policy, self._response_columns
        )

    def _require_responses(self, y: Any, method: str) -> None:
        if self._takes_y and y is None:
            raise ValueError(f"{type(self).__name__} was fitted with y, so {method} needs y too.")

    def _test_rows(self, data: Dataset) -> DeletedResiduals:
        with blas_threads_for(len(data.table.columns)):
            return self._view(self._reference.test(data.table))

    def _score_rows(self, data: Dataset) -> tuple[DeletedResiduals, RowScores, BoolArray]:
        """The tests, the verdict with its final scores, and a mask of the pinned rows."""
        tests = self._test_rows(data)
        verdict = self._compute_scores(data, tests)
        self._settle(tests, verdict.score)
        return tests, verdict, self._apply_pins(tests, verdict.score)

    def _score(self, X: Any, y: Any, sample_weight: Any, method: str) -> FloatArray:
        data = self._read_rows(X, y, sample_weight)
        if not len(data.table):
            return np.full(data.n_rows, self._neutral_score)
        if self._takes_y and y is None:
            warn_without_responses(type(self).__name__, method)
            typical = None if self._mean_weight is None else np.full(data.n_rows, self._mean_weight)
            tests = self._reference.test_predictors(replace(data.table, source_weights=typical))
            level = np.log(_PREDICTOR_LEVEL / np.count_nonzero(~self.untestable_))
            score = self.offset_ + tests.log_pvalues() - level
            self._settle(tests, score)
        else:
            tests, verdict, pinned = self._score_rows(data)
            score = verdict.score
            warn_about_untestable(data, tests.untestable & ~pinned)
        return data.expand(score, self._neutral_score)

    @property
    def _neutral_score(self) -> float:
        return max(self.offset_, 0.0)

    def _settle(self, tests: DeletedResiduals, score: FloatArray) -> None:
        """Whatever the cutoff, a broken relation is an outlier and an untestable row is not."""
        score[tests.broken] = np.minimum(score[tests.broken], self.offset_ - 1 - abs(self.offset_))
        score[tests.untestable] = self._neutral_score

    def _apply_pins(self, tests: DeletedResiduals, score: FloatArray) -> BoolArray:
        if self._pinned is None:
            return np.zeros(len(score), dtype=bool)
        found = self._pinned.index.find(tests.keys)
        pinned = found >= 0
        score[pinned] = self._pinned.score[found[pinned]]
        return pinned

    def _label(self, scores: FloatArray) -> IntArray:
        return np.where(scores < self.offset_, -1, 1)

    def summary(self) -> Any:
        """A pandas DataFrame with a line for each training row, on the caller's index.

        Every detector gives ``outlier``, ``statistic``, ``score`` and ``untestable``, and
        ``pvalue`` and ``leverage`` where they apply. Some add columns of their own.
        """
        check_is_fitted(self)
        columns = {
            "outlier": self.labels_ == -1,
            "statistic": self.statistic_,
            "pvalue": getattr(self, "pvalues_", None),
            "leverage": getattr(self, "leverage_", None),
            **self._summary_columns(),
            "score": self._training_scores,
            "untestable": self.untestable_,
        }
        present = {name: values for name, values in columns.items() if values is not None}
        return make_frame(present, self._index, "summary()")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = isinstance(self.nan_policy, str) and self.nan_policy == "omit"
        return tags
