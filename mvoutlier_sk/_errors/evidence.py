"""The evidence against a regression's row: that a response is wrong, or a predictor that matters.

Against a clean row, the odds of "this cell alone is wrong" are that cell's odds given all others.
So a row's odds are the sum of those of its cells, and no cell needs to be masked to find them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._models.table.numbers import NumberModel
from .._models.table.predictive import TwoPieceT
from .._storage import stored
from .._utils.arrays import BoolArray, FloatArray, IntArray, places_with_any
from .search import LARGEST_LOG_ODDS, Search

# In residual scales: how far a predictor must move the prediction, and the response miss it.
_MOVE, _MISS = 2.0, 3.0
_BORNE_OUT = 2.0  # in log likelihood, what the response gains from a predictor that it confirms
_OTHER_SIDE = -30.0  # the most log odds of a value on the side that is not tested


@dataclass(frozen=True)
class RowEvidence:
    """For each row: the log odds (NaN without a response), and the largest residual's size."""

    log_odds: FloatArray
    distances: FloatArray
    harmful: BoolArray  # the predictors that may be blamed, in the shape of the rows


@stored("row_criteria")
@dataclass(frozen=True)
class RowCriteria:
    """``harmless`` has, by predictor, the range in which a straight line would hardly move."""

    n_predictors: int
    alternative: str
    harmless: dict[int, FloatArray]

    def weigh(self, search: Search) -> RowEvidence:
        first, nothing = self.n_predictors, np.zeros_like(search.tested)
        wanted = search.tested & (np.arange(nothing.shape[1]) >= first)
        found = search.weigh(np.arange(len(nothing)), nothing, wanted)
        distances = found.distances[:, first:]
        distances[np.isnan(distances)] = 0.0
        total = log_sum(self.on_side(found.log_odds[:, first:], distances))

        judged = [j for j in search.model.columns if j < first]
        # Beyond the training values the prediction is unsure, and the distance hides a miss.
        is_far = (search.rows.excess > 0) | self._is_far(search.rows.values)
        rows = ((np.abs(distances) > _MISS).any(1) | is_far[:, judged].any(1)).nonzero()[0]
        harmful = np.zeros_like(nothing)
        if judged and len(rows):
            harmful[rows] = self.harmful_predictors(search, rows)
            rows = places_with_any(harmful)
            total[rows] = np.logaddexp(
                total[rows], self._weigh_predictors(search, rows, harmful[rows])
            )
        total = np.where(wanted.any(axis=1), np.minimum(total, LARGEST_LOG_ODDS), np.nan)
        return RowEvidence(total, np.abs(distances).max(axis=1), harmful)

    def _weigh_predictors(self, search: Search, rows: IntArray, harmful: BoolArray) -> FloatArray:
        """The harmful ones, without any harmless one that is likelier wrong and accuses them."""
        wanted = np.broadcast_to(np.arange(harmful.shape[1]) < self.n_predictors, harmful.shape)
        odds = search.weigh(rows, np.zeros_like(wanted), wanted).log_odds
        worst = log_sum(np.where(harmful, odds, np.nan))
        masked = ~harmful & (odds > np.maximum(worst, 0)[:, None])
        if len(again := places_with_any(masked)):
            worst[again] = log_sum(
                search.weigh(rows[again], masked[again], harmful[again]).log_odds
            )
        return worst

    def on_side(self, log_odds: FloatArray, distances: FloatArray) -> FloatArray:
        """A value on the other side is the less suspect, the farther it lies."""
        if self.alternative == "two-sided":
            return log_odds
        is_toward = (distances > 0) == (self.alternative == "greater")
        away = _OTHER_SIDE - np.log1p(np.abs(distances)) + 0 * log_odds
        return np.where(is_toward, np.maximum(log_odds, _OTHER_SIDE), away)

    def harmful_predictors(self, search: Search, rows: IntArray) -> BoolArray:
        """In some rows, those that lead this model, or a straight line, away from a response."""
        found = np.zeros((len(rows), search.tested.shape[1]), dtype=bool)
        search = _without_benefit_of_doubt(search, self.n_predictors)
        is_far = self._is_far(search.rows.values[rows])
        is_judged = np.zeros(found.shape[1], dtype=bool)
        is_judged[[k for k in search.model.columns if k < self.n_predictors]] = True
        for j in (j for j in search.model.columns if j >= self.n_predictors):
            places = search.tested[rows, j].nonzero()[0]
            clean, y = given_all(search, rows[places], j), search.rows.values[rows[places], j]
            z = clean.standardize(y)
            misses = {"greater": z, "less": -z}.get(self.alternative, np.abs(z)) > _MISS
            # A line for each predictor in doubt, in which that one is masked.
            some, columns = ((misses[:, None] | is_far[places]) & is_judged).nonzero()
            if not len(some):
                continue
            at, masked = (places[some], columns), columns[:, None] == np.arange(found.shape[1])
            one, other = clean.take(some), given_all(search, rows[at[0]], j, masked)
            moves = np.abs(other.location - one.location) > _MOVE * one.scales.mean(axis=0)
            found[at] |= misses[some] & moves
            if is_far[at].any():
                is_borne_out = one.logpdf(y[some]) > other.logpdf(y[some]) + _BORNE_OUT
                found[at] |= is_far[at] & ~is_borne_out
        return found

    def _is_far(self, values: FloatArray) -> BoolArray:
        """A one-sided test asks only on which side the response misses."""
        found = np.zeros(values.shape, dtype=bool)
        for j, (low, high) in self.harmless.items() if self.alternative == "two-sided" else ():
            found[:, j] = (values[:, j] < low) | (values[:, j] > high)
        return found


def given_all(
    search: Search, which: IntArray, column: int, masked: BoolArray | None = None
) -> TwoPieceT:
    """Given all the other cells, unless some are masked."""
    if masked is None:
        masked = np.zeros((len(which), search.tested.shape[1]), dtype=bool)
    found = search.model.conditional(search.rows, which, column, masked)
    assert isinstance(found, TwoPieceT)
    return found


def log_sum(log_odds: FloatArray) -> FloatArray:
    return np.asarray(np.logaddexp.reduce(np.where(np.isnan(log_odds), -np.inf, log_odds), axis=1))


def _without_benefit_of_doubt(search: Search, n_predictors: int) -> Search:
    """A relation may bend near its ends, but a value outside its column's support has no excuse."""
    if not search.rows.has_excess:
        return search
    excess = search.rows.excess.copy(order="K")
    for j, model in search.model.columns.items():
        if j < n_predictors and isinstance(model, NumberModel):
            rows = np.flatnonzero(excess[:, j])
            excess[rows, j] *= model.marginal.log_support(search.rows.values[rows, j]) >= 0
    return replace(search, rows=replace(search.rows, excess=excess))
