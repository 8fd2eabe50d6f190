"""Which columns are independent, judged against the rounding that their values carry."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from .._storage import stored
from .._utils.arrays import BoolArray, FloatArray, IntArray

# A stored value is rounded in proportion to its size, offset included; 15 printed digits count.
_STORAGE_ROUNDING = 32 * np.finfo(float).eps
# Arithmetic, here and upstream, rounds in proportion to the column's spread.
_ARITHMETIC_ROUNDING = 1e-12
# Columns are standardized, so a coefficient near the root of float64's precision is rounding.
_NEGLIGIBLE_COEFFICIENT = 1e-7


@stored("column_rank")
@dataclass(frozen=True)
class ColumnRank:
    """Independent columns, and for each other column a relation ``relation @ row = 0``."""

    kept: IntArray
    dropped: IntArray
    relations: FloatArray
    tolerances: FloatArray

    @property
    def involved(self) -> BoolArray:
        """For each relation, a mask of the columns that take part in it."""
        return np.abs(self.relations) > _NEGLIGIBLE_COEFFICIENT


def find_rank(views: list[FloatArray], order: IntArray, offset: FloatArray) -> ColumnRank:
    """Keep each column, taken in ``order``, that is independent in at least one view.

    A view is a triangular factor of the standardized rows under some scaling of those rows.
    In exact arithmetic every view has the same rank. In floating point a row of fill values
    hides all others unless it is scaled down, and then its own ordinary entries are hidden.
    The relations come from the last view.
    """
    width = len(order)
    bases = [_Basis(view, offset) for view in views]
    if len(bases) == 1 and bases[0].has_full_rank():
        return ColumnRank(order, order[:0], np.empty((0, width)), np.empty(0))
    kept, dropped, relations, tolerances = [], [], [], []
    for column in order:
        outcomes = [basis.offer(column) for basis in bases]
        if outcomes[-1] is None or any(outcome is None for outcome in outcomes):
            kept.append(column)
        else:
            dropped.append(column)
            relations.append(outcomes[-1][0])
            tolerances.append(outcomes[-1][1])
    return ColumnRank(
        np.array(kept, dtype=np.intp),
        np.array(dropped, dtype=np.intp),
        np.array(relations).reshape(-1, width),
        np.array(tolerances),
    )


class _Basis:
    """Gram-Schmidt with reorthogonalisation, which tracks the rounding in each combination."""

    def __init__(self, triangle: FloatArray, offset: FloatArray) -> None:
        self.triangle = triangle
        norms = np.hypot.reduce(triangle, axis=0)
        uncentered = norms + np.abs(offset) * norms[0]
        self.noise = _ARITHMETIC_ROUNDING * norms + _STORAGE_ROUNDING * uncentered
        self.size = 0
        self.directions = np.empty_like(triangle)
        self.recipes = np.empty_like(triangle)  # each direction as a combination of columns

    def has_full_rank(self) -> bool:
        if (np.abs(np.diag(self.triangle)) <= self.noise).any():
            return False
        with np.errstate(over="ignore", invalid="ignore"):
            return bool((self.noise @ np.abs(lapack.dtrtri(self.triangle)[0]) < 1).all())

    def offer(self, column: int) -> tuple[FloatArray, float] | None:
        """Add the column, or return the relation that makes it redundant and its tolerance."""
        directions, recipes = self.directions[: self.size], self.recipes[: self.size]
        remainder = self.triangle[:, column].copy()
        recipe = np.zeros(len(remainder))
        recipe[column] = 1.0
        for _ in range(2):
            shares = directions @ remainder
            remainder -= shares @ directions
            recipe -= shares @ recipes
        length = np.hypot.reduce(remainder)
        tolerance = float(np.abs(recipe) @ self.noise)
        if length <= tolerance:
            return recipe, tolerance
        self.directions[self.size] = remainder / length
        self.recipes[self.size] = recipe / length
        self.size += 1
        return None
