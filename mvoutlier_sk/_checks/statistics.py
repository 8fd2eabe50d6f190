"""The single tests. Each takes residuals of a fit to the kept rows, and gives a statistic and p."""

import numpy as np
from scipy.special import fdtrc, ndtr, ndtri

from .._distributions.tails import log_choose
from .._utils.arrays import FloatArray, IntArray

NO_TEST = (np.nan, np.nan)
_FEWEST_FOR_MOMENTS = 20  # below this the approximations of the moment tests fail


def ranks_of(column: FloatArray) -> FloatArray:
    """Between 0 and 1, and shared among ties. SciPy's tests cost most of a fit in overhead."""
    order, ranks = np.argsort(column), np.empty(len(column))
    edges = np.flatnonzero(
        np.concatenate([[True], column[order[1:]] != column[order[:-1]], [True]])
    )
    ranks[order] = np.repeat((edges[:-1] + edges[1:]) / (2 * len(column)), np.diff(edges))
    return ranks


def shapes(ranks: FloatArray) -> FloatArray:
    """Three bounded curves in a column, shape (3, rows): a slope, a bowl and an S."""
    slope = np.cos(np.pi * ranks)
    return np.stack([slope, ndtri(ranks) ** 2, slope**3])


def orthonormal(vectors: FloatArray, size: float | None = None) -> FloatArray:
    """A basis of the rows' span. Directions below a millionth of ``size`` are rounding."""
    spectrum, axes = np.linalg.eigh(vectors @ vectors.T)
    kept = spectrum > 1e-12 * (spectrum.max(initial=0.0) if size is None else size**2)
    return (axes[:, kept] / np.sqrt(spectrum[kept])).T @ vectors


def added_terms_test(residuals: FloatArray, terms: FloatArray, dof: int) -> tuple[float, float]:
    """The F test of orthonormal terms that are orthogonal to the design."""
    if not 0 < len(terms) < dof:
        return NO_TEST
    gain, total = np.sum((terms @ residuals) ** 2), residuals @ residuals
    statistic = gain / len(terms) / (max(total - gain, 1e-16 * total) / (dof - len(terms)))
    return float(statistic), fdtrc(len(terms), dof - len(terms), statistic)


def size_scores(residuals: FloatArray) -> FloatArray:
    """Normal scores of the absolute residuals, which no single row can dominate."""
    scores = ndtri(ranks_of(np.round(np.abs(residuals), 9)))
    return scores - scores.mean()


def hypergeometric_tails(
    hits: FloatArray | IntArray, total: int, marked: int, sizes: IntArray
) -> FloatArray:
    """P(at least so many hits), and 1 where they are fewer than expected."""
    above = np.flatnonzero(hits * total > marked * sizes)
    drawn = sizes[above, None]
    k = hits[above, None] + np.arange(10 + 4 * int(np.sqrt(min(marked, sizes.max()))))
    log_terms = log_choose(marked, k) + log_choose(total - marked, drawn - k)
    tails = np.ones(len(sizes))
    tails[above] = np.exp(log_terms - log_choose(total, drawn)).sum(axis=1)
    return tails


def _winsorized(residuals: FloatArray) -> FloatArray:
    """Drawn in to where the largest of so many normal errors would lie, and standardized."""
    z = (residuals - residuals.mean()) / residuals.std()
    limit = max(-ndtri(0.5 / len(z)), 3.0)
    z = np.clip(z, -limit, limit)
    return (z - z.mean()) / z.std()


def skew_test(residuals: FloatArray) -> tuple[float, float]:
    """D'Agostino's."""
    if len(residuals) < _FEWEST_FOR_MOMENTS:
        return NO_TEST
    z, n = _winsorized(residuals), float(len(residuals))
    skewness = float((z * z) @ z / n)
    standardized = skewness * np.sqrt((n + 1) * (n + 3) / (6 * (n - 2)))
    kurtosis = 3 * (n * n + 27 * n - 70) * (n + 1) * (n + 3) / (n - 2) / (n + 5) / (n + 7) / (n + 9)
    w2 = np.sqrt(2 * kurtosis - 2) - 1
    score = np.arcsinh(standardized * np.sqrt((w2 - 1) / 2)) / np.sqrt(np.log(w2) / 2)
    return skewness, 2 * ndtr(-abs(score))


def heavy_tail_test(residuals: FloatArray) -> tuple[float, float]:
    """Anscombe and Glynn's, on one side."""
    n = float(len(residuals))
    if n < _FEWEST_FOR_MOMENTS or (kurtosis := np.mean((_winsorized(residuals) ** 2) ** 2)) < 2:
        return NO_TEST
    variance = 24 * n * (n - 2) * (n - 3) / ((n + 1) ** 2 * (n + 3) * (n + 5))
    standardized = (kurtosis - 3 * (n - 1) / (n + 1)) / np.sqrt(variance)
    skewness = 6 * (n * n - 5 * n + 2) / ((n + 7) * (n + 9))
    skewness *= np.sqrt(6 * (n + 3) * (n + 5) / (n * (n - 2) * (n - 3)))
    dof = 6 + 8 / skewness * (2 / skewness + np.sqrt(1 + 4 / skewness**2))
    root = np.cbrt((1 - 2 / dof) / max(1 + standardized * np.sqrt(2 / (dof - 4)), 1e-9))
    return float(kurtosis - 3), ndtr((root - 1 + 2 / (9 * dof)) / np.sqrt(2 / (9 * dof)))


def neighbor_test(residuals: FloatArray) -> tuple[float, float]:
    """Whether each residual resembles the one before it."""
    if len(residuals) < _FEWEST_FOR_MOMENTS:
        return NO_TEST
    correlation = residuals[1:] @ residuals[:-1] / (residuals @ residuals)
    return float(correlation), ndtr(-correlation * np.sqrt(len(residuals)))


def level_test(residuals: FloatArray, levels: FloatArray) -> tuple[float, float]:
    """One-way analysis of variance."""
    codes = np.unique(levels, return_inverse=True)[1]
    sizes = np.bincount(codes)
    if not 1 < len(sizes) < len(codes):
        return NO_TEST
    centered = residuals - residuals.mean()
    between = np.sum(np.bincount(codes, centered) ** 2 / sizes)
    within = max(centered @ centered - between, 1e-16 * between, 1e-300)
    statistic = between / (len(sizes) - 1) / (within / (len(codes) - len(sizes)))
    return statistic, fdtrc(len(sizes) - 1, len(codes) - len(sizes), statistic)
