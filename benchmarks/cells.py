"""CellwiseDetector and OutlierImputer beside RobPy's DDC: ``python benchmarks/cells.py``.

RobPy pins an old scikit-learn but runs on a new one: ``pip install --no-deps robpy seaborn``.
"""

import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from cell_tables import HELD_OUT, TUNING, numeric_tables
from joblib import Parallel, delayed
from report import percent, print_table
from robpy.outliers import DDC
from sklearn.frozen import FrozenEstimator
from sklearn.metrics import average_precision_score

from mvoutlier_sk import CellwiseDetector, OutlierImputer

Verdict = tuple[Any, Any, Any, float]  # suspicion, flags, mended values, seconds
FACTORS, SHARE, SHIFT = (10, 0.1, 2.54, 1 / 2.54), 0.02, 6


def ours(X: Any) -> Verdict:
    start = time.perf_counter()
    detector = CellwiseDetector().fit(X)
    seconds = time.perf_counter() - start
    mended = OutlierImputer(FrozenEstimator(detector)).fit_transform(X)
    return (
        -np.nan_to_num(detector.cell_pvalues_, nan=1.0),
        detector.cell_labels_ < 0,
        mended,
        seconds,
    )


def ddc(X: Any) -> Verdict:
    """It refuses a column with few values or no spread, so those count as not flagged."""
    distinct = np.array([len(np.unique(column)) for column in X.T])
    usable = (np.median(np.abs(X - np.median(X, axis=0)), axis=0) > 0) & (distinct > 3)
    start = time.perf_counter()
    fit = DDC().fit(pd.DataFrame(X[:, usable]))
    seconds = time.perf_counter() - start
    suspicion, flags, mended = np.zeros(X.shape), np.zeros(X.shape, dtype=bool), X.copy()
    suspicion[:, usable] = np.abs(np.nan_to_num(fit.standardized_residuals_))
    flags[:, usable] = fit.cellwise_outliers_
    mended[:, usable] = np.where(flags[:, usable], fit.rescaled_predictions_, X[:, usable])
    return suspicion, flags, mended, seconds


def on_a_real_table(method: Callable[[Any], Verdict], X: Any) -> list[float]:
    warnings.simplefilter("ignore")
    _, untouched, _, seconds = method(X)
    rng = np.random.default_rng(2)  # 0 and 1 served for tuning
    spoiled = X * np.where(rng.random(X.shape) < SHARE, rng.choice(FACTORS, X.shape), 1)
    truth, (suspicion, flags, mended, _) = spoiled != X, method(spoiled)
    precision = average_precision_score(truth.ravel(), suspicion.ravel())
    error = np.median(np.abs(mended[truth] / X[truth] - 1))
    return [untouched.mean(), precision, flags[truth].mean(), flags[~truth].mean(), error, seconds]


def on_normal_cells(method: Callable[[Any], Verdict], share: float, seed: int) -> list[float]:
    """500 rows of 20 columns, each correlated by 0.9 with the next."""
    rng, covariance = np.random.default_rng(seed), 0.9 ** np.abs(np.c_[:20] - np.r_[:20])
    X, truth = rng.multivariate_normal(np.zeros(20), covariance, 500), rng.random((500, 20)) < share
    X += truth * rng.choice([-SHIFT, SHIFT], X.shape) / np.sqrt(np.diag(np.linalg.inv(covariance)))
    suspicion, flags, *_ = method(X)
    precision = average_precision_score(truth.ravel(), suspicion.ravel())
    return [precision, flags[truth].mean(), flags[~truth].mean()]


def main() -> None:
    methods, lines = {"`CellwiseDetector`": ours, "DDC": ddc}, []
    for part, listed in (("tuning", TUNING), ("unseen", HELD_OUT)):
        for name, method in methods.items():
            calls = (delayed(on_a_real_table)(method, X) for _, X in numeric_tables(listed))
            untouched, precision, recall, false, error, seconds = np.transpose(Parallel(-1)(calls))
            found = f"{precision.mean():.3f} / {percent(recall, 0)} / {percent(false, 2)}"
            cells = [percent(untouched, 2), found, percent(error), f"{seconds.mean():.1f}"]
            lines.append([f"{len(listed)} {part}", name, *cells])
    print_table(["tables", "method", "untouched", "planted", "mended", "seconds"], lines)
    lines = []
    for share in (0.05, 0.15):
        lines.append([f"{share:.0%}"])
        for method in methods.values():
            runs = Parallel(-1)(delayed(on_normal_cells)(method, share, seed) for seed in range(4))
            precision, recall, false = np.transpose(runs)
            lines[-1].append(f"{precision.mean():.3f} / {percent(recall, 0)} / {percent(false, 2)}")
    print_table(["cells shifted", *methods], lines)


if __name__ == "__main__":
    main()
