"""The null law of a group's depth, -log Λ, where Λ is Wilks's statistic for deleting it.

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
    """All that Λ's law depends on, with the count of rows that scales LD."""

    size: int
    dims: int
    residual_df: int
    n_rows: int

    @property
    def bartlett_factor(self) -> float:
        """What turns a depth into LR, which is nearly χ²(km)."""
        return self.residual_df - self.size - (self.dims - self.size + 1) / 2

    @property
    def beta_factors(self) -> tuple[FloatArray, float]:
        """The first parameters of Λ's factors, descending, and their common second one."""
        count, wider = sorted((self.size, self.dims))
        return (self.residual_df - wider - np.arange(count)) / 2, wider / 2


def exact_log_sf(depth: FloatArray, shape: GroupShape) -> FloatArray:
    """By the F law where there is one, otherwise by a contour integral good to about 1e-8."""
    count, wider = sorted((shape.size, shape.dims))
    if count <= 2:
        # The count-th root of Λ is a single Beta variable.
        dims, rest = count * wider, count * (shape.residual_df - wider - count + 1)
        exponent = np.minimum(depth / count, _LARGEST_EXPONENT)
        beyond = rest / 2 * (depth / count - exponent)
        return log_ratio_sf(np.expm1(exponent), dims, rest + dims - 1) - beyond
    law = _BetaProduct(*shape.beta_factors)
    parts = np.array_split(depth, len(depth) // _CONTOURS_AT_ONCE + 1)
    return np.concatenate([law.inverted_log_sf(part) for part in parts])


def saddlepoint_log_sf(depth: FloatArray, shape: GroupShape) -> FloatArray:
    """The saddlepoint approximation to the same law."""
    law = _BetaProduct(*shape.beta_factors)
    depth, gap = law.saddle(depth)
    saddle = law.first[-1] - gap
    cumulant = special.betaln(gap[:, None] + law.steps, law.second).sum(axis=1)
    cumulant -= special.betaln(law.first, law.second).sum()
    at_mean = law.first[-1:]
    skewness = law.derivative(3, at_mean) / law.derivative(2, at_mean) ** 1.5
    return saddlepoint_tail(
        cumulant - saddle * depth, saddle * np.sqrt(law.derivative(2, gap)), skewness
    )


@dataclass(frozen=True)
class _BetaProduct:
    """K(s) of the depth. It is written in the gap from s to K's first pole, to keep its digits."""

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

    def saddle(self, depth: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The depths, raised to where K can still be computed, and their saddlepoints' gaps."""
        depth = np.maximum(depth, 1e-5 * self.derivative(1, self.first[-1:]))
        log_gap = solve_increasing(
            lambda x, which: np.log(depth[which] / self.derivative(1, np.exp(x))),
            np.log(0.5 / depth),
            np.log(len(self.first) * np.ceil(self.second) / depth),
            tolerance=1e-9,
        )
        return depth, np.exp(log_gap)

    def inverted_log_sf(self, depth: FloatArray) -> FloatArray:
        depth, gap = self.saddle(depth)
        pole = self.first[-1]
        spread = 1 / np.sqrt(self.derivative(2, gap))
        # The integrand has a pole at 0 too, so a contour that would pass near it moves left.
        crossing = np.where(np.abs(pole - gap) < spread / 2, -spread, pole - gap)
        width = np.minimum(spread, np.minimum(np.abs(crossing), pole - crossing))

        def exponent(s: ComplexArray) -> ComplexArray:
            total = -s * depth[:, None]
            for first in self.first:
                total += special.loggamma(first - s) - special.loggamma(first + self.second - s)
                total += special.gammaln(first + self.second) - special.gammaln(first)
            return total

        log_tail = np.minimum(contour_log_tail(exponent, crossing, width), -1e-300)
        return np.where(crossing > 0, log_tail, np.log(-np.expm1(log_tail)))
