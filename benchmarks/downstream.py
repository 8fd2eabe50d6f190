"""What cleaning does for a regressor: ``python benchmarks/downstream.py [section ...]``.

It prints the tables of docs/filtering.md. The tables are those of tables.py, as published.
"""

import tempfile
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import raw_tables
from report import in_parallel, print_table, run_sections
from sklearn.base import clone
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.impute import SimpleImputer
from sklearn.linear_model import HuberRegressor, Ridge
from sklearn.metrics import root_mean_squared_error
from sklearn.model_selection import GridSearchCV, KFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from tables import TRAINING_SHARE, RealTable, plant, real_tables

import mvoutlier_sk as mv

SEED, MOST_ROWS = 2, 1000
ENCODER = make_column_transformer(
    (SimpleImputer(strategy="median"), make_column_selector(dtype_include="number")),
    remainder=OneHotEncoder(handle_unknown="ignore", sparse_output=False),
)
RIDGE = make_pipeline(StandardScaler(), Ridge())
TREES = HistGradientBoostingRegressor(random_state=0)
ROBUST = (
    make_pipeline(StandardScaler(), HuberRegressor(max_iter=1000)),
    clone(TREES).set_params(loss="absolute_error"),
)
LOSSES = {
    "squared error, R²": lambda errors: np.mean(errors**2),
    "median absolute error": lambda errors: np.median(np.abs(errors)),
    "mean absolute error": lambda errors: np.mean(np.abs(errors)),
}
NOTABLE = 1.05  # a ratio of test errors beyond which the choice matters
ALPHAS = [0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.2]


@dataclass(frozen=True)
class Split:
    X: Any
    y: Any
    X_test: Any
    y_test: Any

    def error(self, *steps: Any) -> float:
        model = clone(make_pipeline(*steps)).fit(self.X, self.y)
        return float(root_mean_squared_error(self.y_test, model.predict(self.X_test)))


def split(table: RealTable, is_spoiled: bool, seed: int = SEED) -> Split:
    """The errors strike every column, but for the test rows' target."""
    rows = np.random.default_rng(seed).permutation(len(table.X))[:MOST_ROWS]
    clean = table.X.assign(target=table.y).iloc[rows].reset_index(drop=True)
    X = raw_tables.plant(clean, seed)[0] if is_spoiled else clean.copy()
    y, n = X.pop("target"), int(TRAINING_SHARE * len(rows))
    return Split(X[:n], y[:n], X[n:], clean.target[n:])


def recipe(model: Any, memory: Any) -> list[Any]:
    filtered = mv.OutlierFilteredRegressor(model, memory=memory)
    return [mv.OutlierImputer(memory=memory), ENCODER, filtered]


def relative_errors(table: RealTable) -> Any:
    """A line for each way to cope, and a column each for Ridge and the trees."""
    clean, dirty, models = split(table, False), split(table, True), (RIDGE, TREES)
    with tempfile.TemporaryDirectory() as memory:
        errors = [
            [dirty.error(ENCODER, model) for model in models],
            [dirty.error(ENCODER, model) for model in ROBUST],
            [dirty.error(*recipe(model, memory)) for model in models],
            [clean.error(*recipe(model, memory)) for model in models],
        ]
    return np.divide(errors, [clean.error(ENCODER, model) for model in models])


def print_errors(part: str) -> None:
    ratios = in_parallel(relative_errors, ((table,) for table in real_tables(part)))
    means, worst = np.exp(np.log(ratios).mean(axis=0)), ratios.max(axis=0)
    names = ("nothing", "a robust loss", "the recipe", "the recipe, on the untouched tables")
    lines = (
        [name, *(f"{mean:.3f} ({most:.2f})" for mean, most in zip(*line, strict=True))]
        for name, *line in zip(names, means, worst, strict=True)
    )
    print_table(["", "Ridge", "boosted trees"], lines)


def tuning() -> None:
    """Test error over that on the clean table, on the tuning tables: geometric mean (worst)."""
    print_errors("tuning")


def unseen() -> None:
    """The same on the unseen tables."""
    print_errors("unseen")


def search_seconds(data: Split, step: str, alphas: list[float]) -> float:
    with tempfile.TemporaryDirectory() as memory:
        model, start = make_pipeline(*recipe(RIDGE, memory)), time.process_time()
        GridSearchCV(model, {f"{step}__detector__alpha": alphas}, cv=3).fit(data.X, data.y)
        return time.process_time() - start


def grid() -> None:
    """The CPU time of a search over seven cutoffs with ``memory``, over that of one candidate."""
    tables = [split(table, True) for table in list(real_tables("unseen"))[::7]]

    def line(step: str) -> list[str]:
        one, seven = (
            sum(search_seconds(data, step, alphas) for data in tables)
            for alphas in ([0.05], ALPHAS)
        )
        return [step, f"{seven / one:.2f}"]

    print_table(["step", "ratio"], map(line, ["outlierimputer", "outlierfilteredregressor"]))


def training_target(table: RealTable, kind: str) -> tuple[Any, Any]:
    y = table.y[table.split(SEED)[0]]
    return (y, np.zeros(len(y), dtype=bool)) if kind == "none" else plant(kind, y, SEED)


def held_out_error(model: Any, table: RealTable, y: Any) -> float:
    (train, test), X = table.split(SEED), table.encoded
    fit = clone(model).fit(X[train], y)
    return float(root_mean_squared_error(table.y[test], fit.predict(X[test])))


def choices(table: RealTable, kind: str) -> list[float]:
    """The true gain from a filter that often does harm, and whether each loss picks it."""
    model = clone(TREES).set_params(max_iter=40, learning_rate=0.2)
    filtered = mv.OutlierFilteredRegressor(model, mv.HighBreakdownRegressionDetector())
    X, y = table.encoded[table.split(SEED)[0]], training_target(table, kind)[0]
    folds = KFold(5, shuffle=True, random_state=0)
    plain, cleaned = (y - cross_val_predict(one, X, y, cv=folds) for one in (model, filtered))
    gain = held_out_error(model, table, y) / held_out_error(filtered, table, y)
    return [gain, *(loss(cleaned) < loss(plain) for loss in LOSSES.values())]


def scoring() -> None:
    """How often cross-validation on dirty rows makes the right choice, where it matters."""
    tables = [table for part in ("tuning", "unseen") for table in real_tables(part)]
    cases = [(table, kind) for table in tables for kind in ("none", "slip", "unit")]
    gain, *picks = in_parallel(choices, cases).T
    harms, helps = gain < 1 / NOTABLE, gain > NOTABLE
    lines = [
        [
            name,
            f"{np.sum(pick[harms] == 0)} of {harms.sum()}",
            f"{np.sum(pick[helps] == 1)} of {helps.sum()}",
            f"{np.mean(np.where(pick, 1, gain) / np.minimum(gain, 1)):.3f}",
        ]
        for name, pick in zip(LOSSES, picks, strict=True)
    ]
    print_table(["scoring", "refuses harm", "accepts help", "error over the best choice"], lines)


if __name__ == "__main__":
    run_sections(__doc__, tuning, unseen, grid, scoring)
