"""What the detectors that look at all columns alike share."""

from typing import Any

import numpy as np

from .._data.dataset import Dataset
from .._influence.mds import embed, fit_without_overwhelming
from .._least_squares.degeneracy import warn_about_responses
from .._least_squares.deleted_residuals import DeletedResiduals
from .._least_squares.fit import fit_linear
from .._utils.arrays import FloatArray
from .._utils.parameters import check_flag
from ._least_squares import LeastSquaresDetector
from ._plot_data import PlotData
from ._reading import InputSpec


class ModelFreePlotData(PlotData):
    """Adds a map of the rows."""

    def embedding(self) -> tuple[FloatArray, bool]:
        """The rows' coordinates, and whether the metric leaves out rows that would flatten it."""
        self._linear_view()
        fit, table, tests = self._detector._reference.fit, self._data.table, self._scores.tests
        n_rows, refit = tests.n_rows, None
        if np.count_nonzero(tests.member) == fit.n_rows:  # every fitted row is at hand
            flagged = self.rows.flagged[table.positions]
            counted = tests.member & ~tests.untestable
            if n_rows < fit.n_rows:  # a row of leverage 1 would take up an axis
                fit = fit_linear(table.take(counted), intercept=True)
            refit = fit_without_overwhelming(fit, table.take(counted), flagged[counted])
        if refit is not None:
            fit, n_rows = refit, refit.n_rows
        coordinates = embed(fit, table, n_rows, self._testable)
        coordinates[~self._testable] = np.nan
        return self._data.expand(coordinates), refit is not None


class ModelFreeDetector(LeastSquaresDetector):
    """Adds ``include_y`` to the contract.

    The columns of X enter the fit as predictors, so that a category seen once is untestable
    rather than infinitely far out. The hooks get the joint test of all columns.
    """

    _plot_data = ModelFreePlotData
    _tests_every_column = True

    include_y: bool

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_flag("include_y", self.include_y)

    def _uses_intercept(self) -> bool:
        return True

    def _input_spec(self) -> InputSpec:
        # In a fit of all rows, the one row that is off an exact relation has leverage 1.
        return InputSpec(include_y=bool(self.include_y), relations="unbroken")

    def _view(self, tests: DeletedResiduals) -> DeletedResiduals:
        return tests.jointly()

    def _describe(self, data: Dataset, rows: Any) -> None:
        fit = self._reference.fit
        self.rank_ = fit.rank - 1 + fit.response_rank
        warn_about_responses(data, fit, measures_residuals=False)
