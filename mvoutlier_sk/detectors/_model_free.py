"""The public methods of the detectors that look at all columns alike."""

from typing import Any, Self

from .._data.dataset import Dataset
from .._data.matrix import Matrix
from .._least_squares.degeneracy import warn_about_responses
from .._least_squares.deleted_residuals import DeletedResiduals
from .._utils.arrays import FloatArray, IntArray
from .._utils.parameters import check_flag
from ._base import BaseDetector


class ModelFreeDetector(BaseDetector):
    """Adds ``include_y`` to the contract.

    The columns of X enter the fit as predictors, so that a category seen once is untestable
    rather than infinitely far out. The hooks get the joint test of all columns.
    """

    include_y: bool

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

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_flag("include_y", self.include_y)

    def _uses_intercept(self) -> bool:
        return True

    def _find_responses(self, X: Matrix, y: Any) -> tuple[bool, list[int]]:
        return bool(self.include_y) and y is not None, []

    def _view(self, tests: DeletedResiduals) -> DeletedResiduals:
        return tests.jointly()

    def _describe_model(self, data: Dataset, tests: DeletedResiduals) -> None:
        fit = self._reference.fit
        self.rank_ = fit.rank - 1 + fit.response_rank
        warn_about_responses(data, fit, measures_residuals=False)
