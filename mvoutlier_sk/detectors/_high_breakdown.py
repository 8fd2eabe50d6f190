"""Regression outliers that cannot hide each other."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks import misfit
from .._data.dataset import Dataset
from .._data.matrix import Matrix
from .._data.table import Table
from .._distributions.tails import inverse_consistency_factor, ratio_at
from .._least_squares.deleted_residuals import DeletedResiduals
from .._least_squares.leave_one_out import LeaveOneOutFit, fit_leave_one_out
from .._models import workloads
from .._robust import searches
from .._robust.long_tables import Sample
from .._robust.multistart import StartSettings
from .._robust.prepare import mostly_filled_predictors, screen
from .._robust.support import find_clean_rows
from .._storage import stored
from .._utils.arrays import BoolArray, FloatArray, IntArray
from .._utils.parallel import one_blas_thread
from .._utils.parameters import check_verbose, read_numbers
from .._utils.progress import report
from .._utils.workload import Workload
from ..cutoffs import Cutoff
from ._least_squares import Scores
from ._regression import RegressionDetector, RegressionPlotData

_ALTERNATIVE = "StudentizedResidualDetector"  # works with fewer rows
_LEVERAGE_LEVEL = 0.025  # Rousseeuw and van Zomeren's (1990) line between the kinds of rows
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


class HighBreakdownRegressionDetector(RegressionDetector):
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

    _plot_data = HighBreakdownPlotData

    labels_: IntArray
    untestable_: BoolArray
    _genuine_values: tuple[float, ...] = ()  # as they were in fit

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

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_verbose(self.verbose)
        searches.check_search_parameters(self.n_starts, self.n_jobs, self.random_state)

    def _read_training_data(self, X: Any, y: Any, sample_weight: Any) -> Dataset:
        self._genuine_values = read_numbers("genuine_values", self.genuine_values)
        return super()._read_training_data(X, y, sample_weight)

    def _assemble(self, X: Matrix, y: Matrix | None, sample_weight: Any) -> Dataset:
        data = super()._assemble(X, y, sample_weight)
        if not self._genuine_values or (y is not None and y.is_placeholder):
            return data
        return data.take(
            np.isin(data.table.read_responses(), self._genuine_values).sum(axis=0) == 0
        )

    def _workload(self, data: Dataset) -> Workload:
        return workloads.robust_search(data.table, self.n_starts)

    def _check_row_count(self, data: Dataset) -> None:
        searches.check_row_count(data, self._uses_intercept(), _ALTERNATIVE)

    def _fit_rows(self, data: Dataset) -> DeletedResiduals:
        starts = searches.make_start_settings(self)
        sample = Sample.of(data.table)
        found = searches.search_enough_rows(
            data,
            data.table,
            sample,
            self._uses_intercept(),
            _ALTERNATIVE,
            lambda table, screened: (find_clean_rows(table, screened, starts), None),
        )
        clean, screened = found.clean, found.screened
        searches.warn_about_ties(data, list(clean.unsearched))
        searches.warn_about_fills(data, mostly_filled_predictors(screened.rows))
        tests = self._fit_reference(data, clean.support)
        self._kept_variance = inverse_consistency_factor(clean.edge_pvalue, tests.dims)
        self._huge = found.huge  # only while fitting

        self.support_ = data.expand(clean.support, False)
        self.covariance_ = self._reference.fit.residual_covariance / self._kept_variance
        report(self.verbose, f"Fitted {clean.support.sum():,} clean rows; measuring the leverages")
        self._bulk, distances, is_far = _robust_leverage(data.table, found.sample, starts)
        self.robust_leverage_ = data.expand(np.where(tests.untestable, np.nan, distances))
        self._is_far_in_x = data.expand(is_far, False)
        return tests

    def _compute_scores(self, data: Dataset, tests: DeletedResiduals) -> Scores:
        tests = replace(tests, t2_over_df=tests.t2_over_df * self._kept_variance)
        return np.sqrt(tests.t2_over_df * tests.dof), tests.log_pvalues()

    def _set_aside(self, data: Dataset, rows: Any) -> BoolArray:
        """The rows that the checks of the model are not to see."""
        is_two_sided = self._alternative == "two-sided"
        log_p = rows.score if is_two_sided else self._compute_scores(data, rows.tests)[1]
        return misfit.discoveries(log_p, rows.untestable) | rows.tests.broken | self._huge

    def _without_fills(self) -> BoolArray:
        """Where fill values gather says nothing about the model."""
        return ~self._huge | self._huge.all()

    def _unshown(self, rows: Any) -> BoolArray | np.bool_:
        huge = self._huge & ~rows.untestable
        return np.False_ if (huge | rows.untestable).all() else huge

    def _warn_about_model(self, data: Dataset, rows: Any) -> None:
        flagged, findings = rows.score < self.offset_, []
        if misfit.are_many(flagged):
            aside, seen = self._set_aside(data, rows), self._without_fills()
            findings = misfit.run_quick_checks(data.take(seen), aside[seen], self._uses_intercept())
        del self._huge
        way_out = "AdaptiveRegressionDetector learns such a table's own shape."
        misfit.warn_about_flags(data, flagged, findings, "linear", way_out, misfit.KEEP_A_VALUE)

    def _describe_other_rows(self, data: Dataset, rows: Any) -> None:
        super()._describe_other_rows(data, rows)
        distances: FloatArray = np.zeros(len(data.table))
        limits = distances
        if self._bulk is not None:
            distances, limits = self._bulk.measure(data.table)
        self.robust_leverage_ = data.expand(np.where(rows.untestable, np.nan, distances))
        self._is_far_in_x = data.expand(distances > limits, False)

    def _summary_columns(self) -> dict[str, Any]:
        kinds = np.where(self.untestable_, -1, (self.labels_ == -1) + 2 * self._is_far_in_x)
        return {
            "robust_leverage": self.robust_leverage_,
            "kind": np.array(_KINDS, dtype=object)[kinds],
        }


@stored("predictor_bulk")
@dataclass(frozen=True)
class PredictorBulk:
    """What robust leverage is measured from. ``limit`` is the ratio beyond which a row is far."""

    reference: LeaveOneOutFit
    kept_variance: float
    limit: float

    def measure(self, table: Table) -> tuple[FloatArray, FloatArray]:
        """The robust leverage of any rows, and the distance at which each would be far."""
        tests = self.reference.test(_design(table)).jointly()
        ratio = tests.t2_over_df * self.kept_variance
        return np.sqrt(ratio * tests.dof), np.sqrt(self.limit * tests.dof)


def _design(table: Table) -> Table:
    return replace(table.select(list(range(table.n_predictors)), []), source_weights=None)


def _robust_leverage(
    table: Table, sample: IntArray | None, starts: StartSettings
) -> tuple[PredictorBulk | None, FloatArray, BoolArray]:
    """The bulk of the predictors, each row's distance from it, and whether it is far.

    The support will not do as that bulk: it holds the good leverage rows, which would mask
    each other. Of a long table, the sample's bulk will do.
    """
    if not table.n_predictors:
        return None, np.zeros(len(table)), np.zeros(len(table), dtype=bool)
    design = _design(table if sample is None else table.take(sample))
    columns = searches.as_responses(design)
    starts = replace(starts, n_starts=(starts.n_starts + 1) // 2)  # no label depends on it
    with one_blas_thread():
        clean = find_clean_rows(columns, screen(columns, intercept=True), starts)
    reference, tests = fit_leave_one_out(design, True, clean.support)
    if sample is not None:
        own_weight = np.zeros(len(table))
        own_weight[sample] = clean.support
        tests = reference.test(_design(table), own_weight)
    tests = tests.jointly()
    dims = max(tests.dims, 1)
    kept_variance = inverse_consistency_factor(clean.edge_pvalue, dims)
    ratio = tests.t2_over_df * kept_variance
    limit = ratio_at(_LEVERAGE_LEVEL, dims, tests.n_rows - 1)
    bulk = PredictorBulk(reference, kept_variance, limit)
    return bulk, np.sqrt(ratio * tests.dof), ratio > limit
