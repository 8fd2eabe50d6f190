"""Threshold rules that take more than a line."""

import numpy as np
from scipy import special, stats

from .._utils.arrays import FloatArray
from .tails import log_ratio_sf, ratio_at

_TAIL = 0.025  # the χ² plot is read beyond this upper quantile


def step_up_level(log_p: FloatArray, alpha: float, n_tests: int) -> float:
    """The log level at which Benjamini and Hochberg's rule stops."""
    small = np.sort(log_p[log_p < np.log(alpha)])
    levels = np.log(alpha * np.arange(1, len(small) + 1) / n_tests)
    passed = np.flatnonzero(small < levels)
    return float(levels[passed[-1]] if len(passed) else np.log(alpha / n_tests))


def step_down_level(log_p: FloatArray, alpha: float, n_tests: int) -> float:
    """The log level at which Holm's rule stops."""
    small = np.append(np.sort(log_p[log_p < np.log(alpha)]), 0.0)
    levels = np.log(alpha / np.maximum(n_tests - np.arange(len(small)), 1))
    return float(levels[np.argmax(small >= levels)])


def quartiles(values: FloatArray) -> tuple[float, float, float]:
    low, median, high = np.quantile(values, [0.25, 0.5, 0.75]).tolist()
    return low, median, high


def between(ordered: FloatArray, count: int) -> float:
    """A threshold with ``count`` of the ascending scores below it, or fewer if a tie is in the way.

    It keeps clear of every score, so that rounding cannot carry a row across it.
    """
    margin = 1e-9 * (1 + abs(ordered[count]))
    below = int(np.searchsorted(ordered, ordered[count] - 2 * margin))
    if below == 0:
        return float(ordered[0] - margin)
    return float(ordered[below - 1] / 2 + ordered[count] / 2)


def chi2_plot_limit(squared_distances: FloatArray, dims: int, alpha: float) -> float:
    """The distance beyond which the ordered distances leave their line against χ² quantiles.

    The line goes through the origin and the median of the rows that remain. If significantly
    more of them lie beyond some point of its tail than it predicts, that excess is trimmed from
    the top, and the line is drawn again.
    """
    ordered = np.sort(squared_distances)
    total = kept = len(ordered)
    median = stats.chi2.median(dims)
    # The slope is an estimate, worth this many degrees of freedom for each row.
    worth = 8 * (median * stats.chi2.pdf(median, dims)) ** 2
    while True:
        slope = max(float(np.median(ordered[:kept])), np.finfo(float).tiny) / median
        slope_df = worth * kept
        level = alpha / np.log(np.e * kept)  # for looking at every point of the tail
        top = ordered[total // 2 + 1 : kept][::-1]
        with np.errstate(over="ignore"):
            p = np.exp(log_ratio_sf(top / slope / slope_df, dims, slope_df + dims - 1))
        p = p[p < _TAIL]
        beyond = np.arange(1, len(p) + 1)
        departs = special.bdtrc(beyond - 1, kept, p) < level
        if not departs.any():
            break
        kept -= max(round(float((beyond - kept * p)[departs].max())), 1)
    if kept < total:
        # Just above the last row kept, so that a new row is not excused by a gap in the old ones.
        on_line = slope * stats.chi2.isf(alpha / kept, dims)
        halfway = -between(-ordered[::-1], total - kept)
        return float(min(halfway, max(on_line, ordered[kept - 1] * (1 + 1e-6))))
    on_line = slope * slope_df * ratio_at(level / kept, dims, slope_df + dims - 1)
    return float(max(on_line, ordered[-1] * (1 + 1e-6)))


def cooks_confidence_limit(confidence: float, q: int, m: int, residual_df: int) -> float:
    """The Cook's distance at the edge of a confidence region for q coefficients of m responses."""
    if (form := _trace_as_f(q, m, residual_df)) is None:
        return float(
            np.quantile(_simulated_traces(q, m, residual_df), confidence) * residual_df / q
        )
    scale, denominator_df = form
    return float(scale * stats.f.ppf(confidence, q * m, denominator_df) * residual_df / q)


def cooks_confidence(distances: FloatArray, q: int, m: int, residual_df: int) -> FloatArray:
    """The inverse: the level of the region at whose edge each Cook's distance lies."""
    traces = distances * (q / residual_df)
    if (form := _trace_as_f(q, m, residual_df)) is None:
        draws = np.sort(_simulated_traces(q, m, residual_df))
        return np.interp(traces, draws, np.linspace(0, 1, len(draws)))
    return special.fdtr(q * m, form[1], traces / form[0])


def _trace_as_f(q: int, m: int, nu: int) -> tuple[float, float] | None:
    """q D / ν is a Lawley-Hotelling trace: its scale and denominator as a multiple of F.

    That is exact when q or m is 1, and otherwise McKeon's (1974) form. None if ν is too small.
    """
    if min(q, m) == 1:
        denominator_df = max(nu - m + 1.0, 1.0)
        return q * m / denominator_df, denominator_df
    if nu <= m + 3:
        return None
    spread = (nu + q - m - 1) * (nu - 1) / ((nu - m - 3) * (nu - m))
    denominator_df = 4 + (q * m + 2) / (spread - 1)
    return q * m * (denominator_df - 2) / (denominator_df * (nu - m - 1)), denominator_df


def _simulated_traces(q: int, m: int, nu: int) -> FloatArray:
    rng, n_draws = np.random.default_rng(0), int(np.clip(4e6 / (m * (nu + q)), 200, 50_000))
    traces = np.empty(n_draws)
    for part in np.array_split(traces, 200):
        root = np.linalg.qr(rng.normal(size=(len(part), nu, m)), mode="r")
        part[:] = (np.linalg.solve(root, rng.normal(size=(len(part), m, q))) ** 2).sum((1, 2))
    return traces
