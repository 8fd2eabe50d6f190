"""Regression outliers that cannot hide each other."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import misfit
from .._data.dataset import Dataset
from .._data.index import text_column
from .._least_squares.deleted_residuals import DeletedResiduals
from .._models import workloads
from .._models.high_breakdown import (
    HighBreakdownFit,
    fit_high_breakdown,
    set_aside,
    trimmed_tests,
    without_fills,
)
from .._models.linear import complete_rows
from .._robust import searches
from .._utils.arrays import BoolArray, FloatArray
from .._utils.parameters import check_verbose, read_numbers
from .._utils.workload import Workload
from ..cutoffs import Cutoff
from ._least_squares import Scores
from ._reading import InputSpec
from ._regression import RegressionDetector, RegressionPlotData
from ._row_scores import RowScores

_KINDS = ("regular", "vertical outlier", "good leverage", "bad leverage", "untestable")


class HighBreakdownPlotData(RegressionPlotData):
    def robust_leverage(self) -> tuple[FloatArray, list[float]]:
        """The distances from the bulk of the predictors, and the limits on them."""
        self._linear_view()
        if self._detector._bulk is None:
            raise ValueError(
                "The outlier map needs predictors, and this detector was fitted with responses "
                "only. ChiSquarePlotDisplay and ScoreDisplay suit it."
            )
        distances, limits = self._detector._bulk.measure(self._data.table)
        return self._spread(distances), self._lines(distances, limits)

    def _distances(self) -> FloatArray:
        return self._scores.statistic


class AdaptivePlotData(HighBreakdownPlotData):
    """The flags are the detector's. Leverages and distances describe the linear fit."""

    _is_linear_view = False

    def _linear_view(self) -> None:
        detector = self._detector
        if not detector._has_linear_fit:
            raise ValueError(
                "This picture shows the linear fit, and the table had too few complete rows for "
                "one. ResidualDisplay and ScoreDisplay suit it."
            )
        if not self._is_linear_view:
            self._data = complete_rows(detector._as_fitted(self._data))[0]
            if self._scores.tests is None:
                self._scores = detector._score_complete_rows(self._data)
            self._testable, self._is_linear_view = ~self._scores.untestable, True

    def _is_exact_test(self) -> bool:
        return self._detector.model_ == "linear" and super()._is_exact_test()


class TrimmedRegressionDetector(RegressionDetector):
    """What the detectors that hold a ``HighBreakdownFit`` share. Each makes that fit itself."""

    _plot_data = HighBreakdownPlotData

    n_starts: int
    n_jobs: int | None
    random_state: Any
    genuine_values: Any
    verbose: int

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_verbose(self.verbose)
        searches.check_search_parameters(self.n_starts, self.n_jobs, self.random_state)

    def _workload(self, data: Dataset) -> Workload:
        return workloads.robust_search(data.table, self.n_starts)

    def _keep_fit(self, data: Dataset, fit: HighBreakdownFit) -> RowScores:
        """Set the fitted attributes that no threshold affects, and score the fitted rows."""
        self._reference, self._kept_variance, self._bulk = (
            fit.reference,
            fit.kept_variance,
            fit.bulk,
        )
        self.support_ = data.expand(fit.support, False)
        self.covariance_ = fit.reference.fit.residual_covariance / fit.kept_variance
        self._set_robust_leverage(data, fit.tests, fit.robust_leverage, fit.is_far_in_x)
        self._describe_fit(data, fit.tests)
        return replace(self._scores_of(data, fit.tests), filled=fit.filled)

    def _compute_scores(self, data: Dataset, tests: DeletedResiduals) -> Scores:
        return trimmed_tests(tests, self._kept_variance)

    def _describe_leverages(self, data: Dataset, tests: DeletedResiduals) -> None:
        """Of rows that are given later."""
        distances: FloatArray = np.zeros(len(data.table))
        limits = distances
        if self._bulk is not None:
            distances, limits = self._bulk.measure(data.table)
        self.leverage_ = data.expand(tests.leverage)
        self._set_robust_leverage(data, tests, distances, distances > limits)

    def _set_robust_leverage(
        self, data: Dataset, tests: DeletedResiduals, distances: FloatArray, is_far: BoolArray
    ) -> None:
        self.robust_leverage_ = data.expand(np.where(tests.untestable, np.nan, distances))
        self._is_far_in_x = data.expand(is_far, False)

    def _summary_columns(self) -> dict[str, Any]:
        kinds = np.where(self.untestable_, -1, (self.labels_ == -1) + 2 * self._is_far_in_x)
        return {
            "robust_leverage": self.robust_leverage_,
            "kind": text_column(_KINDS, kinds),
        }


