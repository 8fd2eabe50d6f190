"""Cook's distance and the studentized residuals on Longley's data: influence is not misfit."""

import pandas as pd

from mvoutlier_sk import CooksDistanceDetector, StudentizedResidualDetector, influence_measures
from mvoutlier_sk.datasets import load_longley

X, y = load_longley(return_X_y=True, as_frame=True)
years = X["year"].astype(int).to_numpy()

measures = influence_measures(X, y)
columns = ["leverage", "studentized_residual", "pvalue", "cooks_distance"]
table = pd.DataFrame({name: measures[name] for name in columns}, index=years)
print(table.nlargest(4, "cooks_distance").round(3))

print("\nInfluential years:", years[CooksDistanceDetector().fit_predict(X, y) == -1])
print("Years that misfit:", years[StudentizedResidualDetector().fit_predict(X, y) == -1])
