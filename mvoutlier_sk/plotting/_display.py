"""What the Displays share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from types import ModuleType
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from .._utils.parameters import check_integer, import_extra
from ._scored_rows import score_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Display(ABC):
    """Holds the numbers of a picture, and neither the detector nor the data."""

    def __init__(self, judged: Any) -> None:
        self._rows = judged.rows
        self.flagged = judged.rows.flagged

    def plot(self, ax: Any = None, *, max_labels: int = 8) -> Self:
        """Draw the picture again, without scoring the rows again.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure is made.
        max_labels : int, default=8
            How many of the strongest flagged rows are labelled with their index.
        """
        pyplot = self._prepare(max_labels)
        if ax is None:
            ax = pyplot.subplots(layout="constrained")[1]
        elif not isinstance(ax, pyplot.Axes):
            raise ValueError(f"ax must be one matplotlib Axes, or None; got {type(ax).__name__}.")
        self._draw(ax, max_labels)
        self.ax_, self.figure_ = ax, ax.figure
        return self

    def _prepare(self, max_labels: int) -> ModuleType:
        check_integer("max_labels", max_labels, 0)
        return import_extra("matplotlib.pyplot", "plot", type(self).__name__)

    @abstractmethod
    def _draw(self, ax: Axes, max_labels: int) -> None: ...


class PlainDisplay(Display):
    """A Display with no options of its own."""

    _part: ClassVar[str]  # what it needs of the detector's PlotData

    @classmethod
    def from_estimator(
        cls,
        detector: Any,
        X: Any,
        y: Any = None,
        *,
        sample_weight: Any = None,
        ax: Any = None,
        max_labels: int = 8,
    ) -> Self:
        """Score some rows, training rows or new ones, and draw them.

        Parameters
        ----------
        detector : fitted detector, or a Pipeline that ends in one
            One that suits this Display.
        X, y, sample_weight
            The rows, as for the detector's ``predict``. y is needed if ``fit`` used it.
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure is made.
        max_labels : int, default=8
            How many of the strongest flagged rows are labelled with their index.
        """
        judged = score_rows(cls, cls._part, detector, X, y, sample_weight)
        return cls(judged).plot(ax, max_labels=max_labels)


def cutoff_text(judged: Any) -> str:
    """The threshold, for a legend, in the terms of the detector's method."""
    threshold = judged.threshold
    if judged.kind in ("cook", "distance"):
        return f"Cutoff ({'D' if judged.kind == 'cook' else 'd²'} = {-threshold:.3g})"
    name, log = ("p", threshold) if judged.kind == "pvalue" else ("Bayes factor", -threshold)
    if abs(log) > 690:  # no float holds the value itself
        return f"Cutoff (ln {name} = {log:.3g})"
    return f"Cutoff ({name} = {np.exp(log):.3g})"
