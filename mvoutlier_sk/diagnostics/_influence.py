"""The classical single-row diagnostics, as a table."""

from typing import Any

import numpy as np
from sklearn.utils import Bunch

from .._data.dataset import read_regression, warn_about_untestable
from .._influence.measures import covariance_ratio, influence
from .._least_squares.degeneracy import check_row_count, warn_about_responses
from .._least_squares.expectations import predict_from_others
from .._least_squares.fit import fit_linear
from .._least_squares.leave_one_out import fit_leave_one_out
from .._utils.bunch import BunchWithExtras


def influence_measures(
    X: Any,
    y: Any,
    *,
    sample_weight: Any = None,
    fit_intercept: bool = True,
    nan_policy: str = "raise",
) -> Bunch:
    """Leverage, residuals and the influence of each row on a least-squares fit.

    Parameters
    ----------
    X : array-like, sparse matrix or data frame of shape (n_samples, n_features)
        The predictors.
    y : array-like of shape (n_samples,) or (n_samples, n_targets), or None
        The responses. With None, every column of X is a response.
    sample_weight : array-like of shape (n_samples,), optional
        Precision weights.
    fit_intercept : bool, default=True
        Whether the regression has an intercept.
    nan_policy : {"raise", "omit"}, default="raise"
        With "omit", a row that has a missing value gets NaN.

    Returns
    -------
    Bunch
        ``leverage``, ``pvalue`` (exact and unadjusted), ``cooks_distance`` and ``covratio`` have
        shape (n_samples,), and take all responses together. ``standardized_residual``,
        ``studentized_residual`` (external), ``dffits``, and ``loo_prediction`` and ``loo_sigma``
        (from the fit without the row) have a second axis if there are several responses.
        ``dfbeta``, which is β - β₍ᵢ₎, and ``dfbetas``, the same in standard errors, have those axes
        and a last one over the coefficients, intercept first. An untestable row, a redundant
        predictor and a response that is fitted exactly get NaN. ``dfbeta`` is an attribute, and
        is not among the keys.

    Examples
    --------
    >>> from mvoutlier_sk import influence_measures
    >>> from mvoutlier_sk.datasets import load_stackloss
    >>> measures = influence_measures(*load_stackloss(return_X_y=True))
    >>> print(measures.studentized_residual[20].round(2), measures.cooks_distance[20].round(2))
    -3.33 0.69
    >>> measures.dfbetas.shape
    (21, 4)
    """
    data = read_regression(X, y, sample_weight, fit_intercept, nan_policy)
    check_row_count(data, fit_intercept)
    fit = fit_linear(data.table, fit_intercept)
    check_row_count(data, fit_intercept, fit)
    reference, tests = fit_leave_one_out(data.table, fit_intercept, fit=fit)
    warn_about_responses(data, fit)
    warn_about_untestable(data, tests.untestable)

    each = influence(data.table, fit, tests)
    responses = 0 if data.table.n_responses == 1 else slice(None)
    measures = {
        "standardized_residual": each.standardized[:, responses],
        "studentized_residual": each.studentized[:, responses],
        "pvalue": np.exp(tests.log_pvalues()),
        "cooks_distance": tests.cooks_distance(),
        "dffits": (each.studentized * np.sqrt(tests.leverage_odds)[:, None])[:, responses],
        "dfbetas": each.dfbetas[:, responses, (not fit_intercept) :],
        "covratio": covariance_ratio(tests),
        "dfbeta": each.dfbeta[:, responses, (not fit_intercept) :],
        "loo_prediction": predict_from_others(
            reference, data.table, tests, with_unit=False
        ).expected.T[:, responses],
        "loo_sigma": each.sigma[:, responses],
    }
    for values in measures.values():
        values[tests.untestable] = np.nan
    measures = {"leverage": tests.leverage, **measures}
    measures = {name: data.expand(values) for name, values in measures.items()}
    extras = {"dfbeta": measures.pop("dfbeta")}
    return BunchWithExtras(measures, extras)
