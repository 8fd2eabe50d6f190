"""Ties that a search would take for structure: singular h-subsets, and rounded responses."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._utils.arrays import FloatArray, IntArray
from .c_steps import RIDGE, SubsetFits, WhitenedData, nearest
from .prepare import SearchRows, near_a_tie
from .whitening import WhitenedRows

_FEW = 0.2  # the share of rows that may be off an exact relation among discrete values
_ON_PLANE = 3e-4  # in standard deviations of all the rows; well above a singular h-subset's spread
_FEW_VALUES = 20  # however few the rows, so few values may be a rating or a count
_FINE = 0.2  # a step below this many residual standard deviations looks continuous


def resolve_flat_h_subset(
    rows: SearchRows, ordered: WhitenedRows, h_subsets: list[SubsetFits], size: int
) -> SearchRows | None:
    """What to search next if an h-subset lies on a hyperplane, and None if none does."""
    for h_subset in h_subsets:
        departures = _departures(ordered.whitened, h_subset, size)
        if departures is None or not size <= np.count_nonzero(departures == 0) < len(rows):
            continue
        departures = ordered.restore(departures)
        flat = rows.take(departures == 0)
        exact = _exact_responses(flat) - _exact_responses(rows)
        # Either gross outliers made ordinary rows look flat, or a true relation has exceptions.
        if not exact:
            return flat
        column = max(exact)
        is_discrete = 2 * len(np.unique(flat.values[column])) <= len(flat)
        is_rule = len(flat) >= (1 - _FEW) * len(rows)
        if not is_discrete or (is_rule and not _is_coincidence(rows, flat, column)):
            return flat
        # Counts and ratings often agree exactly, and the rows that do not are no outliers.
        return replace(rows.take(near_a_tie(departures)), unsearched=(*rows.unsearched, column))
    return None


def _is_coincidence(rows: SearchRows, flat: SearchRows, column: int) -> bool:
    """Whether a relation rests on hardly more combinations of values than any plane would hold.

    The rows off it must only combine the same values in other ways. A slip makes a new value.
    """
    order = [*range(flat.n_predictors), *flat.unsearched, *flat.searched]
    columns = flat.fit.columns
    involved = columns.involved[columns.dropped.tolist().index(1 + order.index(column)), 1:]
    taking_part = np.array(order)[involved]
    on, everywhere = (np.unique(part.values[taking_part], axis=1).shape[1] for part in (flat, rows))
    same_values = all(np.isin(rows.values[j], flat.values[j]).all() for j in taking_part)
    return same_values and len(taking_part) > 1 and on - len(taking_part) < everywhere - on


def _departures(whitened: WhitenedData, h_subset: SubsetFits, size: int) -> FloatArray | None:
    """Each row's distance from the hyperplane of a singular h-subset, 0 for the rows on it."""
    if not _is_singular(whitened, h_subset):
        return None
    # A fit to a sample has smaller cross-products, and so looks singular sooner than it is.
    h_subset = whitened.fit(nearest(whitened.distances(h_subset), size))
    if not _is_singular(whitened, h_subset):
        return None
    normal = np.linalg.svd(h_subset.whiteners[0, whitened.n_given :], full_matrices=False)[2][0]
    departures = np.abs(normal @ whitened.swept(h_subset)) * np.sqrt(len(whitened))
    return np.where(departures > _ON_PLANE, departures, 0.0)


def _is_singular(whitened: WhitenedData, h_subset: SubsetFits) -> bool:
    return bool(np.sum(h_subset.whiteners[0, whitened.n_given :] ** 2) > 0.1 / RIDGE)


def _exact_responses(rows: SearchRows) -> set[int]:
    first = 1 + rows.fit.n_predictors
    return {rows.searched[j - first] for j in rows.fit.columns.dropped if j >= first}


def jitter(
    rows: SearchRows, kept: SearchRows, duplicate_ids: IntArray, seed: int
) -> SearchRows | None:
    """The rows with each coarse response spread over its steps, or None if none is coarse.

    The steps are judged by the residuals of ``kept``, the rows that a search has called clean.
    """
    # Duplicated rows repeat their values without being rounded.
    n_different = int(np.count_nonzero(np.diff(duplicate_ids[rows.positions]))) + 1
    most_levels = max(n_different // 2, _FEW_VALUES)
    fit = kept.fit
    deviations = np.linalg.norm(fit.residual_factor, axis=0) / np.sqrt(max(fit.residual_df, 1))
    deviations *= fit.scaling.scale[fit.n_predictors :]
    rng, spread = np.random.default_rng(seed), {}
    for column, deviation in zip(kept.searched, deviations, strict=True):
        sample = rows.sorted_sample[column]
        if 2 * len(np.unique(sample)) > len(sample):
            continue
        levels = np.unique(rows.values[column])
        if 2 <= len(levels) <= most_levels:
            step = np.quantile(np.diff(levels), 0.5, method="lower")
            if step > _FINE * deviation:
                spread[column] = _spread(rows.values[column], levels, step, rng)
    if not spread:
        return None
    values = rows.values.copy()
    values[list(spread)] = list(spread.values())
    return replace(rows, values=values)


def _spread(
    values: FloatArray, levels: FloatArray, step: float, rng: np.random.Generator
) -> FloatArray:
    """Uniformly up to halfway to each neighbour, but not across a gap of several steps."""
    reach = np.pad(np.minimum(np.diff(levels) / 2, step), 1, mode="edge")
    level = np.searchsorted(levels, values)
    return values + rng.uniform(-reach[level], reach[level + 1])
