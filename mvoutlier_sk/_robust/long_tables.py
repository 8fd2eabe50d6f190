"""Search a sample of a long table, and carry its verdict to all the rows in one pass.

Among thousands of rows one more no longer moves the fit. So the sample settles the fit, and the
forward search over all the rows comes down to choosing a cut in their sorted distances.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import log
from typing import Generic, TypeVar

import numpy as np
from scipy.special import chdtri

from .._data.table import Table
from .._distributions.tails import (
    inverse_consistency_factor,
    log_chi2_sf,
    ratio_at,
    tail_probability,
)
from .._least_squares.distances import lengths
from .._least_squares.fit import LinearFit, fit_linear
from .._least_squares.scaling import HUGE
from .._utils.arrays import BoolArray, FloatArray, IntArray
from .._utils.hashing import hash_blocks
from .._utils.parallel import one_blas_thread
from .c_steps import h_subset_size
from .forward_search import LEVEL, MOST_LOST, THIN, looseness
from .prepare import FAR, MANY_COPIES, Screened, screen
from .split_tests import log_choices
from .support import MAX_SPLITS, CleanRows

Extra = TypeVar("Extra")

# The variance is then known to 2%, and the fit to a tenth of an error's deviation.
_SAMPLE_ROWS, _ROWS_PER_COLUMN = 6_000, 100
_LONG = 5  # in samples; a shorter table is searched whole
_UNSETTLED = 0.5  # a leverage above this belongs to a rare level, say, which the sample lacks
_SUSPECT = 1e4  # a squared distance; no row that is far out in a column is nearer
_MISPLACED = 0.002  # of the sample; with more on the wrong side, no cut explains its split
_MOST_CUTS = 1_000


@dataclass(frozen=True)
class Sample:
    """Rows chosen by a hash of their values, so that their order in the table does not matter."""

    rows: IntArray
    codes: IntArray | None  # of all the rows, if any are identical

    @classmethod
    def of(cls, table: Table) -> Sample | None:
        """None if the table is short, or repeats so many rows that the counts are evidence."""
        size = sample_size(len(table), len(table.columns))
        if size == len(table):
            return None
        codes = hash_blocks(map(table.read, table.blocks()))
        ordered = np.sort(codes)
        n_copies = np.count_nonzero(ordered[1:] == ordered[:-1])
        if n_copies > MANY_COPIES * len(table):
            return None
        return cls(np.flatnonzero(codes <= ordered[size]), codes if n_copies else None)


def sample_size(n_rows: int, n_columns: int) -> int:
    """How many rows are searched."""
    size = max(_SAMPLE_ROWS, _ROWS_PER_COLUMN * n_columns)
    return size if n_rows > _LONG * size else n_rows


@dataclass(frozen=True)
class Searched(Generic[Extra]):
    """``screened`` and ``extra`` describe the rows of ``sample``, or all rows if that is None."""

    clean: CleanRows
    huge: BoolArray
    screened: Screened
    extra: Extra
    sample: IntArray | None = None


def search_table(
    table: Table,
    sample: Sample | None,
    screen_all: Callable[[], Screened],
    intercept: bool,
    search: Callable[[Table, Screened], tuple[CleanRows, Extra]],
) -> Searched[Extra]:
    """Run ``search`` on the sample if that can speak for the table, and otherwise on all rows."""
    # NumPy and SciPy each bring a pool of threads, and a search that calls both in turn stalls.
    with one_blas_thread():
        if sample is not None and (found := _through_sample(table, sample, intercept, search)):
            return found
        screened = screen_all()
        clean, extra = search(table, screened)
    return Searched(clean, screened.huge, screened, extra)


def _through_sample(
    table: Table,
    sample: Sample,
    intercept: bool,
    search: Callable[[Table, Screened], tuple[CleanRows, Extra]],
) -> Searched[Extra] | None:
    rows = sample.rows
    while True:
        screened = screen(some := table.take(rows), intercept)
        clean, extra = search(some, screened)
        if not all(map(screened.rows.is_binary, clean.unsearched)):
            return None
        view = given_unsearched(table, clean.unsearched)
        fit = fit_in_order(view.take(rows), clean.support, screened, intercept)
        if not fit.response_rank or (fit.columns.dropped > fit.n_predictors).any():
            return None
        leverage, ratio = lengths(fit, view)
        suspects = np.flatnonzero(leverage + ratio > _SUSPECT / fit.n_rows)
        far = screened.yardsticks.reach(table.take(suspects))
        unsettled = leverage > _UNSETTLED
        unsettled[rows] = unsettled[suspects[far > FAR]] = False
        if rows is not sample.rows or not unsettled.any():
            break
        if np.count_nonzero(unsettled) > _LONG * len(rows):
            return None
        rows = np.union1d(rows, np.flatnonzero(unsettled))

    ratio /= 1 + leverage
    ratio[suspects[far > FAR]] = np.inf
    if (cut := _choose_cut(ratio, rows, clean, fit)) is None:
        return None
    support, huge = ratio < cut, np.zeros(len(table), dtype=bool)
    by_search = leverage[rows] > _UNSETTLED / (1 + _UNSETTLED)
    support[rows[by_search]] = clean.support[by_search]
    if sample.codes is not None:  # identical rows stand or fall together
        outside = np.flatnonzero(~support)
        support[outside] = np.isin(sample.codes[outside], sample.codes[support])
    huge[suspects] = far > HUGE
    lost = min(_tail(cut * _kept_variance(clean, fit), fit), MOST_LOST) if cut < np.inf else 0.0
    clean = replace(clean, support=support, edge_pvalue=lost)
    return Searched(clean, huge, screened, extra, rows)


def given_unsearched(table: Table, unsearched: tuple[int, ...]) -> Table:
    """The regression that the search made."""
    searched = [j for j in range(table.n_predictors, len(table.columns)) if j not in unsearched]
    return table.select([*range(table.n_predictors), *unsearched], searched)


def fit_in_order(table: Table, mask: BoolArray, screened: Screened, intercept: bool) -> LinearFit:
    """The fit of some screened rows, summed in an order that their values fix."""
    rows = np.flatnonzero(mask)
    return fit_linear(table.take(rows[np.argsort(screened.duplicate_ids[rows])]), intercept)


def _tail(ratio: float, fit: LinearFit) -> float:
    return tail_probability(ratio, fit.response_rank, fit.residual_df)


def _kept_variance(clean: CleanRows, fit: LinearFit) -> float:
    return inverse_consistency_factor(clean.edge_pvalue, fit.response_rank)


def _choose_cut(
    ratio: FloatArray, rows: IntArray, clean: CleanRows, fit: LinearFit
) -> float | None:
    """The least prediction ratio that is left out; None if no cut gives the sample's split."""
    members, others = ratio[rows[clean.support]], np.sort(ratio[rows[~clean.support]])
    if len(others) and _tail(min(others[0], 1e100), fit) > THIN:
        # The split runs through the body of the rows, where only the sample's tests can place it.
        if np.count_nonzero(members > others[0]) > _MISPLACED * len(rows):
            return None
        return float(others[0]) * (1 - 1e-9)
    dims, dof = fit.response_rank, fit.residual_df
    loose = looseness(members, dims, dof)
    outer = -np.sort(-ratio[ratio > loose * ratio_at(THIN, dims, dof)])
    outer = outer[np.isfinite(outer)][: len(ratio) // 2]
    squared, n_out = np.minimum(outer, 1e100) * dof * _kept_variance(clean, fit), 0
    for _ in range(MAX_SPLITS):
        n_out += _count_apart(squared[n_out:], loose, len(ratio) - n_out, dims)
    return float(outer[n_out - 1]) * (1 - 1e-9) if n_out else np.inf


def _count_apart(squared: FloatArray, loose: float, n_rows: int, dims: int) -> int:
    """How many of the largest squared distances are most significantly apart; 0 if none are."""
    beyond_doubt = chdtri(dims, LEVEL / n_rows)
    fewest = max(int(np.count_nonzero(squared > loose * beyond_doubt)), 1)
    counts = np.arange(fewest, len(squared) + 1)
    if not len(counts):
        return 0
    if len(counts) > _MOST_CUTS:
        counts = np.unique(np.geomspace(fewest, len(squared), _MOST_CUTS).round().astype(int))
    by_gap = counts * log_chi2_sf(squared[counts - 1] / loose, dims)
    # Wilks's test, for so many rows that it is a χ² test of the sum of their distances.
    total = np.cumsum(np.minimum(squared, beyond_doubt))[counts - 1]
    evidence = log_choices(n_rows, counts) + np.minimum(by_gap, _log_chernoff(total, counts * dims))
    return int(counts[evidence.argmin()]) if evidence.min() < log(LEVEL) else 0


def _log_chernoff(value: FloatArray, df: IntArray) -> FloatArray:
    """An upper bound on log P(χ²(df) > value)."""
    ratio = np.maximum(value / df, 1.0)
    return df / 2 * (np.log(ratio) + 1 - ratio)


def extend_raw_subset(
    table: Table, found: Searched[BoolArray], fraction: float, *, concentrate: bool
) -> BoolArray:
    """The raw subset of all the rows: those nearest to the sample's, after one more C-step."""
    if found.sample is None:
        return found.extra
    view = given_unsearched(table, found.clean.unsearched)
    size = h_subset_size(len(table), len(found.screened.rows.fit.columns.kept))
    size = max(size, int(fraction * len(table)))
    fit = fit_in_order(view.take(found.sample), found.extra, found.screened, True)
    for step in range(1 + concentrate):
        distances = lengths(fit, view)[1]
        distances[found.huge] = np.inf
        raw = distances <= np.partition(distances, size - 1)[size - 1]
        if step < concentrate:
            fit = fit_linear(view.take(raw), True)
    return raw
