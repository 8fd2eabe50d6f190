"""Ekiz: the posterior probability that each year of Longley's data has a large error.

The paper's responses are three components of employment from Hand et al. (1994), which cannot be
shipped here. This uses its five predictors and the total employment.
"""

from mvoutlier_sk import BayesianRealizedErrorDetector
from mvoutlier_sk.datasets import load_longley

years = load_longley(as_frame=True).frame.astype({"year": int}).set_index("year")
detector = BayesianRealizedErrorDetector(responses=["employed"]).fit(years)

print(
    f"A year is an outlier if its squared error exceeds {detector.critical_value_:.2f} variances."
)
print(f"Before the data, that has probability {detector.prior_probability_:.4f}. After:\n")
columns = ["posterior_probability", "bayes_factor", "evidence"]
print(detector.summary().nlargest(4, "bayes_factor")[columns].round(4))
