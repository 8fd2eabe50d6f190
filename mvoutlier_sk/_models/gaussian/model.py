"""Mahalanobis distances of transformed rows, calibrated by their own distribution."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._distributions.tails import chi2_equivalent
from ..._storage import stored
from ..._utils.arrays import BoolArray, FloatArray, IntArray, typical_size
from ..results import COVERAGE, CellEstimates, RowTests
from .columns import Columns
from .folds import Folds
from .normal import MultivariateNormal
from .residuals import TwoPieceT, fit_mixture
from .training import Training

_SUPPORT = 0.75  # the share of the rows in the first rounds, so that a quarter may be outliers
_C_STEPS, _LATER_ROUNDS = 3, 3
_BLOCK_CELLS = 2**20


@stored("shape", normal="cloud", calibration="tail")
@dataclass(frozen=True)
class GaussianModel:
    columns: Columns
    folds: Folds
    normal: MultivariateNormal
    center: float
    unit: float
    calibration: TwoPieceT  # of the cube roots of the squared distances, less center, over unit

    def test(self, values: FloatArray) -> RowTests:
        """``values`` has shape (columns, rows)."""
        size = max(_BLOCK_CELLS // self.normal.means.shape[1], 1)
        blocks = (values[:, i : i + size] for i in range(0, values.shape[1], size))
        squared, counts = np.hstack([GaussianCandidates(self, part).distances() for part in blocks])
        return RowTests(
            squared,
            self.log_pvalues(squared, counts),
            np.isnan(values[self.columns.positions]).mean(axis=0) == 1,
        )

    def log_pvalues(self, squared: FloatArray, counts: FloatArray) -> FloatArray:
        z = (_cube_roots(squared, counts, len(self.columns.numbers)) - self.center) / self.unit
        return np.where(counts > 0, self.calibration.log_tails(z)[1], 0.0)


def fit_gaussian(training: Training) -> GaussianModel:
    z, folds, masked = training.z, training.folds, np.isnan(training.tested)
    counts, given = (~masked).sum(axis=1), training.first_guess()
    roots = _cube_roots(np.nansum(training.tested**2, axis=1), counts, masked.shape[1])
    weights = (roots <= np.quantile(roots, _SUPPORT)).astype(float)
    for round_ in range(_C_STEPS + _LATER_ROUNDS):
        normal = training.fit_normal(masked, given, weights)
        given = normal.condition(z, masked, folds)
        squared = _squared_distances(normal, z, masked, folds, training.half_steps)
        roots = _cube_roots(squared, counts, masked.shape[1])
        if round_ < _C_STEPS - 1:
            weights = (roots <= np.quantile(roots, _SUPPORT)).astype(float)
            continue
        center = float(np.median(roots))
        unit = max(typical_size(roots - center), 0.3 / np.sqrt(masked.shape[1]))  # χ² has 0.47
        mixture = fit_mixture((roots - center) / unit)
        weights = np.where(roots > center, mixture.inlier_probability, 1.0)
    return GaussianModel(
        training.columns, training.assignment, normal, center, unit, mixture.inliers
    )


def _cube_roots(squared: FloatArray, counts: FloatArray, width: int) -> FloatArray:
    """Wilson and Hilferty's, on one scale for complete and incomplete rows."""
    counts = np.maximum(counts, 1)
    return (np.cbrt(squared / counts) - 1) * np.sqrt(counts / width)


def _squared_distances(
    normal: MultivariateNormal,
    z: FloatArray,
    masked: BoolArray,
    folds: IntArray,
    half_steps: FloatArray,
) -> FloatArray:
    """Of the tested cells that are not masked, given the context."""
    tested, z = slice(masked.shape[1]), z.copy()
    # A rounded value gets the benefit of its interval, or a rare dummy would lie far out.
    z[:, tested] -= np.clip(
        z[:, tested] - normal.means[folds, tested], -half_steps[1], half_steps[0]
    )
    if (some := masked.any(axis=1)).any():
        expected = normal.condition(z[some], masked[some], folds[some]).mean
        z[some, tested] = np.where(masked[some], expected, z[some, tested])
    squared = np.empty(len(z))
    for fold in np.unique(folds):
        rows, precision = folds == fold, normal.precisions[fold]
        pull = precision[tested] @ (z[rows] - normal.means[fold]).T
        squared[rows] = np.sum(pull * np.linalg.solve(precision[tested, tested], pull), axis=0)
    return np.maximum(squared, 0)


class GaussianCandidates:
    """The cells of some rows. Masks cover the tested columns."""

    def __init__(self, model: GaussianModel, values: FloatArray) -> None:
        self._model, self._z = model, model.columns.encode(values)
        self._folds, self._steps = model.folds.assign(values), model.columns.half_steps(values)
        self.eligible = ~np.isnan(self._z[:, : len(model.columns.numbers)])

    def distances(self) -> FloatArray:
        """Each row's squared distance, and the number of cells in it."""
        return self._distances(np.arange(len(self._z)), ~self.eligible)

    def _distances(self, rows: IntArray, masked: BoolArray) -> FloatArray:
        masked = masked | ~self.eligible[rows]
        squared = _squared_distances(
            self._model.normal, self._z[rows], masked, self._folds[rows], self._steps[:, rows]
        )
        return np.array([squared, (~masked).sum(axis=1)])

    def test_without(self, rows: IntArray, masked: BoolArray) -> tuple[FloatArray, FloatArray]:
        squared = self._distances(rows, masked)[0]
        return self._model.log_pvalues(squared, self.eligible[rows].sum(axis=1)), squared

    def repair(self, masked: BoolArray) -> CellEstimates:
        given = self._model.normal.condition(self._z, masked | ~self.eligible, self._folds)
        reach = np.sqrt(given.variance * chi2_equivalent(np.log([1 - COVERAGE]), 1))
        parts = []
        for j, column in enumerate(self._model.columns.numbers):
            if len(rows := np.flatnonzero(masked[:, j])):
                scaled = given.mean[rows, j] + np.outer([0, -1, 1], reach[rows, j])
                expected, low, high = np.clip(column.transform.backward(scaled), *column.bounds)
                log_p = self.test_without(rows, masked[rows] & (np.arange(masked.shape[1]) != j))[0]
                places = np.full(len(rows), column.position)
                parts.append(CellEstimates(rows, places, expected, low, high, log_p))
        return CellEstimates.join(parts)
