"""The finite-sample null distribution of a group's displacement, LD/n = log det(I + OB).

O is diagonal and holds the leverage odds λ/(1 - λ) for the eigenvalues λ of the group's block of
the hat matrix. B is a matrix Beta(m/2, (ν - m)/2) variable. With one nonzero odds the distribution
is a Beta's, with two it is a double integral, and with more it is integrated by importance
sampling.

``odds`` always has a row for each group, in descending order.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import special

from .._utils.arrays import FloatArray, IntArray
from .null_draws import batches, evenly_spread_residuals, log_det_with
from .roots import solve_increasing
from .tails import log_beta_sf, log_ratio_sf
from .wilks import GroupShape

_BELOW_ONE = 1 - 2.0**-50
_PAIRS_AT_ONCE = 256
_NEGLIGIBLE = 20.0  # e-folds
_MOST_ZOOMS = 8
_PILOT_POINTS, _ROUGH_POINTS = 64, 512
_LARGEST_LOG_INFLATION = 32.0


def exact_log_sf(displacement: FloatArray, odds: FloatArray, shape: GroupShape) -> FloatArray:
    result = np.zeros(len(displacement))
    for which, nonzero in by_rank(odds):
        if nonzero.shape[1] == 1:
            result[which] = _single_log_sf(displacement[which], nonzero[:, 0], shape)
        elif nonzero.shape[1] == 2:
            result[which] = _pair_log_sf(displacement[which], nonzero, shape)
        else:
            result[which] = _sampled_log_sf(displacement[which], nonzero, shape)
    return np.minimum(result, 0.0)


def exact_critical(alpha: float, odds: FloatArray, shape: GroupShape) -> FloatArray:
    result = np.zeros(len(odds))
    for which, nonzero in by_rank(odds):
        result[which] = _critical(alpha, nonzero, shape)
    return result


def by_rank(odds: FloatArray) -> Iterator[tuple[IntArray, FloatArray]]:
    """The groups that have each positive number of nonzero odds, with those odds."""
    ranks = np.count_nonzero(odds, axis=1)
    for rank in np.unique(ranks[ranks > 0]):
        which = np.flatnonzero(ranks == rank)
        yield which, odds[which, :rank]


def _row_beta(shape: GroupShape) -> tuple[float, float]:
    """The parameters of a diagonal entry of B."""
    return shape.dims / 2, (shape.residual_df - shape.dims) / 2


def _critical(alpha: float, odds: FloatArray, shape: GroupShape) -> FloatArray:
    rank = odds.shape[1]
    # The largest odds alone give a lower bound; Hadamard's and Boole's inequalities an upper.
    low = np.log1p(odds[:, 0] * special.betainccinv(*_row_beta(shape), alpha))
    high = np.log1p(odds * special.betainccinv(*_row_beta(shape), alpha / rank)).sum(axis=1)
    if rank == 1:
        return low
    if rank == 2:
        return solve_increasing(
            lambda x, which: np.log(alpha) - _pair_log_sf(x, odds[which], shape),
            low,
            np.minimum(high, _largest_displacement(odds, shape)),
            tolerance=1e-7,
        )
    rough = _sampled_quantile(alpha, low, odds, shape, _ROUGH_POINTS)
    return _sampled_quantile(alpha, rough, odds, shape)


def _largest_displacement(odds: FloatArray, shape: GroupShape) -> FloatArray:
    """Just short of the end of the distribution, where rounding would otherwise give p = 0."""
    return np.log1p(odds[:, : shape.dims]).sum(axis=1) * (1 - 1e-13)


def _single_log_sf(displacement: FloatArray, odds: FloatArray, shape: GroupShape) -> FloatArray:
    return log_beta_sf(np.minimum(np.expm1(displacement) / odds, _BELOW_ONE), *_row_beta(shape))


def _log_sum(terms: FloatArray) -> FloatArray:
    """Over the last axis; several times faster than SciPy's logsumexp."""
    peak = terms.max(axis=-1)
    return peak + np.log(np.exp(terms - peak[..., None]).sum(axis=-1))


def _unit_rule(count: int) -> tuple[FloatArray, FloatArray]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


_SHARE_RULE, _ANGLE_RULE = _unit_rule(32), _unit_rule(10)


def _pair_log_sf(displacement: FloatArray, odds: FloatArray, shape: GroupShape) -> FloatArray:
    displacement = np.clip(displacement, 1e-100, _largest_displacement(odds, shape))
    parts = [slice(start, start + _PAIRS_AT_ONCE) for start in range(0, len(odds), _PAIRS_AT_ONCE)]
    return np.concatenate([_integrate_pairs(displacement[at], odds[at], shape) for at in parts])


