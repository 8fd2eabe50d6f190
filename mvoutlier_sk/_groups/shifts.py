"""The estimated mean shift of each row of a group: its residual from the fit without the group."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._least_squares.fit import fit_linear
from .._utils.arrays import FloatArray, IntArray
from .deletion import TRUSTED_GAIN, Deletions


def mean_shifts(deletions: Deletions, groups: IntArray) -> NDArray[Any]:
    """Ψ = (I - Q)⁻¹E for each group, in an array of objects. NaN if the group takes rank away."""
    table, fit = deletions.table, deletions.fit
    result = np.empty(len(groups), dtype=object)
    for at in deletions.batches(groups):
        some = groups[at]
        members = table.take(some.ravel())
        root_weights = fit.scaling.root_weights(members)
        roots = 1.0 if root_weights is None else root_weights.reshape(*some.shape, 1)
        errors = fit.residuals(members).T.reshape(*some.shape, -1) * roots
        z = np.moveaxis(deletions.coordinates(some), 0, 2)
        safe = np.linalg.norm(z, 2, axis=(1, 2)) ** 2 < 1 - 1 / TRUSTED_GAIN
        u, shifts = z[safe, :, : deletions.rank], np.empty_like(errors)
        shifts[safe] = _without_own_pull(u, errors[safe])
        shifts[~safe] = 0.0
        shifts /= roots
        for place in np.flatnonzero(~safe):
            reduced = fit_linear(table.without(some[place]), fit.scaling.intercept)
            found = reduced.residuals(table.take(some[place])).T
            shifts[place] = found if reduced.rank == fit.rank else np.nan
        result[at] = np.fromiter(shifts, dtype=object, count=len(shifts))
    return result


def _without_own_pull(u: FloatArray, errors: FloatArray) -> FloatArray:
    """(I - UU')⁻¹E, by the smaller of two systems."""
    (_, size, rank), transposed = u.shape, u.swapaxes(1, 2)
    if size <= rank:
        return np.linalg.solve(np.eye(size) - u @ transposed, errors)
    return errors + u @ np.linalg.solve(np.eye(rank) - transposed @ u, transposed @ errors)
