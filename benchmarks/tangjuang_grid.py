"""The simulation grid of Tangjuang and Siripanich, with an outlier mechanism of our own.

Run ``python benchmarks/tangjuang_grid.py``; ``--cells`` prints all 108 cells, not their averages.

The paper gives the sizes, variances, correlations and cutoffs, and says that the predictors are
uniform. It gives neither the coefficients nor how it made its outliers. Here the j-th predictor is
uniform on (0, j), every coefficient is ``--slope``, and an outlier has ``--shift`` added to or
taken from each response. The signs are the same for all outliers ("cluster") or drawn for each
one ("scattered"). The shift is in the responses' units, so larger variances make it harder to
see, as in the paper's tables.
"""

from __future__ import annotations

import argparse
import warnings
from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from report import print_table

from mvoutlier_sk import (
    HighBreakdownRegressionDetector,
    ResidualRobustDistanceDetector,
    RobustDistanceDetector,
)
from mvoutlier_sk.cutoffs import IQRCutoff
from mvoutlier_sk.exceptions import DegenerateDataWarning

Array = NDArray[Any]

VARIANCES = {"high": (9, 10, 10), "medium": (5, 6, 5), "low": (1, 2, 1)}
CORRELATIONS = (0.9, 0.5, 0.1)
IQR_MULTIPLES = {0.1: 3.0, 0.2: 1.5, 0.3: 1.0}  # the paper picks c by the true share of outliers
METHODS = ("their method", "MD", "MCD", "MVE", "high-breakdown")
N_STARTS = 100  # ample for 60 rows of 3 columns


def flags(X: Array, Y: Array, share: float) -> Iterator[Array]:
    """In the order of METHODS. As in the paper, the three baselines see only Y."""
    theirs = ResidualRobustDistanceDetector(cutoff=IQRCutoff(IQR_MULTIPLES[share]))
    yield theirs.fit_predict(X, Y) == -1
    for method in ("classical", "mcd", "mve"):
        baseline = RobustDistanceDetector(method=method, calibration="chi2", n_starts=N_STARTS)
        yield baseline.fit_predict(Y) == -1
    yield HighBreakdownRegressionDetector().fit_predict(X, Y) == -1


def run_cell(
    cell: tuple[Any, ...], scattered: bool, options: argparse.Namespace, rng: np.random.Generator
) -> Array:
    """Each method's recall and share of clean rows flagged: shape (methods, 2)."""
    m, n, share, level, correlation = cell
    deviations = np.sqrt(VARIANCES[level][:m])
    covariance = np.outer(deviations, deviations) * np.where(np.eye(m), 1, correlation)
    X = rng.uniform(0, np.arange(1, m + 1), (n, m))  # fixed from sample to sample
    k = round(share * n)
    figures = []
    for _ in range(options.samples):
        Y = options.slope * X.sum(axis=1, keepdims=True)
        Y = Y + rng.multivariate_normal(np.zeros(m), covariance, n)
        Y[:k] += options.shift * rng.choice([-1, 1], (k if scattered else 1, m))
        figures.append([(f[:k].mean(), f[k:].mean()) for f in flags(X, Y, share)])
    return np.mean(figures, axis=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=20, help="per cell; the paper has 1,000")
    parser.add_argument("--shift", type=float, default=12.0)
    parser.add_argument("--slope", type=float, default=1.0)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cells", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", DegenerateDataWarning)  # c·IQR below the median; see IQRCutoff

    rng = np.random.default_rng(options.seed)
    names = ["responses", "n", "outliers", "variances", "correlation"][: 5 if options.cells else 3]
    for mechanism in ("cluster", "scattered"):
        lines = defaultdict(list)
        for cell in product((2, 3), (20, 60), IQR_MULTIPLES, VARIANCES, CORRELATIONS):
            label = (*cell[:2], f"{cell[2]:.0%}", *cell[3:])[: len(names)]
            lines[label].append(run_cell(cell, mechanism == "scattered", options, rng))
        print(f"## {mechanism}\n")
        table = [
            [*label, *(f"{found:.1f} / {wrong:.1f}" for found, wrong in 100 * np.mean(figures, 0))]
            for label, figures in lines.items()
        ]
        print_table([*names, *METHODS], table)


if __name__ == "__main__":
    main()
