"""A running number is no mere identifier if the measurements follow it, as they follow time."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.stats import rankdata

from ..._utils.arrays import FloatArray
from .encoding import encode_column
from .learning import Declared, learn_column
from .raw import RawColumn
from .record import ColumnProfile
from .roles import RUNNING_NUMBER, could_count_time

_LEAST_CORRELATION = 0.5  # of ranks: a trend that holds a quarter of the variance
_MOST_ROWS = 2000


def keep_time_indexes(
    columns: list[ColumnProfile], raw: list[RawColumn], names: list[Any], declared: list[Declared]
) -> list[ColumnProfile]:
    """Make such a number context, so that it informs the others. So too if it stands alone."""
    result = list(columns)
    is_alone = all(column.holds == "nothing" for column in columns)
    for j, column in enumerate(columns):
        if column.why != RUNNING_NUMBER.why or not could_count_time(names[j]):
            continue
        index = learn_column(raw[j], names[j], "", replace(declared[j], role="context"))
        values = encode_column(raw[j], index).values
        rows = np.argsort(values)[:: len(values) // _MOST_ROWS + 1]
        if is_alone or any(
            _follows(values[rows], encode_column(part, other).values[rows])
            for part, other in zip(raw, columns, strict=True)
            if other.role == "measurement"
        ):
            result[j] = replace(index, why="a running number that may count time")
    return result


def _follows(index: FloatArray, values: FloatArray) -> bool:
    both = ~np.isnan(index) & ~np.isnan(values)
    if both.sum() < 20 or len(np.unique(values[both])) == 1:
        return False
    ranks = rankdata([index[both], values[both]], axis=1)
    return bool(abs(np.corrcoef(ranks)[0, 1]) >= _LEAST_CORRELATION)
