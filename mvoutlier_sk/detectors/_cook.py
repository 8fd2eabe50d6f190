"""Cook's distance."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._data.dataset import Dataset
from .._distributions.thresholds import cooks_confidence
from .._influence import critical_values
from .._influence.contrast import Restriction, contrast_distance, read_contrast
from .._least_squares.deleted_residuals import DeletedResiduals
from .._least_squares.leave_one_out import LeaveOneOutFit, fit_leave_one_out
from .._utils.arrays import FloatArray
from .._utils.parameters import check_probability
from ..cutoffs import Cutoff
from ._least_squares import Scores
from ._regression import RegressionDetector, RegressionPlotData
from ._row_scores import RowScores


class CookPlotData(RegressionPlotData):
    def cooks_distance(self) -> FloatArray:
        return self._spread(self._scores.statistic)

    def cooks_contours(self) -> list[tuple[FloatArray, FloatArray]]:
        """The threshold as a curve. With a contrast, D depends on more than the two axes."""
        if self._detector._restricted is not None or self.threshold >= 0:
            return []
        rank, dofs = self._scores.tests.rank, np.unique(self._dof[self._testable]).tolist()
        return [critical_values.cooks_contour(-self.threshold, rank, dof) for dof in dofs]


class CooksDistanceDetector(RegressionDetector):
    """Flag the rows that move the coefficients: D = (β - β₍ᵢ₎)'X'X(β - β₍ᵢ₎)/(q s²).

    For several responses it is Barrett and Ling's form, ν r h/(q (1 - h)²). The score is -D, and
    a new row gets the distance that it would have if it alone were appended. D measures
    influence and is no test: a wrong row of low leverage can have a small D.

    Parameters
    ----------
    cutoff : str or Cutoff, default="confidence"
        See :mod:`mvoutlier_sk.cutoffs`. ``FixedCutoff(4 / n)`` is the common rule of thumb.
    confidence : float, default=0.1
        Flag a row whose deletion moves the estimate out of the confidence region of this level.
        Cook advises staying well within 10%.
    contrast : list of str or int, or array of shape (n_contrasts, n_coefficients), optional
        Measure only the influence on the coefficients of these columns of X, or on these linear
        combinations. A matrix must be 2-D, with the intercept's column first if there is one.
    responses : "all" or list of str or int, optional
        The columns of X that are the responses; y is then ignored.
    fit_intercept : bool, default=True
        Whether the regression has an intercept.
    nan_policy : {"raise", "omit"}, default="raise"
        With "omit", a row that has a missing value is untestable.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        -1 for an outlier and +1 for any other row.
    statistic_ : ndarray of shape (n_samples,)
        D.
    confidence_ : ndarray of shape (n_samples,)
        The level of the confidence region to whose edge deleting the row moves the coefficients.
    leverage_, untestable_ : ndarray of shape (n_samples,)
        The leverages h, and a mask of the rows that have no distance.
    offset_ : float
        Minus the limit on D.
    coef_, intercept_
        Shaped as LinearRegression's. A redundant predictor gets 0.
    rank_ : int
        The rank of the design, intercept included.

    Examples
    --------
    >>> from mvoutlier_sk import CooksDistanceDetector
    >>> from mvoutlier_sk.datasets import load_longley
    >>> X, y = load_longley(return_X_y=True)
    >>> X[CooksDistanceDetector().fit_predict(X, y) == -1, -1]
    array([1951., 1962.])
    """

    _kind = "cook"
    _plot_data = CookPlotData

    def __init__(
        self,
        *,
        cutoff: str | Cutoff = "confidence",
        confidence: float = 0.1,
        contrast: Any = None,
        responses: Any = None,
        fit_intercept: bool = True,
        nan_policy: str = "raise",
    ) -> None:
        self.cutoff = cutoff
        self.confidence = confidence
        self.contrast = contrast
        self.responses = responses
        self.fit_intercept = fit_intercept
        self.nan_policy = nan_policy

    @property
    def confidence_(self) -> FloatArray:
        distances, fit = self.statistic_, self._reference.fit
        dims = max(fit.response_rank, 1)
        return cooks_confidence(distances, self._n_coefficients, dims, fit.residual_df)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_probability("confidence", self.confidence)

    def _fit_rows(self, data: Dataset) -> DeletedResiduals:
        tests = self._fit_reference(data)
        self._restricted: tuple[Restriction, LeaveOneOutFit] | None = None
        self._n_coefficients = tests.rank
        if self.contrast is not None:
            intercept = self._uses_intercept()
            restriction = Restriction.of(read_contrast(self.contrast, data, intercept), intercept)
            reference, restricted = fit_leave_one_out(
                restriction.apply(data.table), restriction.intercept, ~tests.untestable
            )
            self._restricted = restriction, reference
            self._n_coefficients -= restricted.rank
        if self._n_coefficients < 1:
            raise ValueError(
                "Cook's distance has no coefficient to measure: the model has none, or the other "
                "predictors already span what contrast picks. Use fit_intercept=True, or list "
                "collinear columns (such as all dummies of one category) together."
            )
        return tests

    def _compute_scores(self, data: Dataset, tests: DeletedResiduals) -> Scores:
        if self._restricted is None:
            distance = tests.cooks_distance()
        else:
            restriction, reference = self._restricted
            restricted = reference.test(restriction.apply(data.table), tests.own_weight)
            distance = contrast_distance(tests, restricted)
        return distance, -distance

    def _fit_model(self, data: Dataset) -> RowScores:
        rows = super()._fit_model(data)
        own = {"confidence": self.confidence, "n_coefficients": self._n_coefficients}
        return replace(rows, facts={**rows.facts, **own})
