"""The features: a smooth curve for each column, an effect for each level, and interactions."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._storage import stored
from ..._utils.arrays import BoolArray, FloatArray, IntArray
from .margins import NUMERIC, Filled

# Families of features. Those from _WAVES on are octaves of cosines.
INTERCEPT, _LINE, _BEND, _SWITCH, _LEVELS, _LOCAL, _WAVES = range(7)
NO_COLUMN = -1

_SPREAD_ORDER = 4
_TAIL_ROOM = 0.3  # the share of the normal score in the argument of the cosines
_LINE_LIMIT = 1e6  # standardized; keeps a fill value's square finite
_KERNEL_LEVELS = 8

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

    def center_terms(self, rows: Filled) -> list[Term]:
        terms = list(self._steps(rows))
        for j in np.flatnonzero(self.n_values > 2).tolist():
            terms.append((j, _LINE, self.line(rows, j)[None]))
            if offset := self.log_offset[j]:
                with np.errstate(over="ignore"):
                    log = np.arcsinh(np.clip(rows.values[j] / offset, -1e30, 1e30))
                terms.append((j, _LINE, log[None] - np.arcsinh(self.center[j] / offset)))
            if self.orders[j]:
                terms.append((j, _BEND, np.minimum(self.line(rows, j)[None] ** 2 / 4, 4.0)))
            terms += waves(j, position(rows, j), self.orders[j])
        if self.kernel is not None:
            places = self.embed(rows, self.kernel.columns, self.kernel.stretch)
            bumps = bumps_at(self.kernel.points, places)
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
            lines[j] = 2 * np.arcsinh(self.line(rows, j) / 2)
        return lines

    def _steps(self, rows: Filled) -> Iterator[Term]:
        yield NO_COLUMN, INTERCEPT, np.ones((1, rows.values.shape[1]))
        for j, count in enumerate(self.n_levels):
            if count > 0:
                yield j, _LEVELS, rows.values[j] == np.arange(count)[:, None]
            elif self.n_values[j] == 2:
                yield j, _SWITCH, self.line(rows, j)[None] / 2
            if self.has_gaps[j]:
                yield j, _SWITCH, rows.unknown[j][None].astype(float)

    def line(self, rows: Filled, column: int) -> FloatArray:
        with np.errstate(over="ignore"):
            line = (rows.values[column] - self.center[column]) / self.scale[column]
        return np.clip(line, -_LINE_LIMIT, _LINE_LIMIT)

    def embed(self, rows: Filled, columns: IntArray, stretch: FloatArray) -> FloatArray:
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
        for octave, (low, high) in enumerate(octaves(0, order))
    ]


def stack(terms: list[Term]) -> FloatArray:
    return np.concatenate([features for _, _, features in terms], dtype=float)


def position(rows: Filled, column: int) -> FloatArray:
    """The rank, blended with the normal score so that the tails get waves of their own."""
    by_score = np.clip(rows.scores[column] / 7 + 0.5, 0, 1)
    return (1 - _TAIL_ROOM) * rows.ranks[column] + _TAIL_ROOM * by_score


def octaves(low: int, top: int) -> Iterator[tuple[int, int]]:
    while low < top:
        yield low, min(max(2 * low, 2), top)
        low = max(2 * low, 2)


def bumps_at(points: FloatArray, places: FloatArray) -> FloatArray:
    exponent = points.T @ places
    exponent -= np.sum(points**2, axis=0)[:, None] / 2
    exponent -= np.sum(places**2, axis=0) / 2
    return np.exp(exponent, out=exponent)
