"""Evidence that k rows stand apart from the rest, as log p-values.

Each p-value is that of a group named in advance. ``log_choices`` is what must be added to it
when the group was picked by looking at the data.
"""

from __future__ import annotations

from math import exp, lgamma, log, log1p, pi, sqrt
from typing import Any

import numpy as np
from scipy.special import gammaincc, multigammaln

from .._distributions.tails import (
    log_chi2_sf,
    log_choose,
    log_ratio_sf,
    tail_probability,
)
from .._utils.arrays import BoolArray, FloatArray, IntArray
from .c_steps import WhitenedData

# A valley is sought in three windows, on a scale where the rest is at 0 and the group at 1. The
# middle one leans to the group, away from the larger side's tail. Errors of one mode fall steadily
# and so fail the second ratio; flat ones fail the first.
_WINDOWS, _HALF_WINDOW = (0, 0.55, 1), 0.125
_REST_OVER_VALLEY, _PEAK_OVER_VALLEY = 5, 1.5


def log_choices(n_rows: int, n_outside: int | IntArray) -> Any:
    """log k²·C(n, k): each size gets 1/k² of the level, and shares it among its groups."""
    return 2 * np.log(n_outside) + log_choose(n_rows, n_outside)


def log_gap_pvalue(ratio: float, n_outside: int, dims: int, dof: int) -> float:
    """That k new rows all have a prediction ratio of at least ``ratio``.

    They share one estimate of scale, so this is E[P(χ²(dims) > ratio·w)ᵏ] over
    w ~ χ²(dof − dims + 1). The integrand is log-concave in log w, and Laplace's method applies.
    """
    shape, k = (dof - dims + 1) / 2, n_outside
    w = 2 * shape / (1 + k * ratio)
    for _ in range(50):
        x = ratio * w
        log_tail = _log_chi2_tail(x, dims)
        hazard = exp(dims / 2 * log(x / 2) - x / 2 - lgamma(dims / 2) - log_tail)  # x·pdf/tail
        slope = shape - w / 2 - k * hazard
        curvature = w / 2 + k * hazard * max(dims / 2 - x / 2 + hazard, 0.0)
        step = slope / curvature
        if abs(step) < 1e-6:
            break
        w *= exp(min(max(step, -1.0), 1.0))
    peak = shape * log(w / 2) - w / 2 - lgamma(shape) + k * log_tail
    return min(peak + log(sqrt(2 * pi / curvature)), 0.0)


def _log_chi2_tail(x: float, df: int) -> float:
    tail = gammaincc(df / 2, x / 2)  # a scalar call, many times quicker than the array function
    return log(tail) if tail > 1e-290 else float(log_chi2_sf(np.array([x]), df)[0])


def shift_ratio(sums: FloatArray, n_outside: int, n_given: int, by_levels: float = 0.0) -> float:
    """The test ratio of one dummy for a group, from the sum of its orthonormal coordinates."""
    unexplained = n_outside - by_levels - float(sums[:n_given] @ sums[:n_given])
    explained = float(sums[n_given:] @ sums[n_given:])
    if unexplained < 1e-9 * n_outside:  # the design already holds that dummy
        return 0.0
    return explained / max(unexplained - explained, 1e-14 * unexplained)


def log_wilks_pvalue(log_lambda: float, n_outside: int, dims: int, dof: int) -> float:
    """Wilks's test of deleting k rows, by Rao's F approximation; the rest have ``dof``."""
    k = n_outside
    power = sqrt((dims**2 * k**2 - 4) / (dims**2 + k**2 - 5)) if dims * k > 2 else 1.0
    df_between = dims * k
    df_within = (dof + k - (dims + k + 1) / 2) * power - df_between / 2 + 1
    ratio = np.expm1(max(-log_lambda, 0.0) / power)
    return float(log_ratio_sf(np.array([ratio]), df_between, df_within + df_between - 1)[0])


def log_two_group_likelihood(points: FloatArray, inside: BoolArray) -> float:
    """How well two normal groups describe orthonormal ``points``, up to a constant.

    This is the marginal likelihood under a weak conjugate prior, so a small group cannot win by
    having a singular covariance. A tight cluster earns its reward on whichever side it is put,
    which makes this a fair judge between splits that contradict each other.
    """
    dims, n_rows = points.shape
    total = 0.0
    for mask in (inside, ~inside):
        group = points[:, mask]
        count = group.shape[1]
        group = group - group.mean(axis=1, keepdims=True)
        log_det = np.linalg.slogdet(np.eye(dims) + n_rows * (group @ group.T))[1]
        shape = (dims + 2 + count) / 2
        total += multigammaln(shape, dims) - shape * log_det
        total += lgamma(count + 1) - dims / 2 * log1p(count)
    return float(total)


def log_shift_pvalue(whitened: WhitenedData, group: BoolArray) -> float:
    """The exact test of one dummy for a group."""
    sums = whitened.whole.whiteners[0] @ (whitened.points @ group)
    by_levels = (
        float(np.sum(whitened.level_part(group * 1.0) * group)) if whitened.n_absorbed else 0
    )
    ratio = shift_ratio(sums, int(np.count_nonzero(group)), whitened.n_given, by_levels)
    dof = len(whitened) - whitened.rank - 1
    pvalue = tail_probability(ratio, whitened.n_free, dof)
    if pvalue < 1e-290:
        return float(log_ratio_sf(np.array([ratio]), whitened.n_free, dof)[0])
    return log(pvalue)


def has_valley(whitened: WhitenedData, group: BoolArray) -> bool:
    """Whether the rows thin out between the rest and a shifted group.

    One side of uniform or skewed errors is "shifted" too, and significantly, but is no cluster.
    """
    whitener, given = whitened.whole.whiteners[0], whitened.n_given
    sums = whitener @ (whitened.points @ group)
    by_levels = whitened.level_part(group.astype(float))
    unexplained = np.sum(group * (1 - by_levels)) - sums[:given] @ sums[:given]
    sums[given:] *= unexplained / (sums[given:] @ sums[given:])
    heights = sums @ whitener @ whitened.points + by_levels  # a fitted dummy for the group
    rest, valley, peak = (np.count_nonzero(np.abs(heights - at) < _HALF_WINDOW) for at in _WINDOWS)
    return bool(_REST_OVER_VALLEY * valley <= rest and _PEAK_OVER_VALLEY * valley <= peak)
