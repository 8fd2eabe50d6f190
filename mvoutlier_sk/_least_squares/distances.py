"""How far any rows lie from a fit: in the predictors, in the residuals, and off exact relations."""

from dataclasses import dataclass

import numpy as np

from .._data.table import Table
from .._utils.arrays import LARGEST_STATISTIC, FloatArray, dot
from .fingerprints import RowKeys, coarse_key, combinations, key_directions
from .fit import LinearFit, ProjectedBlock


@dataclass(frozen=True)
class Distances:
    """Weighted h and r for each row, with its unweighted keys.

    An excess is 0 for a row that keeps the exact relations of the fitted rows: among the
    predictors (``design_excess``), or involving a response. Otherwise it is the squared
    departure in units of rounding, which stands in for a distance that would be infinite.
    """

    leverage: FloatArray
    residual: FloatArray
    design_excess: FloatArray
    response_excess: FloatArray
    keys: RowKeys
    relative_weights: FloatArray | None


def measure(fit: LinearFit, table: Table) -> Distances:
    count, dropped = len(table), fit.columns.dropped
    leverage, residual = both = np.empty((2, count))
    directions = key_directions(fit.factor.shape[1], fit.columns.kept, fit.n_rows)
    packed = np.empty((2 + len(directions), count), dtype=np.float32)
    keys = RowKeys(packed[0], packed[1], packed[2], packed[3:])
    in_design = dropped <= fit.n_predictors
    # Untouched zero pages cost no memory, so a fit of full rank pays nothing for these.
    design_excess, response_excess = np.zeros(count), np.zeros(count)
    for part in fit.project(table):
        block, u, w = part.block, part.coordinates[: fit.rank], part.coordinates[fit.rank :]
        h, r = leverage[block], residual[block]
        _squared_length(u, out=h)
        _squared_length(w, out=r)
        packed[:2, block] = coarse_key(both[:, block], fit.n_rows)
        packed[2:, block] = combinations(directions, part.values, part.peak)
        if len(dropped):
            excess = _excess(fit, part, np.sqrt(h))
            design_excess[block] = excess[in_design].max(axis=0, initial=0)
            response_excess[block] = excess[~in_design].max(axis=0, initial=0)
        if part.root_weights is not None:
            h[:], r[:] = (_squared_length(side * part.root_weights) for side in (u, w))
    weights = table.weights
    relative = None if weights is None else fit.scaling.relative_weights(weights)
    return Distances(leverage, residual, design_excess, response_excess, keys, relative)


def lengths(fit: LinearFit, table: Table) -> tuple[FloatArray, FloatArray]:
    """Weighted h and r alone. A row outside the span of the design gets the largest h there is."""
    leverage, residual = np.empty((2, len(table)))
    in_design = fit.columns.dropped <= fit.n_predictors
    for part in fit.project(table):
        z = part.coordinates if part.root_weights is None else part.coordinates * part.root_weights
        h, residual[part.block] = _squared_length(z[: fit.rank]), _squared_length(z[fit.rank :])
        if in_design.any():
            reach = np.sqrt(_squared_length(part.coordinates[: fit.rank]))
            h[_excess(fit, part, reach)[in_design].any(axis=0)] = LARGEST_STATISTIC
        leverage[part.block] = h
    return leverage, residual


def squared_distances(fit: LinearFit, table: Table) -> FloatArray:
    """ν r: the squared Mahalanobis length of each row's weighted residuals."""
    squared = np.empty(len(table))
    for part in fit.project(table):
        w = part.coordinates[fit.rank :]
        squared[part.block] = _squared_length(
            w if part.root_weights is None else w * part.root_weights
        )
    squared *= fit.residual_df
    return squared


def _squared_length(vectors: FloatArray, out: FloatArray | None = None) -> FloatArray:
    with np.errstate(over="ignore"):
        return np.minimum(dot(vectors, vectors), LARGEST_STATISTIC, out=out)


def _excess(fit: LinearFit, part: ProjectedBlock, reach: FloatArray) -> FloatArray:
    departure = np.abs(fit.columns.relations @ part.values)
    tolerance = fit.columns.tolerances[:, None]
    # A relation's coefficients are rounded too, and a distant row magnifies that.
    slack = 2 * (1 + np.abs(part.values).max(axis=0) + reach)
    if part.root_weights is not None:
        slack /= np.minimum(part.root_weights, 1.0)
    in_roundings = np.clip(departure / np.maximum(tolerance, np.finfo(float).eps), 1.0, 1e140)
    return np.where(departure > tolerance * slack, in_roundings**2, 0.0)
