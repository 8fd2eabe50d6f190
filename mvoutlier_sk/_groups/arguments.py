"""Groups of rows and the settings of their tests, as callers give them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .._utils.arrays import IntArray
from .._utils.parameters import (
    check_between,
    check_n_jobs,
    check_probability,
    check_verbose,
)

_HOW_TO_GIVE_GROUPS = (
    "groups must list groups, each a sequence of 0-based row positions, such as [[13, 24], [4]]. "
    "For a column of labels, pass frame.groupby('site').indices.values()."
)


def read_groups(groups: Any, n_rows: int) -> list[IntArray]:
    """Each group's positions, ascending."""
    if isinstance(groups, Mapping):
        groups = groups.values()
    if isinstance(groups, str) or not isinstance(groups, Iterable) or hasattr(groups, "columns"):
        raise ValueError(f"{_HOW_TO_GIVE_GROUPS} Got {type(groups).__name__}.")
    return [_read_group(group, number, n_rows) for number, group in enumerate(groups)]


def _read_group(group: Any, number: int, n_rows: int) -> IntArray:
    if isinstance(group, str) or not isinstance(group, Iterable):
        raise ValueError(f"{_HOW_TO_GIVE_GROUPS} Group {number} is {group!r}.")
    rows = group if isinstance(group, np.ndarray) else np.array(list(group))
    if rows.size == 0:
        raise ValueError(f"Group {number} is empty.")
    if rows.ndim != 1 or rows.dtype.kind not in "iu":
        hint = " Turn a mask into positions with numpy.flatnonzero." * (rows.dtype == bool)
        raise ValueError(f"{_HOW_TO_GIVE_GROUPS} Group {number} is not a list of integers.{hint}")
    rows = np.sort(rows)
    if rows[0] < 0 or rows[-1] >= n_rows:
        raise ValueError(
            f"Group {number} holds row {rows[0] if rows[0] < 0 else rows[-1]}, but rows are "
            f"positions from 0 to {n_rows - 1}. Turn index labels into positions with "
            "X.index.get_indexer(labels)."
        )
    repeated = rows[1:][rows[1:] == rows[:-1]]
    if len(repeated):
        raise ValueError(f"Group {number} holds row {repeated[0]} more than once.")
    return rows.astype(np.intp, copy=False)


def read_levels(alpha: Any, max_group_size: int) -> list[float]:
    """One level for each size of group. A single level falls by 5, and then by 10 a size."""
    listed = isinstance(alpha, Sequence) and not isinstance(alpha, str)
    if not (listed or (isinstance(alpha, np.ndarray) and alpha.ndim == 1)):
        check_probability("alpha", alpha)
        lowered = (float(alpha) / 5 * 10.0**-step for step in range(max_group_size - 1))
        return [float(alpha), *(max(level, 1e-300) for level in lowered)]
    if len(alpha) < max_group_size:
        raise ValueError(
            f"alpha has {len(alpha)} level(s), but max_group_size={max_group_size} needs one for "
            "each size of group, single rows first."
        )
    for level in alpha:
        check_probability("each alpha", level)
    return [float(level) for level in alpha[:max_group_size]]


def check_effort(n_jobs: Any, verbose: Any, max_evaluations: Any = math.inf) -> None:
    check_n_jobs(n_jobs)
    check_verbose(verbose)
    if not (isinstance(max_evaluations, float) and max_evaluations == math.inf):
        check_between("max_evaluations", max_evaluations, 0)
