"""High-leverage clusters and level shifts: rows that a flexible fit could follow unopposed."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._utils.arrays import BoolArray, FloatArray, typical_size

_FEWEST_VALUES = 20  # a column with fewer has gaps by nature
_FEWEST_ROWS, _SHARES = 3, (0.005, 0.4)
# The gap, in standard deviations of the rest. A few rows in a long tail leave gaps by chance.
_SEPARATION, _SEPARATION_OF_A_FEW, _FEW = 1.0, 2.0, 0.03
_JUMP, _JUMP_WINDOW, _MOST_JUMPS = 5.0, 5, 6  # the first in deviations of the noise
_MOST_COLUMNS = 50


def high_leverage_cluster(values: FloatArray, flagged: BoolArray | None = None) -> BoolArray:
    """A minority that empty space parts from the rest, along a column or towards the far rows."""
    apart = np.zeros(values.shape[1], dtype=bool)
    columns = [row for row in values if len(np.unique(row)) >= max(_FEWEST_VALUES, len(row) ** 0.5)]
    if not columns:
        return apart
    low, middle, high = np.quantile(columns, [0.25, 0.5, 0.75], axis=1, keepdims=True)
    varies = (high > low)[:, 0]
    with np.errstate(over="ignore"):
        points = (np.array(columns) - middle)[varies] / (high - low)[varies]
    points = np.clip(points, -1e6, 1e6)
    projections, some = list(points), points[:_MOST_COLUMNS]
    distances = np.sum(some**2, axis=0)
    for far in (distances > np.quantile(distances, 0.9), flagged):
        projections += [] if far is None else _towards(far, some)
    for projection in projections:
        apart |= _beyond_a_gap(projection)
    return apart if apart.mean() <= _SHARES[1] else np.zeros_like(apart)


def _towards(far: BoolArray, points: FloatArray) -> list[FloatArray]:
    """Fisher's direction between some rows and the others, refined."""
    if len(points) < 2:
        return []
    for _ in range(4):
        if not 2 <= far.sum() <= len(far) - 2:
            return []
        scatter = np.cov(points[:, ~far])
        scatter += (0.01 * np.trace(scatter) / len(points) + 1e-12) * np.eye(len(points))
        between = np.median(points[:, far], axis=1) - np.median(points[:, ~far], axis=1)
        projection = np.linalg.solve(scatter, between) @ points
        far = projection > (np.median(projection[far]) + np.median(projection[~far])) / 2
    return [projection]


def _beyond_a_gap(projection: FloatArray) -> BoolArray:
    ordered, n_rows = np.sort(projection), len(projection)
    fewest, beyond = max(_FEWEST_ROWS, int(_SHARES[0] * n_rows)), np.zeros(n_rows, dtype=bool)
    for sign, values in ((1, ordered), (-1, -ordered[::-1])):
        first = int((1 - _SHARES[1]) * n_rows)
        gaps = np.diff(values[first : n_rows - fewest + 1])
        if len(gaps):
            edge = first + int(gaps.argmax()) + 1
            bulk, cluster = values[:edge], values[edge:]
            separation = _SEPARATION_OF_A_FEW if len(cluster) < _FEW * n_rows else _SEPARATION
            if gaps.max() > separation * max(bulk.std(), cluster.std() / 2):
                beyond |= sign * projection >= cluster[0]
    return beyond


def is_counter(column: FloatArray) -> bool:
    """Whether a column numbers the rows, as a time index does."""
    if not np.array_equal(column[:100], np.round(column[:100])):
        return False
    distinct = np.unique(column)
    return 2 * len(distinct) > len(column) > _FEWEST_VALUES and np.median(np.diff(distinct)) == 1


def level_shifts(times: FloatArray, residuals: FloatArray) -> BoolArray:
    """Short stretches that the series jumps into and out of, where a wandering one would walk."""
    apart, width = np.zeros(len(times), dtype=bool), _JUMP_WINDOW
    if len(times) < 4 * width:
        return apart
    order = np.argsort(times, kind="stable")
    series = residuals[order]
    medians = np.median(sliding_window_view(series, width), axis=1)
    steps, moves = medians[width:] - medians[:-width], np.diff(series)
    noise, moves = typical_size(moves) / np.sqrt(2), moves[width - 1 : len(moves) - width + 1]
    is_jump = (np.abs(steps) > _JUMP * noise) & (moves * np.sign(steps) > 0.6 * np.abs(steps))
    jumps = np.flatnonzero(is_jump)
    if not 0 < len(jumps) <= _MOST_JUMPS:
        return apart
    stretches = np.split(order, jumps + width)
    usual = np.median(residuals[max(stretches, key=len)])
    entries, exits = np.append(np.nan, steps[jumps]), np.append(-steps[jumps], np.nan)
    for rows, *heights in zip(stretches, entries, exits, strict=True):
        off = np.median(residuals[rows]) - usual
        apart[rows] = all(off / height > 0.5 for height in heights if not np.isnan(height))
    return apart if apart.mean() <= _SHARES[1] else np.zeros_like(apart)
