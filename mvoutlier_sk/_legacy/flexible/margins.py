"""Each input column's own distribution, and gaps filled from the other columns."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from ..._models.missing import missing_patterns
from ..._storage import stored
from ..._utils.arrays import BoolArray, FloatArray, IntArray

NUMERIC = -1
"""In place of a number of levels."""

# A value is wild if it is so many times as far from the median as the last one before it. A column
# with few values has such gaps by nature.
_WILD, _FEWEST_KNOTS = 4.0, 20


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
        ranks = ranks_at(values, self.knots, self.knot_ranks)
        scores = (ndtri(ranks) - self.score_mean[:, None]) / self.score_scale[:, None]
        if gaps.any():
            scores[gaps] = 0.0
            pull = self.precision @ scores
            for rows, columns, covariance in missing_patterns(self.precision, gaps):
                given = pull[columns, rows[:, None]]
                scores[columns, rows[:, None]] = -np.einsum("ijk,ik->ij", covariance, given)
            for j in np.flatnonzero(gaps.any(axis=1)):
                rank = ndtr(scores[j, gaps[j]] * self.score_scale[j] + self.score_mean[j])
                ranks[j, gaps[j]] = rank
                values[j, gaps[j]] = np.interp(rank, self.knot_ranks[j], self.knots[j])
        return Filled(values, ranks, scores, unknown)


def ranks_at(values: FloatArray, knots: list[FloatArray], ranks: list[FloatArray]) -> FloatArray:
    found = np.empty(values.shape)
    for j, column in enumerate(values):
        found[j] = np.interp(column, knots[j], ranks[j])
    return found
