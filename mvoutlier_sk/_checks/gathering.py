"""Whether any column predicts the flags. Errors strike anywhere, and a population gathers."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._utils.arrays import BoolArray, FloatArray, IntArray
from .statistics import hypergeometric_tails, ranks_of

GAP = -2.0
"""The group of the rows that have no value."""

WEEKDAYS = ("Thursday", "Friday", "Saturday", "Sunday", "Monday", "Tuesday", "Wednesday")
_MOST_BINS = 6


@dataclass(frozen=True)
class Gathering:
    """The groups of one partition in which flags crowd, and a p-value over all of its groups."""

    groups: FloatArray  # the most crowded first
    members: BoolArray
    ratio: float  # of the share flagged in the first group, to that over all rows
    pvalue: float


def find_gathering(flagged: BoolArray, groups: FloatArray | IntArray) -> Gathering:
    """By the exact tail of each group's count, since some groups expect less than one flag."""
    names, bins = np.unique(np.nan_to_num(groups.astype(float), nan=GAP), return_inverse=True)
    if len(names) < 2 or not flagged.any():
        return Gathering(names[:0], np.zeros_like(flagged), np.nan, np.nan)
    sizes, hits = np.bincount(bins), np.bincount(bins, flagged)
    tails = hypergeometric_tails(hits, len(flagged), int(flagged.sum()), sizes)
    order, shares = np.lexsort((-hits, tails)), hits / sizes
    like_first = shares[order] >= (shares[order[0]] + flagged.mean()) / 2
    crowded = order[like_first & (tails[order] <= np.sqrt(tails.min()))]
    ratio, pvalue = shares[order[0]] / flagged.mean(), min(tails.min() * len(sizes), 1.0)
    return Gathering(names[crowded], np.isin(bins, crowded), float(ratio), float(pvalue))


def ranges_of(column: FloatArray, n_flags: int) -> FloatArray:
    """A column of numbers cut into a few ranges, or as it is if it has few values."""
    count, seen = int(np.clip(n_flags // 3, 2, _MOST_BINS)), ~np.isnan(column)
    if len(np.unique(column[seen])) <= count:
        return column
    bins = np.full(len(column), np.nan)
    bins[seen] = np.floor(ranks_of(column[seen]) * count)
    return bins


def calendar_of(days: FloatArray) -> Iterator[tuple[str, FloatArray]]:
    """The weekday, and the hour and the month if they recur. ``days`` count from 1970."""
    seen = np.abs(days) < 1e7
    if not seen.any():
        return
    span = np.ptp(days[seen])
    if span >= 14:
        yield "weekday", np.floor(days) % 7
    if span >= 2 and (days[seen] % 1).any():
        yield "hour", np.floor(days % 1 * 24 + 1e-6)
    if span >= 2 * 365:
        months = np.where(seen, days, 0).astype(int).astype("datetime64[D]").astype("datetime64[M]")
        yield "month", np.where(seen, months.astype(int) % 12 + 1, np.nan)
