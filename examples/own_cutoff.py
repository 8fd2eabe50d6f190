"""A cutoff of one's own: allow a fixed number of false alarms in the training data."""

import numpy as np

from mvoutlier_sk import StudentizedResidualDetector
from mvoutlier_sk.cutoffs import Cutoff, Evidence
from mvoutlier_sk.datasets import make_contaminated_regression


class FalseAlarmBudget(Cutoff):
    """Expect ``count`` clean rows to be flagged, however many rows there are."""

    kinds = ("pvalue",)

    def __init__(self, count: float = 1.0) -> None:
        self.count = count

    def threshold(self, evidence: Evidence) -> float:
        return float(np.log(self.count / evidence.n_tests))


X, Y, _ = make_contaminated_regression(n_samples=5000, contamination=0.0, random_state=0)
detector = StudentizedResidualDetector(cutoff=FalseAlarmBudget())
for count in (0.1, 5, 50):
    labels = detector.set_params(cutoff__count=count).fit_predict(X, Y)
    print(f"A budget of {count} flags {np.sum(labels == -1)} of 5,000 clean rows")
