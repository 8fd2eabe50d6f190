"""The distribution of standardized residuals: a skewed t for clean rows, beside the errors.

The errors have components of their own, so that they cannot widen the t: a wide one for gross
errors, and on either side a narrower, shifted one, where the data demand it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import betaln, stdtrit

from ..._distributions.tails import log_ratio_sf
from ..._storage import stored
from ..._utils.arrays import FloatArray, IntArray

_MOST_INVERSE_DOF = 1 / 3  # 1/df. A heavier tail has no third moment, and could hold any error.
# A prior on 1/df, normal with a deviation of 0.12: where a long tail and a few errors fit equally
# well, it prefers the errors. Chosen on the tuning tables, and bounded by clean samples of t(3).
_INVERSE_DOF_PENALTY = 35.0
_INVERSE_DOF_MARGIN = 0.4  # added to 1/df, over √n: about half the standard error of its estimate
_LEAST_SHIFT = 3.5  # in scales; a nearer component cannot be told from a skewed tail
_SHIFT_PENALTY = 1.0  # times log n, in log likelihood
_ANTIMODE = 0.9  # as a share of the shifted component's peak
# So large a share on one side is a second population, such as part-time workers, if it adjoins the
# other rows and they thin out nowhere before it. Gross errors are then held to odds of 2%.
_MANY_ERRORS, _FEW_GROSS = 0.125, -4.0
_MOST_ERRORS = 1 / 3  # a larger group is a second population
_GROSS_CENTER, _GROSS_WIDTH = np.log(15.0), 0.8  # of the log distance, in scales
# Imagined on each side, so that a few real errors hardly tilt the test.
_EVEN_ERRORS, _EVEN_SHARE = 3, 0.01
_LEAST_UNIT = 0.2  # residuals far below their stated spread are rounding, not a narrow tail
_BIN = 0.04
_FARTHEST = 1e3

# The parameters. Each pair is for the lower side and then the upper.
_MODE, _SCALE, _INVERSE_DOF, _GROSS = 0, slice(1, 3), slice(3, 5), slice(5, 7)
_SHIFTED, _CENTER, _WIDTH = slice(7, 9), slice(9, 11), slice(11, 13)
_NONE = -30.0  # the log odds of a component that is left out


@stored("tail")
@dataclass(frozen=True)
class TwoPieceT:
    """Two halves of t distributions, the lower and the upper, joined at their mode."""

    mode: float
    scales: FloatArray
    dofs: FloatArray
    masses: FloatArray
    upper_share: float  # of a two-sided test's level

    def log_pvalues(self, below: FloatArray, above: FloatArray) -> FloatArray:
        """Two-sided. Any split of the level is valid, and the side with more errors gets more."""
        sides = below - np.log1p(-self.upper_share), above - np.log(self.upper_share)
        return np.minimum(np.minimum(*sides), 0.0)

    def log_tails(self, z: FloatArray) -> tuple[FloatArray, FloatArray]:
        """log P(Z ≤ z) and log P(Z ≥ z)."""
        above, beyond = z > self.mode, np.empty(len(z))
        for side, rows in enumerate((~above, above)):
            ratio = np.minimum(np.abs(z[rows] - self.mode) / self.scales[side], 1e150) ** 2
            dof = self.dofs[side]
            beyond[rows] = np.log(self.masses[side]) + log_ratio_sf(ratio / dof, 1, dof)
        within = np.log1p(-np.exp(beyond))
        return np.where(above, within, beyond), np.where(above, beyond, within)

    def log_density(self, z: FloatArray) -> FloatArray:
        """Up to a constant."""
        side = (z > self.mode).astype(int)
        squared = np.minimum(np.abs(z - self.mode) / self.scales[side], 1e150) ** 2
        return -(self.dofs[side] + 1) / 2 * np.log1p(squared / self.dofs[side])

    def quantile(self, probability: float, *, from_above: bool = False) -> float:
        side = int(from_above)
        if probability > self.masses[side]:
            side, probability = 1 - side, 1 - probability
        distance = -stdtrit(self.dofs[side], max(probability, 1e-100) / self.masses[side] / 2)
        return float(self.mode + (2 * side - 1) * self.scales[side] * distance)


@dataclass(frozen=True)
class Mixture:
    """The fitted distribution of the inliers, and what the mixture says of each row."""

    inliers: TwoPieceT
    inlier_probability: FloatArray
    shift_probability: FloatArray
    t_weights: FloatArray
    log_density: FloatArray
    has_overlap: bool


def fit_mixture(z: FloatArray, *, allow_overlap: bool = False) -> Mixture:
    center = np.median(z)
    unit = max(np.quantile(np.abs(z - center), 0.4) / 0.5244, _LEAST_UNIT)
    scaled = np.clip((z - center) / unit, -_FARTHEST, _FARTHEST)
    _, bins, counts = np.unique(
        np.round(np.arcsinh(scaled) / _BIN), return_inverse=True, return_counts=True
    )
    points = np.bincount(bins, scaled) / counts
    fits = [_maximize(points, counts, start) for start in _starts(scaled)]
    if not allow_overlap:
        fits = [fit for fit in fits if fit and not _has_overlap(fit[1], points, counts)]
        fits = fits or [_maximize(points, counts, _starts(scaled)[0], _FEW_GROSS)]
    best = max((fit for fit in fits if fit is not None), key=lambda fit: fit[0])[1]

    clean, gross, shifted = (part[0] for part in _densities(best[None], scaled))
    total = clean + gross + shifted
    scales, inverse_dofs = np.exp(best[_SCALE]), best[_INVERSE_DOF]
    side = (scaled > best[_MODE]).astype(int)
    squared = ((scaled - best[_MODE]) / scales[side]) ** 2
    masses = _masses(best[None])[0]
    dofs = 1 / (inverse_dofs + _INVERSE_DOF_MARGIN / np.sqrt(len(z)))
    errors = np.bincount(side, 1 - clean / total, 2) + _EVEN_ERRORS + _EVEN_SHARE * len(z)
    upper_share = float(np.clip(errors[1] / errors.sum(), 0.1, 0.9))
    mode = float(center + unit * best[_MODE])
    return Mixture(
        TwoPieceT(mode, unit * scales, dofs, masses / masses.sum(), upper_share),
        clean / total,
        shifted / total,
        (1 + inverse_dofs[side]) / (1 + inverse_dofs[side] * squared),
        np.log(total / unit),
        _has_overlap(best, points, counts),
    )


def _starts(scaled: FloatArray) -> list[FloatArray]:
    """With no shifted component, and with one on either side where enough rows lie far out."""
    plain = np.array([0, 0, 0, 0.1, 0.1, -5, -5, _NONE, _NONE, 2, 2, 0.3, 0.3])
    starts = [plain]
    for side, sign in enumerate((-1, 1)):
        far = np.log(sign * scaled[sign * scaled > _LEAST_SHIFT - 1])
        if len(far) >= max(5, 0.01 * len(scaled)):
            for start in [start.copy() for start in starts]:
                start[_SHIFTED][side] = np.log(len(far) / len(scaled))
                start[_CENTER][side] = max(np.median(far), np.log(_LEAST_SHIFT))
                starts.append(start)
    return starts


def _maximize(
    points: FloatArray, counts: IntArray, start: FloatArray, most_gross: float = -1.5
) -> tuple[float, FloatArray] | None:
    """The penalised log likelihood and the parameters; None if a shifted component is no error."""
    has_shift, n_rows = start[_SHIFTED] > _NONE, counts.sum()
    bounds = [(-3.0, 3.0), *[(-3.0, 3.0)] * 2, *[(0.002, _MOST_INVERSE_DOF)] * 2]
    bounds += [(-12.0, most_gross)] * 2
    bounds += [(-8.0, 0.5) if has else (_NONE, _NONE) for has in has_shift]
    bounds += [(np.log(_LEAST_SHIFT), np.log(_FARTHEST))] * 2 + [(0.04, 0.6)] * 2
    steps = np.vstack([np.zeros(len(start)), 1e-6 * np.eye(len(start))])

    def loss(parameters: FloatArray) -> tuple[float, FloatArray]:
        clean, gross, shifted = _densities(parameters + steps, points)
        losses = -np.log(clean + gross + shifted) @ counts
        losses += _INVERSE_DOF_PENALTY * np.sum((parameters + steps)[:, _INVERSE_DOF] ** 2, axis=1)
        return losses[0], (losses[1:] - losses[0]) / 1e-6

    options = {"maxiter": 60, "ftol": 0.003 / n_rows}
    found = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    odds = np.exp(found.x[_SHIFTED]).sum()
    if odds / (1 + odds) > _MOST_ERRORS or not _shifts_are_separated(found.x):
        return None
    return -found.fun - _SHIFT_PENALTY * np.log(n_rows) * has_shift.sum(), found.x


def _shifts_are_separated(parameters: FloatArray) -> bool:
    """Whether an antimode parts each shifted component from the inliers, or it is their tail."""
    scales = np.exp(parameters[_SCALE])
    for side in np.flatnonzero(parameters[_SHIFTED] > _NONE):
        reach = max(scales[side], scales.mean()) * np.exp(parameters[_CENTER][side])
        distances = np.geomspace(scales[side], reach, 40)
        z = parameters[_MODE] + (2 * side - 1) * distances
        per_log_distance = np.sum(_densities(parameters[None], z), axis=(0, 1)) * distances
        later_peaks = np.maximum.accumulate(per_log_distance[::-1])[::-1]
        if (per_log_distance > _ANTIMODE * later_peaks).all():
            return False
    return True


@dataclass(frozen=True)
class ErrorSide:
    """The rows on one side that pass for errors. Distances are from the mode."""

    count: float
    near: float
    middle: float
    approach: float  # the least density of the rows before them, over their own


def error_sides(offsets: FloatArray, counts: IntArray, errors: FloatArray) -> Iterator[ErrorSide]:
    """``offsets`` are sorted and in scales. So many rows lie at each, and so many are errors."""
    for sign in (-1, 1):
        side = np.flatnonzero(sign * offsets > 0)[::sign]
        distances, rows, wrong = sign * offsets[side], counts[side].cumsum(), errors[side].cumsum()
        if len(side) and wrong[-1] > 0:
            near, middle = np.interp([0.25, 0.6], wrong / wrong[-1], distances)
            starts = np.geomspace(min(1.5, near / 1.5), near / 1.5, 6)
            ends = np.array([np.append(starts, near), np.append(1.5 * starts, middle)])
            density = np.diff(np.interp(ends, distances, rows), axis=0)[0] / (
                ends[1] - ends[0] + 1e-9
            )
            yield ErrorSide(wrong[-1], near, middle, density[:-1].min() / (density[-1] + 1e-9))


def _has_overlap(parameters: FloatArray, points: FloatArray, counts: IntArray) -> bool:
    """Whether many rows on one side pass for errors, though nothing parts them from the rest."""
    clean, gross, shifted = (part[0] for part in _densities(parameters[None], points))
    errors = counts * (gross + shifted) / (clean + gross + shifted)
    return any(
        side.count > _MANY_ERRORS * counts.sum() and side.near < _LEAST_SHIFT and side.approach > 1
        for side in error_sides(points - parameters[_MODE], counts, errors)
    )


def _masses(parameters: FloatArray) -> FloatArray:
    """The area of each half, where the density is 1 at the mode."""
    dofs = 1 / parameters[:, _INVERSE_DOF]
    return np.exp(parameters[:, _SCALE] + betaln(0.5, dofs / 2)) * np.sqrt(dofs) / 2


def _densities(parameters: FloatArray, z: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Of the inliers, the gross errors and the shifted ones, for several sets of parameters."""
    offset = z - parameters[:, _MODE, None]
    above, size = offset > 0, np.abs(offset) + 1e-12

    def on_its_side(pairs: FloatArray) -> FloatArray:
        return np.where(above, pairs[:, 1:], pairs[:, :1])

    scales = np.exp(parameters[:, _SCALE])
    inverse_dofs = on_its_side(parameters[:, _INVERSE_DOF])
    decay = np.log1p(inverse_dofs * (size / on_its_side(scales)) ** 2) * (1 + 1 / inverse_dofs) / 2
    clean = np.exp(-decay) / _masses(parameters).sum(axis=1, keepdims=True)

    # Beyond a short side an error is still far by the standard of the whole distribution.
    distance = np.log(size / on_its_side(np.maximum(scales, scales.mean(axis=1, keepdims=True))))
    gross_odds, shifted_odds = np.exp(parameters[:, _GROSS]), np.exp(parameters[:, _SHIFTED])
    onset = np.minimum(distance - _GROSS_CENTER, 0) / _GROSS_WIDTH
    gross_area = np.log(_FARTHEST) - _GROSS_CENTER + _GROSS_WIDTH * np.sqrt(np.pi / 2)
    gross = on_its_side(gross_odds) * np.exp(-(onset**2) / 2) / (gross_area * size)
    width = on_its_side(parameters[:, _WIDTH])
    bell = np.exp(-(((distance - on_its_side(parameters[:, _CENTER])) / width) ** 2) / 2)
    shifted = on_its_side(shifted_odds) * bell / (np.sqrt(2 * np.pi) * width * size)
    total = 1 + (gross_odds + shifted_odds).sum(axis=1, keepdims=True)
    return clean / total, gross / total, shifted / total
