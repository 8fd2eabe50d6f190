"""Draws of a group's residuals under the model, at a cost that is free of the number of rows.

A draw G holds the group's errors in units of the other rows' residual scatter. Row j belongs to
the j-th largest of the group's leverage odds o, and LD/n = log det(I + G'(I + o)G) / det(I + G'G).
Only GG' matters, so G is kept lower triangular: huge odds then cannot swamp small ones.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy import special
from scipy.stats import qmc

from .._utils.arrays import FloatArray

_LOG2_POINTS = 12
_MOST_SOBOL_DIMENSIONS = 1000


def random_residuals(
    size: int, dims: int, residual_df: int, count: int, rng: np.random.Generator
) -> FloatArray:
    """Independent draws, shape (size, min(size, dims), count)."""
    chi_df, n_normals = _ingredients(size, dims, residual_df)
    chi_squares = rng.chisquare(chi_df[:, None], (len(chi_df), count))
    return _assemble(size, chi_squares, rng.standard_normal((n_normals, count)))


@lru_cache(maxsize=8)
def evenly_spread_residuals(size: int, dims: int, residual_df: int) -> FloatArray:
    """The same from a fixed Sobol' net, for integration."""
    chi_df, n_normals = _ingredients(size, dims, residual_df)
    dimensions, count = len(chi_df) + n_normals, 2**_LOG2_POINTS
    rng = np.random.default_rng(0)
    if dimensions > _MOST_SOBOL_DIMENSIONS:
        return random_residuals(size, dims, residual_df, count, rng)
    cells = (qmc.Sobol(dimensions, scramble=False).random_base2(_LOG2_POINTS) * count).astype(int)
    uniform = ((cells ^ rng.integers(count, size=dimensions)).T + 0.5) / count
    chi_squares = 2 * special.gammaincinv(chi_df[:, None] / 2, uniform[: len(chi_df)])
    return _assemble(size, chi_squares, special.ndtri(uniform[len(chi_df) :]))


def log_det_with(weights: FloatArray, residuals: FloatArray) -> FloatArray:
    """log det(I + G' diag(w) G) for each row w of ``weights`` and each draw G."""
    width = residuals.shape[1]
    # Entry [i] holds row i of the upper triangle, as (weights, width - i, draws).
    upper = [
        np.tensordot(weights[:, i:], residuals[i:, i : i + 1] * residuals[i:, i:], axes=1)
        for i in range(width)
    ]
    total = np.zeros((len(weights), residuals.shape[2]))
    for i, row in enumerate(upper):
        pivot = np.maximum(row[:, 0], 0.0)
        total += np.log1p(pivot)
        for step in range(1, width - i):
            upper[i + step] -= (row[:, step] / (1 + pivot))[:, None] * row[:, step:]
    return total


def batches(n_groups: int, residuals: FloatArray) -> list[slice]:
    """Runs of groups for which ``log_det_with`` stays within a few megabytes."""
    step = max(2**19 // (residuals.shape[1] ** 2 * residuals.shape[2]), 1)
    return [slice(start, start + step) for start in range(0, n_groups, step)]


def _ingredients(size: int, dims: int, residual_df: int) -> tuple[FloatArray, int]:
    """Bartlett's decompositions of the group's scatter and of the other rows'."""
    width = min(size, dims)
    order = np.arange(float(width))
    chi_df = np.concatenate([dims - order, residual_df - size - dims + 1 + order])
    return chi_df, width * (size - 1)


def _assemble(size: int, chi_squares: FloatArray, normals: FloatArray) -> FloatArray:
    width, count = len(chi_squares) // 2, chi_squares.shape[1]
    group, others = np.zeros((size, width, count)), np.zeros((width, width, count))
    diagonal = np.arange(width)
    group[diagonal, diagonal], others[diagonal, diagonal] = np.split(np.sqrt(chi_squares), 2)
    below = np.tril_indices(size, -1, width)
    group[below], others[np.tril_indices(width, -1)] = np.split(normals, [len(below[0])])
    for j in reversed(range(width)):  # group = G @ others, solved for G in place
        group[:, j] -= (group[:, j + 1 :] * others[j + 1 :, j]).sum(axis=1)
        group[:, j] /= others[j, j]
    return group
