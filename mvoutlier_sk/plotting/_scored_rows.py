"""What a fitted detector says about some rows. Only this module reads its private state."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from .._data.index import find_index
from .._distributions.calibration import Calibration, Exact
from .._distributions.monte_carlo import Simulation, make_calibration
from .._influence import critical_values
from .._influence.mds import embed, fit_without_overwhelming
from .._influence.measures import likelihood_displacement, likelihood_ratio, single_row_shape
from .._least_squares.fit import fit_linear
from .._utils.arrays import BoolArray, FloatArray, IntArray
from ..detectors._base import BaseDetector
from ..detectors._bayesian import BayesianRealizedErrorDetector
from ..detectors._cook import CooksDistanceDetector
from ..detectors._high_breakdown import HighBreakdownRegressionDetector
from ..detectors._hotelling import HotellingDeletionDetector
from ..detectors._multivariate import MultivariateRegressionOutlierDetector
from ..detectors._residual_robust import ResidualRobustDistanceDetector
from ..detectors._robust_distance import RobustDistanceDetector
from ..detectors._studentized import StudentizedResidualDetector

MODEL_FREE = (HotellingDeletionDetector, RobustDistanceDetector)
REGRESSION = (
    MultivariateRegressionOutlierDetector,
    StudentizedResidualDetector,
    CooksDistanceDetector,
    BayesianRealizedErrorDetector,
    ResidualRobustDistanceDetector,
    HighBreakdownRegressionDetector,
)
WITH_DISTANCES = (
    MultivariateRegressionOutlierDetector,
    StudentizedResidualDetector,
    ResidualRobustDistanceDetector,
    HighBreakdownRegressionDetector,
    *MODEL_FREE,
)


@dataclass(frozen=True)
class PlottedRows:
    """What every picture shows of the caller's rows. An untestable row has a score of NaN."""

    score: FloatArray
    flagged: BoolArray
    via_group: BoolArray
    index: Any

    @property
    def untestable(self) -> BoolArray:
        return np.isnan(self.score)


