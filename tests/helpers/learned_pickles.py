"""Format-2 pickles of the learned models, on tables that reach every rule that scores.

No pickle stores the constants of those rules, so only its recorded answers can guard them. The
files were written once, by ``write`` under the last release of format 2 and the oldest supported
NumPy. No later release can write them again, so leave the tables below as they are.
"""

import lzma
import pickle
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import Ridge

import mvoutlier_sk as mv

from .support import ignoring

FOLDER = Path(__file__).parents[1] / "pickles" / "format-2" / "learned"
EXPLAINED = ["observed", "expected", "low", "high", "pvalue"]  # after "row" and "column"


@dataclass(frozen=True)
class Case:
    """The first ``n_fitted`` rows were fitted, and the others are new."""

    estimator: Any
    n_fitted: int
    X: Any
    y: Any = None
    weights: Any = None

    def inputs(self, rows=slice(None)):
        parts = (self.X, self.y, self.weights)
        return [part[rows] for part in parts if part is not None]


def houses(n_fitted, n_new=60, seed=0):
    """Text, a date, log scales, rounding, a point mass, a relation of most rows, and gaps."""
    rng, n = np.random.RandomState(seed), n_fitted + n_new
    size, town = rng.normal(size=n), rng.randint(10, size=n)
    built = np.round(1970 + 15 * rng.normal(size=n))
    added_later = (rng.uniform(size=n) < 0.3) * rng.exponential(10, n)
    table = pd.DataFrame(
        {
            "area": np.round(np.exp(4.8 + 0.5 * size), 1),
            "lot": np.round(np.exp(6 + 0.5 * size + 0.2 * rng.normal(size=n)), 1),
            "rooms": np.round(np.clip(11 + 4 * size + rng.normal(size=n), 1, None)),
            "built": built,
            "garage": np.round(built + added_later + 0.1 * rng.normal(size=n), 1),
            "cellar": np.round(50 + 9 * size + 4 * rng.normal(size=n), 1) * (rng.rand(n) < 0.7),
            "town": np.array(list("abcdefghij"), dtype=object)[town],
            "sold": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.randint(900, size=n), "D"),
            "price": np.round(np.exp(5 + 0.6 * size + 0.05 * town + 0.08 * rng.normal(size=n))),
        }
    )
    numbers = ["area", "lot", "rooms", "built", "garage", "cellar", "price"]
    for row in [*range(5, n_fitted, 40), *range(n_fitted, n - 12)]:
        for column in rng.choice(numbers, 1 + (row % 4 == 0) + 3 * (row % 8 == 0), replace=False):
            factors = [0.97, 0.98, 1.02, 1.03] if column in ("built", "garage") else [0.1, 2, 3, 10]
            table.loc[row, column] *= rng.choice(factors)
    table.loc[n - 12 : n - 5, "area"] = [600, 900, 1300, 1800, 2500, 4000, 9999, 1e6]
    table.loc[n - 4 : n - 3, "rooms"] = [99, 999]
    table.loc[n - 2, "town"] = "unheard of"
    for column in ("lot", "cellar", "town", "sold"):
        table.loc[rng.choice(n, n // 25, replace=False), column] = None
    return table


def _cells():
    """The last rows are off the range of two columns, and ever farther off their relation."""
    table = houses(400)
    far = table.iloc[[0] * 200].assign(
        built=2045.0, garage=2045 + np.linspace(-10, 90, 200).round(1)
    )
    return Case(mv.CellwiseDetector(), 400, pd.concat([table, far], ignore_index=True))


def _one_response():
    table = houses(150, seed=1)
    rng, n = np.random.RandomState(1), len(table)
    weak = pd.DataFrame(rng.randint(25, size=(n, 4)).astype(float), columns=list("pqrs"))
    price = np.round(table.price * np.exp((weak - 12) @ [0.0025, 0.003, 0.0035, 0.005])).to_numpy(
        copy=True
    )
    for row in range(150, 174):
        weak.iloc[row, row % 4] = 999.0
    price[7:200:22] = -9.0  # a code for a missing value
    price = np.minimum(price, np.where(np.arange(len(price)) < 150, 420.0, np.inf))  # a cap
    X = table[["area", "rooms", "town", "sold"]].join(weak)
    return Case(mv.AdaptiveRegressionDetector(model="flexible"), 150, X, price)


def _several_responses():
    X = houses(70, 150, seed=2)[["area", "lot", "price"]]
    return Case(mv.AdaptiveRegressionDetector(model="flexible", responses=["lot", "price"]), 70, X)


def _weighted(regressor, n_responses, n_predictors, **parameters):
    rng, n = np.random.RandomState(3), 240
    X, weights = np.round(rng.uniform(0, 3, (n, n_predictors)), 3), 3.0 ** rng.randint(-2, 3, n)
    noise = 0.2 * (rng.normal(size=(n, n_responses)) + rng.normal(size=(n, 1)))
    Y = np.round(X.sum(axis=1, keepdims=True) ** 1.3 + noise / np.sqrt(weights)[:, None], 3)
    Y[::17, -1] += 4
    Y[3::23, 0] = 99.0  # a code
    detector = mv.AdaptiveRegressionDetector(model="flexible", regressor=regressor, **parameters)
    return Case(detector, 200, X, Y, weights)


def _wide(estimator, n_fitted, n_new, width):
    """The new rows have ever more wrong cells, and the last has no other."""
    rng = np.random.RandomState(4)
    X = rng.normal(size=(n_fitted + n_new, 3)) @ rng.normal(size=(3, width))
    X += 0.3 * rng.standard_t(4, X.shape)
    X[:, 0] = np.exp(X[:, 0] / 2)
    for row, count in enumerate(np.geomspace(1, width, n_new).round().astype(int), n_fitted):
        sizes = rng.choice([-1, 1], count) * rng.uniform(2, 12 + count, count)
        X[row, rng.choice(width, count, replace=False)] += sizes
    return Case(estimator, n_fitted, np.round(X, 3))


def _linear(estimator, *, raw=False, rounded=False, filled=False):
    rng, n = np.random.RandomState(5), 200
    X = pd.DataFrame(np.round(rng.normal(20, 5, (n, 3)), 3), columns=list("abc"))
    Y = X.to_numpy() @ rng.normal(size=(3, 2)) + rng.normal(size=(n, 2))
    Y[[4, 110, 115, 120], 0] += 9
    X.loc[[9, 112], "b"] += 30
    X.loc[130:, "a"] += np.linspace(2, 20, 70).round(3)
    if rounded:
        Y[:, 1] = 100 - X.a / 3 - Y[:, 0]
        Y[118, 1] += 1
    if filled:
        X.loc[[11, 125], ["a", "c"]] = 9.97e36
    if raw:
        X["kind"] = rng.choice(["p", "q", "r"], n).astype(object)
        Y += 3.0 * (X.kind == "q").to_numpy()[:, None]
        X.loc[[15, 110, 122], "c"], Y[[16, 115], 1] = np.nan, np.nan
    return Case(estimator, 100, X, np.round(Y, 1))


def _weak_predictor():
    """It explains a little less than a tenth of the noise, and is extreme in the new rows."""
    rng = np.random.RandomState(7)
    x = rng.normal(size=(124, 1)).round(2)
    y = (-0.02 * x[:, 0] + rng.normal(size=124)).round(2)
    x[120:, 0] = [-999, -50, 50, 999]
    return Case(mv.AdaptiveRegressionDetector(model="flexible"), 120, x, y)


def _shifted_runs():
    """Random walks with a run of wrong cells, which a greedy search does not find."""
    rng = np.random.RandomState(8)
    X = rng.normal(size=(210, 9)).cumsum(axis=1) + 10
    X[:, 0] = np.exp(X[:, 0] - 10)
    for row in range(150, 210):
        X[row, 1 + row % 3 : 4 + row % 3 + row % 4] += rng.uniform(6, 30)
    return Case(_gaussian(), 150, X.round(3))


def _gaussian():
    return mv.RobustDistanceDetector(calibration="adaptive", nan_policy="use")


CASES = {
    "cellwise": _cells,
    "cellwise_wide": lambda: _wide(mv.CellwiseDetector(), 30, 12, 84),
    "imputer": lambda: Case(mv.OutlierImputer(), 150, houses(150, seed=6)),
    "gaussian": lambda: Case(_gaussian(), 200, houses(200)),
    "gaussian_wide": lambda: _wide(_gaussian(), 150, 150, 16),
    "gaussian_runs": _shifted_runs,
    "flexible_weak": _weak_predictor,
    "flexible": _one_response,
    "flexible_several": _several_responses,
    "flexible_weighted": lambda: _weighted(None, 1, 1, alternative="greater"),
    "flexible_own_regressor": lambda: _weighted(Ridge(), 2, 2),
    "linear_raw": lambda: _linear(mv.AdaptiveRegressionDetector(model="linear"), raw=True),
    "rounded_relation": lambda: _linear(mv.HighBreakdownRegressionDetector(), rounded=True),
    "lone_row": lambda: _linear(mv.StudentizedResidualDetector(), filled=True),
}


def answers(estimator, case):
    """All that a fitted estimator says about the case's rows, as arrays by name."""
    inputs = case.inputs()
    with ignoring():
        if isinstance(estimator, mv.OutlierImputer):
            return {"transform": estimator.transform(case.X).select_dtypes("number").to_numpy()}
        recut = estimator.with_cutoff("pointwise", alpha=0.02)
        found = {
            "score_samples": estimator.score_samples(*inputs),
            "labels_": estimator.labels_,
            "with_cutoff offset_": recut.offset_,
            "with_cutoff labels_": recut.labels_,
            "with_cutoff predict": recut.predict(*inputs),
        }
        for name, values in estimator.summary(*inputs).select_dtypes(["number", "bool"]).items():
            found[f"summary {name}"] = values
        for prefix, one in (("explain", estimator), ("with_cutoff explain", recut)):
            cells = one.explain(*inputs).astype({"column": str}).sort_values(["row", "column"])
            found |= {f"{prefix} {name}": cells[name] for name in ["row", *EXPLAINED]}
            found[f"{prefix} column"] = cells["column"].to_numpy(str)
        if isinstance(estimator, mv.CellwiseDetector):
            found["cell_pvalues_"] = estimator.cell_pvalues_
        if isinstance(estimator, mv.AdaptiveRegressionDetector):
            plotted = estimator._plot_data("", estimator, case.X, case.y, case.weights, None)
            found["band"] = list(vars(plotted.residuals(0)[2]).values())
    return {
        name: np.asarray(value, dtype=None if name.endswith(" column") else float)
        for name, value in found.items()
    }


def write(folder, cases):
    folder.mkdir(exist_ok=True)
    for name, make in cases.items():
        if not (path := folder / f"{name}.pickle.xz").exists():
            case = make()
            with ignoring():
                fitted = case.estimator.fit(*case.inputs(slice(case.n_fitted)))
            path.write_bytes(lzma.compress(pickle.dumps(fitted, protocol=4)))
            np.savez_compressed(folder / f"{name}.npz", **answers(fitted, case))
