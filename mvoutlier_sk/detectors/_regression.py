"""The public methods of the detectors that fit a regression."""

from itertools import islice
from typing import Any, Self

import numpy as np

from .._data.dataset import Dataset, find_columns, warn_if_labels
from .._data.matrix import Matrix
from .._influence import critical_values
from .._least_squares.degeneracy import warn_about_responses
from .._least_squares.fit import LinearFit
from .._utils.arrays import FloatArray, IntArray
from .._utils.parameters import check_flag
from ._least_squares import LeastSquaresDetector
from ._plot_data import PlotData


class RegressionPlotData(PlotData):
    """Adds the axes of the influence plot."""

    def leverage(self) -> tuple[FloatArray, float]:
        """h, and 2q/n."""
        self._linear_view()
        tests = self._scores.tests
        return self._spread(tests.leverage), critical_values.leverage_limit(
            tests.rank, tests.n_rows
        )

    def residual_distance(self) -> tuple[FloatArray, list[float]]:
        """√T² against the other fitted rows, and the threshold if the score is its exact test."""
        self._linear_view()
        distances = self._distances()
        if not self._is_exact_test():
            return self._spread(distances), []
        fewer, more = (
            critical_values.critical_distance(self.threshold, self.dims, int(dof))
            for dof in (self._dof.min(), self._dof.max())
        )
        limits = np.where(self._scores.tests.member, fewer, more)
        return self._spread(distances), self._lines(distances, limits)

    def cooks_distance(self) -> FloatArray:
        self._linear_view()
        return self._spread(self._scores.tests.cooks_distance())

    def cooks_contours(self) -> list[tuple[FloatArray, FloatArray]]:
        """The threshold as curves, where it is one on Cook's distance."""
        return []

    def _linear_view(self) -> None:
        """Turn to the rows and the tests of the linear fit, where those are not the detector's."""

    def _distances(self) -> FloatArray:
        return np.sqrt(self._scores.tests.t2_over_df * self._dof)

    def _is_exact_test(self) -> bool:
        return self.kind == "pvalue"

    @property
    def _dof(self) -> IntArray:
        """Each row's degrees of freedom: one more for a row that is not in the fit."""
        return np.broadcast_to(self._scores.tests.dof, len(self._testable))

    def _lines(self, values: FloatArray, limits: FloatArray) -> list[float]:
        """Limits differ a little with the degrees of freedom. One line will often do for all."""
        values, limits = (part[self._testable] for part in np.broadcast_arrays(values, limits))
        distinct = np.unique(limits).tolist()
        enough = (one for one in distinct if np.array_equal(values > one, values > limits))
        return list(islice(enough, 1)) or distinct


class RegressionDetector(LeastSquaresDetector):
    """Adds ``responses``, ``fit_intercept`` and ``sample_weight`` to the contract."""

    _plot_data = RegressionPlotData

    responses: Any
    fit_intercept: bool

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the regression, judge each row against the others, and fix the threshold.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_features)
            The predictors, and the responses too if ``responses`` names them.
        y : array-like of shape (n_samples,) or (n_samples, n_targets), optional
            The responses; ignored if ``responses`` is set. With neither, every column of X is
            a response.
        sample_weight : array-like of shape (n_samples,), optional
            Precision weights: a row's error covariance is Σ/weight. A row of weight 0 is
            untestable.
        """
        return self._fit(X, y, sample_weight)

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> IntArray:
        """Fit, and return the training labels: -1 for an outlier and +1 for any other row."""
        return self._fit(X, y, sample_weight).labels_.copy()

    def score_samples(self, X: Any, y: Any = None, sample_weight: Any = None) -> FloatArray:
        """Each row's score; higher is more normal.

        A training row is recognised and judged against the other training rows, and a new row
        against them all. ``sample_weight`` defaults to the mean training weight. If the detector
        was fitted with y and gets none, it warns and judges the predictors alone.
        """
        return self._score(X, y, sample_weight, "score_samples")

    def decision_function(self, X: Any, y: Any = None, sample_weight: Any = None) -> FloatArray:
        """``score_samples`` less ``offset_``: negative for an outlier."""
        return self._score(X, y, sample_weight, "decision_function") - self.offset_

    def predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> IntArray:
        """-1 where ``decision_function`` is negative, and +1 elsewhere."""
        return self._label(self._score(X, y, sample_weight, "predict"))

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_flag("fit_intercept", self.fit_intercept)

    def _uses_intercept(self) -> bool:
        return bool(self.fit_intercept)

    def _find_responses(self, X: Matrix, y: Any) -> tuple[bool, list[int]]:
        if self.responses is None and y is not None:
            return True, []
        if self.responses is None or (isinstance(self.responses, str) and self.responses == "all"):
            return False, list(range(X.values.shape[1]))
        return False, find_columns("responses", self.responses, X)

    def _describe(self, data: Dataset, rows: Any) -> None:
        fit = self._reference.fit
        self.rank_ = fit.rank
        self.leverage_ = data.expand(rows.tests.leverage)
        self._set_coefficients(data, fit)
        warn_if_labels(data)
        warn_about_responses(data, fit)

    def _set_coefficients(self, data: Dataset, fit: LinearFit) -> None:
        """Shaped as LinearRegression's."""
        coefficients = fit.coefficients
        if data.y is not None and data.y.flat:
            coefficients = coefficients[:, 0]
        self.coef_ = np.ascontiguousarray(coefficients[1:].T)
        self.intercept_ = coefficients[0] if self.fit_intercept else 0.0
