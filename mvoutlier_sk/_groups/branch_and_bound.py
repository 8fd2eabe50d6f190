"""Branch and bound over all groups of one size, cut into self-contained tasks.

A branch fixes a prefix of the group and puts the other candidates in an order in which bounds
cut off the tail. Once two rows remain to be chosen, a screen looks at whole blocks of pairs with
matrix products. Bounds and screens may pass too much but never too little: every group that
passes is then evaluated exactly.
"""

from __future__ import annotations

import heapq
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import lru_cache
from itertools import combinations, pairwise
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
from scipy import special

from .._utils.arrays import BoolArray, FloatArray, IntArray
from .._utils.parallel import run_tasks
from .._utils.workload import Workload

Screen: TypeAlias = Callable[[slice, slice], BoolArray]
"""Which pairs of a block, leaders by partners, need an exact evaluation."""

# Work is counted in screened groups. These are the measured prices of the other steps, roughly.
_BRANCH_WORK = 30_000
_CANDIDATE_WORK = 50
_EVALUATION_WORK = 100
DECIMAL_WORK = 50_000
_WORK_PER_SECOND = 2e8

_BLOCK_CELLS = 2**15
_FEW_GROUPS = 32
_EVALUATE_FROM = 2048
_MOST_TASKS = 20_000
_MOST_PLANNED_BRANCHES = 256
_PROBES = 32


@dataclass(frozen=True)
class Branch:
    """The groups that extend ``prefix`` by ``remaining`` of ``rows``.

    If the first of those is ``rows[p]``, the others come from ``rows[p + 1 : reach[p]]``.
    ``state`` is what the goal wants back to make a screen, and ``price`` the work for one group;
    one that passes the screen costs ``exact_price`` more.
    """

    prefix: IntArray
    rows: IntArray
    reach: IntArray
    remaining: int
    state: Any = None
    price: float = 1.0
    exact_price: float = _EVALUATION_WORK

    @property
    def n_partners(self) -> IntArray:
        return np.maximum(self.reach - np.arange(1, len(self.rows) + 1), 0)

    def leaders(self) -> IntArray:
        return np.flatnonzero(self.n_partners >= self.remaining - 1)

    def most_work(self) -> FloatArray:
        """For each leader, the work if no deeper bound bites."""
        partners = self.n_partners
        work = self.price * special.comb(partners, self.remaining - 1)
        if self.remaining > 2:
            work += _branch_work(partners) * special.comb(partners - 2, self.remaining - 3)
        return np.where(partners >= self.remaining - 1, np.minimum(work, 1e250), 0.0)


class Collector(ABC):
    """Evaluates groups exactly and keeps the few that matter."""

    incumbent = -np.inf
    """The strength below which a group can no longer be among the strongest."""

    extra_work = 0.0
    """Spent so far on integrals and on decimal arithmetic, which no branch can foresee."""

    @abstractmethod
    def offer(self, groups: IntArray) -> None: ...

    @abstractmethod
    def harvest(self) -> Any:
        """What was kept, as small arrays."""

    @abstractmethod
    def absorb(self, harvest: Any) -> None: ...


class Goal(ABC):
    """What a search looks for. It is shared by all tasks, which do not change it."""

    size: int
    work_per_task: float = 2e7
    advice: ClassVar[str]

    @abstractmethod
    def new_collector(self) -> Collector: ...

    @abstractmethod
    def branch(self, prefix: IntArray, rows: IntArray, collector: Collector) -> Branch | None:
        """Order and bound the candidates; None if no group with this prefix can matter."""

    @abstractmethod
    def screen(self, branch: Branch, collector: Collector) -> Screen:
        """For a branch with two rows remaining. Its state may have been dropped."""


@dataclass(frozen=True)
class SearchBudget:
    """How a search may run."""

    max_evaluations: float
    n_jobs: int | None = None
    verbose: int = 0


class _Plan(NamedTuple):
    goal: Goal
    branches: list[Branch]
    max_evaluations: float


class _Task(NamedTuple):
    branch: int
    start: int
    stop: int


def search(goal: Goal, rows: IntArray, budget: SearchBudget) -> Any:
    """The goal's harvest over all groups of its size among ``rows``."""
    collector = goal.new_collector()
    if math.comb(len(rows), goal.size) <= _FEW_GROUPS or goal.size == 1:
        collector.offer(all_groups(rows, goal.size))
        return collector.harvest()
    root = goal.branch(rows[:0], rows, collector)
    if root is None:
        return collector.harvest()
    expected = _affordable_work(goal, root, len(rows), budget)
    subject = f"Searching the groups of {goal.size} among {len(rows):,} rows"
    Workload(expected / _WORK_PER_SECOND, goal.advice).announce(subject, has_limit=False)
    branches, tasks = _plan(goal, root, min(math.ceil(expected / goal.work_per_task), _MOST_TASKS))
    spent = 0.0
    for harvest, work in run_tasks(
        _run,
        _Plan(goal, branches, budget.max_evaluations),
        tasks,
        n_jobs=budget.n_jobs,
        verbose=budget.verbose,
        description=f"Groups of {goal.size}",
    ):
        spent += work
        if spent > budget.max_evaluations:
            raise _too_much_work(goal, len(rows), f"at least {spent:.1e}", budget)
        collector.absorb(harvest)
    return collector.harvest()