def _integrate_pairs(displacement: FloatArray, odds: FloatArray, shape: GroupShape) -> FloatArray:
    """det(I + OB) = (1 + o₂b₂)(1 + o₁b₁(1 - ψ cos²θ)), with ψ = b₂(1 + o₂)/(1 + o₂b₂).

    The shares b₁ and b₂ and the angle θ between the two residuals are independent. The tail of
    b₁ is known, and the other two are integrated over the region where it is not 0 or 1.
    """
    start, stop, certain_from = _minor_share_range(displacement, odds, shape)
    result, which = np.empty(len(odds)), np.arange(len(odds))
    nodes, weights = _SHARE_RULE
    places = np.sin(np.pi / 2 * nodes) ** 2  # smooths the root singularity at each end
    log_weights = np.log(np.pi / 2 * np.sin(np.pi * nodes) * weights)
    edges = np.concatenate([[0.0], places, [1.0]])
    for _ in range(_MOST_ZOOMS):
        span = np.maximum(stop - start, 1e-100)
        t = start[:, None] + span[:, None] * places
        terms = _log_integrand(t, displacement[which, None], odds[which], shape)
        result[which] = _log_sum(terms + log_weights) + np.log(span)
        # Where the mass sits in a narrow part of the range, that part is integrated again.
        matters = terms > terms.max(axis=1, keepdims=True) - _NEGLIGIBLE
        low, high = edges[matters.argmax(axis=1)], edges[-1 - matters[:, ::-1].argmax(axis=1)]
        narrow = high - low < 0.5
        if not narrow.any():
            break
        which, start, stop = (
            which[narrow],
            (start + span * low)[narrow],
            (start + span * high)[narrow],
        )
    return np.logaddexp(result, log_beta_sf(certain_from, *_row_beta(shape)))


