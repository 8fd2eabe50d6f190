"""Figure 1 of Xu, Abraham and Steiner."""

from __future__ import annotations

from typing import Any, Self

import numpy as np

from .._distributions.calibration import Calibration
from .._distributions.monte_carlo import check_calibration, make_calibration
from .._utils.arrays import FloatArray
from ._axis import AxisData
from ._display import Display, cutoff_text
from ._panel import Panel, rows_with_cutoffs
from ._scored_rows import score_rows
from ._style import CUTOFF, GUIDE, SIMULATED


class DeletionDiagnosticsDisplay(Display):
    """LD, LR and ADQ by row, each with its cutoff. Make it with ``from_estimator``.

    This is Figure 1 of Xu, Abraham and Steiner. LD asks whether a row moves the fit, LR whether
    its responses are shifted, and ADQ, its leverage, whether its predictors are unusual. The
    cutoffs follow the detector's ``calibration``, at the level of its threshold. A row that only
    a group flags is a hollow square, and can lie below them.

    Attributes
    ----------
    ld, lr, adq : ndarray of shape (n_samples,)
        Each row's own statistics; NaN for an untestable row.
    ld_critical, lr_critical : ndarray of shape (n_samples,)
        Each row's cutoffs. That of LD grows with the leverage.
    adq_critical : float
        Twice the mean leverage.
    ld_simulated, lr_simulated : ndarray of shape (n_samples,) or None
        The simulated cutoffs, if ``n_simulations`` was given.
    flagged : ndarray of shape (n_samples,)
        A mask of the rows for which ``predict`` gives -1.
    ax_, figure_
        An array of the three matplotlib Axes, and their Figure.

    Examples
    --------
    >>> from mvoutlier_sk import MultivariateRegressionOutlierDetector
    >>> from mvoutlier_sk.datasets import load_rohwer
    >>> from mvoutlier_sk.plotting import DeletionDiagnosticsDisplay
    >>> X, Y = load_rohwer(return_X_y=True)
    >>> detector = MultivariateRegressionOutlierDetector(calibration="asymptotic").fit(X, Y)
    >>> display = DeletionDiagnosticsDisplay.from_estimator(detector, X, Y, n_simulations=2000)
    >>> print(display.ld[24].round(2), display.ld_critical[24].round(2))
    1.87 1.72
    """

    def __init__(self, judged: Any, simulation: Calibration | None = None) -> None:
        super().__init__(judged)
        self.ld, self.lr = judged.deletion_statistics()
        self.adq, self.adq_critical = judged.leverage()
        self.ld_critical, self.lr_critical = judged.deletion_cutoffs()
        self.ld_simulated: FloatArray | None = None
        self.lr_simulated: FloatArray | None = None
        if simulation is not None:
            self.ld_simulated, self.lr_simulated = judged.deletion_cutoffs(simulation)
        self._cutoff_text = cutoff_text(judged)

    @classmethod
    def from_estimator(
        cls,
        detector: Any,
        X: Any,
        y: Any = None,
        *,
        sample_weight: Any = None,
        n_simulations: int | None = None,
        random_state: Any = 0,
        ax: Any = None,
        max_labels: int = 8,
    ) -> Self:
        """Score some rows, training rows or new ones, and draw them.

        Parameters
        ----------
        detector : fitted MultivariateRegressionOutlierDetector, or a Pipeline that ends in one
            ``calibration="asymptotic"`` gives the paper's cutoffs.
        X, y, sample_weight
            The rows, as for the detector's ``predict``. y is needed if ``fit`` used it.
        n_simulations : int, optional
            Also draw the cutoffs from this many simulated samples. The paper takes 2,000.
        random_state : int, RandomState or None, default=0
            Seeds that simulation.
        ax : matplotlib Axes, or a sequence of three, optional
            Where to draw; one subplot is split in three. By default a new figure is made.
        max_labels : int, default=8
            How many of the strongest flagged rows are labelled with their index. The panel of ADQ
            labels the rows above its cutoff first.
        """
        simulation = None
        if n_simulations is not None:
            check_calibration("simulation", n_simulations, random_state)
            simulation = make_calibration("simulation", n_simulations, random_state, None, 0)
        judged = score_rows(cls, "deletion_statistics", detector, X, y, sample_weight)
        return cls(judged, simulation).plot(ax, max_labels=max_labels)

    def plot(self, ax: Any = None, *, max_labels: int = 8) -> Self:
        """Draw the picture again, without scoring the rows again.

        Parameters
        ----------
        ax : matplotlib Axes, or a sequence of three, optional
            Where to draw; one subplot is split in three. By default a new figure is made.
        max_labels : int, default=8
            How many rows are labelled with their index in each panel.
        """
        pyplot = self._prepare(max_labels)
        if ax is None:
            ax = pyplot.subplots(3, sharex=True, figsize=(6.4, 7.2), layout="constrained")[1]
        elif isinstance(ax, pyplot.Axes) and ax.get_subplotspec() is not None:
            ax.set_axis_off()
            ax = ax.get_subplotspec().subgridspec(3, 1).subplots(sharex=True)
        axes = np.ravel(np.asarray(ax, dtype=object))
        if len(axes) != 3 or not all(isinstance(one, pyplot.Axes) for one in axes):
            raise ValueError(f"ax must be three matplotlib Axes, one subplot, or None; got {ax!r}.")
        self._draw(axes, max_labels)
        self.ax_, self.figure_ = axes, axes[0].figure
        return self

    def _draw(self, ax: Any, max_labels: int) -> None:
        tests = (
            ("LD: effect on the fit", self.ld, self.ld_critical, self.ld_simulated),
            ("LR: shift in Y", self.lr, self.lr_critical, self.lr_simulated),
        )
        for one, (title, values, limits, simulated) in zip(ax[:2], tests, strict=True):
            drawn = limits[rows_with_cutoffs(self._rows)].tolist()
            height = AxisData(title, values, [float(np.nanmedian(limits))], extras=drawn)
            panel = Panel.by_row(one, self._rows, height)
            panel.draw_rows(explain=one is ax[0])
            panel.row_cutoffs(self._cutoff_text, limits, CUTOFF)
            if simulated is not None:
                panel.row_cutoffs("Simulated cutoff", simulated, SIMULATED)
            panel.finish(max_labels)
            if one.get_shared_x_axes().joined(one, ax[2]):
                one.set_xlabel("")

        height = AxisData("ADQ: leverage", self.adq, [self.adq_critical], reach=np.inf)
        panel = Panel.by_row(ax[2], self._rows, height)
        panel.draw_rows(explain=False)
        panel.horizontal("Twice the mean leverage", [self.adq_critical], GUIDE)
        far = np.flatnonzero(self.adq > self.adq_critical * (1 + 1e-9))
        panel.finish(max_labels, far[np.argsort(-self.adq[far])[:max_labels]].tolist())
