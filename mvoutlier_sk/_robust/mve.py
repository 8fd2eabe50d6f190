"""Small ellipsoids that cover a given number of rows, for the minimum volume ellipsoid."""

from __future__ import annotations

import numpy as np

from .._utils.arrays import BoolArray, FloatArray
from .c_steps import SubsetFits, WhitenedData, nearest

_WEIGHT_UPDATES = 25


def log_volumes(whitened: WhitenedData, fits: SubsetFits, size: int) -> FloatArray:
    """Twice the log volume, less a constant, of each fit's ellipsoid grown over ``size`` rows."""
    radii = np.partition(whitened.distances(fits), size - 1, axis=1)[:, size - 1]
    return fits.log_dets + whitened.n_free * np.log(np.maximum(radii, np.finfo(float).tiny))


def enclose(
    whitened: WhitenedData, subsets: BoolArray, updates: int = _WEIGHT_UPDATES
) -> SubsetFits:
    """Approach the least ellipsoid around each subset, by Titterington's (1978) algorithm.

    That ellipsoid has the shape of a weighted covariance. Multiplying each weight by the row's
    distance moves the weights onto the few rows that touch it.
    """
    weights = subsets.astype(float)
    for _ in range(updates):
        weights *= whitened.distances(whitened.fit(weights)) + np.finfo(float).eps
        weights /= weights.max(axis=1, keepdims=True)
    return whitened.fit(weights)


def shrink(
    whitened: WhitenedData, fits: SubsetFits, size: int, steps: int, updates: int = _WEIGHT_UPDATES
) -> SubsetFits:
    """Replace each ellipsoid by the least one around the rows it covers, while that is smaller."""
    volumes = log_volumes(whitened, fits, size)
    for _ in range(steps):
        trial = enclose(whitened, nearest(whitened.distances(fits), size), updates)
        trial_volumes = log_volumes(whitened, trial, size)
        smaller = trial_volumes < volumes - 1e-9
        if not smaller.any():
            break
        fits = fits.joined(trial).pick(np.arange(len(smaller)) + len(smaller) * smaller)
        volumes = np.where(smaller, trial_volumes, volumes)
    return fits
