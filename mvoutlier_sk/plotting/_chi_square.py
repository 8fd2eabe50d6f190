"""Garrett's χ² plot."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import stats

from .._distributions.tails import chi2_equivalent, matching_quantiles
from ._axis import AxisData
from ._display import PlainDisplay, cutoff_text
from ._panel import Panel
from ._style import CUTOFF, GUIDE

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ChiSquarePlotDisplay(PlainDisplay):
    """Ordered squared distances against χ² quantiles. Make it with ``from_estimator``.

    Normal data follow the dotted line. Outliers leave it at the top, and a second population
    shows as a jump (Garrett 1989).

    A detector that gives p-values has its distances put on the χ² scale: each is drawn as the χ²
    value with the same p-value. T² itself has a longer tail than χ² in a small sample, and would
    leave the line on clean data. ``ResidualRobustDistanceDetector`` has its d² drawn as it is,
    and the line goes through their median.

    It suits every detector but ``CooksDistanceDetector`` and ``BayesianRealizedErrorDetector``.

    Attributes
    ----------
    squared_distance, quantile : ndarray of shape (n_samples,)
        Each row's two coordinates, in the order of the rows; NaN for an untestable row. The i-th
        smallest of n distances has the (i - ½)/n quantile.
    cutoff : float
        The squared distance beyond which a row is flagged.
    df : int
        The degrees of freedom of χ².
    flagged : ndarray of shape (n_samples,)
        A mask of the rows for which ``predict`` gives -1.
    ax_, figure_
        The matplotlib Axes and Figure.

    Examples
    --------
    >>> from mvoutlier_sk import RobustDistanceDetector
    >>> from mvoutlier_sk.datasets import load_stackloss
    >>> from mvoutlier_sk.plotting import ChiSquarePlotDisplay
    >>> X = load_stackloss().data
    >>> display = ChiSquarePlotDisplay.from_estimator(RobustDistanceDetector().fit(X), X)
    >>> display.df, round(display.cutoff, 2)
    (3, 9.35)
    """

    _part = "distances"

    def __init__(self, judged: Any) -> None:
        super().__init__(judged)
        self.df, score = judged.dims, np.append(judged.rows.score, judged.threshold)
        self._is_converted = judged.kind == "pvalue"
        squared = chi2_equivalent(score, self.df) if self._is_converted else -score
        self.squared_distance, self.cutoff = squared[:-1], float(squared[-1])
        self.quantile = matching_quantiles(self.squared_distance, self.df)
        self._cutoff_text = cutoff_text(judged)

    def _draw(self, ax: Axes, max_labels: int) -> None:
        title, line, slope = "Squared distance on the χ² scale", "Expected of normal data", 1.0
        if not self._is_converted:
            title, line = "Squared distance d²", "Line through the median"
            slope = np.nanmedian(self.squared_distance) / stats.chi2.median(self.df)
        end = float(np.nanmax(self.quantile))
        panel = Panel(
            ax,
            self._rows,
            AxisData(f"Quantile of χ²({self.df})", self.quantile, ordinary=end),
            AxisData(title, self.squared_distance, [self.cutoff]),
            slope=float(slope),
        )
        panel.draw_rows()
        panel.horizontal(self._cutoff_text, [self.cutoff], CUTOFF)
        along = np.linspace(0, end, 200)
        panel.curve(line, along, slope * along, GUIDE)
        panel.finish(max_labels)
