"""What a response's own values show: its rounding step, and values that many rows share."""

from dataclasses import dataclass

import numpy as np

from .._utils.arrays import FloatArray

_LARGE_PILE, _SMALL_PILE, _FEWEST_IN_A_PILE = 0.1, 0.01, 5
_PILE_HEIGHT = 2.5  # times the count of either neighbouring value
_BEYOND_AN_END = 0.02  # the share of rows, presumably errors, that may lie past a bound
# Below a cap that holds k rows, the nearest k/4 lie within a third of the span of the nearest k.
_ADJOINING = 0.5
_FEWEST_OFF_PILES = 10


def rounding_step(y: FloatArray) -> float:
    """The usual distance to the nearest other value, if values repeat; otherwise 0."""
    distinct, counts = np.unique(y, return_counts=True)
    if len(distinct) < 2 or (second := np.sort(counts)[-2]) < 3:
        return 0.0
    gaps = np.diff(distinct)
    nearest = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
    return float(np.quantile(np.repeat(nearest, np.minimum(counts, second)), 0.5, method="lower"))


@dataclass(frozen=True, eq=False)
class Pile:
    """A value that far more rows take than its neighbours do."""

    value: float
    share: float
    count: int
    neighbor_count: int
    company: FloatArray  # the other values that adjoin it; none if it stands apart

    @property
    def is_self_evident(self) -> bool:
        """Zero in a tenth of the rows, or any value in half of them, is genuine wherever it is."""
        return self.share >= (_LARGE_PILE if self.value == 0 else 0.5)


def find_piles(y: FloatArray, step: float) -> list[Pile]:
    """Large piles anywhere, and small ones at either end."""
    distinct, counts = np.unique(y, return_counts=True)
    shares, below = counts / len(y), (np.cumsum(counts) - counts) / len(y)
    neighbors = np.maximum(np.append(counts[1:], 0), np.append(0, counts[:-1]))
    at_an_end = np.minimum(below, 1 - below - shares) <= np.maximum(shares / 2, _BEYOND_AN_END)
    is_pile = (counts >= _FEWEST_IN_A_PILE) & (counts >= _PILE_HEIGHT * neighbors)
    is_pile &= shares >= np.where(at_an_end, _SMALL_PILE, _LARGE_PILE)
    if counts[~is_pile].sum() < _FEWEST_OFF_PILES:
        return []
    return [
        Pile(
            float(distinct[j]),
            float(shares[j]),
            int(counts[j]),
            int(neighbors[j]),
            _company(distinct[j], counts[j], y[y != distinct[j]], step),
        )
        for j in np.flatnonzero(is_pile)
    ]


def _company(value: float, count: int, others: FloatArray, step: float) -> FloatArray:
    """The nearest values, if they are as dense at the pile as a tail that it cut off would be."""
    order = np.argsort(np.abs(others - value), kind="stable")
    distances = np.abs(others[order] - value) - step
    many = max(min(count, len(others) // 2), _FEWEST_IN_A_PILE)
    few = max(many // 4, 2)
    near, far = distances[[min(few, len(others)) - 1, min(many, len(others)) - 1]]
    adjoins = near <= max(_ADJOINING * far, 0.01 * step)
    return others[order[: few * adjoins]]
