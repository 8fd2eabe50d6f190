"""Rows in the whitened coordinates that the searches work in."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._data.table import Table
from .._least_squares.fit import fit_linear
from .._utils.arrays import FloatArray, IntArray, dot
from .c_steps import WhitenedData
from .levels import LevelledData, Levels, find_category
from .prepare import COMMON, SearchRows

_CONSTANT = 1e-10  # of a column's size: what is left within the levels is rounding


@dataclass(frozen=True)
class WhitenedRows:
    """Whitened rows, in an order that no affine map of the data changes."""

    whitened: WhitenedData
    n_discrete: int  # the first coordinates, which span the intercept and the discrete columns
    order: IntArray  # where each of the whitened rows stands in the ``SearchRows``

    @classmethod
    def of(cls, rows: SearchRows) -> WhitenedRows:
        modes, shares = rows.modes
        predictors = range(rows.n_predictors)
        discrete = [j for j in predictors if shares[j] > COMMON] + list(rows.unsearched)
        continuous = [j for j in predictors if j not in discrete]
        points, n_discrete, levels = _absorbed(rows, discrete, continuous) or (
            *_written_out(rows, discrete, continuous),
            None,
        )
        rank = len(points) - rows.fit.response_rank
        leverage, residual = (dot(z, z) for z in (points[:rank], points[rank:]))
        if levels is not None:
            leverage += levels.loadings**2
        order = np.argsort(np.sqrt(2) * leverage + residual)
        tied = None
        varying = [j for j in rows.searched if shares[j] < 1]
        if varying and shares[most := max(varying, key=shares.item)] > COMMON:
            tied = rows.values[most, order] == modes[most]
        points = points.take(order, axis=1)
        if levels is None:
            return cls(WhitenedData(points, rank, tied), n_discrete, order)
        levels = Levels(levels.codes[order], levels.loadings[order])
        return cls(LevelledData(points, rank, tied, levels=levels), n_discrete, order)

    def restore(self, per_row: NDArray[Any]) -> NDArray[Any]:
        """From the whitened order back to that of the ``SearchRows``."""
        restored = np.empty_like(per_row)
        restored[self.order] = per_row
        return restored


def _written_out(
    rows: SearchRows, discrete: list[int], continuous: list[int]
) -> tuple[FloatArray, int]:
    """The coordinates, and how many of them are discrete."""
    points, rank = rows.coordinates, rows.fit.rank
    if discrete and continuous:
        design = rows.table.select(discrete, continuous)
        fit = fit_linear(design, rows.intercept)
        if fit.rank + fit.response_rank == rank:
            return np.concatenate([fit.coordinates(design), points[rank:]]), fit.rank
    return points, min(int(rows.intercept), rank) if continuous else rank


def _absorbed(
    rows: SearchRows, discrete: list[int], continuous: list[int]
) -> tuple[FloatArray, int, Levels] | None:
    """The same within the levels of a large category, if there is one."""
    if (category := find_category(rows, discrete)) is None:
        return None
    dummies, codes = category
    discrete = sorted(set(discrete) - set(dummies))
    relative = rows.fit.scaling.relative_weights
    weights = np.ones(len(rows)) if rows.weights is None else relative(rows.weights)
    levels = Levels.of(codes, weights)
    values = rows.values[[*discrete, *continuous, *rows.searched]]
    values = (values - np.median(values, axis=1, keepdims=True)) * np.sqrt(weights)
    within = values - (levels.dummies.T @ (levels.dummies @ values.T)).T
    within[np.abs(within).max(axis=1) <= _CONSTANT * np.abs(values).max(axis=1)] = 0.0
    table = Table((within.T,), tuple(range(len(within))), len(discrete) + len(continuous))
    fit = fit_linear(table, False)
    if (fit.rank + codes.max() + 1, fit.response_rank) != (rows.fit.rank, rows.fit.response_rank):
        return None
    return fit.coordinates(table), int(np.sum(fit.columns.kept <= len(discrete))), levels
