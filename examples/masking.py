"""Masking, before and after: a cluster of bad rows pulls least squares through itself."""

import numpy as np

from mvoutlier_sk import HighBreakdownRegressionDetector, StudentizedResidualDetector
from mvoutlier_sk.datasets import make_contaminated_regression

X, Y, truth = make_contaminated_regression(
    n_samples=200, n_features=4, n_targets=3, contamination=0.2, kind="bad_leverage", random_state=0
)
bad = truth == -1

for detector in (StudentizedResidualDetector(cutoff="fdr"), HighBreakdownRegressionDetector()):
    flagged = detector.fit_predict(X, Y) == -1
    print(
        f"{type(detector).__name__}: {np.sum(flagged & bad)} of {bad.sum()} outliers found, "
        f"{np.sum(flagged & ~bad)} of {np.sum(~bad)} clean rows flagged"
    )
