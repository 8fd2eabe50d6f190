"""The displacement of a group that dominates the design, by a refit in decimal arithmetic.

With a fill value in a predictor, the coefficients move by 1e36 standard errors in one direction
and by a few in the others. LD depends on both, which float64 cannot hold at once.
"""

from __future__ import annotations

from decimal import Context, Decimal, localcontext
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .arrays import FloatArray, IntArray
from .linear_fit import fit_linear
from .scaling import LARGEST, Scaling, wild_rows
from .table import Table

DecimalArray: TypeAlias = NDArray[Any]

_SPARE_DIGITS = 60
_LARGEST_RESULT = Decimal("1e290")

_to_decimal = np.frompyfunc(Decimal, 1, 1)


class PreciseDisplacement:
    """For groups of a table of full rank that would be harmless without the rows ``core``."""

    def __init__(self, table: Table, intercept: bool, core: IntArray) -> None:
        special = np.union1d(core, _wild_positions(table, intercept, core))
        ordinary = fit_linear(table.without(special), intercept)
        self._table, self._scaling = table, ordinary.scaling
        self._columns = slice(0 if intercept else 1, None)
        self._rank = table.n_predictors + intercept
        root_weights = self._scaling.root_weights(table.take(special))
        peak = self._scaling.standardize(table.take(special))[1]
        peak *= 1.0 if root_weights is None else root_weights.max(initial=1.0)
        self._digits = _SPARE_DIGITS + int(4 * np.log10(max(peak, 1.0)))
        with localcontext(Context(prec=self._digits)):
            triangle = _to_decimal(ordinary.factor[:, self._columns])
            rows = np.vstack([triangle, self._rows(special)])
            gram = rows.T @ rows
            # Taking [1 X Y] to its coordinates [U W] makes the whole Gram matrix the identity.
            self._whitening = _solve_lower(_cholesky(gram), _identity(len(gram)))

    def of(self, group: IntArray) -> tuple[float, float, FloatArray]:
        """log det(I + ξ'ξ), |ξ|² and the leverage odds, where ξ is the coefficients' shift."""
        with localcontext(Context(prec=self._digits)):
            coordinates = self._whitening @ self._rows(group).T
            design, residuals = coordinates[: self._rank], coordinates[self._rank :]
            if len(group) <= self._rank:  # ξ = U'(I - UU')⁻¹W, by the smaller of two systems
                inverse = _inverse(_identity(len(group)) - design.T @ design)
                shift = design @ (inverse @ residuals.T)
            else:
                inverse = _inverse(_identity(self._rank) - design @ design.T)
                shift = inverse @ (design @ residuals.T)
            spread = shift.T @ shift
            determinant = np.prod(_cholesky(_identity(len(spread)) + spread).diagonal()) ** 2
            length = min(np.trace(spread), _LARGEST_RESULT)
            odds = _graded_eigenvalues(inverse - _identity(len(inverse)))
            return float(determinant.ln(Context(prec=20))), float(length), odds

    def _rows(self, rows: IntArray) -> DecimalArray:
        """Standardized and weighted rows of [1 X Y], without rounding."""
        table, scaling = self._table.take(rows), self._scaling
        body = _to_decimal(table.read().T) - _to_decimal(scaling.center)
        body = np.clip(body / _to_decimal(scaling.scale), Decimal(-LARGEST), Decimal(LARGEST))
        values = np.hstack([_to_decimal(np.ones((len(rows), 1))), body])[:, self._columns]
        root_weights = scaling.root_weights(table)
        return values if root_weights is None else values * _to_decimal(root_weights)[:, None]


def _wild_positions(table: Table, intercept: bool, core: IntArray) -> IntArray:
    rest = np.delete(np.arange(len(table)), core)
    table = table.take(rest)
    scaling = Scaling.of(table, intercept)
    wild = [
        wild_rows(*scaling.standardize(table, block), scaling.root_weights(table, block))
        for block in table.blocks()
    ]
    return rest[np.concatenate(wild)]


def _identity(size: int) -> DecimalArray:
    return _to_decimal(np.eye(size))


def _cholesky(matrix: DecimalArray) -> DecimalArray:
    lower = _to_decimal(np.zeros(matrix.shape))
    for j in range(len(matrix)):
        remainder = matrix[j:, j] - lower[j:, :j] @ lower[j, :j]
        lower[j:, j] = remainder / remainder[0].sqrt()
    return lower


def _solve_lower(lower: DecimalArray, right: DecimalArray) -> DecimalArray:
    solution = right.copy()
    for j in range(len(lower)):
        solution[j] = (right[j] - lower[j, :j] @ solution[:j]) / lower[j, j]
    return solution


def _inverse(matrix: DecimalArray) -> DecimalArray:
    half = _solve_lower(_cholesky(matrix), _identity(len(matrix)))
    return half.T @ half


def _graded_eigenvalues(matrix: DecimalArray) -> FloatArray:
    """Pivoted Cholesky sorts the magnitudes apart, and float64 then finds even the small ones."""
    size, columns = len(matrix), []
    while len(columns) < size:
        pivot = int(np.argmax(matrix.diagonal()))
        if matrix[pivot, pivot] < Decimal("1e-25"):
            break
        columns.append(matrix[pivot] / matrix[pivot, pivot].sqrt())
        matrix = matrix - np.outer(columns[-1], columns[-1])
    factor = np.array(columns, dtype=float).reshape(-1, size)
    singular = np.linalg.svd(np.linalg.qr(factor.T, mode="r"), compute_uv=False)
    return np.pad(np.minimum(singular, 1e145) ** 2, (0, size - len(singular)))
