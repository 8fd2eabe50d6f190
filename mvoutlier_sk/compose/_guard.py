"""The last guard of a default filter: many rows are not dropped in silence for no known cause."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._checks.gathering import GAP, WEEKDAYS, Gathering, calendar_of, find_gathering, ranges_of
from .._data.cells import show
from .._data.dataset import Dataset
from .._data.profile import ColumnProfile
from .._errors.responses import ResponsesPosterior
from .._models.table.point_masses import looks_like_code
from .._utils.arrays import BoolArray, FloatArray
from .._utils.messages import held_warnings, listing, warn
from ..detectors._adaptive import AdaptiveRegressionDetector
from ..exceptions import ManyRowsDroppedWarning

_MANY, _FEWEST = 0.05, 5  # of the rows, and as a count
_LEVEL = 0.01  # for what the rows have in common, over all that is tried


def warn_if_many_dropped(detector: Any, X: Any, y: Any, sample_weight: Any = None) -> None:
    """Under another detector or cutoff the caller has chosen how many rows go."""
    is_default = type(detector) is AdaptiveRegressionDetector and detector.cutoff == "fdr"
    if not is_default or np.count_nonzero(detector.labels_ == -1) < _FEWEST:
        return
    with held_warnings():  # the fit has given them
        data, profiles = detector._read_with_profiles(X, y, sample_weight)
        flagged = detector.labels_[data.table.positions] == -1
        if not _are_many(data, profiles, flagged):
            return
        dropped = flagged & ~_has_known_cause(detector, data, flagged)
    if not (opening := _are_many(data, profiles, dropped)):
        return
    warn(
        f"{opening} are dropped for no known cause. {_in_common(data, profiles, dropped)} If they "
        "are a kind of row, add a column that tells them apart, or keep all rows with "
        "detector='passthrough'. detector_.explain(X, y) lists them.",
        ManyRowsDroppedWarning,
    )


def _has_known_cause(detector: Any, recoded: Dataset, flagged: BoolArray) -> BoolArray:
    """An offset does not count, since a kind of row that no column names has one too."""
    known, rows = np.zeros_like(flagged), np.flatnonzero(flagged)
    if isinstance(detector._flexible, ResponsesPosterior):
        cells = detector._flexible.locate_errors(recoded.take(rows), detector._ordinary_level)
        known[rows[cells.rows[~np.isin(cells.causes, ["unknown", "offset"])]]] = True
    else:
        known[rows] = looks_like_code(recoded.table.take(rows).read_responses()).any(axis=0)
    return known


def _are_many(data: Dataset, profiles: list[ColumnProfile], dropped: BoolArray) -> str:
    """The rows in words, if they are over a twentieth of all or most of a level."""
    if dropped.sum() < _FEWEST:
        return ""
    if dropped.sum() > _MANY * data.n_rows:
        return f"{dropped.sum():,} of the {data.n_rows:,} rows"
    for j, profile in enumerate(profiles):
        if profile.holds == "level":
            column = _column(data, j)
            seen = column < len(profile.levels)
            sizes = np.bincount(column[seen].astype(np.intp), minlength=1)
            hits = np.bincount(column[seen & dropped].astype(np.intp), minlength=len(sizes))
            if (most := hits * (2 * hits > sizes)).max() >= _FEWEST:
                level = int(most.argmax())
                where = f"{data.label(j)} is {show(profile, level)}"
                return f"{hits[level]:,} of the {sizes[level]:,} rows where {where}"
    return ""


def _in_common(data: Dataset, profiles: list[ColumnProfile], dropped: BoolArray) -> str:
    """The predictor that tells the rows apart best, or else the response."""
    first = data.table.n_predictors
    for columns in range(first), range(first, len(profiles)):
        tried = [
            (find_gathering(dropped, groups), j, part)
            for j in columns
            for part, groups in _partitions(_column(data, j), profiles[j], int(dropped.sum()))
        ]
        if found := [one for one in tried if one[0].pvalue * len(tried) < _LEVEL]:
            gathering, j, part = min(found, key=lambda one: (one[0].pvalue, -one[0].ratio))
            words = _describe(gathering, part, _column(data, j), profiles[j])
            return (
                f"{gathering.members[dropped].mean():.0%} of them have {words} in "
                f"{data.label(j)}, against {gathering.members[~dropped].mean():.0%} of the others."
            )
    return "No column tells them from the others."


def _partitions(
    column: FloatArray, profile: ColumnProfile, n_flags: int
) -> Iterator[tuple[str, FloatArray]]:
    if profile.holds == "level":
        yield "level", np.minimum(column, len(profile.levels))
    elif profile.holds != "nothing":
        yield "range", ranges_of(column, n_flags)
    if profile.holds == "date":
        yield from calendar_of(profile.local(column))


def _describe(found: Gathering, part: str, column: FloatArray, profile: ColumnProfile) -> str:
    groups = np.sort(found.groups[found.groups != GAP]).astype(np.intp).tolist()
    values = column[found.members & ~np.isnan(column)]
    if not len(values):
        return "a gap"
    if part == "range":
        low, high = (show(profile, end) for end in (values.min(), values.max()))
        return low if low == high else f"a value from {low} to {high}"
    if part == "level":
        return listing(show(profile, k) if k < len(profile.levels) else "new" for k in groups)
    return f"the {part} {listing(WEEKDAYS[k] if part == 'weekday' else k for k in groups)}"


def _column(data: Dataset, j: int) -> FloatArray:
    return np.asarray(data.table.select([j], []).read()[0])
