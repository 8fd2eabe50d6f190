"""The ways in which one cell goes wrong. Each has variants, such as ×10 and ×100, with a rate each.

If the true value v is recorded as g(v), an observed x has the density p(g⁻¹(x)) |dg⁻¹/dx|.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from .._models.table.marginals import Marginal
from .._models.table.point_masses import looks_like_code
from .._models.table.predictive import Categorical, TwoPieceT
from .._models.table.resolution import on_grid, round_to
from .._storage import stored
from .._utils.arrays import FloatArray

_COMMON = 2e-4
_LOG_NEVER = -1e4
_OFF_GRID = 0.05  # the chance that a true value has more digits than its column
_LEAST_OFF_GRID_SHARE = 0.02


@dataclass(frozen=True)
class LinearChange:
    """The value was recorded as factor × true value + offset."""

    cause: ClassVar[str]

    factors: FloatArray
    offsets: FloatArray
    rates: FloatArray

    @property
    def is_common(self) -> bool:
        return bool(self.rates.max(initial=0.0) > _COMMON)

    def joined(self, other: LinearChange) -> Self:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return type(self)(*(np.append(*pair) for pair in pairs))

    def with_rates(self, rates: FloatArray) -> Self:
        """Without the variants that never occur."""
        return type(self)(self.factors[rates > 0], self.offsets[rates > 0], rates[rates > 0])

    def true_values(self, values: FloatArray) -> FloatArray:
        """Shape (variants, cells)."""
        return np.clip((values - self.offsets[:, None]) / self.factors[:, None], -1e300, 1e300)

    def log_likelihood(self, values: FloatArray, clean: TwoPieceT) -> FloatArray:
        true = self.true_values(values)
        found = clean.logpdf(true) - np.log(np.abs(self.factors))[:, None]
        found += self._log_digit_evidence(values, true, clean.marginal)
        return np.where(true == values, _LOG_NEVER, found)

    def _log_digit_evidence(
        self, values: FloatArray, true: FloatArray, column: Marginal
    ) -> FloatArray:
        """A value with too many digits, whose repair has just enough, was converted."""
        if column.off_grid_share == 1:
            return np.zeros(1)
        is_telling = on_grid(true, column.grid) & ~on_grid(values, column.grid)
        return -np.log(max(column.off_grid_share, _LEAST_OFF_GRID_SHARE)) * is_telling

    def repair(self, values: FloatArray, variant: int, column: Marginal) -> FloatArray:
        return round_to(self.true_values(values)[variant], column.grid)


@stored("decimal_slip")
@dataclass(frozen=True)
class DecimalSlip(LinearChange):
    cause = "decimal_slip"

    def _log_digit_evidence(
        self, values: FloatArray, true: FloatArray, column: Marginal
    ) -> FloatArray:
        """A slip keeps the digits, so a value that grew by one ends in a zero."""
        found = super()._log_digit_evidence(values, true, column)
        if column.off_grid_share == 1:
            return found
        factors = self.factors[:, None]
        by_chance = column.round_share ** np.log10(np.maximum(factors, 1))
        chances = np.where(
            on_grid(true, column.grid), 1 / by_chance, _OFF_GRID + column.off_grid_share
        )
        return found + np.log(chances) * (factors > 1)

    def repair(self, values: FloatArray, variant: int, column: Marginal) -> FloatArray:
        return round_to(self.true_values(values)[variant], 0.0)


@stored("sign_flip")
@dataclass(frozen=True)
class SignFlip(LinearChange):
    cause = "sign"

    def repair(self, values: FloatArray, variant: int, column: Marginal) -> FloatArray:
        return -values


@stored("unit_change")
@dataclass(frozen=True)
class UnitChange(LinearChange):
    cause = "unit"


@stored("offset")
@dataclass(frozen=True)
class Offset(LinearChange):
    cause = "offset"


@stored("missing_code")
@dataclass(frozen=True)
class MissingCode:
    """A gap was filled with a code. The last variant is any other usual code, beyond the range."""

    cause: ClassVar[str] = "missing_code"

    codes: FloatArray
    rates: FloatArray

    def log_likelihood(self, values: FloatArray, clean: TwoPieceT | Categorical) -> FloatArray:
        hits = np.vstack([values == self.codes[:, None], np.zeros(len(values), dtype=bool)])
        if isinstance(clean, Categorical):
            return np.where(hits, 0.0, _LOG_NEVER)
        column = clean.marginal
        outside = np.flatnonzero(
            (values < column.code_limits[0]) | (values > column.code_limits[1])
        )
        if len(outside):
            hits[-1, outside] = looks_like_code(values[outside], is_date=clean.is_date)
            hits[-1] &= ~hits[:-1].any(axis=0) & column.is_smooth(values)
        return np.where(hits, -np.log(column.width), _LOG_NEVER)

    def repair(self, values: FloatArray, variant: int, column: Marginal | None) -> FloatArray:
        return np.full(len(values), np.nan)


@stored("misspelling")
@dataclass(frozen=True)
class Misspelling:
    """For each level: the common one that it resembles, or -1, and the log odds that it is that
    one misspelt, before the rest of its row is known.
    """

    cause: ClassVar[str] = "misspelling"

    usual: FloatArray
    log_odds: FloatArray
    rates: FloatArray  # 1, since the odds hold the rate

    def log_likelihood(self, values: FloatArray, clean: Categorical) -> FloatArray:
        codes = values.astype(np.intp)
        usual = np.maximum(self.usual[codes], 0)
        support = clean.logpdf(usual) - clean.log_parts(usual)[1]
        found = self.log_odds[codes] + clean.log_parts(values)[1] + support
        return np.where(self.usual[codes] < 0, _LOG_NEVER, found)[None]

    def repair(self, values: FloatArray, variant: int, column: Marginal | None) -> FloatArray:
        return self.usual[values.astype(np.intp)]
