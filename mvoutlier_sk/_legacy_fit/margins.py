"""Learn each input column's distribution, and their correlations."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from .._legacy.flexible.margins import NUMERIC, Margins, ranks_at
from .._utils.arrays import BoolArray, FloatArray, IntArray

_MOST_KNOTS = 512
_SHRINKAGE = 0.02  # keeps the correlations invertible, and a filled value a little uncertain


def learn_margins(values: FloatArray, n_levels: IntArray) -> Margins:
    pairs = [
        rank_knots(column if count == NUMERIC else column[:0])
        for column, count in zip(values, n_levels, strict=True)
    ]
    knots, knot_ranks = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
    scores = ndtri(ranks_at(values, knots, knot_ranks))
    seen = ~np.isnan(values)
    counts = np.maximum(seen.sum(axis=1), 1)
    mean = np.sum(scores, axis=1, where=seen) / counts
    scores = np.where(seen, scores - mean[:, None], 0.0)
    scale = np.sqrt(np.sum(scores**2, axis=1) / counts)
    scale[scale < 1e-9] = 1.0
    scores /= scale[:, None]
    gap_is_level = (n_levels != NUMERIC) & ((~seen).sum(axis=1) > 1)
    precision = _precision(scores, seen)
    return Margins(n_levels + gap_is_level, gap_is_level, knots, knot_ranks, mean, scale, precision)


def rank_knots(column: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Values and their ranks. A tie takes the root of its count, to leave the rest some room."""
    distinct, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    if not len(distinct):
        return np.zeros(1), np.full(1, 0.5)
    room = np.sqrt(counts)
    ranks = (np.cumsum(room) - room / 2) / room.sum()
    kept = np.unique(np.linspace(0, len(distinct) - 1, _MOST_KNOTS).round().astype(int))
    return distinct[kept], ranks[kept]


def _precision(scores: FloatArray, seen: BoolArray) -> FloatArray:
    """From the correlations of the pairs that were seen, made positive definite."""
    present = seen.astype(float)
    correlation = scores @ scores.T / (present @ present.T + 1)
    np.fill_diagonal(correlation, 1.0)
    spectrum, axes = np.linalg.eigh(correlation)
    floor = _SHRINKAGE + len(scores) / scores.shape[1]
    return (axes / ((np.maximum(spectrum, 0) + floor) / (1 + floor))) @ axes.T
