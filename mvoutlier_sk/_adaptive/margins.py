"""Each input column's own distribution, and gaps filled from the other columns."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from .._storage import stored
from .._utils.arrays import BoolArray, FloatArray, IntArray

NUMERIC = -1
"""In place of a number of levels."""

_MOST_KNOTS = 512
# A value is wild if it is so many times as far from the median as the last one before it. A column
# with few values has such gaps by nature.
_WILD, _FEWEST_KNOTS = 4.0, 20
_SHRINKAGE = 0.02  # keeps the correlations invertible, and a filled value a little uncertain


@dataclass(frozen=True)
class Filled:
    """Arrays of shape (columns, rows). A category holds its code, or -1 where it is unknown."""

    values: FloatArray
    ranks: FloatArray  # from 0 to 1
    scores: FloatArray  # standardized normal scores; 0 for a category
    unknown: BoolArray


@stored("margins")
@dataclass(frozen=True)
class Margins:
    n_levels: IntArray
    gap_is_level: BoolArray  # the last one; so an unseen level does not take on the gaps' effect
    knots: list[FloatArray]
    knot_ranks: list[FloatArray]
    score_mean: FloatArray
    score_scale: FloatArray
    precision: FloatArray  # of the scores

    @classmethod
    def learn(cls, values: FloatArray, n_levels: IntArray) -> Margins:
        pairs = [
            rank_knots(column if count == NUMERIC else column[:0])
            for column, count in zip(values, n_levels, strict=True)
        ]
        knots, knot_ranks = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
        scores = ndtri(_ranks(values, knots, knot_ranks))
        seen = ~np.isnan(values)
        counts = np.maximum(seen.sum(axis=1), 1)
        mean = np.sum(scores, axis=1, where=seen) / counts
        scores = np.where(seen, scores - mean[:, None], 0.0)
        scale = np.sqrt(np.sum(scores**2, axis=1) / counts)
        scale[scale < 1e-9] = 1.0
        scores /= scale[:, None]
        gap_is_level = (n_levels != NUMERIC) & ((~seen).sum(axis=1) > 1)
        precision = _precision(scores, seen)
        return cls(n_levels + gap_is_level, gap_is_level, knots, knot_ranks, mean, scale, precision)

    @cached_property
    def _reaches(self) -> FloatArray:
        """Each column's median, and how far from it the values go before the first wild one."""
        found = np.tile([[0.0], [np.inf]], len(self.knots))
        for j, (knots, ranks) in enumerate(zip(self.knots, self.knot_ranks, strict=True)):
            if len(knots) >= _FEWEST_KNOTS:
                center = np.interp(0.5, ranks, knots / 2)  # halves cannot overflow
                outer = np.sort(np.abs(knots / 2 - center))[len(knots) * 4 // 5 :]
                ends = np.append(outer[1:] / _WILD > outer[:-1], True)
                found[:, j] = center, outer[ends.argmax()]
        return found

    def tame(self, values: FloatArray) -> tuple[FloatArray, BoolArray]:
        """The values with the wild ones moved to the edge of the others, and a mask of those."""
        center, reach = self._reaches[:, :, None]
        offsets = values / 2 - center
        wild = np.abs(offsets) / _WILD > reach
        with np.errstate(over="ignore"):
            return np.where(wild, 2 * (center + np.copysign(reach, offsets)), values), wild

    def fill(self, values: FloatArray) -> Filled:
        """Put each gap at its expected normal score, given the numbers that the row has."""
        is_category, gaps = self.n_levels[:, None] != NUMERIC, np.isnan(values)
        named, at_level = (
            (self.n_levels - self.gap_is_level)[:, None],
            gaps & self.gap_is_level[:, None],
        )
        unknown = (gaps & ~at_level) | (is_category & ((values < 0) | (values >= named)))
        values, gaps = (
            np.where(unknown, -1.0, np.where(at_level, named, values)),
            gaps & ~is_category,
        )
        ranks = _ranks(values, self.knots, self.knot_ranks)
        scores = (ndtri(ranks) - self.score_mean[:, None]) / self.score_scale[:, None]
        if gaps.any():
            scores[gaps] = 0.0
            pull = self.precision @ scores
            for rows, columns, covariance in gap_patterns(self.precision, gaps):
                given = pull[columns, rows[:, None]]
                scores[columns, rows[:, None]] = -np.einsum("ijk,ik->ij", covariance, given)
            for j in np.flatnonzero(gaps.any(axis=1)):
                rank = ndtr(scores[j, gaps[j]] * self.score_scale[j] + self.score_mean[j])
                ranks[j, gaps[j]] = rank
                values[j, gaps[j]] = np.interp(rank, self.knot_ranks[j], self.knots[j])
        return Filled(values, ranks, scores, unknown)


def gap_patterns(
    precision: FloatArray, gaps: BoolArray
) -> list[tuple[IntArray, IntArray, FloatArray]]:
    """Rows with equally many gaps, their columns, and the gaps' covariance given the rest."""
    counts = gaps.sum(axis=0)
    found: list[tuple[IntArray, IntArray, FloatArray]] = []
    for count in np.unique(counts[counts > 0]):
        rows = np.flatnonzero(counts == count)
        columns = np.nonzero(gaps[:, rows].T)[1].reshape(len(rows), count)
        block = precision[columns[:, :, None], columns[:, None, :]]
        found.append((rows, columns, np.linalg.inv(block)))
    return found


def rank_knots(column: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Values and their ranks. A tie takes the root of its count, to leave the rest some room."""
    distinct, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    if not len(distinct):
        return np.zeros(1), np.full(1, 0.5)
    room = np.sqrt(counts)
    ranks = (np.cumsum(room) - room / 2) / room.sum()
    kept = np.unique(np.linspace(0, len(distinct) - 1, _MOST_KNOTS).round().astype(int))
    return distinct[kept], ranks[kept]


def _ranks(values: FloatArray, knots: list[FloatArray], ranks: list[FloatArray]) -> FloatArray:
    found = np.empty(values.shape)
    for j, column in enumerate(values):
        found[j] = np.interp(column, knots[j], ranks[j])
    return found


def _precision(scores: FloatArray, seen: BoolArray) -> FloatArray:
    """From the correlations of the pairs that were seen, made positive definite."""
    present = seen.astype(float)
    correlation = scores @ scores.T / (present @ present.T + 1)
    np.fill_diagonal(correlation, 1.0)
    spectrum, axes = np.linalg.eigh(correlation)
    floor = _SHRINKAGE + len(scores) / scores.shape[1]
    return (axes / ((np.maximum(spectrum, 0) + floor) / (1 + floor))) @ axes.T
