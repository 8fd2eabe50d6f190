"""Xu, Abraham and Steiner: the outliers of Rohwer's data. Needs none of the extras."""

import numpy as np

from mvoutlier_sk import MultivariateRegressionOutlierDetector
from mvoutlier_sk.datasets import load_rohwer

children = load_rohwer()
detector = MultivariateRegressionOutlierDetector().fit(children.data, children.target)
outliers = np.flatnonzero(detector.labels_ == -1)

print(f"Rohwer's data: {len(children.data)} children, numbered from 0")
print(f"Regression of {', '.join(children.target_names)} on five learning tasks\n")
print(f"Outliers: rows {', '.join(map(str, outliers))}")
for row in outliers:
    p = detector.pvalues_[row]
    verdict = "an outlier on its own" if p < detector.alpha else "found only as part of a group"
    print(f"  row {row}: p = {p:.3f} alone, {verdict}")
for rows, p in zip(detector.groups_.rows, detector.groups_.lr_pvalue, strict=True):
    print(f"  rows {' and '.join(map(str, rows))} together: p = {p:.4f}")

far_in_x = ", ".join(map(str, detector.leverage_points_))
print(f"\nUnusual in their predictors only: rows {far_in_x}")
print(f"\nEach p-value is for one test: at alpha = {detector.alpha}, one clean row in 20 fails.")
