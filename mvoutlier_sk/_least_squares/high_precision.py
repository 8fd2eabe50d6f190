"""Decimal arithmetic for rows whose huge values cancel beyond what float64 can follow.

A fill value in two columns of one row makes those columns equal to some 37 digits. Only such
rows and one small triangle come this way; every other row stays in float64.
"""

from decimal import Context, Decimal, getcontext, localcontext
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._data.table import Table
from .._utils.arrays import FloatArray, IntArray
from .rank import ColumnRank
from .scaling import LARGEST, Scaling

_SPARE_DIGITS = 60
_FLOAT_CONDITION = 1e5  # past this, huge rows go through decimal arithmetic
_TAME_CONDITION = 1e9  # and past this, all rows do

to_decimal: Any = np.frompyfunc(Decimal, 1, 1)


class Factorization(NamedTuple):
    """The fields of ``LinearFit`` that depend on the arithmetic, with columns in pivot order."""

    factor: FloatArray
    inverse: FloatArray
    solution: FloatArray
    extended_inverse: NDArray[np.str_] | None = None
    all_extended: bool = False


def refactorize(
    triangle: FloatArray,
    huge: Table,
    table: Table,
    scaling: Scaling,
    columns: ColumnRank,
    peak: float,
) -> Factorization:
    """In decimals. ``triangle`` is the factor of the rows of ``table`` that are not ``huge``."""
    order, rank = np.concatenate([columns.kept, columns.dropped]), len(columns.kept)
    shape = order, rank, int((columns.kept <= table.n_predictors).sum()), peak
    top, inverse, solution = _extended_factor(triangle, huge, scaling, *shape)
    # If the huge rows cancel a direction in which the others are singular (all of one
    # category filled), then the rounding of those others matters too.
    reach = np.abs(triangle[:, columns.kept]) @ np.abs(inverse.astype(float))
    all_rows = bool(reach.max() > _TAME_CONDITION)
    if all_rows:
        top, inverse, solution = _extended_factor(triangle[:0], table, scaling, *shape)
    return Factorization(top, inverse.astype(float), solution, inverse, all_rows)


def is_well_conditioned(triangle: FloatArray) -> bool:
    singular_values = np.linalg.svd(triangle / np.hypot.reduce(triangle, axis=0), compute_uv=False)
    return bool(singular_values[-1] * _FLOAT_CONDITION > singular_values[0])


def cholesky(gram: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """From the leading rows of a Gram matrix: those of R, and the inverse of R's leading square.

    It works in the current decimal context, and raises LinAlgError at a dependent column.
    """
    rank = len(gram)
    factor, inverse = to_decimal(np.zeros(gram.shape)), to_decimal(np.zeros((rank, rank)))
    for j in range(rank):
        remainder = gram[j, j:] - factor[:j, j] @ factor[:j, j:]
        if remainder[0] <= gram[j, j].scaleb(_SPARE_DIGITS // 3 - getcontext().prec):
            raise np.linalg.LinAlgError(f"pivot {j} is dependent")
        factor[j, j:] = remainder / remainder[0].sqrt()
        inverse[j, j] = 1 / factor[j, j]
        inverse[:j, j] = -(inverse[:j, :j] @ factor[:j, j]) * inverse[j, j]
    return factor, inverse


def _extended_factor(
    triangle: FloatArray,
    huge: Table,
    scaling: Scaling,
    order: IntArray,
    rank: int,
    design_rank: int,
    peak: float,
) -> tuple[FloatArray, NDArray[np.str_], FloatArray]:
    """Add the huge rows to a triangular factor, with the columns taken in ``order``.

    Returns the first ``rank`` rows of the new factor, the inverse of their leading square as
    decimal strings, and the regression of every column on the first ``design_rank``.
    Raises LinAlgError if those columns prove to be dependent.
    """
    with localcontext(Context(prec=digits_for(peak))):
        rows, root_weights, copy_of = _distinct_rows(huge, scaling)
        rows = rows[:, order] * to_decimal(root_weights)[:, None]
        tame = to_decimal(triangle[:, order])
        counts = to_decimal(np.bincount(copy_of).astype(float))
        gram = tame.T[:rank] @ tame + (rows.T[:rank] * counts) @ rows
        factor, inverse = cholesky(gram)
        solution = inverse[:design_rank, :design_rank] @ factor[:design_rank]
        return factor.astype(float), inverse.astype(str), solution.astype(float)


def extended_coordinates(
    huge: Table, scaling: Scaling, kept: IntArray, inverse: NDArray[np.str_]
) -> FloatArray:
    """The unweighted coordinates of huge rows, shape (rank, rows)."""
    with localcontext(Context(prec=_SPARE_DIGITS + max(map(len, inverse.ravel())))):
        rows, _, copy_of = _distinct_rows(huge, scaling)
        return (rows[:, kept] @ to_decimal(inverse)).astype(float)[copy_of].T


def _distinct_rows(table: Table, scaling: Scaling) -> tuple[NDArray[Any], FloatArray, IntArray]:
    """Distinct standardized rows as decimals, their root weights, and each row's place there."""
    root_weights = scaling.root_weights(table)
    last = np.ones(len(table)) if root_weights is None else root_weights
    raw, copy_of = np.unique(np.vstack([table.read(), last]).T, axis=0, return_inverse=True)
    return standardize_exactly(raw[:, :-1], scaling), raw[:, -1], copy_of.ravel()


def standardize_exactly(rows: FloatArray, scaling: Scaling) -> NDArray[Any]:
    """Unweighted rows of [1 X Y] as decimals, in the current context."""
    body = (to_decimal(rows) - to_decimal(scaling.center)) / to_decimal(scaling.scale)
    ones = to_decimal(np.full((len(rows), 1), float(scaling.intercept)))
    return np.hstack([ones, body.clip(Decimal(-LARGEST), Decimal(LARGEST))])


def digits_for(peak: float) -> int:
    """A Gram matrix squares the range of the values, and a deletion can square it again."""
    return _SPARE_DIGITS + int(4 * np.log10(max(peak, 1.0)))
