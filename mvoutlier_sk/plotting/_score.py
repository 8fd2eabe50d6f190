"""Any detector's score by row."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import expit, logit

from .._utils.arrays import FloatArray
from ._axis import AxisData
from ._display import PlainDisplay, cutoff_text
from ._panel import Panel
from ._style import CUTOFF, GUIDE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TITLES = {
    "pvalue": "Evidence against the row, −ln p",
    "distance": "Squared distance d²",
    "cook": "Cook's distance D",
}


class ScoreDisplay(PlainDisplay):
    """Each row's score against the threshold, for any detector. Make it with ``from_estimator``.

    The score is drawn negated, as -log p, d² or Cook's D, so that outliers stand above the line.
    For the Bayesian detector the picture has each row's posterior probability against the prior.

    Attributes
    ----------
    score : ndarray of shape (n_samples,)
        The result of ``score_samples``, with NaN for an untestable row.
    threshold : float
        The detector's ``offset_``.
    posterior, prior : ndarray of shape (n_samples,) or None
        The Bayesian detector's probabilities that a row is an outlier.
    flagged : ndarray of shape (n_samples,)
        A mask of the rows for which ``predict`` gives -1.
    ax_, figure_
        The matplotlib Axes and Figure.

    Examples
    --------
    >>> from mvoutlier_sk import CooksDistanceDetector
    >>> from mvoutlier_sk.datasets import load_longley
    >>> from mvoutlier_sk.plotting import ScoreDisplay
    >>> X, y = load_longley(return_X_y=True)
    >>> display = ScoreDisplay.from_estimator(CooksDistanceDetector().fit(X, y), X, y)
    >>> display.flagged.nonzero()[0].tolist()
    [4, 15]
    """

    _part = "scores"

    def __init__(self, judged: Any) -> None:
        super().__init__(judged)
        self.score, self.threshold = judged.rows.score, judged.threshold
        self.prior = judged.priors() if hasattr(judged, "priors") else None
        self.posterior = None if self.prior is None else expit(logit(self.prior) - self.score)
        self._kind, self._cutoff_text = judged.kind, cutoff_text(judged)

    def _draw(self, ax: Axes, max_labels: int) -> None:
        if self.posterior is None or self.prior is None:
            height = AxisData(_TITLES[self._kind], -self.score, [-self.threshold])
            panel = Panel.by_row(ax, self._rows, height)
            panel.horizontal(self._cutoff_text, [-self.threshold], CUTOFF)
        else:
            panel = self._probability_panel(ax, self.posterior, self.prior)
        panel.draw_rows()
        panel.finish(max_labels)

    def _probability_panel(self, ax: Axes, posterior: FloatArray, prior: FloatArray) -> Panel:
        limit, largest = expit(logit(prior) - self.threshold), float(np.nanmax(prior))
        title, landmarks = "Posterior probability of an outlier", [largest, np.nanmax(limit)]
        height = AxisData(title, posterior, landmarks, ordinary=largest, reach=1 / largest)
        panel = Panel.by_row(ax, self._rows, height)
        if abs(self.threshold) < 1e-6:
            panel.row_cutoffs(f"Cutoff: the prior ({largest:.2g})", prior, CUTOFF)
        else:
            panel.row_cutoffs(f"Prior ({largest:.2g})", prior, GUIDE)
            panel.row_cutoffs(self._cutoff_text, limit, CUTOFF)
        return panel
