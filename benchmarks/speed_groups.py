"""The speed of group searches, each against a plain alternative in the same run.

Run ``python benchmarks/speed.py groups``. Every line first checks that the answers agree.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from joblib.externals.loky import get_reusable_executor
from numpy.typing import NDArray
from sklearn.linear_model import LinearRegression
from threadpoolctl import threadpool_limits
from timing import Row, timed

from mvoutlier_sk import MultivariateRegressionOutlierDetector, group_statistics, top_groups
from mvoutlier_sk._data.table import Table
from mvoutlier_sk._groups import top_k
from mvoutlier_sk._groups.branch_and_bound import Branch, Collector, SearchBudget, search
from mvoutlier_sk._groups.deletion import Deletions
from mvoutlier_sk._least_squares.fit import fit_linear

Array = NDArray[Any]

BASELINE = "batched `numpy.linalg.det`"
BASELINE_GROUPS = 200_000


def regression(n_rows: int) -> tuple[Array, Array]:
    """Clean rows of 10 predictors and 3 responses."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, 10))
    return X, X @ rng.normal(size=(10, 3)) + rng.normal(size=(n_rows, 3))


class Minors:
    """Λ and LD from minors of the n × n projections, which are made before the clock starts."""

    def __init__(self, X: Array, Y: Array) -> None:
        basis = np.linalg.qr(np.column_stack([np.ones(len(X)), X, Y]))[0]
        design, residuals = np.split(basis, [X.shape[1] + 1], axis=1)
        self.hat, self.residual = design @ design.T, residuals @ residuals.T

    def statistic(self, groups: Array, by: str) -> Array:
        """-log Λ or LD."""
        cells = groups[:, :, None], groups[:, None, :]
        hat, residual = self.hat[cells], self.residual[cells]
        rest = np.eye(groups.shape[1]) - hat
        if by == "lr":
            return np.log(np.linalg.det(rest) / np.linalg.det(rest - residual))
        ratio = np.linalg.det(rest @ rest + hat @ residual) / np.linalg.det(rest) ** 2
        return len(self.hat) * np.log(ratio)

    def sample(self, size: int) -> Array:
        """Random groups in the order of an enumeration, which is kind to the cache."""
        groups = np.sort(
            np.random.default_rng(1).integers(len(self.hat), size=(BASELINE_GROUPS, size))
        )
        groups[:, 0] = 0
        return np.unique(groups[(np.diff(groups) > 0).all(axis=1)], axis=0)

    def rate(self, size: int, by: str) -> float:
        """Groups a second."""
        groups = self.sample(size)
        return len(groups) / timed(partial(self.statistic, groups, by), 5)[0]

    def check(self, found: Any, by: str) -> None:
        """The groups have the statistics claimed, and no swap of one row gives a better group."""
        groups = np.array(found.rows.tolist())
        claimed = -np.log(found.wilks_lambda) if by == "lr" else found.ld
        np.testing.assert_allclose(claimed, self.statistic(groups, by), rtol=1e-6)
        others = np.setdiff1d(np.arange(len(self.hat)), groups[0])
        for place in range(groups.shape[1]):
            swapped = np.tile(groups[0], (len(others), 1))
            swapped[:, place] = others
            better = np.sort(swapped[self.statistic(swapped, by) > claimed[-1] * (1 + 1e-6)])
            assert set(map(tuple, better.tolist())) <= set(found.rows)


class WithoutBounds(top_k._ByLambda):
    """Screens every single group, to show the speed where no bound bites."""

    def branch(self, prefix: Array, rows: Array, collector: Collector) -> Branch:
        return Branch(prefix, rows, np.full(len(rows), len(rows)), self.size - len(prefix))


def scan_without_bounds(X: Array, Y: Array, size: int, n_jobs: int = 1) -> list[tuple[int, ...]]:
    table, everyone = Table.from_arrays(X, Y), np.arange(len(X))
    deletions = Deletions(table, fit_linear(table, True))
    deletions.hold(everyone)
    goal = WithoutBounds(deletions, size, 10)
    goal.floor = top_k._greedy_floor(goal, everyone)
    return list(map(tuple, search(goal, everyone, SearchBudget(math.inf, n_jobs))[0].tolist()))


