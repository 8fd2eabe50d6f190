"""Recognising a training row, to within rounding, without keeping it.

A row's keys are its unweighted leverage and residual distance, on a coarse grid, and one fixed
combination of its standardized values, on a fine one. They pack into one sorted integer, so a
look-up is four range searches: the two nearest cells of each coarse key.

That only finds a candidate. It is accepted if further combinations of the values, the row's sketch,
agree too. Pickles of format 1 have no sketches, and accept every candidate.

Among many rows, most are spared the search: one bit says that no sketch lies near enough to agree.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from .._storage import stored
from .._utils.arrays import BoolArray, FloatArray, IntArray

# These constants are part of the pickle format.
_COARSE_CELLS = 4096
_FINE_CELLS = 2**20
_FINE_TOLERANCE = 2e-5  # float32 arithmetic upstream moves the fine key by about 1e-6
_FINE_LIMIT = 2000.0
_VALUE_LIMIT = 128.0  # keeps a fill value from drowning the other columns
_WEIGHT_SHARE = 0.37
# Two combinations refute a chance candidate. Eight also tell a row that rounding has moved far
# from a new one, which matters only where one row can sway the fit.
_SHORT_SKETCH, _LONG_SKETCH, _FEW_ROWS = 2, 8, 20_000

_BLOCK, _LARGEST_SINGLE = 2**16, 1e38
_MANY_QUERIES = 4096  # fewer do not repay the making of a grid
_GRID_CELLS, _GRID_LIMIT, _GRID_BITS = 2048, 4.0, 24  # per unit of a sketch; its reach; 2 MB
_NEAR, _NEARER = 0.1, 0.1  # between sketches, and as a share of the distance to the next


@dataclass(frozen=True)
class RowKeys:
    """Per row, in float32: two coarse keys in units of their cells, and the tie-breaker."""

    leverage: FloatArray
    residual: FloatArray
    tie_breaker: FloatArray
    sketch: FloatArray  # shape (combinations, rows)

    def take(self, rows: IntArray | slice) -> RowKeys:
        return RowKeys(
            self.leverage[rows], self.residual[rows], self.tie_breaker[rows], self.sketch[:, rows]
        )

    def weighted(self, relative_weights: FloatArray | None) -> RowKeys:
        """Keys that also tell equal rows of different weights apart."""
        if relative_weights is None:
            return self
        shift = (_WEIGHT_SHARE * np.log(relative_weights)).astype(np.float32)
        return replace(self, tie_breaker=self.tie_breaker + shift, sketch=self.sketch + shift)


def coarse_key(distance: FloatArray, n_rows: int) -> FloatArray:
    """Two logarithms squeeze any finite distance into 15 bits: log(1 + log(1 + n d))."""
    if distance.max(initial=0) < _LARGEST_SINGLE:  # quicker, and a hundredth of a cell off at most
        key = distance.astype(np.float32)
        key += np.float32(1 / n_rows)
        np.log(key, out=key)
    else:
        key = np.log(distance + 1 / n_rows).astype(np.float32)
    key += np.float32(1 + math.log(n_rows))
    np.abs(np.log(key, out=key), out=key)
    key *= np.float32(_COARSE_CELLS)
    return key


def key_directions(width: int, kept: IntArray, n_rows: int) -> FloatArray:
    """The tie-breaker's, then the sketch's: irrational, so that small integers do not collide."""
    tie_breaker = np.zeros(width)
    tie_breaker[kept] = np.sin(1.0 + np.sqrt(2.0) * kept**2)
    count = _LONG_SKETCH if n_rows <= _FEW_ROWS else _SHORT_SKETCH
    multiples = np.sqrt([3.0, 5, 7, 11, 13, 17, 19, 23])[:count, None]
    sketch = np.sin(multiples * np.arange(1, width + 1) ** 2)
    return np.vstack([tie_breaker, sketch]) / np.sqrt(width)


def combinations(directions: FloatArray, values: FloatArray, peak: float) -> FloatArray:
    """The tie-breaker, which clips large values, and the sketch, which compresses them."""
    if peak <= _VALUE_LIMIT:
        return directions @ values
    excess = np.maximum(np.abs(values) / _VALUE_LIMIT, 1.0)
    tie_breaker = directions[0] @ np.clip(values, -_VALUE_LIMIT, _VALUE_LIMIT)
    return np.vstack([tie_breaker, directions[1:] @ (values / excess * (1 + np.log(excess)))])


@stored("row_index")
@dataclass(frozen=True)
class RowIndex:
    """The codes of some rows. They are sorted at the first look-up, which a fit never makes."""

    codes: IntArray
    with_origins: bool
    sketches: FloatArray | None = None

    @classmethod
    def of(cls, keys: RowKeys) -> RowIndex:
        codes = _cell(keys.leverage, keys.residual)
        codes += _fine(keys.tie_breaker)
        return cls(codes, True, keys.sketch)

    @cached_property
    def _sorted(self) -> tuple[IntArray, IntArray | None]:
        if not self.with_origins:
            return np.sort(self.codes), None
        origins = np.argsort(self.codes)
        return self.codes[origins], origins

    def find(self, keys: RowKeys) -> IntArray:
        """For each query the origin of its match (0 if origins are not kept), or -1."""
        found = np.full(len(keys.tie_breaker), -1, dtype=np.intp)
        rows = self._may_agree(keys.sketch) if len(self.codes) else found[:0]
        for start in range(0, len(rows), _BLOCK):
            some = keys.take(block := rows[start : start + _BLOCK])
            found[block] = self._confirm(self._find_block(some), some.sketch)
        return found

    def _may_agree(self, sketches: FloatArray) -> IntArray:
        """The positions of the queries, less most of those that ``_agree`` would refuse."""
        if self.sketches is None or sketches.shape[1] < _MANY_QUERIES:
            return np.arange(sketches.shape[1])
        parts = []
        for start in range(0, sketches.shape[1], _BLOCK):
            some = sketches[:, start : start + _BLOCK]
            bit = _grid_bit(some[0], some[1])
            is_marked = (self._grid.take(bit >> 3) >> (bit.astype(np.uint8) & 7)) & 1
            is_beyond = np.abs(some).max(axis=0) > _GRID_LIMIT  # the tolerance grows with it
            parts.append(start + np.flatnonzero(is_marked.view(bool) | is_beyond))
        return np.concatenate(parts)

    @cached_property
    def _grid(self) -> IntArray:
        """A bit for each cell of the sketches' plane that is within the tolerance of a row."""
        assert self.sketches is not None
        reach = 1.1 * _FINE_TOLERANCE * (2 + _GRID_LIMIT)  # under half a cell, so corners suffice
        marked = np.zeros(2**_GRID_BITS, dtype=bool)
        for right, up in product((-reach, reach), repeat=2):
            marked[_grid_bit(self.sketches[0] + right, self.sketches[1] + up)] = True
        return np.packbits(marked, bitorder="little")

    def _confirm(self, found: IntArray, sketches: FloatArray) -> IntArray:
        if self.sketches is None:
            return found
        rows = np.flatnonzero((found >= 0) & ~self._agree(found, sketches))
        if len(rows):  # the true match may have been the second-best candidate
            tree, origins = self._tree
            nearest = origins[tree.query(sketches[:, rows].T)[1]]
            found[rows] = np.where(self._agree(nearest, sketches[:, rows]), nearest, -1)
        return found

    def are_near(self, keys: RowKeys) -> BoolArray:
        """Whether each row is so much nearer to one row than to any other as to be it, rounded."""
        if self.sketches is None or len(self.sketches) < _LONG_SKETCH:
            return np.zeros(len(keys.tie_breaker), dtype=bool)
        first, second = self._tree[0].query(keys.sketch.T, 2)[0].T
        return (first < _NEAR) & (first < _NEARER * second)

    def _agree(self, origins: IntArray, sketches: FloatArray) -> BoolArray:
        assert self.sketches is not None
        gaps = np.abs(self.sketches.take(origins, axis=1) - sketches)
        return np.all(gaps < _FINE_TOLERANCE * (2 + np.abs(sketches).max(axis=0)), axis=0)

    @cached_property
    def _tree(self) -> tuple[KDTree, IntArray]:
        assert self.sketches is not None
        origins = np.lexsort(self.sketches)
        origins = origins[np.append(True, np.diff(self.sketches[:, origins]).any(axis=0))]
        return KDTree(self.sketches[:, origins].T, balanced_tree=False), origins

    def _find_block(self, keys: RowKeys) -> IntArray:
        # Sorted queries walk through the codes in order, which the cache rewards.
        order = np.argsort(_cell(keys.leverage, keys.residual))
        keys, (codes, origins) = keys.take(order), self._sorted
        fine = _fine(keys.tie_breaker)
        least_gap = (_FINE_TOLERANCE * _FINE_CELLS * (2 + np.abs(keys.tie_breaker))).astype(int)
        best = np.full(len(order), -1, dtype=np.intp)
        half = np.float32(0.5)
        for leverage_step, residual_step in product((-half, half), repeat=2):
            target = _cell(keys.leverage + leverage_step, keys.residual + residual_step) + fine
            after = np.searchsorted(codes, target)
            for place in (np.maximum(after - 1, 0), np.minimum(after, len(codes) - 1)):
                gap = np.abs(codes[place] - target)
                closer = np.flatnonzero(gap < least_gap)
                least_gap[closer], best[closer] = gap[closer], place[closer]
        found = np.empty_like(best)
        found[order] = np.where(best >= 0, 0 if origins is None else origins[best], -1)
        return found


def _cell(leverage: FloatArray, residual: FloatArray) -> IntArray:
    cell = leverage.astype(np.int32)
    cell <<= 15
    cell += residual.astype(np.int32)
    return np.left_shift(cell, 32, dtype=np.int64)


def _grid_bit(first: FloatArray, second: FloatArray) -> IntArray:
    """A hash of the cell, since the plane has more cells than the grid has bits."""
    row, column = (
        (np.clip(key, -_GRID_LIMIT, _GRID_LIMIT) * _GRID_CELLS).astype(np.int32).view(np.uint32)
        for key in (first, second)
    )
    return (((row << 16) + column) * np.uint32(0x9E3779B1)) >> (32 - _GRID_BITS)


def _fine(tie_breaker: FloatArray) -> IntArray:
    return (np.clip(tie_breaker, -_FINE_LIMIT, _FINE_LIMIT) * _FINE_CELLS).astype(np.int32)