class HighBreakdownRegressionDetector(TrimmedRegressionDetector):
    """Test each row against a least-squares fit of the clean rows, found by a robust search.

    The search finds well-fitting halves of the rows, by least trimmed squares and by the minimum
    covariance determinant, and grows them until the rows still outside are demonstrably apart.
    If none are, every row is kept and this is the exact least-squares test. A row's statistic is
    Hotelling's T² = ν e'S⁻¹e/(1 + h) against the other clean rows, and its score is log p.

    Almost half of the rows may be outliers, in clusters or not. Rows that are far out in X but
    on the plane are not outliers. Dummies need no declaring. The p-values assume normal errors
    of one covariance around a linear relation.

    Parameters
    ----------
    alpha : float, default=0.05
        The level, in the sense that ``cutoff`` gives it.
    cutoff : str or Cutoff, default="fdr"
        See :mod:`mvoutlier_sk.cutoffs`. Rows that hold a fill value, such as 1e15, are tested but
        are not shown to the cutoff, so they do not move the threshold for the others.
    responses : "all" or list of str or int, optional
        The columns of X that are the responses; y is then ignored.
    fit_intercept : bool, default=True
        Whether the regression has an intercept.
    n_starts : int, default=100
        Random starts for each of the two searches. More can help with dozens of columns.
    nan_policy : {"raise", "omit"}, default="raise"
        With "omit", a row that has a missing value is untestable.
    n_jobs : int, optional
        Workers for the starts, which go out in hundreds. The result does not depend on it.
    random_state : int, RandomState or None, default=0
        Seeds the starts. With an integer, the same rows in any order give the same answer.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        With one response, "greater" flags only values that are too high, and "less" too low.
    genuine_values : list of float, optional
        Values of a response that are never errors, such as 0 for "bought nothing". A row that has
        one is left out of the fit, and is untestable.
    verbose : int, default=0
        Show the stages of the search on standard error.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        -1 for an outlier and +1 for any other row.
    statistic_ : ndarray of shape (n_samples,)
        √T², the robust residual distance.
    pvalues_, untestable_ : ndarray of shape (n_samples,)
        The unadjusted p-values, and a mask of the rows that have no test.
    support_ : ndarray of shape (n_samples,)
        A mask of the rows that were fitted. It does not depend on ``alpha`` or ``cutoff``, so
        it need not agree with ``labels_``.
    coef_, intercept_
        The fit to the support, shaped as LinearRegression's. A redundant predictor gets 0.
    covariance_ : ndarray of shape (n_targets, n_targets)
        The error covariance of a row of weight 1.
    robust_leverage_ : ndarray of shape (n_samples,)
        The robust distance of a row's predictors from the bulk of them. ``summary()`` has it,
        and a column ``kind``: "regular", "vertical outlier", "good leverage" or "bad leverage".
    leverage_ : ndarray of shape (n_samples,)
        The leverage h among the support, with the row added if it is not a member.
    offset_ : float
        The threshold on the score.
    rank_ : int
        The rank of the design, intercept included.

    Examples
    --------
    >>> from mvoutlier_sk import HighBreakdownRegressionDetector
    >>> from mvoutlier_sk.datasets import make_contaminated_regression
    >>> X, Y, truth = make_contaminated_regression(
    ...     contamination=0.3, kind="bad_leverage", random_state=0
    ... )
    >>> labels = HighBreakdownRegressionDetector().fit_predict(X, Y)
    >>> print((truth == -1).sum(), (labels[truth == -1] == -1).sum())
    60 60
    """

    def __init__(
        self,
        *,
        alpha: float = 0.05,
        cutoff: str | Cutoff = "fdr",
        responses: Any = None,
        fit_intercept: bool = True,
        n_starts: int = 100,
        nan_policy: str = "raise",
        n_jobs: int | None = None,
        random_state: Any = 0,
        alternative: str = "two-sided",
        genuine_values: Any = None,
        verbose: int = 0,
    ) -> None:
        self.alpha = alpha
        self.cutoff = cutoff
        self.responses = responses
        self.fit_intercept = fit_intercept
        self.n_starts = n_starts
        self.nan_policy = nan_policy
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.alternative = alternative
        self.genuine_values = genuine_values
        self.verbose = verbose

    def _input_spec(self) -> InputSpec:
        genuine = read_numbers("genuine_values", self.genuine_values)
        with np.errstate(over="ignore"):
            in_float32 = np.array(genuine, dtype=np.float32).tolist()
        return replace(super()._input_spec(), genuine_values=(*genuine, *in_float32))

    def _fit_model(self, data: Dataset) -> RowScores:
        self._keep_alternative()
        starts = searches.make_start_settings(self)
        return self._keep_fit(data, fit_high_breakdown(data, self._uses_intercept(), starts))

    def _describe(self, data: Dataset, rows: Any) -> None:
        flagged, findings = rows.score < self.offset_, []
        if misfit.are_many(flagged):
            is_two_sided = self._alternative == "two-sided"
            log_p = rows.score if is_two_sided else self._compute_scores(data, rows.tests)[1]
            aside, seen = set_aside(rows.tests, log_p, rows.filled), without_fills(rows.filled)
            findings = misfit.run_quick_checks(data.take(seen), aside[seen], self._uses_intercept())
        way_out = "AdaptiveRegressionDetector learns such a table's own shape."
        misfit.warn_about_flags(data, flagged, findings, "linear", way_out, misfit.KEEP_A_VALUE)

    def _describe_other_rows(self, data: Dataset, rows: RowScores) -> None:
        self._describe_leverages(data, rows.tests)
        self._describe_expected(data, rows)
