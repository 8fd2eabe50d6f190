"""The exact strongest groups of one size, by LR, LD, LD's p-value or ADQ."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from .._distributions.calibration import Calibration
from .._distributions.monte_carlo import Simulation
from .._utils.arrays import BoolArray, FloatArray, IntArray, dot
from .branch_and_bound import (
    DECIMAL_WORK,
    Branch,
    Collector,
    Goal,
    Screen,
    SearchBudget,
    TopK,
    additive_reach,
    search,
)
from .deletion import TRUSTED_GAIN, Deletions, Displacements
from .pair_bounds import (
    DETERMINANT_SLACK,
    SLACK,
    DisplacementScreen,
    DisplacementView,
    LambdaScreen,
    reordered,
)
from .statistics import integral_work, ld_log_pvalue

_BEAM_WIDTH = 12
_SWAP_ROUNDS = 2
_BOUND_WORK = 2_000.0


def strongest_groups(
    deletions: Deletions,
    size: int,
    count: int,
    by: str,
    budget: SearchBudget,
    calibration: Calibration,
) -> IntArray:
    """Strongest first. A group whose deletion leaves a coefficient undetermined is left out."""
    rows = np.arange(len(deletions.table))
    deletions.hold(rows)
    goal: _Strongest
    if by == "ld_pvalue":
        if isinstance(calibration, Simulation):  # the search's own tasks are what is spread
            calibration = replace(calibration, n_jobs=1, verbose=0)
        goal = _ByDisplacementPValue(deletions, size, count, calibration=calibration)
    else:
        kind = _ByLambda if by == "lr" else _ByDisplacement if by == "ld" else _ByLeverage
        goal = kind(deletions, size, count)
    if size > 1:
        goal.floor = _greedy_floor(goal, rows) * (1 - SLACK * (by == "ld_pvalue"))
    return search(goal, rows, budget)[0]


@dataclass
class _Strongest(Goal):
    """``floor`` is a strength that ``count`` groups are known to reach."""

    deletions: Deletions
    size: int
    count: int
    floor: float = 0.0

    advice: ClassVar[str] = (
        "Ask for smaller or fewer groups, pass chosen groups to group_statistics, or use "
        "MultivariateRegressionOutlierDetector with search='basic_subset' or 'consecutive'."
    )

    def new_collector(self) -> Collector:
        return _StrongestCollector(self)

    @abstractmethod
    def strengths(self, groups: IntArray) -> FloatArray:
        """Exact, and NaN for a group that loses rank."""

    def promise(self, prefix: IntArray, rows: IntArray) -> FloatArray | None:
        """A guide to which rows would add the most to the prefix."""
        remainder = self.deletions.remainder(prefix, rows)
        if remainder is None:
            return None
        rest = np.maximum(1 - dot(remainder.design, remainder.design), 1e-12)
        return dot(remainder.residuals, remainder.residuals) / rest


class _StrongestCollector(Collector):
    def __init__(self, goal: _Strongest) -> None:
        self._goal, self._top_k, self.incumbent = goal, TopK(goal.count, goal.size), goal.floor

    def offer(self, groups: IntArray) -> None:
        strengths = self._strengths(groups)
        defined = ~np.isnan(strengths)
        self.absorb((groups[defined], strengths[defined]))

    def _strengths(self, groups: IntArray) -> FloatArray:
        return self._goal.strengths(groups)

    def harvest(self) -> tuple[IntArray, FloatArray]:
        return self._top_k.groups, self._top_k.strengths

    def absorb(self, harvest: tuple[IntArray, FloatArray]) -> None:
        self._top_k.add(*harvest)
        self.incumbent = max(self.incumbent, self._top_k.incumbent)


class _ByLambda(_Strongest):
    def strengths(self, groups: IntArray) -> FloatArray:
        wilks_statistics = self.deletions.wilks_statistics(groups, skip_rank_loss=True)
        return np.where(wilks_statistics.lost_rank == 0, wilks_statistics.neg_log_lambda, np.nan)

    def branch(self, prefix: IntArray, rows: IntArray, collector: Collector) -> Branch | None:
        remainder, remaining = self.deletions.remainder(prefix, rows), self.size - len(prefix)
        if remainder is None:
            return None
        # 1 - Λ ≤ Σr/(1 - Σh), so 1 - Λ can reach τ only if Σ(r + τh) does.
        share = -np.expm1(
            min(remainder.prefix_neg_log_lambda - collector.incumbent * (1 - SLACK), 0.0)
        )
        scores = dot(remainder.residuals, remainder.residuals)
        scores += share * dot(remainder.design, remainder.design)
        order = np.argsort(-scores)
        reach = additive_reach(scores[order], share - DETERMINANT_SLACK, remaining)
        order = order[: reach.max()]
        state = reordered(remainder, order) if remaining == 2 else None
        return Branch(prefix, rows[order], reach[: len(order)], remaining, state)

    def screen(self, branch: Branch, collector: Collector) -> Screen:
        remainder = branch.state or self.deletions.remainder(branch.prefix, branch.rows)
        assert remainder is not None  # a branch that loses rank is never made
        pairs = LambdaScreen(remainder)
        return lambda firsts, seconds: pairs.below(
            pairs.lambda_for(collector.incumbent), firsts, seconds
        )


class _ByDisplacement(_Strongest):
    def strengths(self, groups: IntArray) -> FloatArray:
        return self.deletions.displacements(groups).displacement

    def promise(self, prefix: IntArray, rows: IntArray) -> FloatArray | None:
        view = DisplacementView.of(self.deletions, prefix, rows)
        return super().promise(prefix, rows) if view is None else view.single_gains()

    def branch(self, prefix: IntArray, rows: IntArray, collector: Collector) -> Branch | None:
        view, remaining = DisplacementView.of(self.deletions, prefix, rows), self.size - len(prefix)
        if view is None:
            if self.deletions.remainder(prefix, rows[:1]) is None:
                return None
            reach = np.full(len(rows), len(rows))
            return Branch(prefix, rows, reach, remaining, price=DECIMAL_WORK)
        scores = view.additive_gains(remaining)
        order = np.argsort(-scores)
        needed = collector.incumbent * (1 - SLACK) - view.prefix_displacement
        reach = additive_reach(scores[order], needed, remaining)
        order = order[: reach.max()]
        state = view.take(order) if remaining == 2 else None
        branch = Branch(prefix, rows[order], reach[: len(order)], remaining, state, price=4.0)
        is_dominated = len(view.levers) > self.deletions.rank
        return replace(branch, exact_price=DECIMAL_WORK) if is_dominated else branch

    def screen(self, branch: Branch, collector: Collector) -> Screen:
        view = branch.state or DisplacementView.of(self.deletions, branch.prefix, branch.rows)
        if view is None:
            return _pass_everything
        pairs = DisplacementScreen(view)
        return lambda firsts, seconds: pairs.above(collector.incumbent, firsts, seconds)


class _ByLeverage(_Strongest):
    def _leverages(self, rows: IntArray) -> FloatArray:
        return np.sum(self.deletions.coordinates(rows)[: self.deletions.rank] ** 2, axis=0)

    def strengths(self, groups: IntArray) -> FloatArray:
        lost_rank = self.deletions.wilks_statistics(groups, skip_rank_loss=True).lost_rank
        return np.where(lost_rank == 0, self._leverages(groups).sum(axis=1), np.nan)

    def promise(self, prefix: IntArray, rows: IntArray) -> FloatArray | None:
        return self._leverages(rows)

    def branch(self, prefix: IntArray, rows: IntArray, collector: Collector) -> Branch | None:
        if self.deletions.remainder(prefix, rows[:1]) is None:
            return None
        scores, remaining = self._leverages(rows), self.size - len(prefix)
        order = np.argsort(-scores)
        needed = collector.incumbent * (1 - SLACK) - self._leverages(prefix).sum()
        reach = additive_reach(scores[order], needed, remaining)
        return Branch(
            prefix, rows[order[: reach.max()]], reach[: reach.max()], remaining, price=100
        )

    def screen(self, branch: Branch, collector: Collector) -> Screen:
        return _pass_everything


@dataclass(kw_only=True)
class _ByDisplacementPValue(_Strongest):
    """No bound covers a branch, so each group is seen. One on its p-value spares most integrals."""

    calibration: Calibration

    def new_collector(self) -> Collector:
        return _PValueCollector(self)

    def strengths(self, groups: IntArray, collector: Collector | None = None) -> FloatArray:
        displacement, _, odds = self.deletions.displacements(groups)
        shape, strengths = self.deletions.shape(self.size), np.full(len(groups), np.nan)
        which = np.flatnonzero(~np.isnan(displacement))
        if collector is not None and len(which):
            least = self.calibration.least_ld_log_pvalue(displacement[which], odds[which], shape)
            which = which[-least >= collector.incumbent]
            collector.extra_work += len(which) * integral_work(self.calibration, self.size)
            collector.extra_work += DECIMAL_WORK * np.count_nonzero(odds[:, 0] > TRUSTED_GAIN)
        if len(which):
            neg_log_lambda = self.deletions.wilks_statistics(groups[which]).neg_log_lambda
            moved = Displacements(displacement[which], displacement[which], odds[which])
            strengths[which] = -ld_log_pvalue(self.calibration, neg_log_lambda, moved, shape)
        return strengths

    def branch(self, prefix: IntArray, rows: IntArray, collector: Collector) -> Branch | None:
        reach = np.full(len(rows), len(rows))
        return Branch(prefix, rows, reach, self.size - len(prefix), price=_BOUND_WORK)

    def screen(self, branch: Branch, collector: Collector) -> Screen:
        return _pass_everything


class _PValueCollector(_StrongestCollector):
    _goal: _ByDisplacementPValue

    def _strengths(self, groups: IntArray) -> FloatArray:
        return self._goal.strengths(groups, self)


def _pass_everything(firsts: slice, seconds: slice) -> BoolArray:
    return np.ones((firsts.stop - firsts.start, seconds.stop - seconds.start), dtype=bool)


def _greedy_floor(goal: _Strongest, rows: IntArray) -> float:
    """Grow good groups a row at a time and then swap members, so that bounds bite at once."""
    breadth = max(goal.count, _BEAM_WIDTH)

    def best_extensions(prefixes: IntArray, known: IntArray) -> TopK:
        found = [known]
        for prefix in np.unique(prefixes, axis=0) if prefixes.shape[1] else prefixes:
            others = np.delete(rows, prefix)
            promise = goal.promise(prefix, others)
            if promise is not None:
                last = min(breadth, len(others)) - 1
                added = others[np.argpartition(-promise, last)[: last + 1]]
                found.append(np.column_stack([np.tile(prefix, (len(added), 1)), added]))
        groups = np.unique(np.sort(np.concatenate(found), axis=1), axis=0)
        strengths = goal.strengths(groups)
        top_k = TopK(breadth, groups.shape[1])
        top_k.add(groups[~np.isnan(strengths)], strengths[~np.isnan(strengths)])
        return top_k

    beam: IntArray = np.empty((1, 0), dtype=np.intp)
    for size in range(1, goal.size + 1):
        top_k = best_extensions(beam, np.empty((0, size), dtype=np.intp))
        beam = top_k.groups[:_BEAM_WIDTH]
    for _ in range(_SWAP_ROUNDS * (goal.size > 2)):
        shortened = [np.delete(top_k.groups[:_BEAM_WIDTH], j, axis=1) for j in range(goal.size)]
        top_k = best_extensions(np.concatenate(shortened), top_k.groups)
    return float(top_k.strengths[goal.count - 1]) if len(top_k.groups) >= goal.count else 0.0
