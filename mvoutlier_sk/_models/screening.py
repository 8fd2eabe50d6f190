"""A quick look at a regression, before the fit: which predictors matter, and any shifted batch."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from .._checks.statistics import ranks_of
from .._data.profile import ColumnProfile
from .._utils.arrays import BoolArray, FloatArray, typical_size
from .table.features import MOST_DUMMIES
from .table.marginals import FEWEST_VALUES

_RIDGE = 0.05  # shares an effect among collinear columns, as the model itself will
_EVIDENT = 9.0  # χ² beyond its degrees of freedom; a weaker effect may be chance
_USUAL_REACH, _FARTHEST_REACH = 4.0, 100.0  # of a wrong value, in its column's deviations
_SMALLEST_MOVE, _HARMFUL_MOVE = 1.0, 3.0  # in residual scales
_MOST_FEATURES = 600
# A second mode rises by so many standard errors from an antimode below this share of its height.
_RISE, _DEPTH = 2.5, 0.65
_LARGEST_BATCH = 0.3  # of the rows; a larger group is as likely a kind of row


class Screening:
    """A ridge regression on the predictors' normal scores, which no wrong predictor bends."""

    def __init__(
        self, values: FloatArray, profiles: list[ColumnProfile], n_predictors: int
    ) -> None:
        self.values, self.profiles = values, profiles
        self.targets = np.array([_scores(column) for column in values[:, n_predictors:].T])
        blocks = [_features(values[:, j], profiles[j]) for j in range(n_predictors)]
        features = np.vstack([np.empty((0, len(values))), *blocks])
        columns = np.repeat(np.arange(n_predictors), [len(block) for block in blocks])
        links = np.abs(features @ self.targets.T).max(axis=1)
        kept = np.argsort(-links)[: min(_MOST_FEATURES, len(values) // 4)]
        self.features, self.columns = features[kept], columns[kept]
        self._gram = self.features @ self.features.T + _RIDGE * len(values) * np.eye(len(kept))

    def slopes(self, targets: FloatArray) -> FloatArray:
        return np.linalg.solve(self._gram, self.features @ targets.T)


def relevant_predictors(screening: Screening, most: int) -> dict[int, FloatArray]:
    """Those that could move a prediction most if they were wrong.

    Each has the range of values within which a straight line moves by a few residual scales.
    """
    values, profiles, targets = screening.values, screening.profiles, screening.targets
    features, columns, slopes = screening.features, screening.columns, screening.slopes(targets)
    noise = np.var(targets - slopes.T @ features, axis=1) + 1e-6
    moves, effects = {}, {}
    for j in np.unique(columns).tolist():
        own = columns == j
        effect = np.max(np.var(slopes[own].T @ features[own], axis=1) / noise)
        if effect * len(values) > own.sum() + _EVIDENT:
            effects[j] = float(np.sqrt(effect))
            moves[j] = effects[j] * _reach(values[:, j], profiles[j])
    ranked = sorted(moves, key=lambda j: -moves[j])
    chosen = [j for j in ranked if moves[j] > _SMALLEST_MOVE][:most]
    return {j: _harmless_range(values[:, j], profiles[j], effects[j]) for j in chosen}


def _harmless_range(column: FloatArray, profile: ColumnProfile, effect: float) -> FloatArray:
    if profile.role != "measurement":
        return np.array([-np.inf, np.inf])
    low, middle, high = np.nanquantile(column, [0.1, 0.5, 0.9]).tolist()
    reach = _HARMFUL_MOVE / effect * (high / 2.56 - low / 2.56) or np.inf
    return np.array([min(middle - reach, low), max(middle + reach, high)])


def shifted_rows(screening: Screening, column: int) -> BoolArray:
    """The rows beyond an antimode of a response's residuals, if they repeat the others' shape.

    A fit that began with so many errors would take them for its own spread or skew.
    """
    y, found = screening.values[:, column], np.zeros(len(screening.values), dtype=bool)
    seen = np.flatnonzero(~np.isnan(y))
    y = np.clip(y[seen], *np.quantile(y[seen], [0.02, 0.98])) / 2
    if not np.ptp(y):
        return found
    target = np.zeros(len(found))
    target[seen] = (y - np.median(y)) / np.ptp(y)
    step = np.median(np.diff(np.unique(target[seen])))
    target[seen] -= target[seen].mean()
    residuals = (target - screening.slopes(target) @ screening.features)[seen]
    for sign in (1, -1):
        found[seen] |= sign * residuals > _antimode(np.sort(sign * residuals), step)
    return found


def _antimode(ordered: FloatArray, step: float) -> float:
    """Above the main mode, before a second one; or infinity."""
    half = len(ordered) // 2
    widths = ordered[half:] - ordered[:-half]
    reach = widths.min() * np.clip(1.4 * len(ordered) ** -0.2, 0.25, 0.6)  # half a window
    reach = max(reach, 1.01 * step)
    mode = ordered[widths.argmin() + half // 2]
    places = mode + reach * np.arange(0, min((ordered[-1] - mode) / reach, 100) + 1, 0.25)
    counts = np.subtract(*np.searchsorted(ordered, [places + reach, places - reach]))
    lows = np.minimum.accumulate(counts)
    rises = (counts - lows) / np.sqrt(counts + lows + 1)
    peak = int(rises.argmax())
    antimode = float(np.median(places[: peak + 1][counts[: peak + 1] == lows[peak]]))
    share = np.mean(ordered > antimode)
    is_apart = rises[peak] > _RISE and lows[peak] < _DEPTH * counts[peak]
    is_alike = 0.6 < counts[peak] * (1 - share) / max(counts[0] * share, 1e-9) < 1.6
    return antimode if is_apart and is_alike and share < _LARGEST_BATCH else np.inf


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
