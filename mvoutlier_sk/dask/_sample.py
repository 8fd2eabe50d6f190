"""A uniform sample from partitions of unknown lengths, in one pass."""

from __future__ import annotations

from typing import Any

import numpy as np

from ._partitions import reduce_tree, require

# A partition offers this many times an even share of the sample, and some rows more. Only where
# that proves too few is the table read again.
_SHARES_OFFERED, _SPARE_ROWS = 3, 100


class Sample:
    """The rows with the least random keys, in the table's order: a uniform sample that merges.

    ``lengths`` are those of the partitions. No row that a partition held back has a key below
    ``least_held_back``. ``restarts`` says that each partition numbers its rows from 0.
    """

    def __init__(self, rows: Any, keys: Any, lengths: list[int], restarts: bool) -> None:
        self.rows, self.keys, self.lengths, self.restarts = rows, keys, lengths, restarts
        self.least_held_back = np.inf

    def cut(self, size: int) -> float:
        """Keep so many rows at most, and give the least key of the others."""
        if len(self.keys) <= size:
            return np.inf
        order = np.argpartition(self.keys, size)
        least, chosen = float(self.keys[order[size]]), np.sort(order[:size])
        self.rows, self.keys = self.rows.iloc[chosen], self.keys[chosen]
        return least

    def is_uniform(self, size: int) -> bool:
        is_full = len(self.keys) == min(size, sum(self.lengths))
        return bool(is_full and (self.keys < self.least_held_back).all())


def draw_sample(parts: list[Any], seed: int, size: int) -> Any:
    """A delayed ``Sample``, which stays on the workers."""
    delayed = require("dask").delayed

    def draw(offered: int) -> Any:
        offers = [delayed(_offer)(part, [seed, i], offered) for i, part in enumerate(parts)]
        return reduce_tree(_merge, offers, size).persist()

    sample = draw(min(_SHARES_OFFERED * size // len(parts) + _SPARE_ROWS, size))
    return sample if delayed(Sample.is_uniform)(sample, size).compute() else draw(size)


def _offer(part: Any, seed: list[int], size: int) -> Sample:
    # A stream of its own: [0, 0] alone is that of default_rng(0), which may have made the table.
    keys = np.random.default_rng(seed).spawn(1)[0].random(len(part))
    restarts = part.index.name is None and part.index.equals(
        require("pandas").RangeIndex(len(part))
    )
    sample = Sample(part, keys, [len(part)], restarts)
    sample.least_held_back = sample.cut(size)
    return sample


def _merge(size: int, *samples: Sample) -> Sample:
    some = [one for one in samples if len(one.keys)] or samples[:1]
    # Partitions may know different levels, and codes would then come back as plain numbers.
    categories = dict.fromkeys(some[0].rows.select_dtypes("category"), "category")
    merged = Sample(
        require("pandas").concat([one.rows for one in some]).astype(categories),
        np.concatenate([one.keys for one in some]),
        [length for one in samples for length in one.lengths],
        all(one.restarts for one in some),
    )
    merged.cut(size)
    merged.least_held_back = min(one.least_held_back for one in samples)
    return merged
