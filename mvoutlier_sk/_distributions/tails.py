"""Log tail probabilities that stay finite and ordered far past the point where p underflows."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from scipy.interpolate import CubicSpline
from scipy.special import betainc, chdtrc, chdtri

from .._utils.arrays import BoolArray, FloatArray, IntArray
from .roots import solve_increasing

_SERIES_BELOW = 1e-200
_TABLE_FROM = 30_000  # rows; from here on a table is cheaper than SciPy's incomplete beta
_TABLE_STEP = 1 / 512  # a cubic spline at this step is good to about 1e-13 in log p
_TABLE_REACH = 6.0
_SMALLEST_LOG_P = -600.0  # p itself is about to underflow


def log_ratio_sf(ratio: ArrayLike, dims: int, dof: ArrayLike) -> FloatArray:
    """log P(χ²(dims)/χ²(dof - dims + 1) > ratio): a row against others with ``dof`` left."""
    ratio, dims = np.asarray(ratio, dtype=float), max(dims, 1)
    if np.ndim(dof) == 0:
        rest = max(float(np.asarray(dof)) - dims + 1, 1.0) / 2
        tail = _tabulated_odds_sf if ratio.size >= _TABLE_FROM else _log_odds_sf
        return tail(ratio.ravel(), dims / 2, rest).reshape(ratio.shape)
    ratio, dof = np.broadcast_arrays(ratio, dof)
    result = np.empty(ratio.shape)
    for value in np.unique(dof):
        rows = dof == value
        result[rows] = log_ratio_sf(ratio[rows], dims, value)
    return result


def one_sided(log_p: FloatArray, toward: BoolArray) -> FloatArray:
    """From a symmetric two-sided test, and whether each row departs in the tested direction."""
    return np.where(toward, log_p - np.log(2), np.log1p(-np.exp(log_p) / 2))


def ratio_at(pvalue: float, dims: int, dof: float) -> float:
    """The ratio that has this p-value. SciPy's F quantile is infinite below about 1e-16."""
    share = special.betaincinv((dof - dims + 1) / 2, dims / 2, max(pvalue, 1e-100))
    return float(1 / max(share, 1e-300) - 1)


def log_beta_sf(x: ArrayLike, a: ArrayLike, b: ArrayLike) -> FloatArray:
    """log P(Beta(a, b) > x)."""
    x, a, b = np.broadcast_arrays(*(np.asarray(value, dtype=float) for value in (x, a, b)))
    odds = x / np.maximum(1 - x, 1e-290)
    return _log_odds_sf(odds.ravel(), a.ravel(), b.ravel()).reshape(x.shape)


def log_chi2_sf(x: ArrayLike, df: ArrayLike) -> FloatArray:
    """log P(χ²(df) > x)."""
    x, df = np.broadcast_arrays(np.asarray(x, dtype=float), np.asarray(df, dtype=float))
    half, shape = np.maximum(x.ravel(), 0.0) / 2, df.ravel() / 2
    p = special.gammaincc(shape, half)
    result = np.log(np.maximum(p, _SERIES_BELOW))
    far = p < _SERIES_BELOW
    if far.any():
        half, shape = np.minimum(half[far], 1e300), shape[far]
        series = _tail_series(lambda j: (shape - j) / half)
        result[far] = (shape - 1) * np.log(half) - half - special.gammaln(shape) + np.log(series)
    return result.reshape(x.shape)


def _log_odds_sf(odds: FloatArray, a: FloatArray | float, b: FloatArray | float) -> FloatArray:
    """log P(B/(1 - B) > odds) for B ~ Beta(a, b)."""
    odds = np.clip(odds, 0.0, 1e295)
    p = special.fdtrc(2 * a, 2 * b, odds * (b / a))
    result = np.log(np.maximum(p, _SERIES_BELOW))
    near, far = p > 0.99, p < _SERIES_BELOW
    if near.any():  # older SciPy loses these digits
        x, first, second = (np.broadcast_to(value, near.shape)[near] for value in (odds, a, b))
        result[near] = np.log1p(-special.betainc(first, second, x / (1 + x)))
    if far.any():
        odds, a, b = (np.broadcast_to(value, far.shape)[far] for value in (odds, a, b))
        series = _tail_series(lambda j: (a - j) / (b + j) / odds)
        lead = -b * np.log1p(odds) - (a - 1) * np.log1p(1 / odds) - special.betaln(a, b)
        result[far] = lead + np.log(series / b)
    return result


