"""The classical deletion diagnostics of each response."""

from dataclasses import dataclass

import numpy as np

from .._data.table import Table
from .._distributions.wilks import GroupShape
from .._least_squares.deleted_residuals import DeletedResiduals
from .._least_squares.distances import measure
from .._least_squares.fit import LinearFit, fits_without_each
from .._least_squares.leave_one_out import DOMINANT
from .._utils.arrays import FloatArray


@dataclass(frozen=True)
class Influence:
    """Shape (rows, responses); ``dfbetas`` has a last axis for the intercept and the predictors."""

    standardized: FloatArray
    studentized: FloatArray
    dfbetas: FloatArray
    dfbeta: FloatArray
    sigma: FloatArray  # without the row, in the caller's units


def influence(table: Table, fit: LinearFit, tests: DeletedResiduals) -> Influence:
    """NaN where there is nothing to measure: a redundant predictor or an exact response."""
    nu, coordinates = fit.residual_df, fit.coordinates(table)
    spread = np.hypot.reduce(fit.residual_factor, axis=0, initial=0.0)
    spread[_fitted_exactly(fit)] = np.nan
    standard_errors = np.hypot.reduce(fit.design_inverse, axis=1, initial=0.0)
    standard_errors[standard_errors == 0] = np.nan

    root_gain = np.sqrt(1 + tests.leverage_odds)[:, None]
    root_share = coordinates[fit.rank :].T @ (fit.residual_factor / spread) * root_gain
    root_share[:, np.isnan(spread)] = np.nan
    dominant = (
        (1 + tests.leverage_odds) * DOMINANT > 1 / (1 + tests.t2_over_df)
    ) & ~tests.untestable
    root_share[dominant | tests.untestable] = np.nan
    studentized = root_share * np.sqrt((nu - 1) / (1 - root_share**2))
    pull = coordinates[: fit.rank].T @ fit.design_inverse.T / standard_errors
    dfbetas = (studentized * root_gain)[:, :, None] * pull[:, None, :]

    scale, weight_unit = fit.scaling.scale, fit.scaling.weight_unit
    sigma = spread * scale[fit.n_predictors :] * np.sqrt((1 - root_share**2) / (nu - 1))
    per_sigma = standard_errors / np.append(1.0, scale[: fit.n_predictors])
    dfbeta = dfbetas * sigma[:, :, None] * per_sigma
    sigma *= np.sqrt(weight_unit)

    rows = np.flatnonzero(dominant)
    for j in np.flatnonzero(~np.isnan(spread)).tolist() if len(rows) else ():
        alone = table.select(list(range(fit.n_predictors)), [fit.n_predictors + j])
        scaling = fit.scaling.select(fit.n_predictors, j)
        for row, reduced in zip(rows, fits_without_each(alone, scaling, rows), strict=True):
            t, direction = _refitted(reduced, alone.take(np.array([row])))
            studentized[row, j], dfbetas[row, j] = t, t * direction / standard_errors
            root_share[row, j] = t / np.hypot(t, np.sqrt(nu - 1))
            sigma[row, j] = np.sqrt(reduced.residual_covariance[0, 0])
            change = fit.coefficients[:, j] - reduced.coefficients[:, 0]
            dfbeta[row, j] = np.where(np.isnan(standard_errors), np.nan, change)
    return Influence(root_share * np.sqrt(nu), studentized, dfbetas, dfbeta, sigma)


def _fitted_exactly(fit: LinearFit) -> list[int]:
    """The responses whose exact relation involves no other response."""
    first = 1 + fit.n_predictors
    return [
        column - first
        for column, involved in zip(fit.columns.dropped, fit.columns.involved, strict=True)
        if column >= first and np.count_nonzero(involved[first:]) == 1
    ]


def _refitted(reduced: LinearFit, row: Table) -> tuple[float, FloatArray]:
    """From the fit of one response without a row: its t, and (β - β₍ᵢ₎)/(t s₍ᵢ₎)."""
    distances, coordinates = measure(reduced, row), reduced.coordinates(row)[:, 0]
    if reduced.response_rank:
        residual = coordinates[-1] * np.sign(reduced.residual_factor[0, 0])
    else:  # the other rows fit perfectly, so rounding stands in for their spread
        departure = reduced.columns.relations[-1] @ reduced.scaling.standardize(row)[0][:, 0]
        residual = np.copysign(np.sqrt(distances.response_excess[0]), departure)
    root_gain = np.sqrt(1 + distances.leverage[0])
    t = float(residual * np.sqrt(reduced.residual_df) / root_gain)
    return t, reduced.design_inverse @ (coordinates[: reduced.rank] / root_gain)


def covariance_ratio(tests: DeletedResiduals) -> FloatArray:
    """det cov(B₍ᵢ₎)/det cov(B), which for one response is Belsley, Kuh and Welsch's COVRATIO."""
    nu, m = tests.n_rows - tests.rank, tests.dims
    log_scatter = m * np.log(nu / (nu - 1)) - np.log1p(tests.t2_over_df)
    return np.exp(np.minimum(tests.rank * log_scatter + m * np.log1p(tests.leverage_odds), 709.0))


def single_row_shape(tests: DeletedResiduals, n_others: int) -> GroupShape:
    dims = max(tests.dims, 1)  # a perfect fit still has to score a row that breaks it
    return GroupShape(1, dims, max(n_others - tests.rank, dims) + 1, n_others + 1)


def likelihood_ratio(tests: DeletedResiduals) -> FloatArray:
    neg_log_lambda = np.log1p(tests.t2_over_df)
    neg_log_lambda *= tests.dof - tests.dims / 2
    return neg_log_lambda


def likelihood_displacement(tests: DeletedResiduals) -> FloatArray:
    displacement = tests.beta_statistic
    displacement *= tests.leverage_odds
    np.log1p(displacement, out=displacement)
    displacement *= tests.n_others + 1
    return displacement
