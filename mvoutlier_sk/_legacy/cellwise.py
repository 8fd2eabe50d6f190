"""Judge each cell against the rest of its row, without the cells that are themselves in doubt."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._data.dataset import Dataset
from .._models.gaussian.columns import Columns
from .._models.gaussian.folds import Folds
from .._models.gaussian.normal import MultivariateNormal, nearest_residuals
from .._models.gaussian.residuals import TwoPieceT
from .._models.results import COVERAGE, CellEstimates, CellTests
from .._storage import stored
from .._utils.arrays import BoolArray, FloatArray, IntArray
from .._utils.parallel import blas_threads_for

# A column's range gets this share of the level, and only for cells that their row puts in doubt:
# a large house has a large cellar.
_RANGE_SHARE, _IN_DOUBT = 0.1, 0.002
_MOST_ASIDE, _MOST_ASIDE_SHARE = 40, 0.5  # of a row's cells; the rest must outvote them
_BLOCK_CELLS = 2**20


@stored("cell_model")
@dataclass(frozen=True)
class CellModel:
    columns: Columns
    folds: Folds
    cloud: MultivariateNormal
    blur: FloatArray  # widens each value's rounding interval
    limits: FloatArray
    sizes: FloatArray  # of each column's residuals, which come out wider than the cloud says
    tails: list[TwoPieceT]
    ranges: dict[
        int, TwoPieceT
    ]  # the distribution of each blurred column, whatever the rest of the row

    def test_cells(self, data: Dataset) -> CellTests:
        log_p, distances = self._judge_blocks(data)[:2]
        shape, positions = (len(log_p), len(data.table.columns)), self.columns.positions
        tests = CellTests(np.full(shape, np.nan), np.zeros(shape))
        tests.log_pvalues[:, positions], tests.distances[:, positions] = log_p, distances
        return tests

    def locate_errors(self, data: Dataset, log_level: float) -> CellEstimates:
        """The cells whose log p is below ``log_level``."""
        log_p, _, center, spread = self._judge_blocks(data)
        at = np.nonzero(log_p < log_level)
        levels = (0.5, (1 - COVERAGE) / 2, (1 + COVERAGE) / 2)
        expected, low, high = (self._quantile(center, spread, level)[at] for level in levels)
        columns = np.array(self.columns.positions)[at[1]]
        return CellEstimates(at[0], columns, expected, low, high, log_p[at])

    def _quantile(self, center: FloatArray, spread: FloatArray, probability: float) -> FloatArray:
        """Of each judged cell, in the caller's units."""
        found = np.empty_like(center)
        for j, (column, tail) in enumerate(zip(self.columns.numbers, self.tails, strict=True)):
            scaled = center[:, j] + tail.quantile(probability) * spread[:, j]
            found[:, j] = np.clip(column.transform.backward(scaled), *column.bounds)
        return found

    def _judge_blocks(self, data: Dataset) -> FloatArray:
        """Log p, signed distance, centre and spread, each of shape (rows, judged columns)."""
        values, size = data.table.read(), max(_BLOCK_CELLS // self.cloud.means.shape[1], 1)
        with blas_threads_for(len(values)):
            blocks = [self._judge(values[:, i : i + size]) for i in range(0, values.shape[1], size)]
        return np.concatenate(blocks, axis=1)

    def _judge(self, values: FloatArray) -> FloatArray:
        z, folds = self.columns.encode(values), self.folds.assign(values)
        steps = self.columns.half_steps(values) + self.blur
        hidden = mask_worst_cells(self.cloud, z, folds, self.limits, steps)
        given = self.cloud.condition(z, hidden, folds)
        spread = np.sqrt(given.variance) * self.sizes
        errors = z[:, : len(self.tails)] - given.mean
        log_p, gaps = np.empty_like(errors), np.isnan(errors)
        errors[gaps] = 0.0
        for j, tail in enumerate(self.tails):
            below = tail.log_tails((errors[:, j] + steps[1, :, j]) / spread[:, j])[0]
            above = tail.log_tails((errors[:, j] - steps[0, :, j]) / spread[:, j])[1]
            log_p[:, j] = tail.log_pvalues(below, above)
        for j, tail in self.ranges.items():
            log_p[:, j] = _with_range(log_p[:, j], tail, np.nan_to_num(z[:, j]), steps[:, :, j])
        log_p[gaps] = np.nan
        log_p[self.columns.at_point_masses(values)] = 0.0
        return np.stack([log_p, errors / spread, given.mean, spread])


def _with_range(log_p: FloatArray, tail: TwoPieceT, z: FloatArray, steps: FloatArray) -> FloatArray:
    """Where a relation holds for most rows only, a cell that is off it may be off the range too."""
    alone = tail.log_pvalues(tail.log_tails(z + steps[1])[0], tail.log_tails(z - steps[0])[1])
    alone = np.where(log_p < np.log(_IN_DOUBT), alone, 0.0)
    shares = log_p - np.log1p(-_RANGE_SHARE), alone - np.log(_RANGE_SHARE)
    return np.minimum(np.minimum(*shares), 0.0)


def mask_worst_cells(
    normal: MultivariateNormal,
    z: FloatArray,
    folds: IntArray,
    limits: FloatArray,
    half_steps: FloatArray,
) -> BoolArray:
    """Hide each row's gaps, and then its worst cell until the others agree.

    ``limits`` bound the conditional residuals, below and above, for each judged column.
    """
    hidden = np.isnan(z[:, : limits.shape[1]])
    most = np.minimum(np.ceil(_MOST_ASIDE_SHARE * (~hidden).sum(axis=1)), _MOST_ASIDE)
    rows = np.arange(len(z))
    for step in range(_MOST_ASIDE):
        given = normal.condition(z[rows], hidden[rows], folds[rows])
        residuals = nearest_residuals(z[rows], given, half_steps[:, rows])
        excess = np.maximum(-residuals / limits[0], residuals / limits[1])
        excess[hidden[rows]] = 0.0
        # The largest residual takes most from the row's distance, whatever its column's limit.
        worst = np.where(excess > 1, np.abs(residuals), 0).argmax(axis=1)
        is_bad = (excess.max(axis=1) > 1) & (step < most[rows])
        rows = rows[is_bad]
        if not len(rows):
            break
        hidden[rows, worst[is_bad]] = True
    return hidden
