"""Lee's map of the rows."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ._axis import AxisData
from ._display import Display
from ._panel import Panel
from ._scored_rows import score_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ORDINARY = 2.0  # standard deviations
_REACH = 25.0


class MDSDisplay(Display):
    """Classical scaling of the rows in the Mahalanobis metric. Make it with ``from_estimator``.

    Over all axes, the distance between two points is the Mahalanobis distance between their rows,
    and the origin is the detector's mean (Lee 1983). Outliers that lie together mask each other.

    In this metric every direction has the same variance, so no pair of axes holds the whole
    picture, and variance cannot rank them. They are ranked by the fourth moments of the rows
    drawn, which turns the first ones towards the outlying rows.

    If flagged rows or fill values hold over 99% of the training variance in some direction, the
    picture of the training rows takes the metric of the others, and its legend says so.

    Attributes
    ----------
    embedding : ndarray of shape (n_samples, n_axes)
        The coordinates on all axes, in standard deviations; NaN for an untestable row.
    flagged : ndarray of shape (n_samples,)
        A mask of the rows for which ``predict`` gives -1.
    ax_, figure_
        The matplotlib Axes and Figure.

    Examples
    --------
    >>> from mvoutlier_sk import HotellingDeletionDetector
    >>> from mvoutlier_sk.datasets import load_stackloss
    >>> from mvoutlier_sk.plotting import MDSDisplay
    >>> X, y = load_stackloss(return_X_y=True)
    >>> detector = HotellingDeletionDetector(include_y=True).fit(X, y)
    >>> display = MDSDisplay.from_estimator(detector, X, y, components=(0, 2))
    >>> display.embedding.shape, int(display.embedding[:, 0].argmax())
    ((21, 4), 20)
    """

    def __init__(self, judged: Any) -> None:
        super().__init__(judged)
        self.embedding, self._is_refitted = judged.embedding()
        self._components = (0, 1)

    @classmethod
    def from_estimator(
        cls,
        detector: Any,
        X: Any,
        y: Any = None,
        *,
        components: Sequence[int] = (0, 1),
        ax: Any = None,
        max_labels: int = 8,
    ) -> Self:
        """Place some rows, training rows or new ones, and draw them.

        Parameters
        ----------
        detector : fitted detector, or a Pipeline that ends in one
            ``HotellingDeletionDetector`` or ``RobustDistanceDetector``. The metric is that of the
            rows which it kept.
        X, y
            The rows, as for the detector's ``predict``. y is needed if ``fit`` used it.
        components : pair of int, default=(0, 1)
            The two axes to draw, counted from 0.
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure is made.
        max_labels : int, default=8
            How many of the strongest flagged rows are labelled with their index.
        """
        judged = score_rows(cls, "embedding", detector, X, y)
        return cls(judged).plot(ax, components=components, max_labels=max_labels)

    def plot(
        self, ax: Any = None, *, components: Sequence[int] | None = None, max_labels: int = 8
    ) -> Self:
        """Draw the picture again, on the same pair of axes or on another.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure is made.
        components : pair of int, optional
            The two axes to draw, counted from 0. By default, those drawn last.
        max_labels : int, default=8
            How many of the strongest flagged rows are labelled with their index.
        """
        if components is not None:
            self._components = _read_components(components, self.embedding.shape[1])
        return super().plot(ax, max_labels=max_labels)

    def _draw(self, ax: Axes, max_labels: int) -> None:
        x, y = (
            AxisData(
                f"Axis {axis} (standard deviations)",
                self.embedding[:, axis],
                [-1.0, 1.0],
                ordinary=_ORDINARY,
                reach=_REACH,
                may_bend=False,
            )
            for axis in self._components
        )
        panel = Panel(ax, self._rows, x, y, equal_units=True)
        panel.draw_rows()
        if self._is_refitted:
            panel.note("Metric without the extreme rows")
        panel.finish(max_labels)


def _read_components(components: Any, n_axes: int) -> tuple[int, int]:
    if n_axes < 2:
        raise ValueError(
            f"MDSDisplay needs two independent columns, and the detector has {n_axes}. "
            "ScoreDisplay and ChiSquarePlotDisplay suit it."
        )
    pair = list(components) if np.iterable(components) else []
    valid = all(isinstance(axis, Integral) and 0 <= int(axis) < n_axes for axis in pair)
    if not (valid and len(pair) == len(set(pair)) == 2):
        raise ValueError(
            f"components must be two different axes from 0 to {n_axes - 1}; got {components!r}."
        )
    return int(pair[0]), int(pair[1])
