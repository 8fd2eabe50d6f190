"""Calibration by seeded draws from the model, spread over joblib tasks."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._utils.arrays import FloatArray, IntArray
from .._utils.parallel import run_tasks, shared_seed
from .._utils.parameters import (
    check_choice,
    check_integer,
    check_seed,
)
from .calibration import Asymptotic, Calibration, Exact, Saddlepoint
from .displacement import by_rank
from .null_draws import log_det_with, random_residuals
from .wilks import GroupShape

_DRAWS_PER_TASK = 20_000
_GROUPS_AT_ONCE = 32
_CELLS_AT_ONCE = 2**15
_EXACT = Exact()


def make_calibration(
    name: str, n_simulations: int, random_state: Any, n_jobs: int | None, verbose: int
) -> Calibration:
    if name == "simulation":
        return Simulation(int(n_simulations), shared_seed(random_state), n_jobs, verbose)
    return {"exact": _EXACT, "asymptotic": Asymptotic(), "saddlepoint": Saddlepoint()}[name]


class _Job(NamedTuple):
    """Draws of LD/n for groups with these odds or, without odds, of -log Λ."""

    seed: int
    shape: GroupShape
    odds: FloatArray | None
    observed: FloatArray
    n_largest: int


@dataclass(frozen=True)
class Simulation(Calibration):
    """p = (1 + draws at least as large)/(1 + draws).

    Beyond the largest draw the exact distribution takes over. A floor of 1/(1 + draws) would leave
    gross outliers unranked, and unflagged under any cutoff that corrects for many rows.
    """

    n_simulations: int
    seed: int
    n_jobs: int | None = None
    verbose: int = 0

    def lr_log_pvalue(self, neg_log_lambda: FloatArray, shape: GroupShape) -> FloatArray:
        counts = sum(self._run(_count_beyond, _Job(self.seed, shape, None, neg_log_lambda, 0)))
        return self._log_pvalue(
            counts, lambda which: _EXACT.lr_log_pvalue(neg_log_lambda[which], shape)
        )

    def ld_log_pvalue(
        self, displacement: FloatArray, odds: FloatArray, shape: GroupShape
    ) -> FloatArray:
        counts = np.full(len(odds), self.n_simulations)
        for which, nonzero in by_rank(odds):
            job = _Job(self.seed, shape, nonzero, displacement[which], 0)
            counts[which] = sum(self._run(_count_beyond, job))
        return self._log_pvalue(
            counts, lambda which: _EXACT.ld_log_pvalue(displacement[which], odds[which], shape)
        )

    def critical_neg_log_lambda(self, alpha: float, shape: GroupShape) -> float:
        critical = float(self._quantile(alpha, shape, None)[0])
        if alpha * (self.n_simulations + 1) > 1:
            return critical
        return max(critical, _EXACT.critical_neg_log_lambda(alpha, shape))

    def critical_displacement(
        self, alpha: float, odds: FloatArray, shape: GroupShape
    ) -> FloatArray:
        critical = np.zeros(len(odds))
        for which, nonzero in by_rank(odds):
            critical[which] = self._quantile(alpha, shape, nonzero)
        if alpha * (self.n_simulations + 1) > 1:
            return critical
        return np.maximum(critical, _EXACT.critical_displacement(alpha, odds, shape))

    def null_log_pvalues(self, shape: GroupShape) -> FloatArray:
        """The draws of -log Λ on the scale of their exact log p, ascending."""
        job = _Job(self.seed, shape, None, np.empty(0), self.n_simulations)
        return np.sort(_EXACT.lr_log_pvalue(np.hstack(list(self._run(_largest, job)))[0], shape))

    def _log_pvalue(self, counts: Any, exact: Callable[[IntArray], FloatArray]) -> FloatArray:
        log_p = np.log((1 + counts) / (1 + self.n_simulations))
        beyond = np.flatnonzero(counts == 0)
        if len(beyond):
            log_p[beyond] = np.minimum(log_p[beyond], exact(beyond))
        return log_p

    def _quantile(self, alpha: float, shape: GroupShape, odds: FloatArray | None) -> FloatArray:
        """The draw that a statistic must exceed for p < alpha."""
        place = max(int(np.ceil(alpha * (self.n_simulations + 1))) - 1, 1)
        # One task holds more than this of the largest draws with a chance below 1e-20.
        expected = alpha * _DRAWS_PER_TASK
        job = _Job(self.seed, shape, odds, np.empty(0), int(expected + 10 * expected**0.5 + 40))
        return _top(np.hstack(list(self._run(_largest, job))), place).min(axis=1)

    def _run(self, function: Callable[[_Job, tuple[int, int]], Any], job: _Job) -> Iterator[Any]:
        tasks = [
            (number, min(_DRAWS_PER_TASK, self.n_simulations - start))
            for number, start in enumerate(range(0, self.n_simulations, _DRAWS_PER_TASK))
        ]
        verbose = self.verbose * (len(tasks) > 1)
        return run_tasks(
            function, job, tasks, n_jobs=self.n_jobs, verbose=verbose, description="Simulating"
        )


def simulated_log_pvalue(exact_log_p: FloatArray, null_log_pvalues: FloatArray) -> FloatArray:
    """``Simulation.lr_log_pvalue`` from stored draws."""
    counts = np.searchsorted(null_log_pvalues, exact_log_p, side="right")
    log_p = np.log((1 + counts) / (1 + len(null_log_pvalues)))
    return np.where(counts == 0, np.minimum(log_p, exact_log_p), log_p)


def _draws(job: _Job, task: tuple[int, int]) -> Iterator[tuple[slice, FloatArray]]:
    """Each task has its own stream, so the draws do not depend on who runs it."""
    (number, count), shape = task, job.shape
    rng = np.random.default_rng([job.seed, number])
    if job.odds is None:
        first, second = shape.beta_factors
        ratios = rng.standard_gamma(second, (len(first), count))
        ratios /= rng.standard_gamma(first[:, None], (len(first), count))
        yield slice(None), np.log1p(ratios).sum(axis=0, keepdims=True)
        return
    size = job.odds.shape[1]
    residuals = random_residuals(size, shape.dims, shape.residual_df, count, rng)
    for start in range(0, len(job.odds), _GROUPS_AT_ONCE):
        at = slice(start, start + _GROUPS_AT_ONCE)
        weights = np.vstack([np.ones(size), 1 + job.odds[at]])  # the first gives -log Λ
        values = np.empty((len(weights) - 1, count))
        # Arrays that stay in the cache also keep workers from competing for memory.
        step = max(_CELLS_AT_ONCE // (len(weights) * residuals.shape[1]), 64)
        for draw in range(0, count, step):
            log_dets = log_det_with(weights, residuals[..., draw : draw + step])
            np.subtract(log_dets[1:], log_dets[0], out=values[:, draw : draw + step])
        yield at, values


def _count_beyond(job: _Job, task: tuple[int, int]) -> IntArray:
    counts = np.empty(len(job.observed), dtype=int)
    for at, values in _draws(job, task):
        if job.odds is None:
            counts[at] = values.size - np.searchsorted(np.sort(values[0]), job.observed)
        else:
            counts[at] = np.count_nonzero(values >= job.observed[at, None], axis=1)
    return counts


def _largest(job: _Job, task: tuple[int, int]) -> FloatArray:
    return np.vstack([_top(values, job.n_largest) for _, values in _draws(job, task)])


def _top(values: FloatArray, count: int) -> FloatArray:
    if count >= values.shape[1]:
        return values
    return np.partition(values, -count, axis=1)[:, -count:].copy()


def check_calibration(calibration: Any, n_simulations: Any, random_state: Any) -> None:
    check_choice("calibration", calibration, ("exact", "asymptotic", "saddlepoint", "simulation"))
    check_integer("n_simulations", n_simulations, 1)
    check_seed(random_state)
