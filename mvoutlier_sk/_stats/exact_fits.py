"""What a singular core means: gross outliers, a true relation with exceptions, or mere ties."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .arrays import FloatArray
from .concentration import RIDGE, Cloud, SubsetFits, nearest
from .screening import Frame, Rows, near_a_tie

_FEW = 0.2  # the share of rows that may be off an exact relation among discrete values
_ON_PLANE = 3e-4  # in standard deviations of all the rows; well above a singular core's spread


def resolve_flat_core(rows: Rows, frame: Frame, cores: list[SubsetFits], size: int) -> Rows | None:
    """What to search next if a core lies on a hyperplane, and None if none does."""
    for core in cores:
        departures = _departures(frame.cloud, core, size)
        if departures is None or not size <= np.count_nonzero(departures == 0) < len(rows):
            continue
        departures = frame.restore(departures)
        flat = rows.take(departures == 0)
        exact = _exact_responses(flat) - _exact_responses(rows)
        # Either gross outliers made ordinary rows look flat, or a true relation has exceptions.
        if not exact or len(flat) >= (1 - _FEW) * len(rows):
            return flat
        column = max(exact)
        if 2 * len(np.unique(flat.values[column])) > len(flat):
            return flat
        # Counts and ratings often agree exactly, and the rows that do not are no outliers.
        return replace(rows.take(near_a_tie(departures)), unsearched=(*rows.unsearched, column))
    return None


def _departures(cloud: Cloud, core: SubsetFits, size: int) -> FloatArray | None:
    """Each row's distance from the hyperplane of a singular core, 0 for the rows on it."""
    if not _is_singular(cloud, core):
        return None
    # A fit to a sample has smaller cross-products, and so looks singular sooner than it is.
    core = cloud.fit(nearest(cloud.distances(core), size))
    if not _is_singular(cloud, core):
        return None
    normal = np.linalg.svd(core.whiteners[0, cloud.n_given :], full_matrices=False)[2][0]
    departures = np.abs(normal @ cloud.points) * np.sqrt(len(cloud))
    return np.where(departures > _ON_PLANE, departures, 0.0)


def _is_singular(cloud: Cloud, core: SubsetFits) -> bool:
    return bool(np.sum(core.whiteners[0, cloud.n_given :] ** 2) > 0.1 / RIDGE)


def _exact_responses(rows: Rows) -> set[int]:
    first = 1 + rows.fit.n_predictors
    return {rows.searched[j - first] for j in rows.fit.columns.dropped if j >= first}
