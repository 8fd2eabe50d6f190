"""Robust centring and scaling, which make units irrelevant and show which rows are huge."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._data.table import Table
from .._storage import stored
from .._utils.arrays import BoolArray, FloatArray

HUGE = 2.0**20
"""A standardized value past this is huge: float64 sums that hold it lose the ordinary rows."""

LARGEST = 2.0**400
"""Standardized values are clipped here, so that their squares stay far from overflow."""

_SAMPLE_ROWS = 1001


@stored("scaling")
@dataclass(frozen=True)
class Scaling:
    """Maps a row to ``[1, (row - center) / scale]``; the 1 is a 0 without an intercept.

    The centre is a value from the data and the scale a power of two, so nearby values are
    standardized without any rounding, whatever their offset.
    """

    intercept: bool
    center: FloatArray
    scale: FloatArray
    weight_unit: float

    @classmethod
    def of(cls, table: Table, intercept: bool) -> Scaling:
        count = min(len(table), _SAMPLE_ROWS)
        sample = table.take(np.linspace(0, len(table) - 1, count).astype(np.intp))
        values, weights = sample.read(), sample.weights
        center = np.sort(values)[:, (count - 1) // 2] if intercept else np.zeros(len(values))
        spread = _typical_deviation(values, center)
        tied = np.flatnonzero(spread == 0)
        if len(tied) and count < len(table):
            spread[tied] = _rare_deviation(table.select(tied.tolist(), []), center[tied])
        # A spread at the level of the centre's own rounding is no spread.
        spread = np.maximum(spread, np.abs(center) * 2.0**-30)
        exponent = np.frexp(np.minimum(spread, np.finfo(float).max))[1]
        scale = np.ldexp(1.0, np.clip(exponent, -1000, 1000))
        unit = 1.0 if weights is None else float(np.sort(weights)[(count - 1) // 2])
        return cls(intercept, center, scale, unit)

    def select(self, n_predictors: int, response: int) -> Scaling:
        """The same scaling for the predictors and one response."""
        columns = [*range(n_predictors), n_predictors + response]
        return replace(self, center=self.center[columns], scale=self.scale[columns])

    @property
    def offset(self) -> FloatArray:
        """What centring took from each standardized column, the intercept's included."""
        return np.concatenate([[0.0], self.center / self.scale])

    def standardize(self, table: Table, block: slice = slice(None)) -> tuple[FloatArray, float]:
        """The unweighted block, shape (1 + columns, rows), and its largest magnitude."""
        values = np.empty((1 + len(table.columns), len(range(len(table))[block])))
        values[0] = self.intercept
        body = table.read(block, out=values[1:])
        with np.errstate(over="ignore"):
            body -= self.center[:, None]
            body *= 1 / self.scale[:, None]
        peak = float(max(values.max(initial=0), -values.min(initial=0)))
        if peak > LARGEST:
            np.clip(values, -LARGEST, LARGEST, out=values)
        return values, min(peak, LARGEST)

    def relative_weights(self, weights: FloatArray) -> FloatArray:
        with np.errstate(over="ignore"):
            return np.clip(weights / self.weight_unit, 2.0**-128, 2.0**128)

    def root_weights(self, table: Table, block: slice = slice(None)) -> FloatArray | None:
        weights = table.read_weights(block)
        return None if weights is None else np.sqrt(self.relative_weights(weights))


def huge_rows(values: FloatArray, peak: float, root_weights: FloatArray | None) -> BoolArray:
    """Which rows of a standardized block hold a huge value, before or after weighting."""
    gain = 1.0 if root_weights is None else np.maximum(root_weights, 1.0)
    if peak * np.max(gain, initial=1.0) <= HUGE:
        return np.zeros(values.shape[1], dtype=bool)
    return np.abs(values).max(axis=0) * gain > HUGE


def _typical_deviation(values: FloatArray, center: FloatArray) -> FloatArray:
    """Each column's lower median of its nonzero deviations, or 0 if there are none."""
    with np.errstate(over="ignore"):
        deviations = np.sort(np.abs(values - center[:, None]))
    count = values.shape[1]
    zeros = (deviations == 0).sum(axis=1)
    return deviations[np.arange(len(values)), (zeros + count - 1) // 2]


def _rare_deviation(table: Table, center: FloatArray) -> FloatArray:
    """The same for columns that vary only in rows which the sample missed."""
    least = np.full(len(center), np.inf)
    for block in table.blocks():
        found = _typical_deviation(table.read(block), center)
        np.minimum(least, found, out=least, where=found > 0)
    return np.where(np.isfinite(least), least, 0.0)
