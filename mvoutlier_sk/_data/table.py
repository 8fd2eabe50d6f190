"""A regression's rows, read block by block from arrays that are never copied or changed."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._utils.arrays import BoolArray, FloatArray, IntArray

_BLOCK_CELLS = 2**16  # half a megabyte of float64 stays in the second-level cache


@dataclass(frozen=True)
class Table:
    """Finite rows with positive weights.

    ``sources`` are 2-D arrays laid side by side, and ``columns`` picks from them: first the
    ``n_predictors`` predictors, then the responses. ``rows`` picks their rows (None for all).
    ``source_weights`` has one entry for each row of the sources.
    """

    sources: tuple[NDArray[Any], ...]
    columns: tuple[int, ...]
    n_predictors: int
    source_weights: FloatArray | None = None
    rows: IntArray | None = None

    @classmethod
    def from_arrays(cls, X: FloatArray, Y: FloatArray, weights: FloatArray | None = None) -> Table:
        """The regression of 2-D ``Y`` on 2-D ``X``; either may have no columns."""
        return cls((X, Y), tuple(range(X.shape[1] + Y.shape[1])), X.shape[1], weights)

    def __len__(self) -> int:
        return len(self.sources[0] if self.rows is None else self.rows)

    @property
    def n_responses(self) -> int:
        return len(self.columns) - self.n_predictors

    @property
    def positions(self) -> IntArray:
        """Where each row stands in the caller's data."""
        return np.arange(len(self)) if self.rows is None else self.rows

    @property
    def weights(self) -> FloatArray | None:
        if self.source_weights is None or self.rows is None:
            return self.source_weights
        return self.source_weights[self.rows]

    def take(self, rows: IntArray | BoolArray) -> Table:
        """The given rows of this table, as positions or as a mask."""
        chosen = np.flatnonzero(rows) if rows.dtype == bool else np.asarray(rows, dtype=np.intp)
        return replace(self, rows=chosen if self.rows is None else self.rows[chosen])

    def without(self, rows: IntArray) -> Table:
        keep = np.ones(len(self), dtype=bool)
        keep[rows] = False
        return self.take(keep)

    def select(self, predictors: list[int], responses: list[int]) -> Table:
        """Another regression on the same rows; the lists index this table's columns."""
        columns = tuple(self.columns[j] for j in predictors + responses)
        return replace(self, columns=columns, n_predictors=len(predictors))

    def blocks(self) -> Iterator[slice]:
        size = max(_BLOCK_CELLS // (len(self.columns) + 1), 4 * len(self.columns))
        for start in range(0, len(self), size):
            yield slice(start, min(start + size, len(self)))

    def read(self, block: slice = slice(None), out: FloatArray | None = None) -> FloatArray:
        """A float64 copy of a block, transposed: shape (columns, rows)."""
        if out is None:
            count = len(range(len(self))[block])
            out = np.empty((len(self.columns), count))
        for source, wanted, places in self._layout:
            part = source[block] if self.rows is None else _take_rows(source, self.rows[block])
            out[places] = part.T[wanted]
        return out

    def read_responses(self) -> FloatArray:
        return self.select([], list(range(self.n_predictors, len(self.columns)))).read()

    @cached_property
    def _layout(self) -> list[tuple[NDArray[Any], IntArray | slice, IntArray | slice]]:
        """For each source in use: which of its columns are read, and where they go."""
        layout, start = [], 0
        for source in self.sources:
            stop = start + source.shape[1]
            if places := [k for k, j in enumerate(self.columns) if start <= j < stop]:
                wanted = [self.columns[k] - start for k in places]
                layout.append((source, _as_slice(wanted), _as_slice(places)))
            start = stop
        return layout

    def read_weights(self, block: slice = slice(None)) -> FloatArray | None:
        if self.source_weights is None:
            return None
        return self.source_weights[block if self.rows is None else self.rows[block]]


def _as_slice(positions: list[int]) -> IntArray | slice:
    """A slice where one will do, because it reads without an intermediate copy."""
    first, stop = positions[0], positions[-1] + 1
    return slice(first, stop) if positions == list(range(first, stop)) else np.array(positions)


def _take_rows(source: NDArray[Any], rows: IntArray) -> NDArray[Any]:
    # take is the faster, but it first copies the whole of a source that is not C-contiguous.
    return source.take(rows, axis=0) if source.flags.c_contiguous else source[rows]
