"""The triangle R of a table's QR factorisation, block by block.

A long table may take a quicker way with the same accuracy, the preconditioned Cholesky QR: a sample
makes the columns nearly orthogonal, and the cross-products of such columns lose next to nothing.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from .._data.table import Table
from .._utils.arrays import FloatArray, IntArray
from .scaling import Scaling, huge_rows

_LONG, _NARROW, _SAMPLE_ROWS = 50_000, 64, 2_000  # other tables gain nothing
_MOST_CONDITION = 30.0  # cross-products square it, so they keep 13 of the 16 digits
_MOST_SAMPLE_CONDITION = 1e6  # nearer to singular, the rank is for reflections to decide
_MOST_GROWTH = 30.0  # of a block's mean square over the sample's; more would drown the others


def triangulate(table: Table, scaling: Scaling) -> tuple[FloatArray, IntArray]:
    """R of the weighted rows that are not huge, and the positions of those that are."""
    products = _CrossProducts.suited_to(table, scaling)
    if products is not None:
        triangle, huge = _reflect(table, scaling, products)
        if (rest := products.triangle()) is not None:
            return stack(triangle, rest), huge
    return _reflect(table, scaling, None)


def stack(*parts: FloatArray) -> FloatArray:
    """R of the rows of all the parts."""
    return _upper_factor(np.vstack(parts))


def _reflect(
    table: Table, scaling: Scaling, products: _CrossProducts | None
) -> tuple[FloatArray, IntArray]:
    """By Householder reflections, of the blocks that ``products`` does not take."""
    width = 1 + len(table.columns)
    pending: list[FloatArray] = [np.zeros((width, width))]
    huge: list[IntArray] = [np.empty(0, dtype=np.intp)]
    for values, found in _weighted_blocks(table, scaling):
        huge.append(found)
        if products is None or not products.add(values):
            pending.append(_upper_factor(values.T))
            if len(pending) * width > values.shape[1]:
                pending = [stack(*pending)]
    return stack(*pending), np.concatenate(huge)


def _weighted_blocks(table: Table, scaling: Scaling) -> Iterator[tuple[FloatArray, IntArray]]:
    """Each block with zeros for its huge rows, and their positions."""
    for block in table.blocks():
        values, peak = scaling.standardize(table, block)
        root_weights = scaling.root_weights(table, block)
        found = np.flatnonzero(huge_rows(values, peak, root_weights))
        if len(found):
            values[:, found] = 0.0
        if root_weights is not None:
            values *= root_weights
        yield values, block.start + found


def _upper_factor(rows: FloatArray) -> FloatArray:
    """R of a QR factorisation, overwriting ``rows``."""
    width = rows.shape[1]
    panel = min(max(width // 16, 4), 32, *rows.shape)  # dgeqrf uses no panels on a narrow block
    return np.triu(lapack.dgeqrt(panel, rows, overwrite_a=True)[0][:width])


class _CrossProducts:
    """A sum of Z'Z over blocks Z = A P⁻¹, where P is a sample's triangle, or else the identity."""

    def __init__(self, first: int, sample: FloatArray, condition: float) -> None:
        self._first, self._total = first, np.zeros_like(sample)
        self._factor: FloatArray = np.eye(len(sample))
        self._whitening: FloatArray | None = None
        self._mean_square = float(np.sum(sample**2))
        if condition > _MOST_CONDITION * 2 / 3:
            self._factor, self._whitening = sample, lapack.dtrtri(sample)[0].T
            self._mean_square = len(sample)

    @classmethod
    def suited_to(cls, table: Table, scaling: Scaling) -> _CrossProducts | None:
        if len(table) < _LONG or not 0 < len(table.columns) <= _NARROW:
            return None
        rows = np.linspace(0, len(table) - 1, _SAMPLE_ROWS).astype(np.intp)
        first = int(not scaling.intercept)  # without one, column 0 is all zeros
        sample = stack(_reflect(table.take(rows), scaling, None)[0][:, first:])
        largest, least = np.linalg.svd(sample, compute_uv=False)[[0, -1]]
        if least <= largest / _MOST_SAMPLE_CONDITION:
            return None
        return cls(first, sample / np.sqrt(_SAMPLE_ROWS), largest / least)

    def add(self, values: FloatArray) -> bool:
        """Take a block, shape (1 + columns, rows), unless it is far larger than the sample's."""
        z = values[self._first :]
        z = z if self._whitening is None else self._whitening @ z
        products = z @ z.T
        if np.trace(products) > _MOST_GROWTH * self._mean_square * z.shape[1]:
            return False
        self._total += products
        return True

    def triangle(self) -> FloatArray | None:
        """R of the blocks taken. None if the sample misled, and R would not be accurate."""
        least, largest = np.linalg.eigvalsh(self._total)[[0, -1]]
        if least <= largest / _MOST_CONDITION**2:
            return None
        return np.pad(np.linalg.cholesky(self._total).T @ self._factor, (self._first, 0))
