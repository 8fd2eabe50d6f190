"""What a fitted detector keeps of its training columns, to tell a broken column from a new day."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._data.cells import cells_at
from .._data.columns.roles import name_words
from .._data.frames import is_gap
from .._data.matrix import Matrix
from .._data.profile import ColumnProfile, TableProfile
from .._storage import stored
from .._utils.arrays import FloatArray, IntArray
from .._utils.hashing import hash_rows
from .distributions import FEWEST_ROWS, Distribution

_SAMPLE_CELLS, _FEWEST_SAMPLED, _MOST_SAMPLED = 200_000, 500, 10_000
_PERIODS, _COMMON_VALUES = 8, 8
_MOST_PAIRED, _PAIRED_ROWS = 40, 1_000  # pairs of columns cost their square
_CALENDAR = {"year", "quarter", "month", "week", "day", "weekday", "date", "season", "batch", "of"}


@stored("column_summary")
@dataclass(frozen=True)
class ColumnSummary:
    """A peak is the greatest share in any period. A run is the number of rows that count as one,
    because a value, or a gap, tends to persist.
    """

    gap_share: float
    gap_peak: float
    gap_run: float
    common: FloatArray
    common_peaks: FloatArray  # and last, a bound for any other value
    run: float
    novelty: float  # the share of the rows whose value is new: in its period, or in the later half
    least: float
    is_calendar: bool
    distribution: Distribution | None

    def peak(self, value: float) -> float:
        return float(self.common_peaks[np.append(self.common == value, True).argmax()])


@stored("column_pairs")
@dataclass(frozen=True)
class Pairs:
    """Of some columns of numbers. ``orders`` is the mean sign of first - second, ties aside."""

    columns: list[int]
    orders: FloatArray
    correlations: FloatArray  # of the ranks

    @classmethod
    def of(cls, values: FloatArray, columns: list[int]) -> Pairs:
        part = np.ascontiguousarray(values[:: len(values) // _PAIRED_ROWS + 1, columns].T)
        seen = (~np.isnan(part)).astype(float)
        greater = np.count_nonzero(part[:, None] > part[None], axis=2)
        ranks = np.zeros(part.shape)
        for rank, column, is_seen in zip(ranks, part, seen > 0, strict=True):
            ordered = np.sort(column[is_seen])
            middle = sum(ordered.searchsorted(column[is_seen], side) for side in ("left", "right"))
            rank[is_seen] = middle - len(ordered)
        squares = ranks**2 @ seen.T
        correlations = ranks @ ranks.T / np.maximum(np.sqrt(squares * squares.T), 1e-9)
        return cls(columns, (greater - greater.T) / (greater + greater.T + 2), correlations)


@stored("training_summary")
@dataclass(frozen=True)
class TrainingSummary:
    columns: list[ColumnSummary]
    pairs: Pairs
    keys: IntArray  # the sorted hashes of the sampled rows
    keyed: list[int]  # the columns that are hashed, which are all that are read
    n_rows: int
    sampled_share: float

    @classmethod
    def fit(cls, X: Matrix, profile: TableProfile) -> TrainingSummary:
        n_rows, width = X.values.shape
        sample = spaced_rows(
            X.values, np.clip(_SAMPLE_CELLS // width, _FEWEST_SAMPLED, _MOST_SAMPLED)
        )
        is_calendar = list(map(_is_calendar, profile.columns, X.names or [None] * width))
        clocks = [j for j in range(width) if is_calendar[j] and not np.isnan(sample[:, j]).any()]
        # Without a column of time, the rows are taken to be in order.
        timed = sample[np.lexsort(sample.T[clocks[:5][::-1]])] if clocks else sample
        columns = []
        for j, one in enumerate(profile.columns):
            values = gaps_of_unread(X, j) if one.holds == "nothing" else timed[:, j].copy()
            columns.append(_summarize(values, one, is_calendar[j], n_rows / len(values)))
        paired = [j for j, one in enumerate(columns) if one.distribution and not is_calendar[j]]
        paired = paired[:_MOST_PAIRED]
        keyed = [j for j, one in enumerate(profile.columns) if one.holds != "nothing"]
        keys = np.unique(_keys(sample[:, keyed]))
        return cls(columns, Pairs.of(sample, paired), keys, keyed, n_rows, len(sample) / n_rows)

    def recognizes(self, values: FloatArray) -> bool:
        """Whether these are training rows, such as the flagged ones, and so no new batch."""
        if len(values) > self.n_rows:
            return False
        keys = np.unique(_keys(spaced_rows(values, _MOST_SAMPLED)[:, self.keyed]))
        hits = np.count_nonzero(np.isin(keys, self.keys))
        share = self.sampled_share
        expected = share * len(keys)
        return bool(hits >= max(expected - 3 * np.sqrt(expected * (1 - share)), 1))


def spaced_rows(values: FloatArray, most: int) -> FloatArray:
    """At most so many rows, in order. The steps are uneven, so that they follow no cycle."""
    if len(values) <= most:
        return np.asarray(values, dtype=float)
    starts = np.arange(most + 1) * len(values) // most
    offsets = np.arange(most) ** 2 * 0.6180339887498949 % 1 * np.diff(starts)
    return np.asarray(values[starts[:-1] + offsets.astype(np.intp)], dtype=float)


def gaps_of_unread(X: Matrix, column: int) -> FloatArray:
    """NaN and 0 for some cells of a column that has no values, such as a record's key."""
    rows = spaced_rows(np.arange(len(X.values), dtype=float), _FEWEST_SAMPLED).astype(np.intp)
    cells = cells_at(X.source, rows, np.full(len(rows), column))
    return np.where([is_gap(cell) or not str(cell).strip() for cell in cells], np.nan, 0.0)


