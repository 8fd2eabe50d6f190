"""What the other rows predict for each row's responses."""

from dataclasses import dataclass

import numpy as np

from .._data.table import Table
from .._utils.arrays import FloatArray
from .deleted_residuals import DeletedResiduals
from .leave_one_out import LeaveOneOutFit


@dataclass(frozen=True)
class Predictions:
    """Shape (responses, rows), in the caller's units. NaN for an untestable row."""

    expected: FloatArray
    unit: FloatArray  # the residual at which that response alone has a ``t2_over_df`` of 1


def predict_from_others(
    reference: LeaveOneOutFit, table: Table, tests: DeletedResiduals, *, with_unit: bool = True
) -> Predictions:
    """Without ``with_unit`` the units are NaN, which halves the work."""
    expected = np.full((table.n_responses, len(table)), np.nan)
    unit = expected.copy() if with_unit else np.broadcast_to(np.nan, expected.shape)
    for some, fit, own_weight in reference.fits_for(tests):
        if not len(some):
            continue
        is_whole = len(some) == len(table)  # a slice then spares a copy of everything
        part, rows = (table, slice(None)) if is_whole else (table.take(some), some)
        scale = fit.scaling.scale[fit.n_predictors :, None]
        weight = 1.0 if part.weights is None else fit.scaling.relative_weights(part.weights)
        odds = np.where(tests.untestable[rows], np.nan, tests.leverage_odds[rows])
        own_odds, fitted = odds * own_weight / weight, fit.fitted_values(part)
        with np.errstate(over="ignore", invalid="ignore"):
            errors = np.where(own_weight > 0, part.read_responses() - fitted, 0.0)
            expected[:, rows] = fitted - errors * own_odds
            if with_unit:
                scatter = np.sum(fit.residual_factor**2, axis=0)[:, None]
                scatter = scatter - own_weight * (errors / scale) ** 2 * (1 + own_odds)
                unit[:, rows] = scale * np.sqrt(np.maximum(scatter, 0) * (1 + odds) / weight)
    return Predictions(expected, unit)
