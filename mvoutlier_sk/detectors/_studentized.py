"""The outlier test of externally studentized residuals."""

from typing import Any

import numpy as np

from .._data.dataset import Dataset
from .._least_squares.deleted_residuals import DeletedResiduals
from ..cutoffs import Cutoff
from ._least_squares import Scores
from ._regression import RegressionDetector


class StudentizedResidualDetector(RegressionDetector):
    """Test each row's residual against a fit of the other rows: t = e/(s₍ᵢ₎ √(1 - h)).

    With one response t has Student's distribution on ν - 1 degrees of freedom, and the default is
    the classical Bonferroni outlier test. With several, t² is Hotelling's T² of the residual
    vector. The score is the exact log p.

    Parameters
    ----------
    alpha : float, default=0.05
        The level, in the sense that ``cutoff`` gives it.
    cutoff : str or Cutoff, default="bonferroni"
        See :mod:`mvoutlier_sk.cutoffs`.
    responses : "all" or list of str or int, optional
        The columns of X that are the responses; y is then ignored.
    fit_intercept : bool, default=True
        Whether the regression has an intercept.
    nan_policy : {"raise", "omit"}, default="raise"
        With "omit", a row that has a missing value is untestable.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        With one response, "greater" flags only values that are too high, and "less" too low.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        -1 for an outlier and +1 for any other row.
    statistic_ : ndarray of shape (n_samples,)
        ``abs(t)``, or √T² for several responses. :func:`influence_measures` gives the signs.
    pvalues_, leverage_, untestable_ : ndarray of shape (n_samples,)
        The unadjusted p-values, the leverages h, and a mask of the rows that have no test.
    offset_ : float
        The threshold on the score.
    coef_, intercept_
        Shaped as LinearRegression's. A redundant predictor gets 0.
    rank_ : int
        The rank of the design, intercept included.

    Examples
    --------
    >>> from mvoutlier_sk import StudentizedResidualDetector
    >>> from mvoutlier_sk.datasets import load_stackloss
    >>> X, y = load_stackloss(return_X_y=True)
    >>> detector = StudentizedResidualDetector(alpha=0.1).fit(X, y)
    >>> print(detector.labels_.argmin(), detector.statistic_.max().round(3))
    20 3.33
    """

    def __init__(
        self,
        *,
        alpha: float = 0.05,
        cutoff: str | Cutoff = "bonferroni",
        responses: Any = None,
        fit_intercept: bool = True,
        nan_policy: str = "raise",
        alternative: str = "two-sided",
    ) -> None:
        self.alpha = alpha
        self.cutoff = cutoff
        self.responses = responses
        self.fit_intercept = fit_intercept
        self.nan_policy = nan_policy
        self.alternative = alternative

    def _compute_scores(self, data: Dataset, tests: DeletedResiduals) -> Scores:
        squared = tests.t2_over_df * tests.dof
        return np.sqrt(squared, out=squared), tests.log_pvalues()
