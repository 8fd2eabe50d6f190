"""The models of a table's columns, as one model of its rows."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from ..._storage import stored
from ..._utils.arrays import BoolArray, FloatArray, IntArray
from .design import Basis, Rows
from .formulas import Formula
from .keys import Key
from .levels import LevelModel
from .numbers import NumberModel
from .predictive import Categorical, Implied, TwoPieceT


@stored("table_model")
@dataclass(frozen=True)
class TableModel:
    """``columns`` and ``relations`` go by the position of a column that is judged."""

    basis: Basis
    columns: dict[int, NumberModel | LevelModel]
    relations: dict[int, list[Formula | Key]]

    @cached_property
    def numbers(self) -> dict[int, NumberModel]:
        return {j: one for j, one in self.columns.items() if isinstance(one, NumberModel)}

    @cached_property
    def depends(self) -> BoolArray:
        """Whether the prediction of the first column uses the second."""
        depends = np.zeros((len(self.basis.blocks),) * 2, dtype=bool)
        for j, model in self.columns.items():
            depends[j, model.inputs] = True
            for relation in self.relations.get(j, ()):
                depends[j, relation.columns] = True
            depends[j, j] = False
        return depends

    def conditional(
        self, rows: Rows, which: IntArray | slice, column: int, masked: BoolArray
    ) -> TwoPieceT | Categorical:
        """Of one column in some rows, given their other cells that are not masked."""
        found = self.columns[column].predict(self.basis, rows, which, masked)
        if not (relations := self.relations.get(column)):
            return found
        values, is_own = rows.values[which], rows.own is not None
        options = [one.implies(values, masked, column, is_own) for one in relations]
        return replace(found, implied=_surest(options, values[:, column]))


def _surest(options: list[Implied], values: FloatArray) -> Implied:
    """A relation that the cell keeps speaks first: one that it breaks has another culprit."""
    if len(options) == 1:
        return _silenced(options[0])
    doubts = np.array([np.where(np.isnan(one.values), np.inf, one.exceptions) for one in options])
    doubts[np.array([one.is_computed_from for one in options])] = -0.5
    doubts -= [2 * one.agrees(values) for one in options]
    best, rows = doubts.argmin(axis=0), np.arange(doubts.shape[1])
    parts = {
        part.name: np.array([getattr(one, part.name) for one in options])[best, rows]
        for part in fields(Implied)
    }
    is_broken = np.any([~np.isnan(one.values) & ~one.agrees(values) for one in options], axis=0)
    is_vouched = parts["is_computed_from"] & is_broken
    parts["values"][is_vouched] = values[is_vouched]
    return _silenced(Implied(**parts | {"sources": best}))


def _silenced(implied: Implied) -> Implied:
    is_silent = np.isnan(implied.values)
    implied.exceptions[is_silent], implied.error_rates[is_silent] = 1.0, 0.0
    return implied
