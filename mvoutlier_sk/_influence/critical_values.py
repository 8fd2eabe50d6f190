"""Where a threshold on the score lies on the axes of other statistics."""

import numpy as np

from .._distributions.calibration import Calibration, Exact
from .._distributions.roots import critical_value
from .._distributions.wilks import GroupShape
from .._utils.arrays import FloatArray

_LEAST_LOG_LEVEL = -690.0


def leverage_limit(rank: int, n_rows: int) -> float:
    """2q/n: twice the mean leverage."""
    return 2 * rank / n_rows


def critical_distance(log_level: float, dims: int, dof: int) -> float:
    """The √T² that has this log p-value, against other rows with ``dof`` degrees of freedom."""
    shape = GroupShape(1, dims, max(dof, dims) + 1, 0)
    neg_log_lambda = critical_value(
        lambda neg_log_lambda: Exact().lr_log_pvalue(neg_log_lambda, shape), log_level
    )
    return float(np.sqrt(np.expm1(min(neg_log_lambda, 600.0)) * dof))


def cooks_contour(limit: float, rank: int, dof: int) -> tuple[FloatArray, FloatArray]:
    """The leverages and the values of √T² at which Cook's distance equals ``limit``."""
    ratio = np.geomspace(1e-10, 1e10, 600)
    odds = limit * rank / (dof + 1) * (1 + 1 / ratio)
    return odds / (1 + odds), np.sqrt(ratio * dof)


def exact_log_level(calibration: Calibration, log_level: float, shape: GroupShape) -> float:
    """The true log level of a calibration's critical value for LR."""
    if (
        log_level < _LEAST_LOG_LEVEL
    ):  # far beyond any draw, where a simulation is the exact distribution
        return log_level
    # The factor keeps rounding from moving a simulated quantile to the next draw.
    neg_log_lambda = calibration.critical_neg_log_lambda(
        float(np.exp(log_level)) * (1 - 1e-12), shape
    )
    return float(Exact().lr_log_pvalue(np.array([neg_log_lambda]), shape)[0])


def single_row_cutoffs(
    calibration: Calibration, log_level: float, odds: FloatArray, shape: GroupShape
) -> tuple[FloatArray, float]:
    """The critical LD of rows with these leverage odds, and the critical LR.

    One quantile serves every row: LD is a function of LR and the odds, and its limit distribution
    is a multiple of o(1 + o).
    """
    neg_log_lambda = critical_value(
        lambda neg_log_lambda: calibration.lr_log_pvalue(neg_log_lambda, shape), log_level
    )
    if calibration.single_row_tests_coincide:
        displacement = np.log1p(-np.expm1(-neg_log_lambda) * odds)
    else:
        at_even_odds = critical_value(
            lambda x: calibration.ld_log_pvalue(x, np.ones((len(x), 1)), shape), log_level
        )
        odds = np.minimum(odds, 1e140)
        displacement = at_even_odds / 2 * odds * (1 + odds)
    return shape.n_rows * displacement, shape.bartlett_factor * neg_log_lambda
