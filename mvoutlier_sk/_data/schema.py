"""A raw table as numbers: what each column is, learned once and applied to later rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._storage import stored
from .._utils.arrays import FloatArray
from .._utils.messages import warn
from ..exceptions import NumbersAsTextWarning
from .frames import CATEGORY, DATE, NUMBER, TEXT, Column, encode
from .matrix import Matrix, read_columns, refuse_other_than_numbers
from .text import as_dates, describe_numbers_as_text

RARE = -1.0
"""The code of a level that the training rows hold once or never."""


@stored("schema")
@dataclass(frozen=True)
class Schema:
    """Each column's kind, and for a category the levels that were seen twice or more."""

    kinds: list[str]
    levels: list[list[str]]

    @property
    def is_numeric(self) -> bool:
        return all(kind == NUMBER for kind in self.kinds)

    @property
    def numbers(self) -> list[int]:
        return [j for j, kind in enumerate(self.kinds) if kind == NUMBER]

    def select(self, columns: list[int]) -> Schema:
        return Schema([self.kinds[j] for j in columns], [self.levels[j] for j in columns])


def learn_schema(X: Any) -> tuple[Matrix, Schema]:
    matrix, columns = read_columns(X, "X")
    if columns is None:
        width = matrix.values.shape[1]
        return matrix, Schema([NUMBER] * width, [[] for _ in range(width)])
    kinds, levels = [], []
    for j, column in enumerate(columns):
        column = as_dates(column) or column
        if found := describe_numbers_as_text(column, matrix.label(j), matrix.index):
            warn(f"{found} For now each value is taken for a category.", NumbersAsTextWarning)
        kinds.append(CATEGORY if column.kind == TEXT else column.kind)
        present = column.values[~np.isnan(column.values)] if column.levels else np.empty(0)
        counts = np.bincount(present.astype(int))
        commonest = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts > 1)]
        levels.append([column.levels[code] for code in commonest])
    schema = Schema(kinds, levels)
    return _encode(matrix, columns, schema), schema


def apply_schema(X: Any, schema: Schema) -> Matrix:
    matrix, columns = read_columns(X, "X")
    if matrix.values.shape[1] != len(schema.kinds) or (columns is None and schema.is_numeric):
        return matrix  # a wrong width is the caller's to report
    if columns is None:
        columns = [Column(NUMBER, values.astype(float)) for values in matrix.values.T]
    return _encode(matrix, columns, schema)


def require_numbers(matrix: Matrix, schema: Schema, responses: list[int]) -> None:
    """Refuse responses that are not numbers, with the advice that their cells call for."""
    if others := [j for j in responses if schema.kinds[j] != NUMBER]:
        columns = read_columns(matrix.source, "X")[1] or []
        refuse_other_than_numbers(matrix, {j: columns[j] for j in others}, are_responses=True)


def _encode(matrix: Matrix, columns: list[Column], schema: Schema) -> Matrix:
    values = np.empty(matrix.values.shape, order="F")
    for j, (column, kind) in enumerate(zip(columns, schema.kinds, strict=True)):
        if kind == DATE:
            column = as_dates(column) or column
        if kind == CATEGORY:
            values[:, j] = _codes(column, schema.levels[j])
        elif column.kind == kind or np.isnan(column.values).all():
            values[:, j] = column.values
        else:
            label = matrix.label(j)
            raise ValueError(
                describe_numbers_as_text(column, label, matrix.index)
                or f"{label} was of the kind '{kind}' in fit, and is now '{column.kind}'. Pass "
                "the same columns, in the same order and with the same types."
            )
    return replace(matrix, values=values)


def _codes(column: Column, levels: list[str]) -> FloatArray:
    if column.kind not in (TEXT, CATEGORY):
        column = encode(column.values.tolist(), CATEGORY)
    known = {level: code for code, level in enumerate(levels)}
    for number, truth in (("0", "False"), ("1", "True")):  # a bool column is read as numbers
        if truth in known:
            known.setdefault(number, known[truth])
        elif number in known:
            known[truth] = known[number]
    codes = np.array([*(known.get(level, RARE) for level in column.levels), np.nan])
    return codes[np.nan_to_num(column.values, nan=-1).astype(int)]
