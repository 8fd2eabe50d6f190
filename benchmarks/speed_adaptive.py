"""The adaptive detector against a 5-fold cross-validation of boosted trees, on curved data."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.model_selection import cross_val_score
from speed_rows import peak_bytes
from timing import Row, best_seconds

from mvoutlier_sk import AdaptiveRegressionDetector
from mvoutlier_sk.datasets import load_diamonds

TARGETS = {1_000: 2, 50_000: 2, 1_000_000: 1}


def curved(n_rows: int) -> tuple[Any, Any]:
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, 10))
    return X, np.exp(np.sin(X[:, 0]) + X[:, 1] * X[:, 2] / 3 + rng.normal(0, 0.2, n_rows))


def rows() -> Iterator[Row]:
    cases = [(f"{n:,} × 10 × 1", *curved(n), target) for n, target in TARGETS.items()]
    cases.append(("the diamonds' price", *load_diamonds(return_X_y=True, as_frame=True), 2))
    for name, X, y, target in cases:
        detector, trees = AdaptiveRegressionDetector(), HistGradientBoostingRegressor()
        jobs = partial(cross_val_score, trees, X, y), partial(detector.fit, X, y)
        theirs, ours = best_seconds(*jobs, repeats=1 + (len(X) < 10**5))
        measured = f"{ours / theirs:.2f}× its time ({ours:.1f} s); "
        measured += f"{peak_bytes(detector, X, y) / 2**20:,.0f} MiB"
        yield f"adaptive, {name}", "5-fold boosted trees", measured, f"at most {target}×"
