"""One pair of axes with rows, cutoffs, a legend and labels: all the drawing that Displays do."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._data.index import name_row
from .._utils.arrays import BoolArray, FloatArray, IntArray
from ..detectors._plot_data import PlottedRows
from . import _style
from ._axis import AxisData, AxisScale
from ._style import Line, RowKind
from ._text import one_line

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

_MANY_ROWS = 5_000
_MANY_FLAGS = 500
_MOST_ROW_CUTOFFS = 120


class Panel:
    """Draw the rows, add lines and notes, then call ``finish``."""

    def __init__(
        self,
        ax: Axes,
        rows: PlottedRows,
        x: AxisData,
        y: AxisData,
        *,
        equal_units: bool = False,
        slope: float | None = None,
    ) -> None:
        """With ``slope``, x bends as y does, so that a line of that slope from 0 is straight."""
        self._ax, self._rows, self._equal_units = ax, rows, equal_units
        self._in_own_units = not x.from_zero
        self._x_values, self._y_values = x.values, y.values
        self._unflagged = ~(rows.flagged | rows.untestable)
        self._y = AxisScale(ax, "y", y, self._unflagged)
        if slope and self._y.knee is not None:
            x = replace(x, knee=self._y.knee / slope, may_bend=False)
        self._x = AxisScale(ax, "x", x, self._unflagged)
        self._width, self._height = np.array(ax.bbox.size) * 72 / ax.figure.dpi  # in points
        if equal_units:
            self._x.lengthen(self._y.length * self._width / self._height)
            self._y.lengthen(self._x.length * self._height / self._width * 0.8)
        self._points = np.column_stack([self._x.place(x.values), self._y.place(y.values)])
        self._x_side, self._y_side = self._x.side(x.values), self._y.side(y.values)
        self._radii = np.broadcast_to(3.0, len(rows.score))
        self._row_key: dict[str, Artist] = {}
        self._key: dict[str, Artist] = {}
        self._curves: dict[str, Line2D] = {}
        self._line_points = [np.empty((0, 2))]
        self._obstacles: list[Artist] = []
        self._regions: Sequence[str] = ()

    @classmethod
    def by_row(cls, ax: Axes, rows: PlottedRows, y: AxisData) -> Panel:
        """Rows along x in the caller's order, with a cross at the foot for an untestable one."""
        from matplotlib.ticker import MaxNLocator

        positions = np.arange(len(rows.score), dtype=float)
        panel = cls(ax, rows, AxisData("Row position", positions, ordinary=len(positions)), y)
        n_bins = max(int(panel._width / (25 + 6 * len(str(len(positions))))), 2)
        ax.xaxis.set_major_locator(MaxNLocator(n_bins, integer=True, steps=[1, 2, 5, 10]))
        ax.xaxis.set_major_formatter("{x:,.0f}")
        gaps = positions[rows.untestable]
        if len(gaps):
            (panel._row_key[f"Untestable ({len(gaps):,})"],) = ax.plot(
                gaps,
                np.full(len(gaps), 0.02),
                "x",
                color=_style.GREY,
                markersize=4,
                label="Untestable",
                transform=ax.get_xaxis_transform(),
                rasterized=len(gaps) > _MANY_ROWS,
            )
        return panel

    def draw_rows(
        self,
        areas: FloatArray | None = None,
        *,
        explain: bool = True,
        passing: BoolArray | None = None,
    ) -> None:
        """Draw every testable row. ``areas``, in square points, replace the usual sizes.

        ``passing`` marks the rows that would not be flagged for what this panel shows.
        """
        rows, key = self._rows, {}
        alone = rows.flagged & ~rows.via_group
        elsewhere = alone & (False if passing is None else passing)
        if areas is not None:
            self._radii = np.sqrt(areas) / 2 + 1
        markers = {
            "^": self._y_side > 0,
            "v": self._y_side < 0,
            ">": (self._y_side == 0) & (self._x_side > 0),
            "<": (self._y_side == 0) & (self._x_side < 0),
            "": (self._y_side == 0) & (self._x_side == 0),
        }
        for kind, chosen in (
            (_style.NOT_FLAGGED, self._unflagged),
            (_style.ELSEWHERE, elsewhere),
            (_style.FLAGGED, alone & ~elsewhere),
            (_style.VIA_GROUP, rows.via_group),
        ):
            if chosen.any():
                key[f"{kind.name} ({chosen.sum():,})"] = _style.swatch(kind.marker, kind.color)
                for arrow, there in markers.items():
                    self._scatter(chosen & there, kind, arrow or kind.marker, areas)
        if rows.untestable.any() and not self._row_key:
            key[f"Untestable, not drawn ({rows.untestable.sum():,})"] = _style.swatch("", "none")
        self._row_key = key | self._row_key if explain else {}

    def _scatter(
        self, chosen: BoolArray, kind: RowKind, marker: str, areas: FloatArray | None
    ) -> None:
        count = int(np.count_nonzero(chosen))
        if not count:
            return
        options, points = kind.options(marker, count), self._points[chosen]
        if kind.flagged and count > _MANY_FLAGS:  # or they would hide all the other rows
            options.update(zorder=_style.ROWS - 0.5, alpha=0.5)
        batches: list[tuple[FloatArray, FloatArray | float]] = [(points, kind.area(marker, count))]
        if areas is not None:
            sizes = areas[chosen] * (np.pi / 4 if marker in "Ds" else 1.0)  # as much ink as a disc
            options["alpha"] = min(options["alpha"], 0.75)
            batches = [(points, sizes)]
            if count > _MANY_ROWS:  # markers of one size are stamped, which is far quicker
                sizes = (np.round(4 * np.sqrt(sizes)) / 4) ** 2
                batches = [(points[sizes == size], size) for size in np.unique(sizes)]
        for batch, size in batches:
            x, y = batch.T
            self._ax.scatter(x, y, s=size, rasterized=count > _MANY_ROWS, **options)

    def horizontal(self, label: str, values: Sequence[float], line: Line) -> None:
        for value in self._y.place(np.array(values)):
            self._key[label] = self._ax.axhline(value, label=label, **line.options())
            self._line_points.append(np.column_stack(np.broadcast_arrays(self._x.steps(), value)))

    def vertical(self, label: str, values: Sequence[float], line: Line) -> None:
        for value in self._x.place(np.array(values)):
            self._key[label] = self._ax.axvline(value, label=label, **line.options())
            self._line_points.append(np.column_stack(np.broadcast_arrays(value, self._y.steps())))

    def curve(self, label: str, x: FloatArray, y: FloatArray, line: Line) -> None:
        """A line that leaves the limits alone, and stops where the scales end."""
        y = np.where(self._x.is_true(x) & self._y.is_true(y), y, np.nan)
        (self._curves[label],) = self._ax.plot(x, y, label=label, **line.options())
        self._key[label] = self._curves[label]

    def band(self, label: str, x: FloatArray, low: FloatArray, high: FloatArray) -> None:
        """A shaded band that leaves the limits alone. An infinite side runs off the picture."""
        low, high = np.clip([low, high], *self._y.beyond_view())
        self._key[label] = self._ax.fill_between(
            self._x.place(x), low, high, color=_style.GREY, alpha=0.2, linewidth=0, label=label
        )

    def row_cutoffs(self, label: str, values: FloatArray, line: Line) -> None:
        """A cutoff for each row of a ``by_row`` panel: one line, or else a dash at each row."""
        if np.nanmax(values) - np.nanmin(values) <= 2e-3 * abs(np.nanmax(values)):
            self.horizontal(label, [float(np.nanmax(values))], line)
            return
        shown = np.sort(rows_with_cutoffs(self._rows))
        if len(shown) < np.count_nonzero(~self._rows.untestable):
            label += f", top {len(shown)} rows"
        size = np.clip(0.7 * self._width / len(values), 7, 12)
        # A narrower dash keeps two sets apart without their colours.
        size, width = (size, 1.1) if line.color is None else (size / 2, 2.2)
        options = line.options()
        options.update(
            linestyle="", markersize=size, markeredgewidth=width, zorder=_style.ROW_CUTOFFS
        )
        heights = self._y.place(values[shown])
        (self._key[label],) = self._ax.plot(shown, heights, marker="_", label=label, **options)
        if line.color is None:  # a stem ties each dash to its row
            ends = np.column_stack([self._points[shown, 1], heights, np.full(len(shown), np.nan)])
            stems: Any = {"color": _style.GREY, "linewidth": 0.4, "zorder": _style.ROWS - 1}
            self._ax.plot(shown.repeat(3), ends.ravel(), label="_stems", **stems)
        self._line_points.append(np.column_stack([shown, heights]))

    def note(self, text: str, area: float | None = None) -> None:
        """A line in the legend, beside a ring of this area if one is given."""
        self._key[text] = _style.swatch("" if area is None else "o", _style.GREY, area)

    def name_regions(self, *names: str) -> None:
        """Names for the corners: lower left, lower right, upper left, upper right."""
        self._regions = names

    def finish(self, max_labels: int, label_first: Sequence[int] = ()) -> None:
        """Set the limits with room for the legend, and label the strongest flagged rows."""
        from matplotlib.font_manager import FontProperties

        font = FontProperties(size="small").get_size_in_points()
        self._x.finish(self._width)
        self._y.finish(self._height)
        self._mark_unseen_curves()
        n_lines = self._add_legend(self._width / font)
        headroom = min((1.5 * n_lines + 0.7) * font / self._height, 0.65)
        for_regions = min(1.3 * font / self._height, 0.08) * bool(self._regions)
        self._y.finish(self._height, for_regions, headroom + for_regions)
        if self._equal_units:
            self._equalise_units()
        self._write_regions(headroom)

        rows, off_scale = self._rows, (self._x_side != 0) | (self._y_side != 0)
        chosen = [
            *label_first,
            *_lowest(rows.score, rows.flagged, max_labels).tolist(),
            *_lowest(rows.score, self._unflagged & off_scale, max_labels).tolist(),
        ]
        if chosen and max_labels:
            self._add_labels(list(dict.fromkeys(chosen))[:max_labels])

    def _mark_unseen_curves(self) -> None:
        view = self._ax.viewLim
        for label, curve in self._curves.items():
            points = np.asarray(curve.get_xydata())
            if not ((points >= view.min) & (points <= view.max)).all(axis=1).any():
                self._key[f"{label}: out of view"] = self._key.pop(label)

    def _equalise_units(self) -> None:
        """Widen one axis, so that equal units do not shrink the panel."""
        x, y = np.array(self._ax.get_xlim()), np.array(self._ax.get_ylim())
        shape = self._width / self._height
        half = max(np.ptp(x), np.ptp(y) * shape) * np.array([-0.5, 0.5])
        self._ax.set(xlim=x.mean() + half, ylim=y.mean() + half / shape, aspect="equal")

    def _write_regions(self, headroom: float) -> None:
        for corner, name in enumerate(self._regions):
            top, right = divmod(corner, 2)
            text = self._ax.text(
                0.985 if right else 0.015,
                0.99 - headroom if top else 0.015,
                name,
                ha="right" if right else "left",
                va="top" if top else "bottom",
                transform=self._ax.transAxes,
                fontsize="small",
                fontstyle="italic",
            )
            self._obstacles.append(text)

    def _add_legend(self, width: float) -> int:
        """Spread it over as few lines as fit in ``width`` font sizes, and count those.

        It stands inside the axes, where it cannot collide with a title or a neighbour.
        """
        key = self._row_key | self._key
        lengths = [len(text) for text in key]
        for n_columns in range(len(key), 0, -1):
            columns = np.array_split(lengths, n_columns)
            if sum(0.54 * column.max() + 3.6 for column in columns) <= width:
                break
        legend = self._ax.legend(
            list(key.values()),
            list(key),
            loc="upper left",
            ncols=len(columns),
            fontsize="small",
            columnspacing=1.2,
            handletextpad=0.5,
            borderaxespad=0.2,
            framealpha=1.0,
            edgecolor="none",
        )
        legend.set(in_layout=False, zorder=_style.LEGEND)
        self._obstacles.append(legend)
        return len(columns[0])

    def _add_labels(self, chosen: list[int]) -> None:
        from ._labels import LabelPlacer, write_label

        colors = np.where(self._rows.flagged[chosen], _style.DARK_VERMILION, _style.BLUE).tolist()
        labels = [
            write_label(self._ax, self._label_text(row), tuple(self._points[row]), color)
            for row, color in zip(chosen, colors, strict=True)
        ]
        ink = np.vstack([self._points[~self._rows.untestable], *self._line_points])
        placer = LabelPlacer(self._ax, labels, self._radii[chosen], ink, self._obstacles)
        self._ax.add_artist(placer)

    def _label_text(self, row: int) -> str:
        """The row's name on one line, and the coordinates that the axes cannot show."""
        name = one_line(name_row(self._rows.index, row))
        coordinates = (self._x_side, self._x_values), (self._y_side, self._y_values)
        hidden = [f"{values[row]:.3g}" for side, values in coordinates if side[row]]
        if hidden and self._rows.has_pvalues and not self._in_own_units:
            return f"{name} ({_pvalue_text(self._rows.score[row])})"
        return f"{name} (at {', '.join(hidden)})" if hidden else name


def _pvalue_text(log_p: float) -> str:
    return "p < 1e−300" if log_p < np.log(1e-300) else f"p = {np.exp(log_p):.1g}".replace("-", "−")


def rows_with_cutoffs(rows: PlottedRows) -> IntArray:
    """The rows whose own cutoffs are drawn. Thousands would be a cloud that hides the rows."""
    few = len(rows.score) <= _MOST_ROW_CUTOFFS
    return _lowest(rows.score, ~rows.untestable, _MOST_ROW_CUTOFFS // (1 if few else 4))


def _lowest(score: FloatArray, among: BoolArray, count: int) -> IntArray:
    rows = np.flatnonzero(among)
    if len(rows) > count > 0:
        rows = rows[score[rows] <= np.partition(score[rows], count - 1)[count - 1]]
    return rows[np.argsort(score[rows], kind="stable")[:count]]
