"""Which columns, interactions and frequencies one column is regressed on."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
from scipy.fft import dct
from scipy.special import chdtrc

from ..._utils.arrays import BoolArray, FloatArray, IntArray
from .design import NO_COLUMN, Basis, Design, Rows, Term
from .features import LINE, PRODUCT, WAVE, NumberFeatures

_LEVEL = 0.01  # for adding a term, over all those that are tried
_FIRST_ORDER, _FINEST_ORDER = 4, 256
_MOST_FACTORS = 12  # columns, among which interactions are looked for
_MOST_FEATURES = 1_500  # of the table; beyond them, inputs are chosen by their lines alone


class InputSearch:
    """Forward selection in the correlations of the table's features, which all columns share."""

    def __init__(self, basis: Basis, rows: Rows, masked: BoolArray) -> None:
        is_used = basis.columns != NO_COLUMN
        if len(is_used) > _MOST_FEATURES:
            is_used &= basis.families == LINE
        self._basis, self._columns = basis, basis.columns[is_used]
        self._is_line = basis.families[is_used] == LINE
        features = np.clip(rows.features[:3000, is_used], -4, 4)
        features[masked[:3000, self._columns]] = 0.0
        features -= features.mean(axis=0)
        features /= np.maximum(np.linalg.norm(features, axis=0), 1e-9)
        self._correlations, self._n_rows = features.T @ features, len(features)

    def design(self, column: int, allowed: BoolArray, most: int) -> Design:
        chosen = np.intersect1d(self._columns, np.flatnonzero(allowed))
        if len(chosen) > most:
            chosen = self._best(column, allowed, most)
        features = np.flatnonzero(np.isin(self._basis.columns, [NO_COLUMN, *chosen]))
        return Design.of(self._basis, features, [])

    def _best(self, column: int, allowed: BoolArray, most: int) -> IntArray:
        """Those that add most, and then the best of the rest, which stand in for masked ones."""
        targets = np.flatnonzero((self._columns == column) & self._is_line)[:4]
        links, is_open = self._correlations[targets].copy(), allowed[self._columns]
        alone = np.where(is_open, np.sum(links**2, axis=0), -1.0)
        rest, unexplained = np.ones(len(alone)), float(len(targets))
        factors, chosen = np.empty((0, len(alone))), dict[int, None]()
        while len(chosen) < most - 2 and len(factors) < 3 * most:
            gains = np.where(is_open & (rest > 1e-6), np.sum(links**2, axis=0) / rest.clip(1e-6), 0)
            best = int(gains.argmax())
            if gains[best] * self._n_rows <= 2 * np.log(len(alone)) * max(unexplained, 1e-6):
                break
            factor = (self._correlations[best] - factors[:, best] @ factors) / np.sqrt(rest[best])
            links -= np.outer(links[:, best] / np.sqrt(rest[best]), factor)
            rest, unexplained = rest - factor**2, unexplained - gains[best]
            factors, chosen[self._columns[best]] = np.vstack([factors, factor]), None
        ranked = np.argsort(-alone, kind="stable")[: np.count_nonzero(is_open)]
        return np.array(list(chosen | dict.fromkeys(self._columns[ranked].tolist()))[:most])


def find_terms(
    basis: Basis,
    design: Design,
    values: FloatArray,
    absent: BoolArray,
    residuals: FloatArray,
    most_features: int,
) -> list[Term]:
    """The terms in which bounded, standardized residuals still have energy, strongest first."""
    residuals = (residuals - residuals.mean()) / (residuals.std() or 1.0)
    tests = _frequency_tests(basis, design, values, absent, residuals)
    tests += _interaction_tests(basis, design, values, absent, residuals)
    found: list[Term] = []
    for pvalue, _, terms in sorted(tests, key=lambda test: test[:2]):
        for term in terms if pvalue < _LEVEL / len(tests) else ():
            if term not in (*design.terms, *found) and term.high - term.low <= most_features:
                found.append(term)
                most_features -= term.high - term.low
    return found


def _frequency_tests(
    basis: Basis, design: Design, values: FloatArray, absent: BoolArray, residuals: FloatArray
) -> list[tuple[float, float, list[Term]]]:
    tests, n_bins = [], 4 * _FINEST_ORDER
    for j in design.inputs.tolist():
        block = basis.blocks[j]
        if not isinstance(block, NumberFeatures) or len(block.quantiles) <= 2 * _FIRST_ORDER:
            continue
        seen = ~absent[:, j]
        bins = np.minimum(block.position(values[seen, j]) * n_bins, n_bins - 1).astype(np.intp)
        sums = np.bincount(bins, residuals[seen], n_bins)
        energy = dct(sums) ** 2 / (2 * max(len(bins), 1))
        top = min(_FINEST_ORDER, int(np.count_nonzero(sums)) - 1, len(bins) // 4)
        edges = [0, *(edge for edge in (2**k for k in range(2, 9)) if edge <= top)]
        bands = [Term(WAVE, j, j, low, high) for low, high in pairwise(edges)]
        for place, band in enumerate(bands):
            total = energy[band.low + 1 : band.high + 1].sum()
            tests.append((chdtrc(band.high - band.low, total), -total, bands[: place + 2]))
    return tests


def _interaction_tests(
    basis: Basis, design: Design, values: FloatArray, absent: BoolArray, residuals: FloatArray
) -> list[tuple[float, float, list[Term]]]:
    blocks: Any = basis.blocks
    parts = {j: blocks[j].factors(values[:, j]) * ~absent[:, [j]] for j in design.inputs.tolist()}
    parts = {j: part for j, part in parts.items() if part.shape[1]}
    if len(parts) < 2:
        return []
    strength = {
        j: np.abs(residuals**2 @ part - part.sum(axis=0)).max() for j, part in parts.items()
    }
    columns = sorted(sorted(parts, key=lambda j: -strength[j])[:_MOST_FACTORS])
    factors = np.hstack([parts[j] for j in columns])
    scores = (factors.T * residuals) @ factors
    scores = scores**2 / ((factors.T * residuals) ** 2 @ factors**2 + 1e-12)
    sizes = np.array([parts[j].shape[1] for j in columns])
    starts = np.cumsum(sizes) - sizes
    totals = np.add.reduceat(np.add.reduceat(scores, starts, axis=0), starts, axis=1)
    pvalues = chdtrc(np.outer(sizes, sizes), totals)
    return [
        (
            pvalues[a, b],
            -totals[a, b],
            [Term(PRODUCT, columns[a], columns[b], 0, int(sizes[a] * sizes[b]))],
        )
        for a in range(len(columns))
        for b in range(a)
    ]
