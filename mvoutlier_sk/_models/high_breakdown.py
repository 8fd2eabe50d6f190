"""The least-squares fit of the clean rows that a robust search finds."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._checks import misfit
from .._data.dataset import Dataset
from .._data.table import Table
from .._distributions.tails import inverse_consistency_factor, ratio_at
from .._least_squares.deleted_residuals import DeletedResiduals
from .._least_squares.leave_one_out import LeaveOneOutFit, fit_leave_one_out
from .._robust import searches
from .._robust.long_tables import Sample
from .._robust.multistart import StartSettings
from .._robust.prepare import mostly_filled_predictors, screen
from .._robust.support import find_clean_rows
from .._storage import stored
from .._utils.arrays import BoolArray, FloatArray, IntArray
from .._utils.parallel import one_blas_thread
from .._utils.progress import report

_ALTERNATIVE = "StudentizedResidualDetector"  # works with fewer rows
_LEVERAGE_LEVEL = 0.025  # Rousseeuw and van Zomeren's (1990) line between the kinds of rows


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


@dataclass(frozen=True)
class HighBreakdownFit:
    """The arrays have an entry for each row of the table that was fitted."""

    reference: LeaveOneOutFit
    tests: DeletedResiduals
    kept_variance: float  # below 1 where the fit has lost the tail of the clean rows
    support: BoolArray
    filled: BoolArray  # with a value such as 1e15
    bulk: PredictorBulk | None
    robust_leverage: FloatArray
    is_far_in_x: BoolArray


def fit_high_breakdown(data: Dataset, intercept: bool, starts: StartSettings) -> HighBreakdownFit:
    """``data`` holds numbers, and none is missing."""
    searches.check_row_count(data, intercept, _ALTERNATIVE)
    found = searches.search_enough_rows(
        data,
        data.table,
        Sample.of(data.table),
        intercept,
        _ALTERNATIVE,
        lambda table, screened: (find_clean_rows(table, screened, starts), None),
    )
    clean = found.clean
    searches.warn_about_ties(data, list(clean.unsearched))
    searches.warn_about_fills(data, mostly_filled_predictors(found.screened.rows))
    reference, tests = fit_leave_one_out(data.table, intercept, clean.support)
    kept_variance = inverse_consistency_factor(clean.edge_pvalue, tests.dims)
    report(starts.verbose, f"Fitted {clean.support.sum():,} clean rows; measuring the leverages")
    leverages = _robust_leverage(data.table, found.sample, starts)
    return HighBreakdownFit(reference, tests, kept_variance, clean.support, found.huge, *leverages)


def trimmed_tests(tests: DeletedResiduals, kept_variance: float) -> tuple[FloatArray, FloatArray]:
    """√T² and its two-sided log p, allowing for the tail that the fit has lost."""
    tests = replace(tests, t2_over_df=tests.t2_over_df * kept_variance)
    return np.sqrt(tests.t2_over_df * tests.dof), tests.log_pvalues()


def set_aside(tests: DeletedResiduals, log_pvalues: FloatArray, filled: BoolArray) -> BoolArray:
    """The rows that the checks of the model take for outliers."""
    return misfit.discoveries(log_pvalues, tests.untestable) | tests.broken | filled


def without_fills(filled: BoolArray) -> BoolArray:
    """The rows that the checks see at all: where fill values gather says nothing of the model."""
    return ~filled | filled.all()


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
