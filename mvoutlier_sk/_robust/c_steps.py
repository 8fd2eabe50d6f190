"""Concentration steps (Rousseeuw and Van Driessen, 1999), for many subsets at once.

A step fits the rows of a subset and then keeps the rows nearest to that fit. It never raises the
determinant of the residual covariance. A subset is a mask, and a batch of them a 2-D mask.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from .._utils.arrays import BoolArray, FloatArray, IntArray, dot

# Added to the diagonal of every subset's cross-products, which are at most 1. A singular subset
# then has a finite fit, from which rows off its hyperplane are very far.
RIDGE = 1e-12
_MAX_PRODUCT_CELLS = 2**19
_BLOCK_CELLS = 2**15
WIDE = 40  # columns; from here on the arithmetic outweighs the calls, and random starts are unclean


@dataclass(frozen=True)
class WhitenedData:
    """Rows in whitened coordinates, of shape (columns, rows).

    The first ``n_given`` coordinates are regressed out, and distances are measured in the rest.
    With the intercept alone given, the criterion is the minimum covariance determinant; with all
    the predictors given it is multivariate least trimmed squares. ``tied`` marks the rows that
    share a response's commonest value, where that value is very common.
    """

    points: FloatArray
    n_given: int
    tied: BoolArray | None = None

    def __len__(self) -> int:
        return self.points.shape[1]

    @property
    def n_absorbed(self) -> int:
        """Given columns that are not among the points; see ``LevelledData``."""
        return 0

    @property
    def n_columns(self) -> int:
        return len(self.points) + self.n_absorbed

    @property
    def rank(self) -> int:
        return self.n_given + self.n_absorbed

    @property
    def n_free(self) -> int:
        return len(self.points) - self.n_given

    @property
    def is_wide(self) -> bool:
        return len(self.points) > WIDE

    def swept(self, fits: SubsetFits, which: int = 0) -> FloatArray:
        """The points less what one fit's absorbed columns explain."""
        return self.points

    def level_part(self, targets: FloatArray) -> FloatArray | float:
        """The projection of each target, a value for each row, on the absorbed columns."""
        return 0.0

    def without_levels(self, values: FloatArray, weights: FloatArray) -> FloatArray:
        return values

    def take(self, rows: IntArray) -> WhitenedData:
        tied = None if self.tied is None else self.tied[rows]
        return WhitenedData(self.points.take(rows, axis=1), self.n_given, tied)

    def given(self, n_given: int) -> WhitenedData:
        return replace(self, n_given=n_given)

    @cached_property
    def whole(self) -> SubsetFits:
        """The fit to all the rows."""
        return self.fit(np.ones((1, len(self)), dtype=bool))

    @cached_property
    def _products(self) -> FloatArray:
        return (self.points[:, None] * self.points).reshape(-1, len(self)).T

    def cross_products(self, weights: FloatArray | BoolArray) -> FloatArray:
        """One ridged matrix of weighted cross-products for each row of ``weights``."""
        d = self.n_columns
        if len(weights) > 1 and d * d * len(self) <= _MAX_PRODUCT_CELLS:
            grams = (weights.astype(float) @ self._products).reshape(-1, d, d)
        elif self.is_wide and weights.dtype == bool:
            grams = np.array([self._gram_of(mask) for mask in weights])
        else:
            grams = np.zeros((len(weights), d, d))
            for block in self._blocks():
                part = self.points[:, block]
                for gram, weight in zip(grams, weights[:, block].astype(float), strict=True):
                    gram += (part * weight) @ part.T
        return grams + RIDGE * np.eye(d)

    @cached_property
    def _by_row(self) -> tuple[FloatArray, FloatArray]:
        """The points with a line for each row, and the cross-products of them all."""
        return np.ascontiguousarray(self.points.T), self.points @ self.points.T

    def _gram_of(self, mask: BoolArray) -> FloatArray:
        """From the subset's rows or from the others, whichever are fewer."""
        rows, total = self._by_row
        is_most = 2 * np.count_nonzero(mask) > len(mask)
        part = rows[mask != is_most]
        return total - part.T @ part if is_most else part.T @ part

    def fit(self, weights: FloatArray | BoolArray) -> SubsetFits:
        return solve_grams(self.cross_products(weights), self.n_given)

    def distances(self, fits: SubsetFits) -> FloatArray:
        """e'S⁻¹e of every row from every fit: shape (fits, rows)."""
        if self.is_wide and self.n_free > self.n_given:
            return self._triangular_norms(fits, self.n_given, self.n_columns)
        return self._squared_norms(fits.whiteners[:, self.n_given :])

    def leverages(self, fits: SubsetFits) -> FloatArray:
        if self.n_given > WIDE:
            return self._triangular_norms(fits, 0, self.n_given)
        return self._squared_norms(fits.whiteners[:, : self.n_given])

    def _triangular_norms(self, fits: SubsetFits, start: int, stop: int) -> FloatArray:
        """Whiteners are triangular, which halves the work."""
        norms = np.empty((len(fits.log_dets), len(self)))
        for norm, whitener in zip(norms, fits.whiteners, strict=True):
            upper = np.asfortranarray(whitener[:stop, :stop].T)
            images = blas.dtrmm(1.0, upper, self.points[:stop].T, side=1).T[start:]
            norm[:] = dot(images, images)
        return norms

    def _squared_norms(self, maps: FloatArray) -> FloatArray:
        count, dims, _ = maps.shape
        stacked = maps.reshape(count * dims, self.n_columns)
        norms = np.empty((count, len(self)))
        for block in self._blocks():
            part = self.points[:, block]
            images = (stacked @ part).reshape(count, dims, part.shape[1])
            np.einsum("sjn,sjn->sn", images, images, out=norms[:, block])
        return norms

    def _blocks(self) -> list[slice]:
        size = max(_BLOCK_CELLS // self.n_columns, 512)
        return [slice(start, start + size) for start in range(0, len(self), size)]


@dataclass(frozen=True)
class SubsetFits:
    """Least-squares fits to subsets. They apply to any table in the same coordinates."""

    whiteners: FloatArray  # inverse Cholesky factors of the cross-products
    log_dets: FloatArray  # of the residual cross-products S
    level_means: FloatArray | None = None
    level_masses: FloatArray | None = None

    def _arrays(self) -> list[FloatArray]:
        return [part for f in fields(self) if (part := getattr(self, f.name)) is not None]

    def pick(self, which: IntArray) -> SubsetFits:
        return SubsetFits(*(part[which] for part in self._arrays()))

    def joined(self, other: SubsetFits) -> SubsetFits:
        return SubsetFits(*map(np.concatenate, zip(self._arrays(), other._arrays(), strict=True)))


def solve_grams(grams: FloatArray, n_given: int) -> SubsetFits:
    factors = np.linalg.cholesky(grams)
    pivots = np.diagonal(factors, axis1=1, axis2=2)[:, n_given:]
    return SubsetFits(_invert_lower(factors), 2 * np.log(pivots).sum(axis=1))


def _invert_lower(factors: FloatArray) -> FloatArray:
    """Forward substitution across the batch; NumPy has no batched triangular solver."""
    count, d, _ = factors.shape
    if count < 4 * d:
        return np.array([lapack.dtrtri(factor, lower=True)[0] for factor in factors])
    inverses = np.zeros_like(factors)
    for j in range(d):
        inverses[:, j, :j] = -(factors[:, j : j + 1, :j] @ inverses[:, :j, :j])[:, 0]
        inverses[:, j, j] = 1.0
        inverses[:, j] /= factors[:, j, j : j + 1]
    return inverses


def nearest(distances: FloatArray, size: int) -> BoolArray:
    """Masks of exactly the ``size`` least entries of each row; of tied entries, the first."""
    limits = np.partition(distances, size - 1, axis=1)[:, size - 1 : size]
    masks = distances <= limits
    if np.count_nonzero(masks) > size * len(masks):
        tied = distances == limits
        room = size - (masks & ~tied).sum(axis=1, keepdims=True)
        masks &= ~tied | (tied.cumsum(axis=1) <= room)
    return masks


def concentrate(
    whitened: WhitenedData, fits: SubsetFits, size: int, steps: int, tolerance: float = 0.0
) -> tuple[BoolArray, SubsetFits]:
    """Take up to ``steps`` steps, ending once no log determinant falls by over ``tolerance``."""
    previous = np.full(len(fits.log_dets), np.inf)
    for _ in range(steps):
        subsets = nearest(whitened.distances(fits), size)
        fits = whitened.fit(subsets)
        if (previous - fits.log_dets <= tolerance).all():
            break
        previous = fits.log_dets
    return subsets, fits


def exchange(
    whitened: WhitenedData, subset: BoolArray, swaps: int = 50, candidates: int = 24
) -> BoolArray:
    """Swap single rows across the subset's edge while that lowers the determinant (Hawkins, 1994).

    A member pulls the fit towards itself, so concentration can stop where a swap still gains.
    """
    subset, given = subset.copy(), whitened.n_given
    for _ in range(swaps):
        points = whitened.fit(subset[None]).whiteners[0] @ whitened.points
        order = np.argsort(dot(points[given:], points[given:]))
        leaving, entering = order[subset[order]][-candidates:], order[~subset[order]][:candidates]
        out, into = points[:, leaving], points[:, entering]
        whole, design = _swap_ratios(out, into), _swap_ratios(out[:given], into[:given])
        ratios = np.divide(whole, design, out=np.ones_like(whole), where=design > 1e-3)
        if ratios.min(initial=1.0) > 1 - 1e-9:
            break
        i, j = np.unravel_index(ratios.argmin(), ratios.shape)
        subset[leaving[i]], subset[entering[j]] = False, True
    return subset


def _swap_ratios(out: FloatArray, into: FloatArray) -> FloatArray:
    """det(I - aa' + bb') for each whitened row a that leaves and each b that enters."""
    return np.outer(1 - np.sum(out**2, axis=0), 1 + np.sum(into**2, axis=0)) + (out.T @ into) ** 2


def best_distinct(criteria: FloatArray, count: int) -> IntArray:
    """Positions of the least few criteria, taking once a subset that several starts reached."""
    order = np.argsort(criteria, kind="stable")
    return order[np.diff(criteria[order], prepend=-np.inf) > 1e-9][:count]


def random_subsets(n_rows: int, size: int, count: int, rng: np.random.Generator) -> BoolArray:
    return nearest(rng.random((count, n_rows)), size)


def half_spaces(whitened: WhitenedData, pivots: IntArray, size: int) -> BoolArray:
    """For each pivot row, the rows that project lowest on its direction.

    A cluster of outliers that holds the pivot lies at the other end. Unlike a random subset, such
    a start is about as likely to be clean with many columns as with few.
    """
    free = whitened.points[whitened.n_given :]
    return nearest(free[:, pivots].T @ free, size)


def h_subset_size(n_rows: int, n_columns: int) -> int:
    """The size with the highest breakdown point; ``n_columns`` counts the intercept."""
    return min(n_rows, (n_rows + n_columns + 1) // 2)


def rows_needed(n_columns: int) -> int:
    """With fewer, an h-subset is nearly all the rows; ``n_columns`` counts the intercept."""
    return n_columns + max(4, n_columns // 2)
