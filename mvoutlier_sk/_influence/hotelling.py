"""Lee's aids to reading T²: leaving out a column, and the correlation between rows."""

import numpy as np
from scipy.linalg import solve_triangular

from .._data.table import Table
from .._least_squares.deleted_residuals import DeletedResiduals
from .._least_squares.fit import LinearFit, fits_without_each
from .._least_squares.leave_one_out import DOMINANT, LeaveOneOutFit, fit_leave_one_out
from .._least_squares.rank import find_rank
from .._utils.arrays import LARGEST_STATISTIC, FloatArray, IntArray, dot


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

    directions = _directions(fit)
    n, wilks = len(table), 1 / (1 + tests.t2_over_df[rows])
    t2 = np.empty((len(rows), len(table.columns)))
    for part in fit.project(table.take(rows)):
        without = (directions @ part.coordinates) ** 2 * (n / (n - 1)) + wilks[part.block]
        t2[part.block] = (n - 2) * np.maximum(1 / without - 1, 0.0).T

    dominant = np.flatnonzero(wilks < DOMINANT)
    broken = []
    refits = fits_without_each(table, fit.scaling, rows[dominant]) if len(dominant) else iter(())
    for place, reduced in zip(dominant, refits, strict=True):
        if len(reduced.columns.kept) == len(fit.columns.kept):
            t2[place] = _t2_of_a_new_row(reduced, table.take(rows[[place]]))
        else:
            broken.append(place)
    for column in range(len(table.columns)) if broken else ():
        refit = fit_leave_one_out(_without_columns(table, [column]), True)[1]
        t2[broken, column] = (n - 2) * refit.jointly().t2_over_df[rows[broken]]
    return t2


def _without_columns(table: Table, columns: list[int]) -> Table:
    others = [j for j in range(len(table.columns)) if j not in columns]
    predictors = [j for j in others if j < table.n_predictors]
    return table.select(predictors, others[len(predictors) :])


def _directions(fit: LinearFit) -> FloatArray:
    """For each column, the unit vector along which it alone moves a row's coordinates."""
    directions = fit.whitening.T[1:].copy()
    # The other columns of an exact relation stand in for the one left out.
    directions[fit.columns.involved[:, 1:].any(axis=0)] = 0.0
    lengths = np.hypot.reduce(directions, axis=1)
    return directions / np.where(lengths > 0, lengths, 1.0)[:, None]


def _t2_of_a_new_row(fit: LinearFit, row: Table) -> FloatArray:
    """The cell that is left out does not matter, so a wild one is replaced before it can cancel."""
    directions, n = _directions(fit), fit.n_rows
    rows = np.tile(row.read().T, (len(directions), 1))
    free = np.flatnonzero(directions.any(axis=1))
    rows[free, free] = fit.scaling.center[free]
    coordinates = fit.coordinates(Table((rows,), tuple(range(len(rows))), fit.n_predictors))
    rest = (coordinates - directions.T * dot(directions.T, coordinates))[1:]
    return np.minimum(dot(rest, rest), LARGEST_STATISTIC) * ((n - 1) * n / (n + 1))


def t2_without(
    reference: LeaveOneOutFit, table: Table, tests: DeletedResiduals, columns: list[int]
) -> FloatArray:
    """T² of any rows against the other fitted rows, in all but these columns."""
    t2 = np.full(len(table), np.nan)
    kept = [0, *(1 + j for j in range(len(table.columns)) if j not in columns)]
    for rows, fit, own_weight in reference.fits_for(tests):
        # The factor holds the cross-products of every column, and so those of any few.
        factor = fit.factor[:, kept]
        triangle = np.asarray(np.linalg.qr(np.pad(factor, ((0, len(kept)), (0, 0))), mode="r"))
        independent = find_rank([triangle], np.arange(len(kept)), fit.scaling.offset[kept]).kept
        root = np.linalg.qr(factor[:, independent], mode="r")
        values = fit.scaling.standardize(table.take(rows))[0][kept][independent]
        centered = solve_triangular(root, values, trans="T")[1:]
        n, member = fit.n_rows, own_weight > 0
        share = np.minimum(dot(centered, centered), LARGEST_STATISTIC) * n / (n + 1 - 2 * member)
        others = n - member - int(reference.dominant.untestable.sum())
        t2[rows] = (others - 1) * share / np.where(member, np.maximum(1 - share, 1e-16), 1.0)
    return np.where(tests.untestable, np.nan, t2)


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
