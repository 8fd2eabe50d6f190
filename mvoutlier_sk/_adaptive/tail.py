"""The distribution of standardized residuals: a skewed t for clean rows, beside the errors.

The errors have components of their own, so that they cannot widen the t: a wide one for stray
values, and on either side a narrower one for a batch, where the data demand it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import betaln, stdtrit

from .._distributions.tails import log_ratio_sf
from .._storage import stored
from .._utils.arrays import FloatArray, IntArray

_MOST_HEAVINESS = 1 / 3  # 1/df. A heavier tail has no third moment, and could hold any error.
# A prior on 1/df, normal with a deviation of 0.12: where a long tail and a few errors fit equally
# well, it prefers the errors. Chosen on the tuning tables, and bounded by clean samples of t(3).
_LIGHTNESS = 35.0
_CAUTION = 0.4  # added to 1/df, over √n: about half the standard error of its estimate
_BATCH_DISTANCE = 3.5  # in scales; a nearer batch cannot be told from a skewed tail
_BATCH_PRICE = 1.0  # times log n, in log likelihood
_VALLEY = 0.9  # as a share of the batch's peak
# So large a share on one side is a second population, such as part-time workers, if it adjoins the
# other rows and they thin out nowhere before it. The strays are then held to log odds of 2%.
_MANY_ERRORS, _FEW_STRAYS = 0.125, -4.0
_MOST_ERRORS = 1 / 3  # a larger group is a second population
_STRAY_CENTER, _STRAY_WIDTH = np.log(15.0), 0.8  # of the log distance, in scales
# Imagined on each side, so that a few real errors hardly tilt the test.
_EVEN_ERRORS, _EVEN_SHARE = 3, 0.01
_LEAST_UNIT = 0.2  # residuals far below their stated spread are rounding, not a narrow tail
_BIN = 0.04
_FARTHEST = 1e3

# The parameters. Each pair is for the lower side and then the upper.
_MODE, _SCALE, _HEAVY, _STRAY = 0, slice(1, 3), slice(3, 5), slice(5, 7)
_BATCH, _CENTER, _WIDTH = slice(7, 9), slice(9, 11), slice(11, 13)
_NONE = -30.0  # the log odds of a component that is left out


@stored("tail")
@dataclass(frozen=True)
class Tail:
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
    """The fitted tail, and what it says of each row."""

    tail: Tail
    clean: FloatArray  # the probability that the row is no error
    in_batch: FloatArray
    t_weights: FloatArray
    log_density: FloatArray
    has_shoulder: bool


def fit_mixture(z: FloatArray, *, allow_shoulder: bool = False) -> Mixture:
    center = np.median(z)
    unit = max(np.quantile(np.abs(z - center), 0.4) / 0.5244, _LEAST_UNIT)
    scaled = np.clip((z - center) / unit, -_FARTHEST, _FARTHEST)
    _, bins, counts = np.unique(
        np.round(np.arcsinh(scaled) / _BIN), return_inverse=True, return_counts=True
    )
    points = np.bincount(bins, scaled) / counts
    fits = [_maximize(points, counts, start) for start in _starts(scaled)]
    if not allow_shoulder:
        fits = [fit for fit in fits if fit and not _has_a_shoulder(fit[1], points, counts)]
        fits = fits or [_maximize(points, counts, _starts(scaled)[0], _FEW_STRAYS)]
    best = max((fit for fit in fits if fit is not None), key=lambda fit: fit[0])[1]

    clean, stray, batch = (part[0] for part in _densities(best[None], scaled))
    total = clean + stray + batch
    scales, heaviness = np.exp(best[_SCALE]), best[_HEAVY]
    side = (scaled > best[_MODE]).astype(int)
    squared = ((scaled - best[_MODE]) / scales[side]) ** 2
    masses = _masses(best[None])[0]
    dofs = 1 / (heaviness + _CAUTION / np.sqrt(len(z)))
    errors = np.bincount(side, 1 - clean / total, 2) + _EVEN_ERRORS + _EVEN_SHARE * len(z)
    upper_share = float(np.clip(errors[1] / errors.sum(), 0.1, 0.9))
    mode = float(center + unit * best[_MODE])
    return Mixture(
        Tail(mode, unit * scales, dofs, masses / masses.sum(), upper_share),
        clean / total,
        batch / total,
        (1 + heaviness[side]) / (1 + heaviness[side] * squared),
        np.log(total / unit),
        _has_a_shoulder(best, points, counts),
    )


def _starts(scaled: FloatArray) -> list[FloatArray]:
    """Without a batch, and with one on each side or both where enough rows lie far out."""
    plain = np.array([0, 0, 0, 0.1, 0.1, -5, -5, _NONE, _NONE, 2, 2, 0.3, 0.3])
    starts = [plain]
    for side, sign in enumerate((-1, 1)):
        far = np.log(sign * scaled[sign * scaled > _BATCH_DISTANCE - 1])
        if len(far) >= max(5, 0.01 * len(scaled)):
            for start in [start.copy() for start in starts]:
                start[_BATCH][side] = np.log(len(far) / len(scaled))
                start[_CENTER][side] = max(np.median(far), np.log(_BATCH_DISTANCE))
                starts.append(start)
    return starts


def _maximize(
    points: FloatArray, counts: IntArray, start: FloatArray, most_strays: float = -1.5
) -> tuple[float, FloatArray] | None:
    """The penalised log likelihood and the parameters; None if a batch is too large for one."""
    has_batch, n_rows = start[_BATCH] > _NONE, counts.sum()
    bounds = [(-3.0, 3.0), *[(-3.0, 3.0)] * 2, *[(0.002, _MOST_HEAVINESS)] * 2]
    bounds += [(-12.0, most_strays)] * 2
    bounds += [(-8.0, 0.5) if has else (_NONE, _NONE) for has in has_batch]
    bounds += [(np.log(_BATCH_DISTANCE), np.log(_FARTHEST))] * 2 + [(0.04, 0.6)] * 2
    steps = np.vstack([np.zeros(len(start)), 1e-6 * np.eye(len(start))])

    def loss(parameters: FloatArray) -> tuple[float, FloatArray]:
        clean, stray, batch = _densities(parameters + steps, points)
        losses = -np.log(clean + stray + batch) @ counts
        losses += _LIGHTNESS * np.sum((parameters + steps)[:, _HEAVY] ** 2, axis=1)
        return losses[0], (losses[1:] - losses[0]) / 1e-6

    options = {"maxiter": 60, "ftol": 0.003 / n_rows}
    found = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    odds = np.exp(found.x[_BATCH]).sum()
    if odds / (1 + odds) > _MOST_ERRORS or not _batches_stand_apart(found.x):
        return None
    return -found.fun - _BATCH_PRICE * np.log(n_rows) * has_batch.sum(), found.x


def _batches_stand_apart(parameters: FloatArray) -> bool:
    """Whether a valley parts each batch from the clean rows. If not, it is their own long tail."""
    scales = np.exp(parameters[_SCALE])
    for side in np.flatnonzero(parameters[_BATCH] > _NONE):
        reach = max(scales[side], scales.mean()) * np.exp(parameters[_CENTER][side])
        distances = np.geomspace(scales[side], reach, 40)
        z = parameters[_MODE] + (2 * side - 1) * distances
        per_log_distance = np.sum(_densities(parameters[None], z), axis=(0, 1)) * distances
        later_peaks = np.maximum.accumulate(per_log_distance[::-1])[::-1]
        if (per_log_distance > _VALLEY * later_peaks).all():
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


def _has_a_shoulder(parameters: FloatArray, points: FloatArray, counts: IntArray) -> bool:
    """Whether many rows on one side pass for errors, though nothing parts them from the rest."""
    clean, stray, batch = (part[0] for part in _densities(parameters[None], points))
    errors = counts * (stray + batch) / (clean + stray + batch)
    return any(
        side.count > _MANY_ERRORS * counts.sum()
        and side.near < _BATCH_DISTANCE
        and side.approach > 1
        for side in error_sides(points - parameters[_MODE], counts, errors)
    )


def _masses(parameters: FloatArray) -> FloatArray:
    """The area of each half, where the density is 1 at the mode."""
    dofs = 1 / parameters[:, _HEAVY]
    return np.exp(parameters[:, _SCALE] + betaln(0.5, dofs / 2)) * np.sqrt(dofs) / 2


def _densities(parameters: FloatArray, z: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Of the clean rows, the strays and the batches, for several sets of parameters at once."""
    offset = z - parameters[:, _MODE, None]
    above, size = offset > 0, np.abs(offset) + 1e-12

    def on_its_side(pairs: FloatArray) -> FloatArray:
        return np.where(above, pairs[:, 1:], pairs[:, :1])

    scales = np.exp(parameters[:, _SCALE])
    heaviness = on_its_side(parameters[:, _HEAVY])
    decay = np.log1p(heaviness * (size / on_its_side(scales)) ** 2) * (1 + 1 / heaviness) / 2
    clean = np.exp(-decay) / _masses(parameters).sum(axis=1, keepdims=True)

    # Beyond a short side an error is still far by the standard of the whole distribution.
    distance = np.log(size / on_its_side(np.maximum(scales, scales.mean(axis=1, keepdims=True))))
    stray_odds, batch_odds = np.exp(parameters[:, _STRAY]), np.exp(parameters[:, _BATCH])
    onset = np.minimum(distance - _STRAY_CENTER, 0) / _STRAY_WIDTH
    stray_area = np.log(_FARTHEST) - _STRAY_CENTER + _STRAY_WIDTH * np.sqrt(np.pi / 2)
    stray = on_its_side(stray_odds) * np.exp(-(onset**2) / 2) / (stray_area * size)
    width = on_its_side(parameters[:, _WIDTH])
    bell = np.exp(-(((distance - on_its_side(parameters[:, _CENTER])) / width) ** 2) / 2)
    batch = on_its_side(batch_odds) * bell / (np.sqrt(2 * np.pi) * width * size)
    total = 1 + (stray_odds + batch_odds).sum(axis=1, keepdims=True)
    return clean / total, stray / total, batch / total
