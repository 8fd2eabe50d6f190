"""The cells of flagged rows under the flexible model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from ..._distributions.tails import chi2_equivalent
from ..._models.gaussian.columns import fit_column
from ..._models.missing import missing_patterns
from ..._models.results import COVERAGE, PREDICTOR_PENALTY, CellEstimates
from ..._utils.arrays import BoolArray, FloatArray, IntArray, dot
from .chain import Chain, Link, Rows
from .margins import NUMERIC

_PROBABILITIES = np.array([0.5, (1 - COVERAGE) / 2, (1 + COVERAGE) / 2])
_REACH, _POINTS, _REFINEMENTS = 4.5, 19, 3  # of the grid of normal scores on which a cell is tried
_BEYOND_THE_RANKS = 2.5  # a rank cannot tell an extreme value from a wild one


class FlexibleCandidates:
    """Under the caller's regressor a predictor cannot be varied, and so is not cells."""

    def __init__(self, chain: Chain, rows: Rows, folds: IntArray) -> None:
        self._chain, self._rows, self._folds = chain, rows, folds
        self._margins = margins = chain.links[0].model.margins
        self._width = width = len(margins.n_levels)
        varies = (margins.n_levels == NUMERIC) & (np.array([len(k) for k in margins.knots]) > 2)
        self._scores = margins.fill(rows.values[:width]).scores
        for j in np.flatnonzero(varies).tolist():
            far = self._on_own_scale(j)
            self._scores[j] = np.where(np.abs(far) > _BEYOND_THE_RANKS, far, self._scores[j])
        eligible = np.zeros(len(rows.values), dtype=bool)
        eligible[:width] = varies & (rows.predictions is None)
        eligible[[link.column for link in chain.links]] = True
        self.eligible = eligible & ~np.isnan(rows.values.T)

    def _on_own_scale(self, column: int) -> FloatArray:
        ranks = np.linspace(0.005, 0.995, 199)
        typical = np.interp(ranks, self._margins.knot_ranks[column], self._margins.knots[column])
        found = fit_column(column, typical, ranks * 89 % 1)[0]
        assert found is not None
        reference = found.transform.forward(typical[2:-2])
        z = (found.transform.forward(self._rows.values[column]) - reference.mean()) / (
            reference.std() or 1
        )
        return np.clip(np.nan_to_num(z), -1e4, 1e4)

    def _without(self, rows: IntArray, hidden: BoolArray) -> Rows:
        some = self._rows.take(rows)
        return replace(some, values=np.where(hidden.T, np.nan, some.values))

    def _predictors(self, rows: IntArray, hidden: BoolArray) -> tuple[FloatArray, FloatArray]:
        """The normal scores with the absent ones expected from the others, and their deviations."""
        absent = (hidden.T | np.isnan(self._rows.values[:, rows]))[: self._width]
        scores, deviations = np.where(absent, 0.0, self._scores[:, rows]), np.zeros(absent.shape)
        pull = self._margins.precision @ scores
        for some, columns, covariance in missing_patterns(self._margins.precision, absent):
            at = columns, some[:, None]
            scores[at] = -np.einsum("ijk,ik->ij", covariance, pull[at])
            deviations[at] = np.sqrt(np.einsum("ijj->ij", covariance))
        return scores, deviations

    def test_without(self, rows: IntArray, hidden: BoolArray) -> tuple[FloatArray, FloatArray]:
        log_p = self._chain.judge(self._without(rows, hidden), self._folds[rows]).log_pvalues
        scores = self._predictors(rows, hidden)[0]
        costs = chi2_equivalent(log_p, 1) + dot(scores, self._margins.precision @ scores)
        return log_p, costs + PREDICTOR_PENALTY * hidden[:, : self._width].sum(axis=1)

    def repair(self, hidden: BoolArray) -> CellEstimates:
        parts = []
        for column in np.flatnonzero(hidden.any(axis=0)).tolist():
            rows = np.flatnonzero(hidden[:, column])
            expected, low, high = self._quantiles(rows, hidden[rows], column).T
            restored = hidden[rows] & (np.arange(hidden.shape[1]) != column)
            log_p = self.test_without(rows, restored)[0]
            parts.append(
                CellEstimates(rows, np.full(len(rows), column), expected, low, high, log_p)
            )
        return CellEstimates.join(parts)

    def _quantiles(self, rows: IntArray, hidden: BoolArray, column: int) -> FloatArray:
        """What precedes a cell in the chain gives its prior, and what follows it the likelihood."""
        rest, folds = self._without(rows, hidden), self._folds[rows]
        later = [link for link in self._chain.links if column in link.inputs]
        own = self._chain.link_of(column)
        if own is None:
            value_at = self._predictor_prior(rows, hidden, column)
        else:
            forecast = own.forecast(rest, folds)
            if not later:
                return np.transpose([own.model.quantile(forecast, p) for p in _PROBABILITIES])
            value_at = _response_prior(own, forecast.center, forecast.spread)

        def log_posterior(grid: FloatArray) -> FloatArray:
            repeats = np.repeat(np.arange(len(rows)), grid.shape[1])
            tried = rest.take(repeats)
            tried.values[column] = value_at(grid).ravel()
            found = sum(_log_density(link, tried, folds[repeats]) for link in later)
            return np.reshape(found, grid.shape) - grid**2 / 2

        return value_at(_posterior_quantiles(log_posterior, len(rows)))

    def _predictor_prior(
        self, rows: IntArray, hidden: BoolArray, j: int
    ) -> Callable[[FloatArray], FloatArray]:
        margins = self._margins
        mean, deviation = (part[j, :, None] for part in self._predictors(rows, hidden))
        return lambda grid: np.interp(
            ndtr((mean + deviation * grid) * margins.score_scale[j] + margins.score_mean[j]),
            margins.knot_ranks[j],
            margins.knots[j],
        )


