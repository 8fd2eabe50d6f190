"""What deleting groups of rows does to a fit.

With the group's coordinates [U W], let Q = UU' and G = WW'. Then Λ = det(I - Q - G)/det(I - Q),
and nothing is refitted. Where a few rows make those matrices nearly singular, as a fill value
does, the fit is made again without those *dominant rows*, once for all the groups that share them.

``groups`` always has a row of distinct table positions for each group.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._data.table import Table
from .._distributions.wilks import GroupShape
from .._least_squares.fit import LinearFit, fit_linear
from .._least_squares.scaling import huge_rows
from .._utils.arrays import FloatArray, IntArray, dot
from .high_precision import PreciseDisplacement

TRUSTED_GAIN = 1e4
"""A deletion that magnifies rounding by more than this is not done by subtraction."""

# Deleting a group can leave a response fitted exactly. Its residuals then count as having shrunk
# by 1e-12, to the level of rounding, so that the statistics stay finite.
_EXACT_FIT_DEPTH = float(np.log(1e24))
_CELLS_AT_ONCE = 2**18
_LONGEST_UNCOMPRESSED = 24
_MOST_REFITS_KEPT = 256


class WilksStatistics(NamedTuple):
    """-log Λ, with the coefficients and the responses that the other rows no longer span."""

    neg_log_lambda: FloatArray
    lost_rank: IntArray
    dims_left: IntArray


class Displacements(NamedTuple):
    """LD/n, Cook's distance, and the leverage odds in descending order. NaN if rank is lost."""

    displacement: FloatArray
    cooks_distance: FloatArray
    odds: FloatArray


@dataclass(frozen=True)
class Remainder:
    """Some rows' coordinates, transposed, in the fit from which a prefix has been deleted."""

    design: FloatArray
    residuals: FloatArray
    prefix_neg_log_lambda: float


