"""Reading a batch whose columns may be in another order than the reference's, or absent, or new."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._batches.columns import Fault
from .._data import frames
from .._data.cells import cells_at
from .._data.columns.cautions import check_type
from .._data.columns.raw import RawColumn, read_raw
from .._data.dataset import check_features, label_texts
from .._data.matrix import CellNotes, Matrix
from .._data.profile import ColumnProfile, TableProfile, apply_profile
from .._utils.messages import listing

ABSENT = -1
_NEW_COLUMN = ColumnProfile("ignored", "not in the reference", "nothing")


@dataclass(frozen=True)
class Matching:
    """The caller's table, read in its own order and in the reference's."""

    given: Matrix
    profile: TableProfile  # of the caller's columns
    places: list[int]  # of each of the reference's columns among those
    matrix: Matrix
    faults: list[Fault]

    @classmethod
    def of_training_rows(cls, matrix: Matrix, profile: TableProfile) -> Matching:
        return cls(matrix, profile, list(range(len(profile.columns))), matrix, [])


def match_columns(table: Any, reference: TableProfile) -> Matching:
    outline, raw = read_raw(table, by_column=True)
    labels = label_texts(check_features(outline).names)
    places = _find_places(labels, outline.values.shape[1], reference)
    columns, faults = [_NEW_COLUMN] * outline.values.shape[1], []
    for j, (place, known) in enumerate(zip(places, reference.columns, strict=True)):
        if place == ABSENT:
            faults.append(Fault(j, "absent"))
        elif _has_its_type(known, raw[place] if raw else RawColumn(outline.values[:, place])):
            columns[place] = known
        else:
            faults.append(Fault(j, "unreadable"))
    profile = TableProfile(columns, labels)
    given = apply_profile(table, profile)
    is_same = places == list(range(len(columns)))
    return Matching(
        given, profile, places, given if is_same else _reordered(given, places, reference), faults
    )


def _find_places(labels: list[str] | None, width: int, reference: TableProfile) -> list[int]:
    if labels is None or reference.labels is None:
        if width != len(reference.columns):
            raise ValueError(
                f"The table has {width} columns and the reference {len(reference.columns)}, and "
                "without names on both they cannot be matched. Pass data frames, or the same "
                "columns in the same order."
            )
        return list(range(width))
    given = {key: place for place, key in enumerate(_numbered(labels))}
    places = [given.get(key, ABSENT) for key in _numbered(reference.labels)]
    if set(places) == {ABSENT}:
        raise ValueError(
            f"The table's columns ({listing(labels)}) share no name with the reference's "
            f"({listing(reference.labels)}). Rename them to match."
        )
    return places


def _numbered(labels: list[str]) -> list[tuple[str, int]]:
    """Columns of one name are matched in their order."""
    seen: Counter[str] = Counter()
    keys = []
    for label in labels:
        keys.append((label, seen[label]))
        seen[label] += 1
    return keys


def _has_its_type(known: ColumnProfile, column: RawColumn) -> bool:
    try:
        check_type(known, column, "")
    except ValueError:
        return False
    return True


def _reordered(given: Matrix, places: list[int], reference: TableProfile) -> Matrix:
    assert given.names is not None
    assert reference.labels is not None
    values = np.asarray(given.values[:, places], dtype=float)
    values[:, np.equal(places, ABSENT)] = np.nan
    names = [
        label if place == ABSENT else given.names[place]
        for place, label in zip(places, reference.labels, strict=True)
    ]
    notes: Any = {
        name: {j: part[place] for j, place in enumerate(places) if place in part}
        for name, part in vars(given.notes or CellNotes()).items()
    }
    source = _take_columns(given.source, len(values), [max(place, 0) for place in places])
    return replace(given, values=values, names=names, source=source, notes=CellNotes(**notes))


def _take_columns(table: Any, n_rows: int, places: list[int]) -> Any:
    """A column may be taken twice, which only pandas allows."""
    if frames.is_pandas(table) or len(set(places)) == len(places):
        return frames.take_frame_columns(table, places)
    rows = np.arange(n_rows)
    return np.column_stack([cells_at(table, rows, np.full(n_rows, place)) for place in places])
