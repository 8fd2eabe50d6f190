"""The displacement of a group that dominates the design, in decimal arithmetic.

With a fill value in a predictor, the coefficients move by 1e36 standard errors in one direction
and by a few in the others. LD depends on both, which float64 cannot hold at once.
"""

from __future__ import annotations

from decimal import Context, Decimal, localcontext
from typing import Any, TypeAlias

import numpy as np

from .._data.table import Table
from .._least_squares.fit import fit_linear
from .._least_squares.high_precision import cholesky, digits_for, standardize_exactly, to_decimal
from .._least_squares.scaling import Scaling, huge_rows
from .._utils.arrays import LARGEST_STATISTIC, FloatArray, IntArray

DecimalArray: TypeAlias = Any

_LARGEST_RESULT = Decimal(LARGEST_STATISTIC)
_ROUNDING = Decimal("1e-25")
_MOST_ROWS_KEPT = 10_000


class PreciseDisplacement:
    """For a table of full rank, and groups that would be harmless but for ``dominant_rows``.

    Only the dominant rows and the huge rows are taken exactly. The others enter through their
    float64 triangle, whose rounding is harmless as long as they span the design by themselves.
    """

    def __init__(self, table: Table, intercept: bool, dominant_rows: IntArray) -> None:
        self._table, self._rank = table, table.n_predictors + intercept
        self._columns = slice(0 if intercept else 1, None)
        self._coordinates: dict[int, DecimalArray] = {}
        special: IntArray = np.union1d(
            dominant_rows, _huge_positions(table, intercept, dominant_rows)
        )
        ordinary = table.without(special if len(special) < len(table) else dominant_rows)
        fit = fit_linear(ordinary, intercept)
        self._scaling, triangle = fit.scaling, fit.factor[:, self._columns]
        if fit.rank < self._rank or len(special) == len(table):
            special, triangle = np.arange(len(table)), triangle[:0]
        self._digits = _digits_needed(table.take(special), self._scaling)
        with localcontext(Context(prec=self._digits)):
            rows = np.vstack([to_decimal(triangle), self._standardized(special)])
            self._whitening = cholesky(rows.T @ rows)[1].T

    def of(self, group: IntArray) -> tuple[float, float, FloatArray]:
        """log det(I + ξ'ξ), |ξ|² and the leverage odds, where ξ is the coefficients' shift."""
        with localcontext(Context(prec=self._digits)):
            coordinates = np.column_stack([self._coordinates_of(row) for row in group.tolist()])
            design, residuals = coordinates[: self._rank], coordinates[self._rank :]
            if len(group) <= self._rank:  # ξ = U'(I - UU')⁻¹W, by the smaller of two systems
                inverse = _invert(_identity(len(group)) - design.T @ design)[0]
                shift = design @ (inverse @ residuals.T)
            else:
                inverse = _invert(_identity(self._rank) - design @ design.T)[0]
                shift = inverse @ (design @ residuals.T)
            spread = shift.T @ shift
            determinant = _invert(_identity(len(spread)) + spread)[1]
            odds = _graded_eigenvalues(inverse - _identity(len(inverse)))
            length = min(np.trace(spread), _LARGEST_RESULT)
        brief = Context(prec=40)
        return float(brief.plus(determinant).ln(brief)), float(length), odds

    def _coordinates_of(self, row: int) -> DecimalArray:
        found = self._coordinates.get(row)
        if found is None:
            found = self._whitening @ self._standardized(np.array([row]))[0]
            if len(self._coordinates) < _MOST_ROWS_KEPT:
                self._coordinates[row] = found
        return found

    def _standardized(self, rows: IntArray) -> DecimalArray:
        """Weighted rows of [1 X Y], without rounding."""
        table, scaling = self._table.take(rows), self._scaling
        values = standardize_exactly(table.read().T, scaling)[:, self._columns]
        root_weights = scaling.root_weights(table)
        return values if root_weights is None else values * to_decimal(root_weights)[:, None]


def _huge_positions(table: Table, intercept: bool, dominant_rows: IntArray) -> IntArray:
    rest = np.delete(np.arange(len(table)), dominant_rows)
    table = table.take(rest)
    scaling = Scaling.of(table, intercept)
    huge = [
        huge_rows(*scaling.standardize(table, block), scaling.root_weights(table, block))
        for block in table.blocks()
    ]
    return rest[np.concatenate(huge)]


def _digits_needed(special: Table, scaling: Scaling) -> int:
    root_weights, peak = scaling.root_weights(special), scaling.standardize(special)[1]
    if root_weights is not None:
        peak *= root_weights.max(initial=1.0) / root_weights.min(initial=1.0)
    return digits_for(peak)


def _identity(size: int) -> DecimalArray:
    return np.eye(size, dtype=int).astype(object)


def _invert(matrix: DecimalArray) -> tuple[DecimalArray, Decimal]:
    """The inverse and the determinant of a positive definite matrix, by Gauss and Jordan."""
    size, determinant = len(matrix), Decimal(1)
    both = np.hstack([matrix, _identity(size)])
    for j in range(size):
        determinant *= both[j, j]
        row = both[j] * (1 / both[j, j])
        both -= np.outer(both[:, j], row)
        both[j] = row
    return both[:, size:], determinant


def _graded_eigenvalues(matrix: DecimalArray) -> FloatArray:
    """Pivoted Cholesky sorts the magnitudes apart, and float64 then finds even the small ones."""
    size = len(matrix)
    factor = np.zeros((size, size))
    for j in range(size):
        pivot = int(np.argmax(matrix.diagonal()))
        largest = matrix[pivot, pivot]
        if largest < _ROUNDING:
            break
        direction = matrix[pivot] * (1 / largest)
        factor[:, j] = direction.astype(float) * float(min(largest, _LARGEST_RESULT)) ** 0.5
        matrix = matrix - np.outer(matrix[pivot], direction)
    return np.linalg.svd(np.linalg.qr(factor, mode="r"), compute_uv=False) ** 2