def _keys(values: FloatArray) -> IntArray:
    plain = np.ascontiguousarray(np.where(np.isnan(values), np.inf, values + 0.0).T)
    return (hash_rows(plain) >> np.uint64(32)).astype(np.uint32)


def _is_calendar(profile: ColumnProfile, label: object) -> bool:
    """A month is one even where the training rows hold too few months to show it."""
    words = set(name_words(label))
    return (
        profile.holds == "date" or profile.role == "context" or bool(words and words <= _CALENDAR)
    )


def _summarize(
    values: FloatArray, profile: ColumnProfile, is_calendar: bool, stride: float
) -> ColumnSummary:
    gaps = np.isnan(values)
    seen = values[~gaps]
    distinct, codes, counts = np.unique(seen, return_inverse=True, return_counts=True)
    periods = _periods(len(seen))
    sizes = np.bincount(periods, minlength=1)
    table = np.bincount(periods * len(distinct) + codes, minlength=len(sizes) * len(distinct))
    table = table.reshape(len(sizes), len(distinct))
    peaks = (table / np.maximum(sizes, 1)[:, None]).max(axis=0)
    common = np.argsort(-peaks, kind="stable")[: _COMMON_VALUES + 1]
    by_period = _periods(len(values))
    is_measured = profile.holds in ("number", "duration", "time")
    return ColumnSummary(
        gap_share=float(gaps.mean()),
        gap_peak=float((np.bincount(by_period, gaps) / np.bincount(by_period)).max()),
        gap_run=_run(gaps, np.bincount(gaps), stride),
        common=distinct[common[:_COMMON_VALUES]],
        common_peaks=np.append(peaks[common], 0.0)[: _COMMON_VALUES + 1],
        run=_run(codes, counts, stride),
        novelty=_novelty(table),
        least=float(distinct[0]) if len(distinct) else np.nan,
        is_calendar=is_calendar,
        distribution=Distribution.fit(seen, stride) if is_measured else None,
    )


def _novelty(table: IntArray) -> float:
    """From the count of each value in each period."""
    earlier, later = np.split(table, [max(len(table) // 2, 1)])
    alone = table[:, np.count_nonzero(table, axis=0) == 1].sum() / max(table.sum(), 1)
    return float(max(alone, later[:, ~earlier.any(axis=0)].sum() / max(later.sum(), 1)))


def _periods(count: int) -> IntArray:
    return np.arange(count) * min(max(count // FEWEST_ROWS, 1), _PERIODS) // max(count, 1)


def _run(codes: IntArray, counts: IntArray, stride: float) -> float:
    """How many times rarer a change from row to row is than chance would have it."""
    by_chance = (1 - np.sum((counts / max(len(codes), 1)) ** 2)) * len(codes)
    run = max(by_chance / max(int(np.sum(codes[1:] != codes[:-1])), 1), 1.0)
    return float(1 + (run - 1) * (stride if run > 1.2 else 1))
