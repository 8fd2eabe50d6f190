"""The ways of turning a group's statistics into p-values and critical values.

They work on -log Λ and the displacement LD/n. ``odds`` has a row for each group, with
the group's leverage odds in descending order.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from .._utils.arrays import FloatArray
from . import displacement as ld_distribution
from . import wilks
from .roots import critical_value, solve_increasing
from .saddlepoint import saddlepoint_tail
from .tails import log_chi2_sf
from .wilks import GroupShape


class Calibration(ABC):
    """A null distribution for each of the two statistics."""

    @abstractmethod
    def lr_log_pvalue(self, neg_log_lambda: FloatArray, shape: GroupShape) -> FloatArray: ...

    @abstractmethod
    def ld_log_pvalue(
        self, displacement: FloatArray, odds: FloatArray, shape: GroupShape
    ) -> FloatArray: ...

    @abstractmethod
    def critical_displacement(
        self, alpha: float, odds: FloatArray, shape: GroupShape
    ) -> FloatArray: ...

    def critical_neg_log_lambda(self, alpha: float, shape: GroupShape) -> float:
        return critical_value(
            lambda neg_log_lambda: self.lr_log_pvalue(neg_log_lambda, shape), np.log(alpha)
        )

    def least_ld_log_pvalue(
        self, displacement: FloatArray, odds: FloatArray, shape: GroupShape
    ) -> FloatArray:
        """A cheap lower bound, with which a search can skip most p-values."""
        return np.full(len(odds), -np.inf)

    @property
    def single_row_tests_coincide(self) -> bool:
        """One row's LD rises with its LR, so their true distributions give the same p-value."""
        return True


class Exact(Calibration):
    """The finite-sample distributions."""

    def lr_log_pvalue(self, neg_log_lambda: FloatArray, shape: GroupShape) -> FloatArray:
        return wilks.exact_log_sf(neg_log_lambda, shape)

    def ld_log_pvalue(
        self, displacement: FloatArray, odds: FloatArray, shape: GroupShape
    ) -> FloatArray:
        return ld_distribution.exact_log_sf(displacement, odds, shape)

    def critical_displacement(
        self, alpha: float, odds: FloatArray, shape: GroupShape
    ) -> FloatArray:
        return ld_distribution.exact_critical(alpha, odds, shape)

    def least_ld_log_pvalue(
        self, displacement: FloatArray, odds: FloatArray, shape: GroupShape
    ) -> FloatArray:
        # The largest odds alone displace less; the margin covers the error of integration.
        bound = 1.05 * ld_distribution.exact_log_sf(displacement, odds[:, :1], shape) - 0.25
        return np.where(displacement < 0.99 * np.log1p(odds[:, 0]), bound, -np.inf)


class _LimitLaw(Calibration):
    """LD tends to Σ λ χ²(m) with λ = o(1 + o). Subclasses approximate that, scaled to λ₁ = 1."""

    @abstractmethod
    def _log_sf(self, x: FloatArray, weights: FloatArray, dims: int) -> FloatArray: ...

    @abstractmethod
    def _quantile(self, alpha: float, weights: FloatArray, dims: int) -> FloatArray: ...

    @property
    def single_row_tests_coincide(self) -> bool:
        return False

    def ld_log_pvalue(
        self, displacement: FloatArray, odds: FloatArray, shape: GroupShape
    ) -> FloatArray:
        major = np.maximum(odds[:, 0], np.finfo(float).tiny)
        x = np.maximum(shape.n_rows * displacement / major / (1 + major), 1e-100)
        return np.where(odds[:, 0] > 0, self._log_sf(x, _limit_weights(odds), shape.dims), 0.0)

    def critical_displacement(
        self, alpha: float, odds: FloatArray, shape: GroupShape
    ) -> FloatArray:
        quantile = self._quantile(alpha, _limit_weights(odds), shape.dims)
        with np.errstate(over="ignore"):
            return quantile / shape.n_rows * odds[:, 0] * (1 + odds[:, 0])


