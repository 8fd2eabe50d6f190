"""Grow a clean h-subset until the rows still outside it are demonstrably apart.

This is a forward search (Hadi, 1992; Atkinson and Riani, 2000) with a stopping rule of our own.
An h-subset of half the rows is too tight to test against, and re-admitting rows at one fixed level
leaves false alarms in small samples. So the h-subset grows in steps, and each step is weighed as a
split of the data. When no split is significant every row is kept, and the detector is the exact
least-squares test: that is what calibrates it on clean data.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import log, sqrt

import numpy as np
from scipy.special import chdtri

from .._distributions.tails import ratio_at, tail_probability
from .._utils.arrays import BoolArray, FloatArray
from .c_steps import SubsetFits, WhitenedData, nearest
from .split_tests import (
    has_valley,
    log_choices,
    log_gap_pvalue,
    log_shift_pvalue,
    log_wilks_pvalue,
)

# The evidence needed to leave any row out. A tenth of the usual 5%, so that the search adds little
# to the false alarms of the final test.
LEVEL = 0.005
_EDGE_SHARE = 0.05  # the members that count as outermost
THIN = 0.01  # the gap and Wilks's test count only where the nearest row outside is this far
MOST_LOST = 0.05  # a nearer row outside belongs to a cluster, and is no sign of a cut tail
# Peakedness is 1 for normal rows. Twice that is beyond sampling noise, and the cap keeps exact
# ties, whose peakedness is infinite, from excusing every row.
_PEAKED, _MOST_PEAKED = 2.0, 32.0
_LEAST_UNTIED = 1 / 3  # a subset with fewer of the rows off a tie says nothing of their spread
# A step admits rows whose p is within this factor of the nearest one's. It grows as √n, since one
# row moves a larger fit less; the limits keep the steps few, and short of a gap.
_LEAST_STRIDE, _MOST_STRIDE, _STRIDE_PER_ROOT_ROW = 2, 6, 0.1


@dataclass(frozen=True)
class Split:
    """SearchRows to fit on, and the evidence (a log p-value) that the others are apart."""

    inside: BoolArray
    log_pvalue: float
    edge_pvalue: float  # of the nearest row outside: the tail that the inside has lost


def prediction_ratios(whitened: WhitenedData, fit: SubsetFits) -> FloatArray:
    """e'S⁻¹e / (1 + h). Good leverage rows and unseen categories come out small."""
    return whitened.distances(fit)[0] / (1 + whitened.leverages(fit)[0])


def forward_search(
    whitened: WhitenedData, inside: BoolArray, visited: set[bytes] | None = None
) -> Split | None:
    """The most significant split on the path from an h-subset to all rows, if any is significant.

    Paths from different h-subsets soon merge; one that reaches a subset in ``visited`` ends there.
    """
    best: Split | None = None
    at_gap = False
    while not inside.all():
        if visited is not None:
            if (key := inside.tobytes()) in visited:
                break
            visited.add(key)
        step = _Step(whitened, inside)
        log_pvalue, is_gap = step.weigh()
        at_gap |= is_gap
        if log_pvalue < (log(LEVEL) if best is None else best.log_pvalue):
            best = Split(inside, log_pvalue, min(step.tail(step.edge), MOST_LOST))
        elif at_gap:
            break
        # Past a gap, go on only while the next row could be a clean one.
        if at_gap and step.tail(step.edge) < LEVEL / len(whitened):
            break
        inside = step.enlarged()
    return best


def looseness(members: FloatArray, dims: int, dof: int) -> float:
    """How much farther out the outer members' prediction ratios lie than normal rows' would."""
    tails = np.array([0.5, _EDGE_SHARE])
    ranks = ((1 - tails) * len(members)).astype(int)
    middle, outer = np.partition(members, ranks)[ranks] * dof / chdtri(dims, tails)
    if outer <= 1:
        return 1.0
    # If the members are also far more peaked than normal rows, the few outer ones say little.
    peakedness = outer / max(middle, outer / _MOST_PEAKED)
    return float(outer * np.sqrt(max(1.0, peakedness / _PEAKED)))


class _Step:
    """One subset on a path, and how far every row is from it."""

    def __init__(self, whitened: WhitenedData, inside: BoolArray) -> None:
        self.whitened, self.inside = whitened, inside
        self.fit = whitened.fit(inside[None])
        self.ratios = prediction_ratios(whitened, self.fit)
        self.outside = self.ratios[~inside]
        self.dof = len(whitened) - len(self.outside) - whitened.rank
        self.edge = float(self.outside.min())
        self.is_thin = self.tail(self.edge) < THIN
        self.tightness = self._tightness() if self.is_thin else 1.0

    def tail(self, ratio: float) -> float:
        return tail_probability(ratio, self.whitened.n_free, self.dof)

    def _tightness(self) -> float:
        """By what factor the subset's covariance is too small for its own outermost members.

        An h-subset of ties or near-duplicates makes every other row look far, although the rows run
        on past its edge without a break.
        """
        tied = self.whitened.tied
        members = self.ratios[self.inside if tied is None else self.inside & ~tied]
        if tied is not None and len(members) < _LEAST_UNTIED * np.count_nonzero(~tied):
            return max(1.0, self.edge / ratio_at(0.5, self.whitened.n_free, self.dof))
        return looseness(members, self.whitened.n_free, self.dof)

    def weigh(self) -> tuple[float, bool]:
        """The evidence for this split, and whether the subset ends at a real gap."""
        whitened, k, dims = self.whitened, len(self.outside), self.whitened.n_free
        choices = log_choices(len(whitened), k)
        log_pvalue = choices + log_shift_pvalue(whitened, ~self.inside)
        if log_pvalue < log(LEVEL) and not has_valley(whitened, ~self.inside):
            log_pvalue = 0.0
        edge = self.edge / self.tightness
        if not self.is_thin or self.tail(edge) > THIN:
            return log_pvalue, False
        log_pvalue = min(log_pvalue, choices + log_gap_pvalue(edge, k, dims, self.dof))
        is_gap = self.tail(edge) < LEVEL and log_pvalue < log(LEVEL)
        log_lambda = self.fit.log_dets[0] - whitened.whole.log_dets[0]
        return min(log_pvalue, choices + log_wilks_pvalue(log_lambda, k, dims, self.dof)), is_gap

    def enlarged(self) -> BoolArray:
        """Larger by the rows outside whose p is close to the nearest one's, and chosen afresh."""
        stride = min(
            max(sqrt(len(self.whitened)) * _STRIDE_PER_ROOT_ROW, _LEAST_STRIDE), _MOST_STRIDE
        )
        level = self.tail(self.edge / self.tightness) / stride
        reach = self.tightness * ratio_at(level, self.whitened.n_free, self.dof)
        n_left = int(np.count_nonzero(self.outside > max(reach, self.edge)))
        return nearest(self.ratios[None], len(self.whitened) - n_left)[0]
