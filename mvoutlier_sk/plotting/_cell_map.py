"""The map of outlying cells."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .._data.index import name_row
from .._utils.arrays import FloatArray, IntArray
from .._utils.parameters import check_integer
from . import _style
from ._display import Display
from ._scored_rows import score_rows
from ._text import AS_WRITTEN, one_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_COLUMNS = 30
_LONGEST_VALUE = 12
_LARGEST_FONT, _SMALLEST_FONT = 8.0, 4.5  # in points; below that, a cell shows its sign alone
_DIGIT_WIDTH = 0.66  # of the font's size
_WHITE = "#FFFFFF"
# Each kind of cell: its name, its colour and its sign. White text can be read on the last three.
_KINDS = [
    ("Gap, or not judged", _WHITE, ""),
    ("Not flagged", "#E4E4E4", ""),
    ("Too low", _style.BLUE, "▼"),
    ("Other error", "#6A4C93", "×"),
    ("Too high", _style.DARK_VERMILION, "▲"),
]


class CellMapDisplay(Display):
    """Rows by columns, with the flagged values in their cells. Make it with ``from_estimator``.

    A long table shows its worst rows, and a wide one the columns that matter most to them. Under
    each column stands its number of flagged cells in the whole table. Where the cells are too small
    for their values, pass a larger ``ax`` or fewer ``max_rows``. It suits ``CellwiseDetector``.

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
            has_flags = self.cell_flagged.any(axis=1)  # a format alone flags no row
            count = min(max_rows, max(int(has_flags.sum()), 10))
            self.shown_rows = np.lexsort((judged.rows.score, ~has_flags))[:count]
        tested = np.flatnonzero(~np.isnan(self.distance).all(axis=0))
        here, anywhere = (
            flags[:, tested].sum(axis=0)
            for flags in (self.cell_flagged[self.shown_rows], self.cell_flagged)
        )
        self.shown_columns = tested[np.sort(np.lexsort((-anywhere, -here))[:_MOST_COLUMNS])]
        at = np.ix_(self.shown_rows, self.shown_columns)
        flagged, directions = self.cell_flagged[at], judged.directions(self.distance)[at]
        self._kinds = np.where(flagged, 3 + directions, ~np.isnan(self.distance[at])).astype(int)
        rows, columns = np.nonzero(flagged)
        values = judged.values(self.shown_rows[rows], self.shown_columns[columns])
        self._values = list(
            zip(rows.tolist(), columns.tolist(), map(_as_text, values), strict=True)
        )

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

        widths = np.full(len(self.shown_columns), 3.0)  # in characters
        for _, column, value in self._values:
            widths[column] = max(widths[column], len(value) + 3)
        edges, n_rows = np.append(0, np.cumsum(widths)), len(self.shown_rows)
        centers = edges[:-1] + widths / 2
        colors = ListedColormap([color for _, color, _ in _KINDS])
        mesh: Any = {
            "vmin": -0.5,
            "vmax": len(_KINDS) - 0.5,
            "edgecolors": _WHITE,
            "linewidth": 0.5,
        }
        ax.pcolormesh(edges, np.arange(n_rows + 1), self._kinds, cmap=colors, **mesh)
        self._write_values(ax, centers, edges[-1])
        counts = self.cell_flagged.sum(axis=0)
        names = [f"{one_line(self._names[j])} ({counts[j]:,})" for j in self.shown_columns]
        text: Any = {"fontsize": "small", **AS_WRITTEN}
        ax.set_xticks(centers, names, rotation=45, ha="right", **text)
        step = -(-len(self.shown_rows) // 40)
        labels = [one_line(name_row(self._rows.index, row)) for row in self.shown_rows[::step]]
        ax.set_yticks(np.arange(0, len(self.shown_rows), step) + 0.5, labels, **text)
        ax.set(ylim=(len(self.shown_rows), 0), xlabel="Column (its flagged cells)", ylabel="Row")
        ax.tick_params(length=0)
        self._explain_colors(ax)

    def _write_values(self, ax: Axes, centers: FloatArray, width: float) -> None:
        points = np.array(ax.get_window_extent().size) * 72 / ax.figure.dpi
        # The labels and the legend will take some of the height.
        by_height = 0.8 * points[1] / len(self.shown_rows)
        size = min(by_height, points[0] / width / _DIGIT_WIDTH, _LARGEST_FONT)
        has_room = size >= _SMALLEST_FONT
        style: Any = {"color": _WHITE, "ha": "center", "va": "center_baseline", "in_layout": False}
        style |= {"fontsize": size if has_room else min(by_height, _LARGEST_FONT), **AS_WRITTEN}
        for row, column, text in self._values:
            sign = _KINDS[self._kinds[row, column]][2]
            ax.text(centers[column], row + 0.5, f"{sign} {text}" if has_room else sign, **style)

    def _explain_colors(self, ax: Axes) -> None:
        from matplotlib.patches import Patch

        kinds = [_KINDS[kind] for kind in np.unique(self._kinds)[::-1]]
        total = f"{self.flagged.sum():,} of {len(self.flagged):,} rows flagged"
        ax.legend(
            [Patch(facecolor=color, edgecolor=_style.GREY, linewidth=0.5) for _, color, _ in kinds],
            [f"{sign} {name}".strip() for name, _, sign in kinds],
            title=total + "; the worst are shown" * (len(self.shown_rows) < len(self.flagged)),
            title_fontsize="small",
            alignment="left",
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=len(kinds),
            fontsize="x-small",
            borderpad=0,
            borderaxespad=0.3,
            columnspacing=0.8,
            handlelength=1.2,
            handletextpad=0.4,
            frameon=False,
        )


def _as_text(value: Any) -> str:
    text = f"{value:.6g}" if isinstance(value, float) else str(value).removesuffix(" 00:00:00")
    return one_line(text, _LONGEST_VALUE)
