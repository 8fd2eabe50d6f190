"""Linear relations that would be exact but for the rounding of their columns.

Shares that sum to 100 miss it by 0.1 in a quarter of the rows, and that is no evidence. Rows within
rounding of such a relation are put on it, and everything that knows exact relations does the rest.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._data.table import Table
from .._storage import stored
from .._utils.arrays import BoolArray, FloatArray, dot

_SAMPLE_ROWS, _FEWEST_ROWS, _ROWS_PER_COLUMN, _MOST_COLUMNS = 400, 30, 3, 100
_FINE = 0.25  # a step that is a larger share of the column's spread counts things, and is exact
_MOST_DECIMALS = 8
_FLOAT32_STEPS = 2.0  # a column that was computed in float32 has been rounded several times
_CORE, _TRIMMINGS = 0.7, 3
# Shares of the deviation that rounding alone gives. Far less means an exact relation with a few
# rows off it, and more means noise.
_LEAST, _MOST = 0.4, 1.2
_REACH = 6.0  # in those deviations; farther off, a row breaks the relation


@stored("rounded_relation")
@dataclass(frozen=True)
class RoundedRelation:
    """``coefficients`` give ``column`` from the others, about their centre."""

    column: int
    center: FloatArray
    coefficients: FloatArray
    tolerance: float
    growth: FloatArray  # of the tolerance with each column, since the coefficients are estimates

    def fit_rows(self, values: FloatArray) -> tuple[FloatArray, BoolArray]:
        """The column's value on the relation, and the rows that are within rounding of it."""
        with np.errstate(over="ignore", invalid="ignore"):
            centered = values - self.center[:, None]
            exact = self.center[self.column] + self.coefficients @ centered
            reach = self.tolerance * (1 + np.linalg.norm(self.growth[:, None] * centered, axis=0))
            return exact, (np.abs(values[self.column] - exact) <= reach) & np.isfinite(reach)


def snap(table: Table, relations: Sequence[RoundedRelation]) -> tuple[Table, bool]:
    """The table with its rows put on the relations, and whether any row breaks one."""
    values, broken = replace(table, rows=None).read(), np.zeros(len(table), dtype=bool)
    for relation in relations:
        exact, near = relation.fit_rows(values)
        values[relation.column, near] = exact[near]
        broken |= ~near[table.positions]
    source = np.zeros((values.shape[1], max(table.columns) + 1))
    source[:, table.columns] = values.T
    return replace(table, sources=(source,)), bool(broken.any())


def find_rounded_relations(table: Table, first: int) -> list[RoundedRelation]:
    """Those that give a column, from ``first`` on, by the columns before it."""
    width = len(table.columns)
    if not 1 < width <= _MOST_COLUMNS or len(table) < max(_FEWEST_ROWS, _ROWS_PER_COLUMN * width):
        return []
    values = table.take(np.arange(0, len(table), -(-len(table) // _SAMPLE_ROWS))).read()
    with np.errstate(over="ignore", invalid="ignore"):
        steps, is_binary = _rounding_steps(values)
    if not steps.any() or np.isnan(values).any():
        return []
    low, center, high = np.quantile(values, [0.16, 0.5, 0.84], axis=1)
    steps = np.where(steps < _FINE * (high / 2 - low / 2), steps, 0.0)
    if not steps[first:].any():
        return []
    spread = np.where(high > low, high / 2 - low / 2, 1.0)
    with np.errstate(over="ignore"):
        z = np.clip((values - center[:, None]) / spread[:, None], -1e6, 1e6)
    found, others = [], list(range(width))
    while next_one := _next_relation(z[others], (steps / spread)[others], is_binary[others], first):
        place, mean, slopes, deviation = next_one
        middle, coefficients = center.copy(), np.zeros(width)
        middle[others] += mean * spread[others]
        coefficients[others[:place]] = slopes / spread[others[:place]] * spread[others[place]]
        growth = (np.abs(coefficients) > 0) / spread / np.sqrt(z.shape[1])
        column = others.pop(place)
        tolerance = _REACH * deviation * spread[column]
        found.append(RoundedRelation(column, middle, coefficients, float(tolerance), growth))
    return found


def _rounding_steps(values: FloatArray) -> tuple[FloatArray, BoolArray]:
    """Each column's last decimal, or else float32's step, or else 0; and which have the latter."""
    is_single = (values.astype(np.float32) == values).all(axis=1)
    sizes = np.quantile(np.abs(values), 0.9, axis=1) if is_single.any() else 0.0
    binary = np.where(is_single, _FLOAT32_STEPS * np.finfo(np.float32).eps * sizes, 0.0)
    scaled = values[None, :, :_FEWEST_ROWS] * 10.0 ** np.arange(_MOST_DECIMALS + 1)[:, None, None]
    slack = np.where(is_single, 1e-7, 1e-14)[:, None] * np.abs(scaled)
    is_whole = (np.abs(scaled - np.round(scaled)) <= slack).mean(axis=2) > 0.9
    decimal = np.where(is_whole.any(axis=0), 10.0 ** -is_whole.argmax(axis=0), 0.0)
    return np.maximum(decimal, binary), binary > decimal / 10


def _next_relation(
    z: FloatArray, steps: FloatArray, is_binary: BoolArray, first: int
) -> tuple[int, FloatArray, FloatArray, float] | None:
    """The column, the mean of the core rows, the slopes, and the deviation of the rounding."""
    core = np.ones(z.shape[1], dtype=bool)
    for _ in range(_TRIMMINGS + 1):
        mean = z[:, core].mean(axis=1)
        centered = z - mean[:, None]
        # The rounding is added to the scatter, so that the core does not shrink onto one value.
        floor = np.diag(steps * np.sqrt(core.sum() / 12) / 10 + 1e-12)
        inverse = np.linalg.inv(np.linalg.qr(np.vstack([centered[:, core].T, floor]), mode="r"))
        distances = dot(inverse.T @ centered, inverse.T @ centered)
        core = distances <= np.quantile(distances, _CORE)
    relations = (inverse / np.diag(inverse)).T
    departures = np.abs(relations @ centered)
    deviations = np.sqrt(relations**2 @ steps**2 / 12)
    near = departures <= _REACH * deviations[:, None]
    for j in np.flatnonzero((near.mean(axis=1) >= _CORE) & (steps > 0)).tolist():
        rows = np.c_[np.ones(near[j].sum()), centered[:j, near[j]].T]
        solution = np.linalg.lstsq(rows, centered[j, near[j]], rcond=1e-10)[0]
        size = np.std(centered[j, near[j]] - rows @ solution) / deviations[j]
        if j >= first and (1e-3 if is_binary[j] else _LEAST) < size < _MOST:
            mean[j] += solution[0]
            return j, mean, solution[1:], float(deviations[j])
    return None
