"""Lee's aids to reading T²: leaving out a column, and the correlation between rows."""

import numpy as np

from .._data.table import Table
from .._least_squares.deleted_residuals import DeletedResiduals
from .._least_squares.fit import LinearFit
from .._least_squares.leave_one_out import DOMINANT, fit_leave_one_out
from .._utils.arrays import FloatArray, IntArray, dot


def t2_without_each_column(
    table: Table, fit: LinearFit, tests: DeletedResiduals, rows: IntArray
) -> FloatArray:
    """T² of some rows with each column left out, shape (rows, columns).

    The rows are testable members of ``fit``, and ``tests`` are the whole table's joint tests.
    Leaving out column j takes (v·aⱼ)²/|aⱼ|² from a row's joint leverage |v|², where aⱼ is row j
    of R⁻¹.
    """
    in_play = tests.member & ~tests.untestable
    if not in_play.all():
        table, rows = table.take(in_play), np.cumsum(in_play)[rows] - 1
        reference, tests = fit_leave_one_out(table, True)
        fit, tests = reference.fit, tests.jointly()

    directions = fit.whitening.T[1:].copy()
    # The other columns of an exact relation stand in for the one left out.
    directions[fit.columns.involved[:, 1:].any(axis=0)] = 0.0
    lengths = np.hypot.reduce(directions, axis=1)
    directions /= np.where(lengths > 0, lengths, 1.0)[:, None]

    n, wilks = len(table), 1 / (1 + tests.t2_over_df[rows])
    t2 = np.empty((len(rows), len(table.columns)))
    for part in fit.project(table.take(rows)):
        without = (directions @ part.coordinates) ** 2 * (n / (n - 1)) + wilks[part.block]
        t2[part.block] = (n - 2) * np.maximum(1 / without - 1, 0.0).T

    dominant = np.flatnonzero(wilks < DOMINANT)
    if len(dominant):
        for column in range(len(table.columns)):
            others = [j for j in range(len(table.columns)) if j != column]
            predictors = [j for j in others if j < table.n_predictors]
            _, refit = fit_leave_one_out(table.select(predictors, others[len(predictors) :]), True)
            t2[dominant, column] = (n - 2) * refit.jointly().t2_over_df[rows[dominant]]
    return t2


def row_correlations(fit: LinearFit, n_rows: int, table: Table) -> FloatArray:
    """Cᵢⱼ/√(Cᵢᵢ Cⱼⱼ) with Cᵢⱼ = (zᵢ - mean)'S⁻¹(zⱼ - mean), the mean being that of ``n_rows``."""
    centered = fit.coordinates(table)[1:]
    # Rows of leverage 1 are in the fit's mean, but not among the n_rows.
    shift = 1 / fit.n_rows - 1 / n_rows
    squared = dot(centered, centered) + shift
    scale = np.where(squared > 1e-24, 1 / np.sqrt(np.maximum(squared, 1e-24)), 0.0)
    centered *= scale
    correlations = centered.T @ centered
    if shift:
        correlations += np.outer(scale, shift * scale)
    np.fill_diagonal(correlations, 1.0)
    return np.clip(correlations, -1.0, 1.0, out=correlations)
