"""Colours, markers and lines. No meaning rests on colour alone."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from matplotlib.artist import Artist

# Okabe and Ito's blue, vermilion and green, which colour-blind readers can tell apart.
BLUE, VERMILION, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "#777777"
DARK_VERMILION = "#A84300"  # for text

# From back to front. If a figure is shrunk, the legend must not come to hide a flagged row.
ROWS, LINES, LEGEND, FLAGS, ROW_CUTOFFS, LABELS = range(3, 9)


class Line(NamedTuple):
    """A colour of None is that of the text, which suits a dark theme too."""

    color: str | None
    dashes: str

    def options(self) -> dict[str, Any]:
        from matplotlib import rcParams

        color = self.color or rcParams["text.color"]
        return {"color": color, "linestyle": self.dashes, "linewidth": 1.1, "zorder": LINES}


CUTOFF, SIMULATED, GUIDE = Line(None, "--"), Line(GREEN, "-."), Line(GREY, ":")


class RowKind(NamedTuple):
    name: str
    marker: str
    flagged: bool

    @property
    def color(self) -> str:
        return VERMILION if self.flagged else BLUE

    def options(self, marker: str, count: int) -> dict[str, Any]:
        """For ``scatter``. Off scale all kinds are arrows, and only the flagged are solid."""
        hollow = marker == "s" or not (self.flagged or marker == self.marker)
        return {
            "marker": marker,
            "label": self.name,
            "facecolors": "none" if hollow else self.color,
            "edgecolors": self.color,
            "linewidths": 1.5 * crowding(count) ** 0.25 if hollow else 0.0,
            "alpha": 1.0 if hollow or self.flagged else 0.75 * crowding(count) ** 0.15,
            "zorder": FLAGS if self.flagged else ROWS,
        }

    def area(self, marker: str, count: int) -> float:
        usual = 60 if marker != self.marker else {"o": 18, "D": 28, "s": 40}[marker]
        return usual * crowding(count) ** 0.45


NOT_FLAGGED = RowKind("Not flagged", "o", flagged=False)
FLAGGED = RowKind("Flagged", "D", flagged=True)
ELSEWHERE = RowKind("Flagged for another response", "o", flagged=True)
VIA_GROUP = RowKind("Flagged in a group", "s", flagged=True)


def crowding(count: int) -> float:
    """1 for a few rows, and down to 0.01 for many: markers shrink by a power of it."""
    return float(np.clip(300 / count, 0.01, 1.0))


def swatch(marker: str, color: str, area: float | None = None) -> Artist:
    """A legend's marker, which can be seen however small the rows are drawn."""
    from matplotlib.lines import Line2D

    return Line2D(
        [],
        [],
        linestyle="",
        marker=marker,
        color=color,
        markersize=5.0 if area is None else float(np.sqrt(area)),
        markerfacecolor="none" if marker == "s" or area is not None else color,
        markeredgewidth=1.5 if marker == "s" else 0.7,
    )
