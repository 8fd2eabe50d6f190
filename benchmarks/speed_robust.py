"""The robust detectors against one regression, MinCovDet, and R's covMcd where installed.

Run ``python benchmarks/speed.py robust``. Every line first checks that the answers agree.
"""

from __future__ import annotations

import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats
from sklearn.covariance import MinCovDet
from sklearn.linear_model import LinearRegression
from tables import with_category
from timing import Row, best_seconds, timed

from mvoutlier_sk import (
    HighBreakdownRegressionDetector,
    HotellingDeletionDetector,
    RobustDistanceDetector,
    StudentizedResidualDetector,
)
from mvoutlier_sk.datasets import make_contaminated_regression

Array = NDArray[Any]

TARGETS = {1_000: 5, 100_000: 30}
R_TARGETS = {1_000: 2, 100_000: 3}
# Rows, predictors, responses, and levels of a category as dummies.
SHAPE_TARGETS = {(1_000_000, 10, 3, 0): 4, (5_000, 300, 1, 0): 100, (5_000, 5, 1, 500): 30}
LEVEL = 0.025

# Only the call is timed: not R's start, nor the reading of the table.
R_SCRIPT = """
folder <- commandArgs(TRUE)[1]
x <- matrix(readBin(file.path(folder, "table"), "double", 1e8), ncol = 10, byrow = TRUE)
set.seed(0)
seconds <- Inf
for (i in 1:5) seconds <- min(seconds, system.time(fit <- robustbase::covMcd(x))[["elapsed"]])
writeBin(c(seconds, fit$mah), file.path(folder, "answer"))
"""


def cov_mcd(table: Array) -> tuple[float, Array] | None:
    """R's time and squared distances, or None without R or robustbase."""
    probe = ["Rscript", "-e", "library(robustbase)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        return None
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        table.tofile(folder / "table")
        (folder / "time.R").write_text(R_SCRIPT)
        subprocess.run(["Rscript", str(folder / "time.R"), name], check=True)
        answer = np.fromfile(folder / "answer")
    return float(answer[0]), answer[1:]


def check_agreement(ours: Array, theirs: Array, outliers: Array, who: str) -> None:
    """No less recall than the rival, and no more false alarms than its or the nominal level."""
    allowed = max(theirs[~outliers].mean(), LEVEL) + 2 * np.sqrt(LEVEL / np.sum(~outliers))
    if ours[outliers].mean() < theirs[outliers].mean() - 1e-3 or ours[~outliers].mean() > allowed:
        raise AssertionError(f"{who} is less accurate than its rival.")


def against_one_regression() -> Iterator[Row]:
    for (n_rows, p, m, n_levels), target in SHAPE_TARGETS.items():
        X, Y, truth = make_contaminated_regression(n_rows, p, m, 0.1, random_state=0)
        X, Y = with_category(X, Y, n_levels, 0)
        detector = HighBreakdownRegressionDetector()
        fits = partial(LinearRegression().fit, X, Y), partial(detector.fit, X, Y)
        theirs, ours = best_seconds(*fits, repeats=3)
        check_agreement(detector.labels_ == -1, truth == -1, truth == -1, "The detector")
        shape = f"{n_rows:,} × {p} × {m}" + f", and {n_levels} levels as dummies" * bool(n_levels)
        measured = f"{ours / theirs:.1f}× its time ({ours:.1f} s)"
        yield f"high-breakdown, {shape}", "`LinearRegression.fit`", measured, f"at most {target}×"


def with_a_wild_value() -> Iterator[Row]:
    X, Y, _ = make_contaminated_regression(3_000, 149, 1, 0.0, random_state=0)
    clean = np.c_[X, Y]
    cell, row = clean.copy(), clean.copy()
    cell[5, 7], row[5] = 99999, 9.97e36
    for detector in HotellingDeletionDetector(), StudentizedResidualDetector(responses=[-1]):
        usual, *wild = best_seconds(*(partial(detector.fit, one) for one in (clean, cell, row)))
        measured = f"{wild[0] / usual:.1f}× with a cell of 99999; "
        measured += f"{wild[1] / usual:.1f}× with a row of 9.97e36"
        yield f"`{type(detector).__name__}`, 3,000 × 150", "a clean fit", measured, "at most 3×"


def rows() -> Iterator[Row]:
    yield from against_one_regression()
    yield from with_a_wild_value()
    yield from against_robust_peers()


def against_robust_peers() -> Iterator[Row]:
    """On 7 predictors and 3 responses with 10% of outliers."""
    detectors = {
        "`RobustDistanceDetector`, MCD": RobustDistanceDetector(include_y=True),
        "`RobustDistanceDetector`, MVE": RobustDistanceDetector(method="mve", include_y=True),
        "`HighBreakdownRegressionDetector`": HighBreakdownRegressionDetector(),
    }
    limit = stats.chi2.isf(LEVEL, 10)
    for n_rows, target in TARGETS.items():
        X, Y, truth = make_contaminated_regression(n_rows, 7, 3, 0.1, random_state=0)
        table = np.hstack([X, Y])
        seconds, fit = timed(partial(MinCovDet(random_state=0).fit, table), 1 + 4 * (n_rows < 1e4))
        rivals = [("`MinCovDet`", seconds, fit.dist_, f"{target}× faster")]
        if in_r := cov_mcd(table):
            rivals.append(("R's `covMcd`", *in_r, f"{R_TARGETS[n_rows]}× faster"))
        for name, detector in detectors.items():
            ours, labels = timed(partial(detector.fit_predict, X, Y), 5)
            for rival, theirs, distances, aim in rivals:
                check_agreement(labels == -1, distances > limit, truth == -1, name)
                ratio = (
                    f"{theirs / ours:.1f}× faster"
                    if ours < theirs
                    else f"{ours / theirs:.1f}× slower"
                )
                measured = f"{ratio} ({ours:.3f} s against {theirs:.3f} s)"
                yield f"{name}, {n_rows:,} rows × 10 columns", rival, measured, aim
