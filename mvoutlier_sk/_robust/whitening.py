"""Rows in the whitened coordinates that the searches work in."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._least_squares.fit import fit_linear
from .._utils.arrays import IntArray, dot
from .c_steps import WhitenedData
from .prepare import (
    COMMON,
    SearchRows,
)


@dataclass(frozen=True)
class WhitenedRows:
    """Whitened rows, in an order that no affine map of the data changes."""

    whitened: WhitenedData
    n_discrete: int  # the first coordinates, which span the intercept and the discrete columns
    order: IntArray  # where each of the whitened rows stands in the ``SearchRows``

    @classmethod
    def of(cls, rows: SearchRows) -> WhitenedRows:
        modes, shares = rows.modes
        points, rank = rows.coordinates, rows.fit.rank
        predictors = range(rows.n_predictors)
        discrete = [j for j in predictors if shares[j] > COMMON] + list(rows.unsearched)
        continuous = [j for j in predictors if j not in discrete]
        n_discrete = min(int(rows.intercept), rank) if continuous else rank
        if discrete and continuous:
            design = rows.table.select(discrete, continuous)
            fit = fit_linear(design, rows.intercept)
            if fit.rank + fit.response_rank == rank:
                points = np.concatenate([fit.coordinates(design), points[rank:]])
                n_discrete = fit.rank

        leverage, residual = (dot(z, z) for z in (points[:rank], points[rank:]))
        order = np.argsort(np.sqrt(2) * leverage + residual)
        tied = None
        varying = [j for j in rows.searched if shares[j] < 1]
        if varying and shares[most := max(varying, key=shares.item)] > COMMON:
            tied = rows.values[most, order] == modes[most]
        return cls(WhitenedData(points.take(order, axis=1), rank, tied), n_discrete, order)

    def restore(self, per_row: NDArray[Any]) -> NDArray[Any]:
        """From the whitened order back to that of the ``SearchRows``."""
        restored = np.empty_like(per_row)
        restored[self.order] = per_row
        return restored