def _minor_share_range(
    displacement: FloatArray, odds: FloatArray, shape: GroupShape
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The range of t = -log(1 - b₂), and the b₂ past which the tail is reached whatever b₁ is."""
    (a, b), (major, minor) = _row_beta(shape), odds.T
    with np.errstate(over="ignore"):
        excess = np.expm1(displacement)
        certain_from = np.minimum(excess / minor, 1.0)
        first = np.clip(np.expm1(displacement - np.log1p(major)) / minor, 0.0, _BELOW_ONE)
        last = np.minimum(certain_from, _BELOW_ONE)
        if shape.dims == 1:  # the residuals are parallel, so b₂ only takes from b₁
            last = np.minimum(last, (major - excess) / np.maximum(major - minor, 1e-300))
        major_alone = log_beta_sf(np.minimum(excess / major, _BELOW_ONE), a, b)
    # The density of t falls as exp(-b t), and the answer is at least the tail of b₁ alone.
    start = -np.log1p(-first)
    stop = np.minimum(-np.log1p(-last), start + (_NEGLIGIBLE + 3 * a - major_alone) / b)
    return start, stop, certain_from


def _log_integrand(
    t: FloatArray, displacement: FloatArray, odds: FloatArray, shape: GroupShape
) -> FloatArray:
    """The density of t, times the chance of the tail given t."""
    (a, b), major, minor = _row_beta(shape), odds[:, :1], odds[:, 1:]
    share = -np.expm1(-t)
    needed = np.expm1(np.clip(displacement - np.log1p(minor * share), 0.0, 700.0))
    needed = np.minimum(needed, major) / major
    overlap = share * (1 + minor) / (1 + minor * share)
    cosine_squared, log_weights = _angle_nodes(needed, overlap, shape.dims)
    room = 1 - overlap[..., None] * cosine_squared - needed[..., None]
    ratio = needed[..., None] / np.maximum(room, 1 - _BELOW_ONE)
    tails = log_ratio_sf(ratio, shape.dims, shape.residual_df - 2) + log_weights
    log_density = (a - 1) * np.log(share) - b * t - special.betaln(a, b)
    return log_density + _log_sum(tails)


def _angle_nodes(
    needed: FloatArray, overlap: FloatArray, dims: int
) -> tuple[FloatArray, FloatArray]:
    """Nodes cos²θ and log weights, over the angles at which some b₁ < 1 reaches the tail."""
    if dims == 1:
        return np.ones(1), np.zeros(1)
    largest = np.clip((1 - needed) / overlap, 1e-30, min(1.0, 30 / dims))
    span = np.arcsin(np.sqrt(largest))[..., None]
    nodes, weights = _ANGLE_RULE
    cosine_squared = np.sin(span * nodes) ** 2
    log_weight = np.log(2 * span * weights) - special.betaln(0.5, (dims - 1) / 2)
    return cosine_squared, log_weight + (dims - 2) / 2 * np.log1p(-cosine_squared)


def _sampled_log_sf(displacement: FloatArray, odds: FloatArray, shape: GroupShape) -> FloatArray:
    result = np.empty(len(odds))
    for at, values, log_weights in _samples_around(displacement, odds, shape):
        # Only at the very end of the distribution can a displacement lie beyond every sample.
        beyond = values >= np.minimum(displacement[at], values.max(axis=1))[:, None]
        result[at] = _log_sum(np.where(beyond, log_weights, -np.inf))
    return result


def _sampled_quantile(
    alpha: float, guess: FloatArray, odds: FloatArray, shape: GroupShape, count: int | None = None
) -> FloatArray:
    result = np.empty(len(odds))
    for at, values, log_weights in _samples_around(guess, odds, shape, count):
        order = np.argsort(-values, axis=1)
        tail = np.cumsum(np.exp(np.take_along_axis(log_weights, order, axis=1)), axis=1)
        place = np.minimum((tail < alpha).sum(axis=1), values.shape[1] - 1)
        groups = np.arange(len(values))
        result[at] = values[groups, order[groups, place]]
    return result


def _samples_around(
    target: FloatArray, odds: FloatArray, shape: GroupShape, count: int | None = None
) -> Iterator[tuple[slice, FloatArray, FloatArray]]:
    """Displacements centred on the target, with the log weights that undo the centring."""
    residuals = evenly_spread_residuals(odds.shape[1], shape.dims, shape.residual_df)[..., :count]
    plain_neg_log_lambda = log_det_with(np.ones((1, odds.shape[1])), residuals)
    inflation = _centring_inflation(target, odds, residuals[..., :_PILOT_POINTS], shape)
    for at in batches(len(odds), residuals):
        neg_log_lambda = log_det_with(inflation[at], residuals)
        values = log_det_with(inflation[at] * (1 + odds[at]), residuals) - neg_log_lambda
        # Inflated errors give B a matrix angular Gaussian distribution, whose density is known.
        log_weights = plain_neg_log_lambda - neg_log_lambda
        log_weights *= shape.residual_df / 2
        log_weights += shape.dims / 2 * np.log(inflation[at]).sum(axis=1, keepdims=True)
        yield at, values, log_weights - np.log(residuals.shape[2])


def _centring_inflation(
    target: FloatArray, odds: FloatArray, pilot: FloatArray, shape: GroupShape
) -> FloatArray:
    """Error variances under which the mean displacement is the target, if that is above it."""
    result = np.empty(odds.shape)
    for at in batches(len(odds), pilot):
        log_major, step = np.zeros(len(odds[at])), _LARGEST_LOG_INFLATION
        while step > 0.01:
            step /= 2
            trial = _inflation(np.exp(log_major + step), odds[at], shape)
            values = log_det_with(trial * (1 + odds[at]), pilot) - log_det_with(trial, pilot)
            log_major += step * (values.mean(axis=1) < target[at])
        result[at] = _inflation(np.exp(log_major), odds[at], shape)
    return result


def _inflation(major: FloatArray, odds: FloatArray, shape: GroupShape) -> FloatArray:
    """Each row's likeliest variance, given the first row's, when displacement is made large.

    Tilted by (1 + o y)ˢ, a Beta(a, b) share y has its mode where x = y/(1 - y) solves
    b x² - (a + s λ - b(1 - λ)) x - a(1 - λ) = 0, with λ = o/(1 + o).
    """
    a, b = _row_beta(shape)
    rest = 1 / (1 + odds)
    leverage = odds * rest
    x = major[:, None] * (a / b)
    tilt = (b * x - a) * (x + rest[:, :1]) / (x * leverage[:, :1])
    linear = a + tilt * leverage - b * rest
    larger = (np.abs(linear) + np.sqrt(linear**2 + 4 * a * b * rest)) / 2
    inflation = np.where(linear > 0, larger / a, b * rest / larger)
    if shape.dims < odds.shape[1]:
        # m responses leave room for only m large shares, and the other rows compete for them.
        last = slice(shape.dims - 1, shape.dims)
        relative = odds[:, shape.dims :] / odds[:, last]
        inflation[:, shape.dims :] = 1 / (1 - relative + relative / inflation[:, last])
    return inflation
