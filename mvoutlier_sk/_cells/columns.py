"""Put a raw table on scales where its columns are about normal, with dummies for its categories."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._adaptive.scale import Scale, candidate_scales
from .._checks.piles import find_piles, rounding_step
from .._data.frames import CATEGORY, NUMBER
from .._data.schema import Schema
from .._storage import stored
from .._utils.arrays import BoolArray, FloatArray, IntArray, typical_size

FEWEST_VALUES = 10  # of a column, off its piles; with fewer it is not judged
_MOST_DUMMIES, _FEWEST_IN_A_LEVEL = 100, 10
_CAP = 0.05  # a share of the rows. A smaller pile at a bound hardly bends the fit.
_SCALE_DOF = 8  # of the t distribution under which the scales compete, so that errors have no vote
_PRICE_OF_A_BEND = 3.0  # in log likelihood; normal columns keep their own scale
LIMIT = 1e4  # standardized; keeps the square of a fill value from drowning its row


@stored("cell_column")
@dataclass(frozen=True)
class NumberColumn:
    position: int
    scale: Scale
    step: float
    piles: FloatArray  # genuine zeros and caps, which are not judged
    bounds: tuple[float, float]  # for an expected value

    def forward(self, values: FloatArray) -> FloatArray:
        scaled = np.clip(self.scale.forward(values), -LIMIT, LIMIT)
        return np.where(np.isin(values, self.piles), np.nan, scaled)

    def half_steps(self, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        """How far each value's rounding interval reaches below it and above it, on the scale."""
        low, middle, high = (self.scale.forward(values + k * self.step / 2) for k in (-1, 0, 1))
        return np.nan_to_num(middle - low), np.nan_to_num(high - middle)


@stored("cell_columns")
@dataclass(frozen=True)
class Columns:
    """The judged columns, and then the context: dates, and dummies for common levels and piles."""

    numbers: list[NumberColumn]
    dates: list[NumberColumn]
    dummy_columns: IntArray
    dummy_values: FloatArray

    @classmethod
    def learn(cls, values: FloatArray, schema: Schema, uniform: FloatArray) -> Columns:
        """``values`` has shape (columns, rows), and ``uniform`` a random number for each row."""
        numbers, dates, levels = list[NumberColumn](), list[NumberColumn](), []
        for j, kind in enumerate(schema.kinds):
            if kind == CATEGORY:
                common = np.arange(len(schema.levels[j]), dtype=float)[:_MOST_DUMMIES]
            else:
                column, common = learn_column(j, values[j], uniform)
                if column is not None:
                    (numbers if kind == NUMBER else dates).append(column)
            counts = [np.count_nonzero(values[j] == value) for value in common]
            levels += [
                (-min(count, len(uniform) - count), j, value)
                for count, value in zip(counts, common, strict=True)
            ]
        most = min(_MOST_DUMMIES, len(uniform) // 10)
        chosen = [level[1:] for level in sorted(levels)[:most] if -level[0] >= _FEWEST_IN_A_LEVEL]
        positions, dummy_values = np.reshape(chosen, (-1, 2)).T
        return cls(numbers, dates, positions.astype(np.intp), dummy_values)

    @property
    def positions(self) -> list[int]:
        return [column.position for column in self.numbers]

    def encode(self, values: FloatArray) -> FloatArray:
        """Shape (rows, judged + context), with NaN for a gap or a pile among the judged."""
        parts = [column.forward(values[column.position]) for column in self.numbers]
        parts += [
            np.clip(np.nan_to_num(column.forward(values[column.position])), -5, 5)
            for column in self.dates
        ]
        dummies = values[self.dummy_columns] == self.dummy_values[:, None]
        return np.vstack([*parts, dummies]).T.astype(float, order="C")

    def half_steps(self, values: FloatArray) -> FloatArray:
        """Shape (2, rows, judged)."""
        steps = np.zeros((2, values.shape[1], len(self.numbers)))
        for j, column in enumerate(self.numbers):
            if column.step:
                steps[:, :, j] = column.half_steps(values[column.position])
        return np.minimum(steps, LIMIT)

    def at_piles(self, values: FloatArray) -> BoolArray:
        return np.array([np.isin(values[one.position], one.piles) for one in self.numbers]).T


def learn_column(
    position: int, values: FloatArray, uniform: FloatArray
) -> tuple[NumberColumn | None, FloatArray]:
    """The column, unless it has too few values, and its piles."""
    seen = ~np.isnan(values)
    if seen.sum() < FEWEST_VALUES:
        return None, np.empty(0)
    step = rounding_step(values[seen])
    found = find_piles(values[seen], step)
    piles = np.array(
        [
            pile.value
            for pile in found
            if pile.is_self_evident or (len(pile.company) and pile.share >= _CAP)
        ]
    )
    if len(np.unique(values[seen])) <= FEWEST_VALUES + len(piles):
        piles = piles[:0]  # in a small count, the rounding step does that job
    seen &= ~np.isin(values, piles)
    if not step and 2 * np.unique(values[seen], return_counts=True)[1].max() > seen.sum() > 0:
        # Nearly constant: the few other values give the only unit there is.
        others = np.abs(values[seen] - np.median(values[seen]))
        is_count = bool(others.any() and np.all(others % 1 == 0))
        step = float(np.median(others[others > 0]) if np.count_nonzero(others) > 1 else is_count)
    spread_out = values[seen] + step * (uniform[seen] - 0.5)
    scale = max(candidate_scales(spread_out, step), key=lambda one: _merit(one, spread_out))
    low, high = np.quantile(values[seen], [0.01, 0.99])
    bounds = (0.0 if low >= 0 else -np.inf, 0.0 if high <= 0 else np.inf)
    return NumberColumn(position, scale, step, piles, bounds), piles


def _merit(scale: Scale, values: FloatArray) -> float:
    """The log likelihood under a t distribution with a fitted location and scale."""
    z = np.clip(scale.forward(values), -LIMIT, LIMIT)
    center, size = 0.0, typical_size(z)
    for _ in range(5):
        weights = (_SCALE_DOF + 1) / (_SCALE_DOF + ((z - center) / size) ** 2)
        center = float(weights @ z / weights.sum())
        size = max(float(np.sqrt(np.mean(weights * (z - center) ** 2))), 1e-9)
    decay = np.log1p(((z - center) / size) ** 2 / _SCALE_DOF) * (_SCALE_DOF + 1) / 2
    merit = np.sum(scale.log_slope(values) - decay - np.log(size))
    return float(merit - _PRICE_OF_A_BEND * (scale.power != 1))
