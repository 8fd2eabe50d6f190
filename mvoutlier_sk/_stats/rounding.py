"""Counts and ratings are rounded: the empty step between two of their values is no gap."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .arrays import FloatArray, IntArray
from .screening import Rows

_FEW_VALUES = 20
_FINE = 0.2  # a step below this many residual standard deviations looks continuous


def unrounded(rows: Rows, kept: Rows, twins: IntArray, seed: int) -> Rows | None:
    """The rows with each coarse response spread over its steps, or None if none is coarse.

    The steps are judged by the residuals of ``kept``, the rows that a search has called clean.
    """
    # Duplicated rows repeat their values without being rounded.
    n_different = int(np.count_nonzero(np.diff(twins[rows.positions]))) + 1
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
