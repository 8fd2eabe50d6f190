"""Groups that are significant together, and in which no member merely rides along.

Any group that holds a gross outlier is significant. So each member must also fail the single-row
test, with the rest of its group deleted.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from .._distributions.calibration import Calibration
from .._distributions.roots import critical_value
from .._distributions.wilks import GroupShape, exact_log_sf
from .._utils.arrays import BoolArray, FloatArray, IntArray, dot
from .._utils.parallel import run_tasks
from .branch_and_bound import DECIMAL_WORK, Branch, Collector, Goal, Screen, SearchBudget, TopK
from .deletion import TRUSTED_GAIN, Deletions
from .pair_bounds import DETERMINANT_SLACK, SLACK, LambdaScreen, reordered
from .statistics import combine, integral_work

_HIGH_LEVERAGE = 4.0  # times the mean; such rows lead, so that they do not loosen the bounds
_WINDOWS_PER_TASK = 2**16
_FIRST_BATCH = 512
_LD_PRICE = 50  # an LD p-value takes so much longer that tasks have to be smaller


class Accepted(NamedTuple):
    """The strongest accepted groups; and the rows that only groups flag, with their best log p."""

    groups: IntArray
    strengths: FloatArray
    rows: IntArray
    log_pvalues: FloatArray


@dataclass
class Acceptance(Goal):
    """``flagged`` marks the rows that are outliers by themselves, and need no group."""

    deletions: Deletions
    size: int
    statistic: str
    calibration: Calibration
    alpha: float
    critical_neg_log_lambda: float
    offset: float
    flagged: BoolArray
    max_groups: int
    _member_wilks_statistics: dict[int, float] = field(default_factory=dict)

    advice: ClassVar[str] = (
        "Use search='auto', 'basic_subset' or 'consecutive', or a smaller max_group_size."
    )

    def __post_init__(self) -> None:
        if self.statistic != "lr":
            self.work_per_task = Goal.work_per_task / _LD_PRICE

    def new_collector(self) -> Collector:
        return _AcceptanceCollector(self)

    def member_shape(self, dims: int) -> GroupShape:
        _, _, residual_df, n_rows = self.deletions.shape(self.size)
        return GroupShape(1, dims, residual_df - self.size + 1, n_rows - self.size + 1)

    def member_neg_log_lambda(self, dims: int) -> float:
        """Just under -log Λ at which a member's own test passes."""
        if dims not in self._member_wilks_statistics:
            shape = self.member_shape(dims)
            neg_log_lambda = (
                critical_value(lambda x: exact_log_sf(x, shape), self.offset) if dims else 0.0
            )
            self._member_wilks_statistics[dims] = neg_log_lambda * (1 - SLACK)
        return self._member_wilks_statistics[dims]

    def branch(self, prefix: IntArray, rows: IntArray, collector: Collector) -> Branch | None:
        remainder, remaining = self.deletions.remainder(prefix, rows), self.size - len(prefix)
        if remainder is None or not len(remainder.residuals):
            return None
        leverage = dot(remainder.design, remainder.design)
        length = np.sqrt(dot(remainder.residuals, remainder.residuals))
        high = leverage > _HIGH_LEVERAGE * self.deletions.rank / self.deletions.fit.n_rows
        order = np.argsort(np.where(high, -2 - leverage, -length))
        share = -np.expm1(-self.member_neg_log_lambda(len(remainder.residuals)))
        reach = _member_reach(leverage[order], length[order], share, remaining - 1)
        order = order[: reach.max()]
        state = reordered(remainder, order) if remaining == 2 else None
        return Branch(prefix, rows[order], reach[: len(order)], remaining, state)

    def screen(self, branch: Branch, collector: Collector) -> Screen:
        remainder = branch.state or self.deletions.remainder(branch.prefix, branch.rows)
        assert remainder is not None  # a branch that loses rank is never made
        pairs = LambdaScreen(remainder)
        member_lambda = np.exp(-self.member_neg_log_lambda(len(remainder.residuals)))
        group_lambda = pairs.lambda_for(
            self.critical_neg_log_lambda * (self.statistic in ("lr", "both"))
        )
        only_for_top_k = self.statistic == "lr" and bool(self.flagged[branch.prefix].all())
        fresh = ~self.flagged[branch.rows]

        def passes(firsts: slice, seconds: slice) -> BoolArray:
            limits = np.minimum(pairs.own_lambda(firsts) * member_lambda, group_lambda)
            passed = pairs.below(limits, firsts, seconds)
            if only_for_top_k and collector.incumbent > 0 and passed.any():
                # A group of rows that are flagged anyway matters only if it is among the best.
                matters = pairs.below(pairs.lambda_for(collector.incumbent), firsts, seconds)
                passed &= matters | fresh[firsts, None] | fresh[seconds]
            return passed

        return passes

    def judge(
        self, groups: IntArray, collector: Collector
    ) -> tuple[IntArray, FloatArray, FloatArray]:
        """The accepted groups, their strengths, and their members' own log p."""
        wilks_statistics, own_neg_log_lambda, own_dims = self.deletions.member_tests(groups)
        hopeful = (wilks_statistics.lost_rank == 0) & (own_dims > 0).all(axis=1)
        if self.statistic in ("lr", "both"):
            hopeful &= wilks_statistics.neg_log_lambda > self.critical_neg_log_lambda
        all_dims = [self.deletions.dims]
        if (own_dims != all_dims[0]).any():
            all_dims = np.unique(own_dims[own_dims > 0]).tolist()
        for dims in all_dims:
            hopeful &= (
                (own_neg_log_lambda >= self.member_neg_log_lambda(dims)) | (own_dims != dims)
            ).all(axis=1)
        which = np.flatnonzero(hopeful)
        own_neg_log_lambda, own_dims = own_neg_log_lambda[which], own_dims[which]
        own_log_p = np.zeros(own_neg_log_lambda.shape)
        for dims in all_dims:
            cells = own_dims == dims
            own_log_p[cells] = exact_log_sf(own_neg_log_lambda[cells], self.member_shape(dims))
        passed = (own_log_p < self.offset).all(axis=1)
        groups, neg_log_lambda = (
            groups[which[passed]],
            wilks_statistics.neg_log_lambda[which[passed]],
        )
        if self.statistic == "lr" or not len(groups):
            return groups, neg_log_lambda, own_log_p[passed]

        log_p = self._group_log_pvalues(groups, neg_log_lambda, collector)
        significant = log_p < np.log(self.alpha)
        return groups[significant], -log_p[significant], own_log_p[passed][significant]

    def _group_log_pvalues(
        self, groups: IntArray, neg_log_lambda: FloatArray, collector: Collector
    ) -> FloatArray:
        """0 for a group that can neither flag a further row nor pass the incumbent."""
        shape, calibration = self.deletions.shape(self.size), self.calibration
        displacement, _, odds = self.deletions.displacements(groups)
        lr_log_p = (
            neg_log_lambda
            if self.statistic == "ld"
            else calibration.lr_log_pvalue(neg_log_lambda, shape)
        )
        least = calibration.least_ld_log_pvalue(displacement, odds, shape)
        least = combine(self.statistic, lr_log_p, least)
        matters = (-least >= collector.incumbent) | ~self.flagged[groups].all(axis=1)
        which = np.flatnonzero(matters & (least < np.log(self.alpha)))
        collector.extra_work += len(which) * integral_work(calibration, self.size)
        collector.extra_work += DECIMAL_WORK * np.count_nonzero(odds[:, 0] > TRUSTED_GAIN)
        log_p = np.zeros(len(groups))
        if len(which):
            ld_log_p = calibration.ld_log_pvalue(displacement[which], odds[which], shape)
            log_p[which] = combine(self.statistic, lr_log_p[which], ld_log_p)
        return log_p


