"""The cells of flagged rows under a least-squares fit, each regressed on the others."""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import stdtrit

from .._adaptive.margins import gap_patterns
from .._data.table import Table
from .._distributions.tails import log_ratio_sf
from .._least_squares.fit import LinearFit
from .._utils.arrays import BoolArray, FloatArray, IntArray, dot
from .blame import COVERAGE, PREDICTOR_PRICE, Blamed

_EXACT = 1e-7  # an exact relation is taken to hold to this share of its columns' size
_LIMIT = 1e100
_ROOM = 1e-12  # the least 1 - h


class LinearSuspects:
    """``table`` may have gaps. ``own_weight`` is each row's in the fit, and 0 if it is not there.

    The first ``n_given`` columns are predictors; ``kept_variance`` corrects a trimmed fit.
    """

    def __init__(
        self,
        fit: LinearFit,
        table: Table,
        own_weight: FloatArray,
        n_given: int,
        kept_variance: float = 1.0,
    ) -> None:
        self._fit, self._first, self._kept_variance = fit, 1 + n_given, kept_variance
        scaling, self._member = fit.scaling, own_weight > 0
        weight = 1.0 if table.weights is None else scaling.relative_weights(table.weights)
        self._weight = np.where(self._member, own_weight, weight)
        with np.errstate(over="ignore"):
            scaled = (table.read().T - scaling.center) / scaling.scale
        constant = np.full((1, len(table)), float(scaling.intercept))
        self._values = np.vstack([constant, np.clip(scaled.T, -_LIMIT, _LIMIT)])
        sizes = np.maximum(np.hypot.reduce(fit.factor, axis=0), 1.0)
        root = np.linalg.qr(np.vstack([fit.factor, np.diag(_EXACT * sizes)]), mode="r")
        self._whitening = solve_triangular(root, np.eye(len(root))).T
        self._precision = self._whitening.T @ self._whitening
        of_design = self._whitening[: self._first, : self._first]
        self._design_precision = of_design.T @ of_design
        self.blamable = ~np.isnan(scaled)
        self.blamable[:, :n_given] &= ~_dummies(fit)[:n_given]

    def _leverage(
        self, rows: IntArray, hidden: BoolArray, count: int
    ) -> tuple[FloatArray, FloatArray]:
        """Among the first ``count`` columns, less the hidden; and the rows with those filled in."""
        precision = self._design_precision if count < len(self._values) else self._precision
        filled = np.where(hidden[:count], 0.0, self._values[:count, rows])
        pull = precision @ filled
        for some, columns, covariance in gap_patterns(precision, hidden[:count]):
            given = pull[columns, some[:, None]]
            filled[columns, some[:, None]] = -np.einsum("ijk,ik->ij", covariance, given)
        coordinates = self._whitening[:count, :count] @ filled
        return dot(coordinates, coordinates) * self._weight[rows], filled

    def _with_gaps(self, rows: IntArray, hidden: BoolArray) -> BoolArray:
        return np.pad(hidden.T, ((1, 0), (0, 0))) | np.isnan(self._values[:, rows])

    def remainder(self, rows: IntArray, hidden: BoolArray) -> tuple[FloatArray, FloatArray]:
        fit, member, absent = self._fit, self._member[rows], self._with_gaps(rows, hidden)
        joint = self._leverage(rows, absent, len(absent))[0]
        design = self._leverage(rows, absent, self._first)[0]
        room = np.where(member, np.maximum(1 - joint, _ROOM), 1.0)
        ratio = np.maximum(joint - design, 0) / np.where(member, room, 1 + design)
        rank = int(np.count_nonzero(fit.columns.kept < self._first))
        # With all its dimensions, as the row would be tested once it is mended.
        log_p = log_ratio_sf(
            ratio * self._kept_variance, len(fit.columns.kept) - rank, fit.n_rows - rank - member
        )
        price = PREDICTOR_PRICE * hidden[:, : self._first - 1].sum(axis=1)
        return log_p, joint / room * fit.n_rows + price

    def mend(self, hidden: BoolArray) -> Blamed:
        fit, rows = self._fit, np.arange(len(hidden))
        absent = self._with_gaps(rows, hidden)
        leverage, filled = self._leverage(rows, absent, len(absent))
        scatter = np.zeros(absent.shape)
        for some, columns, covariance in gap_patterns(self._precision, absent):
            scatter[columns, some[:, None]] = np.einsum("ijj->ij", covariance)
        rows, columns = np.nonzero(hidden)
        at, member, weight = (1 + columns, rows), self._member[rows], self._weight[rows]
        observed, leverage = self._values[at], leverage[rows]
        # A member has pulled the fit towards itself, and is taken out of it here.
        room = np.where(member, np.maximum(1 - leverage, _ROOM), 1.0)
        own_error = np.where(member, observed - filled[at], 0.0)
        expected = filled[at] - own_error * leverage / room
        others = np.maximum(scatter[at] - weight * own_error**2 / room, _ROOM * scatter[at])
        unit = np.sqrt(others * (1 + leverage / room) / weight / self._kept_variance)
        dof = np.maximum(fit.n_rows - member - len(fit.columns.kept) + absent.sum(axis=0)[rows], 1)
        log_p = log_ratio_sf(np.minimum(np.abs(observed - expected) / unit, 1e140) ** 2, 1, dof)
        reach = unit * stdtrit(dof, (1 + COVERAGE) / 2) / np.sqrt(dof)
        with np.errstate(over="ignore"):
            values = np.array([expected, expected - reach, expected + reach])
            values = values * fit.scaling.scale[columns] + fit.scaling.center[columns]
        return Blamed(rows, columns, values[0], values[1], values[2], log_p)


def _dummies(fit: LinearFit) -> BoolArray:
    """The columns that the fitted rows hold only 0 and 1 in: there the mean of x(1 - x) is 0."""
    scaling = fit.scaling
    if not scaling.intercept:
        return np.zeros(len(scaling.center), dtype=bool)
    ones = fit.factor[:, :1] / np.linalg.norm(fit.factor[:, 0])
    with np.errstate(over="ignore", invalid="ignore"):
        x = fit.factor[:, 1:] / np.linalg.norm(fit.factor[:, 0]) * scaling.scale
        x += ones * scaling.center
        return np.abs(dot(x, ones - x)) < 1e-9 * dot(x, x)
