"""The speed of the robust detectors against MinCovDet, and against R's covMcd where installed.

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
from timing import Row, timed

from mvoutlier_sk import HighBreakdownRegressionDetector, RobustDistanceDetector
from mvoutlier_sk.datasets import make_contaminated_regression

Array = NDArray[Any]

TARGETS = {1_000: 5, 100_000: 30}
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


def rows() -> Iterator[Row]:
    """(work, against, measured, target), on 7 predictors and 3 responses with 10% of outliers."""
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
            rivals.append(("R's `covMcd`", *in_r, "aim: faster"))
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