def _member_reach(
    leverage: FloatArray, length: FloatArray, share: float, n_others: int
) -> IntArray:
    """For each leader, how far on a row can still own ``share`` of the residual scatter.

    With sums over the other members, deleting them moves the row's residual by at most
    √h Σ√(hr)/(1 - Σh), shrinks the scatter by at most a share of Σr/(1 - Σh), and raises the
    row's leverage to at most h/(1 - Σh). The leader and the rows after it bound those sums.
    """
    most_leverage, most_length, most_pull = (
        np.maximum.accumulate(values[::-1])[::-1]
        for values in (leverage, length, np.sqrt(leverage) * length)
    )
    room = np.maximum(1 - n_others * most_leverage, DETERMINANT_SLACK)
    scatter_left = np.maximum(1 - n_others * most_length**2 / room - DETERMINANT_SLACK, 0.0)
    variance_left = np.maximum(1 - most_leverage / room - DETERMINANT_SLACK, 0.0)
    needed = np.sqrt(share * scatter_left * variance_left)
    needed -= np.sqrt(most_leverage) * n_others * most_pull / room
    return np.where(length >= needed, np.searchsorted(-most_length, -needed, side="right"), 0)


class _AcceptanceCollector(Collector):
    def __init__(self, goal: Acceptance) -> None:
        self._goal, self._top_k = goal, TopK(goal.max_groups, goal.size)
        self._rows: IntArray = np.empty(0, dtype=np.intp)
        self._log_pvalues: FloatArray = np.empty(0)

    def offer(self, groups: IntArray) -> None:
        start, step = 0, _FIRST_BATCH  # small batches first, so that the incumbent rises early
        while start < len(groups):
            taken, strengths, own_log_p = self._goal.judge(groups[start : start + step], self)
            fresh = ~self._goal.flagged[taken]
            self.absorb(Accepted(taken, strengths, taken[fresh], own_log_p[fresh]))
            start, step = start + step, 4 * step

    def harvest(self) -> Accepted:
        return Accepted(self._top_k.groups, self._top_k.strengths, self._rows, self._log_pvalues)

    def absorb(self, harvest: Accepted) -> None:
        self._top_k.add(harvest.groups, harvest.strengths)
        self.incumbent = self._top_k.incumbent
        self._rows, self._log_pvalues = least_per_row(
            np.concatenate([self._rows, harvest.rows]),
            np.concatenate([self._log_pvalues, harvest.log_pvalues]),
        )


def least_per_row(rows: IntArray, values: FloatArray) -> tuple[IntArray, FloatArray]:
    """The distinct rows, ascending, each with its least value."""
    order = np.argsort(values)
    distinct, first = np.unique(rows[order], return_index=True)
    return distinct, values[order][first]


def search_windows(goal: Acceptance, budget: SearchBudget) -> Accepted:
    """The same harvest over runs of consecutive rows."""
    collector, count = goal.new_collector(), len(goal.deletions.table) - goal.size + 1
    step = _WINDOWS_PER_TASK
    for harvest in run_tasks(
        _judge_windows,
        goal,
        [(start, min(start + step, count)) for start in range(0, count, step)],
        n_jobs=budget.n_jobs,
        verbose=budget.verbose,
        description=f"Windows of {goal.size}",
    ):
        collector.absorb(harvest)
    return collector.harvest()


def _judge_windows(goal: Acceptance, starts: tuple[int, int]) -> Accepted:
    collector = goal.new_collector()
    collector.offer(np.arange(*starts)[:, None] + np.arange(goal.size))
    return collector.harvest()