class Deletions:
    """A fit of ``table`` without the rows ``removed``, from which further groups are deleted."""

    def __init__(self, table: Table, fit: LinearFit) -> None:
        self.table, self.fit = table, fit
        self.rank, self.dims = fit.rank, fit.response_rank
        self.removed: IntArray = np.empty(0, dtype=np.intp)
        self.removed_neg_log_lambda = 0.0
        self._held_rows: IntArray | None = None
        self._held: FloatArray | None = None
        self._refits: dict[tuple[int, ...], Deletions] = {}
        self._precise: dict[tuple[int, ...], PreciseDisplacement] = {}
        self._spanning: dict[tuple[int, ...], bool] = {}

    def shape(self, size: int) -> GroupShape:
        return GroupShape(size, self.dims, self.fit.residual_df, self.fit.n_rows)

    def hold(self, rows: IntArray) -> None:
        """Keep the coordinates of these ascending rows, the only ones usable until release."""
        self._held_rows = None if len(rows) == len(self.table) else rows
        self._held = self.fit.coordinates(
            self.table if self._held_rows is None else self.table.take(rows)
        )

    def release(self) -> None:
        self._held_rows = self._held = None

    def coordinates(self, rows: IntArray) -> FloatArray:
        """[U W] transposed, of shape (rank + dims, *rows.shape)."""
        if self._held is None:
            distinct, places = np.unique(rows, return_inverse=True)
            found = self.fit.coordinates(self.table.take(distinct))[: self.rank + self.dims]
            return found.take(places.reshape(rows.shape), axis=1)
        if self._held_rows is not None:
            rows = np.searchsorted(self._held_rows, rows)
        return self._held.take(rows, axis=1)

    def wilks_statistics(
        self, groups: IntArray, *, skip_rank_loss: bool = False
    ) -> WilksStatistics:
        """``skip_rank_loss`` saves refits for a caller who discards groups that lose rank."""
        count = len(groups)
        result = WilksStatistics(
            np.zeros(count), np.ones(count, dtype=int), np.zeros(count, dtype=int)
        )
        for base, which, neg_log_lambda in self._resolve(groups, skip_rank_loss):
            result.neg_log_lambda[which] = base.removed_neg_log_lambda + neg_log_lambda
            result.lost_rank[which] = self.rank - base.rank
            result.dims_left[which] = base.dims
        return result

    def member_tests(self, groups: IntArray) -> tuple[WilksStatistics, FloatArray, IntArray]:
        """The values of -log Λ, and each member's own test once the rest of its group is deleted.

        That test is given as its -log Λ and its number of responses. Nothing is meaningful for a
        group that loses rank.
        """
        count, size = groups.shape
        result = WilksStatistics(
            np.empty(count), np.zeros(count, dtype=int), np.full(count, self.dims)
        )
        own_neg_log_lambda, own_dims = np.empty((count, size)), np.full((count, size), self.dims)
        doubtful = np.empty(count, dtype=bool)
        for at in self.batches(groups):
            result.neg_log_lambda[at], gain, design_gain = _sweep_both(
                self.coordinates(groups[at].T), self.rank
            )
            doubtful[at] = ~(gain.max(axis=0) < TRUSTED_GAIN)
            with np.errstate(invalid="ignore"):
                own_neg_log_lambda[at] = (np.log1p(gain) - np.log1p(design_gain)).T
        which = np.flatnonzero(doubtful)
        if len(which):
            for field, values in zip(
                result, self.wilks_statistics(groups[which], skip_rank_loss=True), strict=True
            ):
                field[which] = values
            own_neg_log_lambda[which] = 0.0
            which = which[result.lost_rank[which] == 0]
            for member in range(size):
                rest = self.wilks_statistics(np.delete(groups[which], member, axis=1))
                own_neg_log_lambda[which, member] = (
                    result.neg_log_lambda[which] - rest.neg_log_lambda
                )
                own_dims[which, member] = rest.dims_left
        return result, np.maximum(own_neg_log_lambda, 0.0), own_dims

    def displacements(self, groups: IntArray) -> Displacements:
        count, width = len(groups), max(min(groups.shape[1], self.rank), 1)
        result = Displacements(np.zeros(count), np.zeros(count), np.zeros((count, width)))
        if self.rank == 0 or self.dims == 0:
            return result
        doubtful = np.empty(count, dtype=bool)
        for at in self.batches(groups):
            parts = _displace(self._gather(groups[at]), self.rank)
            result.displacement[at], result.cooks_distance[at] = parts[:2]
            result.odds[at] = parts[2][:, :width]
            doubtful[at] = parts[2][:, 0] > TRUSTED_GAIN
        places = np.flatnonzero(doubtful)
        for field in result:
            field[places] = np.nan
        for base, which, _ in self._resolve(groups[places], skip_rank_loss=True):
            if len(which) and base.rank == self.rank:
                precise = self._precise_without(base.removed)
                for place in places[which]:
                    displacement, length, result.odds[place] = precise.of(groups[place])
                    result.displacement[place], result.cooks_distance[place] = displacement, length
        result.cooks_distance[:] *= self.fit.residual_df / self.rank
        return result

    def remainder(self, prefix: IntArray, rows: IntArray) -> Remainder | None:
        """None if deleting the prefix loses rank."""
        coordinates, neg_log_lambda = self.coordinates(rows), self.removed_neg_log_lambda
        if len(prefix) and len(coordinates):
            deleted = self.coordinates(prefix)
            factor, failed = lapack.dpotrf(np.eye(len(deleted)) - deleted @ deleted.T, lower=True)
            inverse = factor if failed else lapack.dtrtri(factor, lower=True)[0]
            if failed or not np.vdot(inverse, inverse) < len(inverse) + TRUSTED_GAIN:
                dominant_rows = tuple(np.sort(self.find_dominant(prefix[None])[0]).tolist())
                dominant_rows = dominant_rows[dominant_rows.count(-1) :]
                if (
                    self._surely_spans_a_coefficient(dominant_rows)
                    or self._without(dominant_rows).rank < self.rank
                ):
                    return None
                return self._without(dominant_rows).remainder(
                    np.setdiff1d(prefix, dominant_rows), rows
                )
            coordinates = inverse @ coordinates
            neg_log_lambda -= 2 * np.log(factor.diagonal()[self.rank :]).sum()
        return Remainder(coordinates[: self.rank], coordinates[self.rank :], neg_log_lambda)

    def without_dominant_row(self, prefix: IntArray) -> Deletions | None:
        """The fit without the prefix's row of highest leverage, if it spans all that this does."""
        design = self.coordinates(prefix)[: self.rank]
        dominant_rows = (int(prefix[dot(design, design).argmax()]),)
        if self._surely_spans_a_coefficient(dominant_rows):
            return None
        reduced = self._without(dominant_rows)
        return reduced if (reduced.rank, reduced.dims) == (self.rank, self.dims) else None

    def batches(self, groups: IntArray) -> Iterator[slice]:
        size, width = groups.shape[1], self.rank + self.dims
        step = max(_CELLS_AT_ONCE // max(size * max(width, size), 1), 1)
        return (slice(start, start + step) for start in range(0, len(groups), step))

    def _gather(self, groups: IntArray) -> FloatArray:
        """Shape (rank + dims, rows, groups). Only Z'Z matters, so long groups are cut down."""
        coordinates = self.coordinates(groups.T)
        if groups.shape[1] <= max(len(coordinates), _LONGEST_UNCOMPRESSED):
            return coordinates
        return np.asarray(np.linalg.qr(coordinates.T, mode="r")).T

    def _resolve(
        self, groups: IntArray, skip_rank_loss: bool
    ) -> Iterator[tuple[Deletions, IntArray, FloatArray]]:
        """Yield a fit, the groups whose other rows it can safely lose, and those rows' -log Λ."""
        neg_log_lambda, trusted = np.zeros(len(groups)), np.ones(len(groups), dtype=bool)
        if groups.shape[1] and self.rank + self.dims:
            for at in self.batches(groups):
                neg_log_lambda[at], gain, _ = _sweep_both(self._gather(groups[at]), self.rank)
                trusted[at] = gain.max(axis=0) < TRUSTED_GAIN
        yield self, np.flatnonzero(trusted), neg_log_lambda[trusted]
        doubtful = np.flatnonzero(~trusted)
        if not len(doubtful):
            return
        dominant_sets = np.sort(self.find_dominant(groups[doubtful]), axis=1)
        distinct, set_of, counts = np.unique(
            dominant_sets, axis=0, return_inverse=True, return_counts=True
        )
        sharing = np.split(doubtful[np.argsort(set_of.ravel(), kind="stable")], counts.cumsum())
        for padded, which in zip(distinct, sharing, strict=False):
            dominant_rows = tuple(padded[padded >= 0].tolist())
            if skip_rank_loss and self._surely_spans_a_coefficient(dominant_rows):
                continue
            rest = groups[which][~np.isin(groups[which], dominant_rows)].reshape(len(which), -1)
            for base, part, part_neg_log_lambda in self._without(dominant_rows)._resolve(
                rest, skip_rank_loss
            ):
                yield base, which[part], part_neg_log_lambda

    def find_dominant(self, groups: IntArray) -> IntArray:
        """The groups, with -1 in place of the rows that are not to blame for the singularity."""
        dominant_sets = np.empty_like(groups)
        for at in self.batches(groups):
            left, singular, _ = np.linalg.svd(self.coordinates(groups[at].T).T, full_matrices=False)
            odds = singular**2 / np.maximum(1 - singular**2, 1e-10)
            gain = (left**2 * odds[:, None]).sum(axis=2)
            dominant_sets[at] = np.where(
                gain > 0.01 * gain.max(axis=1, keepdims=True), groups[at], -1
            )
        return dominant_sets

    def _surely_spans_a_coefficient(self, dominant_rows: tuple[int, ...]) -> bool:
        """Whether a combination of predictors vanishes off these rows: say, a category of two."""
        if self._held is None or self._held_rows is not None or self.rank == 0:
            return False
        if dominant_rows not in self._spanning:
            rows, design = np.array(dominant_rows), self._held[: self.rank]
            combination = np.linalg.svd(design[:, rows], full_matrices=False)[0][:, 0] @ design
            combination[rows] = 0.0
            # Next to a fill value the other rows look like zeros too, and only a refit can tell.
            table, scaling = self.table.take(rows), self.fit.scaling
            huge = huge_rows(*scaling.standardize(table), scaling.root_weights(table)).any()
            self._spanning[dominant_rows] = bool(combination @ combination < 1e-24 and not huge)
        return self._spanning[dominant_rows]

    @cached_property
    def _independent_columns(self) -> Table:
        """Refits use only the columns that this fit kept, so that their determinants compare."""
        kept = np.sort(self.fit.columns.kept) - 1
        predictors = kept[(kept >= 0) & (kept < self.table.n_predictors)].tolist()
        responses = kept[kept >= self.table.n_predictors].tolist()
        return self.table.select(predictors, responses) if self.dims else self.table

    def _without(self, dominant_rows: tuple[int, ...]) -> Deletions:
        reduced = self._refits.get(dominant_rows)
        if reduced is None:
            table, intercept = self._independent_columns, self.fit.scaling.intercept
            removed = np.union1d(self.removed, dominant_rows)
            reduced = Deletions(table, fit_linear(table.without(removed), intercept))
            reduced.removed, reduced.dims = removed, min(reduced.dims, self.dims)
            reduced.removed_neg_log_lambda = (
                self.removed_neg_log_lambda + self._neg_log_lambda_down_to(reduced)
            )
            if len(self._refits) >= _MOST_REFITS_KEPT:
                self._refits = {}
            self._refits[dominant_rows] = reduced
        return reduced

    def _neg_log_lambda_down_to(self, reduced: Deletions) -> float:
        neg_log_lambda, before = (self.dims - reduced.dims) * _EXACT_FIT_DEPTH, self.fit
        if reduced.dims == 0:
            return neg_log_lambda
        if reduced.dims < self.dims:
            table, columns = reduced.table, reduced.fit.columns.kept - 1
            left = table.select(list(range(table.n_predictors)), columns[reduced.rank :].tolist())
            before = fit_linear(left.without(self.removed), self.fit.scaling.intercept)
        return neg_log_lambda + max(before.log_det_scatter - reduced.fit.log_det_scatter, 0.0)

    def _precise_without(self, dominant_rows: IntArray) -> PreciseDisplacement:
        key = tuple(dominant_rows.tolist())
        precise = self._precise.get(key)
        if precise is None:
            precise = PreciseDisplacement(
                self._independent_columns, self.fit.scaling.intercept, dominant_rows
            )
            if len(self._precise) >= _MOST_REFITS_KEPT:
                self._precise = {}
            self._precise[key] = precise
        return precise


def _sweep_both(coordinates: FloatArray, rank: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The values of -log Λ, and the diagonals of (I - Q - G)⁻¹ - I and (I - Q)⁻¹ - I."""
    design, residuals = coordinates[:rank], coordinates[rank:]
    hat = np.einsum("dig,djg->ijg", design, design)
    with np.errstate(over="ignore", invalid="ignore"):
        joint_log_det, gain = _sweep(hat + np.einsum("dig,djg->ijg", residuals, residuals))
        design_log_det, design_gain = _sweep(hat)
        return np.maximum(design_log_det - joint_log_det, 0.0), gain, design_gain


def _sweep(gram: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Delete each row in turn, in place, for log det(I - K) and the diagonal of (I - K)⁻¹ - I.

    The identity is never added, so that the tiny leverages of a long table keep their digits.
    """
    log_det = np.zeros(gram.shape[2])
    for row in range(len(gram)):
        column = gram[row].copy()
        own = np.minimum(column[row], 1 - 1e-12)
        log_det += np.log1p(-own)
        gram += column[:, None] * (column / (1 - own))
    return log_det, np.diagonal(gram).T


def _displace(coordinates: FloatArray, rank: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    """log det(I + ξ'ξ) and |ξ|² for the standardized shift ξ of the coefficients, and the odds."""
    design, residuals = coordinates[:rank].T, coordinates[rank:].T
    leverages, axes = np.linalg.eigh(design @ design.swapaxes(1, 2))
    leverages = np.where(leverages > 1e-13 * leverages[:, -1:], leverages, 0.0)
    rest = np.maximum(1 - leverages, 1e-12)
    shift = (np.sqrt(leverages) / rest)[..., None] * (axes.swapaxes(1, 2) @ residuals)
    squares = np.maximum(np.linalg.eigvalsh(shift @ shift.swapaxes(1, 2)), 0.0)
    return np.log1p(squares).sum(axis=1), squares.sum(axis=1), (leverages / rest)[:, ::-1]
