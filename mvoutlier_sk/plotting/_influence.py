"""The influence plot."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ._axis import AxisData
from ._display import PlainDisplay, cutoff_text
from ._panel import Panel
from ._style import CUTOFF, GUIDE, crowding

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LARGEST_AREA = 260.0  # square points
# Times the upper decile of D. Beyond it sizes go by the logarithm, so one row cannot shrink all.
_SIZE_REACH = 200.0


class InfluenceDisplay(PlainDisplay):
    """Residual distance against leverage, sized by Cook's D. Make it with ``from_estimator``.

    A high row is badly fitted, a row to the right has unusual predictors, and a row that is both
    moves the fit. The dotted line is twice the mean leverage. The detector's cutoff is drawn
    where these two axes decide it: a level line for an exact test, and a curve for Cook's D.

    It suits any regression detector. The fit is least squares on all training rows, or on the
    support of a ``HighBreakdownRegressionDetector``.

    Attributes
    ----------
    residual_distance : ndarray of shape (n_samples,)
        √T² against the other rows; with one response, the absolute studentized residual. As in
        the next two, an untestable row has NaN.
    leverage, cooks_distance : ndarray of shape (n_samples,)
        h and D. A row outside the detector's fit has those that it would have if it alone were
        appended. D is that of the detector's ``contrast``, if it has one.
    flagged : ndarray of shape (n_samples,)
        A mask of the rows for which ``predict`` gives -1.
    ax_, figure_
        The matplotlib Axes and Figure.

    Examples
    --------
    >>> from mvoutlier_sk import CooksDistanceDetector
    >>> from mvoutlier_sk.datasets import load_stackloss
    >>> from mvoutlier_sk.plotting import InfluenceDisplay
    >>> X, y = load_stackloss(return_X_y=True)
    >>> display = InfluenceDisplay.from_estimator(CooksDistanceDetector().fit(X, y), X, y)
    >>> print(display.residual_distance[20].round(2), display.cooks_distance[20].round(2))
    3.33 0.69
    """

    _part = "leverage"

    def __init__(self, judged: Any) -> None:
        super().__init__(judged)
        self.leverage, self._leverage_limit = judged.leverage()
        self.residual_distance, self._limits = judged.residual_distance()
        self.cooks_distance = judged.cooks_distance()
        self._contours = judged.cooks_contours()
        self._cutoff_text = cutoff_text(judged)

    def _draw(self, ax: Axes, max_labels: int) -> None:
        panel = Panel(
            ax,
            self._rows,
            AxisData("Leverage h", self.leverage, [self._leverage_limit], reach=np.inf),
            AxisData("Studentized residual distance", self.residual_distance, self._limits),
        )
        panel.horizontal(self._cutoff_text, self._limits, CUTOFF)
        for leverage, distance in self._contours:
            panel.curve(self._cutoff_text, leverage, distance, CUTOFF)
        panel.vertical("Twice the mean leverage", [self._leverage_limit], GUIDE)

        cook = self.cooks_distance
        least, most = 8 * crowding(len(cook)) ** 0.35, _LARGEST_AREA * crowding(len(cook)) ** 0.1
        usual, top = float(np.nanquantile(cook, 0.9, method="lower")), float(np.nanmax(cook)) or 1.0

        def share(distance: Any) -> Any:
            if top <= _SIZE_REACH * usual or not usual:
                return distance / top
            return (np.log1p(distance / usual) / np.log1p(top / usual)) ** 2

        # However small its D, a flagged row must show the shape of its marker.
        panel.draw_rows(np.maximum(most * share(cook), np.where(self.flagged, 3 * least, least)))
        examples = [top / 3] if top <= _SIZE_REACH * usual else [np.sqrt(top * usual), top]
        for example in (float(f"{value:.1g}") for value in examples):
            panel.note(f"Size shows Cook's D: {example:g}", most * share(example))
        panel.finish(max_labels)
