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


def deployed() -> Iterator[Row]:
    X, y = load_diamonds(return_X_y=True, as_frame=True)
    row, price, X, y = X[5:6], y[5:6], X[::10], y[::10]
    trees = HistGradientBoostingRegressor().fit(X, y)
    imputer, adaptive = OutlierImputer().fit(X), AdaptiveRegressionDetector().fit(X, y)
    slipped = row.assign(z=10 * row.z)
    jobs = {
        "one sound row through the imputer": (partial(imputer.transform, row), 1.5),
        "one wrong row through the imputer": (partial(imputer.transform, slipped), 1.5),
        "one row, adaptive": (partial(adaptive.predict, row, price), 1.5),
        "explain one row": (partial(imputer.detector_.explain, slipped), 7.5),
    }
    for name, (job, target) in jobs.items():
        theirs, ours = best_seconds(partial(trees.predict, row), job, repeats=20)
        measured = f"{ours / theirs:.1f}× its time ({1e3 * ours:.0f} ms)"
        yield name, "boosted trees' predict", measured, f"at most {target}×"
    for name, model in ("imputer", imputer), ("adaptive detector", adaptive):
        size = f"{len(pickle.dumps(model)) / 1e6:.2f} MB"
        yield f"a pickled {name}, {len(X):,} diamonds", "", size, "1 MB and the rows' results"


def rows() -> Iterator[Row]:
    yield from deployed()
    for shape in SHAPES:
        detector, table = CellwiseDetector(), grouped(*shape)
        seconds = best_seconds(partial(detector.fit, table), repeats=1)[0]
        measured = f"{seconds:.1f} s; {peak_bytes(detector, table, None) / 2**20:,.0f} MiB"
        yield "cellwise, {:,} × {} with {:,} levels".format(*shape), "", measured, "linear"
