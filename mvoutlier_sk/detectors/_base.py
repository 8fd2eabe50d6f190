"""The detector contract: fitting, thresholding, scoring and the summary. It knows no model."""

from __future__ import annotations

from abc import ABCMeta, abstractmethod
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, OutlierMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .. import cutoffs
from .._data import dataset
from .._data.containers import check_column_order
from .._data.dataset import Dataset
from .._data.frames import in_memory
from .._data.index import keep_index, make_frame
from .._data.matrix import Matrix, read_matrix
from .._storage import StoredMixin
from .._utils.arrays import BoolArray, FloatArray, IntArray
from .._utils.parameters import check_choice, check_probability
from ..cutoffs import Cutoff, Evidence
from ._plot_data import PlotData
from ._row_scores import RowScores


class BaseDetector(StoredMixin, OutlierMixin, BaseEstimator, metaclass=ABCMeta):
    """A detector supplies its parameters, ``_fit_model`` and ``_score_rows``.

    The hooks see only usable rows: ``data.table`` has no omitted rows and no zero weights, and
    ``data.expand`` restores the length.
    """

    __metadata_request__predict: ClassVar = {"y": True}
    __metadata_request__decision_function: ClassVar = {"y": True}

    _kind: ClassVar[str] = "pvalue"  # what the score is; see Evidence.kind
    _plot_data: ClassVar[type[PlotData]] = PlotData  # all that a Display may ask for
    _nan_policies: ClassVar[tuple[str, ...]] = dataset.NAN_POLICIES

    cutoff: str | Cutoff
    nan_policy: str

    offset_: float
    labels_: IntArray
    statistic_: FloatArray
    pvalues_: FloatArray
    untestable_: BoolArray
    _training_scores: FloatArray

    # The hooks.

    @abstractmethod
    def _fit_model(self, data: Dataset) -> RowScores:
        """Fit the model, and judge each training row against the others."""

    @abstractmethod
    def _score_rows(self, data: Dataset) -> RowScores:
        """Judge any rows. A training row gets what ``_fit_model`` gave it."""

    def _evidence(self, rows: RowScores) -> Evidence:
        """What the cutoff is told about the training rows."""
        scores = rows.score[~rows.untestable] if rows.untestable.any() else rows.score[:]
        alpha = getattr(self, "alpha", None)
        return Evidence(
            scores=scores,
            alpha=float(alpha) if isinstance(alpha, Real) else 0.05,
            n_tests=len(scores),
            kind=self._kind,
            n_dimensions=rows.n_dimensions,
        )

    def _describe(self, data: Dataset, rows: RowScores) -> None:
        """Set fitted attributes beyond the common ones, which are set by now."""

    # The public methods.

    def fit(self, X: Any, y: Any = None) -> Self:
        """Judge each row against the others, and fix the threshold.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_features)
            The measurements.
        y : array-like of shape (n_samples,) or (n_samples, n_targets), optional
            Ignored, unless ``include_y`` joins it to X.
        """
        return self._fit(X, y, None)

    def fit_predict(self, X: Any, y: Any = None) -> IntArray:
        """Fit, and return the training labels: -1 for an outlier and +1 for any other row."""
        return self._fit(X, y, None).labels_.copy()

    def score_samples(self, X: Any, y: Any = None) -> FloatArray:
        """Each row's score; higher is more normal.

        A training row is recognised and judged against the other training rows, and a new row
        against them all. If y was included in ``fit`` and is missing here, the detector warns
        and judges X alone.
        """
        return self._score(X, y, None, "score_samples")

    def decision_function(self, X: Any, y: Any = None) -> FloatArray:
        """``score_samples`` less ``offset_``: negative for an outlier."""
        return self._score(X, y, None, "decision_function") - self.offset_

    def predict(self, X: Any, y: Any = None) -> IntArray:
        """-1 where ``decision_function`` is negative, and +1 elsewhere."""
        return self._label(self._score(X, y, None, "predict"))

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

    def _summary_columns(self) -> dict[str, Any]:
        return {}

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = isinstance(self.nan_policy, str) and self.nan_policy in (
            "omit",
            "use",
        )
        return tags

    # Fitting.

    def _check_parameters(self) -> None:
        if hasattr(self, "alpha"):
            check_probability("alpha", self.alpha)

    def _fit(self, X: Any, y: Any, sample_weight: Any) -> Self:
        # Work on a copy, so that a failure leaves this estimator as it was.
        fresh: Any = object.__new__(type(self))
        stale = {*getattr(self, "_fitted_names", ()), "_fitted_names"}
        vars(fresh).update({k: v for k, v in vars(self).items() if k not in stale})
        unfitted = set(vars(fresh))
        fresh._check_parameters()
        cutoff = cutoffs._resolve(self.cutoff, self._kind, type(self).__name__)
        fresh._fit_in_place(fresh._read_training_data(X, y, sample_weight), cutoff)
        fresh._fitted_names = sorted(set(vars(fresh)) - unfitted)
        self.__dict__ = vars(fresh)
        return self

    def _fit_in_place(self, data: Dataset, cutoff: Cutoff) -> None:
        rows = self._apply_cutoff(data, self._fit_model(data), cutoff)
        self._training_scores = data.expand(rows.score, self._neutral_score)
        self.labels_ = self._label(self._training_scores)
        self.untestable_ = data.expand(rows.untestable, True)
        self.statistic_ = rows.at_full_length(data, rows.statistic)
        if self._kind == "pvalue":
            self.pvalues_ = rows.at_full_length(data, np.exp(rows.score))
        self._describe(data, rows)
        self._warn_about_untestable(data, rows)
        self._warn_about_model(data, rows)

    # Thresholding.

    def _apply_cutoff(self, data: Dataset, rows: RowScores, cutoff: Cutoff) -> RowScores:
        """Fix ``offset_``, and return the training rows with their final scores."""
        evidence = self._evidence(rows)
        evidence.scores.flags.writeable = False
        offset = cutoff.threshold(evidence)
        if not (isinstance(offset, Real) and np.isfinite(float(offset))):
            raise ValueError(f"{cutoff!r}.threshold must return a finite number; got {offset!r}.")
        self.offset_ = float(offset)
        return self._settle(rows)

    def _settle(self, rows: RowScores) -> RowScores:
        """Put the rows that no cutoff decides on their side of the threshold, in place."""
        score, below = rows.score, self.offset_ - 1 - abs(self.offset_)
        score[rows.always_outlier] = np.minimum(score[rows.always_outlier], below)
        score[rows.untestable] = self._neutral_score
        return rows

    @property
    def _neutral_score(self) -> float:
        return max(self.offset_, 0.0)

    def _label(self, scores: FloatArray) -> IntArray:
        return np.where(scores < self.offset_, -1, 1)

    # Reading.

    def _find_responses(self, X: Matrix, y: Any) -> tuple[bool, list[int]]:
        """Whether y holds the responses, and otherwise which columns of X do."""
        return False, []

    def _read_training_data(self, X: Any, y: Any, sample_weight: Any) -> Dataset:
        features = self._read_features(X, reset=True)
        self._takes_y, self._response_columns = self._find_responses(features, y)
        responses = dataset.read_responses(y, features) if self._takes_y else None
        data = self._assemble(features, responses, sample_weight)
        self._response_names = None if responses is None else dataset.label_texts(responses.names)
        self._n_responses = data.table.n_responses
        self._index = keep_index(data.index)
        used = data.table.weights
        self._mean_weight = None
        if used is not None and len(used):
            self._mean_weight = float(np.mean(used / used.max()) * used.max())
        return data

    def _read_rows(self, X: Any, y: Any, sample_weight: Any) -> Dataset:
        """Rows to be scored. If y is needed and not given, a placeholder stands in for it."""
        check_is_fitted(self)
        features, responses = self._read_features(X, reset=False), None
        if self._takes_y and y is None:
            responses = dataset.placeholder_responses(self._n_responses, len(features.values))
        elif self._takes_y:
            responses = dataset.read_responses(y, features)
            dataset.check_same_responses(responses, self._n_responses, self._response_names)
        weights = self._mean_weight if sample_weight is None else sample_weight
        return self._assemble(features, responses, weights)

    def _read_features(self, X: Any, *, reset: bool) -> Matrix:
        X = in_memory(X)
        features = dataset.check_features(self._read_matrix(X, reset=reset))
        named = features.values if features.names is None else X
        validate_data(self, named, reset=reset, skip_check_array=True)
        check_column_order(self, features.names, reset=reset)
        return features

    def _read_matrix(self, X: Any, *, reset: bool) -> Matrix:
        return read_matrix(X, "X")

    def _assemble(self, X: Matrix, y: Matrix | None, sample_weight: Any) -> Dataset:
        check_choice("nan_policy", self.nan_policy, self._nan_policies)
        weights = None if sample_weight is None else dataset.read_weights(sample_weight, X)
        return dataset.assemble(X, y, weights, self.nan_policy, self._response_columns)

    def _require_responses(self, y: Any, method: str) -> None:
        if self._takes_y and y is None:
            raise ValueError(f"{type(self).__name__} was fitted with y, so {method} needs y too.")

    # Scoring.

    def _score(self, X: Any, y: Any, sample_weight: Any, method: str) -> FloatArray:
        data = self._read_rows(X, y, sample_weight)
        if not len(data.table):
            return np.full(data.n_rows, self._neutral_score)
        if self._takes_y and y is None:
            rows = self._settle(self._score_predictors(data, method))
        else:
            rows = self._final_scores(data)
            self._warn_about_untestable(data, rows)
        return data.expand(rows.score, self._neutral_score)

    def _final_scores(self, data: Dataset) -> RowScores:
        return self._settle(self._score_rows(data))

    def _score_predictors(self, data: Dataset, method: str) -> RowScores:
        """Judge rows that came without the y that ``fit`` had, if the model can."""
        raise ValueError(f"{type(self).__name__} was fitted with y, so {method} needs y too.")

    def _warn_about_untestable(self, data: Dataset, rows: RowScores) -> None:
        """Only a model knows why a row is untestable."""

    def _warn_about_model(self, data: Dataset, rows: RowScores) -> None:
        """Say if the flags, which are set by now, are probably the model's fault."""
