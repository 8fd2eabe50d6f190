"""The features of a whole table, and those among them that one column is regressed on."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._storage import stored
from ..._utils.arrays import BoolArray, FloatArray, IntArray
from .features import BEND, GAP, INTERCEPT, LINE, PRODUCT, Encoder, LevelFeatures, NumberFeatures
from .ridge import Prior

NO_COLUMN = -1
_FEW_ROWS = 100  # their terms take little memory, and are kept for the next pass
# A line keeps this much prior variance, so that it can stand in for a better one that is masked.
_LEAST_FOR_A_LINE, _LEAST_VARIANCE = 0.01, 1e-10


@dataclass(frozen=True)
class Rows:
    """Some rows as the models take them. Arrays have a line for each row.

    ``own`` has, by column, what the rows gave to its fit. It is None for any other rows.
    """

    values: FloatArray
    features: FloatArray
    unknown: BoolArray
    excess: FloatArray
    log_weights: FloatArray | None = None
    given: dict[int, FloatArray] = field(default_factory=dict)  # locations, from another model
    own: dict[int, Any] | None = None
    kept: dict[Any, FloatArray] = field(default_factory=dict)  # terms, and what they are made of

    @cached_property
    def has_unknown(self) -> bool:
        return bool(np.count_nonzero(self.unknown))

    @cached_property
    def has_excess(self) -> bool:
        return bool(np.count_nonzero(self.excess))


def by_column(cells: NDArray[Any], which: IntArray | slice, columns: IntArray) -> NDArray[Any]:
    """A copy of some columns of some rows, with a line for each column."""
    if isinstance(which, slice):
        return cells.T[columns, which]
    return cells.T[columns[:, None], which]


@stored("table_basis")
@dataclass(frozen=True)
class Basis:
    blocks: list[NumberFeatures | LevelFeatures | None]

    @cached_property
    def families(self) -> IntArray:
        return np.array([INTERCEPT, *(f for one in self.blocks if one for f in one.families)])

    @cached_property
    def columns(self) -> IntArray:
        sizes = [len(one.families) if one else 0 for one in self.blocks]
        return np.append(NO_COLUMN, np.repeat(np.arange(len(sizes)), sizes))

    @cached_property
    def _encoder(self) -> Encoder:
        return Encoder(self.blocks)

    def encode(self, values: FloatArray) -> Rows:
        return Rows(values, *self._encoder.encode(values))

    def part_of_term(self, rows: Rows, family: int, column: int) -> FloatArray:
        """A column's factors for a product, or its angle for a wave; the last axis is the rows."""
        if (family, column) not in rows.kept:
            block: Any = self.blocks[column]
            values = rows.values[:, column]
            rows.kept[family, column] = (
                block.factors(values).T if family == PRODUCT else np.pi * block.position(values)
            )
        return rows.kept[family, column]


@stored("term")
@dataclass(frozen=True)
class Term:
    """The interaction of two columns, or a band of one column's cosines."""

    family: int
    first: int
    second: int
    low: int
    high: int

    def evaluate(self, basis: Basis, rows: Rows, which: IntArray | slice) -> FloatArray:
        """Shape (features, rows)."""
        first = basis.part_of_term(rows, self.family, self.first)[..., which]
        if self.family == PRODUCT:
            second = basis.part_of_term(rows, PRODUCT, self.second)[:, which]
            return (first[:, None] * second).reshape(self.high, first.shape[1])
        orders = np.arange(self.low + 1.0, self.high + 1)[:, None]
        return np.cos(first * orders) / orders


@stored("column_design")
@dataclass(frozen=True)
class Design:
    """Some features of the basis, and then the terms. The other arrays cover both."""

    features: IntArray
    terms: list[Term]
    families: IntArray
    parents: IntArray  # (2, features): the columns that a feature is made from

    @classmethod
    def of(cls, basis: Basis, features: IntArray, terms: list[Term]) -> Design:
        sizes = [term.high - term.low for term in terms]
        extra = np.repeat([[t.family, t.first, t.second] for t in terms], sizes, axis=0)
        plain = [basis.families[features], *[basis.columns[features]] * 2]
        families, *parents = np.hstack([plain, extra.reshape(-1, 3).T]).astype(np.intp)
        return cls(features, terms, families, np.array(parents))

    @cached_property
    def inputs(self) -> IntArray:
        return np.setdiff1d(self.parents, NO_COLUMN)

    @cached_property
    def _resting_on(self) -> IntArray:
        """The parents by their places among the inputs, and past those where none matters."""
        can_be_masked = (self.families != INTERCEPT) & (self.families != GAP)
        return np.where(can_be_masked, self.inputs.searchsorted(self.parents), len(self.inputs))

    def matrix(
        self, basis: Basis, rows: Rows, which: IntArray | slice, masked: BoolArray
    ) -> tuple[FloatArray, BoolArray | None]:
        """The features of some rows, and those of them that rest on a masked or unknown cell."""
        features = by_column(rows.features, which, self.features)
        if self.terms:
            features = np.concatenate([features, *self._evaluate_terms(basis, rows, which)])
        absent = masked.T[self.inputs]
        if rows.has_unknown:
            absent |= by_column(rows.unknown, which, self.inputs)
        if not np.count_nonzero(absent):
            return features.T, None
        absent = np.concatenate([absent, np.zeros((1, len(masked)), dtype=bool)])
        first, second = self._resting_on
        return features.T, (absent[first] | absent[second]).T

    @cached_property
    def _key_of_terms(self) -> bytes:
        return np.array([list(vars(term).values()) for term in self.terms]).tobytes()

    def _evaluate_terms(
        self, basis: Basis, rows: Rows, which: IntArray | slice
    ) -> list[FloatArray]:
        if len(rows.values) > _FEW_ROWS:
            return [term.evaluate(basis, rows, which) for term in self.terms]
        if self._key_of_terms not in rows.kept:
            terms = [term.evaluate(basis, rows, slice(None)) for term in self.terms]
            rows.kept[self._key_of_terms] = np.concatenate(terms)
        return [rows.kept[self._key_of_terms][:, which]]

    def strongest(self, contributions: FloatArray, others: dict[int, float]) -> list[int]:
        """The one or two inputs whose features, or whose ``others`` variance, move the fit most."""
        sizes = {j: np.var(contributions @ (self.parents[0] == j)) for j in self.inputs.tolist()}
        sizes |= others
        ranked = sorted(sizes, key=lambda j: -sizes[j])[:2]
        return [j for j in ranked if sizes[j] > 0.05 * sizes[ranked[0]]]

    def first_prior(self) -> Prior:
        """A group for each family in each column, and for each term."""
        bands = np.repeat(np.arange(len(self.terms)) + 1, [t.high - t.low for t in self.terms])
        keys = [self.parents[0], self.families, np.append(0 * self.features, bands)]
        starts = np.append(True, np.diff(keys).any(axis=0))
        families = self.families[starts]
        variances = np.select([families == INTERCEPT, families == BEND], [100.0, 0.02], 0.1)
        floors = np.where(families == LINE, _LEAST_FOR_A_LINE, _LEAST_VARIANCE)
        return Prior(np.cumsum(starts) - 1, families, variances, floors)
