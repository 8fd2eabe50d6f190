"""Mahalanobis distances from a classical, MCD or MVE estimate."""

from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from .._checks import misfit
from .._checks.findings import failures
from .._data.dataset import Dataset
from .._data.frames import NUMBER
from .._data.schema import Schema
from .._distributions.tails import inverse_consistency_factor, log_chi2_sf
from .._errors.localize import localize
from .._least_squares.deleted_residuals import DeletedResiduals
from .._models import workloads
from .._models.gaussian.model import GaussianCandidates, GaussianModel, fit_gaussian
from .._models.gaussian.training import Training
from .._models.linear import complete_rows, test_incomplete_rows
from .._models.results import CellEstimates
from .._robust import searches
from .._robust.long_tables import Sample, extend_raw_subset
from .._robust.support import find_ellipsoid_rows
from .._utils.arrays import BoolArray
from .._utils.messages import held_warnings, warn
from .._utils.parameters import check_choice, check_verbose
from .._utils.workload import Workload
from ..cutoffs import Cutoff
from ..exceptions import ModelMisfitWarning, TooFewRowsError
from ._least_squares import Scores
from ._model_free import ModelFreeDetector, ModelFreePlotData
from ._reading import InputSpec
from ._row_scores import RowScores, with_incomplete_rows

_ALTERNATIVE = "HotellingDeletionDetector"  # works with fewer rows
_FEWEST_TO_CALIBRATE = 20
_A_POPULATION = 0.1  # a share of the rows that entry errors seldom reach
_TWICE_THE_USUAL = 0.05  # a share of flags that is worth checking even if no row stands out


