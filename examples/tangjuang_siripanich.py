"""Tangjuang and Siripanich, on a sample like those of their simulation: 60 rows, 20% shifted."""

import numpy as np

from mvoutlier_sk import ResidualRobustDistanceDetector, RobustDistanceDetector
from mvoutlier_sk.cutoffs import IQRCutoff

rng = np.random.default_rng(0)
X = rng.uniform(0, 5, size=(60, 2))
Y = X @ [[1.0, 0.5], [0.5, 1.0]] + rng.multivariate_normal([0, 0], [[5, 2.7], [2.7, 6]], size=60)
Y[:12] += [9, -9]

labels = {
    "the paper's rule": ResidualRobustDistanceDetector(cutoff=IQRCutoff(1.5)).fit_predict(X, Y),
    "with the chi2 plot": ResidualRobustDistanceDetector(cutoff="chi2_plot").fit_predict(X, Y),
    "classical distance": RobustDistanceDetector(method="classical").fit_predict(Y),
    "MCD": RobustDistanceDetector(method="mcd").fit_predict(Y),
    "MVE": RobustDistanceDetector(method="mve").fit_predict(Y),
}
for name, flags in labels.items():
    found, false = np.sum(flags[:12] == -1), np.sum(flags[12:] == -1)
    print(f"{name:20} finds {found} of 12 outliers, and flags {false} of 48 clean rows")
