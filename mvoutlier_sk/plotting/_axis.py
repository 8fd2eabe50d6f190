"""An axis on which the ordinary rows stay readable, however far out the others lie.

It is linear if it can be. Otherwise it turns smoothly logarithmic above the ordinary values, and
values that would crush even that, such as those of fill values, are drawn at its end.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._utils.arrays import BoolArray, FloatArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# All four are multiples of the ordinary size of the values.
_LINEAR_REACH = 6.0
_KNEE = 0.2
_NEAR_LANDMARK = 20.0
_FARTHEST_LANDMARK = 1e9

_MARGIN = 0.05
_OFF_SCALE_GAP = 0.14
_TICK_SPACING = {"x": 42.0, "y": 17.0}  # in points


@dataclass(frozen=True)
class AxisData:
    """What an axis shows. ``landmarks``, such as cutoffs, are kept in view.

    So are ``extras``, which have no say in where the axis bends. A value beyond ``reach`` times
    the ordinary size is off scale. That size is read from the unflagged rows unless ``ordinary``
    gives it.
    """

    label: str
    values: FloatArray
    landmarks: Sequence[float] = ()
    extras: Sequence[float] = ()
    ordinary: float | None = None
    reach: float = 1e4
    may_bend: bool = True
    from_zero: bool = True
    knee: float | None = None  # to bend as another axis does


class AxisScale:
    """Sets the scale, limits, ticks and label of the axis ``name``, "x" or "y"."""

    def __init__(self, ax: Axes, name: str, quantity: AxisData, unflagged: BoolArray) -> None:
        self._ax, self._name, self._label = ax, name, quantity.label
        self._axis = getattr(ax, f"{name}axis")
        landmarks = np.asarray(quantity.landmarks, dtype=float)
        ordinary, self._bound = _sizes(quantity, np.abs(landmarks), unflagged)
        values = np.concatenate(
            [quantity.values, landmarks, quantity.extras, [0.0] * quantity.from_zero]
        )
        sides = self.side(values)
        self._ends = np.array([np.nanmin(values[sides == 0]), np.nanmax(values[sides == 0])])
        self._overflows = np.array([(sides < 0).any(), (sides > 0).any()])
        if self._ends[0] == self._ends[1]:
            self._ends[1] += ordinary

        self._knee = quantity.knee
        if quantity.may_bend and np.abs(self._ends).max() > _LINEAR_REACH * ordinary:
            self._knee = _round_up(_KNEE * ordinary)
        if self._knee is not None:
            # A switch from linear to logarithmic would pile the rows into a false band.
            getattr(ax, f"set_{name}scale")("asinh", linear_width=self._knee)

    @property
    def knee(self) -> float | None:
        return self._knee

    @property
    def _edges(self) -> FloatArray:
        """The ends, moved out to where the values that are off scale are drawn."""
        return self._widen(self._ends, _OFF_SCALE_GAP * self._overflows)

    @property
    def length(self) -> float:
        return float(np.ptp(self._edges))

    def lengthen(self, length: float) -> None:
        """Make a linear axis at least this long."""
        self._ends = self._widen(self._ends, max(length / self.length - 1, 0.0) / 2)

    def steps(self) -> FloatArray:
        """Values that are evenly spread along the axis."""
        transform = self._axis.get_transform()
        low, high = transform.transform(self._edges)
        return transform.inverted().transform(np.linspace(low, high, 100))

    def beyond_view(self) -> FloatArray:
        """Two finite values that lie outside the limits."""
        return self._widen(self._edges, 1.0)

    def is_true(self, values: FloatArray) -> BoolArray:
        """Whether values stop short of the stretch that stands for "off scale"."""
        low, high = np.where(self._overflows, self._ends, [-self._bound, self._bound])
        return (values >= low) & (values <= high)

    def side(self, values: Any) -> Any:
        """-1 for a value that is off scale below, +1 above, and 0 for any other."""
        return np.greater(values, self._bound).astype(np.int8) - np.less(values, -self._bound)

    def place(self, values: Any) -> Any:
        """Where values are drawn."""
        sides = self.side(values)
        return np.where(sides == 0, values, self._edges[(sides > 0).astype(int)])

    def _widen(self, ends: FloatArray, shares: Any) -> FloatArray:
        """Move each end outward by a share of the length between them on the page."""
        transform = self._axis.get_transform()
        low, high = transform.transform(ends)
        moved = np.array([low, high]) + np.multiply(shares, [low - high, high - low])
        return transform.inverted().transform(moved)

    def finish(self, length: float, below: float = 0.0, above: float = 0.0) -> None:
        """Set the limits of an axis ``length`` points long, keeping these shares of it free."""
        spare = (np.array([below, above]) + _MARGIN) / (1 - below - above - 2 * _MARGIN)
        limits = self._widen(self._edges, spare)
        getattr(self._ax, f"set_{self._name}lim")(limits)
        bend = "" if self._knee is None else "\n(scale compressed away from 0)"
        self._axis.set_label_text(self._label + bend)
        if self._knee is None and not self._overflows.any():
            return

        transform = self._axis.get_transform()
        spacing = _TICK_SPACING[self._name] / length * np.ptp(transform.transform(limits))
        low, high = self._widen(self._ends, np.where(self._overflows, 0.0, _MARGIN))
        ticks = dict.fromkeys(self._edges[self._overflows].tolist(), "off scale")
        for tick in self._tick_candidates(length):
            places = transform.transform(np.array([tick, *ticks]))
            if low <= tick <= high and (np.abs(places[1:] - places[0]) >= spacing).all():
                ticks[tick] = _tick_text(tick)
        self._axis.set_ticks(sorted(ticks), [ticks[tick] for tick in sorted(ticks)])
        self._axis.set_ticks([], minor=True)

    def _tick_candidates(self, length: float) -> list[float]:
        """The most wanted first."""
        from matplotlib.ticker import MaxNLocator

        if self._knee is None:
            n_bins = max(int(length / _TICK_SPACING[self._name] / 2.5), 3)
            return list(MaxNLocator(n_bins, steps=[1, 2, 5, 10]).tick_values(*self._ends))
        top = np.log10(max(np.abs(self._ends).max(), self._knee))
        powers = 10 ** np.arange(np.floor(np.log10(self._knee)), top + 1)[::-1]
        ticks = [*powers, *3 * powers] if len(powers) < 6 else powers
        return [0.0, *(sign * tick for tick in ticks if tick >= self._knee / 2 for sign in (1, -1))]


def _sizes(quantity: AxisData, landmarks: FloatArray, unflagged: BoolArray) -> tuple[float, float]:
    """The ordinary size of the values, and the size beyond which one is off scale."""
    ordinary = quantity.ordinary
    if ordinary is None:
        sizes = np.abs(quantity.values[unflagged])
        ordinary = 2 * float(np.quantile(sizes, 0.75)) if len(sizes) > 3 else 0.0
        # A perfect fit, or a handful of new rows, leaves only the landmarks to go by.
        ordinary = ordinary or float(min(landmarks[landmarks > 0], default=1.0))
    in_view = landmarks[landmarks / _FARTHEST_LANDMARK <= ordinary].max(initial=ordinary)
    near = landmarks[landmarks / _NEAR_LANDMARK <= ordinary].max(initial=ordinary)
    return float(near), float(in_view) * quantity.reach


def _round_up(value: float) -> float:
    power = 10.0 ** np.floor(np.log10(value))
    return float(next(step * power for step in (1, 2, 4, 6, 10) if step * power >= value))


def _tick_text(value: float) -> str:
    return f"{value + 0.0:g}".replace("-", "−")
