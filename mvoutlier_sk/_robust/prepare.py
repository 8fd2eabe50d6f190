"""Make real tables fit for a search of subsets: order the rows, set far ones aside, find ties."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._data.table import Table
from .._least_squares.distances import measure
from .._least_squares.fit import LinearFit, fit_linear
from .._least_squares.scaling import HUGE
from .._utils.arrays import BoolArray, FloatArray, IntArray, dot
from .._utils.hashing import hash_rows
from .c_steps import rows_needed
from .modes import commonest_value, is_majority_tie, sorted_sample

# In units of a column's spread. Whitening with a far row would flatten the others, so it stays
# out of the search and is tested against what the search finds.
FAR = 1e4
_NEVER_GENUINE = 1e9  # no category lies this far from the others, but fill values do
_FAR_OFF_A_TIE = 10.0  # in units of the median departure from the tie
_FILL_GAP = 1e12  # fill values start near 1e15, so this allows genuine entries in the thousands
_RATING_LEVELS = 11  # a scale from 0 to 10
MANY_COPIES = 0.1  # as a share of the rows; fewer cannot make a cluster significant by themselves
# Copying repeats the rows about equally often: nearly all distinct rows, holding about half of the
# table or more, have counts within a small factor of the median count.
_COPY_FACTOR, _EVEN_DISTINCT_SHARE, _EVEN_ROW_SHARE = 4.5, 0.9, 0.45
_CHANCE_SHARE = 0.3  # of the equal pairs; if independent columns explain more, they are no copies
COMMON = 0.25  # a column is discrete if one value fills more than this share of the rows


@dataclass(frozen=True)
class SearchRows:
    """Some rows of a table, in an order that depends on their values alone.

    ``unsearched`` lists responses so tied that any half of the rows could be singular in them.
    The search treats them as it does dummies, and only the final test judges them.
    """

    values: FloatArray  # (columns, rows), as in the caller's table
    weights: FloatArray | None
    positions: IntArray
    n_predictors: int
    intercept: bool
    unsearched: tuple[int, ...] = ()

    def __len__(self) -> int:
        return len(self.positions)

    def take(self, rows: IntArray | BoolArray) -> SearchRows:
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        weights = None if self.weights is None else self.weights[rows]
        values = self.values.take(rows, axis=1)
        return replace(self, values=values, weights=weights, positions=self.positions[rows])

    @property
    def table(self) -> Table:
        return Table(
            (self.values.T,), tuple(range(len(self.values))), self.n_predictors, self.weights
        )

    @cached_property
    def sorted_sample(self) -> FloatArray:
        """Each column's values in evenly spaced rows, sorted. Ties keep their share."""
        return sorted_sample(self.values)

    @cached_property
    def modes(self) -> tuple[FloatArray, FloatArray]:
        """Each column's commonest value and its share, if that share is well over a quarter."""
        found = np.reshape(list(map(commonest_value, self.values, self.sorted_sample)), (-1, 2))
        return found[:, 0], found[:, 1]

    def is_binary(self, column: int) -> bool:
        values = self.values[column]
        return bool(((values == values.min()) != (values == values.max())).all())

    @property
    def searched(self) -> list[int]:
        return [j for j in range(self.n_predictors, len(self.values)) if j not in self.unsearched]

    @cached_property
    def fit(self) -> LinearFit:
        """Least squares of the searched responses on all the other columns."""
        given = [*range(self.n_predictors), *self.unsearched]
        return fit_linear(self.table.select(given, self.searched), self.intercept)

    @cached_property
    def coordinates(self) -> FloatArray:
        given = [*range(self.n_predictors), *self.unsearched]
        return self.fit.coordinates(self.table.select(given, self.searched))


@dataclass(frozen=True)
class Screened:
    rows: SearchRows  # those to search
    unit_leverage: IntArray  # rows that are fitted, but tell nothing about the others
    huge: BoolArray  # rows that hold a fill value
    duplicate_ids: IntArray  # identical rows share a number
    yardsticks: Yardsticks


def screen(table: Table, intercept: bool) -> Screened:
    values, weights = table.read(), table.weights
    values += 0.0  # gives -0.0 the bits of 0.0
    codes = hash_rows(values)  # in this order, no later sum depends on the order of the rows
    order = np.argsort(codes) if weights is None else np.lexsort((weights, codes))
    duplicate_ids = np.empty(len(table), dtype=np.intp)
    duplicate_ids[order] = np.cumsum(np.concatenate([[0], np.diff(codes[order]) != 0]))
    everyone = SearchRows(values, weights, np.arange(len(table)), table.n_predictors, intercept)
    rows = everyone.take(order)

    yardsticks = Yardsticks.of(rows)
    reach = yardsticks.reach(rows.table)
    huge = np.zeros(len(table), dtype=bool)
    huge[rows.positions] = reach > HUGE
    rows = _without_copies(_without_ties(_without_far_rows(rows, reach)), duplicate_ids)
    design = rows.coordinates[: rows.fit.rank]
    has_unit_leverage = dot(design, design) > 1 - 1e-10
    unit_leverage = rows.positions[has_unit_leverage]
    if 0 < len(unit_leverage) < len(rows):
        rows = _without_ties(replace(rows.take(~has_unit_leverage), unsearched=()))
    return Screened(rows, unit_leverage, huge, duplicate_ids, yardsticks)


