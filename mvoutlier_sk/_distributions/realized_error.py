"""The posterior probability that a row's realized error δ = ε'Σ⁻¹ε exceeds k.

Under Jeffreys' prior δ/h is noncentral χ²(m, r w/h) with w ~ χ²(ν). Averaging its moment
generating function over w gives, with H = h + r,

    E exp(s δ) = (1 - 2hs)^((ν - m)/2) · (1 - 2Hs)^(-ν/2),

so the probability is one contour integral, however small h is. Results are log odds.
"""

import numpy as np
from scipy import special, stats

from .._utils.arrays import FloatArray
from .saddlepoint import ComplexArray, contour_log_tail, saddlepoint_deviate

# In normal deviates. Past the first the smaller tail is below 1e-197, and the integral gives way
# smoothly to the saddlepoint approximation, which has taken over by the second.
_INTEGRAL_REACH, _BLEND_END = 30.0, 38.0
_NONCENTRAL_REACH = 12.0
_LEAST_LEVERAGE = 1e-60
_BLOCK_ROWS = 2**13
_CONTOUR_ROWS = 2**9


def prior_and_limit(no_outlier_probability: float, n_rows: int, dims: int) -> tuple[float, float]:
    """A row's prior probability of being an outlier, and the k that gives it."""
    prior = float(-np.expm1(np.log(no_outlier_probability) / n_rows))
    return prior, float(stats.chi2.isf(prior, dims))


def posterior_log_odds(h: FloatArray, r: FloatArray, m: int, nu: float, k: float) -> FloatArray:
    log_odds = np.empty(len(h))
    for start in range(0, len(h), _BLOCK_ROWS):
        block = slice(start, start + _BLOCK_ROWS)
        log_odds[block] = _block_log_odds(np.maximum(h[block], _LEAST_LEVERAGE), r[block], m, nu, k)
    return log_odds


def _block_log_odds(h: FloatArray, r: FloatArray, m: int, nu: float, k: float) -> FloatArray:
    # The saddlepoint solves a quadratic in b = 1 - 2Hs; a is 1 - 2hs.
    total = h + r
    linear = k * r - m * h * total
    root = np.abs(linear) + np.sqrt(linear**2 + (4 * k * nu) * h * total * r)
    b = np.where(linear > 0, (2 * nu) * r * total / root, root / (2 * k * h))
    a = (r + h * b) / total
    saddle = (1 - b) / (2 * total)
    exponent = (nu - m) / 2 * np.log(a) - nu / 2 * np.log(b) - k * saddle
    curvature = 2 * m * (h / a) ** 2 + 2 * nu * r / (a * b) * (total / b + h / a)
    deviate = saddlepoint_deviate(exponent, saddle * np.sqrt(curvature), 0.0)  # for far tails only
    # This far out the larger tail is 1, and Mills's ratio needs two terms.
    size = np.maximum(np.abs(deviate), 1.0)
    log_odds = np.copysign(size**2 / 2 + np.log((size + 1 / size) * np.sqrt(2 * np.pi)), -deviate)

    reach = np.sqrt(np.maximum(-2 * exponent, 0.0))
    near = np.flatnonzero(reach < _BLEND_END)
    for start in range(0, len(near), _CONTOUR_ROWS):
        rows = near[start : start + _CONTOUR_ROWS]
        exact = _integrate(h[rows], r[rows], m, nu, k, saddle[rows], curvature[rows])
        blend = np.clip((reach[rows] - _INTEGRAL_REACH) / (_BLEND_END - _INTEGRAL_REACH), 0, 1)
        log_odds[rows] = exact + blend * (log_odds[rows] - exact)
    return log_odds


def _integrate(
    h: FloatArray,
    r: FloatArray,
    m: int,
    nu: float,
    k: float,
    saddle: FloatArray,
    curvature: FloatArray,
) -> FloatArray:
    spread, singularity = curvature**-0.5, 0.5 / (h + r)
    clearance = np.minimum(spread, singularity / 2)  # from the pole at 0
    crossing = np.where(np.abs(saddle) < clearance, clearance, saddle)
    width = np.minimum.reduce([spread, np.abs(crossing), singularity - crossing])

    def exponent(s: ComplexArray) -> ComplexArray:
        a = 1 - 2 * h[:, None] * s
        return -m / 2 * _log(a) - nu / 2 * _log(1 - 2 * r[:, None] * s / a) - k * s

    tail = contour_log_tail(exponent, crossing, width)
    return np.sign(crossing) * (tail - np.log(-np.expm1(np.minimum(tail, -1e-16))))


def _log(z: ComplexArray) -> ComplexArray:
    """Several times faster than NumPy's complex logarithm."""
    return np.log(np.abs(z)) + 1j * np.arctan2(z.imag, z.real)


def sampled_log_odds(
    h: FloatArray, r: FloatArray, m: int, draws: FloatArray, k: float
) -> FloatArray:
    """The same by averaging over draws of w.

    Whitening makes a draw of Σ⁻¹ a Wishart(I, ν) matrix Ω. Turning the row's residual onto the
    first axis leaves that distribution unchanged, and then e'Σ⁻¹e = r Ω₁₁: ``draws`` holds the Ω₁₁.
    """
    h = np.maximum(h, _LEAST_LEVERAGE)[:, None]
    limit, shift = np.broadcast_arrays(k / h, r[:, None] * draws / h)
    # The noncentral χ²'s saddlepoint, with t = 1/(1 - 2s), for where SciPy's series fails.
    t = 2 * limit / (m + np.sqrt(m**2 + 4 * shift * limit))
    saddle = (1 - 1 / t) / 2
    exponent = m / 2 * (np.log(t) + 1 - t) - shift * (t - 1) ** 2 / 2
    variance = 2 * m + 4 * shift
    skewness = (8 * m + 24 * shift) / variance / np.sqrt(variance)
    score = saddle * np.sqrt(2 * m * t**2 + 4 * shift * t**3)
    deviate = saddlepoint_deviate(exponent, score, skewness)
    log_above, log_below = special.log_ndtr(-deviate), special.log_ndtr(deviate)

    # With a large shift the distribution is so nearly normal that the saddlepoint is the better of
    # the two.
    near = (-2 * exponent < _NONCENTRAL_REACH**2) & (limit < 1e4)
    upper = near & (saddle > 0)
    for rows, tail, small, large in (
        (upper, stats.ncx2.sf, log_above, log_below),
        (near & ~upper, stats.ncx2.cdf, log_below, log_above),
    ):
        p = tail(limit[rows], m, np.maximum(shift[rows], 1e-100))
        small[rows], large[rows] = np.log(p), np.log1p(-p)
    return special.logsumexp(log_above, axis=1) - special.logsumexp(log_below, axis=1)
