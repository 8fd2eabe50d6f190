"""Residuals, with the band of values that would pass."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .._data.dataset import find_columns
from .._data.schema import learn_schema
from .._utils.arrays import FloatArray
from .._utils.messages import held_warnings
from ._axis import AxisData
from ._display import Display
from ._panel import Panel
from ._scored_rows import score_rows
from ._style import GUIDE
from ._text import AS_WRITTEN, one_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LEVELS = 30


class ResidualDisplay(Display):
    """Residuals against the expected value or a column. Make it with ``from_estimator``.

    If the model fits, the rows lie evenly about zero and the flagged ones stand alone. A bend, a
    funnel, or flags that gather in one place mean that the model is at fault.

    The grey band holds the values that would pass. Each row has its own, and the picture joins
    their medians, so a row can be flagged just inside it. With several responses a row can also be
    flagged for another response, or for their combination, and is then a dot. It suits every
    regression detector.

    Attributes
    ----------
    expected, residual : ndarray of shape (n_samples,)
        What the other rows predict, and the response less that; NaN for an untestable row.
    low, high : ndarray of shape (n_samples,)
        The least and the greatest residual that would pass in each row; infinite if all would.
    position : ndarray of shape (n_samples,)
        Each row's place along the horizontal axis.
    flagged : ndarray of shape (n_samples,)
        A mask of the rows for which ``predict`` gives -1.
    ax_, figure_
        The matplotlib Axes and Figure.

    Examples
    --------
    >>> from mvoutlier_sk import StudentizedResidualDetector
    >>> from mvoutlier_sk.datasets import load_stackloss
    >>> from mvoutlier_sk.plotting import ResidualDisplay
    >>> X, y = load_stackloss(return_X_y=True)
    >>> detector = StudentizedResidualDetector(alpha=0.1).fit(X, y)
    >>> display = ResidualDisplay.from_estimator(detector, X, y)
    >>> print(display.residual[20].round(1), display.low[20].round(1))
    -10.1 -9.9
    """

    def __init__(self, judged: Any, response: Any = None, against: _Column | None = None) -> None:
        super().__init__(judged)
        name, observed, band = judged.residuals(response)
        self._response = one_line(name)
        self.expected, self._has_others = band.expected, judged.n_responses > 1
        self.position: FloatArray
        with np.errstate(over="ignore", invalid="ignore"):
            self.residual, self.low, self.high = (
                values - band.expected for values in (observed, band.low, band.high)
            )
        self._name, self.position, self._levels = against or (
            f"Expected {self._response}",
            band.expected,
            [],
        )

    @classmethod
    def from_estimator(
        cls,
        detector: Any,
        X: Any,
        y: Any = None,
        *,
        against: str | int | None = None,
        response: str | int | None = None,
        sample_weight: Any = None,
        ax: Any = None,
        max_labels: int = 8,
    ) -> Self:
        """Score some rows, training rows or new ones, and draw their residuals.

        Parameters
        ----------
        detector : fitted detector, or a Pipeline that ends in one
            Any regression detector.
        X, y, sample_weight
            The rows, as for the detector's ``predict``. y is needed if ``fit`` used it.
        against : str or int, optional
            A column of X for the horizontal axis, by name or position. By default, the expected
            value.
        response : str or int, optional
            Which of several responses to draw. By default, the first.
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure is made.
        max_labels : int, default=8
            How many of the strongest flagged rows are labelled with their index.
        """
        judged = score_rows(cls, "residuals", detector, X, y, sample_weight)
        column = None if against is None else _read_column(X, against)
        return cls(judged, response, column).plot(ax, max_labels=max_labels)

    def _draw(self, ax: Axes, max_labels: int) -> None:
        position, low, high = self._smooth_band()
        edges = np.abs(np.append(low, high))
        landmarks = (
            [float(np.median(edges[np.isfinite(edges)]))] if np.isfinite(edges).any() else []
        )
        panel = Panel(
            ax,
            self._rows,
            AxisData(self._name, self.position, may_bend=False, from_zero=False),
            AxisData(
                f"{self._response} less its expected value",
                self.residual,
                [*landmarks, *np.negative(landmarks)],
            ),
        )
        passing = (self.low <= self.residual) & (self.residual <= self.high)
        panel.draw_rows(passing=passing & self._has_others)
        panel.band("Would pass", position, low, high)
        panel.horizontal("Expected", [0.0], GUIDE)
        panel.finish(max_labels)
        for title in ax.xaxis.label, ax.yaxis.label:
            title.set(**AS_WRITTEN)
        if 0 < len(self._levels) <= _MOST_LEVELS:
            names = list(map(one_line, self._levels))
            ax.set_xticks(range(len(names)), names, rotation=30, ha="right", **AS_WRITTEN)

    def _smooth_band(self) -> FloatArray:
        """The medians of the band in stretches along the axis."""
        rows = np.flatnonzero(np.isfinite(self.position) & ~np.isnan(self.low))
        rows = rows[np.argsort(self.position[rows], kind="stable")]
        if not len(rows):
            return np.empty((3, 0))
        places = self.position[rows]
        count = int(np.clip(np.sqrt(len(rows)), 1, 60))
        cuts = np.append(
            np.quantile(places, np.linspace(0, 1, count + 1)),
            np.linspace(places[0], places[-1], count),
        )
        parts = np.split(rows, np.unique(np.searchsorted(places, cuts)))
        band = np.array([self.position, self.low, self.high])
        medians = [
            np.quantile(band[:, part], 0.5, axis=1, method="lower") for part in parts if len(part)
        ]
        return np.transpose([[places[0], *medians[0][1:]], *medians])


_Column = tuple[str, FloatArray, list[str]]


def _read_column(X: Any, wanted: str | int) -> _Column:
    """Its name, its values, and for a category its levels."""
    with held_warnings():
        matrix, schema = learn_schema(X)
    (j,) = find_columns("against", [wanted], matrix)
    name = f"x{j}" if matrix.names is None else one_line(matrix.names[j])
    values = matrix.values[:, j].astype(float)
    if schema.kinds[j] == "date":
        return f"{name} (year)", 1970 + values / 365.2425, []
    return name, values, schema.levels[j]