def refuse_if_too_long(goal: Goal, rows: IntArray, budget: SearchBudget) -> None:
    """The error that ``search`` would begin with."""
    root = goal.branch(rows[:0], rows, goal.new_collector())
    if root is not None:
        _affordable_work(goal, root, len(rows), budget)


def _affordable_work(goal: Goal, root: Branch, n_rows: int, budget: SearchBudget) -> float:
    expected = _expected_work(goal, root)
    if expected > budget.max_evaluations:
        raise _too_much_work(goal, n_rows, f"about {expected:.1e}", budget)
    return expected


def all_groups(rows: IntArray, size: int) -> IntArray:
    if size == 2:
        return rows[np.column_stack(np.triu_indices(len(rows), 1))]
    return rows[:, None] if size == 1 else rows[_combinations(len(rows), size)]


@lru_cache(maxsize=256)
def _combinations(count: int, size: int) -> IntArray:
    return np.array(list(combinations(range(count), size)), dtype=np.intp).reshape(-1, size)


def additive_reach(scores: FloatArray, needed: float, remaining: int) -> IntArray:
    """The reach when a group's descending scores must add up to ``needed``."""
    scores = np.minimum(scores, max(needed, 0.0) - remaining * min(scores[-1], 0.0))
    best = scores.copy()
    for step in range(1, remaining - 1):
        best[:-step] += scores[step:]
    return np.searchsorted(-scores, best - needed, side="right")


def _branch_work(n_candidates: Any) -> Any:
    return _BRANCH_WORK + _CANDIDATE_WORK * n_candidates


def _too_much_work(goal: Goal, n_rows: int, work: str, budget: SearchBudget) -> ValueError:
    count = math.comb(n_rows, goal.size)
    shown = f"{count:,}" if count < 10**21 else f"{Decimal(count):.1e}"
    return ValueError(
        f"There are {shown} groups of {goal.size} among {n_rows:,} rows. Even with bounds, "
        f"searching them takes {work} evaluations, and max_evaluations is "
        f"{budget.max_evaluations:.1e}. {goal.advice} Or raise max_evaluations and set n_jobs."
    )


def _descend(goal: Goal, branch: Branch, leader: int, collector: Collector) -> Branch | None:
    prefix = np.append(branch.prefix, branch.rows[leader])
    return goal.branch(prefix, branch.rows[leader + 1 : branch.reach[leader]], collector)


def _expected_work(goal: Goal, root: Branch) -> float:
    """Knuth's estimate of the size of a tree, from seeded random descents."""
    most = float(root.most_work().sum())
    if root.remaining == 2 or most <= goal.work_per_task:
        return most
    rng, collector, total = np.random.default_rng(0), goal.new_collector(), 0.0
    for _ in range(_PROBES):
        branch: Branch | None = root
        weight = 1.0
        while branch is not None and len(leaders := branch.leaders()):
            work = branch.most_work()[leaders]
            if branch.remaining == 2:
                total += weight * float(work.sum())
                break
            total += weight * float(_branch_work(branch.n_partners[leaders]).sum())
            # The even share keeps a rarely chosen leader from carrying an enormous weight.
            chances = 0.75 * work / work.sum() + 0.25 / len(leaders)
            choice = rng.choice(len(leaders), p=chances)
            weight = min(weight / float(chances[choice]), 1e40)
            branch = _descend(goal, branch, leaders[choice], collector)
    return min(total / _PROBES, most)


def _plan(goal: Goal, root: Branch, n_tasks: int) -> tuple[list[Branch], list[_Task]]:
    """Cut the tree into runs of leaders. A leader that is too much for one task is opened."""
    if n_tasks <= 1:
        return [root], [_Task(0, 0, len(root.rows))]
    share = root.most_work().sum() / n_tasks
    collector = goal.new_collector()
    branches: list[Branch] = []
    works: list[FloatArray] = []
    heavy: list[tuple[float, int, int]] = []

    def add(branch: Branch) -> None:
        work = branch.most_work()
        if branch.remaining > 2:
            for leader in np.flatnonzero(work > 2 * share).tolist():
                heapq.heappush(heavy, (-work[leader], len(branches), leader))
            branch = replace(branch, state=None)
        branches.append(replace(branch, reach=branch.reach.copy()))
        works.append(work)

    add(root)
    while heavy and len(branches) < _MOST_PLANNED_BRANCHES:
        _, number, leader = heapq.heappop(heavy)
        opened = _descend(goal, branches[number], leader, collector)
        branches[number].reach[leader] = works[number][leader] = 0
        if opened is not None:
            add(replace(opened, state=None))
    # Opening leaders tightens the bounds, so the shares are drawn up again.
    share = max(sum(work.sum() for work in works) / n_tasks, goal.work_per_task)
    tasks = []
    for number, work in enumerate(works):
        before = (np.cumsum(work) - work) // share
        edges = [0, *(np.flatnonzero(np.diff(before) > 0) + 1).tolist(), len(work)]
        tasks += [_Task(number, a, b) for a, b in pairwise(edges) if work[a:b].any()]
    return branches, tasks


