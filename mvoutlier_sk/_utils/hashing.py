"""A hash of each row's values. Stored models assign rows to folds by it, so it must not change."""

from collections.abc import Iterable

import numpy as np

from .arrays import FloatArray, IntArray

_MULTIPLIER = 0x9E3779B97F4A7C15  # 2⁶⁴ over the golden ratio


def hash_rows(values: FloatArray) -> IntArray:
    """One code for each row of (columns, rows). -0.0 differs from 0.0, so add 0.0 first."""
    if values.shape[1] == 1:  # NumPy's calls would take ten times as long
        code = 0
        for bits in values.view(np.uint64).ravel().tolist():
            code ^= bits
            for _ in range(2):
                code = (code ^ code >> 32) * _MULTIPLIER % 2**64
        return np.array([code], dtype=np.uint64)
    codes = np.zeros(values.shape[1], dtype=np.uint64)
    for start in range(0, len(codes), 2**14):
        block = codes[start : start + 2**14]
        for bits in values[:, start : start + 2**14].view(np.uint64):
            block ^= bits
            for _ in range(2):
                block ^= block >> np.uint64(32)
                block *= np.uint64(_MULTIPLIER)
    return codes


def hash_blocks(blocks: Iterable[FloatArray]) -> IntArray:
    """A quicker hash, for choosing a sample. Nothing stored depends on it."""
    parts = []
    for values in blocks:
        bits = (values + 0.0).view(np.uint64)
        bits ^= bits >> np.uint64(32)  # round numbers have nothing in their low bits
        bits *= hash_rows(np.arange(1.0, len(bits) + 1)[None])[:, None] | np.uint64(1)
        parts.append(bits.sum(axis=0))
    return hash_rows(np.concatenate(parts).view(float)[None])