def _tail_series(step: Callable[[int], FloatArray]) -> FloatArray:
    """1 + step(1) + step(1) step(2) + ..., which integration by parts gives in a far tail."""
    term = step(1)
    total = 1 + term
    for j in range(2, 10_000):
        if np.abs(term).max() < 1e-17:
            break
        term = term * step(j)
        total += term
    return total


def _tabulated_odds_sf(odds: FloatArray, a: float, b: float) -> FloatArray:
    """The same through a spline in s = √(b log(1 + odds)), in which log p is smooth."""
    # The cap keeps the odds finite when b is tiny.
    n_cells = int(min(np.sqrt(a) + _TABLE_REACH, np.sqrt(600 * b)) / _TABLE_STEP)
    nodes = np.arange(n_cells + 1.0)
    values = _log_odds_sf(np.expm1((nodes * _TABLE_STEP) ** 2 / b), a, b)
    cubic, square, linear, constant = CubicSpline(nodes, values).c
    result = np.empty(len(odds))
    for start in range(0, len(odds), 2**14):
        block = slice(start, start + 2**14)
        place = np.sqrt(np.log1p(np.maximum(odds[block], 0.0)) * (b / _TABLE_STEP**2))
        beyond = np.flatnonzero(~(place < n_cells))
        place[beyond] = 0.0
        cell = place.astype(np.intp)
        place -= cell
        value = cubic.take(cell)
        for coefficient in (square, linear, constant):
            value *= place
            value += coefficient.take(cell)
        if len(beyond):
            value[beyond] = _log_odds_sf(odds[block][beyond], a, b)
        np.minimum(value, 0.0, out=result[block])
    return result


def chi2_equivalent(log_p: FloatArray, dims: int) -> FloatArray:
    """The value of χ²(dims) that has this log p-value."""
    log_p = np.minimum(log_p, 0.0)
    if dims == 1:  # many times faster than the general inverse
        return special.ndtri_exp(log_p - np.log(2)) ** 2
    values = special.chdtri(dims, np.exp(np.maximum(log_p, _SMALLEST_LOG_P)))
    far = log_p < _SMALLEST_LOG_P
    if far.any():
        neg_log_p = -log_p[far]
        values[far] = solve_increasing(
            lambda x, which: -log_chi2_sf(x, dims) / neg_log_p[which] - 1,
            values[far],
            4 * neg_log_p + 2 * dims,  # above Laurent and Massart's bound on the quantile
        )
    return values


def matching_quantiles(values: FloatArray, dims: int) -> FloatArray:
    """For the i-th smallest of n values, the (i - ½)/n quantile of χ²(dims). NaN stays NaN."""
    count = np.count_nonzero(~np.isnan(values))
    tail = (np.arange(count, 0, -1) - 0.5) / count
    quantiles = np.full(len(values), np.nan)
    quantiles[np.argsort(values, kind="stable")[:count]] = chi2_equivalent(np.log(tail), dims)
    return quantiles


def tail_probability(ratio: float, dims: int, dof: int) -> float:
    return float(betainc((dof - dims + 1) / 2, dims / 2, 1 / (1 + ratio)))


def inverse_consistency_factor(tail: float, dims: int) -> float:
    """The share of its variance that a normal sample keeps when it loses its outer ``tail``."""
    if tail <= 0 or dims == 0:
        return 1.0
    return float((1 - chdtrc(dims + 2, chdtri(dims, tail))) / (1 - tail))


def log_choose(n: int, k: int | FloatArray | IntArray) -> FloatArray:
    return special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1)
