"""The exact threshold of a table whose scores are never in one place.

One pass counts the scores in narrow bins, and one by one within a window around the sample's
threshold. The counts decide a rule everywhere but in a few bins. Should those lie outside the
window, a second pass fetches their scores.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._distributions.thresholds import between
from .._utils.arrays import BoolArray, FloatArray, IntArray
from ..cutoffs import ConformalCutoff, Cutoff, Evidence, FDRCutoff, HolmCutoff, QuantileCutoff

_BIN_BITS = np.uint64(2**42 - 1)  # of the mantissa's 52, so a bin is a thousandth of its scores
_WINDOW_SCORES = 200_000  # about so many of the table's, whatever its length

Window = tuple[float, float]
"""The first and the last bin."""

_NO_WINDOW = (np.inf, -np.inf)


@dataclass(frozen=True)
class Tally:
    """Distinct values in ascending order, and how often each occurs."""

    values: FloatArray
    counts: IntArray

    @classmethod
    def of(cls, values: FloatArray) -> Tally:
        return cls(*np.unique(values, return_counts=True))


def merge_tallies(*tallies: Tally) -> Tally:
    values, places = np.unique(np.concatenate([one.values for one in tallies]), return_inverse=True)
    counts = np.bincount(places, np.concatenate([one.counts for one in tallies]), len(values))
    return Tally(values, counts.astype(np.int64))


def likely_window(sample: FloatArray, threshold: float, share: float) -> Window:
    """From the scores and the threshold of a sample that is this share of the table."""
    rank, reach = int(np.count_nonzero(sample < threshold)), int(share * _WINDOW_SCORES / 2)
    bins = np.concatenate([[-np.inf], _bins(np.sort(sample)), [np.inf]])
    first, last = bins[max(rank - reach, 0)], bins[min(rank + 1 + reach, len(bins) - 1)]
    return float(first), float(last)


def count_bins(scores: FloatArray, window: Window = _NO_WINDOW) -> Tally:
    bins = _bins(scores)
    inside = np.flatnonzero(_is_inside(bins, window))
    bins[inside] = scores[inside]
    return Tally.of(bins)


def _bins(scores: FloatArray) -> FloatArray:
    """A bin goes by its value nearest to zero."""
    return (scores.view(np.uint64) & ~_BIN_BITS).view(float)


def _is_inside(bins: FloatArray, window: Window) -> BoolArray:
    """The two ends are left out, since either may hold any number of scores."""
    return (bins > window[0]) & (bins < window[1])


def count_between(low: float, high: float, scores: FloatArray) -> Tally:
    return Tally.of(scores[(scores >= low) & (scores <= high)])


class SortedScores:
    """``fetch`` tallies the scores of the whole table between two values."""

    def __init__(
        self, bins: Tally, fetch: Callable[[float, float], Tally], window: Window = _NO_WINDOW
    ) -> None:
        far = (bins.values.view(np.uint64) | _BIN_BITS).view(float)
        is_exact = (bins.values == 0) | _is_inside(_bins(bins.values), window)
        far = np.where(is_exact, bins.values, far)
        self.low, self.high = np.minimum(bins.values, far), np.maximum(bins.values, far)
        self.last_ranks = bins.counts.cumsum()
        self.first_ranks = self.last_ranks - bins.counts + 1
        self.count, self._fetch = int(bins.counts.sum()), fetch

    def within(self, first: Any, last: Any) -> tuple[FloatArray, IntArray, IntArray]:
        """The distinct scores of these bins, each with its first and its last rank."""
        some = slice(first, last + 1)
        if (self.low[some] == self.high[some]).all():
            return self.low[some], self.first_ranks[some], self.last_ranks[some]
        tally = self._fetch(float(self.low[first]), float(self.high[last]))
        last_ranks = self.first_ranks[first] - 1 + tally.counts.cumsum()
        return tally.values, last_ranks - tally.counts + 1, last_ranks

    def up_to(self, rank: int) -> FloatArray:
        """The score of this rank, counted from 1, after some distinct scores just below it."""
        place = np.searchsorted(self.last_ranks, rank)
        values, first_ranks, _ = self.within(max(place - 1, 0), place)
        return values[first_ranks <= rank]


def table_threshold(rule: Cutoff, sample: Evidence, scores: SortedScores) -> float:
    """Rules that go by ranks are applied exactly. Any other gets the sample and the whole count."""
    alpha, count = sample.alpha, scores.count
    if type(rule) is FDRCutoff:
        return _step_up(scores, alpha)
    if type(rule) is HolmCutoff:
        return _step_down(scores, alpha)
    if type(rule) is QuantileCutoff:
        lowest = scores.up_to(min(round(rule.contamination * count), count - 1) + 1)
        return between(lowest, len(lowest) - 1)
    if type(rule) is ConformalCutoff:
        return rule._below(scores.up_to(rule._rank(alpha, count))[-1])
    return float(rule.threshold(replace(sample, n_tests=count)))


def _step_up(scores: SortedScores, alpha: float) -> float:
    def level(rank: Any) -> Any:
        return np.log(alpha * rank / scores.count)

    levels = level(scores.last_ranks)
    rank = scores.last_ranks[scores.high < levels].max(initial=1)
    undecided = np.flatnonzero((scores.low < levels) & (scores.last_ranks > rank))
    if len(undecided):
        values, _, ranks = scores.within(undecided[0], undecided[-1])
        rank = ranks[values < level(ranks)].max(initial=rank)
    return float(level(rank))


def _step_down(scores: SortedScores, alpha: float) -> float:
    def level(rank: Any) -> Any:
        return np.log(alpha / np.maximum(scores.count - rank + 1, 1))

    may_stop = np.flatnonzero(scores.high >= level(scores.first_ranks))
    if not len(may_stop):
        return float(np.log(alpha))
    stops = np.flatnonzero(scores.high >= level(scores.last_ranks))
    stops = stops[scores.low[stops] >= level(scores.first_ranks[stops])]
    values, ranks, _ = scores.within(may_stop[0], stops[0] if len(stops) else may_stop[-1])
    return float(level(ranks[values >= level(ranks)].min(initial=scores.count)))
