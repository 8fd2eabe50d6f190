"""The map of outlying cells."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .._data.index import name_row
from .._utils.arrays import IntArray
from .._utils.parameters import check_integer
from . import _style
from ._display import Display
from ._scored_rows import score_rows
from ._text import AS_WRITTEN, one_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_COLUMNS = 30
_PALE, _NO_TEST = "#EEEEEE", "#FFFFFF"


class CellMapDisplay(Display):
    """Rows by columns, marked where too high or too low. Make it with ``from_estimator``.

    A long table shows its worst rows, and a wide one the columns that matter most to them. Under
    each column stands its number of flagged cells in the whole table. It suits
    ``CellwiseDetector``.

    Attributes
    ----------
    distance : ndarray of shape (n_samples, n_features)
        Each cell's standardized residual, with its sign; NaN for a cell that has no test.
    cell_flagged : ndarray of shape (n_samples, n_features)
        A mask of the outlying cells.
    shown_rows, shown_columns : ndarray of int
        The positions of what is drawn.
    flagged : ndarray of shape (n_samples,)
        A mask of the rows for which ``predict`` gives -1.
    ax_, figure_
        The matplotlib Axes and Figure.

    Examples
    --------
    >>> import numpy as np
    >>> from mvoutlier_sk import CellwiseDetector
    >>> from mvoutlier_sk.plotting import CellMapDisplay
    >>> X = np.random.RandomState(0).normal(size=(500, 4))
    >>> X[77, 2] = 9
    >>> display = CellMapDisplay.from_estimator(CellwiseDetector().fit(X), X)
    >>> int(display.shown_rows[0])
    77
    """

    def __init__(self, judged: Any, max_rows: int = 30) -> None:
        check_integer("max_rows", max_rows, 1)
        super().__init__(judged)
        self.distance, self.cell_flagged, self._names = judged.cells()
        self.shown_rows: IntArray = np.arange(len(self.distance))
        if len(self.distance) > max_rows:
            count = min(max_rows, max(int(self.flagged.sum()), 10))
            self.shown_rows = np.argsort(judged.rows.score, kind="stable")[:count]
        tested = np.flatnonzero(~np.isnan(self.distance).all(axis=0))
        here, anywhere = (
            flags[:, tested].sum(axis=0)
            for flags in (self.cell_flagged[self.shown_rows], self.cell_flagged)
        )
        self.shown_columns = tested[np.sort(np.lexsort((-anywhere, -here))[:_MOST_COLUMNS])]

    @classmethod
    def from_estimator(cls, detector: Any, X: Any, *, max_rows: int = 30, ax: Any = None) -> Self:
        """Judge the cells of some rows, training rows or new ones, and draw them.

        Parameters
        ----------
        detector : fitted CellwiseDetector, or a Pipeline that ends in one
        X
            The rows, as for the detector's ``predict``.
        max_rows : int, default=30
            A longer table shows only its worst rows, the worst first.
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure is made.
        """
        return cls(score_rows(cls, "cells", detector, X, None), max_rows).plot(ax)

    def _draw(self, ax: Axes, max_labels: int) -> None:
        from matplotlib.colors import ListedColormap

        at = np.ix_(self.shown_rows, self.shown_columns)
        distance, flagged = self.distance[at], self.cell_flagged[at]
        kinds = np.where(flagged, 2 + (distance > 0), ~np.isnan(distance))
        colors = ListedColormap([_NO_TEST, _PALE, _style.BLUE, _style.VERMILION])
        ax.pcolormesh(kinds, cmap=colors, vmin=-0.5, vmax=3.5, edgecolors=_NO_TEST, linewidth=0.5)
        for kind, marker, name in (3, "^", "too high"), (2, "v", "too low"):
            rows, columns = np.nonzero(kinds == kind)
            ax.scatter(columns + 0.5, rows + 0.5, s=12, c=_NO_TEST, marker=marker, label=name)
        counts = self.cell_flagged.sum(axis=0)
        names = [f"{one_line(self._names[j])} ({counts[j]:,})" for j in self.shown_columns]
        text: Any = {"fontsize": "small", **AS_WRITTEN}
        ax.set_xticks(np.arange(len(names)) + 0.5, names, rotation=45, ha="right", **text)
        step = -(-len(self.shown_rows) // 40)
        labels = [one_line(name_row(self._rows.index, row)) for row in self.shown_rows[::step]]
        ax.set_yticks(np.arange(0, len(self.shown_rows), step) + 0.5, labels, **text)
        ax.set(ylim=(len(self.shown_rows), 0), xlabel="Column (its flagged cells)", ylabel="Row")
        ax.tick_params(length=0)
        total = f"{self.flagged.sum():,} of {len(self.flagged):,} rows flagged"
        ax.legend(
            [
                _style.swatch("^", _style.VERMILION),
                _style.swatch("v", _style.BLUE),
                _style.swatch("", "none"),
            ],
            [
                "Too high",
                "Too low",
                total + "; the worst are shown" * (len(self.shown_rows) < len(self.flagged)),
            ],
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=3,
            fontsize="small",
            columnspacing=0.8,
            handletextpad=0.2,
            frameon=False,
        )
