"""Mahalanobis distances from a classical, MCD or MVE estimate."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from .._data.dataset import Dataset
from .._distributions.tails import inverse_consistency_factor, log_chi2_sf
from .._least_squares.deleted_residuals import DeletedResiduals
from .._robust.support import find_ellipsoid_rows
from .._utils.parameters import check_choice
from ..cutoffs import Cutoff
from . import _robust_checks
from ._least_squares import Scores
from ._model_free import ModelFreeDetector

_ALTERNATIVE = "HotellingDeletionDetector"  # works with fewer rows


class RobustDistanceDetector(ModelFreeDetector):
    """Flag rows that are far from the bulk of the data: d² = (x - μ)'Σ⁻¹(x - μ).

    The minimum covariance determinant (MCD) and the minimum volume ellipsoid (MVE) of Rousseeuw
    (1985) find the tightest half of the rows. Reweighting then brings back the rows that agree
    with that half, and μ and Σ are their mean and covariance. The score is log p.

    Dummies, and columns in which one value fills over half of the rows, would make that half
    singular. The search regresses them out; the distance includes them.

    Parameters
    ----------
    method : {"mcd", "mve", "classical"}, default="mcd"
        The estimator. "classical" takes the mean and covariance of all rows, and can be masked.
    alpha : float, default=0.025
        The level, in the sense that ``cutoff`` gives it.
    cutoff : str or Cutoff, default="pointwise"
        See :mod:`mvoutlier_sk.cutoffs`.
    calibration : {"finite_sample", "chi2"}, default="finite_sample"
        "finite_sample" brings rows back until those left are demonstrably apart, and tests each
        row against the other kept rows by Hotelling's distribution. "chi2" is the textbook rule:
        one reweighting at the 97.5% point of χ², and χ² p-values. In small samples that flags
        several times ``alpha`` of the clean rows with "mcd" and "mve", and too few with
        "classical".
    support_fraction : float, optional
        The share of the rows in the raw subset, from 0.5 to 1. By default, and at least, it has
        ⌈(n + p + 1)/2⌉ rows, which resists the most outliers.
    include_y : bool, default=False
        Whether y, if given, is joined to the columns of X.
    n_starts : int, default=500
        Random starts of the search.
    nan_policy : {"raise", "omit"}, default="raise"
        With "omit", a row that has a missing value is untestable.
    n_jobs : int, optional
        Workers for the starts, which go out in hundreds. The result does not depend on it.
    random_state : int, RandomState or None, default=0
        Seeds the starts. With an integer, the same rows in any order give the same answer.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        -1 for an outlier and +1 for any other row.
    statistic_ : ndarray of shape (n_samples,)
        Hotelling's T² against the other kept rows, or with ``calibration="chi2"`` plain d².
    pvalues_, untestable_ : ndarray of shape (n_samples,)
        The unadjusted p-values, and a mask of the rows that have no test.
    raw_support_, support_ : ndarray of shape (n_samples,)
        Masks of the raw subset, and of the rows kept by reweighting.
    location_ : ndarray of shape (n_columns,)
        The mean of the support. The columns of an included y come last.
    covariance_ : ndarray of shape (n_columns, n_columns)
        Its covariance, enlarged for the tail that reweighting cut off.
    offset_ : float
        The threshold on the score.
    rank_ : int
        The number of independent columns.

    Examples
    --------
    >>> import numpy as np
    >>> from mvoutlier_sk import RobustDistanceDetector
    >>> X = np.random.RandomState(0).standard_normal((100, 3))
    >>> X[:20] += 5
    >>> for method in ("classical", "mcd", "mve"):
    ...     labels = RobustDistanceDetector(method=method).fit_predict(X)
    ...     print(method, (labels[:20] == -1).sum())
    classical 3
    mcd 20
    mve 20
    """

    def __init__(
        self,
        *,
        method: str = "mcd",
        alpha: float = 0.025,
        cutoff: str | Cutoff = "pointwise",
        calibration: str = "finite_sample",
        support_fraction: float | None = None,
        include_y: bool = False,
        n_starts: int = 500,
        nan_policy: str = "raise",
        n_jobs: int | None = None,
        random_state: Any = 0,
    ) -> None:
        self.method = method
        self.alpha = alpha
        self.cutoff = cutoff
        self.calibration = calibration
        self.support_fraction = support_fraction
        self.include_y = include_y
        self.n_starts = n_starts
        self.nan_policy = nan_policy
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_choice("method", self.method, ("mcd", "mve", "classical"))
        check_choice("calibration", self.calibration, ("finite_sample", "chi2"))
        share = self.support_fraction
        if share is not None and not (isinstance(share, Real) and 0.5 <= share <= 1):
            raise ValueError(f"support_fraction must be None or from 0.5 to 1; got {share!r}.")
        _robust_checks.check_search_parameters(self.n_starts, self.n_jobs, self.random_state)

    def _check_row_count(self, data: Dataset) -> None:
        if self.method == "classical":
            super()._check_row_count(data)
        else:
            _robust_checks.check_row_count(data, True, _ALTERNATIVE)

    def _fit_rows(self, data: Dataset) -> DeletedResiduals:
        self._plain = self.calibration == "chi2"
        if self.method == "classical":
            self._kept_variance = 1.0
            self.support_ = data.expand(np.ones(len(data.table), dtype=bool), False)
            self.raw_support_ = self.support_.copy()
            return self._fit_reference(data)

        table = _robust_checks.as_responses(data.table)
        screened = _robust_checks.screen_enough_rows(data, table, True, _ALTERNATIVE)
        raw_support, clean = find_ellipsoid_rows(
            table,
            screened,
            _robust_checks.make_start_settings(self.n_starts, self.n_jobs, self.random_state),
            by_volume=self.method == "mve",
            fraction=self.support_fraction or 0.5,
            one_step=self._plain,
        )
        # Dummies beside other columns are everyday data, and nothing can hide in them.
        dummies = [j for j in clean.unsearched if screened.rows.is_binary(j)]
        everyday = dummies if screened.rows.fit.response_rank else []
        _robust_checks.warn_about_ties(data, [j for j in clean.unsearched if j not in everyday])
        tests = self._fit_reference(data, clean.support)
        self._kept_variance = inverse_consistency_factor(clean.edge_pvalue, tests.dims)
        self.raw_support_ = data.expand(raw_support, False)
        self.support_ = data.expand(clean.support, False)
        return tests

    def _compute_scores(self, data: Dataset, tests: DeletedResiduals) -> Scores:
        if self._plain:
            spread = np.where(
                tests.member, tests.residual, tests.t2_over_df * (1 + tests.leverage_odds)
            )
            squared = spread * ((tests.n_rows - 1) * self._kept_variance)
            return squared, log_chi2_sf(squared, max(tests.dims, 1))
        tests = replace(tests, t2_over_df=tests.t2_over_df * self._kept_variance)
        return tests.t2_over_df * tests.dof, tests.log_pvalues()

    def _describe(self, data: Dataset, rows: Any) -> None:
        super()._describe(data, rows)
        fit = self._reference.fit
        # Below the intercept's row, the triangular factor is that of the centred columns.
        with np.errstate(over="ignore", invalid="ignore"):
            means, root = fit.factor[0, 1:] / fit.factor[0, 0], fit.factor[1:, 1:]
            self.location_ = fit.scaling.center + means * fit.scaling.scale
            root = root * (fit.scaling.scale / np.sqrt((fit.n_rows - 1) * self._kept_variance))
            self.covariance_ = root.T @ root
