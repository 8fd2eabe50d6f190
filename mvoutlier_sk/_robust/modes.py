"""A column's commonest value, found from a sample of it."""

import numpy as np

from .._utils.arrays import FloatArray

_SAMPLE_ROWS = 5000


def sorted_sample(values: FloatArray) -> FloatArray:
    """Evenly spaced entries along the last axis, sorted. Ties keep their share."""
    return np.sort(values[..., :: -(-values.shape[-1] // _SAMPLE_ROWS)])


def commonest_value(column: FloatArray, sample: FloatArray) -> tuple[float, float]:
    """The value and its exact share, if that is well over a quarter: it is then a quartile."""
    quartiles = sample[np.arange(1, 4) * (len(sample) - 1) // 4]
    counts = sample.searchsorted(quartiles, "right") - sample.searchsorted(quartiles)
    value = quartiles[counts.argmax()]
    return float(value), np.count_nonzero(column == value) / len(column)


def is_majority_tie(share: float) -> bool:
    """Whether half of the rows can lack the spread that all of them have."""
    return 0.5 < share < 1
