"""From a table to the rows that a robust detector fits on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from .._data.table import Table
from .._distributions.tails import inverse_consistency_factor, ratio_at
from .._least_squares.distances import measure
from .._least_squares.fit import fit_linear
from .._utils.arrays import BoolArray, FloatArray, IntArray
from .._utils.progress import report
from .c_steps import SubsetFits, WhitenedData, h_subset_size, nearest
from .forward_search import LEVEL, Split, forward_search, prediction_ratios
from .multistart import (
    StartSettings,
    least_determinant,
    least_volume,
    middle_sample,
    rival_h_subsets,
    scaled_size,
)
from .prepare import Screened, SearchRows, majority_ties, without_columns
from .projection_pursuit import recentered, remote_split, shifted_group
from .split_tests import log_two_group_likelihood
from .ties import jitter, resolve_flat_h_subset
from .whitening import WhitenedRows

MAX_SPLITS = 3  # a split takes every group beyond its gap, so a later one is rarely needed
_ONE_STEP_LEVEL = 0.025  # Rousseeuw and Van Driessen's (1999) reweighting
_RIVALRY = 0.25  # splits that differ in more of their outliers are not one split with a ragged edge


@dataclass(frozen=True)
class CleanRows:
    support: BoolArray
    edge_pvalue: float  # the tail that normal rows have lost
    unsearched: tuple[int, ...]  # columns too tied for the search


def find_clean_rows(table: Table, screened: Screened, starts: StartSettings) -> CleanRows:
    """Peel off groups that are demonstrably apart from a regression, until none is left."""
    size = h_subset_size(len(screened.rows), len(screened.rows.fit.columns.kept))
    unsplit, rows, edge_pvalue = _trim_clusters(screened.rows, size, starts)
    if unsplit is not rows:
        # The split may only part one level of a rating, or a common value, from the rest.
        again = jitter(unsplit, rows, screened.duplicate_ids, starts.seed)
        if again is None and (tied := majority_ties(rows)):
            again = without_columns(unsplit, tied)
        if again is not None:
            _, rows, edge_pvalue = _trim_clusters(again, size, starts)
    return _finish(table, screened, rows, edge_pvalue)


def _trim_clusters(
    rows: SearchRows, size: int, starts: StartSettings
) -> tuple[SearchRows, SearchRows, float]:
    """The rows before the first split and after the last, and the tail that the splits cut off."""
    unsplit, edge_pvalue, splits = rows, 0.0, 0
    while splits < MAX_SPLITS and len(rows) > size and rows.fit.response_rank:
        ordered = WhitenedRows.of(rows)
        h_subsets = rival_h_subsets(ordered.whitened, ordered.n_discrete, size, starts)
        if (resolved := resolve_flat_h_subset(rows, ordered, h_subsets, size)) is not None:
            rows = resolved
            unsplit = unsplit if splits else rows
            continue
        report(starts.verbose, f"Growing the best halves of {len(rows):,} rows")
        split = _best_split(ordered, h_subsets, size, starts.seed)
        if split is None:
            break
        rows = rows.take(ordered.restore(split.inside))
        edge_pvalue, splits = max(edge_pvalue, split.edge_pvalue), splits + 1
    return unsplit, rows, edge_pvalue


def _best_split(
    ordered: WhitenedRows, h_subsets: list[SubsetFits], size: int, seed: int
) -> Split | None:
    whitened = ordered.whitened
    sample = middle_sample(whitened, seed)
    sample_size = scaled_size(size, whitened, sample)
    visited: set[bytes] = set()
    found = [
        forward_search(sample, nearest(sample.distances(c), sample_size)[0], visited)
        for c in h_subsets
    ]
    if (group := shifted_group(sample, len(sample) - sample_size)) is not None:
        found.append(forward_search(sample, ~group, visited))
    remote = remote_split(whitened, sample, ordered.n_discrete, len(sample) - sample_size)
    if sample is whitened:
        found.append(remote)
    best = _choose([split for split in found if split], sample.points[ordered.n_discrete :])
    best = _extend(best, sample, whitened, size) or remote
    if best is None or ordered.n_discrete + whitened.n_absorbed < 2:
        return best
    moved = recentered(whitened, ordered.n_discrete, best.inside)
    mended = None if moved is None else forward_search(whitened, moved)
    return (
        best
        if mended is None
        else _likeliest([best, mended], whitened.points[ordered.n_discrete :])
    )


def _search_forward_from(
    whitened: WhitenedData, h_subset: SubsetFits, size: int, seed: int
) -> Split | None:
    sample = middle_sample(whitened, seed)
    inside = nearest(sample.distances(h_subset), scaled_size(size, whitened, sample))[0]
    return _extend(forward_search(sample, inside), sample, whitened, size)


def _extend(
    best: Split | None, sample: WhitenedData, whitened: WhitenedData, size: int
) -> Split | None:
    """A sample settles which rows are the majority; all the rows settle where it ends."""
    if sample is whitened:
        return best
    inside = np.ones(len(sample), dtype=bool) if best is None else best.inside
    ratios = prediction_ratios(whitened, sample.fit(inside[None]))
    level = 2 * max(LEVEL, 0.0 if best is None else best.edge_pvalue)
    reach = ratio_at(level, whitened.n_free, int(inside.sum()) - whitened.rank)
    n_near = int(np.count_nonzero(ratios <= reach))
    return forward_search(whitened, nearest(ratios[None], max(size, n_near))[0])


def _choose(splits: list[Split], points: FloatArray) -> Split | None:
    """The strongest split, unless one that blames other rows describes the data better.

    An h-subset captured by a tight cluster has very strong evidence against the clean rows.
    """
    if not splits:
        return None
    leader = min(splits, key=lambda split: split.log_pvalue)
    rivals = [split for split in splits if leader.inside[~split.inside].mean() > _RIVALRY]
    return _likeliest([leader, *rivals], points) if rivals else leader


def _likeliest(splits: list[Split], points: FloatArray) -> Split:
    return max(splits, key=lambda split: log_two_group_likelihood(points, split.inside))


def find_ellipsoid_rows(
    table: Table,
    screened: Screened,
    starts: StartSettings,
    *,
    by_volume: bool,
    fraction: float,
    one_step: bool,
) -> tuple[CleanRows, BoolArray]:
    """The rows that reweighting keeps, and the raw subset of the MCD or the MVE.

    ``one_step`` asks for the textbook reweighting instead of growth.
    """
    rows = screened.rows
    size = max(h_subset_size(len(rows), len(rows.fit.columns.kept)), int(fraction * len(rows)))
    while len(rows) > size and rows.fit.response_rank:
        ordered = WhitenedRows.of(rows)
        whitened = ordered.whitened
        if by_volume:
            h_subset = least_volume(whitened, size, starts)
            raw = nearest(whitened.distances(h_subset), size)[0]
            raw_fit = whitened.fit(raw[None])
        else:
            raw = least_determinant(whitened, size, starts)
            h_subset = raw_fit = whitened.fit(raw[None])
        if (resolved := resolve_flat_h_subset(rows, ordered, [raw_fit], size)) is not None:
            rows = resolved
            continue
        raw_rows = rows.positions[ordered.restore(raw)]
        if one_step:
            split: Split | None = _reweight(whitened, h_subset, size, by_volume)
        else:
            split = _search_forward_from(whitened, raw_fit, size, starts.seed)
        edge_pvalue = 0.0 if split is None else split.edge_pvalue
        kept = rows if split is None else rows.take(ordered.restore(split.inside))
        if kept is not rows and (tied := majority_ties(kept)):
            rows = without_columns(rows, tied)
            continue
        rows = kept
        break
    else:
        raw_rows, edge_pvalue = rows.positions, 0.0
    return _finish(table, screened, rows, edge_pvalue), _with_duplicates(screened, raw_rows)


def _reweight(whitened: WhitenedData, h_subset: SubsetFits, size: int, by_volume: bool) -> Split:
    """Keep the rows within the 97.5% point of χ², once the raw scatter is made consistent."""
    distances, dims, lost = (
        whitened.distances(h_subset)[0],
        whitened.n_free,
        1 - size / len(whitened),
    )
    edge = np.partition(distances, size - 1)[size - 1]
    unit = (
        edge / chdtri(dims, lost)
        if by_volume
        else 1 / (size * inverse_consistency_factor(lost, dims))
    )
    inside = distances <= unit * chdtri(dims, _ONE_STEP_LEVEL)
    if np.count_nonzero(inside) <= whitened.n_columns:
        inside = distances <= edge
    return Split(inside, 0.0, _ONE_STEP_LEVEL)


def _with_duplicates(screened: Screened, positions: IntArray) -> BoolArray:
    """A mask. Identical rows cannot be told apart later, so they stand or fall together."""
    kept = np.zeros(len(screened.duplicate_ids), dtype=bool)
    kept[screened.duplicate_ids[positions]] = True
    return kept[screened.duplicate_ids]


def _finish(table: Table, screened: Screened, rows: SearchRows, edge_pvalue: float) -> CleanRows:
    support = _with_duplicates(screened, np.concatenate([rows.positions, screened.unit_leverage]))
    if rows.fit.rank < screened.rows.fit.rank:
        # Nothing speaks against the rows of a category that was left out whole.
        fit = fit_linear(table.take(support), rows.intercept)
        doubtful = np.flatnonzero(~support & ~screened.huge)
        support[doubtful] = measure(fit, table.take(doubtful)).design_excess > 0
    return CleanRows(support, edge_pvalue, rows.unsearched)