def _run(plan: _Plan, task: _Task) -> tuple[Any, float]:
    walk = _Walk(plan.goal, plan.max_evaluations)
    walk.visit(plan.branches[task.branch], task.start, task.stop)
    walk.flush()
    return walk.collector.harvest(), walk.work


class _Walk:
    """A depth-first visit that evaluates the groups it finds in batches."""

    def __init__(self, goal: Goal, most_work: float) -> None:
        self.goal, self.collector = goal, goal.new_collector()
        self.work, self._most_work = 0.0, most_work
        self._found: list[IntArray] = []
        self._n_found = 0

    def visit(self, branch: Branch, start: int, stop: int) -> None:
        leaders = branch.leaders()
        leaders = leaders[(leaders >= start) & (leaders < stop)]
        if branch.remaining == 2:
            self._scan(branch, leaders)
            return
        for leader in leaders.tolist():
            if self.work > self._most_work:
                return
            partners = branch.rows[leader + 1 : branch.reach[leader]]
            if math.comb(len(partners), branch.remaining - 1) <= _FEW_GROUPS:
                prefix = np.append(branch.prefix, branch.rows[leader])
                rest = partners[_combinations(len(partners), branch.remaining - 1)]
                self._collect(prefix, rest, branch.exact_price)
                continue
            self.work += _branch_work(len(partners))
            child = _descend(self.goal, branch, leader, self.collector)
            if child is not None:
                self.visit(child, 0, len(child.rows))

    def flush(self) -> None:
        if self._found:
            before = self.collector.extra_work
            self.collector.offer(np.sort(np.concatenate(self._found), axis=1))
            self.work += self.collector.extra_work - before
        self._found, self._n_found = [], 0

    def _scan(self, branch: Branch, leaders: IntArray) -> None:
        if not len(leaders):
            return
        self.work += branch.price * float(branch.n_partners[leaders].sum())
        screen = self.goal.screen(branch, self.collector)
        for firsts, seconds in _blocks(branch.reach, int(leaders[0]), int(leaders[-1]) + 1):
            passed = np.flatnonzero(screen(firsts, seconds))
            if len(passed):
                first, second = np.divmod(passed, seconds.stop - seconds.start)
                first, second = first + firsts.start, second + seconds.start
                wanted = (first < second) & (second < branch.reach[first])
                if wanted.any():
                    pairs = np.column_stack([first[wanted], second[wanted]])
                    self._collect(branch.prefix, branch.rows[pairs], branch.exact_price)
                    if self.work > self._most_work:
                        return

    def _collect(self, prefix: IntArray, rest: IntArray, price: float) -> None:
        self._found.append(np.hstack([np.broadcast_to(prefix, (len(rest), len(prefix))), rest]))
        self._n_found += len(rest)
        self.work += price * len(rest)
        if self._n_found >= _EVALUATE_FROM:
            self.flush()


def _blocks(reach: IntArray, start: int, stop: int) -> Iterator[tuple[slice, slice]]:
    """Cache-sized rectangles that cover each leader's partners."""
    while start < stop:
        height = min(max(_BLOCK_CELLS // max(int(reach[start]) - start, 1), 64), 128, stop - start)
        firsts, width = slice(start, start + height), _BLOCK_CELLS // height
        end = int(reach[firsts].max())
        for left in range(start + 1, end, width):
            yield firsts, slice(left, min(left + width, end))
        start += height


class TopK:
    """The ``count`` strongest groups so far. Among equals, the earlier rows come first."""

    def __init__(self, count: int, size: int) -> None:
        self.count = count
        self.groups: IntArray = np.empty((0, size), dtype=np.intp)
        self.strengths: FloatArray = np.empty(0)

    @property
    def incumbent(self) -> float:
        return float(self.strengths[-1]) if len(self.groups) == self.count else -np.inf

    def add(self, groups: IntArray, strengths: FloatArray) -> None:
        incumbent = self.incumbent
        if len(strengths) > self.count:
            incumbent = max(incumbent, np.partition(strengths, -self.count)[-self.count])
        contenders = strengths >= incumbent
        groups = np.concatenate([self.groups, groups[contenders]])
        strengths = np.concatenate([self.strengths, strengths[contenders]])
        best = np.lexsort((*groups.T[::-1], -strengths))[: self.count]
        self.groups, self.strengths = groups[best], strengths[best]
