"""What a column's own values show: its resolution, and its point masses."""

from dataclasses import dataclass

import numpy as np

from .._utils.arrays import FloatArray

_LARGE_SHARE, _SMALL_SHARE, _FEWEST_ROWS = 0.1, 0.01, 5
_HEIGHT = 2.5  # times the count of either neighbouring value
_BEYOND_AN_END = 0.02  # the share of rows, presumably errors, that may lie past a bound
# Below a cap that holds k rows, the nearest k/4 lie within a third of the span of the nearest k.
_ADJOINING = 0.5
_FEWEST_OTHER_ROWS = 10


def measurement_resolution(y: FloatArray) -> float:
    """The usual distance to the nearest other value, if values repeat; otherwise 0."""
    distinct, counts = np.unique(y, return_counts=True)
    if len(distinct) < 2 or (second := np.sort(counts)[-2]) < 3:
        return 0.0
    gaps = np.diff(distinct)
    nearest = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
    return float(np.quantile(np.repeat(nearest, np.minimum(counts, second)), 0.5, method="lower"))


@dataclass(frozen=True, eq=False)
class PointMass:
    """A value that far more rows take than its neighbours do."""

    value: float
    share: float
    count: int
    neighbor_count: int
    adjoining: FloatArray  # the other values that adjoin it; none if it stands apart

    @property
    def is_self_evident(self) -> bool:
        """Zero in a tenth of the rows, or any value in half of them, is genuine wherever it is."""
        return self.share >= (_LARGE_SHARE if self.value == 0 else 0.5)


def find_point_masses(y: FloatArray, resolution: float) -> list[PointMass]:
    """Large point masses anywhere, and small ones at either end."""
    distinct, counts = np.unique(y, return_counts=True)
    shares, below = counts / len(y), (np.cumsum(counts) - counts) / len(y)
    neighbors = np.maximum(np.append(counts[1:], 0), np.append(0, counts[:-1]))
    at_an_end = np.minimum(below, 1 - below - shares) <= np.maximum(shares / 2, _BEYOND_AN_END)
    is_mass = (counts >= _FEWEST_ROWS) & (counts >= _HEIGHT * neighbors)
    is_mass &= shares >= np.where(at_an_end, _SMALL_SHARE, _LARGE_SHARE)
    if counts[~is_mass].sum() < _FEWEST_OTHER_ROWS:
        return []
    return [
        PointMass(
            float(distinct[j]),
            float(shares[j]),
            int(counts[j]),
            int(neighbors[j]),
            _adjoining_values(distinct[j], counts[j], y[y != distinct[j]], resolution),
        )
        for j in np.flatnonzero(is_mass)
    ]


def _adjoining_values(
    value: float, count: int, others: FloatArray, resolution: float
) -> FloatArray:
    """The nearest values, if they are as dense at the mass as a tail that it cut off would be."""
    order = np.argsort(np.abs(others - value), kind="stable")
    distances = np.abs(others[order] - value) - resolution
    many = max(min(count, len(others) // 2), _FEWEST_ROWS)
    few = max(many // 4, 2)
    near, far = distances[[min(few, len(others)) - 1, min(many, len(others)) - 1]]
    adjoins = near <= max(_ADJOINING * far, 0.01 * resolution)
    return others[order[: few * adjoins]]