def default_fits() -> Iterator[Row]:
    X, Y = regression(1_000_000)
    theirs, model = timed(partial(LinearRegression().fit, X, Y))
    ours, detector = timed(partial(MultivariateRegressionOutlierDetector().fit, X, Y))
    np.testing.assert_allclose(detector.coef_, model.coef_, atol=1e-10)
    yield (
        "group deletion, default, 1,000,000 × 10 × 3",
        "`LinearRegression.fit`",
        f"{ours / theirs:.2f}× its time ({ours:.2f} s)",
        "at most 3×",
    )
    seconds = {}
    for n_rows in (100, 1000, 3000, 10_000, 10_001, 30_000, 100_000):
        X, Y = regression(n_rows)
        dirty = Y.copy()
        dirty[::10] += 4
        dirty[1, 0] = 9.97e36
        for label, responses in (("clean", Y), ("contaminated", dirty)):
            fit = partial(MultivariateRegressionOutlierDetector().fit, X, responses)
            seconds[f"{n_rows:,} {label} rows"] = timed(fit, 2)[0]
    slowest = max(seconds, key=seconds.__getitem__)
    yield (
        "group deletion, its slowest default fit from 100 to 100,000 rows",
        "the clock",
        f"{seconds[slowest]:.2f} s ({slowest})",
        "about 1 s at most",
    )


def exhaustive_searches() -> Iterator[Row]:
    for size, n_rows, name in ((2, 10_000, "pairs"), (3, 600, "triples")):
        X, Y = regression(n_rows)
        minors, count = Minors(X, Y), math.comb(n_rows, size)
        baseline = minors.rate(size, "lr")
        detector = MultivariateRegressionOutlierDetector(max_group_size=size, search="exhaustive")
        seconds, _ = timed(partial(detector.fit, X, Y))
        kept = np.array([len(rows) == size for rows in detector.groups_.rows])
        accepted = np.array(detector.groups_.rows[kept].tolist())
        np.testing.assert_allclose(
            -np.log(detector.groups_.wilks_lambda[kept]), minors.statistic(accepted, "lr"), 1e-6
        )
        yield (
            f"exhaustive group deletion, all {name} of {n_rows:,} rows",
            BASELINE,
            f"{count / seconds / baseline:,.0f}× the groups a second ({seconds:.2f} s)",
            "100×",
        )
        seconds, found = timed(partial(scan_without_bounds, X, Y, size))
        bounded = top_groups(X, Y, size)
        minors.check(bounded, "lr")
        assert found == bounded.rows.tolist()
        yield (
            f"the scan of those {name} with the bounds switched off",
            BASELINE,
            f"{count / seconds / baseline:,.0f}× ({count / seconds / 1e6:,.0f} million a second)",
            "100×",
        )


def strongest_groups() -> Iterator[Row]:
    X, Y = regression(1000)
    minors = Minors(X, Y)
    for by in ("lr", "ld"):
        seconds, found = timed(partial(top_groups, X, Y, 5, by=by), 2)
        minors.check(found, by)
        ratio = math.comb(1000, 5) / minors.rate(5, by) / seconds
        yield (
            f'`top_groups(size=5, by="{by}")`, 1,000 rows',
            f"{BASELINE}, extrapolated",
            f"{ratio:,.0f}× ({seconds:.2f} s)",
            "1,000,000×",
        )


def two_jobs() -> Iterator[Row]:
    wide, small = regression(2800), regression(100)

    def simulate(n_jobs: int) -> list[float]:
        groups = np.arange(100).reshape(20, 5)
        settings: dict[str, Any] = {"n_simulations": 4_000_000, "n_jobs": n_jobs}
        result = group_statistics(*small, groups, calibration="simulation", **settings)
        return [*result.ld_pvalue, *result.ld_critical]

    works: dict[str, Callable[[int], Any]] = {
        "a scan of all triples of 2,800 rows": partial(scan_without_bounds, *wide, 3),
        "4,000,000 simulations for 20 groups": simulate,
    }
    for name, work in works.items():
        get_reusable_executor().shutdown()  # so that the first parallel run starts its workers
        cold, _ = timed(partial(work, 2), 1)
        (shared, found), (alone, expected) = (timed(partial(work, jobs), 2) for jobs in (2, 1))
        assert found == expected
        yield (
            f"{name}, `n_jobs=2`",
            "`n_jobs=1` with one BLAS thread",
            f"{alone / shared:.2f}× ({alone:.1f} s to {shared:.1f} s); "
            f"{alone / cold:.2f}× if the workers must first start",
            "1.6×",
        )


def rows() -> Iterator[Row]:
    """(work, against, measured, target) for each measurement."""
    yield from default_fits()
    with threadpool_limits(1):
        lines = [*exhaustive_searches(), *strongest_groups()]
    yield from lines
    yield from two_jobs()
