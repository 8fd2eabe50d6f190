"""For the cells that are flagged: the cause, the repair and the evidence."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._models.results import COVERAGE
from .._models.table.predictive import TwoPieceT
from .._models.table.resolution import round_to
from .._utils.arrays import BoolArray, IntArray, places_with_any
from .mechanisms import LinearChange
from .search import Search
from .swaps import weigh_swaps
from .table import CellOdds, Cells, TablePosterior

_CLEARLY = 0.8  # a cause is named only if it holds this share of the chance of an error
_SOME_EXCEPTIONS = 0.005  # fewer are not worth another search, to mask them
_RELIABLE = 0.5  # a key or formula speaks only if its value is likelier than all others together


@dataclass(frozen=True)
class Diagnosis:
    """Of one cell, in encoded values. ``suggested`` is exact unless the cause is unknown."""

    row: int
    column: int
    cause: str
    value: float
    suggested: float
    guess: float  # the expected value, rounded as the column is
    expected: float
    low: float
    high: float
    factor: float = 1.0  # and the offset, of a linear change
    offset: float = 0.0
    partner: int = -1  # the other column of a swap, or the place of a broken relation


def diagnose(
    posterior: TablePosterior, cells: Cells, odds: CellOdds, wanted: BoolArray
) -> list[Diagnosis]:
    """Each wanted cell, given the cells of its row that are likelier right than wrong."""
    found, log_odds = [], odds.log_odds
    for rows, search in posterior.searches(cells, places_with_any(wanted)):
        masked, partners = log_odds[rows] > 0, odds.partners[rows]
        is_known = ~odds.is_searched[rows, None]
        if any(one.exception_share > _SOME_EXCEPTIONS for one in search.model.columns.values()):
            masked |= search.run()[0] if is_known.any() else odds.is_astray[rows]
        if is_known.any():
            evidence = weigh_swaps(search, np.where(is_known, log_odds[rows], np.nan))
            swapped = posterior.swap.likeliest(evidence).partners(masked.shape)
            partners = np.where(is_known, swapped, partners)
        for j in places_with_any(wanted[rows] & search.tested, axis=0).tolist():
            which = (wanted[rows, j] & search.tested[:, j]).nonzero()[0]
            found += _diagnose_column(search, j, which, masked[which], partners[which, j], rows)
    # A cell that may well be right gets no exact repair, whatever the cause would be.
    least = np.log(_CLEARLY / (1 - _CLEARLY))
    return [
        one
        if log_odds[one.row, one.column] > least or one.cause == "missing_code"
        else replace(one, cause="unknown", suggested=one.guess)
        for one in found
    ]


def _diagnose_column(
    search: Search, j: int, which: IntArray, masked: BoolArray, partners: IntArray, rows: IntArray
) -> list[Diagnosis]:
    clean, errors = search.model.conditional(search.rows, which, j, masked), search.errors[j]
    values, marginal = search.rows.values[which, j], getattr(clean, "marginal", None)
    expected, low, high = (clean.quantile(0.5 + side * COVERAGE / 2) for side in (0, -1, 1))
    guesses = round_to(expected, clean.marginal.grid) if isinstance(clean, TwoPieceT) else expected
    suggested = guesses.copy()
    causes, changes = (
        np.full(len(which), "unknown", dtype=object),
        np.tile([[1.0], [0.0]], len(which)),
    )
    places = np.full(len(which), -1)
    if (implied := clean.implied) is not None:
        broken = (implied.exceptions < _RELIABLE) & ~implied.agrees(values)
        causes[broken], places[broken] = "contradiction", implied.sources[broken]
        is_key = implied.tolerances <= 1.01e-7 * np.abs(implied.values)
        exact = np.where(
            is_key, implied.values, round_to(implied.values, marginal.grid if marginal else 0)
        )
        suggested[broken] = exact[broken]
    likelihoods = errors.likelihoods(values, clean)
    total = errors.log_wrong(likelihoods) - errors.log_carried(likelihoods)
    for one, (cells, terms) in zip(errors.mechanisms, likelihoods.mechanisms, strict=True):
        if not terms.size:
            continue
        shares = one.rates[:, None] * np.exp(np.minimum(terms - total[cells], 700))
        for variant in np.flatnonzero((shares > _CLEARLY).any(axis=1)).tolist():
            some = cells[shares[variant] > _CLEARLY]
            causes[some], suggested[some] = one.cause, one.repair(values[some], variant, marginal)
            if isinstance(one, LinearChange):
                changes[:, some] = [[one.factors[variant]], [one.offsets[variant]]]
    if marginal is not None:
        is_total = values == marginal.total
        causes[is_total], suggested[is_total] = "unknown", guesses[is_total]
    swapped = np.flatnonzero(partners >= 0)
    causes[swapped], places[swapped] = "swapped_columns", partners[swapped]
    suggested[swapped] = search.rows.values[which[swapped], partners[swapped]]
    numbers = (
        part.tolist()
        for part in (values, suggested, guesses, expected, low, high, *changes, places)
    )
    return [
        Diagnosis(row, j, cause, *rest)
        for row, cause, *rest in zip(rows[which].tolist(), causes, *numbers, strict=True)
    ]
