"""Judge each cell against the rest of its row, without the cells that are themselves in doubt."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._adaptive.folds import Folds, choose_training_rows
from .._adaptive.tail import Mixture, Tail, error_sides, fit_mixture
from .._data.schema import Schema
from .._storage import stored
from .._utils.arrays import BoolArray, FloatArray, IntArray
from .._utils.progress import with_progress
from .cloud import Cloud, Conditionals, nearest_residuals
from .columns import Columns

_FOLDS = 5
_MOST_TRAINING_CELLS, _FEWEST_TRAINING_ROWS = 300_000, 3_000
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
# A column's range gets this share of the level, and only for cells that their row puts in doubt:
# a large house has a large cellar.
_RANGE_SHARE, _IN_DOUBT = 0.1, 0.002
_ROWS_FOR_OWN_TAIL = 100  # shorter columns share one
_BLOCK_CELLS = 2**20


@dataclass(frozen=True)
class CellTests:
    """Shape (rows, judged columns). A gap has a log p of NaN, and an expectation all the same."""

    log_pvalues: FloatArray
    distances: FloatArray  # signed
    center: FloatArray
    spread: FloatArray


@stored("cell_model")
@dataclass(frozen=True)
class CellModel:
    columns: Columns
    folds: Folds
    cloud: Cloud
    blur: FloatArray  # widens each value's rounding interval
    limits: FloatArray
    sizes: FloatArray  # of each column's residuals, which come out wider than the cloud says
    tails: list[Tail]
    ranges: dict[int, Tail]  # the distribution of each blurred column, whatever the rest of the row

    def judge(self, values: FloatArray) -> CellTests:
        """``values`` has shape (columns, rows)."""
        size = max(_BLOCK_CELLS // self.cloud.means.shape[1], 1)
        blocks = [self._judge(values[:, i : i + size]) for i in range(0, values.shape[1], size)]
        return CellTests(*np.concatenate(blocks, axis=1))

    def _judge(self, values: FloatArray) -> FloatArray:
        z, folds = self.columns.encode(values), self.folds.assign(values)
        steps = self.columns.half_steps(values) + self.blur
        hidden = self.cloud.hide_the_worst(z, folds, self.limits, steps)
        given = self.cloud.condition(z, hidden, folds)
        spread = np.sqrt(given.variance) * self.sizes
        errors = z[:, : len(self.tails)] - given.mean
        log_p, gaps = np.empty_like(errors), np.isnan(errors)
        errors[gaps] = 0.0
        for j, tail in enumerate(self.tails):
            below = tail.log_tails((errors[:, j] + steps[1, :, j]) / spread[:, j])[0]
            above = tail.log_tails((errors[:, j] - steps[0, :, j]) / spread[:, j])[1]
            log_p[:, j] = tail.log_pvalues(below, above)
        for j, tail in self.ranges.items():
            log_p[:, j] = _with_range(log_p[:, j], tail, np.nan_to_num(z[:, j]), steps[:, :, j])
        log_p[gaps] = np.nan
        log_p[self.columns.at_piles(values)] = 0.0
        return np.stack([log_p, errors / spread, given.mean, spread])

    def quantile(self, tests: CellTests, probability: float) -> FloatArray:
        """Of each cell, in the caller's units."""
        found = np.empty_like(tests.center)
        for j, (column, tail) in enumerate(zip(self.columns.numbers, self.tails, strict=True)):
            scaled = tests.center[:, j] + tail.quantile(probability) * tests.spread[:, j]
            found[:, j] = np.clip(column.scale.backward(scaled), *column.bounds)
        return found


def _with_range(log_p: FloatArray, tail: Tail, z: FloatArray, steps: FloatArray) -> FloatArray:
    """Where a relation holds for most rows only, a cell that is off it may be off the range too."""
    alone = tail.log_pvalues(tail.log_tails(z + steps[1])[0], tail.log_tails(z - steps[0])[1])
    alone = np.where(log_p < np.log(_IN_DOUBT), alone, 0.0)
    shares = log_p - np.log1p(-_RANGE_SHARE), alone - np.log(_RANGE_SHARE)
    return np.minimum(np.minimum(*shares), 0.0)


