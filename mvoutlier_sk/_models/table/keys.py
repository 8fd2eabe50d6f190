"""Keys: columns whose level determines another column's value, as a postcode does its town."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._storage import stored
from ..._utils.arrays import BoolArray, FloatArray, IntArray
from .exceptions import error_fraction
from .predictive import Implied

# Agreement is that of two rows of one key, and kappa is Cohen's: the part of it beyond chance.
_STRICT_KAPPA, _FEWEST_PAIRS = 0.9, 20
_EXCEPTION_LIMIT = 0.01
# Rows may be several reports of one thing, such as a flight. They then agree on a time or a name
# far more often than by chance, on one such column nearly always, and the minority is wrong.
_SPECIFIC, _REPORT_AGREEMENT, _REPORT_KAPPA, _REPORTS_OF_EACH = 0.1, 0.25, 0.8, 8
_MOST_KEYS = 3


@stored("key")
@dataclass(frozen=True)
class Key:
    """For each level of the key, and last for an unknown one: the two commonest values of the
    determined column, and the three largest counts.
    """

    column: int
    values: FloatArray
    counts: IntArray
    broken_share: float
    exception_share: float
    is_report: bool

    @property
    def columns(self) -> list[int]:
        return [self.column]

    def implies(self, values: FloatArray, masked: BoolArray, column: int, is_own: bool) -> Implied:
        """``is_own`` takes each row's own vote away."""
        levels, unknown = values[:, self.column], self.counts.shape[1] - 1
        keys = np.where((levels < unknown) & ~masked[:, self.column], levels, unknown).astype(
            np.intp
        )
        (first, second), counts = self.values[:, keys], self.counts[:, keys]
        lead = counts[0] - (is_own & (values[:, column] == first))
        rival = np.maximum(counts[1] - (is_own & (values[:, column] == second)), counts[2])
        # The leading value is the wrong one if as many more votes as it leads by are wrong.
        outvoted = min(self.broken_share, 0.5) ** np.maximum(lead - rival, 0)
        exceptions = np.maximum(outvoted, self.exception_share)
        if not self.is_report:
            # A second value that several rows of a key share is a change, and no slip.
            exceptions[(values[:, column] == second) & (counts[1] > is_own)] = 0.3
        rates = np.full(len(keys), self.broken_share - self.exception_share)
        near = np.full(len(keys), 0.7 * self.is_report)
        implied = np.where(lead > rival, first, np.nan)
        return Implied(
            implied,
            1e-7 * np.abs(implied),
            exceptions,
            rates,
            near,
            np.ones(len(keys)),
            keys < 0,
            np.zeros_like(keys),
        )


def find_keys(
    values: FloatArray, n_levels: dict[int, int], judged: BoolArray, is_measurement: BoolArray
) -> dict[int, list[Key]]:
    """By determined column. ``values`` are in random order, with NaN for the cells in doubt."""
    chance = np.array([_chance(column) for column in values.T])
    found: dict[int, list[tuple[float, float, Key]]] = {}
    for key, count in n_levels.items():
        ordered = values[np.argsort(values[:, key], kind="stable")]
        same = np.flatnonzero(ordered[1:, key] == ordered[:-1, key])
        left, right = ordered[same], ordered[same + 1]
        pairs = np.sum(~np.isnan(left) & ~np.isnan(right), axis=0)
        agreement = np.sum(left == right, axis=0) / np.maximum(pairs, 1)
        kappa = (agreement - chance) / np.maximum(1 - chance, 1e-9)
        is_open = judged & (pairs * (1 - chance) >= _FEWEST_PAIRS) & (np.arange(len(chance)) != key)
        is_report = (
            is_open & ~is_measurement & (chance < _SPECIFIC) & (agreement > _REPORT_AGREEMENT)
        )
        is_report &= np.any(is_report & (kappa > _REPORT_KAPPA))
        is_report &= len(same) >= _REPORTS_OF_EACH * (
            len(values) - len(same) - np.isnan(values[:, key]).sum()
        )
        for j in np.flatnonzero((is_open & (kappa > _STRICT_KAPPA)) | is_report).tolist():
            one = _count_votes(key, count, values[:, key], values[:, j], bool(is_report[j]))
            found.setdefault(j, []).append((one.broken_share, -kappa[j], one))
    return {
        j: [one for *_, one in sorted(keys, key=lambda item: item[:2])[:_MOST_KEYS]]
        for j, keys in found.items()
    }


def _chance(column: FloatArray) -> float:
    counts = np.unique(column[~np.isnan(column)], return_counts=True)[1]
    return float(np.sum((counts / counts.sum()) ** 2)) if len(counts) else 1.0


def _count_votes(
    key: int, n_levels: int, keys: FloatArray, values: FloatArray, is_report: bool
) -> Key:
    seen = (keys < n_levels) & ~np.isnan(values)
    distinct, codes = np.unique(values[seen], return_inverse=True)
    pairs, votes = np.unique(
        keys[seen].astype(np.int64) * len(distinct) + codes, return_counts=True
    )
    levels, codes = np.divmod(pairs, len(distinct))
    order = np.lexsort((-votes, levels))
    levels, codes, votes = levels[order], codes[order], votes[order]
    ranks = np.arange(len(levels)) - np.searchsorted(levels, levels)
    top, counts = np.full((3, n_levels + 1), np.nan), np.zeros((3, n_levels + 1), dtype=np.int32)
    at = ranks[ranks < 3], levels[ranks < 3]
    top[at], counts[at] = distinct[codes[ranks < 3]], votes[ranks < 3]
    n_voting = float(votes[np.bincount(levels, votes)[levels] > 1].sum())
    broken = float(votes[ranks > 0].sum())
    shared = 0.0 if is_report else float(votes[(ranks > 0) & (votes > 1)].sum())
    fraction = 1.0 if is_report else error_fraction(broken, n_voting, _EXCEPTION_LIMIT)
    exceptions = max(broken * (1 - fraction), shared) + 0.02
    return Key(
        key,
        top[:2],
        counts,
        (broken + 0.5) / (n_voting + 1),
        exceptions / (n_voting + 1),
        is_report,
    )
