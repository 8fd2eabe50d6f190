"""The single tests. Each takes residuals of a fit to the kept rows, and gives a statistic and p."""

import numpy as np
from scipy import stats
from scipy.special import fdtrc, ndtr, ndtri

from .._utils.arrays import BoolArray, FloatArray, IntArray

NO_TEST = (np.nan, np.nan)
_FEWEST_FOR_MOMENTS = 20  # below this the approximations of the moment tests fail


def ranks_of(column: FloatArray) -> FloatArray:
    return (stats.rankdata(column) - 0.5) / len(column)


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


def gathering_test(flagged: BoolArray, ranks: FloatArray) -> tuple[float, float]:
    """Whether flags crowd into some part of a column, cut into a few bins."""
    count = int(np.clip(flagged.sum() // 3, 2, 6))
    distinct, bins = np.unique(ranks, return_inverse=True)
    bins = bins if len(distinct) <= count else (ranks * count).astype(int)
    return gathering_by_level(flagged, bins)


def gathering_by_level(flagged: BoolArray, levels: FloatArray | IntArray) -> tuple[float, float]:
    bins = np.unique(levels, return_inverse=True)[1]
    sizes, hits = np.bincount(bins), np.bincount(bins, flagged)
    if len(sizes) < 2:
        return NO_TEST
    # The exact tail of the most crowded bin, since some bins expect less than one flag.
    tails = stats.hypergeom.sf(hits - 1, len(flagged), flagged.sum(), sizes)
    crowded = tails.argmin()
    return hits[crowded] / sizes[crowded] / flagged.mean(), min(tails[crowded] * len(sizes), 1.0)


def _winsorized(residuals: FloatArray) -> FloatArray:
    """Drawn in to where the largest of so many normal errors would lie."""
    z = (residuals - residuals.mean()) / residuals.std()
    limit = max(-ndtri(0.5 / len(z)), 3.0)
    return np.clip(z, -limit, limit)


def skew_test(residuals: FloatArray) -> tuple[float, float]:
    """D'Agostino's."""
    if len(residuals) < _FEWEST_FOR_MOMENTS:
        return NO_TEST
    z = _winsorized(residuals)
    return stats.skew(z), stats.skewtest(z).pvalue


def heavy_tail_test(residuals: FloatArray) -> tuple[float, float]:
    """Anscombe and Glynn's, on one side."""
    if (
        len(residuals) < _FEWEST_FOR_MOMENTS
        or (excess := stats.kurtosis(z := _winsorized(residuals))) < -1
    ):
        return NO_TEST
    return excess, stats.kurtosistest(z, alternative="greater").pvalue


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
