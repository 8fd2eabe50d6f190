"""The evidence against a regression's row: that a response is wrong, or a predictor that matters.

Against a clean row, the odds of "this cell alone is wrong" are that cell's odds given all others.
So a row's odds are the sum of those of its cells, and no cell needs to be masked to find them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._models.table.numbers import NumberModel
from .._models.table.predictive import TwoPieceT
from .._utils.arrays import BoolArray, FloatArray, IntArray
from .search import LARGEST_LOG_ODDS, Search

# In residual scales. A predictor counts only if it moves the prediction so far, and the response
# misses that prediction by so much. Otherwise it does no harm, or the response bears it out.
_MOVE, _MISS = 2.0, 3.0
_OTHER_SIDE = -30.0  # the most log odds of a value on the side that is not tested


@dataclass(frozen=True)
class RowEvidence:
    """For each row: the log odds (NaN without a response), and the largest residual's size."""

    log_odds: FloatArray
    distances: FloatArray


def responses_of(search: Search, n_predictors: int) -> list[int]:
    return [j for j in search.model.columns if j >= n_predictors]


def given_all(search: Search, which: IntArray, column: int, without: int = -1) -> TwoPieceT:
    masked = np.zeros((len(which), search.tested.shape[1]), dtype=bool)
    masked[:, without] = without >= 0
    found = search.model.conditional(search.rows, which, column, masked)
    assert isinstance(found, TwoPieceT)
    return found


def weigh_rows(search: Search, n_predictors: int, alternative: str) -> RowEvidence:
    every, nothing = np.arange(len(search.tested)), np.zeros_like(search.tested)
    wanted = search.tested & (np.arange(nothing.shape[1]) >= n_predictors)
    found = search.weigh(every, nothing, wanted)
    distances = np.nan_to_num(found.distances[:, n_predictors:])
    log_odds = on_side(found.log_odds[:, n_predictors:], distances, alternative)
    total = np.logaddexp.reduce(np.nan_to_num(log_odds, nan=-np.inf), axis=1)

    judged = [j for j in search.model.columns if j < n_predictors]
    # Beyond the training values the prediction is unsure, and the distance hides a miss.
    is_beyond = search.rows.excess[:, judged].any(axis=1)
    rows = np.flatnonzero((np.abs(distances) > _MISS).any(axis=1) | is_beyond)
    if judged and len(rows):
        harmful = harmful_predictors(search, rows, n_predictors, alternative)
        odds = np.nan_to_num(search.weigh(rows, nothing[rows], harmful).log_odds, nan=-np.inf)
        total[rows] = np.logaddexp(total[rows], np.logaddexp.reduce(odds, axis=1))
    total = np.where(wanted.any(axis=1), np.minimum(total, LARGEST_LOG_ODDS), np.nan)
    return RowEvidence(total, np.abs(distances).max(axis=1))


def on_side(log_odds: FloatArray, distances: FloatArray, alternative: str) -> FloatArray:
    """A value on the other side is the less suspect, the farther it lies."""
    if alternative == "two-sided":
        return log_odds
    is_toward = (distances > 0) == (alternative == "greater")
    away = _OTHER_SIDE - np.log1p(np.abs(distances)) + 0 * log_odds
    return np.where(is_toward, np.maximum(log_odds, _OTHER_SIDE), away)


def harmful_predictors(
    search: Search, rows: IntArray, n_predictors: int, alternative: str
) -> BoolArray:
    """In some rows, the judged predictors that lead a prediction away from its response."""
    found = np.zeros((len(rows), search.tested.shape[1]), dtype=bool)
    search = _without_benefit_of_doubt(search, n_predictors)
    for j in responses_of(search, n_predictors):
        places = np.flatnonzero(search.tested[rows, j])
        clean = given_all(search, rows[places], j)
        misses = clean.standardize(search.rows.values[rows[places], j])
        misses = {"greater": misses, "less": -misses}.get(alternative, np.abs(misses))
        places, clean = places[misses > _MISS], clean.take(np.flatnonzero(misses > _MISS))
        for k in search.model.columns if len(places) else ():
            if k < n_predictors and search.model.depends[j, k]:
                moves = given_all(search, rows[places], j, without=k).location - clean.location
                found[places, k] |= np.abs(moves) > _MOVE * clean.scales.mean(axis=0)
    return found


def _without_benefit_of_doubt(search: Search, n_predictors: int) -> Search:
    """A relation may bend near its ends, but a value outside its column's support has no excuse."""
    excess = search.rows.excess.copy()
    for j, model in search.model.columns.items():
        if j < n_predictors and isinstance(model, NumberModel):
            rows = np.flatnonzero(excess[:, j])
            excess[rows, j] *= model.marginal.log_support(search.rows.values[rows, j]) >= 0
    return replace(search, rows=replace(search.rows, excess=excess))
