"""The rows of a partition that may be flagged, noted while the threshold is still being found."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._utils.arrays import FloatArray, IntArray
from ._partitions import require


class Suspects:
    """The rows that a threshold up to ``bound`` could flag, so that no other is judged again."""

    def __init__(self, part: Any, least_scores: FloatArray, bound: float) -> None:
        self._rows = np.flatnonzero(least_scores < bound)
        self._scores, self._bound = least_scores[self._rows], bound
        self._length, self._checksum = len(part), self._checksum_of(part)

    def below(self, threshold: float, part: Any) -> IntArray | None:
        """None if others may be too: a shuffle, say, need not give its rows in one order twice."""
        if threshold > self._bound or len(part) != self._length:
            return None
        is_same = self._checksum_of(part) == self._checksum
        return self._rows[self._scores < threshold] if is_same else None

    def _checksum_of(self, part: Any) -> int:
        codes = require("pandas").util.hash_pandas_object(part.iloc[self._rows], index=False)
        return int(codes.to_numpy() @ (2 * self._rows.astype(np.uint64) + np.uint64(1)))