@dataclass(frozen=True)
class Yardsticks:
    """Each column's robust centre and spread, and the usual weight."""

    centers: FloatArray
    spreads: FloatArray
    weight: float

    @classmethod
    def of(cls, rows: SearchRows) -> Yardsticks:
        ordered, half = rows.sorted_sample, rows.sorted_sample.shape[1] // 2
        columns = np.arange(len(ordered))
        with np.errstate(over="ignore", invalid="ignore"):
            widths = ordered[:, half:] - ordered[:, : ordered.shape[1] - half]
            starts = widths.argmin(axis=1)  # the shortest half
            centers = ordered[columns, starts + half // 2]
            spreads = np.maximum(widths[columns, starts], np.abs(centers) * 2.0**-40)
            for j in np.flatnonzero((ordered == centers[:, None]).mean(axis=1) > COMMON):
                spreads[j] = max(spreads[j], _spread_off_a_tie(np.abs(rows.values[j] - centers[j])))
        return cls(
            centers, spreads, 1.0 if rows.weights is None else float(np.median(rows.weights))
        )

    def reach(self, table: Table) -> FloatArray:
        """How far out each row's farthest value lies, in its column's spreads."""
        reach, spreads = np.zeros(len(table)), np.where(self.spreads > 0, self.spreads, np.inf)
        with np.errstate(over="ignore", invalid="ignore"):
            for block in table.blocks():
                offsets = np.abs(table.read(block) - self.centers[:, None]) / spreads[:, None]
                reach[block] = np.fmax.reduce(offsets, axis=0, initial=0.0)
        if (weights := table.weights) is not None:
            heavy = np.sqrt(weights) / np.sqrt(self.weight) > FAR
            reach[heavy] = np.maximum(reach[heavy], 2 * FAR)
        return reach


def _spread_off_a_tie(deviations: FloatArray) -> float:
    off = np.sort(deviations[deviations > 0])
    if not len(off):
        return 0.0
    # One fill value may outnumber the genuine entries of a column that is mostly zero.
    below_top = off[off < off[-1]]
    if len(below_top) and off[-1] / _FILL_GAP > below_top[-1]:
        off = below_top
    return float(off[(len(off) - 1) // 2])


def _without_far_rows(rows: SearchRows, reach: FloatArray) -> SearchRows:
    far = reach > FAR
    if not far.any() or far.all():
        return rows
    # A whole category may lie far from the others, which say nothing about it.
    unseen = measure(rows.take(~far).fit, rows.take(far).table).design_excess > 0
    far[far] = ~unseen | (reach[far] > _NEVER_GENUINE)
    return rows.take(~far)


def _without_copies(rows: SearchRows, duplicate_ids: IntArray) -> SearchRows:
    """Each row once, if many are copies: repeating a sample adds no evidence of a cluster."""
    last = np.flatnonzero(np.append(np.diff(duplicate_ids[rows.positions]) != 0, True))
    if len(last) > (1 - MANY_COPIES) * len(rows):
        return rows
    distinct, counts = rows.take(last), np.diff(last, prepend=-1)
    if not are_copies(distinct.values, counts):
        return rows
    if len(distinct) < rows_needed(len(rows.fit.columns.kept)):
        return replace(rows, unsearched=(*rows.unsearched, *rows.searched))
    return distinct


def are_copies(values: FloatArray, counts: IntArray) -> bool:
    """Counts and ratings repeat by chance, and there the number of equal rows is the evidence."""
    # Otherwise a few outliers, each of them different, could be most of the distinct rows.
    typical = np.abs(np.log(counts / np.median(counts))) < np.log(_COPY_FACTOR)
    if (
        typical.mean() < _EVEN_DISTINCT_SHARE
        or counts[typical].sum() < _EVEN_ROW_SHARE * counts.sum()
    ):
        return False
    shares = counts / counts.sum()
    margins = [np.bincount(np.unique(column, return_inverse=True)[1], shares) for column in values]
    if max(map(len, margins)) <= min(_RATING_LEVELS, len(counts) / 2):
        return False
    by_chance = np.prod([margin @ margin for margin in margins])  # that two rows are equal
    return bool(by_chance < _CHANCE_SHARE * (shares @ shares))


def _without_ties(rows: SearchRows) -> SearchRows:
    tied = {*majority_ties(rows), *filter(rows.is_binary, rows.searched)}
    return without_columns(rows, sorted(tied)) if tied else rows


def mostly_filled_predictors(rows: SearchRows) -> list[int]:
    """Those with one value in most rows, so far from the others that these look alike."""
    modes, shares = rows.modes
    filled = []
    for j in np.flatnonzero(shares[: rows.n_predictors] >= 0.5).tolist():
        others = rows.values[j, rows.values[j] != modes[j]]
        varies = len(others) and others.min() < others.max()
        if varies and np.abs(others).max() < abs(modes[j]) / _NEVER_GENUINE:
            filled.append(j)
    return filled


def majority_ties(rows: SearchRows) -> list[int]:
    """The searched responses that have one value in most rows, but not in all."""
    return [j for j in rows.searched if is_majority_tie(rows.modes[1][j])]


def without_columns(rows: SearchRows, tied: list[int]) -> SearchRows:
    """Leave tied responses out of the search, and with them the rows far off their ties."""
    modes = rows.modes[0]
    near = np.logical_and.reduce([near_a_tie(np.abs(rows.values[j] - modes[j])) for j in tied])
    return replace(rows.take(near), unsearched=(*rows.unsearched, *tied))


def near_a_tie(departures: FloatArray) -> BoolArray:
    """All rows but those far off a tie, by the standard of the other rows that are off it."""
    off = np.sort(departures[departures > 0])
    return departures / _FAR_OFF_A_TIE <= off[(len(off) - 1) // 2]
