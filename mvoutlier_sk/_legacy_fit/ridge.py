"""Cross-fitted Bayesian ridge regression, with a prior variance for each group of features.

The variances are learned by MacKay's (1992) updates, so a group that explains nothing is shrunk
away. Each fold gets its own coefficients, from the other folds alone.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from .._legacy.flexible.cross_fit import CrossFit, fold_slices
from .._utils.arrays import FloatArray, IntArray

_UPDATES = 4
# How many coefficients' worth of evidence a group borrows from its family: the first, plus the
# second over the number of rows. Few rows would pick their features by chance.
_POOLING, _POOLING_FOR_FEW = 0.3, 1_500
# Among so few rows, one sways the variances enough to flatter its own residual, and new rows then
# get p-values that are too small. So each fold learns its own.
_FEW_ROWS = 500
_WIDEST, _NARROWEST = 100.0, 1e-12  # prior variances, for a standardized response
_LEAST_NOISE = 1e-10


@dataclass(frozen=True)
class Prior:
    """Feature 0 is the intercept, in a group of its own."""

    groups: IntArray  # of each feature
    families: IntArray  # of each group
    variances: FloatArray  # of each group, with a first axis if each fold has its own


def fit_ridge(
    features: FloatArray,
    target: FloatArray,
    weights: FloatArray,
    folds: IntArray,
    n_folds: int,
    prior: Prior,
    *,
    n_rows: float,
    with_variance: bool = False,
) -> tuple[CrossFit, Prior]:
    """The fit and the learned prior. ``n_rows`` counts the rows that the weights leave in."""
    width, root = len(features), np.sqrt(weights)
    moments = np.empty((n_folds, width + 1, width + 1))
    for fold, rows in enumerate(fold_slices(folds, n_folds)):
        block = np.empty((width + 1, rows.stop - rows.start))
        np.multiply(features[:, rows], root[rows], out=block[:width])
        block[width] = target[rows] * root[rows]
        moments[fold] = block @ block.T
    total = moments.sum(axis=0)
    if len(target) < _FEW_ROWS:
        starts = np.broadcast_to(prior.variances, (n_folds, len(prior.families)))
        counts = np.maximum(n_rows * (1 - np.bincount(folds, None, n_folds) / len(folds)), 1.0)
        learned = [
            _learn_prior(total - own, replace(prior, variances=start), count)
            for own, start, count in zip(moments, starts, counts, strict=True)
        ]
        prior = replace(prior, variances=np.array([variances for variances, _ in learned]))
    else:
        learned = [_learn_prior(total, prior, n_rows)] * n_folds
        prior = replace(prior, variances=learned[0][0])
    coefficients = np.empty((n_folds, width))
    roots = np.empty((n_folds, width, width), dtype=np.float32) if with_variance else None
    for fold, (variances, noise) in enumerate(learned):
        scales = np.sqrt(variances[prior.groups])
        factor, scaled = _solve(total - moments[fold], scales, noise)
        coefficients[fold] = scaled * scales
        if roots is not None:
            roots[fold] = lapack.dtrtri(factor, lower=True)[0] * scales
    return CrossFit(coefficients, roots), prior


def _solve(moments: FloatArray, scales: FloatArray, noise: float) -> tuple[FloatArray, FloatArray]:
    """The Cholesky factor of the posterior precision, and the mean, in units of the prior."""
    precision = moments[:-1, :-1] * np.outer(scales, scales / noise)
    diagonal = np.einsum("ii->i", precision)
    diagonal += 1 + 1e-11 * diagonal  # the second term outweighs the rounding of the moments
    factor, failed = lapack.dpotrf(precision.T, lower=True)
    if failed:
        spectrum, axes = np.linalg.eigh(precision)
        floor = max(1.0, 1e-10 * spectrum[-1])
        factor = np.linalg.cholesky((axes * np.maximum(spectrum, floor)) @ axes.T)
    return factor, lapack.dpotrs(factor, moments[-1, :-1] * scales / noise, lower=True)[0]


def _learn_prior(moments: FloatArray, prior: Prior, n_rows: float) -> tuple[FloatArray, float]:
    """The groups' variances, and that of the noise."""
    pooling = _POOLING + _POOLING_FOR_FEW / n_rows
    variances, groups, families = prior.variances, prior.groups, prior.families
    least = _LEAST_NOISE * moments[0, 0] / n_rows + 1e-300
    noise = max(0.1 * moments[-1, -1] / n_rows, least)
    for update in range(_UPDATES + 1):
        scales = np.sqrt(variances[groups])
        factor, scaled = _solve(moments, scales, noise)
        inverse = lapack.dtrtri(factor, lower=True)[0]
        determined = np.clip(1 - np.einsum("ij,ij->j", inverse, inverse), 0, 1)
        errors = np.append(scaled * scales, -1.0)
        noise = max(errors @ moments @ errors / max(n_rows - determined.sum(), 1.0), least)
        if not update:
            continue  # the first noise was a guess
        size, count = np.bincount(groups, errors[:-1] ** 2), np.bincount(groups, determined)
        pooled = np.bincount(families, size) / (np.bincount(families, count) + 1e-12)
        variances = (size + pooling * pooled[families]) / (count + pooling)
        variances = np.clip(variances, _NARROWEST, _WIDEST)
        variances[0] = _WIDEST
    return variances, float(noise)