class RobustDistancePlotData(ModelFreePlotData):
    """The flags are the detector's, and the map is that of the normal fit."""

    def _linear_view(self) -> None:
        detector = self._detector
        if not detector._has_linear_fit:
            raise ValueError(
                "This picture shows the normal fit, and the table had too few complete rows for "
                "one. ScoreDisplay and ChiSquarePlotDisplay suit it."
            )
        self._data = complete_rows(detector._as_fitted(self._data))[0]
        if self._scores.tests is None:
            self._scores = detector._score_complete_rows(self._data)
            self._testable = ~self._scores.untestable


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
    calibration : {"finite_sample", "chi2", "adaptive"}, default="finite_sample"
        "finite_sample" brings rows back until those left are demonstrably apart, and tests each
        row against the other kept rows by Hotelling's distribution. "chi2" is the textbook rule:
        one reweighting at the 97.5% point of χ², and χ² p-values. In small samples that flags
        several times ``alpha`` of the clean rows with "mcd" and "mve", and too few with
        "classical". "adaptive" gives the result of "finite_sample" if the rows pass the checks of
        normality. Otherwise it learns each column's scale and the tail of the distances, and it
        also takes text, dates and gaps.
    support_fraction : float, optional
        The share of the rows in the raw subset, from 0.5 to 1. By default, and at least, it has
        ⌈(n + p + 1)/2⌉ rows, which resists the most outliers.
    include_y : bool, default=False
        Whether y, if given, is joined to the columns of X.
    n_starts : int, default=500
        Random starts of the search.
    nan_policy : {"raise", "omit", "use"}, default="raise"
        With "omit", a row that has a missing value is untestable. With "use", which needs
        ``calibration="adaptive"``, it is judged on the values that it has.
    n_jobs : int, optional
        Workers for the starts, which go out in hundreds. The result does not depend on it.
    random_state : int, RandomState or None, default=0
        Seeds the starts. With an integer, the same rows in any order give the same answer.
    verbose : int, default=0
        Show the stages of the search on standard error.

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
    model_ : {"normal", "flexible"}
        With ``calibration="adaptive"``, the model that decided. The supports, ``location_``,
        ``covariance_`` and ``rank_`` always describe the normal fit to the numbers of the complete
        rows, and are absent if those are too few for one.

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

    _plot_data = RobustDistancePlotData
    _is_adaptive = False  # as it was in fit
    _shape: GaussianModel | None = None  # if it decided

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
        verbose: int = 0,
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
        self.verbose = verbose

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_verbose(self.verbose)
        check_choice("method", self.method, ("mcd", "mve", "classical"))
        check_choice("calibration", self.calibration, ("finite_sample", "chi2", "adaptive"))
        share = self.support_fraction
        if share is not None and not (isinstance(share, Real) and 0.5 <= share <= 1):
            raise ValueError(f"support_fraction must be None or from 0.5 to 1; got {share!r}.")
        searches.check_search_parameters(self.n_starts, self.n_jobs, self.random_state)

    def _input_spec(self) -> InputSpec:
        spec = replace(super()._input_spec(), raw=self.calibration == "adaptive")
        return spec if self.method == "classical" else replace(spec, relations="all")

    def _as_fitted(self, data: Dataset) -> Dataset:
        """The columns that the normal model sees."""
        if not self._is_adaptive or self._schema.is_numeric:
            return data
        responses = list(range(data.table.n_predictors, len(data.table.columns)))
        return replace(data, table=data.table.select(self._schema.numbers, responses))

    def _workload(self, data: Dataset) -> Workload:
        if self.method == "classical":
            return super()._workload(data)
        return workloads.robust_search(
            data.table, self.n_starts, 2.0 if self.method == "mve" else 0.5
        )

    def _fit_model(self, data: Dataset) -> RowScores:
        self._is_adaptive = self.calibration == "adaptive"
        if not self._is_adaptive:
            return self._fit_normal(data)
        numbers, self.model_ = self._as_fitted(data), "normal"
        if not numbers.table.columns:
            raise ValueError("X has no column of numbers, and text and dates are not judged.")
        (complete, kept), may_choose = (
            complete_rows(numbers),
            len(data.table) >= _FEWEST_TO_CALIBRATE,
        )
        with held_warnings() as held:
            try:
                rows = self._fit_normal(complete)
                findings = misfit.run_checks(*self._checked(complete, rows), True)
                fits = numbers is data and kept.mean() > 0.5
            except TooFewRowsError:
                if not may_choose:
                    raise
                fits = False
        if may_choose and (not fits or failures(findings, misfit.CHOICE_LEVEL)):
            self._shape = self._fit_gaussian(data)
        if self._shape is not None:
            self.model_ = "flexible"
            return self._score_rows(data)
        if not self._has_linear_fit:
            raise TooFewRowsError(
                "Too few rows: no column has values in at least 10 distinct rows."
            )
        for message, category in dict.fromkeys(held):
            warn(message, category)
        return replace(self._with_incomplete_rows(numbers, rows), findings=findings)

    def _fit_normal(self, data: Dataset) -> RowScores:
        rows = super()._fit_model(data)
        self._describe_fit(data, rows)
        return rows

    def _fit_gaussian(self, data: Dataset) -> GaussianModel | None:
        """None if no column has enough values."""
        extra = data.table.n_responses
        schema = Schema(self._schema.kinds + [NUMBER] * extra, self._schema.levels + [[]] * extra)
        training = Training.of(data.table.read(), schema)
        return fit_gaussian(training) if training.columns.numbers else None

    def _checked(self, data: Dataset, rows: RowScores) -> tuple[Dataset, BoolArray]:
        """The columns as responses, and the rows that the checks are not to see."""
        aside = misfit.discoveries(rows.score, rows.untestable) | rows.always_outlier
        return replace(data, table=searches.as_responses(data.table)), aside

    def _score_rows(self, data: Dataset) -> RowScores:
        if self._shape is not None:
            tests = self._shape.test(data.table.read())
            return RowScores.of_rows(tests, len(self._shape.columns.numbers))
        numbers = self._as_fitted(data)
        complete = complete_rows(numbers)[0]
        return self._with_incomplete_rows(
            numbers, self._score_complete_rows(complete) if len(complete.table) else None
        )

    def _with_incomplete_rows(self, numbers: Dataset, rows: RowScores | None) -> RowScores:
        complete = complete_rows(numbers)[1]
        if rows is not None and complete.all():
            return rows
        table = searches.as_responses(numbers.table.take(~complete))
        tests = test_incomplete_rows(self._reference.fit, table, self._kept_variance)
        return with_incomplete_rows(
            rows, complete, replace(tests, distances=tests.distances**2), self.rank_
        )

    def _score_predictors(self, data: Dataset, method: str) -> RowScores:
        if self._shape is not None or data.has_gaps:
            raise self._needs_responses(method)
        return super()._score_predictors(self._as_fitted(data), method)

    def _locate_errors(self, data: Dataset) -> CellEstimates:
        if self._shape is not None:
            return localize(
                GaussianCandidates(self._shape, data.table.read()), self._ordinary_level
            )
        numbers = self._as_fitted(data)
        cells = super()._locate_errors(numbers)
        origins = [data.table.columns.index(column) for column in numbers.table.columns]
        return replace(cells, columns=np.array(origins)[cells.columns])

    def _describe(self, data: Dataset, rows: RowScores) -> None:
        findings, flagged = rows.findings, rows.score < self.offset_
        checked, aside = self._checked(self._as_fitted(data), rows)
        if self._shape is not None and aside.mean() > _A_POPULATION:
            warn(
                f"{aside.sum():,} of the {len(aside):,} rows lie apart from the rest. So many may "
                "be a population of their own, and no errors. Read explain(X) before you drop "
                "them, or fit each population on its own.",
                ModelMisfitWarning,
            )
        way_out = "calibration='adaptive' learns such a table's own shape."
        if self._is_adaptive:
            way_out = f"Another shape can be learned from {_FEWEST_TO_CALIBRATE} rows on."
        elif (
            self.method != "classical"
            and misfit.are_many(flagged)
            and (aside.any() or flagged.mean() > _TWICE_THE_USUAL)
        ):
            findings = misfit.run_quick_checks(_given_its_dummies(checked), aside, True)
        if self.method != "classical" or self._is_adaptive:
            keep = "leave that column out, or set the value to NaN and use nan_policy='omit'."
            misfit.warn_about_flags(
                checked, flagged, findings if flagged.any() else (), "normal", way_out, keep
            )

    def _check_row_count(self, data: Dataset) -> None:
        if self.method == "classical":
            super()._check_row_count(data)
        else:
            searches.check_row_count(data, True, _ALTERNATIVE)

    def _fit_rows(self, data: Dataset) -> DeletedResiduals:
        self._plain = self.calibration == "chi2"
        if self.method == "classical":
            self._kept_variance = 1.0
            self.support_ = data.expand(np.ones(len(data.table), dtype=bool), False)
            self.raw_support_ = self.support_.copy()
            return self._fit_reference(data)

        table = searches.as_responses(data.table)
        starts = searches.make_start_settings(self)
        by_volume, fraction = self.method == "mve", self.support_fraction or 0.5
        search = partial(
            find_ellipsoid_rows,
            starts=starts,
            by_volume=by_volume,
            fraction=fraction,
            one_step=self._plain,
        )
        sample = None if self._plain else Sample.of(table)  # the textbook rule needs every row
        found = searches.search_enough_rows(data, table, sample, True, _ALTERNATIVE, search)
        clean, screened = found.clean, found.screened
        raw_support = extend_raw_subset(table, found, fraction, concentrate=not by_volume)
        # Dummies beside other columns are everyday data, and nothing can hide in them.
        dummies = [j for j in clean.unsearched if screened.rows.is_binary(j)]
        everyday = dummies if screened.rows.fit.response_rank else []
        searches.warn_about_ties(data, [j for j in clean.unsearched if j not in everyday])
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

    def _describe_fit(self, data: Dataset, rows: Any) -> None:
        super()._describe(data, rows)
        fit = self._reference.fit
        # Below the intercept's row, the triangular factor is that of the centred columns.
        with np.errstate(over="ignore", invalid="ignore"):
            means, root = fit.factor[0, 1:] / fit.factor[0, 0], fit.factor[1:, 1:]
            self.location_ = fit.scaling.center + means * fit.scaling.scale
            root = root * (fit.scaling.scale / np.sqrt((fit.n_rows - 1) * self._kept_variance))
            self.covariance_ = root.T @ root


def _given_its_dummies(data: Dataset) -> Dataset:
    """The search regresses dummies out, so it is no misfit that they are not normal."""
    values = data.table.read(slice(1000))
    low, high = values.min(axis=1, keepdims=True), values.max(axis=1, keepdims=True)
    is_dummy = ~((values > low) & (values < high)).any(axis=1)
    parts = (np.flatnonzero(mask).tolist() for mask in (is_dummy, ~is_dummy))
    return data if is_dummy.all() else replace(data, table=data.table.select(*parts))
