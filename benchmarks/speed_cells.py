"""The whole-table model as it is deployed: one row, a pickle, and ten times the usual table."""

import pickle
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor
from speed_rows import peak_bytes
from timing import Row, best_seconds

from mvoutlier_sk import AdaptiveRegressionDetector, CellwiseDetector, OutlierImputer
from mvoutlier_sk.datasets import load_diamonds

# Rows, columns and levels: the usual table, then ten times each.
SHAPES = [(10_000, 20, 100), (100_000, 20, 100), (10_000, 200, 100), (10_000, 20, 1_000)]


def grouped(n_rows: int, n_columns: int, n_levels: int) -> Any:
    rng = np.random.default_rng(0)
    levels = rng.integers(n_levels, size=n_rows)
    factors = rng.normal(size=(n_rows, 4)) + rng.normal(size=(n_levels, 4))[levels]
    values = factors @ rng.normal(size=(4, n_columns - 1))
    table = pd.DataFrame((50 + values + rng.normal(size=values.shape)).round(2)).add_prefix("x")
    return table.assign(site=pd.Categorical(levels))


def numbers() -> tuple[Any, ...]:
    """5,000 rows of ten numbers; a new row, the same with a wrong cell, and its response."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(5_001, 3)) @ rng.normal(size=(3, 10)) + rng.normal(0, 0.5, (5_001, 10))
    y = np.exp(X[:, 0] / 2 + rng.normal(0, 0.2, len(X))) + X[:, 1] ** 2
    return X[1:], y[1:], X[:1], X[:1] + 30 * np.eye(10)[2], y[:1]


def diamonds() -> tuple[Any, ...]:
    X, y = load_diamonds(return_X_y=True, as_frame=True)
    return X[::10], y[::10], X[5:6], X[5:6].assign(z=10 * X.z[5:6]), y[5:6]


def pickle_sizes(estimator: Any, n_rows: int) -> str:
    """An array with an entry for most rows counts among the rows' results."""
    arrays: list[Any] = []
    pickle.dumps(estimator, protocol=5, buffer_callback=arrays.append)
    views = map(memoryview, arrays)
    of_rows = sum(view.nbytes for view in views if max(view.shape or [0]) > n_rows / 2)
    return f"{(len(pickle.dumps(estimator)) - of_rows) / 1e6:.2f} + {of_rows / 1e6:.2f} MB"


def deployed(table: str, X: Any, y: Any, row: Any, wrong: Any, response: Any) -> Iterator[Row]:
    trees = HistGradientBoostingRegressor().fit(X, y)
    imputer, adaptive = OutlierImputer().fit(X), AdaptiveRegressionDetector().fit(X, y)
    assert (adaptive.predict(row, response), adaptive.predict(row, 100 * response)) == (1, -1)
    jobs = {
        "a sound row through the imputer": (partial(imputer.transform, row), 1.5),
        "a wrong row through the imputer": (partial(imputer.transform, wrong), 1.5),
        "a sound row, adaptive": (partial(adaptive.predict, row, response), 1.5),
        "a wrong row, adaptive": (partial(adaptive.predict, row, 100 * response), 1.5),
        "explain a row, cellwise": (partial(imputer.detector_.explain, wrong), 7.5),
        "explain a row, adaptive": (partial(adaptive.explain, row, 100 * response), 7.5),
    }
    for name, (job, target) in jobs.items():
        theirs, ours = best_seconds(partial(trees.predict, row), job, repeats=30)
        measured = f"{ours / theirs:.1f}× its time ({1e3 * ours:.1f} ms)"
        yield f"{table}: {name}", "boosted trees' predict", measured, f"at most {target}×"
    for name, model in ("imputer", imputer), ("adaptive detector", adaptive):
        sizes = pickle_sizes(model, len(X))
        yield f"{table}: a pickled {name}", "", sizes, "1 MB + the rows' results"


def rows() -> Iterator[Row]:
    for table in numbers, diamonds:
        yield from deployed(table.__name__, *table())
    for shape in SHAPES:
        detector, table = CellwiseDetector(), grouped(*shape)
        seconds = best_seconds(partial(detector.fit, table), repeats=1)[0]
        measured = f"{seconds:.1f} s; {peak_bytes(detector, table, None) / 2**20:,.0f} MiB"
        yield "cellwise, {:,} × {} with {:,} levels".format(*shape), "", measured, "linear"
