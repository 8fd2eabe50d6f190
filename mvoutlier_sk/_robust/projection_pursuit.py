"""Search directly for one cluster of outliers, which an h-subset of half the rows can get wrong."""

from __future__ import annotations

from dataclasses import replace
from math import log

import numpy as np

from .._distributions.tails import tail_probability
from .._utils.arrays import BoolArray, FloatArray
from .c_steps import WhitenedData, best_distinct, nearest
from .forward_search import LEVEL, Split, prediction_ratios
from .split_tests import log_choices, log_shift_pvalue

# Budgets of the search. More costs time and can only find more; no level depends on them.
_PIVOTS = 16
_PURSUIT_STEPS = 8
_REFINEMENTS = 4
_MEDIAN_STEPS = 12

_PLAUSIBLE = 0.05  # a remote cluster whose typical row passes at this level is left in the fit


def shifted_group(whitened: WhitenedData, largest: int) -> BoolArray | None:
    """A group of 2 to ``largest`` rows on a parallel plane, if it is significant among all groups.

    Where outliers outnumber the clean rows of one category, an h-subset takes them for that
    category's level. Only the shift that they share with the other outliers shows which side is
    which.
    """
    n_rows = len(whitened)
    if largest < 2:
        return None
    points = whitened.whole.whiteners[0] @ whitened.points
    design, residuals = points[: whitened.n_given], points[whitened.n_given :]
    sizes = np.arange(2, largest + 1)
    choices = log_choices(n_rows, sizes)
    half_dof = (n_rows - whitened.n_columns) / 2

    heights = _revealing_projections(residuals)
    for _ in range(_REFINEMENTS):
        # Cut each projection where the two sides differ most significantly.
        heights = _unit_rows(heights - heights.mean(axis=1, keepdims=True))
        descending = -np.sort(-heights, axis=1)
        between = descending.cumsum(axis=1)[:, sizes - 1] ** 2 / (sizes * (1 - sizes / n_rows))
        cuts = (choices + half_dof * np.log(np.maximum(1 - between, 1e-14))).argmin(axis=1)
        groups = (heights >= descending[np.arange(len(cuts)), cuts + 1, None]).astype(float)
        # Refit with a dummy for the group, and project on its coefficient.
        absorbed, shifts = groups @ design.T, groups @ residuals.T
        by_levels = whitened.level_part(groups)
        unexplained = np.sum(groups * (1 - by_levels), axis=1) - np.sum(absorbed**2, axis=1)
        unexplained = np.maximum(unexplained, 1e-9)
        explained = np.sum(shifts**2, axis=1) / unexplained
        costs = choices[cuts] + half_dof * np.log(np.maximum(1 - explained, 1e-14))
        kept = best_distinct(costs, max(len(costs) // 2, 4))
        fitted = absorbed[kept] @ design + whitened.level_part(groups[kept])
        heights = shifts[kept] @ residuals + explained[kept, None] * fitted

    group = groups[costs.argmin()] > 0
    k = int(np.count_nonzero(group))
    significant = k <= largest and log_choices(n_rows, k) + log_shift_pvalue(whitened, group) < log(
        LEVEL
    )
    return group if significant else None


def revealing_halves(whitened: WhitenedData, size: int, count: int) -> BoolArray:
    """Starts that need no luck: the rows nearest the median of the most revealing projections.

    Every projection has a variance of 1, so one whose nearest half is tight has rows far outside.
    """
    heights = _revealing_projections(
        (whitened.whole.whiteners[0] @ whitened.points)[whitened.n_given :]
    )
    offsets = np.abs(heights - np.median(heights, axis=1, keepdims=True))
    widths = np.partition(offsets, size - 1, axis=1)[:, size - 1]
    return nearest(offsets[best_distinct(np.log(widths + 1e-300).round(2), count)], size)


def _revealing_projections(points: FloatArray) -> FloatArray:
    """Projections of orthonormal points on which a cluster may show, at the upper end.

    With many dimensions a cluster is invisible along nearly every direction. Fixed-point steps
    (Hyvärinen, 1999) turn the directions of some rows towards extreme skewness, which reveals a
    small cluster, and extreme kurtosis, which reveals a large one.
    """
    dims, n_rows = points.shape
    if dims == 1:
        return np.concatenate([points, -points])
    pivots = np.linspace(0, n_rows - 1, min(n_rows, _PIVOTS)).astype(int)
    skewed = flat = plain = _unit_rows(points[:, pivots].T @ points)
    for _ in range(_PURSUIT_STEPS):
        skewed = _unit_rows((skewed * skewed) @ points.T) @ points
        flat = _unit_rows((flat * (n_rows * flat * flat - 3)) @ points.T) @ points
    flat *= np.where(np.sum(flat * flat * flat, axis=1, keepdims=True) < 0, -1.0, 1.0)
    return np.concatenate([plain, skewed, flat])


def _unit_rows(matrix: FloatArray) -> FloatArray:
    return matrix / np.maximum(np.linalg.norm(matrix, axis=1, keepdims=True), 1e-150)


def remote_split(
    whitened: WhitenedData, sample: WhitenedData, n_discrete: int, largest: int
) -> Split | None:
    """The split that leaves out a cluster which is apart in X, if it is also off the plane.

    The cluster is found without looking at the responses, so its test owes nothing for having
    been picked among all groups. That gives it power in small and wide samples, where the plane
    can tilt through the cluster at little cost. It is sought in ``sample``, with at most
    ``largest`` rows there.
    """
    if whitened.n_given == n_discrete:
        return None
    design = replace(sample, points=sample.points[: whitened.n_given], n_given=n_discrete)
    group = shifted_group(design, largest)
    if group is None:
        return None
    if sample is not whitened:
        # A linear discriminant carries the group over from the sample to all the rows.
        whitener = design.whole.whiteners[0]
        direction = (whitener @ (design.points @ group))[n_discrete:] @ whitener[n_discrete:]
        heights = direction @ design.points
        midway = (heights[group].mean() + heights[~group].mean()) / 2
        group = direction @ whitened.points[: whitened.n_given] > midway
        if not 0 < 2 * np.count_nonzero(group) < len(whitened):
            return None
    log_pvalue = log_shift_pvalue(whitened, group)
    ratios = prediction_ratios(whitened, whitened.fit(~group[None]))[group]
    dof = len(whitened) - len(ratios) - whitened.rank
    typical = tail_probability(float(np.median(ratios)), whitened.n_free, dof)
    if log_pvalue > log(LEVEL) or typical > _PLAUSIBLE:
        return None
    return Split(~group, log_pvalue, edge_pvalue=0.0)


def recentered(whitened: WhitenedData, n_discrete: int, inside: BoolArray) -> BoolArray | None:
    """The subset after moving each category's level to its median, if it then has more rows.

    An h-subset may hold only one or two rows of a small category. If those are outliers, growth
    takes the category's other rows for the outliers. Dummies have no bad leverage, so a fit of
    least distances is enough to mend that.
    """
    fit = whitened.fit(inside[None])
    residuals: FloatArray = fit.whiteners[0, whitened.n_given :] @ whitened.swept(fit)
    lengths = np.linalg.norm(residuals, axis=0)
    typical, edge = max(float(np.median(lengths[inside])), 1e-150), lengths[inside].max()
    weights = np.ones(len(whitened))  # begin at the means, away from the h-subset's levels
    for _ in range(_MEDIAN_STEPS):
        levels = whitened.without_levels(whitened.points[:n_discrete], weights)
        residuals = whitened.without_levels(residuals, weights)
        weighted = levels * weights
        shifts = np.linalg.lstsq(weighted @ levels.T, weighted @ residuals.T, rcond=None)[0]
        lengths = np.linalg.norm(residuals - shifts.T @ levels, axis=0)
        weights = typical / np.maximum(lengths, typical)
    moved = lengths <= edge
    gained = np.count_nonzero(moved & ~inside & (lengths < edge / 2))
    return moved if gained and np.count_nonzero(moved) > np.count_nonzero(inside) else None
