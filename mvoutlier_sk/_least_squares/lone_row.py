"""One row of fill values, added to the fit of the others in closed form.

A rank-one update has no harmful cancellation, so this common case needs no decimal arithmetic,
whose cost grows with the cube of the columns.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from .._storage import stored
from .._utils.arrays import FloatArray
from .scaling import HUGE


@stored("lone_row")
@dataclass(frozen=True)
class LoneRow:
    """Its standardized values and its unweighted coordinates, which no product could recover."""

    values: FloatArray
    coordinates: FloatArray

    def mend(self, coordinates: FloatArray, values: FloatArray, whitening: FloatArray) -> None:
        """In a block, measure the rows that share its fill value from this row."""
        peak = np.abs(self.values).argmax()
        alike = np.flatnonzero(values[peak] == self.values[peak])
        departures = values[:, alike] - self.values[:, None]
        coordinates[:, alike] = self.coordinates[:, None] + whitening @ departures


def add_row(triangle: FloatArray, row: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The triangular factor with one more row, its inverse, and that row's coordinates."""
    inverse = lapack.dtrtri(triangle)[0]
    a = row @ inverse
    after = np.hypot.accumulate(np.append(1.0, a))
    before, after = after[:-1], after[1:]
    cosines, coordinates = before / after, a / after / before
    rest = row - _sums_before(a[:, None] * triangle)
    factor = np.triu(cosines[:, None] * triangle + coordinates[:, None] * rest)
    inverse = cosines * inverse - coordinates * _sums_before((a * inverse).T).T
    return factor, inverse, coordinates


def regress_with_row(triangle: FloatArray, row: FloatArray, rank: int) -> FloatArray:
    """Every column on the first ``rank``, by Sherman and Morrison's update."""
    inverse = lapack.dtrtri(triangle)[0][:rank, :rank]
    a = row[:rank] @ inverse
    length = np.hypot.reduce(np.append(1.0, a))
    residuals = row - a @ triangle[:rank]
    solution = inverse @ (triangle[:rank] + np.outer(a / length, residuals / length))
    if np.abs(row[:rank]).max(initial=0.0) > HUGE:
        # A filled predictor's coefficient can be 1e-37. The row's own equation keeps its digits.
        peak = np.abs(row[:rank]).argmax()
        solution[peak] = 0.0
        solution[peak] = (row - residuals / length / length - row[:rank] @ solution) / row[peak]
    return solution


def _sums_before(terms: FloatArray) -> FloatArray:
    return np.vstack([np.zeros(terms.shape[1]), terms[:-1]]).cumsum(axis=0)
