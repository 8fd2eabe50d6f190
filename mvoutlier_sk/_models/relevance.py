"""Which predictors could move a prediction most if they were wrong."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from .._checks.statistics import ranks_of
from .._data.profile import ColumnProfile
from .._utils.arrays import FloatArray, typical_size
from .table.features import MOST_DUMMIES
from .table.marginals import FEWEST_VALUES

_RIDGE = 0.05  # shares an effect among collinear columns, as the model itself will
_EVIDENT = 9.0  # χ² beyond its degrees of freedom; a weaker effect may be chance
_USUAL_REACH, _FARTHEST_REACH = 4.0, 100.0  # of a wrong value, in its column's deviations
_SMALLEST_MOVE = 1.0  # in residual scales
_MOST_FEATURES = 600


def relevant_predictors(
    values: FloatArray, profiles: list[ColumnProfile], n_predictors: int, most: int
) -> list[int]:
    """By a ridge regression of normal scores, which no wrong value bends. ``values`` is a sample."""
    blocks = {j: _features(values[:, j], profiles[j]) for j in range(n_predictors)}
    blocks = {j: block for j, block in blocks.items() if len(block)}
    if not blocks or not most:
        return []
    features = np.vstack(list(blocks.values()))
    columns = np.repeat(list(blocks), [len(block) for block in blocks.values()])
    targets = np.array([_scores(column) for column in values[:, n_predictors:].T])
    links = features @ targets.T / len(values)
    kept = np.argsort(-np.abs(links).max(axis=1))[: min(_MOST_FEATURES, len(values) // 2)]
    features, columns = features[kept], columns[kept]
    gram = features @ features.T / len(values)
    slopes = np.linalg.solve(gram + _RIDGE * np.eye(len(gram)), links[kept])
    noise = np.var(targets - slopes.T @ features, axis=1) + 1e-6
    moves = {}
    for j in np.unique(columns).tolist():
        own = columns == j
        effect = np.max(np.var(slopes[own].T @ features[own], axis=1) / noise)
        if effect * len(values) > own.sum() + _EVIDENT:
            moves[j] = np.sqrt(effect) * _reach(values[:, j], profiles[j])
    ranked = sorted(moves, key=lambda j: -moves[j])
    return [j for j in ranked if moves[j] > _SMALLEST_MOVE][:most]


def _scores(column: FloatArray) -> FloatArray:
    scores, seen = np.zeros(len(column)), ~np.isnan(column)
    if seen.any():
        scores[seen] = ndtri(ranks_of(column[seen]))
        scores[seen] -= scores[seen].mean()
    return scores


def _features(column: FloatArray, profile: ColumnProfile) -> FloatArray:
    """Shape (features, rows), standardized; none for a column that is never judged."""
    found, seen = np.empty((0, len(column))), ~np.isnan(column)
    if profile.role == "category" and len(profile.levels) <= MOST_DUMMIES:
        found = (column == np.arange(1, len(profile.levels))[:, None]).astype(float)
    elif profile.role in ("measurement", "date") and seen.sum() >= FEWEST_VALUES:
        scores = _scores(column)
        found = np.array([scores, np.minimum(scores**2, 4.0)])
    found = found[found.std(axis=1) > 1e-9]
    return np.asarray((found - found.mean(axis=1)[:, None]) / found.std(axis=1)[:, None])


def _reach(column: FloatArray, profile: ColumnProfile) -> float:
    """A wrong level stays among the others, and a column that holds a far value comes first."""
    if profile.holds == "level":
        return _USUAL_REACH / 2
    halves = np.abs(column[~np.isnan(column)] / 2 - np.nanmedian(column / 2))
    with np.errstate(over="ignore"):
        return float(np.clip(halves.max() / typical_size(halves), _USUAL_REACH, _FARTHEST_REACH))
