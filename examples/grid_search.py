"""Grid-search the cutoff inside a stock Pipeline."""

import pandas as pd
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from mvoutlier_sk import HighBreakdownRegressionDetector, OutlierFilteredRegressor
from mvoutlier_sk.cutoffs import QuantileCutoff
from mvoutlier_sk.datasets import make_contaminated_regression

X, Y, _ = make_contaminated_regression(
    n_samples=300, n_features=4, n_targets=2, contamination=0.2, kind="shifted", random_state=0
)
model = Pipeline(
    [
        ("scale", StandardScaler()),
        ("clean", OutlierFilteredRegressor(Ridge(), HighBreakdownRegressionDetector())),
    ]
)
cutoffs = ["fdr", "bonferroni", "pointwise", QuantileCutoff(0.02), QuantileCutoff(0.1)]

# The validation folds are dirty too, and a squared error would reward fitting their outliers.
search = GridSearchCV(
    model, {"clean__detector__cutoff": cutoffs}, scoring="neg_mean_absolute_error"
).fit(X, Y)
errors = pd.Series(-search.cv_results_["mean_test_score"], index=map(str, cutoffs))
print("Mean absolute error by cutoff:")
print(errors.sort_values().round(3).to_string())
