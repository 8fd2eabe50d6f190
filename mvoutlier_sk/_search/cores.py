"""Search for cores, the subsets of about half the rows that fit best, from many starts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._stats.arrays import BoolArray, FloatArray, IntArray
from .._stats.concentration import (
    Cloud,
    SubsetFits,
    best_distinct,
    concentrate,
    core_size,
    half_spaces,
    random_subsets,
)
from .._stats.ellipsoid import log_volumes, shrink
from .tasks import run_tasks

_STARTS_PER_TASK = 100
_FINALISTS = 10


@dataclass(frozen=True)
class Effort:
    """How hard to search. The answer depends on the starts and the seed, never on ``n_jobs``."""

    n_starts: int
    seed: int
    n_jobs: int | None = None


def subsample(cloud: Cloud, least: int, rows_per_column: int, seed: int) -> Cloud:
    """A random part of a large cloud. It keeps the coordinates, so its fits apply to the whole."""
    size = max(least, rows_per_column * cloud.n_columns)
    if len(cloud) <= size:
        return cloud
    rows = np.random.default_rng([seed, size]).choice(len(cloud), size, replace=False)
    return cloud.take(np.sort(rows))


def search_sample(cloud: Cloud, seed: int) -> Cloud:
    return subsample(cloud, 300, 10, seed)


def middle_sample(cloud: Cloud, seed: int) -> Cloud:
    return subsample(cloud, 1500, 50, seed)


def least_determinant(cloud: Cloud, size: int, effort: Effort) -> tuple[BoolArray, SubsetFits]:
    """The subset of ``size`` rows with the least determinant that the search reaches."""
    sample = search_sample(cloud, effort.seed)
    fits = sample.fit(_finalists(sample, scaled_size(size, cloud, sample), effort, by_volume=False))
    middle = middle_sample(cloud, effort.seed)
    if middle is not cloud:
        _, fits = concentrate(middle, fits, scaled_size(size, cloud, middle), 5)
        # A few steps on all the rows tell the finalists apart far better than a sample can.
        _, fits = concentrate(cloud, _pick(fits, best_distinct(fits.log_dets, 3)), size, 2)
        fits = _pick(fits, best_distinct(fits.log_dets, 1))
    subsets, fits = concentrate(cloud, fits, size, 100, tolerance=1e-6)
    best = best_distinct(fits.log_dets, 1)
    return subsets[best[0]], _pick(fits, best)


def least_volume(cloud: Cloud, size: int, effort: Effort) -> SubsetFits:
    """The shape of the smallest ellipsoid over ``size`` rows that the search reaches."""
    sample = search_sample(cloud, effort.seed)
    fits = sample.fit(_finalists(sample, scaled_size(size, cloud, sample), effort, by_volume=True))
    middle = middle_sample(cloud, effort.seed)
    covered = scaled_size(size, cloud, middle)
    if middle is not sample:
        _, fits = concentrate(middle, fits, covered, 3)
    fits = shrink(middle, fits, covered, steps=2)
    fits = _pick(fits, best_distinct(log_volumes(cloud, fits, size), 1))
    polished = shrink(middle, fits, covered, steps=2, updates=60)
    return min(polished, fits, key=lambda each: log_volumes(cloud, each, size)[0])


def rival_cores(cloud: Cloud, n_discrete: int, size: int, effort: Effort) -> list[SubsetFits]:
    """Fits to up to four cores, of which at least one should be free of outliers.

    Least trimmed squares can tilt through a cluster of bad leverage rows, and the joint
    determinant can miss outliers that are plain only in the residuals, so both are searched.
    A tight cluster can capture both winners; the rows that they leave out are then the clean ones.
    """
    sample = search_sample(cloud, effort.seed)
    size = scaled_size(size, cloud, sample)
    cores = []
    for n_given in sorted({cloud.n_given, n_discrete}):
        view = sample.given(n_given)
        finalists = _finalists(view, size, effort, by_volume=False)[:5]
        subsets, fits = concentrate(view, view.fit(finalists), size, 10)
        best = best_distinct(fits.log_dets, 1)
        cores.append(_pick(fits, best))
        cores.append(concentrate(view, view.fit(~subsets[best]), size, 3)[1])
    return cores


def scaled_size(size: int, cloud: Cloud, sample: Cloud) -> int:
    """The size of a core in a sample that matches ``size`` in the whole cloud."""
    return max(-(-size * len(sample) // len(cloud)), core_size(len(sample), cloud.n_columns))


def _pick(fits: SubsetFits, which: IntArray) -> SubsetFits:
    return SubsetFits(fits.whiteners[which], fits.log_dets[which])


def _finalists(cloud: Cloud, size: int, effort: Effort, by_volume: bool) -> BoolArray:
    tasks = [
        (first, min(_STARTS_PER_TASK, effort.n_starts - first))
        for first in range(0, effort.n_starts, _STARTS_PER_TASK)
    ]
    shared = (cloud.points, cloud.n_given, size, effort.seed, by_volume)
    results = list(run_tasks(_try_starts, shared, tasks, n_jobs=effort.n_jobs))
    subsets, criteria = (np.concatenate(parts) for parts in zip(*results, strict=True))
    return subsets[best_distinct(criteria, _FINALISTS)]


def _try_starts(
    shared: tuple[FloatArray, int, int, int, bool], task: tuple[int, int]
) -> tuple[BoolArray, FloatArray]:
    """Take a few steps from each of one task's starts, and return the best subsets reached."""
    points, n_given, size, seed, by_volume = shared
    first, count = task
    cloud = Cloud(points, n_given)
    rng = np.random.default_rng([seed, n_given, first])
    pivots = rng.permutation(len(cloud))[: count // 2]
    starts = [
        half_spaces(cloud, pivots, size),
        random_subsets(len(cloud), cloud.n_columns, count - len(pivots), rng),
    ]
    if first == 0:
        starts.append(np.ones((1, len(cloud)), dtype=bool))
    subsets, fits = concentrate(cloud, cloud.fit(np.concatenate(starts)), size, 3)
    if by_volume:
        criteria = log_volumes(cloud, shrink(cloud, fits, size, steps=1, updates=5), size)
    else:
        criteria = fits.log_dets
    best = best_distinct(criteria, _FINALISTS)
    return subsets[best], criteria[best]
