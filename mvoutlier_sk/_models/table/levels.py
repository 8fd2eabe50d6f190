"""A category given its row, by flexible discriminant analysis (Hastie and others, 1994).

The dummies are regressed on the row's features, and a softmax of the fitted values is calibrated
on rows that were left out of the regression.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from ..._storage import stored
from ..._utils.arrays import BoolArray, FloatArray, IntArray
from .design import Basis, Design, Rows
from .predictive import Categorical
from .ridge import OwnShare, Prediction, Ridge, fit_ridge

_NEWTON_STEPS, _MOST_ROWS = 8, 3000
_LEAST_NOISE = 0.002


@stored("level_model")
@dataclass(frozen=True)
class LevelModel:
    column: int
    shares: FloatArray  # of each level, and last that of a new one
    design: Design
    ridge: Ridge | None  # None where the levels are too many, and only their shares are known
    noise: float
    calibration: FloatArray  # an intercept for each level, and then the slope
    exception_share: float
    explained: float
    strongest: list[int]

    @property
    def inputs(self) -> IntArray:
        return self.design.inputs

    def predict(
        self, basis: Basis, rows: Rows, which: IntArray | slice, masked: BoolArray
    ) -> Categorical:
        if self.ridge is None:
            return Categorical(self.shares, np.empty((len(masked), 0)), self.exception_share)
        own = None if rows.own is None else rows.own[self.column]
        found = self.ridge.predict(*self.design.matrix(basis, rows, which, masked), own, which)
        count = self.ridge.n_targets
        logits = _logits(self.calibration, *_scores(found, self.noise), self.shares[:count])
        return Categorical(self.shares, softmax(logits, axis=1), self.exception_share)


def fit_level_model(
    column: int,
    counts: IntArray,
    n_modelled: int,
    design: Design,
    basis: Basis,
    rows: Rows,
    masked: BoolArray,
    weights: FloatArray,
) -> tuple[LevelModel, OwnShare | None]:
    """The first ``n_modelled`` levels are predicted. ``weights`` are chances of being clean."""
    shares = np.append(counts, 1) / (counts.sum() + 1)
    values = rows.values[:, column]
    weights = weights * (values < n_modelled)
    if n_modelled < 2 or not len(design.inputs) or not weights.any():
        blank = Design.of(basis, design.features[:1], [])
        return LevelModel(column, shares, blank, None, 1.0, np.empty(0), 0.0, 0.0, []), None
    targets = (values[:, None] == np.arange(n_modelled)).astype(float)
    features, absent = design.matrix(basis, rows, slice(None), masked)
    excess = np.where(masked, 0.0, rows.excess)[:, design.inputs]
    say = weights / (1 + np.sum(excess**2, axis=1))
    lost: FloatArray = np.zeros(len(values))
    plain = noise = max(
        float(np.mean(shares[:n_modelled] * (1 - shares[:n_modelled]))), _LEAST_NOISE
    )
    prior = design.first_prior()
    if absent is not None:
        features[absent] = 0.0
    for _ in range(2):
        precisions = say / (noise + lost)
        ridge, prior = fit_ridge(features, targets, precisions, prior)
        own = ridge.own_share(features, targets, precisions)
        found = ridge.predict(features, absent, own)
        errors = np.mean((targets - found.mean) ** 2, axis=1)
        noise, lost = max(float(say @ errors / say.sum()), _LEAST_NOISE), found.lost
    scores, sureness = (part[:_MOST_ROWS] for part in _scores(found, noise))
    calibration = _calibrate(
        scores, sureness, targets[:_MOST_ROWS], weights[:_MOST_ROWS], shares[:n_modelled]
    )
    explained = max(1 - noise / plain, 0.0)
    strongest = design.strongest(features[:500] * ridge.coefficients[:, 0], {})
    return LevelModel(
        column, shares, design, ridge, noise, calibration, 0.0, explained, strongest
    ), own


def _scores(found: Prediction, noise: float) -> tuple[FloatArray, FloatArray]:
    """The fitted dummies, and the share of their say that masks and leverage leave them."""
    return np.clip(found.mean, -1, 2), (noise / (noise + found.variance + found.lost))[:, None]


def _logits(
    calibration: FloatArray, scores: FloatArray, sureness: FloatArray, shares: FloatArray
) -> FloatArray:
    return np.log(shares) + sureness * (calibration[:-1] + calibration[-1] * (scores - shares))


def _calibrate(
    scores: FloatArray,
    sureness: FloatArray,
    targets: FloatArray,
    weights: FloatArray,
    shares: FloatArray,
) -> FloatArray:
    """Newton's method, under a weak prior that keeps separable levels finite."""
    count = len(shares)
    calibration, penalty = np.append(np.zeros(count), 2.0), np.append(np.full(count, 0.1), 0.01)
    lines = scores - shares
    for _ in range(_NEWTON_STEPS):
        chances = softmax(_logits(calibration, scores, sureness, shares), axis=1)
        misses = (targets - chances) * sureness * weights[:, None]
        gradient = np.append(misses.sum(axis=0), np.sum(misses * lines)) - penalty * calibration
        weighted = chances * sureness**2 * weights[:, None]
        centered = lines - np.sum(chances * lines, axis=1, keepdims=True)
        hessian = np.diag(np.append(weighted.sum(axis=0), np.sum(weighted * centered**2)) + penalty)
        hessian[:count, :count] -= weighted.T @ chances
        hessian[count, :count] = hessian[:count, count] = np.sum(weighted * centered, axis=0)
        step = np.linalg.solve(hessian, gradient)
        calibration += step / max(np.abs(step).max() / 3, 1.0)
    return calibration