@dataclass(frozen=True)
class Training:
    """The rows that a cloud is learned from."""

    columns: Columns
    assignment: Folds
    z: FloatArray
    half_steps: FloatArray
    folds: IntArray
    uniform: FloatArray

    @classmethod
    def of(cls, values: FloatArray, schema: Schema) -> Training:
        most = max(_MOST_TRAINING_CELLS // len(values), _FEWEST_TRAINING_ROWS)
        assignment, rows = choose_training_rows(values, _FOLDS, most=most)
        values = values[:, rows.positions]
        columns = Columns.learn(values, schema, rows.uniform)
        z, steps = columns.encode(values), columns.half_steps(values)
        return cls(columns, assignment, z, steps, rows.folds, rows.uniform)

    @property
    def judged(self) -> FloatArray:
        return self.z[:, : len(self.columns.numbers)]

    def first_guess(self) -> Conditionals:
        """Independent columns."""
        sums = np.zeros((_FOLDS, self.z.shape[1], self.z.shape[1]))
        return Conditionals(np.zeros_like(self.judged), np.ones_like(self.judged), sums)

    def blurred(self, blur: FloatArray) -> Training:
        return replace(self, half_steps=self.half_steps + blur)

    def fit_cloud(
        self, hidden: BoolArray, given: Conditionals, weights: FloatArray | None = None
    ) -> Cloud:
        filled, sums = self.z.copy(), given.covariance_sums.copy()
        filled[:, : hidden.shape[1]][hidden] = given.mean[hidden]
        # Rounding blurs every relation, and a rare value of a count is then no surprise.
        rounding = np.median(self.half_steps.sum(axis=0) ** 2, axis=0) / 12
        places = np.arange(len(rounding))
        sums[:, places, places] += np.bincount(self.folds, weights, _FOLDS)[:, None] * rounding
        weights = np.ones(len(filled)) if weights is None else weights
        return Cloud.fit(filled, sums, self.folds, weights, hidden.shape[1])

    def spread_residuals(self, given: Conditionals) -> FloatArray:
        """Standardized, with each rounded value spread over its interval."""
        uniform = self.uniform[:, None] * (1 + 2 * np.arange(given.mean.shape[1])) % 1
        moves = uniform * self.half_steps.sum(axis=0) - self.half_steps[0]
        return (self.judged + moves - given.mean) / np.sqrt(given.variance)


def learn_cells(training: Training, verbose: int = 0) -> CellModel:
    z, folds, given = training.z, training.folds, training.first_guess()
    hidden = ~(np.abs(nearest_residuals(z, given, training.half_steps)) < 3)
    rounds, blur = [*_FIRST_LIMITS, *[None] * _LATER_ROUNDS], np.zeros(hidden.shape[1])
    for limit in with_progress(rounds, len(rounds), "Rounds") if verbose else rounds:
        cloud = training.fit_cloud(hidden, given)
        given = cloud.condition(z, hidden, folds)
        if limit is None:
            sizes, tails, more = _fit_tails(training, given)
            training, blur = training.blurred(more), blur + more
            sides = [[-tail.quantile(_HIDING_LEVEL) for tail in tails]]
            sides += [[tail.quantile(_HIDING_LEVEL, from_above=True) for tail in tails]]
            limits = sizes * np.maximum(sides, 1.0)
        else:
            limits = np.tile(limit * _robust_sizes(training.spread_residuals(given)), (2, 1))
        hidden = cloud.hide_the_worst(z, folds, limits, training.half_steps)
        given = cloud.condition(z, hidden, folds)
    sizes, tails, more = _fit_tails(training, given)
    blur = blur + more
    ranges = {j: fit_mixture(z[~np.isnan(z[:, j]), j]).tail for j in np.flatnonzero(blur).tolist()}
    return CellModel(
        training.columns, training.assignment, cloud, blur, limits, sizes, tails, ranges
    )


def _robust_sizes(residuals: FloatArray) -> FloatArray:
    return np.maximum(np.nanmedian(np.abs(residuals), axis=0) / 0.6745, 0.2)


def _fit_tails(
    training: Training, given: Conditionals
) -> tuple[FloatArray, list[Tail], FloatArray]:
    """Each column's size and tail, under the blur that its strays demand, and that blur."""
    blur, tails = np.zeros(given.mean.shape[1]), {}
    deviations = np.sqrt(np.median(given.variance, axis=0))
    for _ in range(_BLURRINGS):
        residuals = training.blurred(blur).spread_residuals(given)
        sizes = _robust_sizes(residuals)
        columns = [np.sort(column[~np.isnan(column)]) for column in (residuals / sizes).T]
        for j, column in enumerate(columns):
            if j not in tails and len(column) >= _ROWS_FOR_OWN_TAIL:
                mixture = fit_mixture(column, allow_shoulder=True)
                if reach := _natural_reach(column, mixture):
                    blur[j] += reach * sizes[j] * deviations[j]
                else:
                    tails[j] = mixture.tail
    residuals = training.blurred(blur).spread_residuals(given)
    sizes = _robust_sizes(residuals)
    columns = [column[~np.isnan(column)] for column in (residuals / sizes).T]
    if short := [j for j, column in enumerate(columns) if len(column) < _ROWS_FOR_OWN_TAIL]:
        pooled = np.concatenate([columns[j] for j in short])
        tails |= dict.fromkeys(short, fit_mixture(pooled).tail)
    return sizes, [tails.get(j) or fit_mixture(z).tail for j, z in enumerate(columns)], blur


def _natural_reach(z: FloatArray, mixture: Mixture) -> float:
    """How far the sorted residuals that only pass for errors lie; 0 if there are none."""
    ones, many = np.ones(len(z), dtype=int), max(_MANY_STRAYS * len(z), _FEWEST_STRAYS)
    reaches = [
        side.middle
        for side in error_sides(z - mixture.tail.mode, ones, 1 - mixture.clean)
        if side.count
        > (many if side.approach > 1 and side.middle > _WIDE * side.near else _MOST_ERRORS * len(z))
    ]
    return max(reaches, default=0.0)
