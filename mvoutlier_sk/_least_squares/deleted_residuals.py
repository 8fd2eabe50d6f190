"""Each row judged against the other rows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._distributions.tails import log_ratio_sf
from .._utils.arrays import LARGEST_STATISTIC, BoolArray, FloatArray, IntArray
from .fingerprints import RowIndex, RowKeys

_FEW_MEMBERS = 0.2


@dataclass(frozen=True)
class DeletedResiduals:
    """The two numbers from which every single-row statistic follows.

    With h and b = r/(1 - h) taken in a fit that includes the row (a new row as if it alone were
    appended), ``leverage_odds`` is h/(1 - h) and ``t2_over_df`` is b/(1 - b). Unlike h and b they
    keep their accuracy when the row dominates the fit. ``t2_over_df`` is χ²(m)/χ²(dof - m + 1).

    ``own_weight`` is the relative weight with which a row is in the fit, 0 if it is not.
    ``n_rows`` and ``rank`` leave out the rows of leverage 1 and the directions that they span.
    A row is ``broken`` if it alone breaks an exact relation; it is then always an outlier.
    """

    leverage_odds: FloatArray
    t2_over_df: FloatArray
    own_weight: FloatArray
    untestable: BoolArray
    broken: BoolArray
    design_excess: FloatArray
    keys: RowKeys
    n_rows: int
    rank: int
    dims: int

    @property
    def member(self) -> BoolArray:
        return self.own_weight > 0

    @property
    def n_others(self) -> int | IntArray:
        """How many rows each row is judged against; a number if it is the same for all."""
        member = self.member
        if member.all() or not member.any():
            return self.n_rows - int(member.any())
        return self.n_rows - member

    @property
    def dof(self) -> int | IntArray:
        """The residual degrees of freedom of those other rows."""
        return self.n_others - self.rank

    @property
    def leverage(self) -> FloatArray:
        """h."""
        total = 1 + self.leverage_odds
        return np.divide(self.leverage_odds, total, out=total)

    @property
    def beta_statistic(self) -> FloatArray:
        """b, the row's share of the residual scatter."""
        total = 1 + self.t2_over_df
        return np.divide(self.t2_over_df, total, out=total)

    @property
    def residual(self) -> FloatArray:
        """r = e'S⁻¹e."""
        return self.beta_statistic / (1 + self.leverage_odds)

    def log_pvalues(self) -> FloatArray:
        member, dof = self.member, self.n_rows - self.rank
        # In a long table members are few, and doing them twice is quicker than sorting them out.
        if np.count_nonzero(member) > _FEW_MEMBERS * len(member):
            return log_ratio_sf(self.t2_over_df, self.dims, self.dof)
        log_p = log_ratio_sf(self.t2_over_df, self.dims, dof)
        if len(inside := np.flatnonzero(member)):
            log_p[inside] = log_ratio_sf(self.t2_over_df[inside], self.dims, dof - 1)
        return log_p

    def cooks_distance(self) -> FloatArray:
        """ν r h / (q (1 - h)²)."""
        distance = self.beta_statistic
        distance *= self.leverage_odds
        distance *= (self.dof + 1) / max(self.rank, 1)
        return distance

    def find_duplicates(self, rows: IntArray) -> IntArray:
        """For every row, which of the given rows it is identical to (a place in rows), or -1."""
        return RowIndex.of(self.keys.take(rows)).find(self.keys)

    def jointly(self, intercept: bool = True) -> DeletedResiduals:
        """The test of all columns together, predictors included: Hotelling's T² over ``dof``."""
        mean_odds = intercept / np.maximum(self.n_others, 1)
        ratio = self.leverage_odds - mean_odds
        np.maximum(ratio, 0.0, out=ratio)
        ratio /= 1 + mean_odds
        if self.dims or self.broken.any():
            with np.errstate(over="ignore"):
                ratio += self.t2_over_df * (1 + ratio)
        off_design = self.design_excess > 0
        ratio[off_design] += self.design_excess[off_design]
        untestable = self.untestable & ~off_design
        ratio[untestable] = 0.0
        return replace(
            self,
            leverage_odds=np.broadcast_to(mean_odds, ratio.shape),
            t2_over_df=np.minimum(ratio, LARGEST_STATISTIC, out=ratio),
            untestable=untestable,
            broken=self.broken | off_design,
            rank=int(intercept),
            dims=self.dims + self.rank - intercept,
        )
