"""A sample of the rows that depends on their values alone, not on their order or on a seed."""

from dataclasses import dataclass

import numpy as np

from .._robust.prepare import MANY_COPIES, are_copies
from .._utils.arrays import FloatArray, IntArray
from .._utils.hashing import hash_rows


@dataclass(frozen=True)
class RowSample:
    positions: IntArray
    copy: IntArray  # how many equal rows come before this one
    uniform: FloatArray  # a reproducible random number


def sample_rows(values: FloatArray, most: int, weights: FloatArray | None = None) -> RowSample:
    """From (columns, rows). A table that repeats its rows gives each of them once."""
    codes = hash_rows(np.where(np.isnan(values), np.inf, values + 0.0))
    order = np.argsort(codes) if weights is None else np.lexsort((weights, codes))
    starts = np.flatnonzero(np.append(True, np.diff(codes[order]) != 0))
    counts = np.diff(starts, append=len(order))
    copy = np.arange(len(order)) - np.repeat(starts, counts)
    repeats = len(starts) < (1 - MANY_COPIES) * len(order)
    if repeats and are_copies(values[:, order[starts]], counts):
        order, copy = order[starts], copy[starts]
    draws = hash_rows(np.stack([(codes[order] >> np.uint64(11)).astype(float), copy + 1.0]))
    chosen = np.argpartition(draws, most)[:most] if len(draws) > most else np.arange(len(draws))
    chosen = chosen[np.argsort(draws[chosen])]
    uniform = ((draws[chosen] & np.uint64(2**32 - 1)) + 0.5) / 2**32
    return RowSample(order[chosen], copy[chosen], uniform)
