"""Search for h-subsets, the subsets of about half the rows that fit best, from many starts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._utils.arrays import BoolArray, FloatArray
from .._utils.parallel import run_tasks
from .._utils.progress import report
from .c_steps import (
    WIDE,
    SubsetFits,
    WhitenedData,
    best_distinct,
    concentrate,
    exchange,
    h_subset_size,
    half_spaces,
    random_subsets,
)
from .mve import log_volumes, shrink
from .projection_pursuit import revealing_halves

_STARTS_PER_TASK = 100
_CELLS_PER_TASK = 2**21  # each start holds a few square matrices, so wide tables take fewer
_FINALISTS = 10
_DIRECTED_STARTS = 3
_CHEAP = 5_000  # rows, up to which every finalist is taken to convergence


@dataclass(frozen=True)
class StartSettings:
    """How hard to search. The answer depends on the starts and the seed, never on ``n_jobs``."""

    n_starts: int
    seed: int
    n_jobs: int | None = None
    verbose: int = 0


def _subsample(whitened: WhitenedData, least: int, rows_per_column: int, seed: int) -> WhitenedData:
    """A random part of a large table. It keeps the coordinates, so its fits apply to the whole."""
    size = max(least, rows_per_column * whitened.n_columns)
    if len(whitened) <= size or whitened.n_absorbed:
        return whitened
    rows = np.random.default_rng([seed, size]).choice(len(whitened), size, replace=False)
    return whitened.take(np.sort(rows))


def _search_sample(whitened: WhitenedData, seed: int) -> WhitenedData:
    """The rows on which starts are tried."""
    return _subsample(whitened, 300, 10, seed)


def middle_sample(whitened: WhitenedData, seed: int) -> WhitenedData:
    """The rows on which the best few starts are followed up."""
    return _subsample(whitened, 1500, 50, seed)


def least_determinant(whitened: WhitenedData, size: int, starts: StartSettings) -> BoolArray:
    """The subset of ``size`` rows with the least determinant that the search reaches."""
    # A sample's best subsets share its quirks, so the determinant is worth a larger one.
    sample = _subsample(whitened, 600, 20, starts.seed)
    fits = sample.fit(_finalists(sample, scaled_size(size, whitened, sample), starts, count=40))
    middle = middle_sample(whitened, starts.seed)
    _, fits = concentrate(middle, fits, scaled_size(size, whitened, middle), 8)
    fits = fits.pick(best_distinct(fits.log_dets, _FINALISTS if len(whitened) <= _CHEAP else 3))
    if len(whitened) > _CHEAP:
        # A few steps on all the rows tell the finalists apart far better than a sample can.
        _, fits = concentrate(whitened, fits, size, 2)
        fits = fits.pick(best_distinct(fits.log_dets, 1))
    subsets, fits = concentrate(whitened, fits, size, 100, tolerance=1e-6)
    best = subsets[fits.log_dets.argmin()]
    return best if len(whitened) > _CHEAP or whitened.n_absorbed else exchange(whitened, best)


def least_volume(whitened: WhitenedData, size: int, starts: StartSettings) -> SubsetFits:
    """The shape of the smallest ellipsoid over ``size`` rows that the search reaches."""
    sample = _search_sample(whitened, starts.seed)
    covered = scaled_size(size, whitened, sample)
    fits = sample.fit(_finalists(sample, covered, starts, count=40, by_volume=True))
    fits = shrink(sample, fits, covered, steps=1, updates=8)
    fits = fits.pick(best_distinct(log_volumes(sample, fits, covered), 5))
    middle = middle_sample(whitened, starts.seed)
    covered = scaled_size(size, whitened, middle)
    if middle is not sample:
        _, fits = concentrate(middle, fits, covered, 3)
    fits = shrink(middle, fits, covered, steps=2)
    fits = fits.pick(best_distinct(log_volumes(whitened, fits, size), 1))
    polished = shrink(middle, fits, covered, steps=2, updates=60)
    return min(polished, fits, key=lambda each: log_volumes(whitened, each, size)[0])


def rival_h_subsets(
    whitened: WhitenedData, n_discrete: int, size: int, starts: StartSettings
) -> list[SubsetFits]:
    """Fits to up to four h-subsets, of which at least one should be free of outliers.

    Least trimmed squares can tilt through a cluster of bad leverage rows, and the joint
    determinant can miss outliers that are plain only in the residuals, so both are searched.
    A tight cluster can capture both winners; the rows that they leave out are then the clean ones.
    """
    sample = _search_sample(whitened, starts.seed)
    size = scaled_size(size, whitened, sample)
    h_subsets = []
    for n_given in sorted({whitened.n_given, n_discrete}):
        view = sample.given(n_given)
        finalists = _finalists(view, size, starts, count=5)
        subsets, fits = concentrate(view, view.fit(finalists), size, 4 if view.is_wide else 10)
        best = best_distinct(fits.log_dets, 1)
        h_subsets.append(fits.pick(best))
        h_subsets.append(concentrate(view, view.fit(~subsets[best]), size, 3)[1])
    return h_subsets


def scaled_size(size: int, whitened: WhitenedData, sample: WhitenedData) -> int:
    """The size of an h-subset in a sample that matches ``size`` in the whole table."""
    return max(
        -(-size * len(sample) // len(whitened)), h_subset_size(len(sample), whitened.n_columns)
    )


def count_starts(n_starts: int, n_columns: int) -> int:
    """A wide table's random starts are dear and almost never clean; directed ones replace them."""
    return n_starts if n_columns <= WIDE else -(-n_starts * WIDE**2 // n_columns**2)


def _finalists(
    whitened: WhitenedData, size: int, starts: StartSettings, count: int, by_volume: bool = False
) -> BoolArray:
    n_starts, width = count_starts(starts.n_starts, len(whitened.points)), len(whitened.points)
    count = min(count, max(count * n_starts // starts.n_starts, 2))
    batch = min(_STARTS_PER_TASK, max(_CELLS_PER_TASK // max(width**2, len(whitened)), 2))
    tasks = [(first, min(batch, n_starts - first)) for first in range(0, n_starts, batch)]
    shared = (whitened.given(whitened.n_given), size, starts.seed, by_volume)  # without its caches
    report(starts.verbose, f"Trying {n_starts:,} starts on {len(whitened):,} rows")
    verbose = starts.verbose * (len(tasks) > 1)
    results = list(
        run_tasks(
            _try_starts, shared, tasks, n_jobs=starts.n_jobs, verbose=verbose, description="Starts"
        )
    )
    subsets, criteria = (np.concatenate(parts) for parts in zip(*results, strict=True))
    return subsets[best_distinct(criteria, count)]


def _try_starts(
    shared: tuple[WhitenedData, int, int, bool], task: tuple[int, int]
) -> tuple[BoolArray, FloatArray]:
    """Take a few steps from each of one task's starts, and return the best subsets reached."""
    whitened, size, seed, by_volume = shared
    first, count = task
    rng = np.random.default_rng([seed, whitened.n_given, first])
    pivots = rng.permutation(len(whitened))[: count // 2]
    starts = [
        half_spaces(whitened, pivots, size),
        random_subsets(len(whitened), whitened.n_columns, count - len(pivots), rng),
    ]
    if first == 0:
        starts.append(np.ones((1, len(whitened)), dtype=bool))
        if whitened.is_wide:
            starts.append(revealing_halves(whitened, size, _DIRECTED_STARTS))
    subsets, fits = concentrate(whitened, whitened.fit(np.concatenate(starts)), size, 3)
    criteria = log_volumes(whitened, fits, size) if by_volume else fits.log_dets
    best = best_distinct(criteria, _FINALISTS)
    return subsets[best], criteria[best]
