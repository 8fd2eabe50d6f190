"""Checks of the linear normal model, as a table."""

from typing import Any

import numpy as np
from sklearn.utils import Bunch

from .._utils.messages import held_warnings
from ..detectors._adaptive import AdaptiveRegressionDetector

_ADVISED = 0.05


def check_model(X: Any, y: Any, *, sample_weight: Any = None) -> Bunch:
    """Test whether a linear relation with normal errors of one spread fits the data.

    The tests see the rows that a high-breakdown fit keeps, so outliers alone do not fail them.
    They use at most 20,000 rows.

    Parameters
    ----------
    X : array-like, sparse matrix or data frame of shape (n_samples, n_features)
        The predictors, which may hold text and dates. Rows with a gap are left out.
    y : array-like of shape (n_samples,) or (n_samples, n_targets), or None
        The responses. With None, every column of numbers in X is a response.
    sample_weight : array-like of shape (n_samples,), optional
        Taken for precisions as far as the residuals bear that out.

    Returns
    -------
    Bunch
        Arrays with an entry for each check. ``check`` is "curvature", "spread", "skew",
        "heavy_tails", "pile" (many values at a bound), "regime" (the flags gather in one place),
        "dependence" (between neighbouring rows), and "category" if one was too large to fit.
        ``column`` is where the evidence is strongest, or None if the check does not apply.
        ``statistic`` is that column's, and ``pvalue`` is adjusted for the number of columns.
        ``advice`` says what to do, and is empty unless p is below 0.05.

    Examples
    --------
    >>> import numpy as np
    >>> from mvoutlier_sk import check_model
    >>> rng = np.random.RandomState(0)
    >>> X = rng.uniform(size=(200, 2))
    >>> checks = check_model(X, 4 * X[:, 1] ** 2 + rng.normal(0, 0.3, 200))
    >>> print(checks.advice[checks.pvalue.argmin()])
    The relation bends along 'x1'. Transform that column or the response, or add spline terms.
    """
    detector = AdaptiveRegressionDetector()
    data = detector._read_training_data(X, y, sample_weight)
    with held_warnings():
        linear = detector._fit_linear(data, may_choose=True)
    findings = linear.check(data, row_order=True)
    return Bunch(
        check=np.array([one.check for one in findings], dtype=object),
        column=np.array([one.column for one in findings], dtype=object),
        statistic=np.array([one.statistic for one in findings]),
        pvalue=np.array([one.pvalue for one in findings]),
        advice=np.array([one.advice * (one.pvalue < _ADVISED) for one in findings], dtype=object),
    )
