"""Find the entry errors in a raw table of 53,940 diamonds. Needs the extras pandas and plot."""

import matplotlib.pyplot as plt

from mvoutlier_sk import AdaptiveRegressionDetector
from mvoutlier_sk.datasets import load_diamonds
from mvoutlier_sk.plotting import ResidualDisplay

stones = load_diamonds(as_frame=True).frame
print(f"{len(stones):,} diamonds, with grades as text and sizes x, y and z in mm:")
print(stones.head(3).to_string(), flush=True)

detector = AdaptiveRegressionDetector(responses=["x", "y", "z"]).fit(stones)
flagged = stones[detector.labels_ == -1]
cells = detector.explain(flagged)
print(f"\n{len(flagged)} stones have sizes at odds with the rest of their row. The worst cells:")
worst = cells.head(10).drop(columns="pvalue")
print(worst.to_string(index=False, float_format="{:.2f}".format))
print(f"\n{(cells.observed == 0).sum()} more cells are 0, which stands for a missing size.")

figure, ax = plt.subplots(figsize=(8, 4.2), layout="constrained")
ResidualDisplay.from_estimator(detector, stones, response="z", against="carat", ax=ax, max_labels=5)
figure.savefig("diamonds.png", dpi=90)
print("The picture is in diamonds.png.")
