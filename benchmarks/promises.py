"""The levels of the checks, warnings and cutoffs: ``python benchmarks/promises.py [section ...]``.

It backs docs/adaptive.md, cutoffs.md and detection.md. Real tables are those of tables.py.
"""

import warnings
from typing import Any

import numpy as np
from report import in_parallel, percent, print_table, run_sections
from tables import PARTS, RealTable, real_tables

import mvoutlier_sk as mv
from mvoutlier_sk.datasets import load_diamonds, make_contaminated_regression
from mvoutlier_sk.exceptions import ModelMisfitWarning

KINDS = ("scattered", "shifted", "bad_leverage", "good_leverage", "mixed_design")
ERRORS = {
    "a curve": lambda x, rng: 3 * np.sin(2 * x) + rng.normal(size=len(x)),
    "skew": lambda x, rng: x + rng.exponential(size=len(x)),
    "heavy tails, t(4)": lambda x, rng: x + rng.standard_t(4, len(x)),
    "unequal spread": lambda x, rng: x + np.exp(x / 2) * rng.normal(size=len(x)),
    "counts": lambda x, rng: rng.poisson(np.exp(0.5 + 0.6 * x)),
}
LEVELS = (0.1, 0.05, 0.01)


def warns(detector: Any, *data: Any) -> bool:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        detector.fit(*data)
    return any(one.category is ModelMisfitWarning for one in caught)


def on_linear_data(kind: str, share: float, seed: int) -> list[bool]:
    X, Y, _ = make_contaminated_regression(200, 4, 1 + 2 * (seed % 2), share, kind, 8, seed)
    robust, adaptive = mv.HighBreakdownRegressionDetector(), mv.AdaptiveRegressionDetector()
    warned = warns(robust, X, Y)
    return [np.array_equal(adaptive.fit_predict(X, Y), robust.labels_), warned]


def linear() -> None:
    """Percent of 150 linear normal samples of 200 rows, with one response or three."""
    cases = {"none": ("shifted", 0.0), **{f"30% {kind}": (kind, 0.3) for kind in KINDS}}
    lines = (
        [name, *map(percent, in_parallel(on_linear_data, ((*case, s) for s in range(150))).T)]
        for name, case in cases.items()
    )
    print_table(["outliers", "the high-breakdown labels", "`ModelMisfitWarning`"], lines)


def any_flag(name: str, n_rows: int, seed: int) -> bool:
    rng = np.random.default_rng(10_000 + seed)
    X = rng.normal(size=(n_rows, 3))
    y = ERRORS[name](X[:, 0], rng)
    return bool((mv.AdaptiveRegressionDetector().fit_predict(X, y) == -1).any())


def null() -> None:
    """Percent of 80 clean samples that have any flag."""
    lines = (
        [n, *(percent(in_parallel(any_flag, ((e, n, s) for s in range(80))), 0) for e in ERRORS)]
        for n in (200, 1000)
    )
    print_table(["rows", *ERRORS], lines)


def halves(table: RealTable) -> list[float]:
    train, new = np.array_split(np.random.default_rng(2).permutation(len(table.X))[:2600], 2)
    detector = mv.AdaptiveRegressionDetector().fit(table.X.iloc[train], table.y[train])
    scores = detector.score_samples(table.X.iloc[new], table.y[new])
    return [
        np.mean(scores < detector.with_cutoff(cutoff, alpha=alpha).offset_)
        if len(train) * alpha >= 1
        else np.nan
        for cutoff in ("conformal", "pointwise")
        for alpha in LEVELS
    ]


def monitoring() -> None:
    """Percent of a random half that is flagged after a fit to the other half, over the tables."""
    tables = [(table,) for part in PARTS for table in real_tables(part)]
    shares = np.nanmean(in_parallel(halves, tables), axis=0).reshape(2, -1)
    lines = zip(("conformal", "pointwise"), *np.char.mod("%.2f", 100 * shares.T), strict=True)
    print_table(["cutoff", *(f"α = {alpha:.0%}" for alpha in LEVELS)], lines)


def flags_and_warning(table: RealTable) -> list[float]:
    train, detector = table.split(2)[0], mv.HighBreakdownRegressionDetector()
    warned = warns(detector, table.encoded[train], table.y[train])
    return [np.mean(detector.labels_ == -1), warned]


def misfit() -> None:
    """The high-breakdown detector on untouched real tables."""
    tables = [(table,) for part in PARTS for table in real_tables(part)]
    shares, warned = in_parallel(flags_and_warning, tables).T
    many = shares > 0.05
    print(
        f"It flags over 5% on {many.sum()} of {len(tables)}, and warns on {warned[many].sum():g}."
    )
    print("Silent on:", [one.name for (one,), s in zip(tables, many > warned, strict=True) if s])


def named_cells(table: RealTable, in_response: bool, is_adaptive: bool) -> list[float]:
    """Of the rows with a slipped decimal point: how many are flagged, and rightly blamed."""
    rng = np.random.default_rng(2)
    frame = table.X.assign(response=table.y).iloc[table.split(2)[0]].reset_index(drop=True)
    frame = frame if is_adaptive else frame.select_dtypes("number").dropna()
    if len(frame) < 40:  # nearly every row has a gap
        return [0, 0, 0]
    numbers = [name for name in frame.select_dtypes("number") if frame[name].nunique() > 20]
    numbers = [name for name in numbers if (name == "response") == in_response]
    frame, planted = frame.astype(dict.fromkeys(numbers, float)), set()
    for row in rng.choice(frame.index, len(frame) // 40 * bool(numbers), replace=False):
        if abs(frame.loc[row, name := rng.choice(numbers)]) > 0:
            frame.loc[row, name] *= 10
            planted.add((row, name))
    cls = mv.AdaptiveRegressionDetector if is_adaptive else mv.HighBreakdownRegressionDetector
    lines = cls(responses=["response"]).fit(frame).explain(frame)
    named = set(zip(lines.row, lines.column, strict=True))
    return [len(planted), sum(row in set(lines.row) for row, _ in planted), len(planted & named)]


def blame() -> None:
    """One cell of every fortieth row of the unseen tables is multiplied by ten."""
    tables, lines = list(real_tables("unseen")), []
    for is_adaptive in (True, False):
        for in_response in (True, False):
            cases = ((table, in_response, is_adaptive) for table in tables)
            planted, flagged, named = in_parallel(named_cells, cases).sum(axis=0)
            detector = "adaptive" if is_adaptive else "high-breakdown"
            place = "the response" if in_response else "a predictor"
            lines.append([detector, place, f"{flagged / planted:.0%}", f"{named / flagged:.0%}"])
    print_table(["detector", "wrong cell", "rows flagged", "of those, the cell is named"], lines)


def diamonds() -> None:
    """With x, y and z as the responses."""
    stones = load_diamonds(as_frame=True).frame
    flagged = mv.AdaptiveRegressionDetector(responses=[*"xyz"]).fit_predict(stones) == -1
    impossible = ~(stones.x * stones.y * stones.z / stones.carat).between(110, 230)
    at_odds = (stones.depth - 200 * stones.z / (stones.x + stones.y)).abs() > 0.5
    print(f"{flagged.sum()} flags. Impossible density: {flagged[impossible].sum()} of", end=" ")
    print(
        f"{impossible.sum()}. Depth at odds with the sizes: {flagged[at_odds & ~impossible].sum()}."
    )


if __name__ == "__main__":
    run_sections(__doc__, linear, null, monitoring, misfit, blame, diamonds)
