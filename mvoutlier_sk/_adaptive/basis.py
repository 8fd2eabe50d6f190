"""The features: a smooth curve for each column, an effect for each level, and interactions."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.fft import dct
from scipy.special import chdtrc

from .._storage import stored
from .._utils.arrays import BoolArray, FloatArray, IntArray
from .margins import NUMERIC, Filled, Margins
from .ridge import Prior

# Families of features. Those from _WAVES on are octaves of cosines.
_INTERCEPT, _LINE, _BEND, _SWITCH, _LEVELS, _LOCAL, _WAVES = range(7)
NO_COLUMN = -1

_FIRST_WAVES, _MOST_WAVES = 160, 400  # over all columns
_SPREAD_ORDER = 4
_TAIL_ROOM = 0.3  # the share of the normal score in the argument of the cosines
_FINEST_ORDER = 256
_WAVE_LEVEL = 0.01  # for adding an octave, over all columns
_LINE_LIMIT = 1e6  # standardized; keeps a fill value's square finite
_LEVERAGE_LIMIT = 5.0  # standardized; a row farther out weighs no more than one there
_KERNEL_COLUMNS, _KERNEL_LEVELS = 12, 8

Term = tuple[int, int, FloatArray]
"""A column, a family, and a group of features of shape (features, rows)."""


@stored("kernel")
@dataclass(frozen=True)
class Kernel:
    """Gaussian bumps around some points, in the columns that matter (Nyström's method)."""

    columns: IntArray
    stretch: FloatArray
    points: FloatArray
    whitening: FloatArray


@stored("basis")
@dataclass(frozen=True)
class Basis:
    n_levels: IntArray
    n_values: IntArray
    center: FloatArray
    scale: FloatArray
    log_offset: FloatArray  # 0 for a column that gets no logarithm
    orders: IntArray  # of the cosines in the rank
    has_gaps: BoolArray
    kernel: Kernel | None = None

    @classmethod
    def learn(cls, margins: Margins, rows: Filled) -> Basis:
        n_values = np.array([len(knots) for knots in margins.knots], dtype=np.intp)
        center, scale, offset = np.zeros((3, len(n_values)))
        for j, (knots, ranks) in enumerate(zip(margins.knots, margins.knot_ranks, strict=True)):
            low, center[j], high = np.interp([0.16, 0.5, 0.84], ranks, knots)
            scale[j] = high / 2 - low / 2
            if len(knots) > 4 and knots[0] >= 0 and high > 2 * low:
                offset[j] = knots[knots > 0][len(knots) // 100] / 2
        curved = np.count_nonzero(n_values > 2)
        order = next(order for order in (8, 4, 2, 0) if order * curved <= _FIRST_WAVES)
        orders = np.where(n_values > 2, np.minimum(order, n_values - 1), 0)
        offset *= order > 0
        has_gaps: Any = rows.unknown.any(axis=1) & ~rows.unknown.all(axis=1)
        return cls(margins.n_levels, n_values, center, scale, offset, orders, has_gaps)

    def center_terms(self, rows: Filled) -> list[Term]:
        terms = list(self._steps(rows))
        for j in np.flatnonzero(self.n_values > 2).tolist():
            terms.append((j, _LINE, self._line(rows, j)[None]))
            if offset := self.log_offset[j]:
                with np.errstate(over="ignore"):
                    log = np.arcsinh(np.clip(rows.values[j] / offset, -1e30, 1e30))
                terms.append((j, _LINE, log[None] - np.arcsinh(self.center[j] / offset)))
            if self.orders[j]:
                terms.append((j, _BEND, np.minimum(self._line(rows, j)[None] ** 2 / 4, 4.0)))
            terms += waves(j, _position(rows, j), self.orders[j])
        if self.kernel is not None:
            places = self._embed(rows, self.kernel.columns, self.kernel.stretch)
            bumps = _bumps(self.kernel.points, places)
            terms.append((NO_COLUMN, _LOCAL, self.kernel.whitening @ bumps))
        return terms

    def spread_terms(self, rows: Filled) -> list[Term]:
        """Fewer and bounded, since the size of a residual says little and is exponentiated."""
        terms = list(self._steps(rows))
        for j in np.flatnonzero(self.n_values > 2).tolist():
            terms.append((j, _LINE, rows.scores[j][None]))
            terms += waves(j, rows.ranks[j], min(self.orders[j], _SPREAD_ORDER))
        return terms

    def lines(self, rows: Filled) -> FloatArray:
        """The standardized columns, drawn in like a logarithm; 0 for one that has no curve."""
        lines = np.zeros(rows.values.shape)
        for j in np.flatnonzero(self.n_values > 2).tolist():
            lines[j] = 2 * np.arcsinh(self._line(rows, j) / 2)
        return lines

    def leverage_weights(self, rows: Filled) -> FloatArray:
        """Mallows' weights, which keep one wild predictor from bending a line."""
        reach = np.full(rows.values.shape[1], _LEVERAGE_LIMIT)
        for j in np.flatnonzero(self.n_values > 2).tolist():
            np.maximum(reach, np.abs(self._line(rows, j)), out=reach)
        return (_LEVERAGE_LIMIT / reach) ** 2

    def with_finer_waves(self, rows: Filled, residuals: FloatArray) -> Basis:
        """Add the octaves in which bounded, standardized residuals still have energy."""
        orders, curved = self.orders.copy(), np.flatnonzero(self.n_values > self.orders + 2)
        residuals = (residuals - residuals.mean()) / (residuals.std() or 1.0)
        wanted = []
        for j in curved.tolist():
            top = min(_FINEST_ORDER, self.n_values[j] - 1, len(residuals) // 4)
            pvalue, order = _finest_octave(
                _position(rows, j), residuals, orders[j], top, len(curved)
            )
            wanted.append((pvalue, j, order))
        for _, j, order in sorted(wanted):
            orders[j] = min(order, orders[j] + max(_MOST_WAVES - orders.sum(), 0))
        return replace(self, orders=orders)

    def with_kernel(self, rows: Filled, importance: FloatArray, order: IntArray) -> Basis:
        """Add bumps around the first rows of ``order``. A column counts by its importance."""
        varies = np.flatnonzero((self.n_values > 1) | (self.n_levels > 1))
        if len(varies) < 2:
            return self
        columns = varies[np.argsort(-importance[varies], kind="stable")[:_KERNEL_COLUMNS]]
        # A column may act only through an interaction, so each keeps a little weight.
        share = np.sqrt(importance[columns] + 0.02 * importance[columns].mean() + 1e-12)
        stretch = np.sqrt(share / share.sum())
        count = int(np.clip(6 * np.sqrt(len(order)), 10, 200))
        places = self._embed(rows, columns, stretch)[:, order[: 10 * count]]
        points = _spread_out(places, count)
        spectrum, axes = np.linalg.eigh(_bumps(points, points))
        kept = spectrum > 1e-7 * spectrum[-1]
        whitening = (axes[:, kept] / np.sqrt(spectrum[kept])).T
        return replace(self, kernel=Kernel(columns, stretch, points, whitening))

    def _steps(self, rows: Filled) -> Iterator[Term]:
        yield NO_COLUMN, _INTERCEPT, np.ones((1, rows.values.shape[1]))
        for j, count in enumerate(self.n_levels):
            if count > 0:
                yield j, _LEVELS, rows.values[j] == np.arange(count)[:, None]
            elif self.n_values[j] == 2:
                yield j, _SWITCH, self._line(rows, j)[None] / 2
            if self.has_gaps[j]:
                yield j, _SWITCH, rows.unknown[j][None].astype(float)

    def _line(self, rows: Filled, column: int) -> FloatArray:
        with np.errstate(over="ignore"):
            line = (rows.values[column] - self.center[column]) / self.scale[column]
        return np.clip(line, -_LINE_LIMIT, _LINE_LIMIT)

    def _embed(self, rows: Filled, columns: IntArray, stretch: FloatArray) -> FloatArray:
        parts = []
        for j, factor in zip(columns, stretch, strict=True):
            if self.n_levels[j] == NUMERIC:
                parts.append(factor * np.clip(rows.scores[j][None], -3, 3))
            else:
                levels = np.arange(min(self.n_levels[j], _KERNEL_LEVELS))
                parts.append(factor * (rows.values[j] == levels[:, None]))
        return np.concatenate(parts)


def waves(column: int, ranks: FloatArray, order: int) -> list[Term]:
    """cos(πk·rank)/k for k up to ``order``, in groups of an octave."""
    cosines = np.empty((order + 2, len(ranks)))
    cosines[0], cosines[1] = 1.0, np.cos(np.pi * ranks)
    for k in range(2, order + 1):
        cosines[k] = 2 * cosines[1] * cosines[k - 1] - cosines[k - 2]
    cosines[1:-1] /= np.arange(1, order + 1)[:, None]
    return [
        (column, _WAVES + octave, cosines[low + 1 : high + 1])
        for octave, (low, high) in enumerate(_octaves(0, order))
    ]


def stack(terms: list[Term]) -> FloatArray:
    return np.concatenate([features for _, _, features in terms], dtype=float)


def first_prior(terms: list[Term]) -> Prior:
    groups = np.repeat(np.arange(len(terms)), [len(features) for _, _, features in terms])
    families = np.array([family for _, family, _ in terms])
    return Prior(groups, families, np.where(families == _INTERCEPT, 100.0, 0.1))


def column_effects(terms: list[Term], coefficients: FloatArray, n_columns: int) -> FloatArray:
    """What each column adds to the fit; the last line holds what belongs to no one column."""
    effects, start = np.zeros((n_columns + 1, terms[0][2].shape[1])), 0
    for column, _, features in terms:
        effects[column] += coefficients[start : start + len(features)] @ features
        start += len(features)
    return effects


def _position(rows: Filled, column: int) -> FloatArray:
    """The rank, blended with the normal score so that the tails get waves of their own."""
    by_score = np.clip(rows.scores[column] / 7 + 0.5, 0, 1)
    return (1 - _TAIL_ROOM) * rows.ranks[column] + _TAIL_ROOM * by_score


def _octaves(low: int, top: int) -> Iterator[tuple[int, int]]:
    while low < top:
        yield low, min(max(2 * low, 2), top)
        low = max(2 * low, 2)


def _finest_octave(
    ranks: FloatArray, residuals: FloatArray, order: int, top: int, n_columns: int
) -> tuple[float, int]:
    bins = np.minimum(ranks * 4 * _FINEST_ORDER, 4 * _FINEST_ORDER - 1).astype(int)
    energy = dct(np.bincount(bins, residuals, 4 * _FINEST_ORDER)) ** 2 / (2 * len(ranks))
    least, finest = 1.0, order
    for low, high in _octaves(order, top):
        pvalue = chdtrc(high - low, energy[low + 1 : high + 1].sum())
        if pvalue < _WAVE_LEVEL / n_columns:
            least, finest = min(least, pvalue), min(2 * high, top)
    return least, finest


def _bumps(points: FloatArray, places: FloatArray) -> FloatArray:
    exponent = points.T @ places
    exponent -= np.sum(points**2, axis=0)[:, None] / 2
    exponent -= np.sum(places**2, axis=0) / 2
    return np.exp(exponent, out=exponent)


def _spread_out(places: FloatArray, count: int) -> FloatArray:
    """Centres of clusters, by a few steps of Lloyd's algorithm, so that none is a training row."""
    points = places[:, : min(count, places.shape[1] // 2)]
    for _ in range(3):
        nearest = np.argmax(places.T @ points - np.sum(points**2, axis=0) / 2, axis=1)
        members = nearest[:, None] == np.unique(nearest)
        points = places @ members / members.sum(axis=0)
    return points
