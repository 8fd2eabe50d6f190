"""Cook's distance for some combinations of the coefficients.

It needs only the leverage h* in the model where those combinations are zero:
D = ν b (h - h*) / (q_c (1 - h)).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._storage import stored
from .arrays import FloatArray
from .row_tests import RowTests
from .table import Table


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


def contrast_distance(tests: RowTests, restricted: RowTests) -> FloatArray:
    gain = (tests.leverage_odds - restricted.leverage_odds) / (1 + restricted.leverage_odds)
    return tests.share * np.maximum(gain, 0.0) * ((tests.dof + 1) / (tests.rank - restricted.rank))
