"""A normal distribution of the rows, fitted once for each fold from the other folds."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._storage import stored
from ..._utils.arrays import BoolArray, FloatArray, IntArray

# Added to the correlations' diagonal. The least keeps an exact relation from being trusted
# beyond about a thousandth of a column's spread.
_RIDGES = 10.0 ** np.arange(-6.0, 1.1, 0.5)
_LEAST_VARIANCE = 1e-8
_BLOCK_CELLS = 2**22


@dataclass(frozen=True)
class Conditionals:
    """Each cell's mean and variance, given the cells of its row that are not masked."""

    mean: FloatArray
    variance: FloatArray
    covariance_sums: FloatArray  # of the masked cells, for each fold: the EM algorithm's term


@stored("cloud")
@dataclass(frozen=True)
class MultivariateNormal:
    means: FloatArray
    precisions: FloatArray

    @classmethod
    def fit(
        cls,
        filled: FloatArray,
        covariance_sums: FloatArray,
        folds: IntArray,
        weights: FloatArray,
        n_tested: int,
    ) -> MultivariateNormal:
        """One EM step, with the ridge under which the folds predict each other best."""
        masks = [folds == fold for fold in range(len(covariance_sums))]
        center = weights @ filled / weights.sum()
        parts = [(filled[mask] - center, weights[mask]) for mask in masks]
        counts = np.array([part.sum() for _, part in parts])
        sums = np.array([part @ rows for rows, part in parts])
        moments = np.array([rows.T * part @ rows for rows, part in parts]) + covariance_sums
        counts, sums = np.maximum(counts.sum() - counts, 1e-9), sums.sum(axis=0) - sums
        means = sums / counts[:, None]
        covariances = (moments.sum(axis=0) - moments) / counts[:, None, None]
        covariances -= means[:, :, None] * means[:, None, :]
        sizes = np.sqrt(np.maximum(np.einsum("kjj->j", covariances) / len(masks), _LEAST_VARIANCE))
        spectra, axes = np.linalg.eigh(covariances / np.outer(sizes, sizes))
        spectra = np.maximum(spectra, 0)
        held_out = [(rows - mean) / sizes for (rows, _), mean in zip(parts, means, strict=True)]
        ridge = _best_ridge(held_out, [part for _, part in parts], spectra, axes, n_tested)
        precisions = axes / (spectra[:, None, :] + ridge) @ axes.transpose(0, 2, 1)
        return cls(center + means, precisions / np.outer(sizes, sizes))

    def condition(self, z: FloatArray, masked: BoolArray, folds: IntArray) -> Conditionals:
        """``masked`` covers the first columns of ``z``, and includes its missing values."""
        n_tested = masked.shape[1]
        mean, variance = np.empty((2, *masked.shape))
        sums, counts = np.zeros_like(self.precisions), masked.sum(axis=1)
        for fold, count, rows in self._batches(folds, counts):
            precision = self.precisions[fold]
            centered = z[rows] - self.means[fold]
            centered[:, :n_tested][masked[rows]] = 0.0
            at = (
                np.arange(len(rows))[:, None],
                np.nonzero(masked[rows])[1].reshape(len(rows), count),
            )
            blocks = precision[at[1]]
            covariance = np.linalg.inv(precision[at[1][:, :, None], at[1][:, None, :]])
            centered[at] = -(covariance @ (blocks @ centered[:, :, None]))[:, :, 0]
            own = np.diag(precision) - np.sum(blocks * (covariance @ blocks), axis=1)
            own = np.maximum(own, 1e-12 * np.diag(precision))
            shift = centered @ precision / own
            shift[at], own[at] = 0.0, 1 / np.einsum("ijj->ij", covariance)
            mean[rows] = (centered - shift + self.means[fold])[:, :n_tested]
            variance[rows] = 1 / own[:, :n_tested]
            cells = at[1][:, :, None] * len(precision) + at[1][:, None, :]
            sums[fold].flat += np.bincount(cells.ravel(), covariance.ravel(), precision.size)
        return Conditionals(mean, variance, sums)

    def _batches(self, folds: IntArray, counts: IntArray) -> Iterator[tuple[int, int, IntArray]]:
        """Rows of one fold with equally many masked cells."""
        keys = counts * len(self.means) + folds
        order = np.argsort(keys, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else ():
            count, fold = divmod(int(keys[rows[0]]), len(self.means))
            size = max(_BLOCK_CELLS // (self.means.shape[1] * (count + 1)), 1)
            for start in range(0, len(rows), size):
                yield fold, count, rows[start : start + size]


def nearest_residuals(z: FloatArray, given: Conditionals, half_steps: FloatArray) -> FloatArray:
    """Standardized, from the nearest point of each value's rounding interval."""
    errors = z[:, : given.mean.shape[1]] - given.mean
    errors -= np.clip(errors, -half_steps[1], half_steps[0])
    return errors / np.sqrt(given.variance)


def _best_ridge(
    held_out: list[FloatArray],
    weights: list[FloatArray],
    spectra: FloatArray,
    axes: FloatArray,
    n_tested: int,
) -> float:
    """By the mean log of each column's mean absolute conditional residual."""
    errors = np.full((len(_RIDGES), n_tested), 1e-300)
    for rows, weight, spectrum, axis in zip(held_out, weights, spectra, axes, strict=True):
        rotated, tested = rows[:200] @ axis, axis[:n_tested]
        for place, ridge in enumerate(_RIDGES):
            residuals = rotated / (spectrum + ridge) @ tested.T
            errors[place] += (
                weight[:200] @ np.abs(residuals) / (tested**2 @ (1 / (spectrum + ridge)))
            )
    return float(_RIDGES[np.log(errors).sum(axis=1).argmin()])
