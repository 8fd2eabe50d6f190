"""Small ellipsoids that cover a given number of rows, for the minimum volume ellipsoid."""

from __future__ import annotations

import numpy as np

from .._utils.arrays import BoolArray, FloatArray
from .c_steps import Cloud, SubsetFits, nearest

_WEIGHT_UPDATES = 25


def log_volumes(cloud: Cloud, fits: SubsetFits, size: int) -> FloatArray:
    """Twice the log volume, less a constant, of each fit's ellipsoid grown over ``size`` rows."""
    radii = np.partition(cloud.distances(fits), size - 1, axis=1)[:, size - 1]
    return fits.log_dets + cloud.n_free * np.log(np.maximum(radii, np.finfo(float).tiny))


def enclose(cloud: Cloud, subsets: BoolArray, updates: int = _WEIGHT_UPDATES) -> SubsetFits:
    """Approach the least ellipsoid around each subset, by Titterington's (1978) algorithm.

    That ellipsoid has the shape of a weighted covariance. Multiplying each weight by the row's
    distance moves the weights onto the few rows that touch it.
    """
    weights = subsets.astype(float)
    for _ in range(updates):
        weights *= cloud.distances(cloud.fit(weights)) + np.finfo(float).eps
        weights /= weights.max(axis=1, keepdims=True)
    return cloud.fit(weights)


def shrink(
    cloud: Cloud, fits: SubsetFits, size: int, steps: int, updates: int = _WEIGHT_UPDATES
) -> SubsetFits:
    """Replace each ellipsoid by the least one around the rows it covers, while that is smaller."""
    volumes = log_volumes(cloud, fits, size)
    for _ in range(steps):
        trial = enclose(cloud, nearest(cloud.distances(fits), size), updates)
        trial_volumes = log_volumes(cloud, trial, size)
        smaller = trial_volumes < volumes - 1e-9
        if not smaller.any():
            break
        fits = SubsetFits(
            np.where(smaller[:, None, None], trial.whiteners, fits.whiteners),
            np.where(smaller, trial.log_dets, fits.log_dets),
        )
        volumes = np.where(smaller, trial_volumes, volumes)
    return fits
