"""The distribution of standardized residuals: a half t on either side of the median."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.special import betaln, stdtrit

from ..._distributions.tails import log_ratio_sf
from ..._storage import stored
from ..._utils.arrays import FloatArray

# 1/df. A tail heavier than t(3) could hold any error.
_HEAVINESS = np.array([0.01, 0.04, 0.08, 0.12, 0.17, 0.22, 0.27, 0.33])
# A half-normal prior on 1/df: where a long tail and a few errors fit equally well, errors win.
_LIGHTNESS = 25.0
_CAUTION = 0.6  # added to 1/df, over √n: about the standard error of its estimate
_LOG_SCALES = np.linspace(np.log(0.15), np.log(2.5), 48)
_BIN, _BINS = 0.1, 80  # of arcsinh |z|


@stored("residual_law")
@dataclass(frozen=True)
class ResidualLaw:
    """Both have the lower side and then the upper."""

    scales: FloatArray
    dofs: FloatArray

    @cached_property
    def log_constants(self) -> FloatArray:
        return log_t_constant(self.dofs)

    @classmethod
    def fit(cls, z: FloatArray, log_errors: FloatArray) -> ResidualLaw:
        """The posterior mean on a grid, beside errors that have this log density at each z."""
        sides = (z > 0).astype(np.intp)
        bins = np.minimum(np.arcsinh(np.abs(z)) / _BIN, _BINS - 1).astype(np.intp) + _BINS * sides
        counts = np.bincount(bins, minlength=2 * _BINS)
        errors = np.exp(np.bincount(bins, np.clip(log_errors, -60, 5), 2 * _BINS) / counts.clip(1))
        fits = []
        for part in slice(_BINS), slice(_BINS, None):
            used = counts[part] > 0
            fits.append(np.log(_densities()[:, :, used] + errors[part][used]) @ counts[part][used])
        scales, dofs = np.empty((2, 2))
        for side in range(2):
            # A few dozen residuals cannot tell the sides apart, so each borrows from the other.
            borrowed = min(20 / max(len(z), 1), 1.0) * fits[1 - side]
            log_posterior = fits[side] + borrowed - _LIGHTNESS * _HEAVINESS[:, None] ** 2
            posterior = np.exp(log_posterior - log_posterior.max())
            posterior /= posterior.sum()
            scales[side] = np.exp(posterior.sum(axis=0) @ _LOG_SCALES)
            heaviness = posterior.sum(axis=1) @ _HEAVINESS + _CAUTION / np.sqrt(max(len(z), 1))
            dofs[side] = 1 / min(heaviness, 0.4)
        return cls(scales, dofs)


def log_t(z: FloatArray, dof: FloatArray | float, constant: FloatArray | float) -> FloatArray:
    """Student's density, given ``log_t_constant(dof)``."""
    return np.asarray(constant - (dof + 1) / 2 * np.log1p(np.minimum(np.abs(z), 1e120) ** 2 / dof))


def log_t_constant(dof: FloatArray | float) -> FloatArray:
    return np.asarray(-betaln(0.5, dof / 2) - np.log(dof) / 2)


def log_t_tail(z: FloatArray, dof: float) -> FloatArray:
    """log P(T > |z|)."""
    return log_ratio_sf(np.minimum(np.abs(z), 1e120) ** 2 / dof, 1, dof) - np.log(2)


def t_quantile(probability: float, dof: float) -> float:
    return float(stdtrit(dof, max(probability, 1e-100)))


@cache
def _densities() -> FloatArray:
    """Shape (heaviness, scale, bin)."""
    z, dofs = np.sinh((np.arange(_BINS) + 0.5) * _BIN), 1 / _HEAVINESS[:, None, None]
    scaled = z / np.exp(_LOG_SCALES)[:, None]
    return np.exp(log_t(scaled, dofs, log_t_constant(dofs)) - _LOG_SCALES[:, None])
