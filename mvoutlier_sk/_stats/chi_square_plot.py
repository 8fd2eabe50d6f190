"""The two coordinates of a χ² plot."""

import numpy as np
from scipy import special

from .arrays import FloatArray
from .laws import log_chi2_sf
from .roots import solve_increasing

_SMALLEST_LOG_P = -600.0  # p itself is about to underflow


def chi2_equivalent(log_p: FloatArray, dims: int) -> FloatArray:
    """The value of χ²(dims) that has this log p-value."""
    log_p = np.minimum(log_p, 0.0)
    if dims == 1:  # many times faster than the general inverse
        return special.ndtri_exp(log_p - np.log(2)) ** 2
    values = special.chdtri(dims, np.exp(np.maximum(log_p, _SMALLEST_LOG_P)))
    far = log_p < _SMALLEST_LOG_P
    if far.any():
        depth = -log_p[far]
        values[far] = solve_increasing(
            lambda x, which: -log_chi2_sf(x, dims) / depth[which] - 1,
            values[far],
            4 * depth + 2 * dims,  # above Laurent and Massart's bound on the quantile
        )
    return values


def matching_quantiles(values: FloatArray, dims: int) -> FloatArray:
    """For the i-th smallest of n values, the (i - ½)/n quantile of χ²(dims). NaN stays NaN."""
    count = np.count_nonzero(~np.isnan(values))
    tail = (np.arange(count, 0, -1) - 0.5) / count
    quantiles = np.full(len(values), np.nan)
    quantiles[np.argsort(values, kind="stable")[:count]] = chi2_equivalent(np.log(tail), dims)
    return quantiles
