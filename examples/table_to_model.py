"""From a raw table with errors in any column to a tuned model, in one Pipeline."""

import tempfile

from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.metrics import root_mean_squared_error
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder

from mvoutlier_sk import OutlierFilteredRegressor, OutlierImputer
from mvoutlier_sk.datasets import load_diamonds

X, y = load_diamonds(return_X_y=True, as_frame=True)
X = X[["carat", "cut", "color", "clarity", "x"]].sample(1200, random_state=0)
X.loc[X.index[::40], "carat"] *= 10  # a slipped decimal point
X.loc[X.index[1::30], "x"] = 999  # a code for "unknown"
X, X_test, y, y_test = train_test_split(X, y[X.index], train_size=600, random_state=0)
y.iloc[::33] *= 10

grades = ["cut", "color", "clarity"]
encode = make_column_transformer(
    (OneHotEncoder(handle_unknown="ignore", sparse_output=False), grades), remainder="passthrough"
)
trees = HistGradientBoostingRegressor(max_iter=20, learning_rate=0.25)

# With a memory, one fit of each detector to a fold serves all the candidates.
with tempfile.TemporaryDirectory() as memory:
    steps = {
        "repair": OutlierImputer(memory=memory),
        "encode": encode,
        "filter": OutlierFilteredRegressor(trees, memory=memory),
    }
    grid = {"filter__detector__alpha": [0.001, 0.05]}
    search = GridSearchCV(
        Pipeline(list(steps.items())), grid, scoring="neg_mean_absolute_error", cv=2
    ).fit(X, y)

best = search.best_estimator_
print("Chosen:", search.best_params_)
print("Repaired:", best["repair"].detector_.explain(X).value_counts(["column", "cause"]), sep="\n")
print(f"Dropped: {sum(~best['filter'].inlier_mask_)} of the {len(y)} rows")

for name, model in ("as it is", make_pipeline(encode, trees).fit(X, y)), ("cleaned", best):
    print(f"Test error, {name}: ${root_mean_squared_error(y_test, model.predict(X_test)):,.0f}")
