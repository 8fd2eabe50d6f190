"""The estimated mean shift of each row of a group: its residual from the fit without the group."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._data.table import Table
from .._least_squares.fit import LinearFit, fit_linear
from .._utils.arrays import BoolArray, FloatArray, IntArray
from .deletion import TRUSTED_GAIN, Deletions


def mean_shifts(deletions: Deletions, groups: IntArray) -> NDArray[Any]:
    """Ψ = (I - Q)⁻¹E for each group, in an array of objects. NaN if the group takes rank away."""
    table, fit = deletions.table, deletions.fit

    @cache  # one fill value may be in every group
    def refit(*rows: int) -> LinearFit:
        return fit_linear(table.without(np.array(rows)), fit.scaling.intercept)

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
            dominant = deletions.find_dominant(some[[place]])[0] >= 0
            reduced = refit(*sorted(some[place, dominant].tolist()))
            found = _from_a_refit(reduced, table.take(some[place]), dominant)
            if found is None:
                reduced = refit(*sorted(some[place].tolist()))
                found = reduced.residuals(table.take(some[place])).T
            shifts[place] = found if reduced.rank == fit.rank else np.nan
        result[at] = np.fromiter(shifts, dtype=object, count=len(shifts))
    return result


def _from_a_refit(reduced: LinearFit, members: Table, dominant: BoolArray) -> FloatArray | None:
    """From the fit without the dominant members, unless the others dominate that in turn."""
    if dominant.all():
        return None
    z = reduced.coordinates(members).T
    if not np.linalg.norm(z[~dominant], 2) ** 2 < 1 - 1 / TRUSTED_GAIN:
        return None
    root_weights = reduced.scaling.root_weights(members)
    roots = 1.0 if root_weights is None else root_weights[:, None]
    u, errors = z[:, : reduced.rank], reduced.residuals(members).T * roots
    own = _without_own_pull(u[None, ~dominant], errors[None, ~dominant])[0]
    return (errors + u @ (u[~dominant].T @ own)) / roots


def _without_own_pull(u: FloatArray, errors: FloatArray) -> FloatArray:
    """(I - UU')⁻¹E, by the smaller of two systems."""
    (_, size, rank), transposed = u.shape, u.swapaxes(1, 2)
    if size <= rank:
        return np.linalg.solve(np.eye(size) - u @ transposed, errors)
    return errors + u @ np.linalg.solve(np.eye(rank) - transposed @ u, transposed @ errors)
