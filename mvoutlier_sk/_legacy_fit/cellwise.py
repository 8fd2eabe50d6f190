"""Fit the cellwise model of format 2."""

from __future__ import annotations

import numpy as np

from .._data.dataset import Dataset
from .._data.schema import Schema
from .._legacy.cellwise import CellModel, mask_worst_cells
from .._models.gaussian.columns import FEWEST_VALUES
from .._models.gaussian.normal import Conditionals, nearest_residuals
from .._models.gaussian.residuals import Mixture, TwoPieceT, error_sides, fit_mixture
from .._models.gaussian.training import Training
from .._utils.arrays import FloatArray
from .._utils.parallel import blas_threads_for
from .._utils.progress import with_progress
from ..exceptions import TooFewRowsError

# In robust deviations, the limit in each first round. They are strict, so that errors which have
# widened the covariance come out of it step by step.
_FIRST_LIMITS = (2.5, 2.2, 2.2, 2.2, 2.5, 3.0)
_LATER_ROUNDS = 2  # with each column's limits taken from its own tail
# On each side. A higher level finds more where errors are many, but in a table of several clusters
# it shrinks the cloud to one of them, and the others are flagged.
_HIDING_LEVEL = 0.001
# Many cells of a column that stray by every amount are its nature: its relation holds for most
# rows only, as a garage is as old as its house. So is any group too large for a batch of errors.
_MANY_STRAYS, _FEWEST_STRAYS, _MOST_ERRORS = 0.03, 12, 0.25
_WIDE = 1.7  # strays by every amount reach so many times as far as their nearest quarter
_BLURRINGS = 2
_ROWS_FOR_OWN_TAIL = 100  # shorter columns share one


def fit_cellwise(data: Dataset, schema: Schema, verbose: int) -> CellModel:
    n_rows = len(data.table)
    training = Training.of(data.table.read(), schema) if n_rows >= FEWEST_VALUES else None
    if training is None or not training.columns.numbers:
        raise TooFewRowsError(
            f"Too few rows: a column needs values in at least {FEWEST_VALUES} distinct rows, "
            f"and none has them among these {n_rows} sample(s). Add rows."
        )
    with blas_threads_for(len(schema.numbers)):
        return _learn_cells(training, verbose)


def _learn_cells(training: Training, verbose: int) -> CellModel:
    z, folds, given = training.z, training.folds, training.first_guess()
    hidden = ~(np.abs(nearest_residuals(z, given, training.half_steps)) < 3)
    rounds, blur = [*_FIRST_LIMITS, *[None] * _LATER_ROUNDS], np.zeros(hidden.shape[1])
    for limit in with_progress(rounds, len(rounds), "Rounds") if verbose else rounds:
        cloud = training.fit_normal(hidden, given)
        given = cloud.condition(z, hidden, folds)
        if limit is None:
            sizes, tails, more = _fit_tails(training, given)
            training, blur = training.widened(more), blur + more
            sides = [[-tail.quantile(_HIDING_LEVEL) for tail in tails]]
            sides += [[tail.quantile(_HIDING_LEVEL, from_above=True) for tail in tails]]
            limits = sizes * np.maximum(sides, 1.0)
        else:
            limits = np.tile(limit * _robust_sizes(training.jittered_residuals(given)), (2, 1))
        hidden = mask_worst_cells(cloud, z, folds, limits, training.half_steps)
        given = cloud.condition(z, hidden, folds)
    sizes, tails, more = _fit_tails(training, given)
    blur = blur + more
    ranges = {
        j: fit_mixture(z[~np.isnan(z[:, j]), j]).inliers for j in np.flatnonzero(blur).tolist()
    }
    return CellModel(
        training.columns, training.assignment, cloud, blur, limits, sizes, tails, ranges
    )


def _robust_sizes(residuals: FloatArray) -> FloatArray:
    return np.maximum(np.nanmedian(np.abs(residuals), axis=0) / 0.6745, 0.2)


def _fit_tails(
    training: Training, given: Conditionals
) -> tuple[FloatArray, list[TwoPieceT], FloatArray]:
    """Each column's size and tail, under the blur that its strays demand, and that blur."""
    blur, tails = np.zeros(given.mean.shape[1]), {}
    deviations = np.sqrt(np.median(given.variance, axis=0))
    for _ in range(_BLURRINGS):
        residuals = training.widened(blur).jittered_residuals(given)
        sizes = _robust_sizes(residuals)
        columns = [np.sort(column[~np.isnan(column)]) for column in (residuals / sizes).T]
        for j, column in enumerate(columns):
            if j not in tails and len(column) >= _ROWS_FOR_OWN_TAIL:
                mixture = fit_mixture(column, allow_overlap=True)
                if reach := _natural_reach(column, mixture):
                    blur[j] += reach * sizes[j] * deviations[j]
                else:
                    tails[j] = mixture.inliers
    residuals = training.widened(blur).jittered_residuals(given)
    sizes = _robust_sizes(residuals)
    columns = [column[~np.isnan(column)] for column in (residuals / sizes).T]
    if short := [j for j, column in enumerate(columns) if len(column) < _ROWS_FOR_OWN_TAIL]:
        pooled = np.concatenate([columns[j] for j in short])
        tails |= dict.fromkeys(short, fit_mixture(pooled).inliers)
    return sizes, [tails.get(j) or fit_mixture(z).inliers for j, z in enumerate(columns)], blur


def _natural_reach(z: FloatArray, mixture: Mixture) -> float:
    """How far the sorted residuals that only pass for errors lie; 0 if there are none."""
    ones, many = np.ones(len(z), dtype=int), max(_MANY_STRAYS * len(z), _FEWEST_STRAYS)
    reaches = [
        side.middle
        for side in error_sides(z - mixture.inliers.mode, ones, 1 - mixture.inlier_probability)
        if side.count
        > (many if side.approach > 1 and side.middle > _WIDE * side.near else _MOST_ERRORS * len(z))
    ]
    return max(reaches, default=0.0)
