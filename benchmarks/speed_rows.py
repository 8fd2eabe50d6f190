"""Speed and memory of the single-row detectors. ``benchmarks/speed.py`` prints the table."""

import tracemalloc
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from timing import Row, best_seconds

import mvoutlier_sk as mv

SINGLE_ROW = {
    "group deletion, `max_group_size=1`": mv.MultivariateRegressionOutlierDetector(
        max_group_size=1
    ),
    "studentized residuals": mv.StudentizedResidualDetector(),
    "Cook's distance": mv.CooksDistanceDetector(),
    "Hotelling, `include_y=True`": mv.HotellingDeletionDetector(include_y=True),
    "residual robust distance": mv.ResidualRobustDistanceDetector(),
}


def make_data(n_rows: int, n_responses: int = 3) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, 10))
    Y = X @ rng.normal(size=(10, n_responses))
    Y += rng.normal(size=Y.shape)
    return X, Y


def fit_and_forget(detector: Any, X: np.ndarray, Y: np.ndarray) -> None:
    clone(detector).fit(X, Y)


def peak_bytes(detector: Any, X: np.ndarray, Y: np.ndarray) -> int:
    """The most memory held at once during a fit, its results included."""
    tracemalloc.start()
    fit_and_forget(detector, X, Y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def check_agreement(detector: Any, regression: Any, X: np.ndarray, Y: np.ndarray) -> None:
    if hasattr(detector, "coef_"):
        assert_allclose(detector.coef_, regression.coef_, rtol=1e-8)
    else:
        Z = np.hstack([X, Y])
        gap = Z[0] - Z[1:].mean(axis=0)
        t2 = gap @ np.linalg.solve(np.cov(Z[1:].T), gap) * (len(Z) - 1) / len(Z)
        assert_allclose(detector.statistic_[0], t2, rtol=1e-8)


def bayesian_error(detector: Any, X: np.ndarray) -> float:
    """The worst relative error against the negative binomial series, for p from 1e-12 to 1."""
    k = detector.critical_value_
    fit = detector._reference.fit
    _, limit, nu = detector._settings[1]
    lengths = np.sqrt(k) + np.linspace(-0.06, 0.02, 40)
    errors = lengths[:, None] * np.linalg.cholesky(fit.residual_covariance)[:, 0]
    x = X[:40]
    y = x @ detector.coef_.T + detector.intercept_ + errors
    ours = detector.outlier_probability(x, y)

    # Leverage and residual distance once each row is appended.
    centered = x - X.mean(axis=0)
    odds = 1 / len(X) + (centered * np.linalg.solve(np.cov(X.T), centered.T).T).sum(1) / (
        len(X) - 1
    )
    ratio = lengths**2 / (nu - 1) / (1 + odds)
    worst = 0.0
    for h, r, p in zip(odds / (1 + odds), ratio / (1 + ratio) / (1 + odds), ours, strict=True):
        middle = limit / h / 2
        j = np.arange(int(middle - 40 * np.sqrt(middle)), int(middle + 40 * np.sqrt(middle)))
        law = stats.nbinom(nu / 2, h / (h + r))
        series = law.pmf(j) @ special.gammaincc(1.5 + j, middle) + law.sf(j[-1])
        if series > 1e-12:
            worst = max(worst, abs(p / series - 1))
    return worst


def against_one_regression() -> Iterator[Row]:
    X, Y = make_data(1_000_000)
    regression, bayesian = LinearRegression(), mv.BayesianRealizedErrorDetector()
    for name, detector in {**SINGLE_ROW, "Bayesian": bayesian}.items():
        theirs, ours = best_seconds(partial(regression.fit, X, Y), partial(detector.fit, X, Y))
        check_agreement(detector, regression, X, Y)
        measured = f"{ours / theirs:.2f}× its time ({ours:.2f} s); "
        if detector is bayesian:
            measured += f"relative error {bayesian_error(detector, X):.0e}"
            target = "at most 5×; under 1e-6"
        else:
            measured += (
                f"memory {peak_bytes(detector, X, Y) / (X.nbytes + Y.nbytes):.2f}× the input"
            )
            target = "at most 0.7×; memory at most 1×"
        yield f"{name}, 1,000,000 × 10 × 3", "`LinearRegression.fit`", measured, target


def against_statsmodels() -> Iterator[Row]:
    X, Y = make_data(5000, 1)
    detector, tables = mv.StudentizedResidualDetector(), []
    (ours,) = best_seconds(partial(detector.fit, X, Y[:, 0]), repeats=50)
    (theirs,) = best_seconds(
        lambda: tables.append(sm.OLS(Y[:, 0], sm.add_constant(X)).fit().outlier_test()), repeats=2
    )
    assert_allclose(detector.pvalues_, tables[0][:, 1], rtol=1e-8)
    measured = f"{theirs / ours:,.0f}× faster ({1000 * ours:.1f} ms)"
    yield "studentized residuals, 5,000 × 10", "statsmodels' `outlier_test`", measured, "1,000×"


def against_itself(family: str, detectors: list[Any], repeats: int) -> Iterator[Row]:
    seconds, memory = np.empty((2, 3, len(detectors)))
    for i, n_rows in enumerate((100_000, 1_000_000, 10_000_000)):
        X, Y = make_data(n_rows)
        fits = [partial(fit_and_forget, detector, X, Y) for detector in detectors]
        seconds[i] = best_seconds(*fits, repeats=repeats)
        memory[i] = [peak_bytes(detector, X, Y) for detector in detectors]
    for i, step in enumerate(("100,000 to 1,000,000", "1,000,000 to 10,000,000")):
        time, space = seconds[i + 1] / seconds[i], memory[i + 1] / memory[i]
        measured = (
            f"time {time.min():.1f}× to {time.max():.1f}× (at most {seconds[i + 1].max():.1f} s); "
            f"memory {space.min():.1f}× to {space.max():.1f}×"
        )
        yield f"{family}, {step} rows", "itself", measured, "at most 12×"


def rows() -> Iterator[Row]:
    yield from against_one_regression()
    yield from against_statsmodels()
    others = [mv.BayesianRealizedErrorDetector(), mv.MultivariateRegressionOutlierDetector()]
    yield from against_itself("least-squares detectors", [*SINGLE_ROW.values(), *others], 5)
    robust = [mv.RobustDistanceDetector(include_y=True), mv.HighBreakdownRegressionDetector()]
    yield from against_itself("MCD and high-breakdown", robust, 1)
