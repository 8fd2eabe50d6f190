"""Rousseeuw and van Zomeren's outlier map."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ._axis import AxisData
from ._display import PlainDisplay, cutoff_text
from ._panel import Panel
from ._style import CUTOFF, GUIDE

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class OutlierMapDisplay(PlainDisplay):
    """Robust residual distance against robust leverage. Make it with ``from_estimator``.

    Two lines cut the map into the four kinds of row that ``summary()`` names (Rousseeuw and van
    Zomeren 1990). Rows above the cutoff are flagged: vertical outliers, or bad leverage rows if
    their predictors are far out too. Good leverage rows are far out but on the plane.

    It suits a ``HighBreakdownRegressionDetector`` that has predictors.

    Attributes
    ----------
    residual_distance, robust_leverage : ndarray of shape (n_samples,)
        Each row's coordinates; NaN for an untestable row. For the training rows they are the
        detector's ``statistic_`` and ``robust_leverage_``.
    flagged : ndarray of shape (n_samples,)
        A mask of the rows for which ``predict`` gives -1.
    ax_, figure_
        The matplotlib Axes and Figure.

    Examples
    --------
    >>> from mvoutlier_sk import HighBreakdownRegressionDetector
    >>> from mvoutlier_sk.datasets import make_contaminated_regression
    >>> from mvoutlier_sk.plotting import OutlierMapDisplay
    >>> X, Y, truth = make_contaminated_regression(kind="bad_leverage", random_state=0)
    >>> detector = HighBreakdownRegressionDetector().fit(X, Y)
    >>> display = OutlierMapDisplay.from_estimator(detector, X, Y)
    >>> bool(display.robust_leverage[truth == -1].min() > 5)
    True
    """

    _part = "robust_leverage"

    def __init__(self, judged: Any) -> None:
        super().__init__(judged)
        self.robust_leverage, self._leverage_limits = judged.robust_leverage()
        self.residual_distance, self._limits = judged.residual_distance()
        self._cutoff_text = cutoff_text(judged)

    def _draw(self, ax: Axes, max_labels: int) -> None:
        # The landmarks beyond the lines leave room for the regions, even for empty ones.
        far, high = max(self._leverage_limits), max(self._limits)
        panel = Panel(
            ax,
            self._rows,
            AxisData("Robust leverage", self.robust_leverage, [far, 1.4 * far]),
            AxisData("Robust residual distance", self.residual_distance, [high, 1.1 * high]),
        )
        panel.draw_rows()
        panel.horizontal(self._cutoff_text, self._limits, CUTOFF)
        panel.vertical("Far out in X (97.5%)", self._leverage_limits, GUIDE)
        panel.name_regions("Regular", "Good leverage", "Vertical outlier", "Bad leverage")
        panel.finish(max_labels)