def _response_prior(
    link: Link, center: FloatArray, spread: FloatArray
) -> Callable[[FloatArray], FloatArray]:
    scores = np.linspace(-_REACH, _REACH, 181)
    z = [link.model.tail.quantile(p) for p in ndtr(scores)]
    return lambda grid: link.model.scale.backward(
        center[:, None] + spread[:, None] * np.interp(grid, scores, z)
    )


def _log_density(link: Link, rows: Rows, folds: IntArray) -> FloatArray:
    """0 where the link's response is absent."""
    forecast, y = link.forecast(rows, folds), rows.values[link.column]
    z = (link.model.scale.forward(y) - forecast.center) / forecast.spread
    return np.where(np.isnan(y), 0.0, link.model.tail.log_density(z) - np.log(forecast.spread))


def _posterior_quantiles(
    log_posterior: Callable[[FloatArray], FloatArray], n_rows: int
) -> FloatArray:
    """On a grid that gains points where the mass has been found so far."""
    grid: FloatArray = np.tile(np.linspace(-_REACH, _REACH, _POINTS), (n_rows, 1))
    heights = log_posterior(grid)
    for _ in range(_REFINEMENTS):
        more = _grid_quantiles(grid, heights, np.linspace(0.01, 0.99, _POINTS))
        grid, heights = np.hstack([grid, more]), np.hstack([heights, log_posterior(more)])
        order = np.argsort(grid, axis=1)
        grid, heights = (np.take_along_axis(part, order, axis=1) for part in (grid, heights))
    return _grid_quantiles(grid, heights, _PROBABILITIES)


def _grid_quantiles(grid: FloatArray, heights: FloatArray, probabilities: FloatArray) -> FloatArray:
    density = np.exp(heights - heights.max(axis=1, keepdims=True))
    masses = np.diff(grid) * (density[:, 1:] + density[:, :-1])
    totals = np.pad(masses.cumsum(axis=1), ((0, 0), (1, 0)))
    return np.array(
        [np.interp(probabilities * t[-1], t, g) for t, g in zip(totals, grid, strict=True)]
    )
