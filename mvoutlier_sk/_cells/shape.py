"""The distance of whole rows from a cloud whose scales and tail are learned."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._adaptive.folds import Folds
from .._adaptive.tail import Tail, fit_mixture
from .._distributions.tails import chi2_equivalent
from .._storage import stored
from .._utils.arrays import BoolArray, FloatArray, IntArray, typical_size
from .blame import COVERAGE, Blamed
from .cellwise import Training
from .cloud import Cloud
from .columns import Columns

_CORE = 0.75  # the share of the rows that the first rounds fit, so that a quarter may be outliers
_CORE_ROUNDS, _LATER_ROUNDS = 3, 3
_BLOCK_CELLS = 2**20


@dataclass(frozen=True)
class RowTests:
    squared_distances: FloatArray
    log_pvalues: FloatArray
    untestable: BoolArray


@stored("shape")
@dataclass(frozen=True)
class Shape:
    columns: Columns
    folds: Folds
    cloud: Cloud
    center: float
    unit: float
    tail: Tail

    def judge(self, values: FloatArray) -> RowTests:
        """``values`` has shape (columns, rows)."""
        size = max(_BLOCK_CELLS // self.cloud.means.shape[1], 1)
        blocks = (values[:, i : i + size] for i in range(0, values.shape[1], size))
        squared, counts = np.hstack([ShapeSuspects(self, part).distances() for part in blocks])
        return RowTests(
            squared,
            self.log_pvalues(squared, counts),
            np.isnan(values[self.columns.positions]).mean(axis=0) == 1,
        )

    def log_pvalues(self, squared: FloatArray, counts: FloatArray) -> FloatArray:
        z = (_cube_roots(squared, counts, len(self.columns.numbers)) - self.center) / self.unit
        return np.where(counts > 0, self.tail.log_tails(z)[1], 0.0)


def learn_shape(training: Training) -> Shape:
    z, folds, hidden = training.z, training.folds, np.isnan(training.judged)
    counts, given = (~hidden).sum(axis=1), training.first_guess()
    roots = _cube_roots(np.nansum(training.judged**2, axis=1), counts, hidden.shape[1])
    weights = (roots <= np.quantile(roots, _CORE)).astype(float)
    for round_ in range(_CORE_ROUNDS + _LATER_ROUNDS):
        cloud = training.fit_cloud(hidden, given, weights)
        given = cloud.condition(z, hidden, folds)
        squared = _squared_distances(cloud, z, hidden, folds, training.half_steps)
        roots = _cube_roots(squared, counts, hidden.shape[1])
        if round_ < _CORE_ROUNDS - 1:
            weights = (roots <= np.quantile(roots, _CORE)).astype(float)
            continue
        center = float(np.median(roots))
        unit = max(typical_size(roots - center), 0.3 / np.sqrt(hidden.shape[1]))  # χ² has 0.47
        mixture = fit_mixture((roots - center) / unit)
        weights = np.where(roots > center, mixture.clean, 1.0)
    return Shape(training.columns, training.assignment, cloud, center, unit, mixture.tail)


def _cube_roots(squared: FloatArray, counts: FloatArray, width: int) -> FloatArray:
    """Wilson and Hilferty's, on one scale for rows with gaps and without."""
    counts = np.maximum(counts, 1)
    return (np.cbrt(squared / counts) - 1) * np.sqrt(counts / width)


def _squared_distances(
    cloud: Cloud, z: FloatArray, hidden: BoolArray, folds: IntArray, half_steps: FloatArray
) -> FloatArray:
    """Of the judged cells that are not hidden, given the context."""
    judged, z = slice(hidden.shape[1]), z.copy()
    # A rounded value gets the benefit of its interval, or a rare dummy would lie far out.
    z[:, judged] -= np.clip(
        z[:, judged] - cloud.means[folds, judged], -half_steps[1], half_steps[0]
    )
    if (some := hidden.any(axis=1)).any():
        expected = cloud.condition(z[some], hidden[some], folds[some]).mean
        z[some, judged] = np.where(hidden[some], expected, z[some, judged])
    squared = np.empty(len(z))
    for fold in np.unique(folds):
        rows, precision = folds == fold, cloud.precisions[fold]
        pull = precision[judged] @ (z[rows] - cloud.means[fold]).T
        squared[rows] = np.sum(pull * np.linalg.solve(precision[judged, judged], pull), axis=0)
    return np.maximum(squared, 0)


class ShapeSuspects:
    """Some rows under a shape. Masks cover the judged columns."""

    def __init__(self, shape: Shape, values: FloatArray) -> None:
        self._shape, self._z = shape, shape.columns.encode(values)
        self._folds, self._steps = shape.folds.assign(values), shape.columns.half_steps(values)
        self.blamable = ~np.isnan(self._z[:, : len(shape.columns.numbers)])

    def distances(self) -> FloatArray:
        """Each row's squared distance, and the number of cells in it."""
        return self._distances(np.arange(len(self._z)), ~self.blamable)

    def _distances(self, rows: IntArray, hidden: BoolArray) -> FloatArray:
        hidden = hidden | ~self.blamable[rows]
        squared = _squared_distances(
            self._shape.cloud, self._z[rows], hidden, self._folds[rows], self._steps[:, rows]
        )
        return np.array([squared, (~hidden).sum(axis=1)])

    def remainder(self, rows: IntArray, hidden: BoolArray) -> tuple[FloatArray, FloatArray]:
        squared = self._distances(rows, hidden)[0]
        return self._shape.log_pvalues(squared, self.blamable[rows].sum(axis=1)), squared

    def mend(self, hidden: BoolArray) -> Blamed:
        given = self._shape.cloud.condition(self._z, hidden | ~self.blamable, self._folds)
        reach = np.sqrt(given.variance * chi2_equivalent(np.log([1 - COVERAGE]), 1))
        parts = []
        for j, column in enumerate(self._shape.columns.numbers):
            if len(rows := np.flatnonzero(hidden[:, j])):
                scaled = given.mean[rows, j] + np.outer([0, -1, 1], reach[rows, j])
                expected, low, high = np.clip(column.scale.backward(scaled), *column.bounds)
                log_p = self.remainder(rows, hidden[rows] & (np.arange(hidden.shape[1]) != j))[0]
                places = np.full(len(rows), column.position)
                parts.append(Blamed(rows, places, expected, low, high, log_p))
        return Blamed.join(parts)
