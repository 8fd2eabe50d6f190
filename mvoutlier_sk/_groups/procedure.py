"""Xu, Abraham and Steiner's procedure beyond single rows: pairs, then triples, and so on."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from .._distributions.calibration import Calibration
from .._distributions.monte_carlo import Simulation
from .._utils.arrays import BoolArray, FloatArray, IntArray
from .acceptance import Acceptance, least_per_row, search_windows
from .basic_subset import BasicSubset, SingleRows
from .branch_and_bound import SearchBudget, refuse_if_too_long, search
from .deletion import Deletions
from .shifts import mean_shifts
from .statistics import blank_table, describe_groups

SEARCHES = ("auto", "exhaustive", "basic_subset", "consecutive")

# What "auto" searches exhaustively. Larger groups get less, since their blocks of pairs are small.
_MOST_PAIRS_OR_TRIPLES = 50_000_000
_MOST_LARGER_GROUPS = 2_000_000
_ALWAYS_SEARCHED = 3  # the paper's rule for stopping begins after the triples


@dataclass(frozen=True)
class GroupSearch:
    """``levels`` has one entry for each size of group, from 1 up."""

    method: str
    levels: list[float]
    statistic: str
    calibration: Calibration
    max_groups: int
    budget: SearchBudget
    stops_early: bool = False


@dataclass(frozen=True)
class GroupFindings:
    """The strongest accepted groups with their table, and the rows that only groups flag."""

    method: str
    basic_subset: IntArray
    groups: list[IntArray]
    table: dict[str, FloatArray]
    rows: IntArray
    log_pvalues: FloatArray
    largest_size: int
    mean_shifts: list[FloatArray]


def find_groups(deletions: Deletions, singles: SingleRows, settings: GroupSearch) -> GroupFindings:
    n_rows = len(deletions.table)
    flagged = singles.scores < singles.offset
    method = "exhaustive" if settings.method == "auto" else settings.method
    subset: BasicSubset | None = None
    searched: IntArray = np.empty(0, dtype=np.intp)
    rows: IntArray = np.empty(0, dtype=np.intp)
    log_pvalues: FloatArray = np.empty(0)
    groups: list[IntArray] = []
    table, reached = blank_table(0), 1
    shifts: list[FloatArray] = []
    # The other rows must keep a degree of freedom for each response.
    largest = min(len(settings.levels), deletions.fit.residual_df - deletions.dims)
    sizes = range(2, largest + 1 if deletions.dims else 0)
    goals = [_acceptance(deletions, size, singles.offset, flagged, settings) for size in sizes]
    if settings.method == "exhaustive" and len(goals) > 1 and not settings.stops_early:
        # Refuse now, and not after the smaller sizes have been searched.
        deletions.hold(np.arange(n_rows))
        refuse_if_too_long(goals[-1], np.arange(n_rows), settings.budget)
    for size, goal in zip(sizes, goals, strict=True):
        if settings.method == "auto" and not _is_affordable(n_rows, size):
            method = "basic_subset"
        if method == "basic_subset":
            subset = subset or BasicSubset(deletions, singles)
            searched = subset.rows(size, np.concatenate([*groups, rows]))
            deletions.hold(searched)
            accepted = search(goal, searched, settings.budget)
        elif method == "exhaustive":
            deletions.hold(np.arange(n_rows))
            accepted = search(goal, np.arange(n_rows), settings.budget)
        else:
            accepted = search_windows(goal, settings.budget)
        n_found, reached = len(rows), size
        rows, log_pvalues = least_per_row(
            np.concatenate([rows, accepted.rows]),
            np.concatenate([log_pvalues, accepted.log_pvalues]),
        )
        if len(accepted.groups):
            groups += list(accepted.groups)
            part, _ = describe_groups(deletions, accepted.groups, goal.alpha, settings.calibration)
            shifts += list(mean_shifts(deletions, accepted.groups))
            table = {name: np.concatenate([table[name], part[name]]) for name in table}
        deletions.release()
        if settings.stops_early and size >= _ALWAYS_SEARCHED and len(rows) == n_found:
            break
    return GroupFindings(method, searched, groups, table, rows, log_pvalues, reached, shifts)


def _is_affordable(n_rows: int, size: int) -> bool:
    return math.comb(n_rows, size) <= (_MOST_PAIRS_OR_TRIPLES if size <= 3 else _MOST_LARGER_GROUPS)


def _acceptance(
    deletions: Deletions, size: int, offset: float, flagged: BoolArray, settings: GroupSearch
) -> Acceptance:
    alpha, calibration = settings.levels[size - 1], settings.calibration
    critical_neg_log_lambda = calibration.critical_neg_log_lambda(alpha, deletions.shape(size))
    if isinstance(calibration, Simulation):  # the search's own tasks are what is spread
        calibration = replace(calibration, n_jobs=1, verbose=0)
    return Acceptance(
        deletions,
        size,
        settings.statistic,
        calibration,
        alpha,
        critical_neg_log_lambda,
        offset,
        flagged,
        settings.max_groups,
    )
