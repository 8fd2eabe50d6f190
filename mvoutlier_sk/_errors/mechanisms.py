"""The ways in which one cell goes wrong. Each has variants, such as ×10 and ×100, with a rate each.

If the true value v is recorded as g(v), an observed x has the density p(g⁻¹(x)) |dg⁻¹/dx|.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import ClassVar, Self

import numpy as np

from .._models.table.marginals import Marginal
from .._models.table.point_masses import looks_like_code
from .._models.table.predictive import Categorical, TwoPieceT
from .._models.table.resolution import on_grid, round_to
from .._storage import stored
from .._utils.arrays import BoolArray, FloatArray
from .._utils.stacking import by_cell, entries

_COMMON = 2e-4
_LOG_NEVER = -1e4
_OFF_GRID = 0.05  # the chance that a true value has more digits than its column
_LEAST_OFF_GRID_SHARE = 0.02


@dataclass(frozen=True)
class LinearChange:
    """The value was recorded as factor × true value + offset."""

    cause: ClassVar[str]
    PADDING: ClassVar = {"factors": 1.0, "offsets": 0.0, "rates": 0.0}

    factors: FloatArray
    offsets: FloatArray
    rates: FloatArray

    @cached_property
    def is_common(self) -> bool:
        return bool(self.rates.max(initial=0.0) > _COMMON)

    def joined(self, other: LinearChange) -> Self:
        return replace(
            self,
            factors=np.append(self.factors, other.factors),
            offsets=np.append(self.offsets, other.offsets),
            rates=np.append(self.rates, other.rates),
        )

    def with_rates(self, rates: FloatArray) -> Self:
        """Without the variants that never occur."""
        kept = rates > 0
        return replace(
            self, factors=self.factors[kept], offsets=self.offsets[kept], rates=rates[kept]
        )

    def true_values(self, values: FloatArray) -> FloatArray:
        """Shape (variants, cells)."""
        return ((values - by_cell(self.offsets)) / by_cell(self.factors)).clip(-1e300, 1e300)

    def log_likelihood(self, values: FloatArray, clean: TwoPieceT) -> FloatArray:
        return log_likelihoods([self], values, clean)[0]

    def log_kept_digits(
        self, true_fits: BoolArray, value_fits: BoolArray, column: Marginal
    ) -> FloatArray | float:
        """What lying on the column's grid says for this way of going wrong, beyond any other."""
        return 0.0

    def repair(self, values: FloatArray, variant: int, column: Marginal) -> FloatArray:
        return round_to(self.true_values(values)[variant], column.grid)


@stored("decimal_slip")
@dataclass(frozen=True)
class DecimalSlip(LinearChange):
    cause = "decimal_slip"

    cut_share: float = 1.0  # of the values that shrank, those cut to the grid; all in format 3

    def log_kept_digits(
        self, true_fits: BoolArray, value_fits: BoolArray, column: Marginal
    ) -> FloatArray:
        """A slip keeps the digits. So a value that grew by one ends in a zero, and one that shrank
        has a digit too many, unless it ended in a zero or was cut.
        """
        factors = by_cell(self.factors)
        by_chance = column.round_share ** np.abs(np.log10(factors))
        grown = np.where(true_fits, 1 / by_chance, _OFF_GRID + column.off_grid_share)
        shrunk = np.where(value_fits, self.cut_share + (1 - self.cut_share) * by_chance, 1.0)
        return np.log(np.where(factors > 1, grown, shrunk)) * (column.off_grid_share < 1)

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


def log_likelihoods(
    changes: list[LinearChange], values: FloatArray, clean: TwoPieceT
) -> list[FloatArray]:
    """That of each change, from one pass over all their variants."""
    factors = np.concatenate([one.factors for one in changes])
    offsets = np.concatenate([one.offsets for one in changes])
    true, column = LinearChange(factors, offsets, np.empty(0)).true_values(values), clean.marginal
    ends = list(accumulate(len(one.factors) for one in changes))
    parts = list(map(slice, [0, *ends], ends))
    found = clean.logpdf(true) - np.log(np.abs(by_cell(factors)))
    if np.count_nonzero(column.off_grid_share < 1):
        # A value with too many digits, whose repair has just enough, was converted.
        grid = np.where(column.grid, column.grid, 1.0)
        true_fits, value_fits = on_grid(true, grid), on_grid(values, grid)
        log_share = np.log(np.maximum(column.off_grid_share, _LEAST_OFF_GRID_SHARE))
        found -= (log_share * ~value_fits) * true_fits
        for one, part in zip(changes, parts, strict=True):
            found[part] += one.log_kept_digits(true_fits[part], value_fits, column)
    found[true == values] = _LOG_NEVER
    return [found[part] for part in parts]


@stored("missing_code")
@dataclass(frozen=True)
class MissingCode:
    """A gap was filled with a code. The last variant is any other usual code, beyond the range."""

    cause: ClassVar[str] = "missing_code"
    PADDING: ClassVar = {"rates": 0.0}

    codes: FloatArray
    rates: FloatArray

    def log_likelihood(self, values: FloatArray, clean: TwoPieceT | Categorical) -> FloatArray:
        hits = np.zeros((len(self.rates), len(values)), dtype=bool)
        hits[:-1] = values == by_cell(self.codes)
        if isinstance(clean, Categorical):
            return np.where(hits, 0.0, _LOG_NEVER)
        column = clean.marginal
        low, high = column.code_limits
        if len(outside := ((values < low) | (values > high)).nonzero()[0]):
            is_date = entries(clean.is_date, outside)
            hits[-1, outside] = looks_like_code(values[outside], is_date=is_date)
            if np.count_nonzero(hits[-1]):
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
