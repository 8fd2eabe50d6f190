"""Groups of rows and the settings of their tests, as callers give them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .._data.dataset import Dataset, check_alignment
from .._data.frames import cells_of, find_index, is_gap, is_index
from .._data.matrix import Matrix
from .._utils.arrays import IntArray
from .._utils.messages import warn
from .._utils.parameters import (
    check_between,
    check_choice,
    check_integer,
    check_n_jobs,
    check_probability,
    check_verbose,
)
from ..exceptions import AmbiguousLabelsWarning

_LARGEST_AUTO_SIZE = 10  # more outliers together than this are a job for a high-breakdown fit
_HOW_TO_GIVE_GROUPS = (
    "groups must list groups, each a sequence of 0-based row positions, such as [[13, 24], [4]], "
    "or give one group label for each row."
)


def read_groups(groups: Any, data: Dataset) -> tuple[list[IntArray], list[Any] | None]:
    """Each group's positions, ascending; and the groups' labels, if they have any."""
    if isinstance(groups, str) or not isinstance(groups, Iterable) or hasattr(groups, "columns"):
        raise ValueError(f"{_HOW_TO_GIVE_GROUPS} Got {type(groups).__name__}.")
    labels = list(groups) if isinstance(groups, Mapping) else None
    listed = list(groups.values()) if isinstance(groups, Mapping) else cells_of(groups)
    is_flat = not any(np.iterable(item) and not isinstance(item, str) for item in listed)
    if labels is None and is_flat and len(listed) == data.n_rows:
        check_alignment(Matrix("groups", data.X.values, index=find_index(groups)), data.X)
        return _by_label(listed)
    if data.index is None and any(map(is_index, listed)):
        warn(
            "These groups are pandas indexes, which hold labels, but X has no index, so they are "
            "read as positions. Pass X as a frame, or groupby(...).indices.",
            AmbiguousLabelsWarning,
        )
    elif any(map(is_index, listed)):
        listed = [_locate(group, data.index) if is_index(group) else group for group in listed]
    return [_read_group(group, j, data.n_rows) for j, group in enumerate(listed)], labels


def _by_label(labels: list[Any]) -> tuple[list[IntArray], list[Any]]:
    """A row without a label is in no group."""
    members: dict[Any, list[int]] = {}
    for row, label in enumerate(labels):
        if not is_gap(label):
            members.setdefault(label, []).append(row)
    ordered = sorted(members, key=lambda label: (isinstance(label, str), label))
    return [np.array(members[label]) for label in ordered], ordered


def _locate(labels: Any, index: Any) -> IntArray:
    positions = index.get_indexer_for(labels)
    if len(positions) != len(labels) or (positions < 0).any():
        raise ValueError(
            "A group that is a pandas Index holds row labels, and each must occur once in the "
            "index of X. Pass positions, such as groupby(...).indices, or one label for each row."
        )
    return np.asarray(positions)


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


def read_levels(alpha: Any, max_group_size: Any) -> list[float]:
    """One level for each size of group. A single level falls by 5, and then by 10 a size."""
    listed = isinstance(alpha, Sequence) and not isinstance(alpha, str)
    listed = listed or (isinstance(alpha, np.ndarray) and alpha.ndim == 1)
    if isinstance(max_group_size, str):
        check_choice("max_group_size, if not an integer,", max_group_size, ["auto"])
        max_group_size = max(len(alpha), 1) if listed else _LARGEST_AUTO_SIZE
    check_integer("max_group_size", max_group_size, 1)
    if not listed:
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
