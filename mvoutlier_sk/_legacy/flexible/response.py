"""The fitted model of one response: its centre, its spread and its tail, given other columns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._models.gaussian.residuals import TwoPieceT
from ..._models.gaussian.transforms import PowerTransform
from ..._models.missing import missing_patterns
from ..._storage import stored
from ..._utils.arrays import FloatArray, IntArray
from .basis import NO_COLUMN, Basis, Term, stack, waves
from .cross_fit import CrossFit
from .margins import NUMERIC, Filled, Margins

LEAST_SPREAD = 1e-4  # of the response's own: no smooth fit is trusted beyond that
_CENTER_ORDER = 4
_CODE_CHANCE = 0.01  # the least share of its tail that one value is taken to hold
# The model knows so little at a wild predictor, such as 9999, that any response would pass there.
# So if the column explains this share of the noise, the row must continue the curve to within
# that share of the way.
_MATTERS, _LEEWAY = 0.1, 0.03
_BLOCK = 4096


@stored("ignorance")
@dataclass(frozen=True)
class Ignorance:
    """The variance that the centre gains where a value is unknown, or lies beyond the others."""

    slopes: FloatArray  # of the centre, on the columns' normal scores
    rest: FloatArray  # what a column explains beyond its slope
    bends: FloatArray  # how far its curve departs from a line
    limits: FloatArray  # of the bulk of ``Basis.lines``, the lower and the upper

    def variance(self, margins: Margins, rows: Filled, lines: FloatArray) -> FloatArray:
        is_number = margins.n_levels[:, None] == NUMERIC
        variance = self.rest @ (rows.unknown & ~is_number)
        variance += self.bends @ (lines - np.clip(lines, *self.limits[:, :, None])) ** 2
        for some, columns, covariance in missing_patterns(
            margins.precision, rows.unknown & is_number
        ):
            slopes = self.slopes[columns]
            variance[some] += np.einsum("ij,ijk,ik->i", slopes, covariance, slopes)
            variance[some] += np.einsum("ij,ijj->i", self.rest[columns], covariance)
        return variance


@dataclass(frozen=True)
class Forecast:
    """For each row, on the model's scale."""

    center: FloatArray
    spread: FloatArray


@stored("response_model")
@dataclass(frozen=True)
class ResponseModel:
    margins: Margins
    basis: Basis
    scale: PowerTransform
    step: float
    piles: FloatArray
    pile_shares: FloatArray
    codes: FloatArray  # piles that stand apart, as sentinels do
    center: CrossFit
    spread: CrossFit
    center_knots: tuple[FloatArray, FloatArray]
    spread_range: tuple[float, float]
    ignorance: Ignorance
    weight_exponent: float
    tail: TwoPieceT

    def forecast(
        self,
        inputs: FloatArray,
        folds: IntArray,
        log_weights: FloatArray | None = None,
        given_center: FloatArray | None = None,
    ) -> Forecast:
        """Each row by its fold's model. ``given_center`` replaces the model's own."""
        center, spread = np.empty((2, len(folds)))
        order = np.argsort(folds, kind="stable")
        for start in range(0, len(order), _BLOCK):
            block = order[start : start + _BLOCK]
            given = None if given_center is None else given_center[block]
            center[block], noise, variance = self._forecast(inputs[:, block], folds[block], given)
            tamed, wild = self.margins.tame(inputs[:, block])
            if wild.any():
                matters = self.ignorance.slopes**2 + self.ignorance.rest
                some = np.flatnonzero(matters @ wild > _MATTERS * noise)
                at_edge, _, known = self._forecast(
                    tamed[:, some], folds[block[some]], None if given is None else given[some]
                )
                known += (_LEEWAY * (center[block[some]] - at_edge)) ** 2
                variance[some] = np.minimum(variance[some], known)
            if log_weights is not None:
                noise *= np.exp(-self.weight_exponent * log_weights[block])
            spread[block] = np.sqrt(noise + variance + LEAST_SPREAD**2)
        return Forecast(center, spread)

    def _forecast(
        self, inputs: FloatArray, folds: IntArray, given_center: FloatArray | None
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The centre, the variance of the errors, and that of the centre. ``folds`` is sorted."""
        rows = self.margins.fill(inputs)
        variance = self.ignorance.variance(self.margins, rows, self.basis.lines(rows))
        if given_center is None:
            features = stack(self.basis.center_terms(rows))
            center = self.center.mean(features, folds)
            variance += self.center.variance(features, folds)
        else:
            center = self.scale.forward(given_center)
        terms = self.basis.spread_terms(rows) + level_terms(center, self.center_knots)
        log_spread = np.clip(self.spread.mean(stack(terms), folds), *self.spread_range)
        return center, np.exp(2 * log_spread), variance

    def log_tails(self, y: FloatArray, forecast: Forecast) -> tuple[FloatArray, FloatArray]:
        """log P(Y ≤ y) and log P(Y ≥ y). A rounded value stands for its whole interval."""
        below, above = self._log_tails(y + self.step / 2, forecast)
        if self.step:
            above = self._log_tails(y - self.step / 2, forecast)[1]
        if (coded := np.isin(y, self.codes)).any():
            # A clean row would hardly hit this very value, even if it could come near.
            nearer = np.minimum(below, above)
            chance = np.maximum(np.expm1(np.logaddexp(below, above)), _CODE_CHANCE * np.exp(nearer))
            with np.errstate(divide="ignore"):
                hit = np.clip(np.log(chance), nearer + np.log(_CODE_CHANCE), nearer)
            below, above = (
                np.where(coded & (tail == nearer), hit, tail) for tail in (below, above)
            )
        for value, share in zip(self.piles, self.pile_shares, strict=True):
            at_pile = y == value
            for tail in (below, above):
                tail[at_pile] = np.maximum(tail[at_pile], np.log(share))
        return below, above

    def _log_tails(self, y: FloatArray, forecast: Forecast) -> tuple[FloatArray, FloatArray]:
        return self.tail.log_tails((self.scale.forward(y) - forecast.center) / forecast.spread)

    def quantile(
        self, forecast: Forecast, probability: float, *, from_above: bool = False
    ) -> FloatArray:
        z = self.tail.quantile(probability, from_above=from_above)
        return self.scale.backward(forecast.center + z * forecast.spread)


def level_terms(center: FloatArray, knots: tuple[FloatArray, FloatArray]) -> list[Term]:
    """Let the spread follow the level of the response."""
    return waves(NO_COLUMN, np.interp(center, *knots), _CENTER_ORDER)