class ScoredRows:
    """Rows scored as ``predict`` scores them.

    Every array that comes out has the caller's length, with NaN for an untestable row.
    """

    def __init__(
        self,
        display: type,
        suited: Sequence[type[BaseDetector]],
        detector: Any,
        X: Any,
        y: Any,
        sample_weight: Any = None,
    ) -> None:
        index, steps = find_index(X), []
        while isinstance(detector, Pipeline):
            # imbalanced-learn's samplers act only in fit, and a step may be "passthrough".
            steps += [step for _, step in detector.steps[:-1] if hasattr(step, "transform")]
            detector = detector[-1]
        _check_suits(display.__name__, suited, detector, sample_weight)
        for step in steps:
            X = step.transform(X)
        self._detector = detector
        self._data = data = detector._read_rows(X, y, sample_weight)
        detector._require_responses(y, display.__name__)
        if not len(data.table):
            raise _nothing_to_draw(display.__name__)
        self._tests, self._verdict, pinned = detector._score_rows(data)
        self._testable = ~self._tests.untestable | pinned
        if not self._testable.any():
            raise _nothing_to_draw(display.__name__)

        self.kind: str = detector._kind
        self.threshold: float = detector.offset_
        self.dims = max(self._tests.dims, 1)
        self._flagged = self._verdict.score < self.threshold
        via_group = pinned & self._flagged
        if not isinstance(detector, MultivariateRegressionOutlierDetector):
            via_group[:] = False
        elif via_group.any():
            via_group &= detector._compute_scores(data, self._tests).score >= self.threshold
        self.rows = PlottedRows(
            self._spread(self._verdict.score),
            data.expand(self._flagged, False),
            data.expand(via_group, False),
            data.index if index is None else index,
        )

    def _spread(self, values: Any) -> FloatArray:
        return self._data.expand(np.where(self._testable, values, np.nan))

    @property
    def _dof(self) -> IntArray:
        """Each row's degrees of freedom: one more for a row that is not in the fit."""
        return np.broadcast_to(self._tests.dof, len(self._testable))

    def _lines(self, values: FloatArray, limits: FloatArray) -> list[float]:
        """Limits differ a little with the degrees of freedom. One line will often do for all."""
        values, limits = (part[self._testable] for part in np.broadcast_arrays(values, limits))
        distinct = np.unique(limits).tolist()
        enough = (one for one in distinct if np.array_equal(values > one, values > limits))
        return list(islice(enough, 1)) or distinct

    def leverage(self) -> tuple[FloatArray, float]:
        """h, and 2q/n."""
        tests = self._tests
        return self._spread(tests.leverage), critical_values.leverage_limit(
            tests.rank, tests.n_rows
        )

    def residual_distance(self) -> tuple[FloatArray, list[float]]:
        """√T² against the other fitted rows, and the threshold if the score is its exact test."""
        distances = np.sqrt(self._tests.t2_over_df * self._dof)
        if isinstance(self._detector, HighBreakdownRegressionDetector):
            distances = self._verdict.statistic
        if self.kind != "pvalue" or getattr(self._detector, "_calibration", "exact") != "exact":
            return self._spread(distances), []
        fewer, more = (
            critical_values.critical_distance(self.threshold, self.dims, int(dof))
            for dof in (self._dof.min(), self._dof.max())
        )
        limits = np.where(self._tests.member, fewer, more)
        return self._spread(distances), self._lines(distances, limits)

    def cooks_distance(self) -> FloatArray:
        is_own = self.kind == "cook"
        return self._spread(self._verdict.statistic if is_own else self._tests.cooks_distance())

    def cooks_contours(self) -> list[tuple[FloatArray, FloatArray]]:
        """The threshold as a curve. With a contrast, D depends on more than the two axes."""
        if self.kind != "cook" or self._detector._restricted is not None or self.threshold >= 0:
            return []
        rank, dofs = self._tests.rank, np.unique(self._dof[self._testable]).tolist()
        return [critical_values.cooks_contour(-self.threshold, rank, dof) for dof in dofs]

    def priors(self) -> FloatArray:
        """The Bayesian detector's prior probability, which is a little less for a new row."""
        priors = (setting[0] for setting in self._detector._settings)
        return self._spread(np.where(self._tests.member, *priors))

    def robust_leverage(self) -> tuple[FloatArray, list[float]]:
        """The distances from the bulk of the predictors, and the limits on them."""
        if self._detector._bulk is None:
            raise ValueError(
                "The outlier map needs predictors, and this detector was fitted with responses "
                "only. ChiSquarePlotDisplay and ScoreDisplay suit it."
            )
        distances, limits = self._detector._bulk.measure(self._data.table)
        return self._spread(distances), self._lines(distances, limits)

    def embedding(self) -> tuple[FloatArray, bool]:
        """The rows' coordinates, and whether the metric leaves out rows that would flatten it."""
        fit, table, tests = self._detector._reference.fit, self._data.table, self._tests
        n_rows, refit = tests.n_rows, None
        if np.count_nonzero(tests.member) == fit.n_rows:  # every fitted row is at hand
            counted = tests.member & ~tests.untestable
            if n_rows < fit.n_rows:  # a row of leverage 1 would take up an axis
                fit = fit_linear(table.take(counted), intercept=True)
            refit = fit_without_overwhelming(fit, table.take(counted), self._flagged[counted])
        if refit is not None:
            fit, n_rows = refit, refit.n_rows
        coordinates = embed(fit, table, n_rows, self._testable)
        coordinates[~self._testable] = np.nan
        return self._data.expand(coordinates), refit is not None

    def deletion_statistics(self) -> tuple[FloatArray, FloatArray]:
        """Each row's own LD and LR."""
        tests = self._tests
        return self._spread(likelihood_displacement(tests)), self._spread(likelihood_ratio(tests))

    def deletion_cutoffs(
        self, distributions: Calibration | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """Each row's critical LD and LR at the threshold's level; by default the detector's."""
        detector, tests = self._detector, self._tests
        level = min(self.threshold, 0.0)
        if distributions is None:
            n_draws = 0 if detector._null_log_pvalues is None else len(detector._null_log_pvalues)
            distributions = make_calibration(
                detector._calibration, n_draws, detector._seed, None, 0
            )
        if isinstance(
            distributions, Simulation
        ):  # as in the detector, one set of draws serves all rows
            shape = single_row_shape(tests, tests.n_rows - 1)
            distributions, level = (
                Exact(),
                critical_values.exact_log_level(distributions, level, shape),
            )
        ld, lr = np.empty((2, len(self._testable)))
        for rows, n_others in (tests.member, tests.n_rows - 1), (~tests.member, tests.n_rows):
            shape, odds = single_row_shape(tests, n_others), tests.leverage_odds
            ld[rows], lr[rows] = critical_values.single_row_cutoffs(
                distributions, level, odds[rows], shape
            )
        return self._spread(ld), self._spread(lr)


def _check_suits(display: str, suited: Sequence[type], detector: Any, sample_weight: Any) -> None:
    name = type(detector).__name__
    if not isinstance(detector, tuple(suited)):
        given = f"the class {detector.__name__}" if isinstance(detector, type) else name
        raise ValueError(
            f"{display} does not suit {given}. It takes a fitted "
            f"{' or '.join(cls.__name__ for cls in suited)}, alone or at the end of a Pipeline."
            + " ScoreDisplay suits every detector."
            * isinstance(detector, BaseDetector)
        )
    if sample_weight is not None and isinstance(detector, MODEL_FREE):
        raise ValueError(f"{name} takes no sample_weight; leave it out.")


def _nothing_to_draw(display: str) -> ValueError:
    return ValueError(
        f"{display} has no row to draw: each has a missing value or a weight of zero, or is "
        "untestable."
    )
