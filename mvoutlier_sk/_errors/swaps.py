"""Two cells of a row that hold each other's values: one cause for two errors."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import expit

from .._storage import stored
from .._utils.arrays import BoolArray, FloatArray, IntArray
from .search import Search

_PRIOR = 1e-4  # for each column, over all of its partners
_SUSPECT = -4.0  # log odds, of a row's worst cell
_PARTNERS = 2


@dataclass(frozen=True)
class SwapEvidence:
    """For some pairs of cells: the log likelihood of a swap, over that of any other account."""

    rows: IntArray
    pairs: IntArray  # (2, pairs), the lesser column first
    log_ratios: FloatArray


@stored("column_swap")
@dataclass(frozen=True)
class ColumnSwap:
    """The pairs of columns that have been seen swapped, with their rates, and that of any other."""

    cause: ClassVar[str] = "swapped_columns"

    pairs: IntArray
    rates: FloatArray
    prior: float

    @classmethod
    def fit(cls, found: SwapEvidence, n_rows: int, n_columns: int) -> ColumnSwap:
        prior = _PRIOR / max(n_columns - 1, 1)
        pairs, which = np.unique(found.pairs, axis=1, return_inverse=True)
        rates = np.full(pairs.shape[1], 1 / n_rows)
        for _ in range(8):
            chances = expit(found.log_ratios + np.log(rates[which.ravel()]))
            # The first swap of a pair is the prior's to explain, and only further ones are a habit.
            counts = np.bincount(which.ravel(), chances**2, len(rates))
            rates = prior + np.maximum(counts - 1, 0) / n_rows
        return cls(pairs[:, rates > prior], rates[rates > prior], prior)

    def log_odds(self, found: SwapEvidence) -> FloatArray:
        is_known = (found.pairs[:, :, None] == self.pairs[:, None]).all(axis=0)
        return found.log_ratios + np.log(np.maximum(is_known @ self.rates, self.prior))

    def apply(
        self, search: Search, found: SwapEvidence, log_odds: FloatArray, masked: BoolArray
    ) -> IntArray:
        """Add each row's likeliest swap, in place. Returns each cell's partner, or -1."""
        odds, partners = self.log_odds(found), np.full(masked.shape, -1)
        if not len(odds):
            return partners
        order = np.lexsort((-odds, found.rows))
        best = order[np.unique(found.rows[order], return_index=True)[1]]
        rows, odds = found.rows[best], odds[best]
        for own, other in found.pairs[:, best], found.pairs[::-1, best]:
            # The cell is right only if there was no swap, and it is right by the other account.
            alone = log_odds[rows, own]
            log_odds[rows, own] = np.logaddexp(
                alone, np.minimum(odds, 300) + np.logaddexp(0, alone)
            )
            masked[rows, own] |= odds > 0
            partners[rows, own] = np.where(odds > 0, other, -1)
        # A third cell may have taken the blame for one of the two.
        rows = rows[odds > 0]
        others = masked[rows] & (partners[rows] < 0)
        again = search.weigh(rows, masked[rows], others).log_odds
        log_odds[rows] = np.where(others, np.fmin(again, log_odds[rows]), log_odds[rows])
        masked[rows] &= ~(again < 0)
        return partners


def weigh_swaps(search: Search, log_odds: FloatArray) -> SwapEvidence:
    numbers = np.array(list(search.model.numbers), dtype=np.intp)
    odds = np.nan_to_num(log_odds[:, numbers], nan=-np.inf)
    suspects = np.flatnonzero(odds.max(axis=1, initial=-np.inf) > _SUSPECT)
    if len(numbers) < 2 or not len(suspects):
        return SwapEvidence(
            np.empty(0, dtype=np.intp), np.empty((2, 0), dtype=np.intp), np.empty(0)
        )
    ranked = np.argsort(-odds[suspects], axis=1, kind="stable")[:, :_PARTNERS]
    places, ranks = np.nonzero(np.take_along_axis(odds[suspects], ranked, axis=1) > _SUSPECT)
    masked = search.first_suspects
    rows, pairs = _likely_pairs(
        search, suspects[places], numbers[ranked[places, ranks]], numbers, masked
    )
    unique = np.unique(np.vstack([rows, np.sort(pairs, axis=0)]), axis=1)
    rows, pairs = unique[0], unique[1:]
    both = masked[rows]
    both[np.arange(len(rows)), pairs] = True
    log_ratios = np.zeros(len(rows))
    for j in np.unique(pairs).tolist():
        sides, places = np.nonzero(pairs == j)
        clean = search.model.conditional(search.rows, rows[places], j, both[places])
        values, errors = search.rows.values[rows[places]], search.errors[j]
        found = errors.likelihoods(values[:, j], clean)
        theirs = values[np.arange(len(places)), pairs[1 - sides, places]]
        log_ratios[places] += clean.logpdf(theirs) - np.logaddexp(
            found.clean, errors.log_wrong(found)
        )
    return SwapEvidence(rows, pairs, log_ratios)


def _likely_pairs(
    search: Search, rows: IntArray, worst: IntArray, numbers: IntArray, masked: BoolArray
) -> tuple[IntArray, IntArray]:
    """Each suspect cell, with the partners whose values would suit its column best."""
    values, scores = search.rows.values[rows], np.empty((len(rows), len(numbers)))
    own = values[np.arange(len(rows)), worst]
    models = search.model.numbers
    for j in np.unique(worst).tolist():
        some = np.flatnonzero(worst == j)
        clean = search.model.conditional(search.rows, rows[some], j, masked[rows[some]])
        offered = np.nan_to_num(values[some][:, numbers].T, nan=1e100)
        scores[some] = (clean.logpdf(offered) - clean.logpdf(own[some])).T
    for place, k in enumerate(numbers.tolist()):
        column = models[k].marginal
        scores[:, place] += column.log_support(own) - np.abs(
            np.clip(column.transform.forward(own), -3, 3)
        )
    is_date = np.array([models[k].is_date for k in numbers])
    is_open = search.tested[rows][:, numbers] & (values[:, numbers] != own[:, None])
    scores[~is_open | (is_date != is_date[np.searchsorted(numbers, worst), None])] = -np.inf
    best = np.argsort(-scores, axis=1, kind="stable")[:, :_PARTNERS]
    places, ranks = np.nonzero(np.take_along_axis(scores, best, axis=1) > -2)
    return rows[places], np.array([worst[places], numbers[best[places, ranks]]])
