"""Xu, Abraham and Steiner's basic subset: the rows that are suspect at relaxed levels.

One gross outlier makes every pair that holds it suspect, so the subset has to be capped. Each
kind of suspicion gives a ranked list, and the lists take turns until the cap is reached.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._distributions.calibration import Asymptotic
from .._distributions.tails import log_ratio_sf
from .._utils.arrays import FloatArray, IntArray, dot
from .acceptance import least_per_row
from .branch_and_bound import all_groups
from .deletion import Deletions

_MOST_GROUPS = 500_000
_ROW_LEVEL, _PAIR_LEVEL, _LEVERAGE_FACTOR = 0.10, 0.05, 1.5
_MOST_ROWS = 1000
_MOST_PAIRED_ROWS = 300
_MASKING_WEIGHT = 0.05  # a lighter row, as a share of leverage or of scatter, hides no other
_MOST_MASKING_ROWS = 3


class SingleRows(NamedTuple):
    """The single-row tests, as in ``DeletedResiduals``, and the threshold on their scores."""

    scores: FloatArray
    ratio: FloatArray
    leverage_odds: FloatArray
    offset: float


class BasicSubset:
    def __init__(self, deletions: Deletions, singles: SingleRows) -> None:
        scores, ratio, odds, offset = singles
        self._deletions = deletions
        self._log_level = max(math.log(_ROW_LEVEL), offset + math.log(2))
        suspects = np.flatnonzero(scores < self._log_level)
        mark = _LEVERAGE_FACTOR * deletions.rank / len(odds)
        distant = np.flatnonzero(odds > (mark / (1 - mark) if mark < 1 else np.inf))
        weight = np.maximum(ratio[suspects], odds[suspects])
        heavy = weight > _MASKING_WEIGHT
        self._lists = [
            _ranked(suspects, scores[suspects]),
            _ranked(distant, -odds[distant]),
            *map(self._hidden_by, _ranked(suspects[heavy], -weight[heavy])[:_MOST_MASKING_ROWS]),
        ]

    def rows(self, size: int, members: IntArray) -> IntArray:
        """Ascending. ``members`` are the rows of the smaller groups that were accepted."""
        lists = [*self._lists, members] + ([self._members_of_suspect_pairs] if size > 2 else [])
        cap = size
        while math.comb(cap + 1, size) <= _MOST_GROUPS:
            cap += 1
        return _take_turns(lists, cap)

    def _hidden_by(self, row: int) -> IntArray:
        """The rows that become suspect once this one is deleted."""
        others = np.delete(np.arange(len(self._deletions.table)), row)
        remainder = self._deletions.remainder(np.array([row]), others)
        if remainder is None or not len(remainder.residuals):
            return others[:0]
        residual = dot(remainder.residuals, remainder.residuals)
        rest = np.maximum(1 - dot(remainder.design, remainder.design) - residual, 1e-16)
        ratio = residual / rest
        worst = _ranked(np.arange(len(others)), -ratio)
        dof = self._deletions.fit.residual_df - 2
        log_p = log_ratio_sf(ratio[worst], len(remainder.residuals), dof)
        return others[worst[log_p < self._log_level]]

    @cached_property
    def _members_of_suspect_pairs(self) -> IntArray:
        """By the paper's own asymptotic cutoffs, which are cheap and good enough for a screen."""
        deletions = self._deletions
        rows: IntArray = np.arange(len(deletions.table))
        if len(rows) > _MOST_PAIRED_ROWS:
            rows = _take_turns(self._lists, _MOST_PAIRED_ROWS)
        deletions.hold(rows)
        pairs, shape, distributions = all_groups(rows, 2), deletions.shape(2), Asymptotic()
        wilks_statistics = deletions.wilks_statistics(pairs, skip_rank_loss=True)
        pairs, neg_log_lambda = (
            pairs[wilks_statistics.lost_rank == 0],
            wilks_statistics.neg_log_lambda[wilks_statistics.lost_rank == 0],
        )
        displacement, _, odds = deletions.displacements(pairs)
        log_p = np.fmin(
            distributions.lr_log_pvalue(neg_log_lambda, shape),
            distributions.ld_log_pvalue(displacement, odds, shape),
        )
        suspect = log_p < math.log(_PAIR_LEVEL)
        return _ranked(*least_per_row(pairs[suspect].ravel(), np.repeat(log_p[suspect], 2)))


def _ranked(rows: IntArray, keys: FloatArray) -> IntArray:
    """The rows with the least keys, least first."""
    if len(rows) > _MOST_ROWS:
        least = keys <= np.partition(keys, _MOST_ROWS)[_MOST_ROWS]
        rows, keys = rows[least], keys[least]
    return rows[np.argsort(keys, kind="stable")[:_MOST_ROWS]]


def _take_turns(lists: list[IntArray], cap: int) -> IntArray:
    places = np.concatenate([np.arange(len(rows), dtype=float) for rows in lists])
    rows, best_place = least_per_row(np.concatenate(lists), places)
    return np.sort(rows[np.argsort(best_place, kind="stable")[:cap]])
