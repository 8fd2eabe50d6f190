"""Absorb a category of many levels by its group means, in place of carrying its dummies.

The dummies of one category are orthogonal in every subset. So a fit is a mean for each level and a
small regression within the levels, and it equals the fit with the dummies written out.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from .._data.table import Table
from .._utils.arrays import BoolArray, FloatArray, IntArray, dot
from .c_steps import RIDGE, SubsetFits, WhitenedData, solve_grams
from .prepare import SearchRows

_FEWEST_DUMMIES = 20  # fewer are as quick written out
_GLANCE = 1_000  # rows


def find_category(rows: SearchRows, candidates: list[int]) -> tuple[list[int], IntArray] | None:
    """The longest run of dummies that exclude each other, and each row's level among them."""
    if len(candidates) < _FEWEST_DUMMIES or not rows.intercept:
        return None
    binary = list(filter(rows.is_binary, candidates))
    run, codes = _longest_run((rows.values[j] != rows.modes[0][j] for j in binary), len(rows))
    return (binary[run], np.unique(codes, return_inverse=True)[1]) if run.stop else None


def count_dummies(table: Table) -> int:
    """How many columns will probably be absorbed, from a glance at the table."""
    values = table.take(np.arange(0, len(table), len(table) // _GLANCE + 1)).read()
    if not values.size:
        return 0
    run = _longest_run(values != np.median(values, axis=1, keepdims=True), values.shape[1])[0]
    return run.stop - run.start


def _longest_run(masks: Iterable[BoolArray], n_rows: int) -> tuple[slice, IntArray]:
    """Of masks that exclude each other; empty if it is too short. A row in none has the code 0."""
    best, start = slice(0, 0), 0
    best_codes = codes = np.zeros(n_rows, dtype=np.intp)
    for j, mask in enumerate(masks):
        if codes[mask].any():
            start, codes = j, np.zeros_like(codes)
        codes[mask] = j + 1
        if j + 1 - start >= max(best.stop - best.start + 1, _FEWEST_DUMMIES):
            best, best_codes = slice(start, j + 1), codes
    return best, best_codes


@dataclass(frozen=True)
class Levels:
    """Orthonormal dummies: a row has ``loadings`` in the column of its code, and 0 elsewhere."""

    codes: IntArray
    loadings: FloatArray

    @classmethod
    def of(cls, codes: IntArray, weights: FloatArray) -> Levels:
        return cls(codes, np.sqrt(weights / np.bincount(codes, weights)[codes]))

    @cached_property
    def dummies(self) -> sparse.csr_array:
        """Shape (levels, rows)."""
        return sparse.csr_array((self.loadings, (self.codes, np.arange(len(self.codes)))))

    def fit(self, points: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The coefficients, of shape (columns, levels), and each level's ridged mass."""
        masses = self.dummies @ (self.loadings * weights) + RIDGE
        return (self.dummies @ (points * weights).T).T / masses, masses

    def sweep(self, points: FloatArray, means: FloatArray) -> FloatArray:
        return points - means.take(self.codes, axis=1) * self.loadings


@dataclass(frozen=True, kw_only=True)
class LevelledData(WhitenedData):
    """Rows whose ``points`` are orthogonal to a category, which is given too. Never subsampled."""

    levels: Levels

    @property
    def n_absorbed(self) -> int:
        return self.levels.dummies.shape[0]

    def fit(self, weights: FloatArray | BoolArray) -> SubsetFits:
        parts = []
        for weight in weights.astype(float):
            means, masses = self.levels.fit(self.points, weight)
            within = self.levels.sweep(self.points, means)
            # The second term is what the ridge on the dummies adds.
            parts.append(((within * weight) @ within.T + RIDGE * means @ means.T, means, masses))
        grams, means, masses = map(np.array, zip(*parts, strict=True))
        fits = solve_grams(grams + RIDGE * np.eye(len(self.points)), self.n_given)
        return replace(fits, level_means=means, level_masses=masses)

    def swept(self, fits: SubsetFits, which: int = 0) -> FloatArray:
        assert fits.level_means is not None
        return self.levels.sweep(self.points, fits.level_means[which])

    def distances(self, fits: SubsetFits) -> FloatArray:
        return self._lengths(fits, slice(self.n_given, None))

    def leverages(self, fits: SubsetFits) -> FloatArray:
        assert fits.level_masses is not None
        own = self.levels.loadings**2 / fits.level_masses.take(self.levels.codes, axis=1)
        return own + self._lengths(fits, slice(self.n_given))

    def _lengths(self, fits: SubsetFits, part: slice) -> FloatArray:
        images = (whitener[part] @ self.swept(fits, i) for i, whitener in enumerate(fits.whiteners))
        return np.array([dot(image, image) for image in images])

    def level_part(self, targets: FloatArray) -> FloatArray:
        sums = (self.levels.dummies @ targets.T).T
        return sums.take(self.levels.codes, axis=-1) * self.levels.loadings

    def without_levels(self, values: FloatArray, weights: FloatArray) -> FloatArray:
        return self.levels.sweep(values, self.levels.fit(values, weights)[0])
