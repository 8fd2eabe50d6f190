"""The features of a whole table, and those among them that one column is regressed on."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..._storage import stored
from ..._utils.arrays import BoolArray, FloatArray, IntArray
from .features import BEND, GAP, INTERCEPT, LINE, PRODUCT, LevelFeatures, NumberFeatures
from .ridge import Prior

NO_COLUMN = -1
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

    def encode(self, values: FloatArray) -> Rows:
        features = np.ones((len(values), len(self.families)), order="F")
        unknown, excess, start = np.isnan(values), np.zeros(values.shape, order="F"), 1
        for j, one in enumerate(self.blocks):
            if one is not None:
                block = one.encode(values[:, j])
                features[:, start : start + block.features.shape[1]] = block.features
                unknown[:, j], excess[:, j] = block.unknown, block.excess
                start += block.features.shape[1]
        return Rows(values, features, unknown, excess)


@stored("term")
@dataclass(frozen=True)
class Term:
    """The interaction of two columns, or a band of one column's cosines."""

    family: int
    first: int
    second: int
    low: int
    high: int

    def evaluate(self, basis: Basis, values: FloatArray) -> FloatArray:
        first: Any = basis.blocks[self.first]
        if self.family == PRODUCT:
            second: Any = basis.blocks[self.second]
            left = first.factors(values[:, self.first])
            right = second.factors(values[:, self.second])
            return np.reshape(left[:, :, None] * right[:, None, :], (len(values), self.high))
        orders = np.arange(self.low, self.high) + 1
        return np.cos(np.pi * first.position(values[:, self.first])[:, None] * orders) / orders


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

    def matrix(
        self, basis: Basis, rows: Rows, which: IntArray | slice, masked: BoolArray
    ) -> tuple[FloatArray, BoolArray | None]:
        """The features of some rows, and those of them that rest on a masked or unknown cell."""
        if isinstance(which, slice):
            features = rows.features[which][:, self.features]
        else:
            features = rows.features[which[:, None], self.features]
        if self.terms:
            values = rows.values[which]
            features = np.hstack([features, *(t.evaluate(basis, values) for t in self.terms)])
        absent = masked | rows.unknown[which]
        if not absent[:, self.inputs].any():
            return features, None
        can_be_masked = (self.families != INTERCEPT) & (self.families != GAP)
        return features, (absent[:, self.parents[0]] | absent[:, self.parents[1]]) & can_be_masked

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
