"""Put a raw table on scales where its columns are about normal, with dummies for its categories."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._checks.point_masses import find_point_masses, measurement_resolution
from ..._data.frames import CATEGORY, NUMBER
from ..._data.schema import Schema
from ..._storage import stored
from ..._utils.arrays import BoolArray, FloatArray, IntArray, typical_size
from .transforms import PowerTransform, candidate_transforms

FEWEST_VALUES = 10  # of a column, off its point masses; with fewer it is not tested
_MOST_DUMMIES, _FEWEST_IN_A_LEVEL = 100, 10
_LEAST_CAP = 0.05  # a share of the rows. A smaller mass at a bound hardly moves the fit.
_SELECTION_DOF = 8  # of the t likelihood that picks a transform, so that errors cannot pick it
_TRANSFORM_PENALTY = 3.0  # in log likelihood; normal columns stay as they are
LIMIT = 1e4  # standardized; keeps the square of a fill value from drowning its row


@stored("cell_column", transform="scale", resolution="step", point_masses="piles")
@dataclass(frozen=True)
class NumberColumn:
    position: int
    transform: PowerTransform
    resolution: float
    point_masses: FloatArray  # genuine zeros and caps, which are not tested
    bounds: tuple[float, float]  # for an expected value

    def forward(self, values: FloatArray) -> FloatArray:
        scaled = np.clip(self.transform.forward(values), -LIMIT, LIMIT)
        return np.where(np.isin(values, self.point_masses), np.nan, scaled)

    def half_steps(self, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        """How far each value's rounding interval reaches below and above it, once transformed."""
        low, middle, high = (
            self.transform.forward(values + k * self.resolution / 2) for k in (-1, 0, 1)
        )
        return np.nan_to_num(middle - low), np.nan_to_num(high - middle)


@stored("cell_columns")
@dataclass(frozen=True)
class Columns:
    """The tested columns, then the context: dates, and dummies for levels and point masses."""

    numbers: list[NumberColumn]
    dates: list[NumberColumn]
    dummy_columns: IntArray
    dummy_values: FloatArray

    @classmethod
    def fit(cls, values: FloatArray, schema: Schema, uniform: FloatArray) -> Columns:
        """``values`` has shape (columns, rows), and ``uniform`` a random number for each row."""
        numbers, dates, levels = list[NumberColumn](), list[NumberColumn](), []
        for j, kind in enumerate(schema.kinds):
            if kind == CATEGORY:
                common = np.arange(len(schema.levels[j]), dtype=float)[:_MOST_DUMMIES]
            else:
                column, common = fit_column(j, values[j], uniform)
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
        """Shape (rows, tested + context), with NaN for a missing value or a point mass."""
        parts = [column.forward(values[column.position]) for column in self.numbers]
        parts += [
            np.clip(np.nan_to_num(column.forward(values[column.position])), -5, 5)
            for column in self.dates
        ]
        dummies = values[self.dummy_columns] == self.dummy_values[:, None]
        return np.vstack([*parts, dummies]).T.astype(float, order="C")

    def half_steps(self, values: FloatArray) -> FloatArray:
        """Shape (2, rows, tested)."""
        steps = np.zeros((2, values.shape[1], len(self.numbers)))
        for j, column in enumerate(self.numbers):
            if column.resolution:
                steps[:, :, j] = column.half_steps(values[column.position])
        return np.minimum(steps, LIMIT)

    def at_point_masses(self, values: FloatArray) -> BoolArray:
        return np.array([np.isin(values[one.position], one.point_masses) for one in self.numbers]).T


def fit_column(
    position: int, values: FloatArray, uniform: FloatArray
) -> tuple[NumberColumn | None, FloatArray]:
    """The column, unless it has too few values, and its point masses."""
    seen = ~np.isnan(values)
    if seen.sum() < FEWEST_VALUES:
        return None, np.empty(0)
    resolution = measurement_resolution(values[seen])
    found = find_point_masses(values[seen], resolution)
    point_masses = np.array(
        [
            mass.value
            for mass in found
            if mass.is_self_evident or (len(mass.adjoining) and mass.share >= _LEAST_CAP)
        ]
    )
    if len(np.unique(values[seen])) <= FEWEST_VALUES + len(point_masses):
        point_masses = point_masses[:0]  # in a small count, the resolution does that job
    seen &= ~np.isin(values, point_masses)
    if not resolution and 2 * np.unique(values[seen], return_counts=True)[1].max() > seen.sum() > 0:
        # Nearly constant: the few other values give the only unit there is.
        others = np.abs(values[seen] - np.median(values[seen]))
        is_count = bool(others.any() and np.all(others % 1 == 0))
        resolution = float(
            np.median(others[others > 0]) if np.count_nonzero(others) > 1 else is_count
        )
    jittered = values[seen] + resolution * (uniform[seen] - 0.5)
    transform = max(
        candidate_transforms(jittered, resolution),
        key=lambda one: _penalised_likelihood(one, jittered),
    )
    low, high = np.quantile(values[seen], [0.01, 0.99])
    bounds = (0.0 if low >= 0 else -np.inf, 0.0 if high <= 0 else np.inf)
    return NumberColumn(position, transform, resolution, point_masses, bounds), point_masses


def _penalised_likelihood(transform: PowerTransform, values: FloatArray) -> float:
    """The log likelihood under a t distribution with a fitted centre and width."""
    z = np.clip(transform.forward(values), -LIMIT, LIMIT)
    center, size = 0.0, typical_size(z)
    for _ in range(5):
        weights = (_SELECTION_DOF + 1) / (_SELECTION_DOF + ((z - center) / size) ** 2)
        center = float(weights @ z / weights.sum())
        size = max(float(np.sqrt(np.mean(weights * (z - center) ** 2))), 1e-9)
    decay = np.log1p(((z - center) / size) ** 2 / _SELECTION_DOF) * (_SELECTION_DOF + 1) / 2
    likelihood = np.sum(transform.log_slope(values) - decay - np.log(size))
    return float(likelihood - _TRANSFORM_PENALTY * (transform.power != 1))
