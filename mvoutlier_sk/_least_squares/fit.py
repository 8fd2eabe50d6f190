"""The one factorisation of [1 X Y] that serves every statistic.

A QR factorisation by blocks gives the triangle R. A row z then has coordinates z R⁻¹ = [u w],
with leverage h = |u|² and residual distance r = |w|² = e'S⁻¹e.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from .._data.table import Table
from .._storage import stored
from .._utils.arrays import FloatArray, IntArray
from .high_precision import Factorization, extended_coordinates, is_well_conditioned, refactorize
from .lone_row import LoneRow, add_row, regress_with_row
from .rank import ColumnRank, find_rank
from .scaling import HUGE, Scaling, huge_rows
from .triangle import stack, triangulate

_SHRUNKEN_PEAK = 2.0**10


@stored("linear_fit")
@dataclass(frozen=True)
class LinearFit:
    """A weighted least-squares fit in standardized columns, the intercept being column 0.

    ``factor`` holds the rows of R that belong to the kept columns, over all columns. The kept
    predictors come before the kept responses. ``inverse`` inverts its kept columns, and
    ``solution`` regresses the responses on the kept predictors. Where float64 cannot follow huge
    rows, ``extended_inverse`` serves those rows, or with ``all_extended`` every row. Where there is
    only one, ``lone_row`` serves it.
    """

    scaling: Scaling
    n_rows: int
    n_predictors: int
    columns: ColumnRank
    factor: FloatArray
    inverse: FloatArray
    solution: FloatArray
    extended_inverse: NDArray[np.str_] | None
    all_extended: bool
    lone_row: LoneRow | None = None

    @cached_property
    def rank(self) -> int:
        """The rank of the design, intercept included."""
        return int((self.columns.kept <= self.n_predictors).sum())

    @property
    def response_rank(self) -> int:
        """The rank of the residuals."""
        return len(self.columns.kept) - self.rank

    @property
    def residual_df(self) -> int:
        return self.n_rows - self.rank

    @property
    def log_det_scatter(self) -> float:
        """log det S of the kept responses, in the caller's units."""
        kept = self.columns.kept[self.rank :]
        log_pivots = np.log(np.abs(self.factor[self.rank + np.arange(len(kept)), kept]))
        log_pivots += np.log(self.scaling.scale[kept - 1])
        return float(np.sum(2 * log_pivots + np.log(self.scaling.weight_unit)))

    @property
    def design_inverse(self) -> FloatArray:
        """G with GG' = (X'WX)⁻¹ for scaled but uncentred predictors, shape (1 + p, rank)."""
        return self._uncenter(self.inverse[: self.rank, : self.rank])

    def _uncenter(self, per_kept_predictor: FloatArray) -> FloatArray:
        full = np.zeros((1 + self.n_predictors, per_kept_predictor.shape[1]))
        full[self.columns.kept[: self.rank]] = per_kept_predictor
        full[0] -= self.scaling.offset[: len(full)] @ full
        return full

    @property
    def coefficients(self) -> FloatArray:
        """Shape (1 + p, m), the intercept first. A redundant predictor gets 0."""
        center, scale, p = self.scaling.center, self.scaling.scale, self.n_predictors
        with np.errstate(over="ignore"):
            coefficients = self._uncenter(self.solution) * scale[p:]
            coefficients[1:] /= scale[:p, None]
            coefficients[0] += center[p:]
        return coefficients

    def fitted_values(self, table: Table) -> FloatArray:
        """Shape (m, rows), in the caller's units."""
        responses, fitted = (
            slice(self.n_predictors, None),
            np.empty((table.n_responses, len(table))),
        )
        for block in table.blocks():
            values = self.scaling.standardize(table, block)[0]
            fitted[:, block] = self.solution.T @ values[self.columns.kept[: self.rank]]
        with np.errstate(over="ignore"):
            return (
                fitted * self.scaling.scale[responses, None] + self.scaling.center[responses, None]
            )

    def residuals(self, table: Table) -> FloatArray:
        """Shape (m, rows), unweighted and in the caller's units."""
        with np.errstate(over="ignore"):
            return table.read_responses() - self.fitted_values(table)

    @property
    def residual_factor(self) -> FloatArray:
        """F such that a row's weighted residuals, in scaled responses, are w F."""
        return self.factor[self.rank :, 1 + self.n_predictors :]

    @property
    def residual_covariance(self) -> FloatArray:
        """S/ν in the caller's units: the error covariance of a row of weight 1."""
        variance_unit = self.scaling.weight_unit / max(self.residual_df, 1)
        with np.errstate(over="ignore", invalid="ignore"):
            root = self.residual_factor * self.scaling.scale[self.n_predictors :]
            root *= np.sqrt(variance_unit)
            return root.T @ root

    @cached_property
    def whitening(self) -> FloatArray:
        """Maps a standardized block to its coordinates; shape (rank of [1 X Y], 1 + columns)."""
        whitening = np.zeros_like(self.factor)
        whitening[:, self.columns.kept] = self.inverse.T
        return whitening

    def project(self, table: Table) -> Iterator[ProjectedBlock]:
        for block in table.blocks():
            values, peak = self.scaling.standardize(table, block)
            root_weights = self.scaling.root_weights(table, block)
            coordinates = self.whitening @ values
            if self.lone_row is not None and peak > HUGE:
                self.lone_row.mend(coordinates, values, self.whitening)
            if self.extended_inverse is not None:
                huge = np.flatnonzero(huge_rows(values, peak, root_weights) | self.all_extended)
                if len(huge):
                    coordinates[:, huge] = extended_coordinates(
                        table.take(block.start + huge),
                        self.scaling,
                        self.columns.kept,
                        self.extended_inverse,
                    )
            yield ProjectedBlock(block, values, peak, coordinates, root_weights)

    def coordinates(self, table: Table) -> FloatArray:
        """The weighted [U W] of any rows, transposed: shape (rank + response_rank, rows)."""
        coordinates = np.empty((len(self.columns.kept), len(table)))
        for part in self.project(table):
            coordinates[:, part.block] = part.coordinates
            if part.root_weights is not None:
                coordinates[:, part.block] *= part.root_weights
        return coordinates


