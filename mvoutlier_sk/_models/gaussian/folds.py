"""Which rows train the model, and which fold each row belongs to.

A row's fold follows from its values. So a training row, whenever it comes back, meets the one
model that never saw it, and nothing has to recognise it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._checks.sample import sample_rows
from ..._storage import stored
from ..._utils.arrays import FloatArray, IntArray
from ..._utils.hashing import hash_rows

MOST_TRAINING_ROWS = 20_000  # more rows cost time, and a few hundred coefficients gain little
_BINS = 256  # hashed in place of the values, so that rounding upstream rarely changes a fold


@stored("folds")
@dataclass(frozen=True)
class Folds:
    edges: list[FloatArray]
    count: int

    def assign(self, values: FloatArray) -> IntArray:
        """The fold of each row of (columns, rows)."""
        bins = np.empty(values.shape)
        for j, edges in enumerate(self.edges):
            bins[j] = np.searchsorted(edges, values[j]) + 1
        return ((hash_rows(bins) >> np.uint64(33)) % np.uint64(self.count)).astype(np.intp)


@dataclass(frozen=True)
class TrainingRows:
    """Positions in the table, by fold and then in an order that the values alone decide."""

    positions: IntArray
    folds: IntArray
    uniform: FloatArray  # a reproducible random number for each row


def choose_training_rows(
    values: FloatArray,
    n_folds: int,
    weights: FloatArray | None = None,
    most: int = MOST_TRAINING_ROWS,
) -> tuple[Folds, TrainingRows]:
    sample = sample_rows(values, most, weights)
    values = values[:, sample.positions]
    folds = Folds([_edges(column) for column in values], n_folds)
    # Rows that are equal by chance, as counts are, must not all vanish from one fold's model.
    fold = (folds.assign(values) + sample.copy) % n_folds
    order = np.argsort(fold, kind="stable")
    return folds, TrainingRows(sample.positions[order], fold[order], sample.uniform[order])


def _edges(column: FloatArray) -> FloatArray:
    """Halfway between neighbouring values, in the widest gap of each stretch of them."""
    distinct = np.unique(column[~np.isnan(column)])
    gaps = np.diff(distinct / 2)
    width = -(-len(gaps) // _BINS) or 1
    stretches = gaps[: len(gaps) // width * width].reshape(-1, width)
    widest = stretches.argmax(axis=1) + width * np.arange(len(stretches))
    return distinct[widest] + gaps[widest]
