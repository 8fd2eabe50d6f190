"""The detectors and their peers on real tables, untouched and with planted errors.

    python benchmarks/real_tables.py [--parts tuning held_out] [--methods adaptive ...] [--each]

Each figure is a mean over the tables and the seeds. The adaptive detector gets the raw table, and
the others get one-hot columns with medians for gaps. cleanlab comes with the "benchmark" extra.
"""

import argparse
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from report import print_table
from sklearn.ensemble import HistGradientBoostingRegressor, IsolationForest
from sklearn.linear_model import Ridge
from sklearn.metrics import average_precision_score, root_mean_squared_error
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from tables import PARTS, SHARES, RealTable, plant, real_tables

from mvoutlier_sk import AdaptiveRegressionDetector, HighBreakdownRegressionDetector

Result = tuple[Any, Any]  # how suspect each row is, and a mask of the flagged ones


def ours(detector: Any, X: Any, y: Any) -> Result:
    detector.fit(X, y)
    return -detector.score_samples(X, y), detector.labels_ == -1


def boosted_residual(raw: Any, X: Any, y: Any) -> Result:
    """Out-of-fold residuals of absolute-loss boosting, beyond 3.5 robust deviations."""
    model = HistGradientBoostingRegressor(loss="absolute_error", random_state=0)
    residuals = y - cross_val_predict(model, X, y, cv=KFold(5, shuffle=True, random_state=0))
    sizes = np.abs(residuals - np.median(residuals))
    return sizes, sizes > 3.5 * 1.4826 * np.median(sizes)


def isolation_forest(raw: Any, X: Any, y: Any) -> Result:
    forest = IsolationForest(random_state=0).fit(table := np.c_[X, y])
    return -forest.score_samples(table), forest.predict(table) == -1


def cleanlab(raw: Any, X: Any, y: Any) -> Result:
    from cleanlab.regression.learn import CleanLearning

    model = HistGradientBoostingRegressor(max_iter=20, learning_rate=0.3, max_leaf_nodes=8)
    issues = CleanLearning(model, seed=0).find_label_issues(X, y)
    return -issues.label_quality.to_numpy(), issues.is_label_issue.to_numpy()


METHODS: dict[str, Callable[[Any, Any, Any], Result]] = {
    "adaptive": lambda raw, X, y: ours(AdaptiveRegressionDetector(), raw, y),
    "high_breakdown": lambda raw, X, y: ours(HighBreakdownRegressionDetector(), X, y),
    "boosted_residual": boosted_residual,
    "isolation_forest": isolation_forest,
    "cleanlab": cleanlab,
}
MODELS = {
    "Ridge": lambda: make_pipeline(StandardScaler(), Ridge()),
    "trees": lambda: HistGradientBoostingRegressor(random_state=0),
}


def measure(method: str, table: RealTable, seed: int) -> dict[str, float]:
    warnings.simplefilter("ignore")
    train, test = table.split(seed)
    raw, X, y = table.X.iloc[train], table.encoded, table.y

    def error_ratio(model: str, given: Any, dropped: Any, reference: Any) -> float:
        if np.array_equal(dropped, reference):
            return 1.0
        fits = (MODELS[model]().fit(X[train][~out], given[~out]) for out in (dropped, reference))
        ours, theirs = (root_mean_squared_error(y[test], fit.predict(X[test])) for fit in fits)
        return float(ours / theirs)

    flags = METHODS[method](raw, X[train], y[train])[1]
    found = {"flagged": flags.mean()}
    for model in MODELS:
        found[f"harm {model}"] = error_ratio(model, y[train], flags, np.zeros_like(flags))
    for kind in SHARES:
        spoiled, truth = plant(kind, y[train], seed)
        suspicion, flags = METHODS[method](raw, X[train], spoiled)
        found[f"precision {kind}"] = average_precision_score(truth, suspicion)
        found[f"recall {kind}"], found[f"false {kind}"] = flags[truth].mean(), flags[~truth].mean()
        for model in MODELS:
            found[f"error {model} {kind}"] = error_ratio(model, spoiled, flags, truth)
    return found


def untouched_cells(found: dict[str, Any]) -> list[str]:
    flagged, harms = found["flagged"], [found[f"harm {model}"] for model in MODELS]
    return [
        f"{flagged.mean():.2%} ({flagged.max():.1%})",
        *(f"{harm.mean():.3f} ({harm.max():.2f})" for harm in harms),
    ]


def planted_cells(found: dict[str, Any]) -> list[str]:
    def cell(kind: str) -> str:
        precision, recall, false = (
            found[f"{name} {kind}"].mean() for name in ("precision", "recall", "false")
        )
        return f"{precision:.3f} / {recall:.0%} / {false:.1%}"

    return [cell(kind) for kind in SHARES]


def error_cells(found: dict[str, Any]) -> list[str]:
    return [
        " / ".join(f"{found[f'error {model} {kind}'].mean():.3f}" for model in MODELS)
        for kind in SHARES
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--seeds", nargs="+", type=int, default=[2])  # 0 and 1 served for tuning
    parser.add_argument("--each", action="store_true", help="a line for each table too")
    options = parser.parse_args()
    for part in options.parts:
        tables, lines = list(real_tables(part)), {}
        for method in options.methods:
            calls = (delayed(measure)(method, t, seed) for t in tables for seed in options.seeds)
            runs = Parallel(n_jobs=-1)(calls)
            found = {
                name: np.reshape([run[name] for run in runs], (len(tables), -1)).mean(axis=1)
                for name in runs[0]
            }
            for place, table in enumerate(tables if options.each else ()):
                lines[f"{method}, {table.name}"] = {k: v[[place]] for k, v in found.items()}
            lines[method] = found
        reports = [
            (
                "untouched: mean (worst)",
                ["rows flagged", "error, Ridge", "error, trees"],
                untouched_cells,
            ),
            (
                "planted: average precision / recall / clean rows flagged",
                list(SHARES),
                planted_cells,
            ),
            (
                "planted: error of Ridge / trees, over knowing the clean rows",
                list(SHARES),
                error_cells,
            ),
        ]
        for title, header, cells in reports:
            body = [[name, *cells(found)] for name, found in lines.items()]
            print(f"{len(tables)} {part} tables, {title}\n")
            print_table(["method", *header], body)


if __name__ == "__main__":
    main()
