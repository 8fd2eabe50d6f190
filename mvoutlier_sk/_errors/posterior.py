"""The odds that a cell is wrong: its likelihood under every mechanism, over a clean cell's."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._models.base import ErrorMechanism
from .._models.table.predictive import Categorical, TwoPieceT
from .._storage import stored
from .._utils.arrays import BoolArray, FloatArray, IntArray
from .mechanisms import LinearChange

# In scales. Nearer to its expected value, no conversion explains a cell better than no error does;
# and one that has no rate of its own makes a difference only far out.
_ODD, _FAR = 1.8, 3.0
_NEVER = 1e-300


@dataclass(frozen=True)
class Likelihoods:
    """Logarithms, for some cells of a column. A mechanism's have the shape (variants, cells)."""

    clean: FloatArray
    regular: FloatArray  # of a clean value that follows its row
    stray: FloatArray
    is_plain: BoolArray  # no point mass and no formula raises its clean likelihood
    is_computed_from: BoolArray | np.bool_
    contradiction: FloatArray | None  # with its rate, where there is a formula or a key
    digit_evidence: FloatArray | float
    mechanisms: list[tuple[IntArray, FloatArray]]  # each for only some of the cells

    def exception_odds(self, share: float) -> FloatArray:
        """The log odds that a clean cell is one of the ``share`` that do not follow their rows."""
        odds = self.stray - self.regular + np.log(max(share, 1e-12) / (1 - share))
        return np.where(self.is_plain, odds, -np.inf)


@stored("column_errors")
@dataclass(frozen=True)
class ColumnErrors:
    """``gross_rate`` is that of the errors with no known cause, and ``carried_share`` the share
    of all errors that were made before another column was computed from this one.
    """

    gross_rate: float
    mechanisms: list[ErrorMechanism]
    carried_share: float = 0.5

    def likelihoods(
        self, values: FloatArray, clean: TwoPieceT | Categorical, *, for_batches: bool = False
    ) -> Likelihoods:
        """``values`` has no gaps. ``for_batches`` tries rare conversions too on all odd cells."""
        regular, stray = clean.log_parts(values)
        log_clean = clean.combine(values, regular, stray)
        share, contradiction = max(clean.exception_share, 1e-12), None
        mixture = np.logaddexp(regular + np.log1p(-share), stray + np.log(share))
        if (implied := clean.implied) is not None:
            rates = np.where(implied.agrees(values), 0.0, implied.error_rates)
            near, far = (
                np.log(np.maximum(rates * part, _NEVER))
                for part in (implied.near_shares, 1 - implied.near_shares)
            )
            contradiction = np.logaddexp(near + regular, far + stray)
        every, sizes = np.arange(len(values)), np.zeros(len(values))
        if isinstance(clean, TwoPieceT):
            sizes = np.where(log_clean < regular - 1, np.inf, np.abs(clean.standardize(values)))
        found: list[tuple[IntArray, FloatArray]] = []
        tried: dict[float, tuple[IntArray, Any]] = {}
        odd: IntArray
        for one in self.mechanisms:
            if not isinstance(one, LinearChange):
                found.append((every, one.log_likelihood(values, clean)))
                continue
            limit = _ODD if for_batches or one.is_common else _FAR
            if limit not in tried:
                odd = np.flatnonzero(sizes > limit)
                tried[limit] = odd, clean.take(odd) if len(odd) else None
            odd, of_odd = tried[limit]
            terms = np.zeros((len(one.rates), len(odd)))
            found.append((odd, one.log_likelihood(values[odd], of_odd) if terms.size else terms))
        return Likelihoods(
            log_clean,
            regular,
            stray,
            log_clean <= mixture + 1e-6,
            np.False_ if implied is None else implied.is_computed_from,
            contradiction,
            0.0 if implied is None else np.log(implied.digit_evidence),
            found,
        )

    def log_unexplained(self, found: Likelihoods) -> FloatArray:
        gross = found.stray + np.log(self.gross_rate + _NEVER)
        if found.contradiction is None:
            return gross
        return np.logaddexp(gross, found.contradiction) + found.digit_evidence

    def log_wrong(self, found: Likelihoods) -> FloatArray:
        """The likelihood that each cell is wrong, in any way."""
        total = self.log_unexplained(found)
        for one, (cells, terms) in zip(self.mechanisms, found.mechanisms, strict=True):
            if terms.size:
                top = terms.max(axis=0)
                summed = top + np.log(one.rates @ np.exp(terms - top) + _NEVER)
                total[cells] = np.logaddexp(total[cells], summed)
        return total + self.log_carried(found)

    def log_carried(self, found: Likelihoods) -> FloatArray:
        """A cell that keeps its formula is wrong only if its error was carried into that."""
        return np.log(self.carried_share) * found.is_computed_from

    def log_clean(self, found: Likelihoods) -> FloatArray:
        share = self.gross_rate + sum(
            one.rates.sum() for one in self.mechanisms if one.cause != "misspelling"
        )
        return found.clean + np.log(max(1 - share, 0.01))