def _limit_weights(odds: FloatArray) -> FloatArray:
    major = np.maximum(odds[:, :1], np.finfo(float).tiny)
    weights = odds / major * ((1 + odds) / (1 + major))
    weights[:, 0] = 1.0
    return weights


class Asymptotic(_LimitLaw):
    """χ²(km) for LR. For LD, Jensen and Solomon's power that makes the limit nearly normal."""

    def lr_log_pvalue(self, neg_log_lambda: FloatArray, shape: GroupShape) -> FloatArray:
        return log_chi2_sf(shape.bartlett_factor * neg_log_lambda, shape.size * shape.dims)

    def _log_sf(self, x: FloatArray, weights: FloatArray, dims: int) -> FloatArray:
        mean, power, center, spread = self._normalising_transform(weights, dims)
        return special.log_ndtr((center - special.boxcox(x / mean, power)) / spread)

    def _quantile(self, alpha: float, weights: FloatArray, dims: int) -> FloatArray:
        mean, power, center, spread = self._normalising_transform(weights, dims)
        transformed = center - spread * special.ndtri(alpha)
        inside = 1 + power * transformed > 0  # the transform's range ends at -1/power
        quantile = mean * special.inv_boxcox(np.where(inside, transformed, 0.0), power)
        return np.where(inside, quantile, np.where(power > 0, 0.0, np.inf))

    @staticmethod
    def _normalising_transform(weights: FloatArray, dims: int) -> tuple[FloatArray, ...]:
        """In Box and Cox's form, which holds for a power of either sign and for 0."""
        first, second, third = (dims * (weights**order).sum(axis=1) for order in (1, 2, 3))
        power = 1 - 2 * first * third / (3 * second**2)
        return first, power, second * (power - 1) / first**2, np.sqrt(2 * second) / first


class Saddlepoint(_LimitLaw):
    """Saddlepoint approximations to Wilks's distribution for LR, and to the limit for LD."""

    def lr_log_pvalue(self, neg_log_lambda: FloatArray, shape: GroupShape) -> FloatArray:
        return wilks.saddlepoint_log_sf(neg_log_lambda, shape)

    def _log_sf(self, x: FloatArray, weights: FloatArray, dims: int) -> FloatArray:
        def remainders(log_gap: FloatArray, weights: FloatArray) -> FloatArray:
            """1 - 2 s λ, where the gap is 1 - 2 s."""
            return 1 - weights + weights * np.exp(log_gap)[:, None]

        def slope(log_gap: FloatArray, weights: FloatArray) -> FloatArray:
            return dims * (weights / remainders(log_gap, weights)).sum(axis=1)

        log_gap = solve_increasing(
            lambda trial, which: np.log(x[which] / slope(trial, weights[which])),
            np.log(dims / x),
            np.log(dims * weights.shape[1] / x),
        )
        saddle, left = -np.expm1(log_gap) / 2, remainders(log_gap, weights)
        exponent = -dims / 2 * np.log(left).sum(axis=1) - saddle * x
        curvature = 2 * dims * ((weights / left) ** 2).sum(axis=1)
        skewness = np.sqrt(8 / dims) * (weights**3).sum(axis=1) / (weights**2).sum(axis=1) ** 1.5
        return saddlepoint_tail(exponent, saddle * np.sqrt(curvature), skewness)

    def _quantile(self, alpha: float, weights: FloatArray, dims: int) -> FloatArray:
        # The limit lies between χ²(m) and χ²(km); the factors allow for the approximation.
        low, high = special.chdtri([dims, dims * weights.shape[1]], alpha) * [0.1, 2.0]
        return solve_increasing(
            lambda x, which: np.log(alpha) - self._log_sf(x, weights[which], dims),
            np.full(len(weights), low),
            np.full(len(weights), high),
        )
