"""The null distribution of a group's -log Λ, where Λ is Wilks's statistic for deleting it.

For k rows, m responses and ν residual degrees of freedom, let r = min(k, m) and R = max(k, m).
Λ is the product of independent Beta((ν - R - j)/2, R/2) variables for j = 0, ..., r - 1.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from .._utils.arrays import FloatArray
from .roots import solve_increasing
from .saddlepoint import ComplexArray, contour_log_tail, saddlepoint_tail
from .tails import log_ratio_sf

_LARGEST_EXPONENT = 660.0
_CONTOURS_AT_ONCE = 1024


class GroupShape(NamedTuple):
    """All that Λ's distribution depends on, with the count of rows that scales LD."""

    size: int
    dims: int
    residual_df: int
    n_rows: int

    @property
    def bartlett_factor(self) -> float:
        """What turns -log Λ into LR, which is nearly χ²(km)."""
        return self.residual_df - self.size - (self.dims - self.size + 1) / 2

    @property
    def beta_factors(self) -> tuple[FloatArray, float]:
        """The first parameters of Λ's factors, descending, and their common second one."""
        count, wider = sorted((self.size, self.dims))
        return (self.residual_df - wider - np.arange(count)) / 2, wider / 2


def exact_log_sf(neg_log_lambda: FloatArray, shape: GroupShape) -> FloatArray:
    """By an F distribution where one applies, or else by a contour integral good to 1e-8."""
    count, wider = sorted((shape.size, shape.dims))
    if count <= 2:
        # The count-th root of Λ is a single Beta variable.
        dims, rest = count * wider, count * (shape.residual_df - wider - count + 1)
        exponent = np.minimum(neg_log_lambda / count, _LARGEST_EXPONENT)
        beyond = rest / 2 * (neg_log_lambda / count - exponent)
        return log_ratio_sf(np.expm1(exponent), dims, rest + dims - 1) - beyond
    distribution = _BetaProduct(*shape.beta_factors)
    parts = np.array_split(neg_log_lambda, len(neg_log_lambda) // _CONTOURS_AT_ONCE + 1)
    return np.concatenate([distribution.inverted_log_sf(part) for part in parts])


def saddlepoint_log_sf(neg_log_lambda: FloatArray, shape: GroupShape) -> FloatArray:
    """The saddlepoint approximation to the same distribution."""
    distribution = _BetaProduct(*shape.beta_factors)
    neg_log_lambda, gap = distribution.saddle(neg_log_lambda)
    saddle = distribution.first[-1] - gap
    cumulant = special.betaln(gap[:, None] + distribution.steps, distribution.second).sum(axis=1)
    cumulant -= special.betaln(distribution.first, distribution.second).sum()
    at_mean = distribution.first[-1:]
    skewness = distribution.derivative(3, at_mean) / distribution.derivative(2, at_mean) ** 1.5
    return saddlepoint_tail(
        cumulant - saddle * neg_log_lambda,
        saddle * np.sqrt(distribution.derivative(2, gap)),
        skewness,
    )


@dataclass(frozen=True)
class _BetaProduct:
    """K(s) of -log Λ. It is written in the gap from s to K's first pole, to keep its digits."""

    first: FloatArray
    second: float

    @property
    def steps(self) -> FloatArray:
        return self.first - self.first[-1]

    def derivative(self, order: int, gap: FloatArray) -> FloatArray:
        at = gap[:, None] + self.steps
        if order == 1:
            return (special.digamma(at + self.second) - special.digamma(at)).sum(axis=1)
        terms = special.zeta(order, at) - special.zeta(order, at + self.second)
        return special.gamma(order) * terms.sum(axis=1)

    def saddle(self, neg_log_lambda: FloatArray) -> tuple[FloatArray, FloatArray]:
        """-log Λ, raised to where K can still be computed, and the gaps of its saddlepoints."""
        neg_log_lambda = np.maximum(neg_log_lambda, 1e-5 * self.derivative(1, self.first[-1:]))
        log_gap = solve_increasing(
            lambda x, which: np.log(neg_log_lambda[which] / self.derivative(1, np.exp(x))),
            np.log(0.5 / neg_log_lambda),
            np.log(len(self.first) * np.ceil(self.second) / neg_log_lambda),
            tolerance=1e-9,
        )
        return neg_log_lambda, np.exp(log_gap)

    def inverted_log_sf(self, neg_log_lambda: FloatArray) -> FloatArray:
        neg_log_lambda, gap = self.saddle(neg_log_lambda)
        pole = self.first[-1]
        spread = 1 / np.sqrt(self.derivative(2, gap))
        # The integrand has a pole at 0 too, so a contour that would pass near it moves left.
        crossing = np.where(np.abs(pole - gap) < spread / 2, -spread, pole - gap)
        width = np.minimum(spread, np.minimum(np.abs(crossing), pole - crossing))

        def exponent(s: ComplexArray) -> ComplexArray:
            total = -s * neg_log_lambda[:, None]
            for first in self.first:
                total += special.loggamma(first - s) - special.loggamma(first + self.second - s)
                total += special.gammaln(first + self.second) - special.gammaln(first)
            return total

        log_tail = np.minimum(contour_log_tail(exponent, crossing, width), -1e-300)
        return np.where(crossing > 0, log_tail, np.log(-np.expm1(log_tail)))
