"""Exact where the linear normal model holds, and learned where it does not."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from .._checks import misfit
from .._checks.findings import Finding, failures
from .._checks.weights import precision_exponent
from .._data.dataset import Dataset, warn_if_labels
from .._data.matrix import Matrix
from .._data.schema import Schema, require_numbers
from .._distributions.tails import one_sided
from .._legacy.flexible.model import FlexibleModel
from .._legacy_fit.flexible import Learning, learn_flexible
from .._models import workloads
from .._models.linear import (
    LinearCandidates,
    LinearDesign,
    complete_rows,
    predict_incomplete_rows,
    test_incomplete_rows,
)
from .._models.results import Band, CellEstimates
from .._utils.arrays import BoolArray, FloatArray, IntArray
from .._utils.messages import held_warnings, warn
from .._utils.parallel import shared_seed
from .._utils.parameters import check_choice, require
from .._utils.progress import report
from .._utils.workload import Workload
from ..cutoffs import Cutoff, Evidence
from ..exceptions import TooFewRowsError
from ._base import BaseDetector
from ._high_breakdown import HighBreakdownPlotData, HighBreakdownRegressionDetector
from ._least_squares import TestedRows
from ._raw_tables import RAW_NAN_POLICIES, read_raw_matrix
from ._row_scores import RowScores, with_incomplete_rows

_FEWEST_ROWS = 40  # for the flexible model to be chosen; a tail cannot be learned from fewer
_FEWEST_ROWS_IF_ASKED = 15
_MOST_DUMMIES = 60  # the robust search slows with their square; larger categories are checked
# A few flags within six deviations may be the end of a long tail, and without them the check is
# weak. Cut off like that, normal errors reach this p-value once in twenty, and t(4) mostly does.
_FEW_FLAGS, _NEAR, _HINT_OF_A_TAIL = 0.05, -20.0, 0.2
_MOSTLY_COMPLETE = 0.5  # the linear fit speaks for the table only if it sees so many of its rows


class AdaptivePlotData(HighBreakdownPlotData):
    """The flags are the detector's. Leverages and distances describe the linear fit."""

    def _linear_view(self) -> None:
        detector = self._detector
        if not hasattr(detector, "_reference"):
            raise ValueError(
                "This picture shows the linear fit, and the table had too few complete rows for "
                "one. ResidualDisplay and ScoreDisplay suit it."
            )
        if not isinstance(self._scores, TestedRows):
            self._data = complete_rows(detector._as_fitted(self._data))[0]
            self._scores = HighBreakdownRegressionDetector._score_rows(detector, self._data)
            self._testable = ~self._scores.untestable

    def _is_exact_test(self) -> bool:
        return self._detector.model_ == "linear" and super()._is_exact_test()


