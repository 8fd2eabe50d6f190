"""From the odds of being wrong to a p-value: the chance that a clean cell looks as wrong."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import log_expit

from .._storage import stored
from .._utils.arrays import BoolArray, FloatArray

_KNOTS = 200

SURE = 4.0
"""Log odds beyond reasonable doubt."""


@stored("null_odds")
@dataclass(frozen=True)
class NullOdds:
    """The distribution of the log odds among clean cells, as ascending knots and their log p.

    Each training cell counts by its chance of being clean. So Benjamini and Hochberg's rule flags
    the likeliest errors for as long as their mean chance of being right stays below its level.
    """

    log_odds: FloatArray
    log_pvalues: FloatArray

    @classmethod
    def fit(cls, log_odds: FloatArray, is_contested: BoolArray | None = None) -> NullOdds:
        """A contested cell is no false alarm, even if the error proves to be its neighbour's."""
        distinct, counts = np.unique(log_odds, return_counts=True)
        if is_contested is not None:
            places, shares = (
                np.searchsorted(distinct, log_odds[is_contested]),
                np.exp(log_expit(-SURE) - log_expit(-log_odds[is_contested])),
            )
            counts = counts - np.bincount(places, 1 - shares, len(distinct))
        if not len(distinct):
            return cls(np.zeros(1), np.zeros(1))
        tails = np.logaddexp.accumulate((log_expit(-distinct) + np.log(counts))[::-1])[::-1]
        # Evenly in the rank, which resolves large p-values, and in the odds, for the small ones.
        ranks = [space(1, len(distinct), _KNOTS) for space in (np.geomspace, np.linspace)]
        by_rank = np.concatenate(ranks).astype(np.intp)
        by_odds = np.searchsorted(distinct, np.arange(-10, 20, 0.1)).clip(max=len(distinct) - 1)
        kept = np.unique(np.r_[0, len(distinct) - by_rank, by_odds, (by_odds - 1).clip(0)])
        return cls(distinct[kept], tails[kept] - tails[0])

    def log_pvalue(self, log_odds: FloatArray) -> FloatArray:
        """Beyond the training cells it falls with the chance of being clean."""
        last = self.log_odds[-1]
        beyond = log_expit(-np.maximum(log_odds, last)) - log_expit(-last)
        beyond -= 1e-3 * np.maximum(np.minimum(log_odds, 0) - last, 0)
        return np.asarray(np.interp(log_odds, self.log_odds, self.log_pvalues) + beyond)
