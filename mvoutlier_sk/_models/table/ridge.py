"""Bayesian ridge regression that can leave out any row and any features without a refit.

The posterior covariance V holds every such refit. Dropping the features m moves the coefficients
by -V[:, m] V[m, m]⁻¹ β[m], and adds β[m]' V[m, m]⁻¹ β[m] to the sum of squares. Dropping a row
is Sherman and Morrison's update. The prior variances are learned by MacKay's (1992) rule.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._storage import stored
from ..._utils.arrays import BoolArray, FloatArray, IntArray, places_with_any

_BLOCK_CELLS = 2**20
_FEW_ROWS = 4  # sorting so few by their masks would take longer than filling each
_NUDGE = 1e-10  # of a variance, so that collinear features can be masked together
_LEAST_ROOM = 1e-4  # of 1 - h
# How many coefficients' worth of evidence a group borrows from its family: the first, plus the
# second over the number of rows. Few rows would pick their features by chance.
_POOLING, _POOLING_FOR_FEW = 0.3, 300
_WIDEST = 100.0


@dataclass(frozen=True)
class Prior:
    """A variance for each group of features. Feature 0 is the intercept, in a group of its own."""

    groups: IntArray  # of each feature
    families: IntArray  # of each group
    variances: FloatArray
    floors: FloatArray


@dataclass(frozen=True)
class OwnShare:
    """What each training row gave to a fit, so that it can be taken out again."""

    directions: FloatArray  # V x
    gains: FloatArray  # w r / (1 - h), with a column for each target
    inflations: FloatArray  # w / (1 - h)


class Prediction(NamedTuple):
    features: FloatArray  # with the masked ones at their expected values
    mean: FloatArray  # (rows, targets)
    variance: FloatArray  # of the mean
    lost: FloatArray  # the variance that the masked features would have explained


@stored("ridge")
@dataclass(frozen=True)
class Ridge:
    coefficients: FloatArray  # (features, targets)
    covariance: FloatArray
    total_weight: float

    def predict(
        self,
        features: FloatArray,
        masked: BoolArray | None,
        own: OwnShare | None = None,
        rows: IntArray | slice = slice(None),
    ) -> Prediction:
        """It overwrites masked ``features``. ``rows`` places them among the training rows."""
        lost = np.zeros(len(features)) if masked is None else self.fill(features, masked)
        mean, products = features.dot(self.coefficients), self.covariance.dot(features.T)
        products *= features.T
        variance = np.maximum(np.add.reduce(products), 0.0)
        if own is not None:
            overlap = np.einsum("ij,ij->i", features, own.directions[rows])
            mean -= overlap[:, None] * own.gains[rows]
            variance += overlap**2 * own.inflations[rows]
        return Prediction(features, mean, variance, lost)

    def fill(self, features: FloatArray, masked: BoolArray) -> FloatArray:
        """Set the masked features to what the others predict, and return the variance lost."""
        lost, rows = np.zeros(len(features)), places_with_any(masked)
        if len(rows) > _FEW_ROWS:
            lost[rows] = self._fill_by_pattern(features, masked, rows)
        else:
            for row in rows.tolist():
                lost[row] = self._fill_row(features[row], masked[row].nonzero()[0])
        return np.maximum(lost, 0) / (self.total_weight * self.n_targets)

    @cached_property
    def _padded(self) -> tuple[FloatArray, FloatArray]:
        """The nudged covariance and the coefficients, with a feature that nothing depends on."""
        covariance = np.pad(self.covariance + _NUDGE * np.diag(np.diag(self.covariance)), (0, 1))
        return covariance, np.pad(self.coefficients, ((0, 1), (0, 0)))

    def _fill_row(self, features: FloatArray, places: IntArray) -> float:
        features[places] = 0.0
        lines, beta = self._padded[0].take(places, 0), self.coefficients.take(places, 0)
        sides = np.concatenate([lines[:, :-1] @ features[:, None], beta], axis=1)
        solved = lapack.dgesv(lines.take(places, 1), sides)[2]
        features[places] = -solved[:, 0]
        return float(np.vdot(beta, solved[:, 1:]))

    def _fill_by_pattern(
        self, features: FloatArray, masked: BoolArray, rows: IntArray
    ) -> FloatArray:
        (covariance, coefficients), width = self._padded, len(self.covariance)
        lost = np.empty(len(rows))
        filled = np.zeros((len(rows), width + 1))
        filled[:, :width] = np.where(masked[rows], 0.0, features[rows])
        pull = filled @ covariance
        for some, which, places in _patterns(masked[rows]):
            blocks = covariance[places[:, :, None], places[:, None, :]]
            diagonal = np.einsum("ijj->ij", blocks)
            diagonal += places == width  # the padding, which brings the patterns to one size
            inverses, beta = np.linalg.inv(blocks), coefficients[places]
            lost[some] = np.sum(beta * (inverses @ beta), axis=(1, 2))[which]
            at = some[:, None], places[which]
            if len(places) == 1:
                filled[at] = -pull[at] @ inverses[0]
            else:
                filled[at] = -np.einsum("ijk,ik->ij", inverses[which], pull[at])
        features[rows] = filled[:, :width]
        return lost

    @property
    def n_targets(self) -> int:
        return int(self.coefficients.shape[1])

    def own_share(self, features: FloatArray, targets: FloatArray, weights: FloatArray) -> OwnShare:
        directions = (self.covariance @ features.T).T
        room = 1 - weights * np.einsum("ij,ij->i", directions, features)
        inflations = weights / np.maximum(room, _LEAST_ROOM)
        residuals = targets - features @ self.coefficients
        return OwnShare(directions, inflations[:, None] * residuals, inflations)


def _patterns(masked: BoolArray) -> Iterator[tuple[IntArray, IntArray, IntArray]]:
    """Some rows, the pattern of each, and each pattern's features, padded with their number."""
    counts, width = masked.sum(axis=1), masked.shape[1]
    packed = np.ascontiguousarray(np.packbits(masked, axis=1))
    keys = packed.view(np.dtype((np.void, packed.shape[1]))).ravel()
    sizes = np.ceil(np.log2(np.maximum(counts, 8))) if len(counts) > 40 else np.zeros(len(counts))
    for size in np.unique(sizes):
        rows = np.flatnonzero(sizes == size)
        most = int(counts[rows].max())
        step = max(_BLOCK_CELLS // most**2, 1)
        for some in (rows[start : start + step] for start in range(0, len(rows), step)):
            _, first, which = np.unique(keys[some], return_index=True, return_inverse=True)
            places = np.sort(np.where(masked[some[first]], np.arange(width), width), axis=1)
            yield some, which, places[:, :most]


def fit_ridge(
    features: FloatArray, targets: FloatArray, weights: FloatArray, prior: Prior, n_updates: int = 1
) -> tuple[Ridge, Prior]:
    """``weights`` are the precisions of the ``targets``, which have shape (rows, targets)."""
    root = np.sqrt(weights)[:, None]
    weighted = features * root
    gram, moments = weighted.T @ weighted, weighted.T @ (targets * root)
    pooling = _POOLING + _POOLING_FOR_FEW / max(int(np.count_nonzero(weights)), 1)
    for update in range(n_updates + 1):
        variances = prior.variances[prior.groups]
        covariance = _posterior_covariance(gram, variances)
        coefficients = covariance @ moments
        if update < n_updates:
            determined = np.clip(1 - np.diag(covariance) / variances, 0, 1)
            prior = _updated(prior, np.mean(coefficients**2, axis=1), determined, pooling)
    return Ridge(coefficients, covariance, float(weights.sum()) or 1.0), prior


def _posterior_covariance(gram: FloatArray, variances: FloatArray) -> FloatArray:
    scales = np.outer(*[np.sqrt(variances)] * 2)
    precision = gram * scales
    diagonal = np.einsum("ii->i", precision)
    diagonal += 1 + 1e-9 * diagonal  # the second term outweighs the rounding of the moments
    inverse = lapack.dtrtri(np.linalg.cholesky(precision), lower=True)[0]
    return np.asarray(inverse.T @ inverse * scales)


def _updated(prior: Prior, squares: FloatArray, determined: FloatArray, pooling: float) -> Prior:
    size, count = np.bincount(prior.groups, squares), np.bincount(prior.groups, determined)
    rate = size / (count + 1e-12)
    # On the scale of logarithms, so that one strong column does not unshrink all the others.
    logs = np.log(np.clip(rate, prior.floors, _WIDEST))
    pooled = np.exp(np.bincount(prior.families, logs) / np.maximum(np.bincount(prior.families), 1))
    variances = (size + pooling * pooled[prior.families]) / (count + pooling)
    variances = np.clip(variances, prior.floors, _WIDEST)
    variances[0] = _WIDEST
    return Prior(prior.groups, prior.families, variances, prior.floors)