class AdaptiveRegressionDetector(HighBreakdownRegressionDetector):
    """Find the rows whose responses are wrong, in a table as it comes.

    It first makes the high-breakdown linear fit, and checks that model on the rows which the fit
    keeps. If the checks pass, the result is that fit's, with its exact p-values. Otherwise it
    learns each response's centre, spread and tail, and judges every row by a model fitted to the
    other rows. The predictors may hold text, categories, dates and gaps. The score is log p.

    Parameters
    ----------
    alpha : float, default=0.05
        The level, in the sense that ``cutoff`` gives it.
    cutoff : str or Cutoff, default="fdr"
        See :mod:`mvoutlier_sk.cutoffs`.
    responses : "all" or list of str or int, optional
        The columns of X that are the responses; y is then ignored. "all", and ``fit(X)``, take
        every column of numbers, and any others are the predictors.
    model : {"auto", "linear", "flexible"}, default="auto"
        "auto" lets the checks choose. With fewer than 40 rows it is linear, and warns if they fail.
    regressor : estimator, optional
        A scikit-learn regressor or Pipeline, as the centre of the flexible model. Five copies for
        each response are fitted to the rows that look clean, and get X as you gave it, less any
        ``responses``.
    fit_intercept : bool, default=True
        Whether the linear fit has an intercept. The flexible model always has one.
    n_starts : int, default=100
        Random starts for each of the linear fit's two searches.
    nan_policy : {"use", "omit", "raise"}, default="use"
        With "use", a row is judged on the values that it has. With "omit", a row that has a
        missing value is untestable.
    n_jobs : int, optional
        Workers for the starts and for the copies of ``regressor``. The result does not depend on
        it.
    random_state : int, RandomState or None, default=0
        Seeds the starts, and a ``regressor`` that has no seed. The flexible model draws nothing.
    verbose : int, default=0
        Show the progress, and the reason for the choice of model, on standard error.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        With one response, "greater" flags only values that are too high, and "less" too low.
    genuine_values : list of float, optional
        Values of a response that are never errors, such as 0 for "bought nothing". A row that has
        one is left out of the fit, and is untestable.

    Attributes
    ----------
    model_ : {"linear", "flexible"}
        The model that decided.
    labels_ : ndarray of shape (n_samples,)
        -1 for an outlier and +1 for any other row.
    statistic_ : ndarray of shape (n_samples,)
        The residual distance; in the flexible model, the row's largest standardized residual.
    pvalues_, untestable_ : ndarray of shape (n_samples,)
        The unadjusted p-values, and a mask of the rows that have no test.
    offset_ : float
        The threshold on the score.
    support_, coef_, intercept_, covariance_, robust_leverage_, leverage_, rank_
        As in :class:`HighBreakdownRegressionDetector`, whichever model decided. They describe the
        linear fit to the complete rows, with dummies for small categories, and are absent if
        those rows are too few for one.

    Examples
    --------
    >>> import numpy as np
    >>> from mvoutlier_sk import AdaptiveRegressionDetector
    >>> rng = np.random.RandomState(0)
    >>> X = rng.uniform(0, 3, size=(500, 2))
    >>> price = np.exp(X[:, 0] + np.sin(3 * X[:, 1]) + rng.normal(0, 0.1, 500))
    >>> price[[7, 300]] *= 10
    >>> detector = AdaptiveRegressionDetector().fit(X, price)
    >>> print(detector.model_, np.flatnonzero(detector.labels_ == -1))
    flexible [  7 300]
    """

    _plot_data = AdaptivePlotData
    _nan_policies = RAW_NAN_POLICIES

    _flexible: FlexibleModel | None

    def __init__(
        self,
        *,
        alpha: float = 0.05,
        cutoff: str | Cutoff = "fdr",
        responses: Any = None,
        model: str = "auto",
        regressor: Any = None,
        fit_intercept: bool = True,
        n_starts: int = 100,
        nan_policy: str = "use",
        n_jobs: int | None = None,
        random_state: Any = 0,
        verbose: int = 0,
        alternative: str = "two-sided",
        genuine_values: Any = None,
    ) -> None:
        super().__init__(
            alpha=alpha,
            cutoff=cutoff,
            responses=responses,
            fit_intercept=fit_intercept,
            n_starts=n_starts,
            nan_policy=nan_policy,
            n_jobs=n_jobs,
            random_state=random_state,
            alternative=alternative,
            genuine_values=genuine_values,
            verbose=verbose,
        )
        self.model = model
        self.regressor = regressor

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_choice("model", self.model, ("auto", "linear", "flexible"))
        if (regressor := self.regressor) is not None:
            can_fit = all(hasattr(regressor, name) for name in ("get_params", "fit", "predict"))
            is_one = can_fit and not isinstance(regressor, type) and not is_classifier(regressor)
            require(is_one, "regressor", "None or a scikit-learn regressor", regressor)

    # Reading.

    def _read_matrix(self, X: Any, *, reset: bool) -> Matrix:
        return read_raw_matrix(self, X, reset=reset)

    def _find_responses(self, X: Matrix, y: Any) -> tuple[bool, list[int]]:
        takes_y, columns = super()._find_responses(X, y)
        if self.responses is None or (isinstance(self.responses, str) and self.responses == "all"):
            columns = [j for j in columns if j in self._schema.numbers] or columns
        require_numbers(X, self._schema, columns)
        return takes_y, columns

    def _predictor_schema(self, data: Dataset) -> Schema:
        return self._schema.select(list(data.table.columns[: data.table.n_predictors]))

    def _as_fitted(self, data: Dataset) -> Dataset:
        """The rows as the linear fit takes them, with the weights that the residuals bore out."""
        weights, exponent = data.table.source_weights, self._weight_exponent
        if weights is not None:
            weights = weights**exponent if exponent else None
        return self._design.encode(replace(data, table=replace(data.table, source_weights=weights)))

    # Fitting.

    def _workload(self, data: Dataset) -> Workload:
        linear = super()._workload(data)
        return linear if self.model == "linear" else workloads.flexible_fit(data.table, linear)

    def _fit_model(self, data: Dataset) -> RowScores:
        n_rows, self._flexible, self._pinned = len(data.table), None, None
        self._findings: list[Finding] = []
        may_bend = self.model != "linear" and n_rows >= _FEWEST_ROWS
        report(self.verbose, f"Linear fit to {n_rows:,} rows")
        with held_warnings() as held:
            try:
                findings = self._fit_linear(data, may_bend)
            except TooFewRowsError:
                if not (may_bend or (self.model == "flexible" and n_rows >= _FEWEST_ROWS_IF_ASKED)):
                    raise
                findings = None
        if self.model == "flexible" or (may_bend and self._is_misfit(findings)):
            return self._fit_flexible(data)
        self.model_ = "linear"
        for message, category in dict.fromkeys(held):
            warn(message, category)
        self._findings = findings or []
        return self._with_incomplete_rows(self._as_fitted(data), self._linear_rows[1])

    def _fit_linear(self, data: Dataset, may_bend: bool) -> list[Finding] | None:
        """Make the linear fit and check it. None if it misses too many rows to speak for them."""
        most = _MOST_DUMMIES if may_bend else len(data.table)
        most = min(most, len(data.table) // 3)
        self._design = LinearDesign.learn(data, self._predictor_schema(data), most)
        self._weight_exponent = 0.0
        complete, kept = complete_rows(self._as_fitted(data))
        rows: Any = super()._fit_model(complete)
        if (weights := data.table.weights) is not None:
            residuals = self._reference.fit.residuals(complete.table)
            self._weight_exponent = precision_exponent(residuals, np.log(weights[kept]))
            if self._weight_exponent:
                complete = complete_rows(self._as_fitted(data))[0]
                rows = super()._fit_model(complete)
        self._linear_rows = complete, rows
        super()._describe(complete, rows)
        if self.model == "flexible" or kept.mean() < _MOSTLY_COMPLETE:
            return None
        return self._check_fit(data, kept)

    def _check_fit(self, data: Dataset, kept: BoolArray, row_order: bool = False) -> list[Finding]:
        (complete, rows), design = self._linear_rows, self._design
        codes = data.table.select(design.left_out, []).read()[:, kept]
        seen = self._without_fills()
        return misfit.run_checks(
            complete.take(seen),
            self._set_aside(complete, rows)[seen],
            bool(self.fit_intercept),
            dates=design.dates,
            left_out=dict(zip(map(data.name, design.left_out), codes[:, seen], strict=True)),
            row_order=row_order,
        )

    def _check_model(self, X: Any, y: Any, sample_weight: Any) -> list[Finding]:
        """Every check, that of the order of the rows too. It leaves this detector half fitted."""
        data = self._read_training_data(X, y, sample_weight)
        self.model = "flexible"  # so that the fit makes no checks of its own
        with held_warnings():
            self._fit_linear(data, True)
        return self._check_fit(data, complete_rows(self._as_fitted(data))[1], row_order=True)

    def _is_misfit(self, findings: list[Finding] | None) -> bool:
        if findings is None:
            report(self.verbose, "Too few complete rows for the linear model")
            return True
        failed = failures(findings, misfit.CHOICE_LEVEL)
        hints = [f for f in findings if f.check == "heavy_tails" and f.pvalue < _HINT_OF_A_TAIL]
        if not failed and hints and self._has_a_few_near_flags():
            failed = hints
        named = ", ".join(f"{finding.check} ({finding.column})" for finding in failed)
        report(self.verbose, f"Checks failed: {named}" if failed else "Checks passed")
        return bool(failed)

    def _has_a_few_near_flags(self) -> bool:
        complete, rows = self._linear_rows
        aside = self._set_aside(complete, rows)
        log_p = self._compute_scores(complete, rows.tests)[1]
        return bool(aside.mean() < _FEW_FLAGS and (log_p[aside] > _NEAR).any())

    def _fit_flexible(self, data: Dataset) -> RowScores:
        if len(data.table) < _FEWEST_ROWS_IF_ASKED:
            raise TooFewRowsError(
                f"The flexible model needs at least {_FEWEST_ROWS_IF_ASKED} rows, but there are "
                f"{len(data.table)} sample(s). Use model='auto', or add rows."
            )
        warn_if_labels(data)
        seed = shared_seed(self.random_state) if self.regressor is not None else 0
        learning = Learning(self.regressor, seed, self.n_jobs, int(self.verbose))
        self.model_ = "flexible"
        self._flexible = learn_flexible(data, self._predictor_schema(data), learning)
        return self._score_rows(data)

    def _evidence(self, rows: Any) -> Evidence:
        is_linear = isinstance(rows, TestedRows)
        return super()._evidence(rows) if is_linear else BaseDetector._evidence(self, rows)

    def _unshown(self, rows: Any) -> BoolArray | np.bool_:
        return super()._unshown(rows) if isinstance(rows, TestedRows) else np.False_

    def _describe(self, data: Dataset, rows: Any) -> None:
        """The linear fit has described itself."""

    def _warn_about_model(self, data: Dataset, rows: Any) -> None:
        way_out = f"The flexible model needs {_FEWEST_ROWS} rows, and there are {len(data.table)}."
        if len(data.table) >= _FEWEST_ROWS:
            way_out = "Or use model='auto'."
        flagged = rows.score < self.offset_
        misfit.warn_about_flags(
            data, flagged, self._findings, "linear", way_out, misfit.KEEP_A_VALUE
        )
        for name in ("_linear_rows", "_huge", "_findings"):
            self.__dict__.pop(name, None)

    def _describe_other_rows(self, data: Dataset, rows: Any) -> None:
        if not hasattr(self, "_reference"):
            return
        complete = complete_rows(self._as_fitted(data))[0]
        if len(complete.table):
            super()._describe_other_rows(complete, super()._score_rows(complete))
        else:
            self.leverage_, self.robust_leverage_ = np.full((2, data.n_rows), np.nan)
            self._is_far_in_x = np.zeros(data.n_rows, dtype=bool)

    def _summary_columns(self) -> dict[str, Any]:
        return super()._summary_columns() if hasattr(self, "_reference") else {}

    # Scoring.

    def _score_rows(self, data: Dataset) -> RowScores:
        if self._flexible is not None:
            verdict = self._flexible.test(data, self._alternative)
            scores = RowScores.of(verdict.statistic, verdict.log_pvalues, data.table.n_responses)
            return replace(scores, untestable=verdict.untestable)
        encoded = self._as_fitted(data)
        complete = complete_rows(encoded)[0]
        rows = super()._score_rows(complete) if len(complete.table) else None
        return self._with_incomplete_rows(encoded, rows)

    def _with_incomplete_rows(self, encoded: Dataset, rows: RowScores | None) -> RowScores:
        """Add the linear tests of the rows that have gaps to those of the complete rows."""
        complete = complete_rows(encoded)[1]
        if rows is not None and complete.all():
            return rows
        fit = self._reference.fit
        tests = test_incomplete_rows(fit, encoded.table.take(~complete), self._kept_variance)
        if self._alternative != "two-sided":
            toward = (tests.residuals[0] > 0) == (self._alternative == "greater")
            tests = replace(tests, log_pvalues=one_sided(tests.log_pvalues, toward))
        return with_incomplete_rows(rows, complete, tests, fit.response_rank)

    def _score_predictors(self, data: Dataset, method: str) -> RowScores:
        if not hasattr(self, "_reference"):
            return BaseDetector._score_predictors(self, data, method)
        complete, kept = complete_rows(self._as_fitted(data))
        scores = RowScores.of(*np.zeros((2, len(kept))))
        untestable = ~kept
        if kept.any():
            rows = super()._score_predictors(complete, method)
            scores.score[kept], untestable[kept] = rows.score, rows.untestable
            scores = replace(scores, always_outlier=np.zeros(len(kept), dtype=bool))
            scores.always_outlier[kept] = rows.always_outlier
        return replace(scores, untestable=untestable)

    # Explaining.

    def _locate_errors(self, data: Dataset) -> CellEstimates:
        if self._flexible is not None:
            return self._flexible.locate_errors(data, self._ordinary_level)
        cells = super()._locate_errors(self._as_fitted(data))
        origins = [*self._design.columns, *range(data.table.n_predictors, len(data.table.columns))]
        return replace(cells, columns=np.array(origins)[cells.columns])

    def _candidates(self, data: Dataset) -> Iterator[tuple[IntArray, LinearCandidates]]:
        for rows, candidates in super()._candidates(data):
            candidates.eligible[:, self._design.not_numbers] = False
            yield rows, candidates

    def _expect(self, data: Dataset, rows: Any, response: int) -> FloatArray:
        return self._band(data, rows, response).expected

    def _band(self, data: Dataset, rows: Any, response: int) -> Band:
        if self._flexible is not None:
            return self._flexible.band(data, response, self.offset_, self._alternative)
        encoded = self._as_fitted(data)
        (whole, complete), band = complete_rows(encoded), np.full((3, len(data.table)), np.nan)
        if complete.any():
            found = super()._band(whole, super()._score_rows(whole), response)
            band[:, complete] = found.expected, found.low, found.high
        if not complete.all():
            level = self.offset_ + np.log(2) * (self._alternative != "two-sided")
            fit, table = self._reference.fit, encoded.table.take(~complete)
            expected, reach = predict_incomplete_rows(
                fit, table, self._kept_variance, response, level
            )
            band[:, ~complete] = list(vars(self._open_band(expected, -reach, reach)).values())
        return Band(*band)

    def _typical_weight(self) -> float | None:
        weight, exponent = self._mean_weight, self._weight_exponent
        return weight**exponent if weight is not None and exponent else None

    def _warn_about_untestable(self, data: Dataset, rows: RowScores) -> None:
        if self._flexible is None:
            complete = complete_rows(self._as_fitted(data))[1]
            super()._warn_about_untestable(
                data, replace(rows, untestable=rows.untestable & complete)
            )
