"""Row labels that keep clear of each other. Import this late: it imports matplotlib."""

from collections.abc import Sequence
from typing import cast

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.patheffects import withStroke
from matplotlib.text import Annotation, Text
from matplotlib.transforms import Bbox

from .._utils.arrays import FloatArray, IntArray
from ._style import LABELS
from ._text import AS_WRITTEN

_CELLS = 100  # along each axis; one point stands for all that share its cell
_DIRECTIONS = np.array(  # the most readable first
    [(1, 0), (-1, 0), *((x, y) for x in (0, 1, -1, 0.6, -0.6) for y in (1, -1))]
)
_GAPS = np.array([5, 15, 26, 38, 52, 68])  # in points; all but the first get a leader line


def write_label(ax: Axes, text: str, point: tuple[float, float], color: str) -> Annotation:
    return ax.annotate(
        text,
        point,
        xytext=(0, 0),
        textcoords="offset points",
        ha="center",
        va="center",
        color=color,
        fontsize="small",
        in_layout=False,
        zorder=LABELS,
        path_effects=[withStroke(linewidth=2.0, foreground=ax.get_facecolor())],
        arrowprops={"arrowstyle": "-", "color": color, "linewidth": 0.5, "shrinkB": 3},
        **AS_WRITTEN,
    )


class LabelPlacer(Artist):
    """Moves the labels to free spots just before each draw, so they survive zooming and resizing.

    They choose in order, and one that finds no room is hidden. ``clearances`` are the radii of
    their markers in points. Covering one of ``points`` is a last resort.
    """

    def __init__(
        self,
        ax: Axes,
        labels: Sequence[Annotation],
        clearances: FloatArray,
        points: FloatArray,
        obstacles: Sequence[Artist],
    ) -> None:
        super().__init__()
        self.set(zorder=0, in_layout=False)
        self._ax, self._labels, self._obstacles = ax, labels, obstacles
        self._clearances = clearances
        self._points = _thin(ax, points)
        self._crowded_out: set[Annotation] = set()

    def draw(self, renderer: RendererBase) -> None:
        to_page, unit = self._ax.transData.transform, cast(float, renderer.points_to_pixels(1.0))
        anchors, points = to_page([label.xy for label in self._labels]), to_page(self._points)
        fixed = [
            artist.get_window_extent(renderer)
            for artist in self._obstacles
            if artist.axes is not None and artist.get_visible()
        ]
        fixed += [Bbox([anchor - 3 * unit, anchor + 3 * unit]) for anchor in anchors]
        taken: list[Bbox] = []
        leaders, directions = np.empty((0, 2)), np.tile(_DIRECTIONS, (len(_GAPS), 1))
        for label, anchor, clearance in zip(self._labels, anchors, self._clearances, strict=True):
            if label.axes is None or not (label.get_visible() or label in self._crowded_out):
                continue  # the user has removed or hidden it
            self._crowded_out.discard(label)
            label.set_visible(True)
            half = np.array(Text.get_window_extent(label, renderer).size) / 2 + unit
            gaps = np.repeat(_GAPS - 3 + clearance, len(_DIRECTIONS))[:, None] * unit
            centers = anchor + directions * (half + gaps / np.hypot(*directions.T)[:, None])
            paths = np.linspace(anchor, centers, 40)  # shape (steps, spots, 2)

            frame = self._ax.bbox
            free = ((centers - half >= frame.min) & (centers + half <= frame.max)).all(axis=1)
            free &= frame.contains(*anchor) & (_count_inside(leaders, centers, half) == 0)
            for box in taken + fixed:
                free &= ((centers + half <= box.min) | (centers - half >= box.max)).any(axis=1)
            for box in taken:
                free &= ~((paths > box.min) & (paths < box.max)).all(axis=2).any(axis=0)
            if not free.any():
                label.set_visible(False)
                self._crowded_out.add(label)
                continue

            covered = _count_inside(points, centers, half + unit)
            costs = np.arange(len(centers)) / len(_DIRECTIONS) + 4 * np.log2(1 + covered)
            best = int(np.where(free, costs, np.inf).argmin())
            label.xyann = tuple((centers[best] - anchor) / unit)
            if label.arrow_patch is not None:
                crowded = np.count_nonzero(np.hypot(*(points - anchor).T) < 10 * unit) > 1
                label.arrow_patch.set_visible(bool(best >= len(_DIRECTIONS) or crowded))
            taken.append(Bbox([centers[best] - half, centers[best] + half]))
            leaders = np.vstack([leaders, paths[:, best]])


def _count_inside(points: FloatArray, centers: FloatArray, half: FloatArray) -> IntArray:
    x_near, y_near = (np.abs(points[:, j] - centers[:, [j]]) < half[j] for j in (0, 1))
    return np.count_nonzero(x_near & y_near, axis=1)


def _thin(ax: Axes, points: FloatArray) -> FloatArray:
    places = np.nan_to_num((ax.transScale + ax.transLimits).transform(points))
    cells = np.clip(places * _CELLS, 0, _CELLS - 1).astype(np.intp)
    owners = np.full((_CELLS, _CELLS), -1)
    owners[cells[:, 0], cells[:, 1]] = np.arange(len(points))
    return points[owners[owners >= 0]]
