"""From a figure's numbers to the coordinates that the page's template draws."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.cells import show
from .._data.profile import ColumnProfile
from .._utils.arrays import FloatArray
from ._figures import Bars, Scatter
from ._text import clip

_LEFT, _RIGHT, _TOP, _BOTTOM = 48, 306, 22, 150  # of the plot, in a picture of 320 by 186
_OFF_SCALE = 12  # how far outside the plot a value is drawn that would dwarf all others
_REACH = 2.0  # in ranges of the sound values: how far the axis stretches for a marked one
_CLOSE = 0.2  # in those ranges too
_MOST_REPAIRS, _LONGEST_LABEL = 12, 5
_POSITION = ColumnProfile("context", "", "number", cell_type="int", is_whole=True)


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    is_log: bool
    start: float
    end: float

    @classmethod
    def of(
        cls,
        sound: FloatArray,
        marked: FloatArray,
        may_be_log: bool,
        *ends: float,
        is_difference: bool = False,
    ) -> Axis:
        sound, marked = (
            np.clip(part[np.isfinite(part)], -1e300, 1e300) for part in (sound, marked)
        )
        sound = sound if len(sound) else np.append(marked, 0.0)
        every = np.append(sound, marked)
        if may_be_log and every.min() > 0 and 30 < every.max() / max(every.min(), 1e-6) < 1e7:
            is_bunched = np.median(sound) - every.min() < 0.15 * np.ptp(every)
            if is_bunched or every.min() < sound.min() / 30:
                return cls(np.log10(every.min()) - 0.08, np.log10(every.max()) + 0.08, True, *ends)
        reach = _REACH * (np.ptp(sound) or abs(sound[0]) or 1.0)
        if is_difference and len(marked):  # those of the sound values may be all but 0
            reach = max(_REACH * np.ptp(sound), 4 * np.median(np.abs(marked))) or 1.0
        near = every[(every >= sound.min() - reach) & (every <= sound.max() + reach)]
        margin = 0.05 * (np.ptp(near) or reach)
        return cls(near.min() - margin, near.max() + margin, False, *ends)

    def place(self, values: FloatArray) -> FloatArray:
        values = np.clip(values, -1e300, 1e300)
        values = np.log10(np.maximum(values, 1e-300)) if self.is_log else values
        share = (np.clip(values, self.low, self.high) - self.low) / ((self.high - self.low) or 1.0)
        beyond = (values > self.high) * 1.0 - (values < self.low)
        direction = np.sign(self.end - self.start)
        return np.round(
            self.start + share * (self.end - self.start) + direction * _OFF_SCALE * beyond, 1
        )

    def ticks(self, profile: ColumnProfile) -> list[tuple[float, str]]:
        if self.is_log:
            powers = np.arange(np.ceil(self.low), self.high)
            values = 10 ** powers[:: len(powers) // 5 + 1]
        elif profile.holds != "number":
            values = self.low + (self.high - self.low) * np.array([0.15, 0.85])
            per_day = 1 if self.high - self.low > 4 else 1440 if profile.holds != "date" else 24
            values = np.unique(np.round(values * per_day) / per_day)
        else:
            rough = max((self.high - self.low) / 5.5, 1e-300)
            digit = 10 ** np.floor(np.log10(rough))
            step = digit * next(size for size in (1, 2, 5, 10, 20) if size * digit >= rough)
            values = step * (np.ceil(self.low / step) + np.arange(7))
            values = values[values <= self.high]
        labels = [_tick_label(profile, value) for value in values.tolist()]
        return list(zip(self.place(values).tolist(), labels, strict=True))


def _tick_label(profile: ColumnProfile, value: float) -> str:
    if profile.holds != "number":
        return clip(show(profile, value).split(",")[0], 11).removesuffix("…")
    for size, suffix in (1e12, None), (1e9, "G"), (1e6, "M"), (1e4, "k"):
        if abs(value) >= size:
            return (
                f"{value / (1e3 if suffix == 'k' else size):.6g}{suffix}"
                if suffix
                else f"{value:.3g}"
            )
    return f"{value + 0.0:.6g}"


def draw_scatter(figure: Scatter) -> dict[str, Any]:
    sound = figure.sound[:, np.isfinite(figure.sound).all(axis=0)]
    is_drawn = np.isfinite(figure.marked).all(axis=0)
    marked, repairs = figure.marked[:, is_drawn], figure.repairs[is_drawn]
    is_number = figure.profile.holds == "number"
    if is_difference := is_number and not figure.is_by_row and _are_close(sound, marked):
        sound, marked = (np.array([x, y - x]) for x, y in (sound, marked))
        repairs = repairs - marked[0]
    y = Axis.of(
        sound[1],
        np.append(marked[1], repairs),
        is_number and not is_difference,
        _BOTTOM,
        _TOP,
        is_difference=is_difference,
    )
    x = Axis.of(
        np.append(sound[0], marked[0]),
        np.empty(0),
        y.is_log and not figure.is_by_row,
        _LEFT,
        _RIGHT,
    )
    across, up = x.place(marked[0]), y.place(marked[1])
    shown = np.flatnonzero(np.isfinite(repairs) & (len(repairs) <= _MOST_REPAIRS))
    return {
        "dots": "".join(
            f"M{a:.0f} {b:.0f}h0" for a, b in zip(x.place(sound[0]), y.place(sound[1]), strict=True)
        ),
        "marks": list(dict.fromkeys(zip(across.tolist(), up.tolist(), strict=True))),
        "repairs": list(zip(across[shown], up[shown], y.place(repairs[shown]), strict=True)),
        "beyond": [
            (float(up[side][0]), _beyond_label(figure.profile, marked[1, side], is_above))
            for side, is_above in ((up < _TOP, True), (up > _BOTTOM, False))
            if side.any()
        ],
        "x_ticks": [
            tick
            for tick in x.ticks(_POSITION if figure.is_by_row else figure.profile)
            if not (figure.is_by_row and "." in tick[1] and tick[1][-1].isdigit())
        ],
        "y_ticks": y.ticks(figure.profile),
        "x_title": "position of the row"
        if figure.is_by_row
        else "expected from the rest of the row",
        "scale": "log scale" if y.is_log else "",
        "y_title": "recorded − expected" if is_difference else "recorded",
        "left": _LEFT + 4 if is_number else _LEFT + 30,
    }


def _are_close(sound: FloatArray, marked: FloatArray) -> bool:
    """Whether the marked values would hide among the others, unless the trend is taken out."""
    if not sound.size or not marked.size:
        return False
    sound, marked = np.clip(sound, -1e300, 1e300), np.clip(marked, -1e300, 1e300)
    return bool(np.median(np.abs(marked[1] - marked[0])) < _CLOSE * np.ptp(sound[1]))


def _beyond_label(profile: ColumnProfile, values: FloatArray, is_above: bool) -> str:
    """The one value that is off the scale, or a bound for several."""
    nearest = float(np.clip(values.min() if is_above else values.max(), -1e300, 1e300))
    sign = ("≥ " if is_above else "≤ ") * (len(np.unique(values)) > 1)
    if profile.holds != "number":
        return sign + _tick_label(profile, nearest)
    exact = f"{nearest:.7g}"
    if len(exact) <= _LONGEST_LABEL - len(sign):
        return sign + exact
    digit = 10 ** (np.floor(np.log10(abs(nearest))) - 1)
    rounding = np.round if not sign else np.floor if is_above else np.ceil
    return sign + _tick_label(profile, float(rounding(nearest / digit) * digit))


def draw_bars(figure: Bars) -> list[dict[str, Any]]:
    """Each bar's start and length, in percent."""
    low, high = min(bar.low for bar in figure.bars), max(bar.high for bar in figure.bars)
    size = (high / 100 - low / 100) or 1.0
    return [
        {
            **vars(bar),
            "start": min(round(bar.low / size - low / size, 1), 98),
            "length": round(bar.high / size - bar.low / size, 1),
        }
        for bar in figure.bars
    ]
