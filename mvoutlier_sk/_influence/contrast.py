"""Cook's distance for some combinations of the coefficients.

It needs only the leverage h* in the model where those combinations are zero:
D = ν b (h - h*) / (q_c (1 - h)).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from .._data.dataset import Dataset, find_columns
from .._data.matrix import read_matrix
from .._data.table import Table
from .._least_squares.deleted_residuals import DeletedResiduals
from .._storage import stored
from .._utils.arrays import FloatArray


@stored("restriction")
@dataclass(frozen=True)
class Restriction:
    """The restricted model's predictors are [1 X] @ ``basis``, beside its own intercept if any."""

    basis: FloatArray
    intercept: bool

    @classmethod
    def of(cls, contrast: FloatArray, intercept: bool) -> Restriction:
        """``contrast`` has a first column for the intercept only if the model has one."""
        if not intercept:
            contrast = np.insert(contrast, 0, 0.0, axis=1)
        # An intercept that the contrast leaves alone stays one, and so keeps its centring.
        first = int(not contrast[:, 0].any())
        basis = np.pad(_null_space(contrast[:, first:]), ((first, 0), (0, 0)))
        return cls(basis, intercept and bool(first))

    def apply(self, table: Table) -> Table:
        if (np.count_nonzero(self.basis, axis=0) == 1).all() and not self.basis[0].any():
            return table.select((self.basis.argmax(axis=0) - 1).tolist(), [])
        design = np.empty((len(table), self.basis.shape[1]))
        for block in table.blocks():
            design[block] = table.read(block)[: table.n_predictors].T @ self.basis[1:]
        design += self.basis[0]
        return Table.from_arrays(design, design[:, :0], table.weights)


def _null_space(contrast: FloatArray) -> FloatArray:
    """A basis in echelon form, so that columns outside the contrast are not mixed."""
    contrast = contrast[contrast.any(axis=1)]
    contrast = contrast / np.abs(contrast).max(axis=1, keepdims=True)
    _, triangle, order = linalg.qr(contrast, mode="economic", pivoting=True)
    pivots = np.abs(np.diag(triangle))
    rank = int((pivots > 1e-12 * pivots[0]).sum())
    solved = np.linalg.solve(triangle[:rank, :rank], triangle[:rank, rank:])
    return np.vstack([-solved, np.eye(len(order) - rank)])[np.argsort(order)]


def contrast_distance(tests: DeletedResiduals, restricted: DeletedResiduals) -> FloatArray:
    gain = (tests.leverage_odds - restricted.leverage_odds) / (1 + restricted.leverage_odds)
    return (
        tests.beta_statistic
        * np.maximum(gain, 0.0)
        * ((tests.dof + 1) / (tests.rank - restricted.rank))
    )


def read_contrast(contrast: Any, data: Dataset, intercept: bool) -> FloatArray:
    """A matrix over the coefficients, from such a matrix or from a list of columns of X."""
    predictors = list(data.table.columns[: data.table.n_predictors])
    width = len(predictors) + intercept
    if np.ndim(np.array(contrast, dtype=object)) < 2:
        columns = find_columns("contrast", contrast, data.X)
        for column in set(columns) - set(predictors):
            raise ValueError(
                f"contrast lists {data.X.label(column)}, which is a response. List predictors only."
            )
        return np.eye(width)[[intercept + predictors.index(column) for column in columns]]
    matrix = read_matrix(contrast, "contrast").values.astype(float)
    if matrix.shape[1] != width or not np.isfinite(matrix).all() or not matrix.any():
        order = "the intercept, then each predictor" if intercept else "each predictor"
        raise ValueError(
            f"A contrast matrix must be finite, not all zero, and have {width} columns ({order}); "
            f"got one of shape {matrix.shape}."
        )
    return matrix