@dataclass(frozen=True)
class ProjectedBlock:
    """A block's standardized values and coordinates, both unweighted and transposed."""

    block: slice
    values: FloatArray
    peak: float
    coordinates: FloatArray
    root_weights: FloatArray | None


def fit_linear(table: Table, intercept: bool) -> LinearFit:
    """Least squares on all rows of the table, in one pass."""
    scaling = Scaling.of(table, intercept)
    triangle, huge = triangulate(table, scaling)
    return _solve(scaling, triangle, table.take(huge), table)


def fits_without_each(table: Table, scaling: Scaling, rows: IntArray) -> Iterator[LinearFit]:
    """The fit without each of a few rows in turn, for the price of one pass."""
    rest = np.delete(np.arange(len(table)), rows)
    shared, shared_huge = triangulate(table.take(rest), scaling)
    for place in range(len(rows)):
        others = np.delete(rows, place)
        triangle, huge = triangulate(table.take(others), scaling)
        huge = np.concatenate([rest[shared_huge], others[huge]])
        remaining = table.take(np.concatenate([rest, others]))
        yield _solve(scaling, stack(shared, triangle), table.take(huge), remaining)


def _solve(scaling: Scaling, triangle: FloatArray, huge: Table, table: Table) -> LinearFit:
    """The fit of ``table``, given its huge rows and the triangle of its other rows."""
    order, views, peak = np.arange(len(triangle)), [triangle], 0.0
    if len(huge):
        values, root_weights = scaling.standardize(huge)[0], scaling.root_weights(huge)
        rows = (values if root_weights is None else values * root_weights).T
        peaks = np.abs(rows).max(axis=1, keepdims=True)
        shrunken = rows * (_SHRUNKEN_PEAK / np.maximum(peaks, _SHRUNKEN_PEAK))
        views, peak = [stack(triangle, rows), stack(triangle, shrunken)], max(peaks.max(), HUGE)
        # Columns without huge values go first, so that the unshrunken view can judge them.
        order = np.lexsort((np.abs(values).max(axis=1) > HUGE, order > huge.n_predictors))
    invert = partial(_invert, scaling, triangle, views[0], huge, table, peak)
    try:
        return invert(find_rank(views, order, scaling.offset))
    except np.linalg.LinAlgError:
        # Between them the views can count one direction twice; each alone cannot.
        alone = (find_rank([view], order, scaling.offset) for view in views[::-1])
        return invert(max(alone, key=lambda columns: len(columns.kept)))


def _invert(
    scaling: Scaling,
    triangle: FloatArray,
    with_huge: FloatArray,
    huge: Table,
    table: Table,
    peak: float,
    columns: ColumnRank,
) -> LinearFit:
    order, rank = np.concatenate([columns.kept, columns.dropped]), len(columns.kept)
    q = int((columns.kept <= table.n_predictors).sum())

    top = stack(with_huge[:, order])[:rank]
    lone_row = None
    if not (len(huge) and rank) or is_well_conditioned(top[:, :rank]):
        inverse = lapack.dtrtri(top[:, :rank])[0] if rank else np.empty((0, 0))
        found = Factorization(top, inverse, inverse[:q, :q] @ top[:q])
    elif (updated := _with_lone_row(triangle, huge, scaling, columns, q)) is not None:
        found, lone_row = updated
    else:
        found = refactorize(triangle, huge, table, scaling, columns, peak)
    places = np.argsort(order)
    return LinearFit(
        scaling=scaling,
        n_rows=len(table),
        n_predictors=table.n_predictors,
        columns=columns,
        factor=found.factor[:, places],
        inverse=found.inverse,
        solution=found.solution[:, places[1 + table.n_predictors :]],
        extended_inverse=found.extended_inverse,
        all_extended=found.all_extended,
        lone_row=lone_row,
    )


def _with_lone_row(
    triangle: FloatArray, huge: Table, scaling: Scaling, columns: ColumnRank, design_rank: int
) -> tuple[Factorization, LoneRow] | None:
    """If the huge rows are one and the others suffice for a fit."""
    values, peak = scaling.standardize(huge)
    if (
        peak <= HUGE
        or (values != values[:, :1]).any()
        or columns.dropped.tolist() != [0] * (not scaling.intercept)
    ):
        return None
    tame = stack(triangle[:, columns.kept])
    if not (np.diag(tame).all() and is_well_conditioned(tame)):
        return None
    root_weights = scaling.root_weights(huge)
    root = np.sqrt(len(huge)) if root_weights is None else np.hypot.reduce(root_weights)
    row, padding = root * values[columns.kept, 0], ((0, 0), (0, len(columns.dropped)))
    top, inverse, coordinates = add_row(tame, row)
    solution = np.pad(regress_with_row(tame, row, design_rank), padding)
    return Factorization(np.pad(top, padding), inverse, solution), LoneRow(
        values[:, 0], coordinates / root
    )
